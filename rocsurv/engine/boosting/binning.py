"""Values become bins from 1, by cuts that are the same at all times. A missing value becomes 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.engine.bins import Bins
from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers

_ROWS_AT_ONCE = 64


class Cuts(NamedTuple):
    """A value's bin is 1 plus the number of its column's cuts that are below it."""

    columns: Integers
    values: Floats  # rising within each column
    first: Integers  # by column, and one past the last

    @classmethod
    def join(cls, columns: Integers, by_column: Sequence[Floats]) -> "Cuts":
        return cls(columns, np.concatenate([[], *by_column]), np.cumsum([0, *map(len, by_column)]))

    def of(self, place: int) -> Floats:
        return self.values[self.first[place] : self.first[place + 1]]

    @property
    def n_bins(self) -> Integers:
        return np.diff(self.first) + 1

    def bin(self, values: Floats, rows: Integers) -> Bins:
        """Return the bins of `values[rows]`, as columns x rows."""
        dtype = np.uint8 if self.n_bins.max(initial=0) < 255 else np.uint16
        bins = np.empty((len(self.columns), len(rows)), dtype=dtype)
        _bin(self, np.ascontiguousarray(values), np.ascontiguousarray(rows), bins)
        return bins


@kernel
def _bin(cuts: Cuts, values: Floats, rows: Integers, bins: Bins) -> None:
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        for j in range(len(cuts.columns)):
            own, column = cuts.values[cuts.first[j] : cuts.first[j + 1]], np.uint64(cuts.columns[j])
            for i in range(np.uint64(start), np.uint64(min(start + _ROWS_AT_ONCE, len(rows)))):
                value, n_below = values[np.uint64(rows[i]), column], 0
                # Counting them all vectorises, and so beats a search.
                for k in range(len(own)):
                    n_below += own[k] < value
                bins[j, i] = n_below + (value == value)
