"""Numbers as people write them, and the decimal mark that a file uses."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rocsurv.data.files.columns.cells import Cell
from rocsurv.data.files.options import DecimalMark
from rocsurv.errors import RocsurvError

MARKS: tuple[DecimalMark, ...] = (".", ",")
_TO_ASCII = str.maketrans("０１２３４５６７８９．，－＋−’", "0123456789.,-+-'")
_NOT_PLAIN = re.compile(r"[^-+.0-9e]")
_CODE = re.compile(r"0\d+(\.\d+)?|[-+]?\d{16,}", re.A)  # a number would lose its zeros or its last digits


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I | re.A
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def number_in(cell: Cell, mark: DecimalMark) -> float:
    """Read a cell as a number with this decimal mark, or give NaN if it is none."""
    if not isinstance(cell, str):
        return np.nan if isinstance(cell, datetime.timedelta) else cell
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return float(cell.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(cell) else np.nan


def _numbers_in(cells: Sequence[Cell], mark: DecimalMark) -> np.ndarray:
    """As number_in, but quick for the usual column, whose cells have only digits, signs and points."""
    if all(type(cell) is str for cell in cells) and not _NOT_PLAIN.search("".join(map(str, cells))):
        try:
            numbers = np.array(cells, dtype=float)
        except ValueError:
            pass
        else:
            for at, cell in enumerate(map(str, cells)) if mark == "," else ():
                if "." in cell:
                    numbers[at] = number_in(cell, mark) if cell[-4:-3] == "." or "e" in cell else np.nan
            return numbers
    return np.array([number_in(cell, mark) for cell in cells], dtype=float)


def is_id(cell: Cell) -> bool:
    return isinstance(cell, str) and _CODE.fullmatch(cell) is not None


def is_grouped(cell: Cell, mark: DecimalMark) -> bool:
    return isinstance(cell, str) and any(x in cell for x in ",. '’" if x != mark)


@dataclass(frozen=True)
class ParsedNumbers:
    """A column's distinct cells as numbers, under each decimal mark."""

    name: str
    cells: Sequence[Cell]
    by_mark: Mapping[DecimalMark, np.ndarray]

    @classmethod
    def of(cls, name: str, cells: Sequence[Cell]) -> "ParsedNumbers":
        return cls(name, cells, {mark: _numbers_in(cells, mark) for mark in MARKS})

    def is_number(self) -> np.ndarray:
        return ~np.isnan(self.by_mark["."]) | ~np.isnan(self.by_mark[","])

    def only_with(self, mark: DecimalMark) -> str | None:
        """Quote a cell that is a number only with this decimal mark, as evidence for that mark."""
        return self._first(self.is_number() & np.isnan(self.by_mark["," if mark == "." else "."]))

    def ambiguous(self) -> str | None:
        point, comma = self.by_mark["."], self.by_mark[","]
        return self._first((point < comma) | (point > comma))

    def _first(self, chosen: np.ndarray) -> str | None:
        return f"{str(self.cells[int(chosen.argmax())])[:40]!r} in {self.name!r}" if chosen.any() else None


def decimal_mark(columns: Sequence[ParsedNumbers], sep: str | None) -> DecimalMark:
    """Choose one decimal mark for the whole file, and refuse it if the numbers allow both or neither."""
    point, comma = (next(filter(None, (x.only_with(mark) for x in columns)), None) for mark in MARKS)
    remedy = 'Say which is the decimal mark, with read_data(path, decimal=".") or decimal=",".'
    if point and comma:
        raise RocsurvError(f"It has both decimal points ({point}) and decimal commas ({comma}). {remedy}")
    if point or comma:
        return "." if point else ","
    for column in columns:
        # Where a comma or a space separates cells, nobody puts a point between thousands.
        is_plain = sep in (",", " ") and not any("," in str(cell) for cell in column.cells)
        if (example := column.ambiguous()) and not is_plain:
            raise RocsurvError(f"The number {example} may have decimals or thousands. {remedy}")
    return "."
