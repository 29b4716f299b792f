"""The arguments of read_data, checked."""

import datetime
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, get_args

import numpy as np

from rocsurv.errors import RocsurvError, did_you_mean

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
MissingCode = str | float | Decimal | datetime.date | datetime.timedelta | np.datetime64


@dataclass(frozen=True)
class Options:
    """The arguments of read_data. One that is None leaves the choice to the reader."""

    table: str | None = None
    sep: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    skiprows: Any = None
    na_values: Any = None
    dates: DateOrder | None = None
    text: Any = None
    labels: bool | None = None
    is_table_used: bool = False  # to choose a file in an archive, so that it cannot choose a sheet too

    def __post_init__(self) -> None:
        is_separator = isinstance(self.sep, str) and len(self.sep) == 1 and self.sep not in '"\r\n\0'
        by_column = self.na_values.values() if isinstance(self.na_values, Mapping) else [self.na_values]
        codes = [code for given in by_column for code in _listed(given)]
        are_counts = all(map(_is_count, _listed(self.skiprows)))
        are_codes = all(_is_number(code) or isinstance(code, MissingCode) for code in codes)
        for name, is_valid, wanted in [
            ("table", isinstance(self.table, str), "the name of a sheet, data frame or file"),
            ("sep", is_separator, 'one character, such as ";", or " " for any run of spaces'),
            ("decimal", str(self.decimal) in get_args(DecimalMark), '"." or ","'),
            ("encoding", _is_encoding(self.encoding), 'an encoding, such as "cp1252"'),
            ("skiprows", are_counts, "the number of rows above the header, or a list of rows counted from 0"),
            ("na_values", are_codes, 'a list such as [-99, "unknown"], or a dict of lists by column'),
            ("dates", str(self.dates) in get_args(DateOrder), '"dmy", "mdy" or "ymd"'),
            ("text", all(isinstance(x, str) for x in _listed(self.text)), "a list of column names"),
            ("labels", isinstance(self.labels, bool), "True or False"),
        ]:
            if (value := getattr(self, name)) is not None and not is_valid:
                raise RocsurvError(f"{name} must be {wanted}, not {repr(value)[:60]}.")

    @property
    def header_row(self) -> int | None:
        return int(self.skiprows) if _is_count(self.skiprows) else None

    @property
    def skipped_rows(self) -> frozenset[int]:
        return frozenset(_listed(self.skiprows) if self.header_row is None else ())

    @property
    def text_columns(self) -> list[str]:
        return _listed(self.text)

    def missing_codes(self, column: str) -> list[Any]:
        return _listed(self.na_values.get(column) if isinstance(self.na_values, Mapping) else self.na_values)

    def check_columns(self, names: Collection[str]) -> None:
        coded = list(self.na_values) if isinstance(self.na_values, Mapping) else []
        for argument, given in (("text", self.text_columns), ("na_values", coded)):
            for name in given:
                if name not in names:
                    raise RocsurvError(f"{argument} names no column in {name!r}.{did_you_mean(name, names)}")

    def choose_table(self, names: Collection[str], plural: str) -> str:
        """Name the sheet, data frame or packed file to read."""
        listing = ", ".join(map(repr, list(names)[:30]))
        if not names:
            raise RocsurvError(f"It holds no {plural}.")
        if self.table is None and len(names) > 1:
            remedy = "Unpack the archive, and choose one" if self.is_table_used else "Choose one"
            raise RocsurvError(
                f"It holds several {plural}: {listing}. {remedy}, as in "
                f"read_data(path, table={next(iter(names))!r})."
            )
        if self.table is not None and self.table not in names:
            raise RocsurvError(f"table={self.table!r} is not among its {plural}: {listing}.")
        return next(iter(names)) if self.table is None else self.table

    def also_skipping(self, rows: Iterable[int]) -> str:
        """Write the argument that leaves out these rows, as well as those that the caller has left out."""
        return f"skiprows={sorted({*range(self.header_row or 0), *map(int, self.skipped_rows), *rows})}"

    def refuse(self, kind: str, *names: str) -> None:
        """Refuse arguments that do nothing for this kind of file, so that none is silently ignored."""
        for name in names:
            if getattr(self, name) is not None:
                raise RocsurvError(f"{name}= does not apply to {kind}. Leave it out.")


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    is_several = isinstance(given, Collection) and not isinstance(given, str | bytes | Mapping)
    return list(given) if is_several and getattr(given, "ndim", None) != 0 else [given]


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_count(value: Any) -> bool:
    return _is_number(value) and isinstance(value, numbers.Integral) and int(value) >= 0


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return "escape" not in name.lower()  # Python's own codecs for its string literals
