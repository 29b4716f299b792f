"""The unit of time, where the data tell it. It labels what is shown, and changes no number."""

import re
from collections.abc import Sequence

import numpy as np

from rocsurv.data.followup.newdata import IN_DAYS
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Call, Constant, Expression, Name, deparse, names_in, parse

# In a joined frame's `attrs`: the unit of `tstop`, and its largest value.
JOINED_UNIT = "rocsurv.unit"
TIME_IS_IN = "Time is in "
_STATED = re.compile(TIME_IS_IN + r"(\w+)\.")
_IN_A_NAME = re.compile(r"(?:^|[_. ])(hour|day|week|month|year)s?(?=$|[_. ])", re.IGNORECASE)
# What a unit becomes, when it is divided by a number in a range. Only days are divided by about 365.
_DIVIDED = [
    ("", 365, 365.25, "years"),
    ("days", 365, 365.25, "years"),
    ("days", 30, 30.5, "months"),
    ("days", 7, 7, "weeks"),
    ("months", 12, 12, "years"),
    ("hours", 24, 24, "days"),
]


def stated_unit(notes: Sequence[str]) -> str:
    return next((stated[1] for stated in map(_STATED.fullmatch, notes) if stated), "")


def notes_stating(unit: str) -> list[str]:
    return [f"{TIME_IS_IN}{unit}."] * bool(unit)


def unit_in(columns: ModelFrame, stop: Expression) -> str:
    """Return the unit of a table's times, once they have been read."""
    known = dict.fromkeys(columns.timedeltas, "days")
    if (joined := columns.frame.attrs.get(JOINED_UNIT)) and "tstop" in names_in(stop):
        # The attribute outlives a conversion of the column, which changes it at least fourfold.
        unit, last = joined
        known = {
            "tstop": unit * bool(last / 3 < np.nanmax(columns.vector("tstop", None).values) <= last)
        } | known
    return unit_of(stop, known)


def unit_of_time(stop: str, notes: Sequence[str]) -> str:
    """Return the unit of the time in Surv(), or "" if it is unknown, from its text and the data's notes."""
    listed = (x[len(IN_DAYS) + 2 : -1].split(", ") for x in notes if x.startswith(f"{IN_DAYS}: "))
    return stated_unit(notes) or unit_of(parse(stop), dict.fromkeys(next(listed, []), "days"))


def unit_of(time: Expression, known: dict[str, str]) -> str:
    """`known` has the units of some columns and expressions. Or a column may be named for it: os_months."""
    if unit := known.get(time.name if isinstance(time, Name) else deparse(time)):
        return unit
    if isinstance(time, Name):
        named = _IN_A_NAME.findall(time.name)
        return f"{named[0].lower()}s" if len(named) == 1 else ""
    if isinstance(time, Call) and time.function in ("(", "I", "as.numeric") and len(time.arguments) == 1:
        return unit_of(time.arguments[0], known)
    if isinstance(time, Call) and time.function == "/" and isinstance(by := time.arguments[1], Constant):
        return divided(unit_of(time.arguments[0], known), by.value) if isinstance(by.value, float) else ""
    return ""


def divided(unit: str, by: float) -> str:
    return next((after for before, low, high, after in _DIVIDED if before == unit and low <= by <= high), "")
