"""Standard errors of a leaf's incidence and smoothed hazard, by the infinitesimal jackknife.

Both hold with case weights and clusters too.
"""

import numpy as np

from rocsurv.core.description import Stays
from rocsurv.curves.product_limit import ProductLimit
from rocsurv.engine.smoothing import Windows
from rocsurv.engine.timeline import Floats, Intervals
from rocsurv.evaluation.influence import critical_value

Z = critical_value(0.95)


def log_limits(estimate: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return 95% limits that are symmetric on the log scale, so that they stay above 0."""
    factor = np.exp(Z * np.divide(error, estimate, out=np.zeros_like(error), where=estimate > 0))
    return estimate / factor, estimate * factor


def robust_error(stays: Stays, influences: Floats) -> float:
    """Return the sandwich standard error: influences are summed by subject or cluster, then squared.

    A subject that was drawn twice for a tree's sample counts as two independent ones.
    """
    return float(np.sqrt(np.sum(np.bincount(stays.unit, influences * np.sqrt(stays.copies)) ** 2)))


class Jackknife:
    """Standard errors for one leaf, from the intervals of time at risk that subjects spend in it."""

    def __init__(self, stays: Stays) -> None:
        self._stays, self._times = stays, np.unique(stays.stop[stays.cause > 0])
        self._first, self._end = Intervals(stays.subject, stays.start, stays.stop, stays.weight).positions(
            self._times
        )
        self._amount, size = stays.weight * stays.copies, len(self._times) + 1
        entering, leaving = (np.bincount(at, self._amount, size) for at in (self._first, self._end))
        self._at_risk = np.cumsum(entering - leaving)[:-1]

    def _increments(self, cause: int | None) -> Floats:
        events = np.bincount(self._end, self._amount * self._stays.ends_in(cause), len(self._times) + 1)
        return events[1:] / self._at_risk

    def _influences(self, cause: int | None, weights: Floats) -> Floats:
        """Return each interval's influence on a weighted sum of the cause's Nelson-Aalen increments."""
        share = weights / self._at_risk
        expected = np.append(0, np.cumsum(share * self._increments(cause)))
        observed = self._stays.ends_in(cause) * np.append(0, share)[self._end]
        return self._stays.weight * (observed - expected[self._end] + expected[self._first])

    def incidence_errors(self, cause: int, times: Floats) -> Floats:
        """Return the standard errors of the cause's Aalen-Johansen estimate at these times."""
        stays = self._stays
        curve = ProductLimit(stays.start, stays.stop, stays.cause, self._amount, cause)
        copies = np.zeros(stays.unit.max(initial=0) + 1)
        copies[stays.unit] = stays.copies
        return curve.at(times, curve.state_errors(cause, stays.unit, copies), 0.0)

    def hazard_errors(self, cause: int | None, windows: Windows) -> Floats:
        """Return the standard errors of the kernel-smoothed hazard, but no less than Poisson's.

        The jackknife alone would see no error when the last subject at risk dies.
        """
        squares = self._amount * self._stays.weight * self._stays.ends_in(cause)
        variances = np.bincount(self._end, squares, len(self._times) + 1)[1:] / self._at_risk**2
        errors = []
        for centre, (a, b, c) in zip(windows.centre, windows.coefficients, strict=True):
            x = (centre - self._times) / windows.bandwidth
            kernel = (a + x * (b + x * c)) * (abs(x) <= 1)
            robust = robust_error(self._stays, self._influences(cause, kernel))
            errors.append(max(robust, np.sqrt(kernel**2 @ variances)))
        return np.array(errors)
