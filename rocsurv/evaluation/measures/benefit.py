"""Net benefit: the cases found by acting above a threshold of risk, less the false alarms at its odds."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.influence import Statistic
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus
from rocsurv.evaluation.measures.calibration import mean_over_subjects


def read_thresholds(thresholds: object) -> Floats:
    try:
        values = np.array(np.arange(1, 100) / 100 if thresholds is None else thresholds, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.all((values >= 0) & (values < 1)):
        raise RocsurvError("thresholds must be risks from 0 to below 1, such as [0.05, 0.1, 0.2].")
    return values


def treated_at(risk: Floats, threshold: float) -> Booleans:
    """A risk may have been through 1 - (1 - risk), which must not take it below an equal threshold."""
    return risk >= threshold - np.finfo(float).eps


def benefit_among_treated(follow_up: FollowUpTimes, risk: Floats, time: float, threshold: float) -> Statistic:
    """As Vickers et al. (2008) define it, from the treated subjects' own curve. NaN if that ends too soon."""
    is_treated = treated_at(risk, threshold)
    share, treated = mean_over_subjects(follow_up, is_treated.astype(float)), follow_up.take(is_treated)
    if not treated.is_known_at(time):
        return share * (np.nan if is_treated.any() else 0.0)
    status = WeightedStatus(treated, time)
    gain = status.mean((status.outcome - threshold) / (1 - threshold))
    influence = share.influence * gain.value + gain.influence * share.value
    return Statistic(share.value * gain.value, influence, share.unit)


def net_benefit(
    follow_up: FollowUpTimes, risk: Floats, time: float, level: float, thresholds: Floats
) -> pd.DataFrame:
    status, rows = WeightedStatus(follow_up, time), []
    for threshold in thresholds:
        gain = status.outcome - (1 - status.outcome) * threshold / (1 - threshold)
        is_treated = treated_at(risk, threshold)
        benefit = status.mean(gain * is_treated)
        row = {"threshold": threshold, "benefit": benefit.value, **benefit.limits(level, (-np.inf, 1))}
        rows.append(
            row | {"all": status.weight @ gain, "treated": np.average(is_treated, weights=follow_up.weight)}
        )
    return pd.DataFrame(rows)
