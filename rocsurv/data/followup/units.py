"""The unit of time, where the data tell it. It labels what is shown, and changes no number."""

import re
from collections.abc import Sequence

from rocsurv.data.followup.newdata import IN_DAYS
from rocsurv.data.formula.syntax import STORED

_IN_A_NAME = re.compile(r"(?:^|[_. ])(hour|day|week|month|year)s?(?=$|[_. ])", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"[\w.]+|`[^`]+`")
_STATED = re.compile(r"Time is in (\w+)\.")


def unit_of_time(stop: str, notes: Sequence[str]) -> str:
    """Return the unit, or "" if it is unknown. `stop` is the text of the time in Surv().

    The notes on the data may state it, or say that these times were dates or timedeltas. Failing that, a
    column may be named for it, as os_months is. A time that is computed from such a column has no unit.
    """
    stop = stop[len(STORED) + 1 : -1] if stop.startswith(f"{STORED}(") else stop
    for note in notes:
        if stated := _STATED.fullmatch(note):
            return stated[1]
        if note.startswith(f"{IN_DAYS}: ") and stop in note[len(IN_DAYS) + 2 : -1].split(", "):
            return "days"
    named = _IN_A_NAME.findall(stop.strip("`")) if _PLAIN_NAME.fullmatch(stop) else []
    return f"{named[0].lower()}s" if len(named) == 1 else ""
