"""Each leaf's survival and hazard, for a single tree or one of a forest's."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from rocsurv.engine.estimator import ratio
from rocsurv.engine.smoothing import Windows, smooth
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.models.fit import Fit, Smoothing
from rocsurv.models.frame import node_numbers
from rocsurv.models.tree import RocTree

_Z = NormalDist().inv_cdf(0.975)


def leaf_counts(fit: Fit, index: int) -> tuple[Integers, Integers]:
    """Events and numbers at risk in the tree's own sample, as leaves x event times."""
    n_times = len(fit._design.timeline.event_times)
    leaves = fit._trees.first_node[index] + fit._trees.tree(index).leaves
    counts = np.array([fit._estimator.tables.dense(leaf, n_times) for leaf in leaves])
    return counts[:, 0], counts[:, 1]


def survival_bands(events: Integers, at_risk: Integers) -> tuple[Floats, Floats, Floats]:
    """exp(-Nelson-Aalen) and its pointwise 95% limits on the log scale, shaped as the counts."""
    cumulative = np.cumsum(ratio(events, at_risk), axis=1)
    margin = _Z * np.sqrt(np.cumsum(ratio(events, at_risk**2), axis=1))
    return np.exp(-cumulative), np.exp(-cumulative - margin), np.exp(np.minimum(margin - cumulative, 0))


def leaf_survival(fit: Fit, index: int = 0) -> pd.DataFrame:
    """A row for each leaf and each of its own event times, as from R's `survfit(ctype = 1, stype = 2)`.

    The limits treat the leaves as given, so they ignore how the tree was chosen.
    """
    tree = fit._trees.tree(index)
    events, at_risk = leaf_counts(fit, index)
    survival, lower, upper = survival_bands(events, at_risk)
    leaf, time = np.nonzero(events)
    return pd.DataFrame(
        {
            "node": node_numbers(tree)[tree.leaves][leaf],
            "time": fit._design.timeline.event_times[time],
            "survival": survival[leaf, time],
            "lower": lower[leaf, time],
            "upper": upper[leaf, time],
        }
    )


def leaf_hazards(fit: Fit, index: int, times: Floats, smoothing: Smoothing) -> Floats:
    """The smoothed hazard at sorted times, as leaves x times."""
    if isinstance(fit, RocTree):  # which may have a bandwidth for each leaf
        return fit._leaf_hazards(times, smoothing)
    increments = ratio(*leaf_counts(fit, index))
    windows = Windows.around(times, fit._design.timeline, smoothing.bandwidth or 0.0, smoothing.boundary)
    leaves, hazards = np.arange(len(increments)), np.empty((len(increments), len(times)))
    first, end = np.zeros_like(leaves), np.full_like(leaves, len(times))
    smooth(increments.ravel(), leaves * increments.shape[1], first, end, leaves, windows, hazards)
    return hazards
