"""Harrell's concordance of a risk score, as R's summary of a Cox model gives it."""

import numpy as np

from rocsurv.core.cox import PartialLikelihood
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.evaluation.dominance import weigh_below


def harrell_concordance(risk_sets: PartialLikelihood, score: Floats, unit: Integers) -> tuple[float, float]:
    """Return it with its standard error by the infinitesimal jackknife. `score` and `unit` are by spell.

    A case is compared with all who are at risk at its time and do not fail then.
    """
    cases, time, weight = risk_sets.cases, risk_sets.time, risk_sets.weight
    first, end = risk_sets.first, risk_sets.end - risk_sets.exposure.is_case

    def compared(items: Integers, asked: Integers | slice, low: Integers, high: Integers) -> Floats:
        """Return the weight of the items [low, high) that score lower, with half of the ties, and of all."""
        below, equal = weigh_below(score[items], weight[items], score[asked], low, high)
        totals = np.append(0, np.cumsum(weight[items]))
        return np.array([below + equal / 2, totals[high] - totals[low]])

    # As a control a spell is concordant with the cases that score higher.
    pairs = compared(cases, slice(None), np.searchsorted(time, first), np.searchsorted(time, end))
    pairs[0] = pairs[1] - pairs[0]
    for bound, sign in ((end, 1), (first, -1)):
        order = np.argsort(bound)
        later = np.searchsorted(bound[order], time, "right")
        pairs[:, cases] += sign * compared(order, cases, later, np.full(len(cases), len(order)))
    concordant, comparable = pairs * weight
    if not comparable.sum() > 0:
        return np.nan, np.nan
    value = concordant.sum() / comparable.sum()
    influence = np.bincount(unit, concordant - value * comparable) / (comparable.sum() / 2)
    return float(value), float(np.sqrt(influence @ influence))
