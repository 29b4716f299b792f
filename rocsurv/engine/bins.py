"""Covariate values become small integers from 1: ranks within the risk set, or discrete values.

A missing value becomes 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.native.counting import WINDOW, count_reached
from rocsurv.engine.timeline import Floats, Integers, Intervals

# uint8 where that is enough, else uint16: growth is bound by how many bins fit in the cache.
Bins = NDArray[Any]

_MOST_THRESHOLDS_AT_ONCE = 2**24
_MOST_THRESHOLDS_KEPT = 2**21


@dataclass(frozen=True)
class Ranking:
    """The training data, against which every subject is binned."""

    intervals: Intervals
    reference_times: Floats
    nc: int
    discrete_values: dict[int, Floats]  # by column, sorted; the other columns are ranked
    takes_missing: bool = False  # if not, a NaN is a level that training did not see

    @property
    def n_bins(self) -> Integers:
        counts = np.full(self.intervals.values.shape[1], self.nc + 1)
        for column, values in self.discrete_values.items():
            counts[column] = len(values)
        return counts

    def thresholds(self, columns: Integers) -> Floats:
        """For each stretch and column, the nc smallest values that reach bins 2 to nc + 1."""
        if len(self.reference_times) * self.intervals.values.shape[1] * self.nc <= _MOST_THRESHOLDS_KEPT:
            return self._every_threshold.take(columns, axis=1)
        return self._find_thresholds(columns)

    @cached_property
    def _every_threshold(self) -> Floats:
        return self._find_thresholds(np.arange(self.intervals.values.shape[1]))

    def _find_thresholds(self, columns: Integers) -> Floats:
        values = np.ascontiguousarray(self.intervals.values[:, columns].T)
        first, end = self.intervals.positions(self.reference_times)
        steps = np.arange(1, self.nc + 1)
        thresholds = np.empty((len(self.reference_times), len(columns), self.nc))
        for stretch in range(len(thresholds) if len(columns) else 0):
            at_risk = values.compress((first <= stretch) & (stretch < end), axis=1)
            at_risk.sort(axis=1)
            if self.takes_missing:  # NaN sorts last, and no value reaches a threshold of NaN
                n_observed = np.count_nonzero(at_risk == at_risk, axis=1, keepdims=True)
                thresholds[stretch] = np.take_along_axis(
                    at_risk, (steps * n_observed - 1) // (self.nc + 1), 1
                )
            else:
                thresholds[stretch] = at_risk[:, (steps * at_risk.shape[1] - 1) // (self.nc + 1)]
        return thresholds

    def bin_of_unseen_level(self, column: int) -> int:
        """Sets of levels send bin 0 to the larger child, if their node lacks it. Two levels are cut."""
        if len(self.discrete_values[column]) > 2 or self.takes_missing:
            return 0
        with np.errstate(invalid="ignore", over="ignore"):  # a number may be infinite, but is never unseen
            return 1 + int(self.intervals.values[:, column].mean() > 0.5)

    def bin_every_column(self, row: Integers, stretch: Integers) -> Bins:
        """Bin training rows a few columns at a time, so that wide data needs little memory."""
        n_columns = self.intervals.values.shape[1]
        step = max(1, _MOST_THRESHOLDS_AT_ONCE // (len(self.reference_times) * self.nc))
        blocks = [np.arange(first, min(first + step, n_columns)) for first in range(0, n_columns, step)]
        return np.hstack([Binner(self, block).bin(self.intervals.values, row, stretch) for block in blocks])


class Binner:
    """Turns the values of some columns into bins: ranks among those at risk, or discrete values."""

    def __init__(self, ranking: Ranking, columns: Integers) -> None:
        self.columns = columns
        is_discrete = np.isin(columns, list(ranking.discrete_values))
        self._discrete = {j: ranking.discrete_values[int(columns[j])] for j in np.flatnonzero(is_discrete)}
        self._unseen = {j: ranking.bin_of_unseen_level(int(columns[j])) for j in self._discrete}
        self._ranked = np.flatnonzero(~is_discrete)
        self._thresholds = _padded(ranking.thresholds(columns[self._ranked]), WINDOW)
        guides = self._thresholds[:, :, WINDOW - 1 :: WINDOW]
        self._guides = _padded(guides, guides.shape[2] + -guides.shape[2] % WINDOW)
        self._dtype = np.uint8 if ranking.n_bins.max() < 255 else np.uint16

    def bin(self, values: Floats, row: Integers, stretch: Integers) -> Bins:
        """Return the bins of `values[row]`, each ranked against the risk set of its own stretch."""
        bins = np.empty((len(row), len(self.columns)), dtype=self._dtype)
        for j, known in self._discrete.items():
            column = values[:, self.columns[j]]
            found = np.searchsorted(known[:-1], column) + 1
            found[np.isnan(column)] = self._unseen[j]
            bins[:, j] = found[row]
        ranked_values = values.take(self.columns[self._ranked], axis=1)
        # In order of stretch, one set of thresholds stays in the cache.
        order = np.argsort(stretch.astype(np.min_scalar_type(len(self._thresholds))), kind="stable")
        _rank(ranked_values, row, stretch, order, self._thresholds, self._guides, self._ranked, bins)
        return bins


def _padded(thresholds: Floats, length: int) -> Floats:
    """Pad each row of thresholds to at least this length with NaN, which no value reaches."""
    if thresholds.shape[2] >= length:
        return np.ascontiguousarray(thresholds)
    return np.pad(thresholds, [(0, 0), (0, 0), (0, length - thresholds.shape[2])], constant_values=np.nan)


@kernel
def _rank(
    values: Floats,
    row: Integers,
    stretch: Integers,
    order: Integers,
    thresholds: Floats,
    guides: Floats,
    target: Integers,
    bins: Bins,
) -> None:
    """Bin each value by counting the thresholds that it reaches. `guides` has the last of each window."""
    last_window = thresholds.shape[2] - WINDOW
    for i in range(len(order)):
        piece = np.uint64(order[i])
        own_row, own_stretch = np.uint64(row[piece]), np.uint64(stretch[piece])
        for j in range(len(target)):
            value = values[own_row, j]
            n_passed = count_reached(guides[own_stretch, j], np.int64(0), value)
            for more in range(WINDOW, guides.shape[2], WINDOW):
                n_passed += count_reached(guides[own_stretch, j], more, value)
            first = min(n_passed * WINDOW, last_window)
            n_reached = first + count_reached(thresholds[own_stretch, j], first, value)
            bins[piece, np.uint64(target[j])] = n_reached + (value == value)
