"""All that curves, scores and printing know of a model."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import Description, Details
from rocsurv.core.design import Design
from rocsurv.core.readers import Reader, Smoothing, Subjects, one_group_at_a_time, summed
from rocsurv.core.saved import Arrays, Header
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError


class Contrast(NamedTuple):
    """Rows whose log hazard at one time is to be explained, and the reference rows to compare them with.

    A player is what gets a Shapley value: one covariate, with any columns that summarize its history.
    """

    time: float
    rows: Floats  # subjects x the columns that the model reads
    reference: Floats
    share: Floats  # by reference row; they sum to 1
    player: Integers  # by column

    @property
    def n_players(self) -> int:
        return int(self.player.max()) + 1


class Fitted(Protocol):
    """Any model. One that subclasses these protocols inherits the defaults."""

    design: Design
    n_jobs: int

    def describe(self) -> Description: ...

    def columns_used(self) -> Integers:
        """The covariates that can change a prediction."""
        return np.arange(len(self.design.schema.covariates))

    def can_hold_out(self, subjects: Integers) -> Booleans:
        """Which of these training subjects can be read without their own outcomes."""
        return np.ones(len(subjects), dtype=bool)


class HazardModel(Fitted, Protocol):
    """A hazard that depends on the covariates of the moment."""

    smoothing: Smoothing

    def of_cause(self, cause: int) -> "HazardModel":
        """The model of one cause's hazard, numbered from 1. With one kind of event, that is this one."""
        return self

    def cause_models(self) -> Sequence["HazardModel"]:
        """The models of the competing causes, if each was fitted by itself."""
        return ()

    def smoothed(self) -> "HazardModel":
        """The model whose hazard a bandwidth is chosen for."""
        return self

    def counts_events(self) -> bool:
        """Whether an increment is the share of a risk set that had an event."""
        return False

    def increment_reader(self) -> Reader:
        """Reads dH at the training event times, and 0 outside a subject's intervals."""
        ...

    def cumulative_reader(self, ends: Integers) -> Reader:
        """Reads the sum of the first `ends[j]` increments. The ends rise, and the last is above 0."""
        return summed(self.increment_reader(), ends)

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """Reads the hazard at sorted times, and NaN outside a subject's intervals.

        With `leave_out`, events at the very time do not count.
        """
        ...

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        """Reads hazards when each group of columns in turn takes other values. `groups` is groups x columns.

        An interval's values are its own and then the others. The table has a row for each time that each
        interval holds, and a column for each group, of which there are at most `permuting.MOST_GROUPS`.
        """
        return one_group_at_a_time(self.hazard_reader(times, self.smoothing, leave_out), times, groups)

    def players(self) -> tuple[tuple[Covariate, ...], Integers]:
        """What gets a Shapley value, and whose each column is. A player's first column is its own value."""
        covariates = self.design.schema.covariates
        return covariates, np.arange(len(covariates))

    def contributions(self, contrast: Contrast) -> Floats:
        """Rows x players: the Shapley values of the log hazard."""
        raise RocsurvError(
            f"explain needs a log hazard that is a sum of parts, and that of {self.describe().name} is not. "
            "Fit with rocBlend or tuneForest, or give rocForest control={'calibrate': True}."
        )


class TrainedPart(NamedTuple):
    part: "Part"
    log_risk: (
        Floats  # of the training rows, in each of the part's periods that holds one of their event times
    )


class Part:
    """One term of a log hazard. It is constant for a row within each of some periods of follow-up.

    A new kind of part subclasses this, and is listed in `learners/blend/parts.py`.
    """

    name: ClassVar[str]  # in `fit.parts` and in saved files
    label: ClassVar[str]  # as in "30% forest"
    phrase: str  # as in "Blend of ... and an ROC-guided forest"
    usual_share: ClassVar[float] = 0.1  # of a blend's log hazard, before held-out fit has its say
    breaks: Floats  # the last time of each period but the last, in order
    noise_share: float = 0.0  # as in `Refit`

    @classmethod
    def share(cls, control: Control) -> float | None:
        """Return the share of the log hazard that the controls give it, or None for held-out fit to say."""
        return None

    @classmethod
    def fit(cls, design: Design, n_jobs: int, progress: bool | None) -> TrainedPart:
        """Fit it. Each training subject's log risk must come from a fit that never saw that subject."""
        raise NotImplementedError

    def refit(self, design: Design) -> list[TrainedPart]:
        """Fit it to half of the cohort, for confidence limits: once, or twice if it is random."""
        return [self.fit(design, 1, False)]

    def drop_training(self) -> None:
        """Delete whatever is needed only for training subjects, such as their folds or samples."""

    def write(self) -> tuple[Header, Arrays]:
        """Return it as plain values and arrays, under names that no other part uses."""
        raise NotImplementedError

    @classmethod
    def read(cls, design: Design, header: Header, arrays: Arrays, n_jobs: int) -> "Part":
        raise NotImplementedError

    def period_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.breaks, times)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        """Return the log risk of each of these rows in its period. Training subjects are read held out."""
        raise NotImplementedError

    def permuted_log_risks(
        self, subjects: Subjects, row: Integers, period: Integers, groups: Booleans
    ) -> Floats:
        """As `log_risk`, with a column for each group of covariates that is permuted in turn."""
        return np.column_stack([self.log_risk(each, row, period) for each in subjects.permuted(groups)])

    def contributions(self, contrast: Contrast) -> Floats:
        """Return the Shapley values of its log risk, as rows x players."""
        raise NotImplementedError

    def columns_used(self) -> Integers:
        raise NotImplementedError

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return np.ones(len(subjects), dtype=bool)

    def cells_per_subject(self, n_periods: int) -> float:
        """Return roughly how many numbers of working memory it takes to read one subject."""
        return n_periods

    def describe(self) -> Description:
        """Describe it as if it were the whole model."""
        raise NotImplementedError

    def lines_in_blend(self) -> Sequence[str]:
        return self.describe().lines

    def details_in_blend(self) -> Details:
        return self.describe().details()
