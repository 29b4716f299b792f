"""The cumulative/dynamic AUC: how often a case by a time was ranked above someone who is not one."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.forecasts import with_landmark
from rocsurv.evaluation.influence import Statistic, mean_of
from rocsurv.evaluation.ipcw import WeightedStatus
from rocsurv.evaluation.windows import Risks, Window

_DIGITS = 40  # binary ones: risks that agree this far differ by the order of their sums


def rounded(risks: Floats) -> Floats:
    fraction, exponent = np.frexp(risks)
    return np.ldexp(np.round(np.ldexp(fraction, _DIGITS)), exponent - _DIGITS)


def _by_value(status: WeightedStatus, marker: Floats, members: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct markers, each member's rank, and the weight of the cases and the controls by rank."""
    distinct, rank = np.unique(marker[members], return_inverse=True)
    weight, outcome = status.weight[members], status.outcome[members]
    return distinct, rank, np.bincount(rank, weight * outcome), np.bincount(rank, weight * (1 - outcome))


def area(status: WeightedStatus, marker: Floats, group: Integers | None = None) -> Statistic:
    """The weighted share of case-control pairs in the right order, within each `group` if there are any."""
    right, pairs = np.zeros((2, len(marker)))
    group = np.zeros(len(marker), dtype=np.int64) if group is None else group
    for members in (status.known & (group == each) for each in np.unique(group[status.known])):
        _, rank, cases, controls = _by_value(status, marker, members)
        below, above = np.cumsum(controls) - controls / 2, np.cumsum(cases[::-1])[::-1] - cases / 2
        is_case, weight = status.outcome[members] == 1, status.weight[members]
        right[members] = weight * np.where(is_case, below[rank], above[rank])
        pairs[members] = weight * np.where(is_case, controls.sum(), cases.sum())
    if not pairs.any():
        return status.estimate(np.float64(np.nan), pairs)
    value = right.sum() / pairs.sum()
    return status.estimate(value, (right - value * pairs) / (pairs.sum() / 2))


def check_both_kinds(status: WeightedStatus, landmark: float | None, time: float) -> None:
    n_cases = status.outcome.sum()
    if not 0 < n_cases < status.known.sum():
        who, remedy = ("Everyone whose status is known", "Shorten") if n_cases else ("Nobody", "Lengthen")
        span = f"by {time:g}" if landmark is None else f"between {landmark:g} and {time:g}"
        raise RocsurvError(f"{who} has the event {span}, so there is no AUC. {remedy} the horizon.")


def auc_tables(
    windows: list[Window], risks: Risks, level: float
) -> tuple[Statistic, pd.DataFrame, pd.DataFrame]:
    """The mean area, the table of areas, and the curves."""
    areas, rows, curves = [], [], []
    for window in windows:
        for time, marker in zip(window.times, risks(window).T, strict=True):
            status = WeightedStatus(window.follow_up, time)
            check_both_kinds(status, window.landmark, time)
            areas.append(area(status, marker))
            n_cases = int(status.outcome.sum())
            row = {"Time": time, "AUC": areas[-1].value, **areas[-1].limits(level)}
            row |= {"cases": n_cases, "controls": status.known.sum() - n_cases}
            rows.append(with_landmark(pd.DataFrame([row]), window.landmark))
            curves.append(with_landmark(roc_points(status, marker, time), window.landmark))
    return mean_of(areas), pd.concat(rows, ignore_index=True), pd.concat(curves, ignore_index=True)


def roc_points(status: WeightedStatus, marker: Floats, time: float) -> pd.DataFrame:
    distinct, _, cases, controls = _by_value(status, marker, status.known)
    fpr, tpr = (np.append(0, np.cumsum(weights[::-1])) for weights in (controls, cases))
    thresholds = np.append(np.inf, distinct[::-1])
    return pd.DataFrame({"Time": time, "threshold": thresholds, "FPR": fpr / fpr[-1], "TPR": tpr / tpr[-1]})
