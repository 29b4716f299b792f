"""Phrases that printouts and plots share."""

import re
import textwrap
from typing import NamedTuple

from rocsurv.core.description import GIVEN_DATA, NEW_DATA

QUANTITIES = {
    "incidence": "incidence",
    "hazard": "hazard",
    "survival": "survival",
    "risk": "risk",
    "cumhaz": "cumulative hazard",
    "node": "node",
    "state": "probability",
}


class Label(NamedTuple):
    """What was scored, on which data, and what to be wary of."""

    name: str
    measured_on: str
    notes: tuple[str, ...]

    def subject(self, name: str | None = None) -> str:
        """Name what was scored and on which data, as in "the forest (out of bag)", or by the given name."""
        if name is not None and self.measured_on == GIVEN_DATA:
            return name
        where = "on " * (self.measured_on in (NEW_DATA, GIVEN_DATA)) + self.measured_on
        return f"{self.name if name is None else name} ({where})"


def paragraph(words: str) -> list[str]:
    return textwrap.wrap(words, 100)


def folded(words: str, letters: int) -> str:
    """A label in lines. A sign stays with its number, and a long name breaks after an underscore or a dot."""
    lines = [""]
    for word in re.findall(r"(?:[<>≤≥=] |or (?=missing))?\S+", " ".join(words.split())):
        parts = [word] if len(word) <= letters else re.split(r"(?<=[^\W\d][_./-])", word)
        pieces = [piece for part in parts for piece in textwrap.wrap(part, max(letters, 16))]
        for i, piece in enumerate(pieces):
            longer = lines[-1] + " " * (i == 0) + piece if lines[-1] else piece
            lines[-1:] = [longer] if len(longer) <= letters or not lines[-1] else [lines[-1], piece]
    return "\n".join(lines)
