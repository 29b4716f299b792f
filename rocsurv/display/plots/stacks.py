"""Chances that add up, stacked: the incidences of competing causes, or the probabilities of states."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.states import EachState
from rocsurv.curves.table import Predicted
from rocsurv.display.plots.over_time import TimePlotOptions, shade_tail
from rocsurv.display.plots.predictions import curve_names, times_to_draw
from rocsurv.display.plots.style import COLOURS, get_axes, literal, new_panels
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.predictions import prediction_basis
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError

_HATCHES = ("", "//", "..", "\\\\", "xx")  # so that neighbours differ in grey too
MOST_PANELS = 4
STACK_LEGEND: dict[str, Any] = {"reverse": True, "handleheight": 1.4}


def stack_areas(
    ax: Axes, times: Floats, heights: Floats, labels: Sequence[str], is_stepped: bool = True
) -> None:
    bounds, step = np.cumsum([np.zeros(len(times)), *heights], axis=0), "post" if is_stepped else None
    for j, label in enumerate(labels):
        style: dict[str, Any] = {
            "facecolor": COLOURS[j % len(COLOURS)],
            "hatch": _HATCHES[j % len(_HATCHES)],
            "edgecolor": "white",
            "step": step,
        }
        name = "\n".join(map(literal, textwrap.wrap(label, 30)))
        ax.fill_between(times, bounds[j], bounds[j + 1], lw=0, label=name, **style)
    ax.set(xlabel=time_label(), ylim=(0, 1))
    ax.margins(x=0)


def mean_of_known(curves: Floats) -> Floats:
    """Average over the first axis, which gives NaN where no curve has started."""
    n_known = np.sum(~np.isnan(curves), axis=0)
    return np.nansum(curves, axis=0) / np.where(n_known, n_known, np.nan)


def side_by_side(n_panels: int, ax: Axes | None) -> list[Axes]:
    if n_panels == 1:
        return [get_axes(ax)]
    return new_panels(
        1, n_panels, (1.6 + 3.6 * n_panels, 4.2), sharex=True, sharey=True, gridspec_kw={"wspace": 0.08}
    )


def draw_stacked(predicted: Predicted, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    """Of one subject, or the mean of several. Above the causes is left the chance of no event."""
    if extras.marks:
        raise RocsurvError("A stacked plot has no curve to mark. Leave out marks= or stacked=.")
    curves, times = predicted.curves, times_to_draw(predicted)
    known = ~np.isnan(curves.entry)
    if not known.any():
        raise RocsurvError("There is nothing to draw, since no subject has a forecast.")
    if isinstance(curves, EachState):
        return _draw_states(curves, times, ax, extras)
    causes, ax = curves.model.design.schema.causes, get_axes(ax)
    # Before a path starts it has had no event.
    means = [np.nan_to_num(curves.incidence(times, j + 1)[known]).mean(axis=0) for j in range(len(causes))]
    stack_areas(ax, times, np.array(means), causes, not curves.model.is_continuous)
    mean = [f"mean of {known.sum():,}"] * int(known.sum() > 1)
    ax.set_ylabel(textwrap.fill(", ".join(["Incidence", *mean, *prediction_basis(curves)]), 42))
    shade_tail(ax, curves, times, is_over=True)
    extras.annotate(ax, curves.model, times, title="Cause", **STACK_LEGEND)
    return ax


def _draw_states(curves: EachState, times: Floats, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    """A few subjects have a panel each. Otherwise the mean at each time is of those who have started."""
    known = ~np.isnan(curves.whole.entry)
    table = curves.values("state", times).reshape(len(known), -1, len(times))[known]
    names, what = np.compress(known, curve_names(curves.whole)).tolist(), ["Probability of each state"]
    if len(table) > (MOST_PANELS if ax is None else 1):
        what.append(f"mean of {len(table):,}")
        table, names = np.nan_to_num(mean_of_known(table))[None], [""]
    panels = side_by_side(len(table), ax)
    for panel, heights, name in zip(panels, table, names, strict=True):
        stack_areas(panel, times, heights, curves.labels, not curves.model.is_continuous)
        panel.set_title(literal(name), fontsize="medium")
    panels[0].set_ylabel(literal(textwrap.fill(", ".join([*what, *prediction_basis(curves)]), 42)))
    extras = extras._replace(at_risk=extras.at_risk and len(panels) == 1)
    extras.annotate(panels[-1], curves.model, times, title="State", **STACK_LEGEND)
    return panels[0]
