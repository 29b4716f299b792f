"""Plots of concordance over time, ROC curves, importances and profiles."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.display import score_text
from rocsurv.display.style import COLOURS, GREY, get_axes, line_style, literal
from rocsurv.errors import RocsurvError, did_you_mean
from rocsurv.evaluation.concordance import Concordance, around_times
from rocsurv.evaluation.importance import Importance
from rocsurv.evaluation.profile import Profile
from rocsurv.evaluation.roc import RocCurve
from rocsurv.models.arguments import flag, whole_number

_SMOOTH_TIMES = 101
_MOST_IN_A_LEGEND = 12
_SCORE = "rocsurv.score"  # marks a score's lines, so that the next on the same Axes takes another style
_MARKERS = "osD^vPX"


def plot(shown: Concordance | RocCurve | Importance | Profile, **options: Any) -> Axes:
    draw = _DRAWERS[type(shown)]
    known = list(inspect.signature(draw).parameters)[1:]
    for name in options.keys() - known:
        raise RocsurvError(f"This plot takes {', '.join(known)}, not {name!r}.{did_you_mean(name, known)}")
    return draw(shown, **options)


def _next_style(ax: Axes) -> dict[str, Any]:
    return line_style(sum(line.get_gid() == _SCORE for line in ax.lines)) | {"gid": _SCORE}


def _concordance(score: Concordance, ax: Axes | None = None, label: str | None = None) -> Axes:
    ax = get_axes(ax)
    table = score.byTime.sort_values("Time")
    if not score._is_smoothed:
        # One event's concordance is anywhere from 0 to 1, so only their running mean can be read.
        first, last = np.quantile(score._placements.time, [0, 0.98], method="higher")
        bandwidth = score._bandwidth or (last - first) / 5 or 1.0
        table = around_times(score._placements, np.linspace(first, last, _SMOOTH_TIMES), bandwidth)
    name = score_text.subject(score, label)
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    ax.plot(
        table["Time"],
        table["CON"],
        marker="o" if score._is_smoothed or table["Time"].nunique() == 1 else "",
        markersize=4,
        label=f"{literal(name)}: ICON {score.value:.3f}",
        **_next_style(ax),
    )
    ax.set(xlabel="Time", ylabel="Concordance, CON", ylim=(max(min(0.4, ax.dataLim.y0 - 0.05), 0), 1.01))
    ax.legend(frameon=False)
    return ax


def _roc(score: RocCurve, ax: Axes | None = None, label: str | None = None) -> Axes:
    ax = get_axes(ax, (4.8, 4.8))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    prefix = "" if label is None else f"{literal(score_text.subject(score, label))}, "
    for time, curve in score.curve.groupby("Time", sort=False):
        name = f"{prefix}t = {time:g}: AUC {score.auc.loc[time]:.3f}"
        ax.plot(curve["FPR"], curve["TPR"], label=name, **_next_style(ax))
    ax.set_title(f"ROC of {literal(score_text.subject(score))}" if label is None else "", fontsize="medium")
    ax.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return ax


def _importance(
    score: Importance, ax: Axes | None = None, top: int | None = None, byTime: bool | None = None
) -> Axes:
    by_time = score.byTime is not None if byTime is None else flag("byTime", byTime)
    names = score.table.index[: (8 if by_time else 20) if top is None else whole_number("top", top, 1)]
    if not by_time:
        periods = [("", score.table.loc[names])]
    elif score.byTime is None:
        raise RocsurvError("There is no importance by time to draw. Call importance(..., byTime=True).")
    else:
        rows = score.byTime.loc[names]
        periods = [(score_text.period_labels(x).iloc[0], x) for _, x in rows.groupby("stop")]
    ax = get_axes(ax, (6.4, 1.4 + len(names) * (0.14 + 0.1 * len(periods))))
    ax.axvline(0, color=GREY, linewidth=0.8)
    places = np.arange(len(names))
    for index, (period, table) in enumerate(periods):
        ax.errorbar(
            table["importance"],
            places + 0.7 * ((index + 0.5) / len(periods) - 0.5),
            xerr=2 * table["se"],
            fmt=_MARKERS[index % len(_MARKERS)],
            markersize=4,
            linewidth=1,
            color=COLOURS[index % len(COLOURS)],
            label=period,
        )
    ax.set_yticks(places, [literal(name) for name in names])
    ax.set(xlabel="Fall in ICON when permuted, with two standard errors", ylim=(len(names) - 0.5, -0.5))
    shown = f", top {len(names)} of {len(score.table)}" if len(names) < len(score.table) else ""
    ax.set_title(f"Importance in {score_text.subject(score)}{shown}", fontsize="medium")
    if by_time:
        ax.legend(title="Time", frameon=False, loc="lower right")
    return ax


def _profile(profile: Profile, ax: Axes | None = None) -> Axes:
    ax = get_axes(ax)
    order, labels = np.argsort(profile.times), score_text.combination_labels(profile)
    for name, curve in zip(labels, profile.to_numpy(), strict=True):
        ax.plot(
            profile.times[order],
            curve[order],
            drawstyle="default" if profile.type == "hazard" else "steps-post",
            marker="o" if len(order) == 1 else "",
            label=literal(name),
            **_next_style(ax),
        )
    ax.set(xlabel="Time", ylabel=score_text.QUANTITIES[profile.type].capitalize())
    ax.set_ylim(0, 1.02 if profile.type == "survival" else 1.3 * ax.dataLim.y1 or 1)
    if profile.held:
        held = score_text.held_values(profile, 6).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        lines = textwrap.wrap(f"At {held}", 70)
        ax.set_title("\n".join(map(literal, lines)), fontsize="small")
    if len(labels) <= _MOST_IN_A_LEGEND:
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.legend(
            frameon=False,
            fontsize="x-small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=len(labels) // 25 + 1,
        )
    return ax


_DRAWERS: dict[type, Callable[..., Axes]] = {
    Concordance: _concordance,
    RocCurve: _roc,
    Importance: _importance,
    Profile: _profile,
}
