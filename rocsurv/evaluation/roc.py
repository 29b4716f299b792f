"""`rocCurve`: the generalized time-dependent ROC curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.concordance import around_times, place_around
from rocsurv.evaluation.placements import Placements
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.scored import read_for_ranking
from rocsurv.models.arguments import positive_number, time_points
from rocsurv.models.views import view

_DECIMALS = 13  # shares that agree this far are one corner of the curve


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve:
    """What `rocCurve` returns.

    `curve` has the corners of each time's curve (`Time`, `FPR`, `TPR`), which straight lines join. `auc` has
    their areas, indexed by time. `measuredOn` says on which data, and `notes` what to be wary of.
    """

    curve: pd.DataFrame
    auc: pd.Series
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _events: pd.Series
    _bandwidth: float

    def plot(self, **options: Any) -> Any:
        """Draw the curves, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        return view("score_plot", self, **options)

    def __repr__(self) -> str:
        return view("score_text", self)


def rocCurve(
    object: Any,
    times: Any,
    data: Any = None,
    *,
    id: Any = None,
    h: float | None = None,
    censoring: str | None = None,
    timeVar: str | None = None,
    maxSubjects: int | None = 5_000,
) -> RocCurve:
    """ROC curves for telling those who fail at a time from the others at risk then.

    Each case is ranked within its own risk set, and the cases within `h` of each of `times` are averaged
    by a kernel. Ties give sloping lines, so that a curve's area is `icon`'s CON at that time.
    The arguments are those of `icon`.
    """
    times = pd.unique(time_points("times", times))
    h = None if h is None else positive_number("h", h)
    most, scored = read_limit(maxSubjects), read_for_ranking(object, data, id, censoring, timeVar)
    h = h or scored.bandwidth
    placements, notes = place_around(scored, most, times, h)
    table = around_times(placements, times, h).set_index("Time")
    curve = pd.concat([_curve(placements, time, h) for time in table.index[table["events"] > 0]])
    auc = table["CON"].rename("AUC")
    return RocCurve(
        curve.reset_index(drop=True), auc, scored.measured_on, notes, scored.name, table["events"], h
    )


def _curve(placements: Placements, time: float, bandwidth: float) -> pd.DataFrame:
    cases, weights = placements.near(time, bandwidth)
    above = placements.above[cases]
    fpr, tpr = _corners(above, above + placements.tied[cases], weights / weights.sum())
    return pd.DataFrame({"Time": time, "FPR": fpr, "TPR": tpr})


def _corners(start: Floats, stop: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each case adds its weight to TPR evenly while FPR goes from its start to its stop."""
    fpr, place = np.unique(np.concatenate([start, stop, [0, 1]]).round(_DECIMALS), return_inverse=True)
    first, last = place[:-2].reshape(2, -1)
    is_jump = first == last
    jumps = np.bincount(first, weight * is_jump, len(fpr))
    rate = weight / np.where(is_jump, np.inf, fpr[last] - fpr[first])
    slopes = np.cumsum(np.bincount(first, rate, len(fpr)) - np.bincount(last, rate, len(fpr)))
    rises = np.append(0, np.maximum(slopes[:-1], 0) * np.diff(fpr))
    tpr = np.cumsum(np.column_stack([rises, jumps]))
    kept = np.column_stack([np.ones(len(fpr), dtype=bool), jumps > 0]).ravel()
    return np.repeat(fpr, 2)[kept], tpr[kept] / tpr[-1]
