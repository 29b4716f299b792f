"""A Cox model's hazard ratios, and its coefficients over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rocsurv.core.arguments import one_or_more, refuse_unknown
from rocsurv.display.plots.files import FOR_EVERY_PLOT
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, literal, new_panels, shade
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.words import folded
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few

_MOST_ROWS, _MOST_PANELS, _PANELS_ACROSS, _MOST_DOTS = 60, 12, 3, 2_000
_WIDEST_RATIO = 1e3  # limits beyond it, as of an infinite coefficient, do not set the axis


def _chosen(names: pd.Index, most: int, options: dict[str, Any], *others: str) -> list[str]:
    refuse_unknown("This plot", options, ["ax", "terms", *others, *FOR_EVERY_PLOT])
    if not len(names):
        raise RocsurvError("This fit has no coefficients to draw. For its curve, plot a prediction.")
    chosen = list(names) if options.get("terms") is None else one_or_more(options["terms"])
    if not 0 < len(chosen) <= most or not set(chosen) <= set(names):
        raise RocsurvError(f"Give terms= from 1 to {most} of the terms: {first_few(map(repr, names), 10)}.")
    return chosen


def _p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:#.2g}"


def _figures(row: pd.Series) -> str:
    """A ratio for each small unit is close to 1, so it gets the digits that tell it from its limits."""
    if np.isnan(row["HR"]):
        return "aliased"
    if row.get("infinite"):
        return "not estimable"
    for digits in range(3, 8):
        ratio, lower, upper = (f"{row[x]:#.{digits}g}".rstrip(".") for x in ("HR", "lower", "upper"))
        if lower != ratio != upper:
            break
    return f"{ratio} ({lower} to {upper}), {_p_value(row['p'])}"


def draw_hazard_ratios(coef: pd.DataFrame, options: dict[str, Any]) -> Axes:
    terms = coef.index.unique("term")
    names = _chosen(terms, max(_MOST_ROWS * len(terms) // max(len(coef), 1), 1), options, "labels")
    own = options.get("labels") or {}
    known = {label for level in range(coef.index.nlevels) for label in coef.index.unique(level)}
    if not isinstance(own, Mapping) or not own.keys() <= known:
        raise RocsurvError(
            f"labels must be a dict of new names for some of {first_few(map(repr, sorted(known)), 10)}."
        )
    table = coef.loc[names] if coef.index.nlevels == 1 else coef[coef.index.isin(names, level="term")]
    names = [": ".join(str(own.get(x, x)) for x in one_or_more(key)) for key in table.index]
    places = np.arange(len(names))
    labels = [literal(folded(name, 40)) for name in names]
    lines = max(label.count("\n") + 1 for label in labels)
    ax = get_axes(options.get("ax"), (8, 1.1 + (0.13 + 0.17 * lines) * len(names)))
    limits = table[["lower", "upper"]].to_numpy()
    seen = np.append(
        limits[((limits > 1 / _WIDEST_RATIO) & (limits < _WIDEST_RATIO)).all(axis=1)], [0.99, 1.01]
    )
    margin = (seen.max() / seen.min()) ** 0.06
    left, right = seen.min() / margin, seen.max() * margin
    ax.axvline(1, color=GREY, lw=0.8)
    ax.hlines(places, *limits.clip(left, right).T, color=COLOURS[0])
    for marker, is_here in (
        ("s", table["HR"].between(left, right)),
        ("<", table["HR"] < left),
        (">", table["HR"] > right),
    ):
        ax.plot(
            table["HR"].clip(left, right)[is_here], places[is_here], marker, color=COLOURS[0], clip_on=False
        )
    ax.set(xscale="log", xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel(literal("Hazard ratio, with 95% limits"))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right / left < 300 else (1,)))
    if right / left < 5:
        ax.set_xticks(
            [x for x in MaxNLocator(6, steps=[1, 2, 5]).tick_values(left, right) if left < x < right]
        )
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, labels)
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(places, [literal(_figures(row)) for _, row in table.iterrows()])
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    return ax


def draw_drift(
    tests: pd.DataFrame,
    times: Floats,
    scale: Floats,
    residuals: pd.DataFrame,
    smoothed: tuple[Floats, Floats, Floats],
    options: dict[str, Any],
) -> Axes:
    """`smoothed` is a grid on the `scale`, and for each term its curve there and its standard errors."""
    given = options.get("ax")
    if given is not None and options.get("terms") is None:
        options = options | {"terms": residuals.columns[:1]}
    names = _chosen(residuals.columns, _MOST_PANELS if given is None else 1, options)
    down = -(-len(names) // _PANELS_ACROSS)
    across = -(-len(names) // down)
    panels = (
        new_panels(down, across, (3.4 * across + 0.6, 2.9 * down)) if given is None else [get_axes(given)]
    )
    for ax in panels[len(names) :]:
        ax.remove()
    (grid, curves, errors), dots = smoothed, slice(None, None, len(scale) // _MOST_DOTS + 1)
    ticks = np.interp(np.linspace(grid[0], grid[-1], 6)[:-1], np.sort(scale), np.sort(times))
    step = 10 ** np.floor(np.log10(np.diff(ticks).min())) if np.diff(ticks).all() else 1
    ticks = np.unique(np.ceil(ticks / step) * step)
    for ax, name in zip(panels, names, strict=False):
        j = residuals.columns.get_loc(name)
        ax.plot(scale[dots], residuals[name][dots], ".", color=GREY, alpha=0.4, markersize=4)
        ax.axhline(residuals[name].mean(), color=COLOURS[1], linestyle="--", lw=1)
        line = ax.plot(grid, curves[:, j], color=COLOURS[0])[0]
        shade(line, curves[:, j] - 2 * errors[:, j], curves[:, j] + 2 * errors[:, j])
        ax.set_xticks(np.interp(ticks, np.sort(times), np.sort(scale)), [f"{x:g}" for x in ticks])
        ax.set(
            xlabel=time_label(),
            ylabel="Coefficient" if tests["df"][name] == 1 else "Multiple of the fitted effect",
        )
        ax.set_title(literal(f"{folded(name, 28)}, {_p_value(tests['p'][name])}"), fontsize=10)
    return panels[0]
