"""The cells of text files and sheets, before any column has a type."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rocsurv.data.files.columns.dates import looks_like_date

Cell = str | float | datetime.timedelta  # a sheet holds numbers and durations as such
Row = Sequence[Cell]

_SHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv", "#n/d"}
# The Cancer Genome Atlas has these in columns of every kind, and its later portal writes '--.
_ATLAS = "Not Available,Not Applicable,Not Evaluated,Not Reported,Unknown,Discrepancy,Pending"
MISSING_AMONG_LABELS = {"NA", "#N/A", "'--", *(f"[{words}]" for words in _ATLAS.split(","))}
_NA_MARKS = {".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n"}
_NA_MARKS |= _SHEET_ERRORS | {"[completed]"} | {mark.lower() for mark in MISSING_AMONG_LABELS}
_NA_MARKS |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's and SAS's kinds of missing
_NUMERIC = re.compile(
    r"[<>≤≥(]?=? ?[-+−]?([.,]\d+|\d[\d'’]*( \d{3})*([.,]\d*){0,5})([eE][-+]?\d+)?([-)]| ?%)?"
)
_PADDING = " \t\r\n\f\v\u200b\ufeff\u2009\u3000"


def tidy(cell: str) -> str:
    """Strip the padding, and spell accents and spaces one way, so that labels that look alike are equal."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.replace("\xa0", " ").replace("\u202f", " ")).strip(_PADDING)


def is_na_mark(cell: Cell) -> bool:
    """Say whether a cell such as "n/a" or "." would mean missing, among numbers or dates."""
    return isinstance(cell, str) and cell.lower() in _NA_MARKS and cell != "Na"  # sodium


def is_value(cell: Cell) -> bool:
    """Say whether a cell is much like a number or a date, and so is unlikely to be a column's name."""
    if not isinstance(cell, str):
        return True
    return len(cell) < 50 and (_NUMERIC.fullmatch(cell) is not None or looks_like_date(cell))


def as_text(cell: object) -> str:
    if type(cell) is datetime.timedelta:
        return f"{cell / datetime.timedelta(hours=1):.15g} hours"
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class Column:
    """A column held as R holds a factor, so that each distinct cell is parsed once. Code -1 is missing."""

    name: str
    codes: NDArray[np.int32]
    cells: list[Any]

    @classmethod
    def of(cls, name: str, cells: Any) -> "Column":
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, codes.astype(np.int32), distinct.tolist())

    @classmethod
    def joined(cls, name: str, parts: Sequence["Column"]) -> "Column":
        """Stack the parts one below another. None of them may have a missing row yet."""
        merged = cls.of(name, [cell for part in parts for cell in part.cells])
        starts = np.cumsum([0] + [len(part.cells) for part in parts])
        codes = [merged.codes[start + part.codes] for start, part in zip(starts, parts, strict=False)]
        return cls(name, np.concatenate([np.empty(0, np.int32), *codes]), merged.cells)

    def recoded(self, cells: Sequence[Any]) -> "Column":
        """Replace each distinct cell with the one given for it. None makes it missing."""
        if cells == self.cells:
            return self
        merged = Column.of(self.name, cells)
        return Column(self.name, np.append(merged.codes, np.int32(-1))[self.codes], merged.cells)

    def counts(self) -> NDArray[np.int64]:
        return np.bincount(self.codes + 1, minlength=len(self.cells) + 1)[1:]

    def by_row(self, by_cell: Any, missing: Any) -> np.ndarray:
        """Expand a value for each distinct cell into a value for each row."""
        return np.append(by_cell, [missing])[self.codes]
