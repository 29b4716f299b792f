"""The rows and columns that one tree is grown on, copied close together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.boosting.risks import Risks, Rows
from rocsurv.engine.native.compiling import kernel, part
from rocsurv.engine.timeline import Booleans, Floats, Integers

# A row without an event that expects fewer than this is drawn in proportion, and weighted up to it. That
# adds at most this share to the variance of a leaf's residual, and leaves four such rows for each case.
_FEWEST_EXPECTED = 0.25
_ROWS_AT_ONCE = 256


class Subsample(NamedTuple):
    """Only the first rows of each array are in use."""

    row: Integers
    bins: NDArray[np.uint8]  # rows x the columns drawn
    expected: Floats  # rows x (periods + 1): the events expected before each period
    observed: Floats  # the weight of a case, and else 0
    last_period: Integers
    unit: Integers

    @classmethod
    def allocate(cls, rows: Rows, n_columns: int) -> "Subsample":
        n = len(rows.end)
        row, last_period, unit = np.empty((3, n), dtype=np.int64)
        bins = np.empty((n, n_columns), dtype=np.uint8)
        return cls(row, bins, np.empty((n, len(rows.bounds))), np.empty(n), last_period, unit)


@part
def uniform(seed: int, key: int) -> float:
    """SplitMix64, so that a draw depends on its key and not on the draws before it."""
    x = np.uint64(seed) + np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(x >> np.uint64(11))) * 2.0**-53


@kernel
def draw_sample(
    rows: Rows,
    risks: Risks,
    is_held_out: Booleans,
    columns: Integers,
    share: float,
    seed: int,
    sample: Subsample,
) -> int:
    """Draw a `share` of the units, and return the number of their rows that are kept."""
    count = 0
    for row in range(len(rows.end)):
        is_drawn = (uniform(seed, 2 * rows.unit[row]) < share) & (not is_held_out[row])
        is_kept = rows.is_case[row] | (uniform(seed, 2 * row + 1) * _FEWEST_EXPECTED < risks.expected[row])
        sample.row[np.uint64(count)] = row
        count += is_drawn & is_kept
    for i in range(count):
        at = np.uint64(sample.row[i])
        weight = 1.0 if rows.is_case[at] else max(_FEWEST_EXPECTED / risks.expected[at], 1.0)
        sample.expected[i, 0] = so_far = 0.0
        for period in range(len(risks.relative)):
            so_far += weight * risks.relative[period, at] * risks.exposure[period, at]
            sample.expected[i, period + 1] = so_far
        sample.observed[i] = rows.weight[at] * rows.is_case[at]
        sample.last_period[i], sample.unit[i] = rows.last_period[at], rows.unit[at]
    for start in range(0, count, _ROWS_AT_ONCE):
        for j in range(len(columns)):
            bins = rows.bins[columns[j]]
            for i in range(np.uint64(start), np.uint64(min(start + _ROWS_AT_ONCE, count))):
                sample.bins[i, j] = bins[np.uint64(sample.row[i])]
    return count
