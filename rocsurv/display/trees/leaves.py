"""Each leaf's survival, for a single tree or one of a forest's."""

import numpy as np
import pandas as pd

from rocsurv.core.description import TreeView
from rocsurv.curves.incidence import aalen_johansen
from rocsurv.display.trees.limits import Z, log_limits
from rocsurv.engine.forests.estimator import ratio
from rocsurv.engine.timeline import Floats


def survival_with_limits(view: TreeView) -> tuple[Floats, Floats, Floats]:
    """Return survival, exp(-Nelson-Aalen), as leaves x event times; for repeated events, the mean count.

    With competing risks it is the product-limit estimate, which with the incidences adds up to 1.
    Its lower and upper pointwise 95% limits follow, made on the log scale.
    """
    cumulative = np.cumsum(ratio(*view.leaf_counts()), axis=1)
    error = np.sqrt(view.leaf_variances())
    if view.training.schema.repeated:
        return cumulative, *log_limits(cumulative, error)
    survival = 1 - leaf_incidences(view).sum(axis=0) if view.training.schema.causes else np.exp(-cumulative)
    return survival, survival * np.exp(-Z * error), np.minimum(survival * np.exp(Z * error), 1)


def leaf_incidences(view: TreeView) -> Floats:
    """Return the Aalen-Johansen cumulative incidences, as causes x leaves x event times."""
    causes = range(1, len(view.training.schema.causes) + 1)
    increments = np.array([ratio(*view.of_cause(cause).leaf_counts()) for cause in causes])
    return np.cumsum(aalen_johansen(increments)[1], axis=2)


def leaf_survival(view: TreeView) -> pd.DataFrame:
    """A row for each leaf and each of its own event times, as from R's `survfit(ctype = 1, stype = 2)`.

    The limits treat the leaves as given, so they ignore how the tree was chosen.
    """
    tree = view.tree
    estimate, lower, upper = survival_with_limits(view)
    leaf, time = np.nonzero(view.leaf_counts()[0])
    return pd.DataFrame(
        {
            "node": tree.number_array()[tree.leaves][leaf],
            "time": view.training.timeline.event_times[time],
            "cumhaz" if view.training.schema.repeated else "survival": estimate[leaf, time],
            "lower": lower[leaf, time],
            "upper": upper[leaf, time],
        }
    )
