"""What a notebook shows."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby

import pandas as pd

from rocsurv.core.description import TreeView
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, TreeRules, as_text
from rocsurv.display.trees import wording
from rocsurv.display.trees.nodes import describe_nodes


class Shown:
    """A result that shows its blocks as text at a prompt, and as HTML in a notebook."""

    def _blocks(self) -> Sequence[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def as_html(blocks: Sequence[Block]) -> str:
    return "\n".join(['<div class="rocsurv tex2jax_ignore mathjax_ignore">', *elements(blocks), "</div>"])


def elements(blocks: Sequence[Block], has_title: bool = True) -> list[str]:
    """Lines that follow one another share a paragraph."""
    parts: list[str] = []
    for are_lines, run in groupby(blocks, lambda block: isinstance(block, str) and block != ""):
        if are_lines:
            parts.append(_heading(list(map(str, run)), is_bold=has_title and not parts))
            continue
        for block in run:
            if isinstance(block, TableBlock):
                parts.append(_grid(block))
            elif isinstance(block, TreeRules):
                parts += _tree(block.view)
            elif isinstance(block, Paragraph) and block.words:
                parts.append(_paragraph(block.words))
    return parts


def _grid(grid: TableBlock) -> str:
    frame, formatters = grid.frame, grid.formatters()
    header, columns = list(frame), [frame.iloc[:, j] for j in range(frame.shape[1])]
    if grid.index:
        header = ["" if name is None else name for name in frame.index.names] + header
        columns = [frame.index.get_level_values(j) for j in range(frame.index.nlevels)] + columns
    floats = (grid.floats or "{:.6g}").format

    def cell(name: object, value: object) -> object:
        if isinstance(value, float):
            return "NaN" if value != value else formatters.get(name, floats)(value)
        return formatters.get(name, str)(value)

    cells = [[cell(name, x) for x in column.tolist()] for name, column in zip(header, columns, strict=True)]
    words = tuple(j for j, column in enumerate(columns) if not pd.api.types.is_numeric_dtype(column))
    return _table(header, zip(*cells, strict=True), words)


def _tree(view: TreeView) -> list[str]:
    nodes = describe_nodes(view)
    rows = [
        [
            "\N{EM SPACE}" * node.depth + f"{node.number}) {wording.split_rule(node)}{' *' * node.is_leaf}",
            node.size,
            node.events,
            *node.by_cause,
            node.definition if node.is_leaf else "",
        ]
        for node in nodes
    ]
    header = ["Node (* a leaf)", "Size", "Events", *view.training.schema.causes, wording.leaves_title(nodes)]
    parts = [_table(header, rows, words=(0, len(header) - 1))]
    if len(nodes) == 1:
        return [*parts, _paragraph(view.why_no_split())]
    if moving := wording.moving_cuts(nodes):
        parts += [_heading([wording.MOVING_TITLE]), _table(moving[0], moving[1:], words=(0,))]
    return [*parts, _paragraph(wording.legend(view.training, nodes))]


def _literal(value: object) -> str:
    # Not every notebook obeys the classes that turn MathJax off, but none reads TeX across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(str(value)))


def _paragraph(words: str) -> str:
    return f"<p>{_literal(words)}</p>"


def _heading(lines: list[str], is_bold: bool = True) -> str:
    first, *rest = map(_literal, lines)
    return "<p>" + "<br>\n".join([f"<b>{first}</b>" if is_bold else first, *rest]) + "</p>"


def _table(header: Sequence[object], rows: Iterable[Sequence[object]], words: tuple[int, ...]) -> str:
    """The columns in `words` are set to the left, and the rest to the right."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"left" if column in words else "right"}">{_literal(cell)}</{tag}>'
            for column, cell in enumerate(cells)
        )

    body = "\n".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f"<table>\n<thead><tr>{line('th', header)}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"
