"""Columns of a frame by name, and what to tell a user whose column is not there."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from rocsurv.data.syntax import Name, deparse
from rocsurv.data.vectors import Integers, Vector, from_column
from rocsurv.errors import RocsurvError, did_you_mean, first_few

_SEPARATORS = {";": 'sep=";" (and decimal="," for decimal commas)', "\t": r'sep="\t"', "|": 'sep="|"'}
_SEPARATORS |= {",": 'sep=","'}


class Columns:
    """Named columns, and named index levels, at all rows or at chosen ones."""

    def __init__(self, frame: pd.DataFrame, argument: str) -> None:
        self.frame = frame
        self.argument = argument  # "data" or "newdata", for messages
        self.names = [str(label) for label in frame.columns.tolist()]
        self._labels = dict(zip(self.names, frame.columns.tolist(), strict=True))
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self.timedeltas: dict[str, None] = {}  # the names read so far that became days

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self._labels or name in self.frame.index.names

    def series(self, name: str) -> pd.Series:
        if name not in self:
            raise self.absent(name)
        if name in self._repeated or (name not in self._labels and self.frame.index.names.count(name) > 1):
            raise RocsurvError(
                f"{self.argument} has several columns named {name!r}. Rename or drop all but one."
            )
        if name in self._labels:
            return self.frame[self._labels[name]]
        return pd.Series(self.frame.index.get_level_values(name), index=self.frame.index)

    def vector(self, name: str, rows: Integers | None) -> Vector:
        vector = from_column(self.series(name), name)
        if vector.kind == "days":
            self.timedeltas[name] = None
        return vector if rows is None else vector.take(rows)

    def row_labels(self) -> np.ndarray:
        return self.frame.index.to_numpy(copy=True)

    def lookalike(self, name: str, in_use: Collection[str] = ()) -> str | None:
        """A column that differs from the name only in case, padding, punctuation or encoding."""
        wanted = _essence(name)
        others = (known for known in self.names if known not in in_use)
        return next((known for known in others if wanted and _essence(known) == wanted), None)

    def absent(self, name: str) -> RocsurvError:
        return RocsurvError(f"{self.argument} has no column {name[:200]!r}.{self._cause(name[:200])}")

    def _cause(self, name: str) -> str:
        if (known := self.lookalike(name)) is not None:
            return f" Did you mean {known!r}?{_header_fault(known, name)}"
        for separator, remedy in _SEPARATORS.items():
            parts = {_essence(part) for x in self.names if separator in x for part in x.split(separator)}
            if _essence(name) in parts - {""}:
                return (
                    f" Its header is not split at the separator {separator!r}: read the file with {remedy}."
                )
        if (row := self._header_row(name)) is not None:
            return (
                f" That name is in row {row + 1} of the values. If the file has a title line above its "
                f"header, read it with skiprows={row + 1}, plus one for each blank line there."
            )
        head, dot, _ = name.partition(".")
        if dot and head in self:
            return f" Attributes of {head!r} cannot be used in a formula; compute the column first."
        return did_you_mean(name, self.names) or f" It has {first_few(map(repr, self.names), 10) or 'none'}."

    def _header_row(self, name: str) -> int | None:
        """A row near the top that holds the name and no numbers."""
        top = self.frame.iloc[:10, :200]
        for row, (label, cells) in enumerate(zip(top.index, top.to_numpy(dtype=object), strict=True)):
            texts = [x for x in (*(label if isinstance(label, tuple) else [label]), *cells) if type(x) is str]
            parts = {_essence(part) for x in texts for part in re.split("[;,\t]", x)} - {""}
            has_numbers = any(isinstance(x, int | float) and not pd.isna(x) for x in cells)
            if _essence(name) in parts and not has_numbers:
                return row
        return None


def _repaired(name: str) -> str:
    """Undo the reading of UTF-8 as Latin-1."""
    for encoding in ("latin-1", "cp1252"):
        try:
            return name.encode(encoding).decode()
        except UnicodeError:
            continue
    return name


def _essence(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", _repaired(name)).casefold())


def _header_fault(known: str, wanted: str) -> str:
    if "\ufeff" in _repaired(known):
        return ' It starts with a byte-order mark: read the file with encoding="utf-8-sig".'
    if _repaired(known) != known:
        return ' The file was read in the wrong encoding: use encoding="utf-8".'
    if unicodedata.normalize("NFC", known) == unicodedata.normalize("NFC", wanted):
        return ' Its accents are stored differently: data.columns = data.columns.str.normalize("NFC").'
    if known != known.strip():
        return " The header is padded with spaces: data.columns = data.columns.str.strip()."
    if known.casefold() == wanted.casefold():
        return " Upper and lower case differ."
    return "" if deparse(Name(known)) == known else " Write a name with spaces or symbols in backticks."
