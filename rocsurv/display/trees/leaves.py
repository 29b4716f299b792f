"""Each leaf's survival, for a single tree or one of a forest's."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from rocsurv.core.description import TreeView
from rocsurv.engine.estimator import ratio
from rocsurv.engine.timeline import Floats, Integers

_Z = NormalDist().inv_cdf(0.975)


def survival_bands(events: Integers, at_risk: Integers) -> tuple[Floats, Floats, Floats]:
    """exp(-Nelson-Aalen) and its pointwise 95% limits on the log scale, shaped as the counts."""
    cumulative = np.cumsum(ratio(events, at_risk), axis=1)
    margin = _Z * np.sqrt(np.cumsum(ratio(events, at_risk**2), axis=1))
    return np.exp(-cumulative), np.exp(-cumulative - margin), np.exp(np.minimum(margin - cumulative, 0))


def leaf_survival(view: TreeView) -> pd.DataFrame:
    """A row for each leaf and each of its own event times, as from R's `survfit(ctype = 1, stype = 2)`.

    The limits treat the leaves as given, so they ignore how the tree was chosen.
    """
    tree = view.tree
    events, at_risk = view.leaf_counts()
    survival, lower, upper = survival_bands(events, at_risk)
    leaf, time = np.nonzero(events)
    return pd.DataFrame(
        {
            "node": tree.number_array()[tree.leaves][leaf],
            "time": view.design.timeline.event_times[time],
            "survival": survival[leaf, time],
            "lower": lower[leaf, time],
            "upper": upper[leaf, time],
        }
    )
