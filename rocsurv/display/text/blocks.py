"""What a result shows, said once for both the prompt and a notebook."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from rocsurv.core.description import TreeView
from rocsurv.display.text.words import paragraph
from rocsurv.display.trees.wording import tree_lines
from rocsurv.errors import counted

_MOST_ROWS = 25


class Paragraph(NamedTuple):
    """Sentences, which are wrapped in print."""

    words: str

    def lines(self) -> list[str]:
        return paragraph(self.words)


@dataclass(frozen=True)
class TableBlock:
    """A table. `formats` are by column, and `floats` is for the other columns of numbers."""

    frame: pd.DataFrame
    index: bool = False
    formats: Mapping[str, str] = field(default_factory=dict)
    floats: str | None = "{:.4f}"

    def formatters(self) -> dict[Any, Callable[[Any], str]]:
        return {name: text.format for name, text in self.formats.items() if name in self.frame}

    def lines(self) -> list[str]:
        floats = None if self.floats is None else self.floats.format
        text = self.frame.to_string(index=self.index, float_format=floats, formatters=self.formatters())
        return [line.rstrip() for line in text.splitlines()]


class TreeRules(NamedTuple):
    """A tree, node by node."""

    view: TreeView

    def lines(self) -> list[str]:
        return tree_lines(self.view)


Block = str | Paragraph | TableBlock | TreeRules  # a string is one line, and the first is the title


def first_rows(grid: TableBlock, attribute: str, most: int = _MOST_ROWS) -> list[Block]:
    """The head of a table, and where to find the rest."""
    left_out = len(grid.frame) - most
    more = [f"... and {counted(left_out, 'more row')} in {attribute}"] if left_out > 0 else []
    return [replace(grid, frame=grid.frame.head(most)), *more]


def spaced(*groups: Sequence[Block]) -> list[Block]:
    """Join groups of blocks, with a blank line between those that hold anything."""
    return [block for group in groups if group for block in ("", *group)][1:]


def as_text(blocks: Sequence[Block]) -> str:
    return "\n".join(line for x in blocks for line in ([x] if isinstance(x, str) else x.lines()))
