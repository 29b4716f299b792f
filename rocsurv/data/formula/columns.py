"""Columns of a frame by name, and what to tell a user whose column is not there."""

import copy
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import Self

import numpy as np
import pandas as pd

from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.formula.vectors import Integers, Vector, from_column
from rocsurv.data.tables.cells import refuse_unreadable, surv_parts
from rocsurv.data.tables.frames import EXACT_IN_FLOATS, as_frame
from rocsurv.data.tables.rclasses import R_UNITS
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

_SEPARATORS = {";": 'sep=";" (and decimal="," for decimal commas)', "\t": r'sep="\t"', "|": 'sep="|"'}
_SEPARATORS |= {",": 'sep=","'}
# A fit names the parts of a Surv column y as y[time] and y[status], and so do saved models.
_SURV_PART = re.compile(r"(.*)\[(time|start|stop|status)\]", re.DOTALL)


class ModelFrame:
    """The table that a formula is evaluated in. Its variables are the columns and the named index levels."""

    def __init__(self, frame: pd.DataFrame, argument: str) -> None:
        self.frame = frame
        self.argument = argument  # "data" or "newdata", for messages
        self.names = [str(label) for label in frame.columns.tolist()]
        self._labels = dict(zip(self.names, frame.columns.tolist(), strict=True))
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self.timedeltas: dict[str, None] = {}  # the names read so far that became days
        self._survs: dict[str, dict[str, pd.Series]] = {}
        self._rounded: set[str] = set()

    @classmethod
    def read(cls, data: object, argument: str) -> Self:
        """From any kind of table or file, which must have rows."""
        if not len(frame := as_frame(data, argument)):
            raise RocsurvError(f"{argument} has no rows. Check the filter or the file that it came from.")
        return cls(frame, argument)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self._labels or name in self.frame.index.names or self._surv_part(name) is not None

    def surv(self, name: str) -> dict[str, pd.Series]:
        """The parts of a Surv column, by the names that a fit gives them. Empty for any other column."""
        if name not in self._survs:
            is_one_column = name in self._labels and name not in self._repeated
            parts = surv_parts(self.frame[self._labels[name]], name) if is_one_column else {}
            self._survs[name] = {f"{name}[{part}]": values for part, values in parts.items()}
        return self._survs[name]

    def _surv_part(self, name: str) -> pd.Series | None:
        match = _SURV_PART.fullmatch(name)
        return self.surv(match[1]).get(name) if match else None

    def series(self, name: str) -> pd.Series:
        if (part := self._surv_part(name)) is not None:
            return part
        if name not in self:
            raise self.absent(name)
        if name in self._repeated or (name not in self._labels and self.frame.index.names.count(name) > 1):
            raise RocsurvError(
                f"{self.argument} has several columns named {name!r}. Rename or drop all but one."
            )
        if name not in self._labels:
            return pd.Series(self.frame.index.get_level_values(name), index=self.frame.index)
        if self.surv(name):
            raise RocsurvError(
                f"Cannot read the column {name!r} here. It is a Surv object, which can only be the whole "
                f"left side of a formula: {deparse(Name(name))} ~ age."
            )
        column = self.frame[self._labels[name]]
        refuse_unreadable(column, name)
        return column

    def vector(self, name: str, rows: Integers | None) -> Vector:
        column = self.series(name)
        vector = from_column(column, name)
        if vector.kind == "days":
            self.timedeltas[name] = None
        if vector.kind == "number" and name not in self._rounded and _merges_numbers(column, vector):
            self._rounded.add(name)
            warn(
                f"The column {name!r} has whole numbers beyond 2^53, which an expression or a covariate "
                "cannot all tell apart. If they are labels, convert them to text."
            )
        return vector if rows is None else vector.take(rows)

    def warn_of_r_units(self) -> None:
        """R computes with a difftime in its own unit, and here it is in days."""
        units = self.frame.attrs.get(R_UNITS, {})
        others = " or ".join(sorted(set(units.values()) - {"days"}))
        # A column of unknown unit may be one of the others, renamed or computed with.
        found = {name: units.get(name, others and f"perhaps {others}") for name in self.timedeltas}
        changed = [f"{x!r} ({unit})" for x, unit in found.items() if x in self and unit not in ("", "days")]
        if changed:
            warn(
                f"Time differences are read in days, but R had another unit for {first_few(changed)}. Give "
                "times and constants in days, or keep R's unit by converting with as.numeric() in R."
            )

    def only(self, rows: Integers) -> "ModelFrame":
        """The table of those rows, given in order. What it notes on reading a column is noted here too."""
        if len(rows) == len(self):
            return self
        own = copy.copy(self)
        own.frame = self.frame.iloc[rows]
        return own

    def row_labels(self) -> np.ndarray:
        return self.frame.index.to_numpy(copy=True)

    def lookalike(self, name: str, in_use: Collection[str] = ()) -> str | None:
        """A column that differs from the name only in case, padding, punctuation or encoding."""
        wanted = _essence(name)
        others = (known for known in self.names if known not in in_use)
        return next((known for known in others if wanted and _essence(known) == wanted), None)

    def absent(self, name: str) -> RocsurvError:
        if (match := _SURV_PART.fullmatch(name)) and self.lookalike(name) is None:
            return RocsurvError(
                f"{self.argument} has no column {match[1][:200]!r} that is a Surv object with a {match[2]}."
            )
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


def _merges_numbers(column: pd.Series, vector: Vector) -> bool:
    if column.dtype.kind == "f" or not (large := np.abs(vector.values) >= EXACT_IN_FLOATS).any():
        return False
    return len(set(column[large].tolist())) > len(np.unique(vector.values[large]))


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
