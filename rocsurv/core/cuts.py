"""Where a number may be cut when cuts are fixed: at round values, which can be printed exactly."""

import math
from itertools import pairwise

import numpy as np

from rocsurv.engine.timeline import Floats, Integers


def fixed_cuts(values: Floats, times_at_risk: Integers, most: int) -> Floats:
    """Up to `most` cuts, each the highest value that goes left, and then the highest value of all.

    They lie between neighbouring values or, if those are too many, between quantiles. A value counts
    once for each follow-up time that it holds, so that the layout of the rows does not matter.
    """
    is_observed = ~np.isnan(values)
    distinct, which = np.unique(values[is_observed], return_inverse=True)
    if len(distinct) > most + 1:
        so_far = np.cumsum(np.bincount(which, times_at_risk[is_observed]))
        quantiles = np.searchsorted(so_far, so_far[-1] * np.arange(1, most + 1) / (most + 1))
        distinct = np.union1d(distinct[quantiles], distinct[-1:])
    return np.append([_roundest(*gap) for gap in pairwise(distinct.tolist())], distinct[-1:])


def _roundest(low: float, high: float) -> float:
    """A number with the fewest digits, from `low` to below `high`."""
    largest = max(abs(low), abs(high))
    if largest > 1e300:
        return low
    decimals = -math.floor(math.log10(largest))
    while round(low, decimals) != low:
        if low <= (middle := round((low + high) / 2, decimals)) < high:
            return middle + 0.0
        decimals += 1
    return low + 0.0
