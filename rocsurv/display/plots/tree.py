"""A tree drawn in matplotlib. One data unit is a point when the labels are at their natural size."""

import textwrap
from itertools import count

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.textpath import TextToPath

from rocsurv.display.plots.style import GREY, footnote, get_axes, line_style
from rocsurv.display.trees.diagram import SHAPES, Diagram, side_by_side
from rocsurv.engine.timeline import Floats

_FONT_SIZE, _LINE_HEIGHT = 9.0, 11.0
_PADDING, _GAP, _LEVEL_GAP = 3.0, 8.0, 22.0
_HINTING = 1.06  # on a screen, small letters are widened to whole pixels
_MOST_MAGNIFIED = 1.3
_LEAST_INCHES, _MOST_INCHES = (5.2, 1.6), 60.0

_ANGLES = np.linspace(0, 2 * np.pi, 73)
_ROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_BOX = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
# Outlines around a label that fills the square from -1 to 1. The round ones are widened to fit later.
_OUTLINES = {
    **dict.fromkeys(("rectangle", "square", "plaintext"), _BOX),
    **dict.fromkeys(("ellipse", "circle"), _ROUND),
    "egg": 1.4 * _ROUND * np.column_stack([1 - 0.15 * _ROUND[:, 1], np.ones(len(_ROUND))]),
    "diamond": np.array([[-2.0, 0], [0, -2], [2, 0], [0, 2]]),
    "triangle": np.array([[-2.0, -1], [2, -1], [0, 3]]),
}


class _Label(Text):
    """Text that keeps to the size of its node, whether the Axes is small, resized or zoomed."""

    def draw(self, renderer: RendererBase) -> None:
        origin, corner = self.get_transform().transform([(0, 0), (1, 1)])
        size = max(_FONT_SIZE * abs(corner - origin).min() / float(renderer.points_to_pixels(1.0)), 1.0)  # type: ignore[arg-type]
        if size != self.get_fontsize():  # setting it asks for another draw
            self.set_fontsize(size)
        super().draw(renderer)


def draw_tree(diagram: Diagram, ax: Axes | None) -> Axes:
    outlines = [_outline(label, SHAPES[diagram.shape]) for label in diagram.labels]
    centres, connectors = _arrange(diagram, outlines)
    corners = np.concatenate([outline + centre for outline, centre in zip(outlines, centres, strict=True)])
    low, high = corners.min(axis=0) - _GAP / 2, corners.max(axis=0) + _GAP / 2
    inches = (high - low) / 72
    width, height = np.maximum(inches * min(1, _MOST_INCHES / inches.max()) + (0.1, 0.6), _LEAST_INCHES)
    ax = get_axes(ax, (width, height))

    ax.add_collection(LineCollection(connectors, colors=GREY, linewidths=0.9, zorder=0.5))
    leaf_ranks, is_filled = count(), SHAPES[diagram.shape] != "plaintext"
    for node, label, outline, centre in zip(diagram.nodes, diagram.labels, outlines, centres, strict=True):
        # A leaf has the colour of its curve in the survival and hazard plots.
        colour = line_style(next(leaf_ranks))["color"] if node.is_leaf else GREY
        fill = 1 - (1 - np.array(to_rgb(colour))) * (0.16 if node.is_leaf else 0)
        if is_filled:
            ax.add_patch(Polygon(outline + centre, fc=fill, ec=colour, lw=1.4 if node.is_leaf else 0.9))
        text = _Label(
            centre[0],
            centre[1],
            label,
            size=_FONT_SIZE,
            color="black" if is_filled else None,
            ha="center",
            va="center",
            parse_math=False,
            usetex=False,
        )
        text.set_in_layout(False)
        ax.add_artist(text)

    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    half = np.maximum(high - low, room / _MOST_MAGNIFIED) / 2
    middle = (low + high) / 2
    ax.set(xlim=middle[0] + (-half[0], half[0]), ylim=middle[1] + (-half[1], half[1]), xticks=[], yticks=[])
    ax.set(aspect="equal", frame_on=False)
    letters = max(int(room[0] / 4.2), 76)
    footnote(ax, "\n".join(textwrap.fill(sentence, letters) for sentence in diagram.caption))
    return ax


def _outline(label: str, shape: str) -> Floats:
    lines, font = label.split("\n"), FontProperties(size=_FONT_SIZE)
    widths = np.array([TextToPath().get_text_width_height_descent(line, font, False)[0] for line in lines])
    half = np.array([max(_HINTING * widths.max(), _LINE_HEIGHT), _LINE_HEIGHT * len(lines)]) / 2 + _PADDING
    if shape in ("square", "circle"):
        half[:] = half.max()
    if shape in ("ellipse", "circle"):  # just large enough for the corners of every line
        heights = (abs(np.arange(len(lines)) - (len(lines) - 1) / 2) + 0.5) * _LINE_HEIGHT
        half *= max(1.1 * np.hypot(_HINTING * widths / 2 / half[0], heights / half[1]).max(), 1.25)
    return _OUTLINES[shape] * half


def _arrange(diagram: Diagram, outlines: list[Floats]) -> tuple[Floats, list[Floats]]:
    """Where each label's centre goes, and an elbow from each parent to each child."""
    # Rows: the direction from left child to right child, and that from parent to child.
    turn = np.array(
        {"TB": [[1, 0], [0, -1]], "BT": [[1, 0], [0, 1]], "LR": [[0, -1], [1, 0]], "RL": [[0, -1], [-1, 0]]}[
            diagram.rankdir
        ]
    )
    turned = [outline @ turn.T for outline in outlines]
    low, high = (
        np.array([each.min(axis=0) for each in turned]),
        np.array([each.max(axis=0) for each in turned]),
    )
    numbers, depths = (
        [node.number for node in diagram.nodes],
        np.array([node.depth for node in diagram.nodes]),
    )
    thickness = np.zeros(depths.max() + 1)
    np.maximum.at(thickness, depths, (high - low)[:, 1])
    level_ends = np.cumsum(thickness + _LEVEL_GAP)
    across = side_by_side(numbers, (high - low)[:, 0], _GAP)
    along = (level_ends - thickness / 2)[depths]
    # A connector runs to the middle of a node, under its fill, unless there is no fill to hide it.
    reach = (high - low)[:, 1] / 2 * (SHAPES[diagram.shape] == "plaintext")
    position = {number: i for i, number in enumerate(numbers)}
    connectors = []
    for child, number in enumerate(numbers[1:], start=1):
        parent = position[number // 2]
        bend = level_ends[depths[parent]] + _LEVEL_GAP / 2
        levels = [along[parent] + reach[parent], bend, bend, along[child] - reach[child]]
        connectors.append(np.column_stack([across[[parent, parent, child, child]], levels]) @ turn)
    return (np.column_stack([across, along]) - (low + high) / 2) @ turn, connectors
