"""The random-effects summary of one measure over groups, as Debray et al. (BMJ 2017) advise for centres."""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.timeline import Floats


class Pooled(NamedTuple):
    """All on the scale on which the estimates were given."""

    limits: Floats  # the mean over groups, with its lower and upper limit
    prediction: Floats  # the limits for a further group; NaN with fewer than three
    tau: float  # the standard deviation between groups
    share: float  # I-squared: how much of the estimates' variance that makes


def random_effects(estimates: Floats, variances: Floats, level: float) -> Pooled:
    """Restricted maximum likelihood, with Hartung and Knapp's limits, never narrower than Student's."""
    from scipy.optimize import minimize_scalar
    from scipy.special import stdtrit

    def deviance(tau: float) -> float:
        weight = 1 / (variances + tau**2)
        gaps = estimates - np.average(estimates, weights=weight)
        return float(weight @ gaps**2 + np.log(weight.sum()) - np.log(weight).sum())

    n, most = len(estimates), max(np.ptp(estimates), 1e-12)
    tau = minimize_scalar(deviance, bounds=(0, most), method="bounded", options={"xatol": 1e-9 * most}).x
    tau = tau if deviance(tau) < deviance(0) - 1e-12 else 0.0
    weight = 1 / (variances + tau**2)
    mean = np.average(estimates, weights=weight)
    variance = max(weight @ (estimates - mean) ** 2 / (n - 1), 1) / weight.sum()
    half = stdtrit(n - 1, (1 + level) / 2) * np.sqrt(variance)
    wide = stdtrit(n - 2, (1 + level) / 2) * np.sqrt(variance + tau**2) if n > 2 else np.nan
    precision = 1 / variances
    within = (n - 1) / (precision.sum() - precision @ precision / precision.sum())
    limits, prediction = np.array([mean, mean - half, mean + half]), np.array([mean - wide, mean + wide])
    return Pooled(limits, prediction, float(tau), float(tau**2 / (tau**2 + within)))
