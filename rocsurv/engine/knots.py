"""Where each covariate's value lies among the knots of its shape."""

from typing import Any, NamedTuple

import numpy as np

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Booleans, Floats, Integers

_CELLS_AT_ONCE = 2**16


class Knots(NamedTuple):
    """Covariate j has the places first[j] to first[j + 1] - 1: one for a missing value, then its knots."""

    values: Floats  # by place; rising within a covariate's knots
    first: Integers
    extends: Booleans  # by covariate: whether a line goes on past the outer knots, or levels off

    def locate(self, values: Floats) -> tuple[Integers, Floats]:
        """As rows x covariates: each value's place, and how far it is from there towards the next."""
        place, fraction = np.empty(values.shape, dtype=np.int64), np.empty(values.shape)
        _locate(self, np.require(values, np.float64, ["C", "W"]), place, fraction)
        return place, fraction

    def shares(self, values: Floats) -> Any:
        """A sparse array of rows x places, whose product with a table by place sums each row's shapes."""
        from scipy.sparse import csr_array

        n_rows, n_each = len(values), 2 * values.shape[1]
        kind = np.int32 if n_rows * n_each < 2**31 else np.int64
        places, shares = np.empty((*values.shape, 2), dtype=kind), np.empty((*values.shape, 2))
        for batch in batches(n_rows, _CELLS_AT_ONCE // n_each):
            rows = slice(batch.start, batch.stop)
            place, fraction = self.locate(values[rows])
            places[rows, :, 0], places[rows, :, 1] = place, np.minimum(place + 1, len(self.values) - 1)
            shares[rows, :, 0], shares[rows, :, 1] = 1 - fraction, fraction
        starts = (np.arange(n_rows + 1) * n_each).astype(kind)
        return csr_array((shares.ravel(), places.ravel(), starts), (n_rows, len(self.values)))


def interpolate(table: Floats, place: Integers, fraction: Floats) -> Floats:
    """The table's rows, which are places, read on straight lines between them."""
    below = table.take(place, axis=0)
    return below + fraction[..., None] * (table.take(place + 1, axis=0, mode="clip") - below)


def sum_shapes(table: Floats, place: Integers, fraction: Floats) -> Floats:
    """Read each covariate's shape between its knots, and sum the shapes for each row."""
    sums = np.empty((len(place), table.shape[1]))
    _sum_shapes(table, place, fraction, sums)
    return sums


@kernel
def _sum_shapes(table: Floats, place: Integers, fraction: Floats, sums: Floats) -> None:
    for row in range(len(place)):
        for column in range(table.shape[1]):
            total = 0.0
            for j in range(place.shape[1]):
                below = table[np.uint64(place[row, j]), column]
                above = table[np.uint64(min(place[row, j] + 1, len(table) - 1)), column]
                total += below + fraction[row, j] * (above - below)
            sums[row, column] = total


@kernel
def _locate(knots: Knots, values: Floats, place: Integers, fraction: Floats) -> None:
    for row in range(values.shape[0]):
        for j in range(values.shape[1]):
            value, low, high = values[row, j], knots.first[j] + 1, knots.first[j + 1] - 1
            share = 0.0
            if value != value:
                low -= 1
            elif low < high:
                count = high - low
                while count > 1:  # with no branch on the value, which could not be foreseen
                    half = count >> 1
                    low += half * (knots.values[np.uint64(low + half)] <= value)
                    count -= half
                high = low + 1
                share = (value - knots.values[low]) / (knots.values[high] - knots.values[low])
                if not (knots.extends[j] and abs(share) < 1e100):
                    share = min(share, 1.0) if share > 0 else 0.0
            place[row, j], fraction[row, j] = low, share
