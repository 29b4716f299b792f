"""Phrases that printouts and plots share."""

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
}


class Label(NamedTuple):
    """What was scored, on which data, and what to be wary of."""

    name: str
    measured_on: str
    notes: tuple[str, ...]

    def subject(self, name: str | None = None) -> str:
        """Under the user's own name for it, if there is one."""
        if name is not None and self.measured_on == GIVEN_DATA:
            return name
        where = "on " * (self.measured_on in (NEW_DATA, GIVEN_DATA)) + self.measured_on
        return f"{self.name if name is None else name} ({where})"


def paragraph(words: str) -> list[str]:
    return textwrap.wrap(words, 100)
