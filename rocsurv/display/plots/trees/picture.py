"""A whole picture of a tree: its heading, branches, key and notes, sized for a page."""

import numpy as np
from matplotlib.axes import Axes

from rocsurv.display.plots.style import GREY, get_axes
from rocsurv.display.plots.trees.leaf_panels import LeafPanels
from rocsurv.display.plots.trees.sheet import SIZE, SMALL, Sheet, box, measure, wrapped
from rocsurv.display.plots.trees.sideways import PAGE, draw_sideways
from rocsurv.display.plots.trees.upright import draw_upright
from rocsurv.display.trees.diagram import Diagram

_MOST_LEAVES_UPRIGHT = 7
_NARROWEST_NOTES = 280.0
_LEAST_SCALE, _OWN_SCALE, _MOST_SCALE = 0.75, 1.2, 1.5
_MARGIN, _MOST_INCHES = 3.0, 60.0


def draw_tree(diagram: Diagram, bands: bool, given: Axes | None) -> Axes:
    curves = None if diagram.node_only else LeafPanels(diagram, bands)
    rankdir = diagram.rankdir or ("TB" if len(diagram.leaves) <= _MOST_LEAVES_UPRIGHT else "LR")
    sheet = Sheet(ax := get_axes(given))
    mirrored = Sheet(ax, (-1 if rankdir == "RL" else 1, -1 if rankdir == "BT" else 1), drawn=sheet.drawn)
    (draw_upright if rankdir in ("TB", "BT") else draw_sideways)(mirrored, diagram, curves)
    (left, top), (right, bottom) = sheet.bounds
    width = max(right - left, _NARROWEST_NOTES)
    left = (left + right - width) / 2
    if diagram.heading:
        heading = wrapped(diagram.heading, 0.85 * width)
        sheet.text(left, top - 6 - measure(heading)[1] / 2, heading, "left", SIZE, bold=True)
    if curves:
        bottom = _draw_key(sheet, curves, left, bottom + 3, width)
        notes = wrapped(" ".join([*diagram.notes, *diagram.cautions]), width, SMALL)
        sheet.text(left, bottom + measure(notes, SMALL)[1] / 2, notes, "left", SMALL, GREY)
    _frame(ax, sheet, is_own=given is None)
    return ax


def _draw_key(sheet: Sheet, curves: LeafPanels, left: float, top: float, width: float) -> float:
    """Draw the key to the causes' colours, and return how far down the page it ends."""
    x = left
    for label, colour in zip(curves.causes, curves.colours, strict=True):
        label = " ".join(label.split())
        length = measure(label, SMALL)[0] + 22
        if x > left and x + length > left + width:
            x, top = left, top + 11
        sheet.shape(box(x, top + 1, x + 8, top + 9), colour)
        sheet.text(x + 11, top + 5, label, "left", SMALL)
        x += length
    return top + 13 * bool(curves.causes)


def _frame(ax: Axes, sheet: Sheet, is_own: bool) -> None:
    low, high = sheet.bounds
    size, middle = high - low + 2 * _MARGIN, (low + high) / 2 * (1, -1)
    if is_own:
        inches = size / 72 * np.clip((PAGE / size).min(), _LEAST_SCALE, _OWN_SCALE)
        # The layout keeps a little room at each edge.
        ax.figure.figure.set_size_inches(*(inches * min(1, _MOST_INCHES / inches.max()) + 0.1))
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    half = size / 2 * (1 if is_own else max((room / size).min() / _MOST_SCALE, 1))
    ax.set(xlim=middle[0] + (-half[0], half[0]), ylim=middle[1] + (-half[1], half[1]), xticks=[], yticks=[])
    ax.set(aspect="equal", frame_on=False)
