"""The weight below a value within a range of items, for many values and ranges at once."""

import numpy as np

from rocsurv.engine.timeline import Floats, Integers
from rocsurv.evaluation.influence import by_first_axis


def weigh_below(
    items: Floats, weight: Floats, values: Floats, first: Integers, end: Integers
) -> tuple[Floats, Floats]:
    """For each value, the weight of the items in [first, end) that are below it, and that equal it.

    A wavelet matrix: the items are sorted by one bit of their rank at a time, and each range follows those
    that agree with its value so far. `weight` may have several columns.
    """
    distinct, ranks = np.unique(np.concatenate([items, values]), return_inverse=True)
    rank, asked = ranks[: len(items)], ranks[len(items) :]
    below = np.zeros((len(values), *weight.shape[1:]))
    for bit in reversed(range((len(distinct) - 1).bit_length())):
        is_low, goes_high = (rank >> bit) & 1 == 0, (asked >> bit) & 1 == 1
        n_low, low_weight = np.append(0, np.cumsum(is_low)), running(weight[is_low])
        low_first, low_end = n_low[first], n_low[end]
        below += by_first_axis(goes_high, below) * (low_weight[low_end] - low_weight[low_first])
        first = np.where(goes_high, n_low[-1] + first - low_first, low_first)
        end = np.where(goes_high, n_low[-1] + end - low_end, low_end)
        order = np.argsort(~is_low, kind="stable")
        rank, weight = rank[order], weight[order]
    totals = running(weight)
    return below, totals[end] - totals[first]


def running(values: np.ndarray) -> Floats:
    """The sums of the first 0, 1, 2, ... rows."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums
