"""What a model says of itself, for printing, plotting and labelling its scores."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import pandas as pd

from rocsurv.core.readers import Reader, Smoothing
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import Tree

# On which data a score was measured.
OUT_OF_BAG, OPTIMISTIC, CROSS_VALIDATED = "out of bag", "out of bag, optimistic", "cross-validated"
APPARENT, NEW_DATA, GIVEN_DATA = "apparent", "new data", "the data given"

Section = Sequence[str | pd.DataFrame]  # paragraphs and tables


class Stays(NamedTuple):
    """The times (start, stop] that a tree's sample spends in its leaves. An event ends a stay."""

    leaf: Integers  # counted among the leaves
    subject: Integers
    unit: Integers  # the subject, or its cluster
    start: Floats
    stop: Floats
    cause: Integers  # 0 without an event; 1 if there is one kind
    is_censored: Booleans
    weight: Floats
    copies: Integers  # of the subject in the sample

    def where(self, is_kept: Booleans) -> "Stays":
        return Stays._make(column[is_kept] for column in self)

    def ends_in(self, cause: int | None) -> Booleans:
        """Say which stays end in an event of this cause, or in any event if the cause is None."""
        return self.cause > 0 if cause is None else self.cause == cause


class Leaves(Protocol):
    """The leaves of one tree, and who is in each."""

    @property
    def tree(self) -> Tree: ...

    def leaf_reader(self, times: Floats) -> Reader:
        """Reads the row of the leaf in the tree's nodes at sorted times, or -1."""


class TreeView(Leaves, Protocol):
    """One tree. Counts are of its own sample, and leaves are in the order of its nodes."""

    training: Training

    def of_cause(self, cause: int) -> "TreeView":
        """With competing risks: the same tree, counting only the events of this cause, from 1."""

    def sizes(self) -> Floats:
        """Return each node's size, counted as the control "sizeAt" says."""

    def events(self) -> Floats:
        """Return the number of events that happen in each node."""

    def stays(self) -> Stays: ...

    def leaf_counts(self) -> tuple[Integers, Integers]:
        """Events and numbers at risk, as leaves x event times. With case weights, only ratios count."""

    def leaf_variances(self) -> Floats:
        """Return the variances of the leaves' Nelson-Aalen estimates, as leaves x event times."""

    def leaf_bandwidths(self, smoothing: Smoothing) -> Floats: ...

    def leaf_hazards(self, times: Floats, smoothing: Smoothing) -> Floats:
        """Return the leaves' smoothed hazards at the sorted times, as leaves x times."""

    def why_no_split(self) -> str: ...


class CrossValidation(NamedTuple):
    table: pd.DataFrame  # `cptable`
    n_folds: int
    size: int  # the one kept


class Shape(NamedTuple):
    """One covariate's log hazard ratio against its average, at some of its values."""

    covariate: Covariate
    values: Floats  # a factor's are codes; the last is NaN if some were missing
    effect: Floats
    se: Floats
    early: Floats  # the effect at the start of follow-up
    late: Floats
    size: float  # the effect's standard deviation over subjects

    @property
    def labels(self) -> list[str]:
        """The values as text."""
        levels = self.covariate.levels
        return ["NA" if x != x else levels[int(x)] if levels else f"{x:g}" for x in self.values]


class Details(NamedTuple):
    """What a summary adds to the heading. It shows `settings` and `sections` only if asked for details."""

    settings: Sequence[str] = ()  # sentences
    notes: Sequence[str] = ()  # on the data
    sections: Sequence[Section] = ()
    is_worth_scoring: bool = True
    findings: Sequence[Section] = ()  # what any reader needs, such as coefficients or a doubt


class Description(NamedTuple):
    """What a model says of itself. It is quick to make, since whatever takes work is behind a function."""

    name: str  # as in a sentence: "the forest"
    title: str
    remarks: Sequence[str] = ()  # follow the counts of subjects, on their line
    lines: Sequence[str] = ()  # the rest of the heading
    details: Callable[[], Details] = Details
    measured_on: str = APPARENT  # how training subjects are scored
    cautions: Sequence[str] = ()  # about held-out scores of training subjects
    honest_score: str = "For an honest one, pass new data."  # advice to go with an apparent score
    trees: Sequence[TreeView] = ()
    cross_validation: CrossValidation | None = None
    tuning: pd.DataFrame | None = None
    shapes: Callable[[], Sequence[Shape]] | None = None
    machinery: Sequence[str] = ()  # lines on how it was built, for a report and a detailed summary
    held_out: Sequence[str] = ()  # lines that give any held-out score that fitting left behind
    leading: Callable[[], str] = str  # names the covariates that matter most, without reading any prediction
