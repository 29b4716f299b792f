"""Predicted curves: a line for each of a few subjects, or the spread of many."""

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.curves import Curves
from rocsurv.curves.table import Predicted, thinned
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, line_style, literal, name_shading, shade
from rocsurv.display.text.predictions import prediction_basis, quantity
from rocsurv.engine.timeline import Floats
from rocsurv.engine.trees import Tree
from rocsurv.errors import RocsurvError

_MOST_NAMED, _MOST_FAINT_LINES = 10, 100
_MOST_VALUES = 2_000_000
_HAIR = 1e-6  # of the time elapsed: too little to see, and too much to be taken for rounding


def draw_prediction(prediction: Predicted, ax: Axes | None) -> Axes:
    times = times_to_draw(prediction)
    curves, type = prediction.curves, prediction.type
    values = curves.values(type, times)
    if prediction.times.ndim == 2:
        values = np.where(times <= prediction.times.max(axis=1, keepdims=True), values, np.nan)
    ax, what = get_axes(ax), quantity(curves, type)
    ax.set(xlabel="Time", ylabel=", ".join([literal(what[0].upper() + what[1:]), *prediction_basis(curves)]))
    style = {
        "drawstyle": {"hazard": "default", "node": "steps-pre"}.get(type, "steps-post"),
        "marker": "o" if len(times) == 1 else "",
    }
    if type == "node":
        values, names = _node_positions(curves.model.describe().trees[0].tree, values)
    if len(values) <= _MOST_NAMED:
        _draw_each(ax, prediction, times, values, style)
        if type == "node":
            ax.set_yticks(range(len(names)), names)
    elif type == "node":
        _draw_shares(ax, times, values, names)
    else:
        _draw_spread(ax, times, values, style, "subjects" if prediction.updates is None else "forecasts")
        ax.legend(loc="lower left" if type == "survival" else "upper left", fontsize=9, edgecolor="none")
    if type == "survival":
        ax.set_ylim(0, 1.02)
    elif type != "node":
        # From 0 by way of the data limits, so that a later curve on the same Axes still fits.
        ax.update_datalim([(times[0], 0)])
        ax.autoscale_view()
    return ax


def times_to_draw(prediction: Predicted) -> Floats:
    """The whole curve up to the last time asked for, since joining a few times would misdraw it."""
    curves, asked = prediction.curves, prediction.times[~np.isnan(prediction.times)]
    if not len(asked):
        raise RocsurvError("There is nothing to draw, since no subject has a forecast.")
    timeline = curves.model.design.timeline
    first, last = min(np.nanmin(np.append(curves.starts, np.inf)), asked.min()), asked.max()
    most = int(np.clip(_MOST_VALUES // len(curves.entry), 20, 1000))
    if prediction.type == "hazard":
        return np.unique(
            np.linspace(
                asked.min() if asked.min() < last and prediction.times.ndim == 1 else first,
                last,
                min(most, 300),
            )
        )
    steps = np.concatenate([curves.steps, asked, curves.starts[:_MOST_NAMED], [first]])
    if prediction.type == "node":
        # A leaf changes when ranks are renewed or a covariate changes, whether or not anyone fails then.
        renewals = timeline.follow_up[np.diff(timeline.stretch, append=-1) != 0]
        changes = curves.paths.start
        before = changes - _HAIR * (changes - timeline.origin) * curves.paths.holds_at_start
        steps, most = (
            np.concatenate([steps, renewals, changes, before]),
            max(_MOST_VALUES // len(curves.entry), 20),
        )
    return thinned(np.unique(steps[(first <= steps) & (steps <= last)]), most)


def _node_positions(tree: Tree, numbers: np.ndarray) -> tuple[Floats, list[str]]:
    """Leaves as 0, 1, ... from left to right, since their numbers double with each level."""
    leaves = sorted(tree.number_array()[tree.leaves].tolist(), key=bin)
    positions = np.full(numbers.shape, np.nan)
    for position, number in enumerate(leaves):
        positions[numbers == number] = position
    return positions, [str(number) for number in leaves]


def _curve_names(curves: Curves) -> list[str]:
    label = curves.paths.label
    names = ["" if label is None else f"{label} {subject}" for subject in curves.paths.ids]
    if not isinstance(curves.landmark, np.ndarray):
        return names
    return [f"{name} from {time:.4g}".lstrip() for name, time in zip(names, curves.landmark, strict=True)]


def _draw_each(ax: Axes, prediction: Predicted, times: Floats, values: Floats, style: dict) -> None:
    names = _curve_names(prediction.curves)
    lines = [
        ax.plot(times, curve, label=literal(name) or None, **line_style(rank), **style)[0]
        for rank, (name, curve) in enumerate(zip(names, values, strict=True), start=len(ax.lines))
    ]
    if confidence := prediction.confidence:
        limits = confidence.of_values(prediction.curves, prediction.type, times, values)
        for line, lower, upper in zip(lines, *limits, strict=True):
            shade(line, lower, upper)
        name_shading(ax, confidence.name)
    if any(names) or confidence:
        ax.legend(loc="best", frameon=False, fontsize=9, handlelength=3)


def _draw_spread(ax: Axes, times: Floats, values: Floats, style: dict, units: str) -> None:
    shown = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_FAINT_LINES)).round().astype(int)]
    lines = ax.plot(times, shown.T, color=GREY, alpha=0.25, lw=0.5, zorder=1, **style)
    some = "" if len(shown) == len(values) else f"{len(shown)} of "
    lines[0].set_label(f"{some}{len(values):,} {units}")
    known = ~np.isnan(values).all(axis=0)
    quantiles = np.full((3, len(times)), np.nan)
    if known.any():
        quantiles[:, known] = np.nanquantile(values[:, known], [0.1, 0.5, 0.9], axis=0)
    ax.plot(times, quantiles[1], color=COLOURS[0], lw=2, label="Median of all", **style)
    ax.fill_between(
        times,
        quantiles[0],
        quantiles[2],
        step=None if style["drawstyle"] == "default" else "post",
        color=COLOURS[0],
        alpha=0.18,
        lw=0,
        label=literal(f"Middle 80% of {units}"),
    )


def _draw_shares(ax: Axes, times: Floats, positions: Floats, names: list[str]) -> None:
    known = np.maximum(np.sum(~np.isnan(positions), axis=0), 1)
    for position, name in enumerate(names):
        share = np.sum(positions == position, axis=0) / known
        ax.step(times, share, where="pre", label=f"Node {name}", **line_style(position))
    ax.set(ylabel=f"Share of the {len(positions):,} paths", ylim=(0, 1.02))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(names) // 18), frameon=False, fontsize=8)
