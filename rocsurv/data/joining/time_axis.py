"""Dates, timedeltas and numbers, put on one axis of time."""

from dataclasses import dataclass, field

import numpy as np

from rocsurv.data.followup.units import divided
from rocsurv.data.formula.vectors import Floats, Integers, Vector, as_numbers, holds_dates
from rocsurv.data.joining.sources import is_length
from rocsurv.errors import RocsurvError, first_few

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def check_unit(unit: object) -> None:
    if not (unit is None or (unit in DAYS_IN if isinstance(unit, str) else is_length(unit) and unit != 0)):
        choices = ", ".join(f'"{name}"' for name in DAYS_IN)
        raise RocsurvError(f"unit must be one of {choices}, or a positive number that divides every time.")


def time_values(vector: Vector, what: str) -> Floats:
    """Numbers as they are, and dates and timedeltas in days."""
    if vector.kind == "date":
        return vector.values
    if holds_dates(vector):
        raise RocsurvError(
            f"{what} holds dates as text ({first_few(map(repr, vector.levels), 2)}). Convert it with "
            "pandas.to_datetime, or pass the path of the file in place of the table."
        )
    if vector.kind == "logical" and not np.isnan(vector.values).all():
        raise RocsurvError(f"{what} is true or false, and must be a time or a date.")
    return as_numbers(vector, what)


def _has_zone(vector: Vector) -> bool:
    """Dates with no zone count as UTC, so those two agree."""
    return vector.zone is not None and str(vector.zone) != "UTC"


@dataclass
class TimeAxis:
    """Reads each column of times, and remembers their kinds, so that a doubtful mixture is refused."""

    origin: Vector | None  # for each subject
    origin_text: str
    unit: str | float | None
    _numbers: list[str] = field(default_factory=list)
    _days: list[str] = field(default_factory=list)

    def read(self, vector: Vector, subject: Integers, what: str) -> Floats:
        """The times of rows that belong to `subject`, which is -1 for no one."""
        values = time_values(vector, what)
        if np.isnan(values).all():
            return values
        in_days = vector.kind in ("date", "days")
        (self._days if in_days else self._numbers).append(what)
        if vector.kind == "date":
            self._check_dates(vector, what)
        if self.origin is not None and (vector.kind == "date" or self.origin.kind != "date"):
            values = values - np.append(self.origin.values, np.nan)[subject]
        if isinstance(self.unit, str):
            return values / DAYS_IN[self.unit] if in_days else values
        return values if self.unit is None else values / float(self.unit)

    def _check_dates(self, vector: Vector, what: str) -> None:
        if self.origin is None or self.origin.kind != "date":
            raise RocsurvError(
                f"{what} holds dates. Name the column of the subjects' table with the date that time is "
                'counted from, as in origin="entry_date".'
            )
        pair = (vector, self.origin)
        if any(map(_has_zone, pair)) and any(each.zone is None for each in pair):
            raise RocsurvError(
                f"{what} and the origin {self.origin_text} must both have a time zone, or neither. "
                "Add one with .dt.tz_localize(zone), or remove it with .dt.tz_localize(None)."
            )

    def check_mixture(self) -> None:
        """Refuse a mixture of dates and numbers whose unit is unsaid. Call it once every column is read."""
        if self._numbers and self._days and self.unit is None:
            raise RocsurvError(
                f"{self._numbers[0]} holds plain numbers, and other times are dates or timedeltas. Say "
                'which unit the numbers are in, as in unit="days".'
            )
        if isinstance(self.unit, str) and not self._days:
            raise RocsurvError(
                f'unit="{self.unit}" converts dates, but every time is a plain number. Leave unit out, or '
                "give the number that divides them: unit=365.25 turns days into years."
            )

    @property
    def unit_name(self) -> str:
        """The unit of the times that it reads, or "" if that is unknown."""
        given = "days" if self._days else ""
        return self.unit if isinstance(self.unit, str) else divided(given, self.unit) if self.unit else given

    def describe(self) -> str:
        """A sentence on the axis, unless times are as they came."""
        since = "" if self.origin is None else f" since {self.origin_text}"
        if self.unit is not None and not isinstance(self.unit, str):
            return f"Time{since} is divided by {float(self.unit):g}{', from days' if self._days else ''}."
        if not self._days:
            return f"Time is counted{since}." if since else ""
        unit = self.unit or "days"
        mixed = f" Plain numbers are taken to be {unit}{since} already." if self._numbers else ""
        return f"Time is in {unit}{since}.{mixed}"
