"""Predicted curves: a line for each of a few subjects, or the spread of many."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rocsurv.curves.curves import Curves
from rocsurv.curves.states import EachState
from rocsurv.curves.table import Predicted, thinned
from rocsurv.display.plots.over_time import TimePlotOptions, draw_lines, step_style
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, line_style, literal, shade
from rocsurv.engine.timeline import Floats
from rocsurv.engine.trees import Tree
from rocsurv.errors import RocsurvError

_MOST_NAMED, _MOST_FAINT_LINES = 10, 100
_MOST_VALUES = 2_000_000
_HAIR = 1e-6  # of the time elapsed: too little to see, and too much to be taken for rounding


def draw_prediction(prediction: Predicted, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    is_few = len(prediction.values) <= _MOST_NAMED
    if not is_few and isinstance(prediction.curves, EachState) and len(prediction.curves.states) > 1:
        raise RocsurvError("These are too many lines to tell apart. Stack them, or predict one state.")
    shown = prediction if is_few and extras.bands else prediction.without_limits()
    shown = shown.for_drawing(times_to_draw(prediction), extras.bandwidth)
    if prediction.times.ndim == 2:
        is_asked = shown.times <= prediction.times.max(axis=1, keepdims=True)
        shown = shown._replace(values=np.where(is_asked, shown.values, np.nan))
    ax, curves = get_axes(ax), prediction.curves
    if prediction.type == "node" and (leaves := curves.model.leaves) is not None:
        positions, names = _node_positions(leaves.tree, shown.values)
        shown = shown._replace(values=positions)
        if not is_few:
            lines = _draw_shares(ax, shown.times, positions, names)
            extras.finish(ax, shown, lines, f"Share of the {len(positions):,} paths")
            return ax
        ax.set_yticks(range(len(names)), names)
    lines = draw_lines(ax, shown, curve_names(curves)) if is_few else _draw_spread(ax, shown, extras.bands)
    extras.finish(ax, shown, lines)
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
        start = asked.min() if asked.min() < last and prediction.times.ndim == 1 else first
        return np.unique(np.linspace(start, last, min(most, 300)))
    steps = np.concatenate([curves.steps, asked, curves.starts[:_MOST_NAMED], [first]])
    if curves.model.is_continuous and prediction.type != "node":
        steps = np.append(steps, np.linspace(first, last, 200))
    if prediction.type == "node":
        # A leaf changes when ranks are renewed or a covariate changes, whether or not anyone fails then.
        renewals = timeline.follow_up[np.diff(timeline.stretch, append=-1) != 0]
        changes = curves.paths.start
        before = changes - _HAIR * (changes - timeline.origin) * curves.paths.holds_at_start
        steps = np.concatenate([steps, renewals, changes, before])
        most = max(_MOST_VALUES // len(curves.entry), 20)
    return thinned(np.unique(steps[(first <= steps) & (steps <= last)]), most)


def _node_positions(tree: Tree, numbers: np.ndarray) -> tuple[Floats, list[str]]:
    """Leaves as 0, 1, ... from left to right, since their numbers double with each level."""
    leaves = sorted(tree.number_array()[tree.leaves].tolist(), key=bin)
    positions = np.full(numbers.shape, np.nan)
    for position, number in enumerate(leaves):
        positions[numbers == number] = position
    return positions, [str(number) for number in leaves]


def curve_names(curves: Curves) -> list[str]:
    if isinstance(curves, EachState) and len(curves.states) > 1:
        return [
            f"{name}: {state}".lstrip(": ") for name in curve_names(curves.whole) for state in curves.labels
        ]
    label = curves.paths.label
    names = ["" if label is None else f"{label} {subject}" for subject in curves.paths.ids]
    if not isinstance(curves.landmark, np.ndarray):
        return names
    return [f"{name} from {time:.4g}".lstrip() for name, time in zip(names, curves.landmark, strict=True)]


def _draw_spread(ax: Axes, shown: Predicted, has_band: bool) -> list[Line2D]:
    """Draw some of many curves faintly, with the median and middle 80% of all. Return the median."""
    times, values, style = shown.times, shown.values, step_style(shown)
    some, units = thinned(values, _MOST_FAINT_LINES), "subjects" if shown.updates is None else "forecasts"
    lines = ax.plot(times, some.T, color=GREY, alpha=0.25, lw=0.5, zorder=1, **style)
    lines[0].set_label(f"{len(some)} of " * (len(some) < len(values)) + f"{len(values):,} {units}")
    known = ~np.isnan(values).all(axis=0)
    quantiles = np.full((3, len(times)), np.nan)
    if known.any():
        quantiles[:, known] = np.nanquantile(values[:, known], [0.1, 0.5, 0.9], axis=0)
    (median,) = ax.plot(times, quantiles[1], color=COLOURS[0], lw=2, label="Median of all", **style)
    if has_band:
        shade(median, quantiles[0], quantiles[2])
        ax.collections[-1].set_label(literal(f"Middle 80% of {units}"))
    return [median]


def _draw_shares(ax: Axes, times: Floats, positions: Floats, names: list[str]) -> list[Line2D]:
    known = np.maximum(np.sum(~np.isnan(positions), axis=0), 1)
    for position, name in enumerate(names):
        share = np.sum(positions == position, axis=0) / known
        ax.step(times, share, where="pre", label=f"Node {name}", **line_style(position))
    ax.set_ylim(0, 1.02)
    return list(ax.lines)[-len(names) :]
