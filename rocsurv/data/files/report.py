"""What the reader decided about one file."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from rocsurv.errors import counted, first_few


@dataclass
class Report:
    """What the reader did with a file, in sentences.

    A note repeats what the file or the caller declared. A guess is the reader's own and may change values, so
    it becomes a warning when nothing is printed.
    """

    source: list[str] = field(default_factory=list)  # such as "UTF-8 text" and "separated by ';'"
    _columns: dict[tuple[str, bool], list[str]] = field(default_factory=dict)

    def note(self, sentence: str, column: str | None = None) -> None:
        self.add(sentence, column, guessed=False)

    def guess(self, sentence: str, column: str | None = None) -> None:
        self.add(sentence, column, guessed=True)

    def add(self, sentence: str, column: str | None = None, *, guessed: bool) -> None:
        """Record a sentence. Columns that get the same sentence share a line, to keep the account short."""
        self._columns.setdefault((sentence, guessed), []).extend([] if column is None else [column])

    def lines(self, only_guessed: bool = False) -> list[str]:
        return [
            f"{first_few(columns, 12)}: {sentence}" if columns else sentence
            for (sentence, guessed), columns in self._columns.items()
            if guessed or not only_guessed
        ]

    def text(self, name: str, shape: tuple[int, int]) -> str:
        heading = f"{name}: {counted(shape[0], 'row')} and {counted(shape[1], 'column')}"
        lines = [
            textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
            for line in self.lines()
        ]
        return "\n".join([f"{heading} ({', '.join(self.source)})", *lines])


def quoted(cells: Iterable[object], shown: int = 3) -> str:
    """Quote the first few cells for a message, and cut long ones short."""
    return first_few((f"{x:.15g}" if isinstance(x, int | float) else repr(str(x)[:40]) for x in cells), shown)
