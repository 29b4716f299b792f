"""All that curves, scores and printing know of a model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rocsurv.core.contrast import Contrast
from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.readers import Reader, Smoothing, one_swap_at_a_time, summed
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError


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

    def swapped_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        """Reads hazards when each group of columns in turn takes other values. `groups` is groups x columns.

        An interval's values are its own and then the others. The table has a row for each time that each
        interval holds, and a column for each group, of which there are at most `swaps.MOST_GROUPS`.
        """
        return one_swap_at_a_time(self.hazard_reader(times, self.smoothing, leave_out), times, groups)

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
