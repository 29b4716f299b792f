"""What a notebook shows."""

import re
from collections.abc import Iterable, Sequence
from html import escape

from rocsurv.display import text
from rocsurv.display.nodes import describe_nodes
from rocsurv.models.fit import Fit
from rocsurv.models.forest import ForestTree, RocForest
from rocsurv.models.prediction import Prediction
from rocsurv.models.tree import RocTree


def html(shown: RocTree | RocForest | ForestTree | Prediction) -> str:
    if isinstance(shown, Prediction):
        title, rows, more = text.prediction_parts(shown)
        cells = [
            [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row]
            for row in rows.itertuples(index=False)
        ]
        parts = [_heading([title]), _table(list(rows), cells, words=()), *map(_paragraph, more)]
    elif isinstance(shown, ForestTree):
        parts = [_heading([text.forest_tree_title(shown)]), *_tree(shown._forest, shown._index)]
    else:
        parts = [_heading(text.heading(shown)), *(_tree(shown, 0) if isinstance(shown, RocTree) else [])]
    return "\n".join(['<div class="rocsurv tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _tree(fit: Fit, index: int) -> list[str]:
    nodes = describe_nodes(fit, index)
    rows = [
        [
            "\N{EM SPACE}" * node.depth + f"{node.number}) {text.split_rule(node)}{' *' * node.is_leaf}",
            node.size,
            node.events,
            node.who if node.is_leaf else "",
        ]
        for node in nodes
    ]
    parts = [_table(["Node (* a leaf)", "Size", "Events", text.leaves_title(nodes)], rows, words=(0, 3))]
    if len(nodes) == 1:
        return [*parts, _paragraph(text.why_no_split(fit, nodes[0].size))]
    if moving := text.moving_cuts(nodes):
        parts += [_heading([text.MOVING_TITLE]), _table(moving[0], moving[1:], words=(0,))]
    return [*parts, _paragraph(text.legend(fit._design, nodes))]


def _literal(value: object) -> str:
    # Not every notebook obeys the classes that turn MathJax off, but none reads TeX across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(str(value)))


def _paragraph(words: str) -> str:
    return f"<p>{_literal(words)}</p>"


def _heading(lines: list[str]) -> str:
    return "<p>" + "<br>\n".join([f"<b>{_literal(lines[0])}</b>", *map(_literal, lines[1:])]) + "</p>"


def _table(header: Sequence[object], rows: Iterable[Sequence[object]], words: tuple[int, ...]) -> str:
    """The columns in `words` are set to the left, and the rest to the right."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"left" if column in words else "right"}">{_literal(cell)}</{tag}>'
            for column, cell in enumerate(cells)
        )

    body = "\n".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f"<table>\n<thead><tr>{line('th', header)}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"
