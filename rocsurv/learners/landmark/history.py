"""A history up to a landmark, as one row of covariates. vignettes/method.md gives the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.engine.timeline import Floats, Integers

LANDMARK = "(landmark)"


@dataclass(frozen=True)
class Summaries:
    """The columns are the last values, and then the landmark."""

    n_covariates: int

    def covariates(self, given: Sequence[Covariate]) -> tuple[Covariate, ...]:
        return (*given, Covariate(LANDMARK, "number"))

    @property
    def owner(self) -> Integers:
        """By column: the covariate that it tells of, or -1."""
        return np.append(np.arange(self.n_covariates), -1)

    @property
    def family(self) -> Integers:
        return np.zeros(self.n_covariates + 1, dtype=np.int64)

    def read(self, history: Paths, rows: Integers, landmark: Floats) -> Floats:
        """For each landmark, from the history's rows up to the one given."""
        return np.column_stack([history.values[rows], landmark])


def learn_summaries(history: Paths, covariates: Sequence[Covariate], horizon: float) -> Summaries:
    return Summaries(len(covariates))
