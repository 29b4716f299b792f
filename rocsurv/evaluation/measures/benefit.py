"""Net benefit: the cases found by acting above a threshold of risk, less the false alarms at its odds."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus


def read_thresholds(thresholds: object) -> Floats:
    try:
        values = np.array(np.arange(1, 100) / 100 if thresholds is None else thresholds, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.all((values >= 0) & (values < 1)):
        raise RocsurvError("thresholds must be risks from 0 to below 1, such as [0.05, 0.1, 0.2].")
    return values


def net_benefit(
    follow_up: FollowUpTimes, risk: Floats, time: float, level: float, thresholds: Floats
) -> pd.DataFrame:
    status, rows = WeightedStatus(follow_up, time), []
    for threshold in thresholds:
        gain = status.outcome - (1 - status.outcome) * threshold / (1 - threshold)
        # A risk has been through 1 - (1 - risk), which must not take it below a threshold that it equals.
        is_treated = risk >= threshold - np.finfo(float).eps
        benefit = status.mean(gain * is_treated)
        row = {"threshold": threshold, "benefit": benefit.value, **benefit.limits(level, (-np.inf, 1))}
        rows.append(
            row | {"all": status.weight @ gain, "treated": np.average(is_treated, weights=follow_up.weight)}
        )
    return pd.DataFrame(rows)
