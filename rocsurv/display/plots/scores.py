"""Plots of concordance over time, ROC curves, importances and profiles."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rocsurv.core.arguments import flag, whole_number
from rocsurv.display.plots.style import COLOURS, GREY, MARKERS, get_axes, line_style, literal, place_legend
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.scores import period_labels
from rocsurv.display.text.words import Label
from rocsurv.errors import RocsurvError

_SCORE = "rocsurv.score"  # marks a score's lines, so that the next on the same Axes takes another style


def _next_style(ax: Axes) -> dict[str, Any]:
    return line_style(sum(line.get_gid() == _SCORE for line in ax.lines)) | {"gid": _SCORE}


def wrapped_label(text: str, width: int = 40) -> str:
    """Wrap a tick, legend entry or title, since one long line would squeeze the plot."""
    return "\n".join(map(literal, textwrap.wrap(text, width, max_lines=3, placeholder=" ...")))


def width_beside(ticks: list[str]) -> float:
    """Return the width in inches that a figure needs for its Axes and these labels beside them."""
    return max(6.4, 5.2 + 0.075 * max(len(line) for tick in ticks for line in tick.split("\n")))


def entitle(ax: Axes, text: str) -> None:
    """A title that is too long for a line breaks before its last bracket, if both parts then fit."""
    first, bracket, last = text.rpartition(" (")
    parts = [first, f"({last}"] if bracket and len(text) > 52 >= max(len(first), len(last) + 1) else [text]
    ax.set_title("\n".join(wrapped_label(part, 52) for part in parts), fontsize="medium")


def place_legend_of_square(ax: Axes) -> None:
    """The layout cannot both keep Axes square and make room for a legend beside them."""
    ax.set_aspect("equal")
    if place_legend(ax).get_in_layout():
        ax.set_aspect("auto")


def draw_limits(ax: Axes, x: pd.Series, table: pd.DataFrame, colour: str, as_band: bool) -> None:
    """Draw a table's confidence limits, if it has any, as a band or as bars."""
    if "lower" in table and as_band:
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0)
    elif "lower" in table:
        ax.vlines(x, table["lower"], table["upper"], color=colour, alpha=0.45)


def draw_concordance(
    about: Label,
    value: float,
    curve: pd.DataFrame,
    is_at_given_times: bool,
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    ax, table, name = get_axes(ax), curve.sort_values("Time"), about.subject(label)
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    (line,) = ax.plot(
        table["Time"],
        table["CON"],
        marker="o" if is_at_given_times or table["Time"].nunique() == 1 else "",
        markersize=4,
        label=f"{wrapped_label(name)}: ICON {value:.3f}",
        **_next_style(ax),
    )
    draw_limits(ax, table["Time"], table, str(line.get_color()), as_band=False)
    ax.set(
        xlabel=time_label(), ylabel="Concordance, CON", ylim=(max(min(0.4, ax.dataLim.y0 - 0.05), 0), 1.01)
    )
    place_legend(ax)
    return ax


def draw_roc(
    about: Label,
    curves: Sequence[tuple[Callable[[], str], float, pd.DataFrame]],
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Each curve comes with its area, and a function that names it once the unit of time is in force."""
    ax = get_axes(ax, (4.8, 4.8))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    prefix = "" if label is None else f"{wrapped_label(about.subject(label))}, "
    for name, area, curve in curves:
        ax.plot(curve["FPR"], curve["TPR"], label=f"{prefix}{name()}: AUC {area:.3f}", **_next_style(ax))
    entitle(ax, f"ROC of {about.subject()}" if label is None else "")
    ax.set(xlabel="False positive rate", ylabel="True positive rate")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    place_legend_of_square(ax)
    return ax


def draw_importance(
    about: Label,
    overall: pd.DataFrame,
    by_period: pd.DataFrame | None,
    *,
    ax: Axes | None = None,
    top: int | None = None,
    byTime: bool | None = None,
) -> Axes:
    by_time = by_period is not None if byTime is None else flag("byTime", byTime)
    names = overall.index[: (8 if by_time else 20) if top is None else whole_number("top", top, 1)]
    if not by_time:
        periods = [("", overall.loc[names])]
    elif by_period is None:
        raise RocsurvError("There is no importance by time to draw. Call importance(..., byTime=True).")
    else:
        rows = by_period.loc[names]
        periods = [(period_labels(x).iloc[0], x) for _, x in rows.groupby("stop")]
    ticks = [wrapped_label(name, 30) for name in names]
    pitch = max(0.14 + 0.1 * len(periods), 0.18 * max(tick.count("\n") + 1 for tick in ticks))
    ax = get_axes(ax, (width_beside(ticks), 1.4 + len(names) * pitch))
    ax.axvline(0, color=GREY, linewidth=0.8)
    places = np.arange(len(names))
    for index, (period, table) in enumerate(periods):
        ax.errorbar(
            table["importance"],
            places + 0.7 * ((index + 0.5) / len(periods) - 0.5),
            xerr=2 * table["se"],
            fmt=MARKERS[index % len(MARKERS)],
            markersize=4,
            linewidth=1,
            color=COLOURS[index % len(COLOURS)],
            label=period,
        )
    ax.set_yticks(places, ticks)
    ax.locator_params("x", nbins=6)
    ax.set(xlabel="Fall in ICON when permuted, with two standard errors", ylim=(len(names) - 0.5, -0.5))
    shown = f", top {len(names)} of {len(overall)}" if len(names) < len(overall) else ""
    entitle(ax, f"Importance in {about.subject()}{shown}")
    if by_time:
        place_legend(ax, title=time_label())
    return ax
