"""Curves that are each the mean over a cohort, in which some covariates are set alike for everyone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats


class Population(NamedTuple):
    values: Floats  # subjects x covariates
    shares: Floats  # by subject, summing to 1
    varied: list[int]  # the columns that each curve sets


class Averaged(Curves):
    """Its own paths have one row each, of which only the start and the varied columns are read."""

    def __init__(
        self, own: Curves, population: Population, curves_of: Callable[[Paths, Smoothing], Curves]
    ) -> None:
        super().__init__(own.model, own.paths, own.smoothing, own.landmark)
        self.entry, self._own, self._population, self._curves_of = own.entry, own, population, curves_of

    @property
    def steps(self) -> Floats:
        return self._own.steps

    @property
    def midway(self) -> Floats:
        return self._own.midway

    def for_drawing(self, bandwidth: float | None) -> "Averaged":
        own = self._own.of_cause(self.cause).for_drawing(bandwidth)
        return Averaged(own, self._population, self._curves_of).of_cause(self.cause)

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        self._own.warn_past_follow_up(times, consequence)

    def values(self, type: str, times: Floats) -> Floats:
        table = np.empty((len(self.entry), times.shape[-1]))
        for row in range(len(table)):
            each = self._curves_of(self._paths_of(row), self.smoothing).of_cause(self.cause)
            table[row] = self._population.shares @ each.values(type, times if times.ndim == 1 else times[row])
        return table

    def _paths_of(self, row: int) -> Paths:
        values, varied = self._population.values.copy(), self._population.varied
        values[:, varied] = self.paths.values[row, varied]
        return constant_paths(values, self.paths.entry[row])


def constant_paths(values: Floats, start: float) -> Paths:
    subjects, entry = np.arange(len(values)), np.full(len(values), start)
    return Paths(subjects, entry, values, subjects, entry, np.full(len(values), np.nan), "row")
