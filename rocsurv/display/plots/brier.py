"""Plots of a Brier score: by time, by landmark, and the calibration and net benefit of its predictions."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rocsurv.core.arguments import choice
from rocsurv.display.plots.files import FOR_EVERY_PLOT
from rocsurv.display.plots.scores import draw_limits, entitle, place_legend_of_square, wrapped_label
from rocsurv.display.plots.style import GREY, MARKERS, get_axes, line_style, place_legend
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.scores import window_text, with_level
from rocsurv.display.text.words import Label
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few

_BINS, _HISTOGRAM_HEIGHT = 40, 0.14
_TITLES = {"calibration": "Calibration", "smooth": "Calibration", "benefit": "Net benefit"}
# Marks the series drawn here, so that a second score on the same Axes takes the next colour.
_SERIES = "rocsurv-brier"


def draw_brier(
    about: Label,
    by_time: pd.DataFrame,
    by_landmark: pd.DataFrame,
    tables: Mapping[str, Callable[..., pd.DataFrame]],
    risks: Callable[..., pd.DataFrame],
    level: float,
    type: str,
    fewest: int = 1,
    /,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **options: Any,
) -> Axes:
    """`risks` gives the subjects' own for a time and landmark. No bar rests on under `fewest` of them."""
    type = choice("type", type, in_full=("time", "landmark", *tables))
    allowed = tuple(inspect.signature(tables[type]).parameters) if type in tables else ()
    if unknown := [name for name in options if name not in allowed]:
        raise RocsurvError(
            f"A Brier score's {type!r} plot takes {', '.join(('ax', 'label', *allowed, *FOR_EVERY_PLOT))}, "
            f"not {first_few(unknown)}."
        )
    if type == "landmark" and "landmark" not in by_time:
        raise RocsurvError("This score has no landmarks. Pass landmark=[...] to brier first.")
    if type == "benefit":
        table = tables[type](**options)
        ax = get_axes(ax)
        draw_benefit(ax, table, label, level, whole=options.get("thresholds") is not None)
    elif type in tables:
        table = tables[type](**options)
        ax = get_axes(ax, (5.2, 5.0))
        own = risks(options.get("time"), options.get("landmark"))
        by_landmark_risks = {landmark: rows["risk"].to_numpy() for landmark, rows in _by_landmark(own)}
        draw_calibration(ax, table, by_landmark_risks, label, level, type == "smooth", fewest)
    else:
        ax = get_axes(ax)
        if type == "time":
            _draw_by_time(ax, by_time, label)
        else:
            _draw_by_landmark(ax, by_landmark, wrapped_label(about.name if label is None else label))
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
    title = _TITLES.get(type, "Brier score")
    full = f"{title} of {about.subject()}" if label is None else f"{title} ({about.measured_on})"
    is_same = ax.get_title().split() in ([], full.split())
    entitle(ax, full if is_same else title)  # it must hold for all that are overlaid
    (place_legend_of_square if type in ("calibration", "smooth") else place_legend)(ax)
    return ax


def _next_series(ax: Axes) -> dict[str, Any]:
    drawn = sum(line.get_gid() == _SERIES for line in ax.lines)
    return line_style(drawn) | {"marker": MARKERS[drawn % len(MARKERS)], "gid": _SERIES}


def once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label


def _by_landmark(table: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    return list(table.groupby("landmark")) if "landmark" in table else [(None, table)]


def _named(label: str | None, *details: str) -> str:
    return ", ".join(details if label is None else (wrapped_label(label), *details))


def _draw_null(ax: Axes, x: pd.Series, y: pd.Series, marker: str | None) -> None:
    label = once(ax, "no covariates")
    ax.plot(x, y, color=GREY, marker=marker, fillstyle="none", linewidth=0.8, zorder=1, label=label)


def _draw_by_time(ax: Axes, by_time: pd.DataFrame, label: str | None) -> None:
    for landmark, table in _by_landmark(by_time):
        style = _next_series(ax)
        if len(table) > 15:
            style["marker"] = None
        name = _named(label, "from entry" if landmark is None else f"from {landmark:g}")
        ax.plot(table["Time"], table["brier"], label=name, **style)
        draw_limits(ax, table["Time"], table, style["color"], as_band=style["marker"] is None)
        _draw_null(ax, table["Time"], table["null"], style["marker"])
    ax.set(xlabel=time_label(), ylabel="Brier score (lower is better)")


def _draw_by_landmark(ax: Axes, table: pd.DataFrame, name: str) -> None:
    style = _next_series(ax)
    ax.plot(table["landmark"], table["brier"], label=name, **style)
    draw_limits(ax, table["landmark"], table, style["color"], as_band=False)
    _draw_null(ax, table["landmark"], table["null"], "o")
    ax.set(xlabel=time_label("Landmark"), ylabel="Integrated Brier score (lower is better)")


def draw_calibration(
    ax: Axes,
    calibration: pd.DataFrame,
    risks: Mapping[Any, Floats],
    label: str | None,
    level: float,
    is_smooth: bool,
    fewest: int,
) -> None:
    """Draw observed against predicted risk, over a histogram of the `risks`, which are by landmark."""
    earlier = ax.get_xlim()[1] if any(line.get_gid() == _SERIES for line in ax.lines) else 0.0
    highest = np.nanmax(calibration[["predicted", "observed", "upper"]].to_numpy(), initial=0)
    highest = max(highest, *(middle_range(each, fewest)[1] for each in risks.values()))
    top = max(min(1.05 * highest, 1.0), earlier, 0.01)
    if once(ax, "perfect"):
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label="perfect")
    for landmark, table in _by_landmark(calibration):
        style, name = _next_series(ax), _named(label, window_text(landmark, table["Time"].iloc[0]))
        as_band = is_smooth and len(table) > 1
        style |= {"marker": None} if as_band else {"linewidth": 1}
        ax.plot(table["predicted"], table["observed"], label=name, **style)
        draw_limits(ax, table["predicted"], table, style["color"], as_band)
        counts, edges = np.histogram(risks[landmark], _BINS, (0, top))
        heights = _HISTOGRAM_HEIGHT * np.where(counts < fewest, 0, counts) / max(counts.max(), 1)
        bars: dict[str, Any] = {
            "color": style["color"],
            "alpha": 0.35,
            "lw": 0,
            "label": once(ax, "predicted risks"),
        }
        ax.stairs(heights, edges, fill=True, transform=ax.get_xaxis_transform(), **bars)
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.set(xlabel="Predicted risk", ylabel=f"Observed risk{with_level(level)}")


def middle_range(risks: Floats, fewest: int) -> tuple[float, float]:
    """The ends of the middle 98% of the risks, with at least `fewest` subjects at or beyond each."""
    left_out = min(max(len(risks) // 100, fewest - 1), (len(risks) - 1) // 2)
    low, high = np.sort(risks)[[left_out, -1 - left_out]]
    return low, high


def draw_benefit(ax: Axes, benefits: pd.DataFrame, label: str | None, level: float, whole: bool) -> None:
    """Draw the decision curve. Unless `whole`, it stops where fewer than 2% would be treated."""
    is_overlaid = any(line.get_gid() == _SERIES for line in ax.lines)
    top = max(1.1 * benefits[["upper", "all"]].max(axis=None), ax.get_ylim()[1] * is_overlaid, 0.01)
    if not whole:
        last = np.max(benefits.loc[benefits["treated"] >= 0.02, "threshold"].to_numpy(), initial=0.1)
        benefits = benefits[benefits["threshold"] <= last]
    ax.axhline(0, color=GREY, linewidth=0.8, label=once(ax, "treat nobody"))
    for landmark, table in _by_landmark(benefits.sort_values("threshold")):
        style, name = _next_series(ax), _named(label, window_text(landmark, table["Time"].iloc[0]))
        style |= {"marker": None} if len(table) > 15 else {}
        ax.plot(table["threshold"], table["all"], ":", color=GREY, linewidth=1, label=once(ax, "treat all"))
        ax.plot(table["threshold"], table["benefit"], label=name, **style)
        draw_limits(ax, table["threshold"], table, style["color"], as_band=style["marker"] is None)
    ax.set(xlabel="Threshold of risk", ylabel=f"Net benefit{with_level(level)}", ylim=(-top / 4, top))
