"""A validation's figure, of calibration, the ROC curve and the decision curve, and its forest plot."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from rocsurv.core.arguments import choice, one_or_more
from rocsurv.display.plots.brier import draw_benefit, draw_calibration, middle_range, once
from rocsurv.display.plots.scores import draw_roc, entitle, wrapped_label
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, new_panels, place_legend
from rocsurv.display.text.scores import window_text, with_level
from rocsurv.display.text.validation import OF_GROUPS, measure_names, rows_of
from rocsurv.display.text.words import Label
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.findings import Findings, calibration_curve, decision_curve, roc_curve
from rocsurv.evaluation.groups import EVERYONE, POOLED
from rocsurv.evaluation.measures.benefit import treated_at
from rocsurv.evaluation.performance import RisksAtHorizon

_TITLES = {"calibration": "Calibration", "roc": "ROC curve", "benefit": "Decision curve"}
_IDEAL = {"O/E": 1.0, "slope": 1.0}
_OF_GROUPS = "so^vPX"  # markers by landmark. A diamond is for what is pooled
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9}


def draw_validation(
    about: Label,
    findings: Findings,
    type: str,
    fewest: int = 1,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    measure: Any = None,
) -> Axes:
    """No bar, step or end of a curve rests on under `fewest` subjects."""
    type = choice("type", type, in_full=("all", *_TITLES, "forest"))
    if measure is not None and type != "forest":
        raise RocsurvError("measure= is for the forest plot: plot('forest', measure=...).")
    if (type == "all" and ax is not None) or (type in ("all", "forest") and label is not None):
        raise RocsurvError("To draw on your own Axes or overlay, choose 'calibration', 'roc' or 'benefit'.")
    if type == "forest":
        return _draw_forest(about, findings, measure, ax)
    panels = new_panels(1, 3, (12, 4.3)) if type == "all" else [get_axes(ax, (5.2, 5.0))]
    for panel, kind in zip(panels, _TITLES if type == "all" else [type], strict=True):
        if kind == "calibration":
            _draw_calibration(panel, findings, label, fewest)
        elif kind == "roc":
            _draw_roc(panel, about, findings, label, fewest)
        else:
            _draw_decisions(panel, findings, label, fewest)
        is_named = type != "all" and label is None
        entitle(panel, f"{_TITLES[kind]} of {about.subject()}" if is_named else _TITLES[kind])
    if type == "all":
        panels[0].figure.suptitle(wrapped_label(f"Validation of {about.subject()}", 120))
    return panels[0]


def _draw_calibration(ax: Axes, findings: Findings, label: str | None, fewest: int) -> None:
    """The curve spans the middle 98% of the risks, and the histogram lies beneath it."""
    for each in findings.forecasts:
        curve, (low, high) = calibration_curve(each, findings.level), middle_range(each.risk, fewest)
        inner = curve[curve["predicted"].between(low * (1 - 1e-9), high * (1 + 1e-9))]
        shown = (
            inner
            if len(inner)
            else curve.iloc[:1].assign(predicted=np.nan, observed=np.nan, lower=np.nan, upper=np.nan)
        )
        draw_calibration(ax, shown, {each.landmark: each.risk}, label, findings.level, True, fewest)
    # The diagonal leaves two corners free. The lower is taken if the limits reach into the upper.
    top, edges = ax.get_xlim()[1], [path.vertices for band in ax.collections for path in band.get_paths()]
    if any(((xy[:, 0] < 0.5 * top) & (xy[:, 1] > 0.75 * top)).any() for xy in map(np.asarray, edges)):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.1), **_LEGEND)
    else:
        ax.legend(loc="upper left", **_LEGEND)


def _draw_roc(ax: Axes, about: Label, findings: Findings, label: str | None, fewest: int) -> None:
    curves = []
    for each in findings.forecasts:
        rows = rows_of(findings.performance.table, each.landmark, EVERYONE).set_index("measure")
        curve = _in_steps_of(fewest, roc_curve(each), each)
        curves.append((partial(window_text, each.landmark, each.time), float(rows["estimate"]["AUC"]), curve))
    draw_roc(about, curves, ax=ax, label=label)
    ax.set_aspect("auto")
    ax.legend(loc="lower right", **_LEGEND)


def _in_steps_of(fewest: int, curve: pd.DataFrame, predicted: RisksAtHorizon) -> pd.DataFrame:
    """The points of an ROC curve with at least so many subjects between each and the next."""
    below = np.sort(predicted.risk).searchsorted(curve["threshold"].to_numpy() * (1 - 1e-9))
    kept = [0]
    for point in range(1, len(curve) - 1):
        if below[kept[-1]] - below[point] >= fewest <= below[point]:
            kept.append(point)
    return curve if fewest == 1 else curve.iloc[[*kept, -1]]


def _draw_decisions(ax: Axes, findings: Findings, label: str | None, fewest: int) -> None:
    tables = []
    for each in findings.forecasts:
        # Up to where 2% would be treated, and finely enough for a rare outcome.
        last = np.sort(each.risk)[-min(max(len(each.risk) // 50, fewest), len(each.risk))]
        thresholds = np.linspace(0, np.clip(last, 1e-3, 0.99), 51)
        spared = np.array([np.sum(~treated_at(each.risk, x)) for x in thresholds])
        tables.append(decision_curve(each, thresholds[(spared == 0) | (spared >= fewest)], findings.level))
    draw_benefit(ax, pd.concat(tables), label, findings.level, whole=True)
    ax.legend(loc="upper right", **_LEGEND)


def _draw_forest(about: Label, findings: Findings, measure: Any, ax: Axes | None) -> Axes:
    table, _, spread = findings.performance
    if spread is None:
        raise RocsurvError("A forest plot needs groups. Pass by= to validate first.")
    table = table.assign(name=measure_names(table))
    known = list(table["name"].unique())
    names = [
        choice("measure", x, in_full=known) for x in one_or_more(OF_GROUPS if measure is None else measure)
    ]
    if not names or (ax is not None and len(names) > 1):
        raise RocsurvError("Name one measure, as in measure='O/E', or several if you give no ax.")
    groups = [x for x in table["group"].unique() if x not in (EVERYONE, POOLED)] + [POOLED, EVERYONE]
    n_series = len(findings.forecasts)
    size = 1.8 + 3.1 * len(names), 1.7 + (0.2 + 0.1 * n_series) * len(groups)
    panels = new_panels(1, len(names), size, sharey=True) if ax is None else [get_axes(ax)]
    spread = spread.assign(name=measure_names(spread))
    for panel, name in zip(panels, names, strict=True):
        if name in _IDEAL:
            panel.axvline(_IDEAL[name], color=GREY, linewidth=0.8)
        panel.axhline(len(groups) - 2.5, color=GREY, linewidth=0.5, linestyle=":")
        for index, (landmark, *_) in enumerate(findings.forecasts):
            rows, further = (rows_of(x[x["name"] == name], landmark) for x in (table, spread))
            places = rows["group"].map(groups.index).to_numpy(float) + 0.7 * ((index + 0.5) / n_series - 0.5)
            _draw_series(panel, rows, further, places, index, landmark)
        if name == "O/E":
            _in_ratios(panel)
        panel.set(xlabel=f"{name}{with_level(findings.level)}", ylim=(len(groups) - 0.5, -0.5))
    panels[0].set_yticks(range(len(groups)), [wrapped_label(str(x), 30) for x in groups])
    title = f"Validation of {about.subject()}, by {findings.by}"
    if len(panels) > 1:
        panels[0].figure.suptitle(wrapped_label(title, 100))
    else:
        entitle(panels[0], title)
    handles, entries = panels[0].get_legend_handles_labels()
    if entries and len(panels) > 1:
        panels[0].figure.legend(handles, entries, loc="outside lower center", ncols=6, **_LEGEND)
    elif entries:
        place_legend(panels[0])
    return panels[0]


def _draw_series(
    ax: Axes,
    rows: pd.DataFrame,
    further: pd.DataFrame,
    places: np.ndarray,
    index: int,
    landmark: float | None,
) -> None:
    colour, marker = COLOURS[index % len(COLOURS)], _OF_GROUPS[index % len(_OF_GROUPS)]
    is_pooled = (rows["group"] == POOLED).to_numpy()
    ax.hlines(places, rows["lower"], rows["upper"], color=colour)
    name = None if landmark is None else f"from {landmark:g}"
    ax.plot(rows["estimate"][~is_pooled], places[~is_pooled], marker, color=colour, markersize=5, label=name)
    ax.plot(rows["estimate"][is_pooled], places[is_pooled], "D", color=colour, markersize=7)
    if further["predictionLower"].notna().any():
        # With few groups these limits are vast, and must not squeeze the rest.
        name = once(ax, "limits for a further group")
        ends, seen = further[["predictionLower", "predictionUpper"]].iloc[0], ax.dataLim.frozen()
        ax.plot(ends, places[is_pooled].repeat(2), color=colour, alpha=0.25, linewidth=6, label=name)
        ax.dataLim.set(seen)


def _in_ratios(ax: Axes) -> None:
    low, high = ax.dataLim.minposx, ax.dataLim.x1
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high > 5 * low else (1, 1.2, 1.5, 2, 3, 5, 7, 8.5))
    )
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
