"""A tree from top to bottom: covariates in the nodes, values on the edges, and a table under the leaves."""

import numpy as np

from rocsurv.display.plots.style import GREY
from rocsurv.display.plots.trees.leaf_panels import LeafPanels
from rocsurv.display.plots.trees.sheet import SIZE, SMALL, Sheet, box, measure, outline, wrapped
from rocsurv.display.text.caption import time_label
from rocsurv.display.trees.diagram import SHAPES, Diagram

_GAP, _DROP = 9.0, 7.0
_LEAVES_WIDTH, _NARROWEST, _WIDEST = 420.0, 60.0, 110.0


def draw_upright(sheet: Sheet, diagram: Diagram, curves: LeafPanels | None) -> None:
    """Without curves, the nodes have their numbers alone."""
    shape, nodes = SHAPES[diagram.shape], diagram.nodes
    slot = float(np.clip(_LEAVES_WIDTH / len(diagram.leaves), _NARROWEST, _WIDEST)) if curves else 0.0
    labels, answers = {node.number: str(node.number) for node in nodes}, dict.fromkeys(diagram.by_number, "")
    if curves:
        for node in nodes:
            name = "" if node.is_leaf else wrapped(diagram.question(node), 1.3 * slot, longest_word=24)
            labels[node.number] = name or f"Node {node.number}"
            if node.path:
                room = (slot - _GAP) * (1 if node.is_leaf else 1.8)
                answers[node.number] = wrapped(diagram.answer(node), room, longest_word=24)
    shapes = {
        x.number: outline(labels[x.number], "rectangle" if x.is_leaf and curves else shape) for x in nodes
    }
    sizes = {number: np.ptp(corners, axis=0) for number, corners in shapes.items()}
    # A node that splits has two leaves' width to itself, at least.
    needs = [(max(sizes[x.number][0], measure(answers[x.number])[0]) + _GAP) / (2 - x.is_leaf) for x in nodes]
    if curves:
        needs += [measure(cell, bold=x.is_bold)[0] + _GAP for x in diagram.columns for cell in x.cells]
    slot = max(slot, *needs)

    x = {node.number: slot * i for i, node in enumerate(diagram.leaves)}
    for node in reversed(nodes):
        if not node.is_leaf:
            x[node.number] = (x[2 * node.number] + x[2 * node.number + 1]) / 2
    node_heights, answer_heights = np.zeros((2, max(node.depth for node in nodes) + 1))
    for node in nodes:
        level = -1 if node.is_leaf else node.depth
        node_heights[level] = max(node_heights[level], sizes[node.number][1])
        if answers[node.number]:
            answer_heights[node.depth] = max(answer_heights[node.depth], measure(answers[node.number])[1])
    bottoms = np.cumsum(3 * _DROP + answer_heights + node_heights)
    y = {node.number: (bottoms - node_heights / 2)[-1 if node.is_leaf else node.depth] for node in nodes}

    colours = dict(zip((node.number for node in diagram.leaves), diagram.colours, strict=True))
    for node in nodes:
        n, (fill, ink) = node.number, colours.get(node.number, ("white", "black"))
        if node.is_leaf and curves:
            shapes[n] = box(_GAP / 2 - slot / 2, -sizes[n][1] / 2, slot / 2 - _GAP / 2, sizes[n][1] / 2)
        is_bare = shape == "plaintext" and not (node.is_leaf and curves)
        sheet.node(x[n], y[n], labels[n], shapes[n], None if is_bare else fill, ink)
        if node.path:
            bend, start = bottoms[node.depth - 1] + _DROP, y[n // 2] + sizes[n // 2][1] / 2
            middle, half = bend + _DROP + answer_heights[node.depth] / 2, 0.0
            if answers[n]:
                sheet.text(x[n], middle, answers[n])
                half = measure(answers[n])[1] / 2 + 1
            sheet.line([(x[n // 2], start), (x[n // 2], bend), (x[n], bend), (x[n], middle - half)])
            sheet.line([(x[n], middle + half), (x[n], y[n] - sizes[n][1] / 2)])
    if curves:
        _draw_table(sheet, diagram, curves, slot, bottoms[-1] + 3)


def _draw_table(sheet: Sheet, diagram: Diagram, curves: LeafPanels, slot: float, top: float) -> None:
    margin, right = -slot / 2 - 2, slot * (len(diagram.leaves) - 0.5) - _GAP / 2
    for column in diagram.columns:
        heading = wrapped(column.heading, 85, longest_word=20)
        height = measure(heading)[1] + 2
        sheet.text(margin, top + height / 2, heading, "right", bold=column.is_bold)
        for i, cell in enumerate(column.cells):
            sheet.text(slot * i, top + height / 2, cell, bold=column.is_bold)
        top += height
    width = slot - _GAP
    height = min(0.8 * width, 62.0)
    # A time axis hangs under its curve even when the tree grows upwards.
    middle = top + height / 2 + (7 if sheet.mirror[1] > 0 else 26)
    for i in range(len(diagram.leaves)):
        curves.draw(sheet.about(slot * i, middle), i, width, height)
        curves.time_axis(sheet.about(slot * i, middle).about(0, height / 2), width)
    beside, ticks = sheet.about(margin + 3, middle), [f"{curves.top * share:g}" for share in (1, 0.5, 0)]
    for y, tick in zip((3 - height / 2, 0, height / 2 - 3), ticks, strict=True):
        beside.text(0, y, tick, "right", SMALL, GREY)
    beside.text(-measure(ticks[1], SMALL)[0] - 6, 0, wrapped(curves.quantity, 50), "right", SIZE)
    sheet.about((margin + right) / 2, middle).text(0, height / 2 + 18, time_label(), size=SMALL, colour=GREY)
