"""What the reader decided about one file."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from rocsurv.errors import first_few


@dataclass
class Report:
    """A note records what the file or the caller said. A judgement is the reader's, and bears on values."""

    source: list[str] = field(default_factory=list)  # such as "UTF-8 text" and "separated by ';'"
    _columns: dict[tuple[str, bool], list[str]] = field(default_factory=dict)

    def note(self, sentence: str, column: str | None = None) -> None:
        self.add(sentence, column, judged=False)

    def judge(self, sentence: str, column: str | None = None) -> None:
        self.add(sentence, column, judged=True)

    def add(self, sentence: str, column: str | None = None, *, judged: bool) -> None:
        """Columns with the same sentence share a line."""
        self._columns.setdefault((sentence, judged), []).extend([] if column is None else [column])

    def lines(self, only_judged: bool = False) -> list[str]:
        return [
            f"{first_few(columns, 12)}: {sentence}" if columns else sentence
            for (sentence, judged), columns in self._columns.items()
            if judged or not only_judged
        ]

    def text(self, name: str, shape: tuple[int, int]) -> str:
        heading = f"{name}: {counted(shape[0], 'row')} and {counted(shape[1], 'column')}"
        lines = [
            textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
            for line in self.lines()
        ]
        return "\n".join([f"{heading} ({', '.join(self.source)})", *lines])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(cells: Iterable[object], shown: int = 3) -> str:
    """A few cells for a message, each cut short."""
    return first_few((f"{x:.15g}" if isinstance(x, int | float) else repr(str(x)[:40]) for x in cells), shown)
