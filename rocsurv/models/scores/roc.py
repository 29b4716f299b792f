"""`rocCurve`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from rocsurv.core.arguments import positive_number, time_points, with_options
from rocsurv.display.text.scores import roc_text
from rocsurv.evaluation.concordance import around_times, place_around
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.roc import roc_at
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Censoring, Ids, Table, Times
from rocsurv.models.scores.score import Score, read_ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve(Score):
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

    def plot(self, **options: Any) -> "Axes":
        """Draw the curves, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        from rocsurv.display.plots.scores import draw_roc

        return with_options(draw_roc, options)(self._label, self.curve, self.auc)

    def __repr__(self) -> str:
        return roc_text(self._label, self.auc, self._events, self._bandwidth)


def rocCurve(
    object: Fit | str,
    times: Times,
    data: Table | None = None,
    *,
    id: Ids | None = None,
    h: float | None = None,
    censoring: Censoring | None = None,
    timeVar: str | None = None,
    maxSubjects: int | None = 5_000,
) -> RocCurve:
    """ROC curves for telling those who fail at a time from the others at risk then.

    Each case is ranked within its own risk set, and the cases within `h` of each of `times` are averaged
    by a kernel. Ties give sloping lines, so that a curve's area is `icon`'s CON at that time.
    The arguments are those of `icon`.
    """
    distinct = pd.unique(time_points("times", times))
    h = None if h is None else positive_number("h", h)
    most, scored = read_limit(maxSubjects), read_ranked(object, data, id, censoring, timeVar)
    h = h or scored.bandwidth
    placements, notes = place_around(scored, most, distinct, h)
    table = around_times(placements, distinct, h).set_index("Time")
    curve = pd.concat([roc_at(placements, time, h) for time in table.index[table["events"] > 0]])
    auc = table["CON"].rename("AUC")
    return RocCurve(
        curve.reset_index(drop=True), auc, scored.measured_on, notes, scored.name, table["events"], h
    )
