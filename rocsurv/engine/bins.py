"""Covariate values become small integers from 1: ranks within the risk set, or discrete values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers, Intervals

# uint8 where that is enough, else uint16: growth is bound by how many bins fit in the cache.
Bins = NDArray[Any]

_MOST_THRESHOLDS_AT_ONCE = 2**24


@dataclass(frozen=True)
class Ranking:
    """The training data, against which every subject is binned."""

    intervals: Intervals
    reference_times: Floats
    nc: int
    discrete_values: dict[int, Floats]  # by column, sorted; the other columns are ranked

    @property
    def n_bins(self) -> Integers:
        counts = np.full(self.intervals.values.shape[1], self.nc + 1)
        for column, values in self.discrete_values.items():
            counts[column] = len(values)
        return counts

    def thresholds(self, columns: Integers) -> Floats:
        """For each stretch and column, the nc smallest values that reach bins 2 to nc + 1."""
        values = np.ascontiguousarray(self.intervals.values[:, columns].T)
        first, end = self.intervals.positions(self.reference_times)
        steps = np.arange(1, self.nc + 1)
        thresholds = np.empty((len(self.reference_times), len(columns), self.nc))
        for stretch in range(len(thresholds) if len(columns) else 0):
            at_risk = values.compress((first <= stretch) & (stretch < end), axis=1)
            at_risk.sort(axis=1)
            thresholds[stretch] = at_risk[:, (steps * at_risk.shape[1] - 1) // (self.nc + 1)]
        return thresholds

    def bin_every_column(self, row: Integers, stretch: Integers) -> Bins:
        """Bin training rows a few columns at a time, so that wide data needs little memory."""
        n_columns = self.intervals.values.shape[1]
        step = max(1, _MOST_THRESHOLDS_AT_ONCE // (len(self.reference_times) * self.nc))
        blocks = [np.arange(first, min(first + step, n_columns)) for first in range(0, n_columns, step)]
        return np.hstack([Binner(self, block).bin(self.intervals.values, row, stretch) for block in blocks])


class Binner:
    """Bins some of the columns."""

    def __init__(self, ranking: Ranking, columns: Integers) -> None:
        self.columns = columns
        is_discrete = np.isin(columns, list(ranking.discrete_values))
        self._discrete = {j: ranking.discrete_values[int(columns[j])] for j in np.flatnonzero(is_discrete)}
        self._ranked = np.flatnonzero(~is_discrete)
        self._thresholds = ranking.thresholds(columns[self._ranked])
        self._dtype = np.uint8 if ranking.n_bins.max() < 255 else np.uint16

    def bin(self, values: Floats, row: Integers, stretch: Integers) -> Bins:
        """The bins of `values[row]`, each in its stretch."""
        bins = np.empty((len(row), len(self.columns)), dtype=self._dtype)
        for j, known in self._discrete.items():
            bins[:, j] = (np.searchsorted(known, values[:, self.columns[j]]) + 1)[row]
        ranked_values = values.take(self.columns[self._ranked], axis=1)
        # In order of stretch, one set of thresholds stays in the cache.
        order = np.argsort(stretch.astype(np.min_scalar_type(len(self._thresholds))), kind="stable")
        _rank(ranked_values, row, stretch, order, self._thresholds, self._ranked, bins)
        return bins


@kernel
def _rank(
    values: Floats,
    row: Integers,
    stretch: Integers,
    order: Integers,
    thresholds: Floats,
    target: Integers,
    bins: Bins,
) -> None:
    for i in range(len(order)):
        piece = order[i]
        for j in range(len(target)):
            value = values[row[piece], j]
            # Bisection without branches, which would be mispredicted half of the time.
            below = 0
            width = thresholds.shape[2]
            while width > 1:
                half = width >> 1
                below += half * (thresholds[stretch[piece], j, np.uint64(below + half - 1)] <= value)
                width -= half
            bins[piece, target[j]] = below + 1 + (thresholds[stretch[piece], j, below] <= value)
