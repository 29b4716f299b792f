"""Survival, incidence or hazard by leaf, with bands, marks for censoring and numbers at risk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from rocsurv.display.plots.at_risk import ROW_POINTS, RiskSet, draw_at_risk, make_room_below, mark_censoring
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, line_style, literal, new_panels
from rocsurv.display.plots.trees.sheet import measure, wrapped
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.words import folded
from rocsurv.display.trees.diagram import Diagram
from rocsurv.display.trees.leaf_curves import LeafCurve, LeafCurves

_MOST_TOGETHER = len(COLOURS)
_MOST_NAMED = 35  # beyond that, styles repeat
_MOST_LINES = 16  # of a legend that describes the leaves
_PANELS_ACROSS = 5
_SIZE = 8.0
_UNDER_THE_LABEL = 38.0  # points below an Axes, to clear its ticks and x label


class LeafPlotOptions(NamedTuple):
    """Whether to draw bands, numbers at risk and censoring marks. None means yes if there is room."""

    bands: bool | None
    at_risk: bool | None
    marks: bool | None

    def settled(self, is_own_figure: bool, is_crowded: bool) -> "LeafPlotOptions":
        has_room = is_own_figure or not is_crowded
        defaults = has_room, is_own_figure, has_room
        return LeafPlotOptions(
            *(default if each is None else each for each, default in zip(self, defaults, strict=True))
        )


def draw_leaf_curves(
    diagram: Diagram, by_cause: Sequence[LeafCurves], options: LeafPlotOptions, ax: Axes | None
) -> Axes:
    """Draw the leaves' curves, and return the first panel. A user's own Axes holds only one cause."""
    is_crowded = len(diagram.leaves) > _MOST_TOGETHER
    options = options.settled(ax is None, is_crowded)
    is_marked = options.marks and any(curve.censored.size for curve in by_cause[0].by_leaf)
    notes = [
        diagram.heading,
        *by_cause[0].notes,
        "Pointwise 95% bands, which ignore how the tree was chosen." * bool(options.bands),
        "Ticks mark censoring." * bool(is_marked),
    ]
    if is_crowded and ax is None:
        return _draw_apart(diagram, by_cause, options, notes)
    return _draw_together(diagram, by_cause, options, notes, ax)


def _draw_together(
    diagram: Diagram,
    by_cause: Sequence[LeafCurves],
    options: LeafPlotOptions,
    notes: list[str],
    given: Axes | None,
) -> Axes:
    """A panel for each cause, with a curve for each leaf."""
    panels = (
        [get_axes(given)] if len(by_cause) == 1 else new_panels(len(by_cause), 1, (6.4, 4.2), sharex=True)
    )
    last, names = panels[-1], [f"Node {node.number}" for node in diagram.leaves]
    width, height = np.array(last.bbox.size) * 72 / last.figure.dpi * 0.98
    described = [wrapped(f"{node.number}) {node.definition}", width - 36) for node in diagram.leaves]
    # A given Axes keeps about half of its height for the curves.
    room = (
        (0.55 * height - 30) / ROW_POINTS - (len(names) + 1) * bool(options.at_risk) if given else _MOST_LINES
    )
    is_described = not diagram.node_only and len("\n".join(described).split("\n")) <= max(int(room), 4)
    labels = described if is_described else names
    for ax, curves in zip(panels, by_cause, strict=True):
        for rank, (curve, label) in enumerate(zip(curves.by_leaf, labels, strict=True)):
            _draw_curve(ax, curve, literal(label), line_style(rank), options, min(0.16, 0.8 / len(labels)))
        _scale(ax, diagram, curves.quantity, curves.by_leaf, options)
        of_cause = (
            f" of {curves.cause}" if curves.cause else " while in the leaf" * (curves.quantity != "Hazard")
        )
        ax.set_ylabel(
            literal(folded(curves.quantity + of_cause, 34 if given is None and len(panels) == 1 else 26))
        )
    last.set_xlabel(time_label())
    below = _UNDER_THE_LABEL
    if options.at_risk:
        rows = [(name, _risk_set(diagram, i), line_style(i)["color"]) for i, name in enumerate(names)]
        below = draw_at_risk(last, rows, diagram.time_span, below) + 3
    above: Any = "axes fraction"
    drop = below
    if len(labels) <= _MOST_NAMED:
        below += _legend_below(last, labels, width, below) + 3
        above, drop = last.get_legend(), 3
    words = wrapped(" ".join(filter(None, [*notes, *diagram.cut_notes * is_described])), width, 7.5)
    style: dict[str, Any] = {"va": "top", "size": 7.5, "color": GREY}
    last.annotate(literal(words), (0, 0), (0, -drop), above, "offset points", **style)
    below += measure(words, 7.5)[1]
    if given is None:
        last.figure.figure.set_figheight(1.1 + 2.1 * len(panels) + below / 72)
    else:
        make_room_below(last, below)
    return panels[0]


def _legend_below(ax: Axes, labels: list[str], width: float, below: float) -> float:
    """Put the legend under the Axes, where it can cover no curve, and return its height in points."""
    widest = max(measure(label)[0] for label in labels) + 42
    legend = ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, 0, -below, "points"),
        ncols=max(int(width // widest), 1),
        fontsize=_SIZE,
        frameon=False,
        handlelength=3,
        borderpad=0,
        borderaxespad=0,
        columnspacing=1,
        labelspacing=0.35,
    )
    return legend.get_window_extent().height * 72 / ax.figure.dpi


def _draw_apart(
    diagram: Diagram, by_cause: Sequence[LeafCurves], options: LeafPlotOptions, notes: list[str]
) -> Axes:
    """A panel for each leaf, with a curve for each cause."""
    n_leaves, quantity = len(diagram.leaves), by_cause[0].quantity
    down = -(-n_leaves // _PANELS_ACROSS)
    across = -(-n_leaves // down)
    is_shared = quantity != "Hazard"  # one small leaf's hazard would flatten all the others
    panels = new_panels(down, across, (7.6, 1.55 * down + 1.1), sharey=is_shared)
    for i, (ax, node) in enumerate(zip(panels, diagram.leaves, strict=False)):
        for j, curves in enumerate(by_cause):
            label = literal(folded(curves.cause, 45))
            _draw_curve(ax, curves.by_leaf[i], label, line_style(j), options, 0.18)
        own = [curves.by_leaf[i] for curves in by_cause]
        is_apart = not is_shared and any((curve.estimate > 0).any() for curve in own)
        in_scale = own if is_apart else [curve for curves in by_cause for curve in curves.by_leaf]
        _scale(ax, diagram, quantity, in_scale, options)
        ax.set_title(f"Node {node.number}", size=_SIZE + 0.5, pad=3)
        ax.tick_params(labelsize=7, length=2, pad=2)
        ax.locator_params(nbins=3)
        ax.ticklabel_format(axis="y", style="plain")
        if options.at_risk:
            draw_at_risk(ax, [("", _risk_set(diagram, i), None)], diagram.time_span, ROW_POINTS + 4, "")
    figure = panels[0].figure
    for ax in panels[n_leaves:]:
        ax.remove()
    if by_cause[0].cause:
        handles = panels[0].get_legend_handles_labels()[0]
        place: Any = "outside upper right"
        figure.legend(handles=handles, loc=place, ncols=2, frameon=False, fontsize=_SIZE, title="Cause")
    notes = ["Numbers at risk are under the times." * bool(options.at_risk), *notes]
    notes.append("Each panel has its own scale." * (not is_shared))
    figure.supxlabel(literal(f"{time_label()}\n\n" + wrapped(" ".join(filter(None, notes)), 500)), size=_SIZE)
    figure.supylabel(f"{quantity} while in the leaf", size=_SIZE + 1)
    return panels[0]


def _draw_curve(
    ax: Axes, curve: LeafCurve, label: str, style: dict[str, Any], options: LeafPlotOptions, alpha: float
) -> None:
    if options.bands:
        ax.fill_between(curve.times, curve.lower, curve.upper, color=style["color"], alpha=alpha, lw=0)
    ax.plot(curve.times, curve.estimate, label=label, lw=1.3, **style)
    if options.marks:
        mark_censoring(ax, curve.censored[0], curve.censored[1], style["color"])


def _scale(
    ax: Axes, diagram: Diagram, quantity: str, curves: Sequence[LeafCurve], options: LeafPlotOptions
) -> None:
    """The estimates set the height. A band may run off the top, since few at risk make it very wide."""
    top: float = max(np.nanmax(curve.estimate, initial=0) for curve in curves)
    if options.bands:
        top = min(max(np.nanmax(curve.upper, initial=0) for curve in curves), 1.4 * top)
    top = 1.0 if quantity.lower().endswith("survival") else top or 1.0
    first, last = diagram.time_span
    margin = 0.03 * (last - first) or 0.5
    ax.set(xlim=(first - margin, last + margin), ylim=(0, 1.04 * top))


def _risk_set(diagram: Diagram, leaf: int) -> RiskSet:
    _, stays = diagram.stays_by_leaf[leaf]
    return RiskSet(stays.start, stays.stop, stays.copies)
