"""Dates as people write them, and the order of day, month and year that a file uses."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np

from rocsurv.data.files.options import DateOrder
from rocsurv.data.files.report import Report, quoted
from rocsurv.errors import RocsurvError

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_YEARS = range(1800, 2200)  # beyond which a cell is a code, as 9999-12-31 is
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: month for month, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_MONTH = "|".join(_MONTHS)
_DAYS = [
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)",
    r"(\d\d?)(?:[-/]|\. ?)(\d\d?)(?:[-/]|\. ?)(\d{4})",
    r"(\d\d?)/(\d\d?)/(\d\d)",
    r"(\d\d)[-.](\d\d)[-.](\d\d)",
    rf"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?({_MONTH})[.,]?[-/ ]?(\d{{4}}|\d\d)",
    rf"({_MONTH})\.?[- ](\d\d?)(?:st|nd|rd|th)?,?[- ](\d{{4}})",
    rf"(\d{{4}})[- ]({_MONTH})[- ](\d\d?)",
]
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_DATE = re.compile(rf"(?:{'|'.join(_DAYS)})(?:(?:,? |T|:){_CLOCK})?", re.I | re.A)
_ISO = re.compile(r"(?:1[89]|2[01])\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.A)


def looks_like_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


@dataclass(frozen=True)
class ParsedDates:
    """A column's distinct cells as dates, under each order. A cell that is no such date is NaT."""

    cells: Sequence[str]
    by_order: Mapping[DateOrder, np.ndarray]
    has_short_years: bool = False
    zoned: int = 0  # cells that name their time zone, and were converted to UTC

    @property
    def orders(self) -> list[DateOrder]:
        """List the orders of day, month and year that fit every cell that is a date in any order."""
        possible = ~self.impossible()
        return [order for order in ORDERS if not np.isnat(self.by_order[order][possible]).any()]

    def impossible(self) -> np.ndarray:
        return np.all([np.isnat(dates) for dates in self.by_order.values()], axis=0)

    def differing(self, orders: Sequence[DateOrder]) -> list[str]:
        first, *others = (self.by_order[order].view(np.int64) for order in orders)
        differs = np.any([first != other for other in others], axis=0) if others else []
        return [self.cells[at] for at in np.flatnonzero(differs).tolist()]


def parse_dates(cells: Sequence[str]) -> ParsedDates:
    if all(map(_ISO.fullmatch, cells)):
        try:
            return ParsedDates(cells, dict.fromkeys(ORDERS, np.array(cells, dtype="datetime64[us]")))
        except ValueError:
            pass  # such as 30 February, which the slower way finds
    moments: list[list[datetime.datetime | None]] = []
    has_short_years, zoned = False, 0
    for cell in cells:
        if match := _DATE.fullmatch(cell):
            parts, clock = tuple(filter(None, match.groups()[:-6])), match.groups()[-6:]
            has_short_years |= not any(len(part) == 4 and part.isdigit() for part in parts)
            zoned += clock[-1] is not None
            moments.append([_at_time(_day(parts, order), *clock) for order in ORDERS])
        else:
            moments.append([None] * len(ORDERS))
    table = np.array(moments, dtype="datetime64[us]").reshape(-1, len(ORDERS))
    return ParsedDates(cells, dict(zip(ORDERS, table.T.copy(), strict=True)), has_short_years, zoned)


@lru_cache(2**15)
def _day(parts: tuple[str, str, str], order: DateOrder) -> datetime.datetime | None:
    """A month's name or a long year settles the order, or part of it, whatever is asked."""
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(day) > 2 or len(year) == 1:
        return None
    this_year = datetime.date.today().year
    full_year = int(year) if len(year) == 4 else this_year - (this_year - int(year)) % 100
    try:
        date = datetime.datetime(full_year, _MONTHS.get(month.lower()) or int(month), int(day))
    except ValueError:
        return None
    return date if full_year in _YEARS else None


def _at_time(day: datetime.datetime | None, *clock: str | None) -> datetime.datetime | None:
    hour, minute, second, fraction, half, zone = (part or "" for part in clock)
    if day is None or not hour:
        return day
    if half and not 1 <= int(hour) <= 12:
        return None
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    ahead = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:])) * (-1 if "-" in zone else 1)
    try:
        time = datetime.time(hours, int(minute), int(second or 0), int(fraction.ljust(6, "0")[:6]))
    except ValueError:
        return None
    return datetime.datetime.combine(day, time) - ahead


def shared_order(columns: Sequence[ParsedDates]) -> DateOrder | None:
    """Find the order of day, month and year that fits all of a file's columns, if only one does."""
    fitting = [order for order in ORDERS if all(order in column.orders for column in columns)]
    return fitting[0] if len(fitting) == 1 else None


def chosen_dates(
    name: str, parsed: ParsedDates, given: DateOrder | None, shared: DateOrder | None, report: Report
) -> np.ndarray:
    """Choose the order of day, month and year, report it, and give the date in each distinct cell."""
    order = _order(name, parsed, given, shared)
    dates = parsed.by_order[order]
    if depends := parsed.differing(ORDERS):
        if given is None:
            _refuse_half_converted(name, parsed, depends)
        report.add(f"dates, read as {_WORDS[order]}.", name, guessed=given is None)
    else:
        report.note("dates.", name)
    if parsed.has_short_years:
        first, last = (str(date)[:4] for date in (dates.min(), dates.max()))
        report.guess(f"years of two digits were read as {first} to {last}, so that none is to come.", name)
    if parsed.zoned:
        report.add("times with a zone were converted to UTC.", name, guessed=parsed.zoned < len(dates))
    return dates


def _order(name: str, parsed: ParsedDates, given: DateOrder | None, shared: DateOrder | None) -> DateOrder:
    orders, as_text = parsed.orders, f"or keep the column as it is with read_data(path, text=[{name!r}])"
    if not orders or (given and given not in orders):
        best = given or min(ORDERS, key=lambda order: np.isnat(parsed.by_order[order]).sum())
        misfits = [parsed.cells[at] for at in np.flatnonzero(np.isnat(parsed.by_order[best])).tolist()]
        raise RocsurvError(
            f"The dates in {name!r} are not all in the order {_WORDS[best]}: see {quoted(misfits)}. "
            f"Write them all one way, {as_text}."
        )
    if chosen := given or shared:
        return chosen
    if differing := parsed.differing(orders):
        choices = " or ".join(f'dates="{order}" ({_WORDS[order]})' for order in orders)
        raise RocsurvError(
            f"The dates in {name!r}, such as {differing[0]!r}, can be read in more than one way. "
            f"Pass {choices} to read_data, {as_text}."
        )
    return orders[0]


def _refuse_half_converted(name: str, parsed: ParsedDates, depends: list[str]) -> None:
    """A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest as text."""
    converted = [cell for cell in parsed.cells if _ISO.fullmatch(cell)]
    if converted and all(int(cell[8:10]) <= 12 for cell in converted):
        raise RocsurvError(
            f"The column {name!r} has dates such as {depends[0]!r} and others such as {converted[0]!r}, in "
            "which a spreadsheet may have swapped day and month. Check them against their source. If they "
            f'are right, use read_data(path, dates="{parsed.orders[0]}").'
        )
