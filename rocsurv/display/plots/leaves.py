"""Plots of one tree: survival and hazard by leaf, and concordance by size."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rocsurv.core.description import CrossValidation, TreeView
from rocsurv.core.readers import Smoothing
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, line_style, literal
from rocsurv.display.trees.diagram import Diagram
from rocsurv.display.trees.leaves import leaf_curves
from rocsurv.display.trees.wording import ranked_covariates
from rocsurv.errors import RocsurvError

_HAZARD_TIMES = 300
_MOST_LEAVES_INSIDE, _MOST_LEAVES_DESCRIBED, _MOST_LEAVES_NAMED = 4, 10, 35
_LEGEND_LETTERS, _LEGEND_ROWS = 56, 18


def draw_leaf_survival(view: TreeView, diagram: Diagram, ax: Axes | None) -> Axes:
    timeline, leaves = view.design.timeline, _Legend(diagram)
    ax = get_axes(ax, leaves.figure_size)
    events, at_risk = view.leaf_counts()
    curves, is_count = np.stack(leaf_curves(view)), view.design.schema.repeated
    # Step j runs from event time j - 1 to event time j, and is drawn if anyone is in the leaf at its end.
    ends = np.concatenate([[timeline.first_entry], timeline.event_times, timeline.follow_up[-1:]])
    in_use = np.pad(at_risk > 0, ((0, 0), (0, 1)), mode="edge")
    steps = np.where(in_use, np.pad(curves, ((0, 0), (0, 0), (1, 0)), constant_values=1 - is_count), np.nan)
    times = np.repeat(ends, 2)[1:-1]
    for rank, (leaf, label) in enumerate(zip(leaves.rows, leaves.labels, strict=True)):
        corners = np.repeat(steps[:, leaf], 2, axis=1)
        corners[:, 2::2] = np.where(in_use[leaf, :-1], curves[:, leaf], corners[:, 2::2])
        style = line_style(rank)
        ax.fill_between(times, *corners[1:], color=style["color"], alpha=min(0.16, 0.8 / len(events)), lw=0)
        ax.plot(times, corners[0], label=label, **style)
    if is_count:
        ax.set(xlabel="Time", ylabel="Expected events while in the leaf", ylim=(0, None))
    else:
        ax.set(xlabel="Time", ylabel="Survival while in the leaf", ylim=(0, 1.02))
    leaves.add_to(ax, "Pointwise 95% bands, which ignore how the tree was chosen.")
    return ax


def draw_leaf_hazards(view: TreeView, diagram: Diagram, smoothing: Smoothing, ax: Axes | None) -> Axes:
    timeline, leaves = view.design.timeline, _Legend(diagram)
    ax = get_axes(ax, leaves.figure_size)
    times = np.linspace(timeline.first_entry, timeline.follow_up[-1], _HAZARD_TIMES)
    next_event = np.minimum(np.searchsorted(timeline.event_times, times), len(timeline.event_times) - 1)
    in_use = view.leaf_counts()[1][:, next_event] > 0
    hazards = np.where(in_use, view.leaf_hazards(times, smoothing), np.nan)
    for rank, (leaf, label) in enumerate(zip(leaves.rows, leaves.labels, strict=True)):
        ax.plot(times, hazards[leaf], label=label, **line_style(rank))
    # Room above the curves for a legend that goes inside.
    top = np.max(hazards, where=in_use, initial=0) * (1.05 + 0.1 * len(hazards) * leaves.is_inside)
    ax.set(xlabel="Time", ylabel="Hazard", ylim=(0, top or 1))
    bandwidth = smoothing.bandwidth
    leaves.add_to(ax, "A bandwidth for each leaf." if bandwidth is None else f"Bandwidth {bandwidth:.3g}.")
    return ax


def draw_cross_validation(pruning: CrossValidation | None, ax: Axes | None) -> Axes:
    if pruning is None:
        raise RocsurvError(
            "type='cv' is for a single tree, from rocTree(..., ensemble=False): a forest is not pruned."
        )
    table, n_folds, size = pruning
    if not n_folds:
        raise RocsurvError("type='cv' needs cross-validation. Fit with control 'numFold' of 2 or more.")
    ax = get_axes(ax)
    sizes, mean, error = (table[column].to_numpy() for column in ("size", "cvICON", "se"))
    ax.plot(sizes, table["ICON"].to_numpy(), label="Training (too high)", **line_style(1))
    ax.plot(
        sizes,
        mean,
        marker="o",
        ms=4,
        label=f"{n_folds}-fold cross-validated, ± 1 SE",
        **line_style(0),
    )
    ax.vlines(sizes, mean - error, mean + error, color=COLOURS[0], lw=0.9)
    ax.axhline((mean - error)[np.argmax(mean)], color=GREY, ls=":", lw=1, label="Best, less 1 SE")
    ax.axvline(size, color=GREY, lw=1, zorder=0, label="This tree")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Leaves", ylabel="Concordance (ICON)")
    ax.legend(loc="best", frameon=False, fontsize=9)
    return ax


def _note(ax: Axes, words: str) -> None:
    """Under the x label, which leaves the title and both labels to the user."""
    ax.annotate(
        literal(words),
        (0.5, 0),
        (0, -3),
        xycoords=ax.xaxis.label,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize=8,
        color=GREY,
    )


class _Legend:
    """The leaves from left to right, described as fully as their number allows."""

    def __init__(self, diagram: Diagram) -> None:
        leaves = [node for node in diagram.nodes if node.is_leaf]
        self.rows = np.argsort(np.argsort([node.row for node in leaves]))  # in the tables by leaf
        described = len(leaves) <= _MOST_LEAVES_DESCRIBED and not diagram.node_only
        wrapper = textwrap.TextWrapper(_LEGEND_LETTERS, break_long_words=False, break_on_hyphens=False)
        labels = [
            wrapper.fill(f"{node.number}) {node.who}") if described else f"Node {node.number}"
            for node in leaves
        ]
        self.labels = [literal(label) for label in labels]
        lines = "\n".join(labels).split("\n")
        self.is_inside = len(lines) <= _MOST_LEAVES_INSIDE
        self._cuts_move = described and bool(ranked_covariates(diagram.nodes))
        self._is_shown = len(leaves) <= _MOST_LEAVES_NAMED  # beyond that, styles repeat
        self._columns = 1 if described else -(-len(leaves) // _LEGEND_ROWS)
        beside = (
            self._columns * (0.6 + 0.062 * max(map(len, lines))) * (self._is_shown and not self.is_inside)
        )
        self.figure_size = (6.4 + beside, max(4.2, 0.9 + 0.17 * len(lines) * described))

    def add_to(self, ax: Axes, note: str) -> None:
        _note(ax, note + "\nThe legend has the cuts' medians over follow-up." * self._cuts_move)
        if self.is_inside:
            ax.legend(loc="best", frameon=False, fontsize=8.5, handlelength=3)
        elif self._is_shown:
            ax.legend(
                loc="upper left",
                bbox_to_anchor=(1, 1),
                ncols=self._columns,
                frameon=False,
                fontsize=8,
                handlelength=3,
            )
