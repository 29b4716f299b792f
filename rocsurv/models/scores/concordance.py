"""`icon`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import choice, flag, positive_number, score_level, time_points
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import UNKNOWN, Caption
from rocsurv.display.text.scores import concordance_blocks
from rocsurv.evaluation.concordance import icon_around, icon_at_event_times, place_around, running_mean
from rocsurv.evaluation.influence import Pairable
from rocsurv.evaluation.placements import CaseRanks, Placements
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.sample import Reading, read_for_ranking
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Cause, Censoring, Ids, Table, Times, Weights
from rocsurv.models.scores.score import ScalarScore, model_or_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Concordance(ScalarScore):
    """What `icon` returns.

    Attributes
    ----------
    value, se, lower, upper
        ICON, with its standard error and confidence limits.
    table, byTime
        For each `Time`: its `CON`, the number of `events` behind it, its `weight` in ICON and, at given
        times, its own limits.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    value: float
    byTime: pd.DataFrame
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _placements: Placements
    _bandwidth: float | None  # if one was given or used
    _is_smoothed: bool
    _pairable: Pairable | None = None
    _level: float = 0.95
    _caption: Caption = UNKNOWN

    def plot(self, **options: Any) -> "Axes":
        """Draw CON over time, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        from rocsurv.display.plots.scores import draw_concordance

        curve = self.byTime if self._is_smoothed else running_mean(self._placements, self._bandwidth)
        return plotter(draw_concordance, options, self._caption)(
            self._label, self.value, curve, self._is_smoothed
        )

    def _blocks(self) -> list[Block]:
        bandwidth = self._bandwidth if self._is_smoothed else None
        return concordance_blocks(self._label, self.value, self.se, self._level, self.byTime, bandwidth)


def icon(
    object: Fit | str,
    data: Table | None = None,
    *,
    id: Ids | None = None,
    times: Times | None = None,
    h: float | None = None,
    weight: Literal["uniform", "pairs"] | Callable[[float], float] | ArrayLike = "uniform",
    censoring: Censoring | None = None,
    timeVar: str | None = None,
    maxSubjects: int | None = 5_000,
    weights: Weights | None = None,
    cause: Cause | None = None,
    repeated: bool = False,
    confInt: float = 0.95,
) -> Concordance:
    """Integrated concordance: how often one who fails is ranked riskier than another at risk then.

    Parameters
    ----------
    object
        A fit, whose marker is its predicted hazard, or a formula with one marker, such as
        "Surv(start, stop, event) ~ score". Higher means riskier, and a tie counts one half. A missing
        marker is carried forward. A tree's `cptable` estimates ICON from its leaves, and so differs a little.
    data
        Subjects with outcomes. If None, the training subjects: out of bag for a forest, and for a tree
        an apparent score, which is too high.
    id
        A column name or a vector. By default, the fit's id column.
    times
        By default every event time. At given times, the cases within `h` are averaged by a kernel.
    h
        The kernel's bandwidth, by default the fit's control 'h'. Without `times` it smooths the plot only.
    weight
        How times count: "uniform", "pairs" (as in R's survival::concordance), or a function of time.
    censoring
        "cox" weights subjects by a Cox model for censoring, and "none" does not. By default, as the fit did.
        To compare cohorts that are censored differently, also give `times`.
    timeVar
        For a formula: the column of visit times, for data with a row per visit.
    maxSubjects
        A larger cohort is sampled to this many cases and this many controls; None uses everyone.
        A formula is sampled only with censoring="cox".
    weights
        Case weights for the rows of `data`. By default the fit's column of weights, if it had one.
    cause
        With competing risks, the cause whose hazard is scored. By default the first.
    repeated
        For a formula: whether a subject may have several events.
    confInt
        The level of the confidence limits. With False they are NaN.

    Returns
    -------
    Concordance
        ICON with its limits, and the concordance by time.

    Examples
    --------
    >>> from rocsurv import icon
    >>> data = {"time": [1, 2, 3, 4, 5], "status": [1, 1, 1, 0, 1], "score": [9, 4, 5, 2, 1]}
    >>> round(icon("Surv(time, status) ~ score", data, weight="pairs").value, 3)
    0.889
    """
    if isinstance(weight, str) or weight is None:
        weight = choice("weight", weight, in_full=("uniform", "pairs"))
    times = None if times is None else time_points("times", times)
    h = None if h is None else positive_number("h", h)
    reading, level = Reading(timeVar, weights, cause, flag("repeated", repeated)), score_level(confInt)
    most = read_limit(maxSubjects)
    sample = read_for_ranking(model_or_formula(object), data, id, censoring, reading)
    if times is None:
        ranks = CaseRanks(sample, most)
        estimate, table = icon_at_event_times(ranks, weight)
    else:
        h = h or sample.bandwidth
        ranks = place_around(sample, most, times, h)
        estimate, table = icon_around(ranks, times, h, weight, level)
    value = float(np.nansum(table["CON"] * table["weight"]))
    about = sample.measured_on, ranks.notes, sample.name
    pairable = Pairable.of(estimate, sample.cohort, np.empty(0) if times is None else times)
    caption = Caption.of_score(sample.schema, sample.name)
    return Concordance(value, table, *about, ranks.placements, h, times is not None, pairable, level, caption)
