"""Times that are equal but for rounding: the rule of R's aeqSurv, free of time's unit and origin."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rocsurv.engine.timeline import slack

_OF_MEAN = float(np.sqrt(np.finfo(float).eps))
# Far below the mean, R's rule would tie 1e-12 with 1e-10 and with 0. Tied times also share four digits.
_OF_ITSELF = 1e-4


def _tolerance(
    times: NDArray[np.float64], distinct: NDArray[np.float64], origin: float
) -> NDArray[np.float64]:
    mean = np.sum(np.abs(distinct - origin) / len(distinct))
    return np.minimum(_OF_MEAN * mean + slack(times, origin, 0.0), slack(times, origin, _OF_ITSELF))


def settle(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give each run of nearly equal times its smallest value. The rows are starts and stops; NaN stays."""
    known = np.isfinite(times)
    origin = float(times[known].min()) if known[0].any() else 0.0
    distinct = np.unique(times[known])
    tied = np.diff(distinct) <= _tolerance(distinct[:-1], distinct, origin)
    if not tied.any():
        return times
    kept = distinct[np.append(True, ~tied)]
    settled = times.copy()
    settled[known] = kept[np.searchsorted(kept, times[known], side="right") - 1]
    return settled


def settle_origin(starts: NDArray[np.float64], stops: NDArray[np.float64]) -> NDArray[np.float64]:
    """Make 0 of the starts that are 0 but for rounding, and far below every stop."""
    positive = stops[np.isfinite(stops) & (stops > 0)]
    if not len(positive):
        return starts
    tolerance = min(_OF_MEAN * np.sum(positive / len(positive)), _OF_ITSELF * positive.min())
    return np.where(np.abs(starts) <= tolerance, 0.0, starts)


def snap(times: ArrayLike, reference: NDArray[np.float64], origin: float) -> NDArray[np.float64]:
    """Move each time onto the sorted reference time that it equals but for rounding, if there is one."""
    given = np.array(times, dtype=float)
    reference = reference[np.isfinite(reference)]
    if not len(reference):
        return given
    above = np.minimum(np.searchsorted(reference, given), len(reference) - 1)
    lower, upper = reference[np.maximum(above - 1, 0)], reference[above]
    nearest = np.where(given - lower < upper - given, lower, upper)
    return np.where(np.abs(given - nearest) <= _tolerance(nearest, reference, origin), nearest, given)
