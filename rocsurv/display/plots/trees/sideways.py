"""A tree from left to right, beside a table with a row for each leaf. Thirty leaves fit a page.

Each split has a line of its own, between the leaves on its two sides. No branch crosses that line, so a
rule can be long, and a level of depth costs only an indent.
"""

import numpy as np

from rocsurv.display.plots.style import GREY
from rocsurv.display.plots.trees.leaf_panels import LeafPanels
from rocsurv.display.plots.trees.sheet import SIZE, SMALL, Sheet, box, measure, outline, wrapped
from rocsurv.display.text.caption import time_label
from rocsurv.display.trees.diagram import SHAPES, Diagram
from rocsurv.display.trees.nodes import Node
from rocsurv.engine.timeline import Floats

PAGE = np.array([550.0, 780.0])  # A4, less narrow margins
_INDENT, _STUB, _GAP = 11.0, 6.0, 7.0
_CURVE_WIDTH, _CURVE_HEIGHTS = 62.0, (18.0, 34.0)
_HEAD_AND_FOOT = 100.0
_RULE_WIDTHS = range(200, 521, 40)
_SPLIT_FILL, _LEADER = "#EDEDED", "#B0B0B0"


def _from_the_top(diagram: Diagram) -> list[Node]:
    """Order the nodes down the page: each split comes just after the last leaf on its left."""
    order: list[Node] = []
    waiting: list[Node] = []
    for node in diagram.nodes:
        if node.is_leaf:
            order += [node, waiting.pop()] if waiting else [node]
        else:
            waiting.append(node)
    return order


class _Rows:
    """The height on the page of each node's rule, once the rules are wrapped to the width `widest`."""

    def __init__(self, diagram: Diagram, widest: float, indent: float, pitch: float) -> None:
        self.rules, self.y, self.width, bottom, last_leaf = {}, {}, 0.0, 0.0, -pitch / 2
        for node in _from_the_top(diagram):
            left = indent * node.depth
            rule = (
                str(node.number) if diagram.node_only else wrapped(diagram.rule(node), max(widest - left, 90))
            )
            width, height = measure(rule) + np.array([10, 0.6 if node.is_leaf else 2.0])
            y = bottom + height / 2
            if node.is_leaf:
                y = last_leaf = max(y, last_leaf + pitch)
            else:
                y = max(y, last_leaf + pitch / 2)
            self.rules[node.number], self.y[node.number], bottom = rule, y, y + height / 2
            self.width = max(self.width, left + width)
        self.height = max(bottom, last_leaf + pitch / 2)


def draw_sideways(sheet: Sheet, diagram: Diagram, curves: LeafPanels | None) -> None:
    """Without curves, the nodes have their numbers alone."""
    shape, leaves = SHAPES[diagram.shape], diagram.leaves
    chip = outline(str(max(node.number for node in leaves)), shape, padding=2.0)
    chip_width, chip_height = np.ptp(chip, axis=0)
    columns = diagram.columns if curves else []
    headings = [wrapped(column.heading, 42, SMALL, longest_word=16) for column in columns]
    widths = [
        max(measure(heading, SMALL, True)[0], *(measure(cell, bold=x.is_bold)[0] for cell in x.cells)) + _GAP
        for heading, x in zip(headings, columns, strict=True)
    ]
    curve_height = float(np.clip(480 / len(leaves), *_CURVE_HEIGHTS)) if curves else 0.0
    is_wordy = max(measure(diagram.rule(node))[0] + 2 * _INDENT * node.depth for node in leaves) > 300
    pitch, indent = max(curve_height, chip_height) + 3, _INDENT * (1 if is_wordy else 1.7)
    around = np.array([chip_width + sum(widths) + _CURVE_WIDTH + 3 * _GAP, _HEAD_AND_FOOT])
    rows = min(
        (_Rows(diagram, widest, indent, pitch) for widest in _RULE_WIDTHS),
        key=lambda each: (max(*((around + np.array([each.width, each.height])) / PAGE), 1), each.height),
    )
    left = rows.width + _GAP
    _draw_branches(sheet, diagram, rows, indent, left)
    y = np.array([rows.y[node.number] for node in leaves])
    for node, place, (fill, ink) in zip(leaves, y, diagram.colours, strict=True):
        sheet.node(
            left + chip_width / 2, place, str(node.number), chip, None if shape == "plaintext" else fill, ink
        )
    if not curves:
        return
    rights = left + chip_width + np.cumsum([_GAP / 2, *widths])
    _heading(sheet, left + chip_width / 2, "Node")
    for column, heading, width, right in zip(columns, headings, widths, rights[1:], strict=True):
        _heading(sheet, right - width / 2, heading)
        # Numbers line up on their right, whichever way the tree grows.
        half = max(measure(cell, bold=column.is_bold)[0] for cell in column.cells) / 2
        for place, cell in zip(y, column.cells, strict=True):
            sheet.about(right - width / 2, place).text(half, 0, cell, "right", bold=column.is_bold)
    _draw_curves(sheet, curves, rights[-1] + _GAP / 2 + _CURVE_WIDTH / 2, y, curve_height)
    sheet.line([(0, -2), (rights[-1] + _GAP / 2 + _CURVE_WIDTH, -2)], width=0.5)


def _heading(sheet: Sheet, x: float, words: str) -> None:
    sheet.text(x, -4 - measure(words, SMALL)[1] / 2, words, size=SMALL, bold=True)


def _draw_branches(sheet: Sheet, diagram: Diagram, rows: _Rows, indent: float, end: float) -> None:
    for node in diagram.nodes:
        left, y, rule = indent * node.depth, rows.y[node.number], rows.rules[node.number]
        width, height = measure(rule)
        if node.path:
            parent, trunk = node.number // 2, left - indent + _INDENT - _STUB
            edge = rows.y[parent] + np.sign(y - rows.y[parent]) * (measure(rows.rules[parent])[1] / 2 + 0.5)
            sheet.line([(trunk, edge), (trunk, y), (end if node.is_leaf and diagram.node_only else left, y)])
        if not node.is_leaf:
            corners = box(left, y - height / 2 - 0.5, left + width + 5, y + height / 2 + 0.5)
            sheet.shape(corners, _SPLIT_FILL, gid="split")
            sheet.text(left + 2.5, y, rule, "left", SIZE, "black")
        elif not diagram.node_only:
            sheet.text(left + 2.5, y, rule, "left")
            sheet.line([(left + width + 5, y), (end, y)], _LEADER, 0.6, ls=":")


def _draw_curves(sheet: Sheet, curves: LeafPanels, x: float, y: Floats, height: float) -> None:
    _heading(sheet, x, f"{wrapped(curves.quantity, _CURVE_WIDTH, SMALL)}\n(0 to {curves.top:g})")
    for leaf, place in enumerate(y):
        curves.draw(sheet.about(x, place), leaf, _CURVE_WIDTH, height)
    below = sheet.about(x, y[-1] + height / 2)
    curves.time_axis(below, _CURVE_WIDTH)
    below.text(0, 17, time_label(), size=SMALL, colour=GREY)
