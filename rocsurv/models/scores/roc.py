"""`rocCurve`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from rocsurv.core.arguments import flag, positive_number, score_level, time_points
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import UNKNOWN, Caption, with_unit
from rocsurv.display.text.scores import roc_blocks
from rocsurv.evaluation.concordance import icon_around, place_around
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.roc import roc_at
from rocsurv.evaluation.sample import Reading, read_for_ranking
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Cause, Censoring, Ids, Table, Times, Weights
from rocsurv.models.scores.score import Score, model_or_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve(Score):
    """What `rocCurve` returns.

    Attributes
    ----------
    curve
        The corners of each time's curve (`Time`, `FPR`, `TPR`), which straight lines join.
    auc, se, lower, upper
        The areas, with their standard errors and confidence limits, each indexed by time.
    table
        The same in one table, with a row for each `Time` and the number of `events` behind it.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    curve: pd.DataFrame
    auc: pd.Series
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _events: pd.Series
    _bandwidth: float
    _limits: pd.DataFrame | None = None  # the first release's pickles have none
    _caption: Caption = UNKNOWN

    def _limit(self, name: str) -> pd.Series:
        return (self.auc * float("nan")).rename(name) if self._limits is None else self._limits[name]

    @property
    def se(self) -> pd.Series:
        return self._limit("se")

    @property
    def lower(self) -> pd.Series:
        return self._limit("lower")

    @property
    def upper(self) -> pd.Series:
        return self._limit("upper")

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([self.auc, self.se, self.lower, self.upper, self._events], axis=1).reset_index()

    def plot(self, **options: Any) -> "Axes":
        """Draw the curves, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        from rocsurv.display.plots.scores import draw_roc

        by_time = self.curve.groupby("Time", sort=False)
        curves = [(partial(_at, time), self.auc.loc[time], curve) for time, curve in by_time]
        return plotter(draw_roc, options, self._caption)(self._label, curves)

    def _blocks(self) -> list[Block]:
        return roc_blocks(self._label, self.table, self._bandwidth)


def _at(time: float) -> str:
    return f"t = {with_unit(f'{time:g}')}"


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
    weights: Weights | None = None,
    cause: Cause | None = None,
    repeated: bool = False,
    confInt: float = 0.95,
) -> RocCurve:
    """ROC curves for telling those who fail at a time from the others at risk then.

    Each case is ranked within its own risk set, and the cases within `h` of each of `times` are averaged
    by a kernel. Ties give sloping lines, so that a curve's area is `icon`'s CON at that time.

    Parameters
    ----------
    object, data, id, censoring, timeVar, maxSubjects, weights, cause, repeated, confInt
        As for `icon`.
    times
        When to draw a curve.
    h
        The kernel's bandwidth, by default the fit's control 'h'.

    Returns
    -------
    RocCurve
        The curves, and their areas with limits.

    Examples
    --------
    >>> from rocsurv import rocCurve
    >>> data = {"time": [1, 2, 3, 4, 5], "status": [1, 1, 1, 0, 1], "score": [9, 4, 5, 2, 1]}
    >>> rocCurve("Surv(time, status) ~ score", 2, data, h=0.5).auc.round(3).tolist()
    [0.667]
    """
    distinct = pd.unique(time_points("times", times))
    h = None if h is None else positive_number("h", h)
    reading, level = Reading(timeVar, weights, cause, flag("repeated", repeated)), score_level(confInt)
    most = read_limit(maxSubjects)
    sample = read_for_ranking(model_or_formula(object), data, id, censoring, reading)
    h = h or sample.bandwidth
    ranks = place_around(sample, most, distinct, h)
    table = icon_around(ranks, distinct, h, "uniform", level)[1].set_index("Time")
    curves = [roc_at(ranks.placements, time, h) for time in table.index[table["events"] > 0]]
    curve, auc = pd.concat(curves, ignore_index=True), table["CON"].rename("AUC")
    about = sample.measured_on, ranks.notes, sample.name
    return RocCurve(
        curve,
        auc,
        *about,
        table["events"],
        h,
        table[["se", "lower", "upper"]],
        Caption.of_score(sample.schema, sample.name),
    )
