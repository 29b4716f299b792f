"""Codes for missing values: those that the caller names, and numbers that may not be measurements."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files.columns.cells import Cell, Column
from rocsurv.data.files.columns.dates import ORDERS, parse_dates
from rocsurv.data.files.columns.numerals import number_in
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report, quoted

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(?=\d*(Z|[-+]\d\d:\d\d)?$)|$)", re.A)
_USUAL_CODES = {float(digit * n) for digit in "98" for n in range(2, 8)}
_FEWEST_ROWS = 10  # in which an odd value can stand out


def set_missing(column: Column, cells: list[Cell], report: Report, guessed: bool, remedy: str = "") -> Column:
    if not cells:
        return column
    report.add(f"{quoted(sorted(cells, key=str), 6)} read as missing.{remedy}", column.name, guessed=guessed)
    gone = set(cells)
    return column.recoded([None if cell in gone else cell for cell in column.cells])


@dataclass(frozen=True)
class MissingCodes:
    """The caller's codes for one column. Each matches by its text or by its value: -99 is also "-99,00"."""

    options: Options
    texts: set[str] = field(default_factory=set)
    numbers: set[float] = field(default_factory=set)  # which for a duration are days
    durations: set[datetime.timedelta] = field(default_factory=set)
    moments: set[np.datetime64] = field(default_factory=set)

    @classmethod
    def of(cls, name: str, options: Options) -> "MissingCodes":
        codes = cls(options)
        for code in options.missing_codes(name):
            if isinstance(code, datetime.timedelta | np.timedelta64):
                codes.durations.add(pd.Timedelta(code))
            elif isinstance(code, str | datetime.date | np.datetime64):
                codes.texts.add(text := str(code).strip())
                codes.numbers.update({number_in(text, ".")} - {np.nan})
                codes.moments.update(_moments_in(text, options))
            else:  # through text, so that a float32's 99.9 stays 99.9
                codes.numbers.add(code if isinstance(code, int) else number_in(str(code), "."))
        return codes

    def __bool__(self) -> bool:
        return bool(self.texts or self.numbers or self.durations)

    def __contains__(self, cell: object) -> bool:
        if isinstance(cell, datetime.timedelta):
            return cell in self.durations or cell / datetime.timedelta(1) in self.numbers
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
        if not isinstance(cell, str):
            return (float(cell) if isinstance(cell, Decimal) else cell) in self.numbers
        is_date = self.moments and _ISO_DAY.match(cell)
        if is_date and self.among_dates(np.array(_moments_in(cell), "M8[us]")).any():
            return True
        point, comma = number_in(cell, "."), number_in(cell, ",")
        number = comma if self.options.decimal == "," or np.isnan(point) else point
        return cell in self.texts or (not np.isnan(number) and number in self.numbers)

    def among_dates(self, dates: np.ndarray) -> np.ndarray:
        """A code with no time of day matches the whole day, as 9999-12-31 often ends at 23:59:59."""
        codes = np.array(list(self.moments), dtype="datetime64[us]")
        return np.isin(dates.astype(codes.dtype), codes) | np.isin(
            dates.astype("M8[D]").astype(codes.dtype), codes
        )


def _moments_in(text: str, options: Options | None = None) -> list[np.datetime64]:
    """Read a code as a date, unless it can be two. In ISO's form it can have any year."""
    if iso := _ISO_DAY.match(text):
        with suppress(ValueError):
            return [np.datetime64(iso[0], "us")]
    by_order = parse_dates([text]).by_order
    orders = [options.dates] if options and options.dates else ORDERS
    found = {by_order[order][0] for order in orders if not np.isnat(by_order[order][0])}
    return list(found) if len(found) == 1 else []


def series_without_codes(name: str, series: pd.Series, options: Options, report: Report) -> pd.Series:
    """Make the caller's codes missing in a column that already has its type."""
    if not (codes := MissingCodes.of(name, options)):
        return series
    found: list[Any]
    if isinstance(series.dtype, pd.CategoricalDtype):
        found = [label for label in series.cat.categories if label in codes]
        series = series.cat.remove_categories(found) if found else series
    else:
        is_code = _is_code(series, codes)
        found = series[is_code].unique().tolist()
        if found and series.dtype.kind in "iu" and series.abs().max() >= 2**53:
            series = series.convert_dtypes()  # as floats, long ids would merge
        found = (
            [float(f"{x:.6g}") for x in found]
            if series.dtype.kind == "f" and series.dtype.itemsize < 8
            else found
        )
        series = series.mask(is_code) if found else series
    if found:
        report.note(f"{quoted(sorted(found, key=str), 6)} read as missing.", name)
    return series


def _is_code(series: pd.Series, codes: MissingCodes) -> np.ndarray:
    if series.dtype.kind == "M":
        return codes.among_dates(pd.DatetimeIndex(series).tz_localize(None).to_numpy())
    if series.dtype.kind == "f":
        values = series.to_numpy(getattr(series.dtype, "numpy_dtype", series.dtype), na_value=np.nan)
        within = [number for number in codes.numbers if abs(number) <= float(np.finfo(values.dtype).max)]
        infinite = codes.numbers & {np.inf, -np.inf}
        return np.isin(values, np.array([*within, *infinite], values.dtype))  # at the column's own precision
    if series.dtype.kind in "iu":
        return series.isin([x for x in codes.numbers if abs(x) < 2**64]).to_numpy(dtype=bool)
    kinds = str | bytes | Decimal | datetime.timedelta
    return np.array([isinstance(cell, kinds) and cell in codes for cell in series], dtype=bool)


def point_out_oddities(frame: pd.DataFrame, report: Report) -> None:
    """Point out numbers that may be missing codes or totals. They stay, as only the user can know."""
    totals = []
    for name, series in frame.items():
        if series.dtype.kind not in "iuf" or len(series) < _FEWEST_ROWS:
            continue
        values = series.to_numpy(dtype=float, na_value=np.nan)
        finite = values[np.isfinite(values)]
        for code in _likely_codes(finite):
            report.guess(
                f"{code:.0f} was kept as a number. If it means missing, list it in na_values=.", str(name)
            )
        if np.isfinite(values[-1]) and _ends_in_total(finite):
            totals.append(str(name))
    for name in totals if len(totals) > 1 else ():
        report.guess("the last row is the sum of the others. If it is a total, list it in skiprows=.", name)


def _likely_codes(values: np.ndarray) -> list[float]:
    """Find a lowest or highest value, such as -99 or 888, that lies far from all the others."""
    if not len(values) or (low := values.min()) == (high := values.max()):
        return []
    is_low = (low == -9 or -low in _USUAL_CODES) and values[values > low].min() >= 0
    is_high = high in _USUAL_CODES and values[values < high].max() < high / 3
    return [low] * int(is_low) + [high] * int(is_high)


def _ends_in_total(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.count_nonzero(values) > 3 and np.isclose(values[:-1].sum(), values[-1], 1e-6, 0))
