"""Observed and expected events by group, with the covariance of their differences, within one stratum.

The curves are the groups', all at the stratum's event times.
"""

from collections.abc import Sequence

import numpy as np

from rocsurv.curves.product_limit import ProductLimit, over
from rocsurv.engine.timeline import Floats


def _before(values: Floats, at_first: float) -> Floats:
    return np.insert(values, 0, at_first, axis=-1)[..., :-1]


def _for_ties(events: Floats, at_risk: Floats) -> Floats:
    """The share of Poisson's variance that is left when several events are drawn from one risk set."""
    return 1 - over(np.maximum(events - 1, 0), at_risk - 1)


def log_rank(curves: Sequence[ProductLimit], rho: float) -> tuple[Floats, Floats, Floats]:
    """Harrington and Fleming's (1982) family, which weighs each time by the pooled survival to a power."""
    events, at_risk = np.array([x.events[0] for x in curves]), np.array([x.at_risk for x in curves])
    total, everyone = events.sum(axis=0), at_risk.sum(axis=0)
    weight, share = _before(np.cumprod(1 - total / everyone), 1) ** rho, at_risk / everyone
    spread = share * weight**2 * total * _for_ties(total, everyone)
    return events @ weight, share @ (weight * total), np.diag(spread.sum(axis=1)) - spread @ share.T


def gray(curves: Sequence[ProductLimit], rho: float, cause: int) -> tuple[Floats, Floats, Floats]:
    """Gray's (1988) test, in which those who had another cause stay at risk. The letters are his."""
    events = np.array([x.events[cause - 1] for x in curves])
    h, total = np.array([over(x.at_risk, x.before) for x in curves]), events.sum(axis=0)
    pooled = total / h.sum(axis=0)  # the steps of the incidence that the groups share if they do not differ
    free = 1 - np.cumsum(pooled)
    weight, share = _before(free, 1) ** rho, h / h.sum(axis=0)
    at_risk = h * (1 - _before(np.array([x.states[cause] for x in curves]), 0))
    covariance = np.zeros((len(curves), len(curves)))
    for r, curve in enumerate(curves):
        d = weight * h * ((np.arange(len(curves)) == r)[:, None] - share[r])
        c = np.cumsum(d * pooled / _before(free, 1), axis=1)
        later, ratio = c[:, -1:] - c, over(free, curve.states[0])
        a, b, others = d + (1 - ratio) * later, ratio * later, curve.events.sum(axis=0) - events[r]
        covariance += (a * over(pooled, h[r]) * _for_ties(total, h.sum(axis=0) * curve.before)) @ a.T
        covariance += (b * over(others, h[r] ** 2) * _for_ties(others, curve.at_risk)) @ b.T
    return events @ weight, over(at_risk, at_risk.sum(axis=0)) @ (weight * total), covariance
