"""How a user describes a table to be joined."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from rocsurv.errors import RocsurvError

Repeats = Literal["last", "first", "mean", "min", "max", "fail"]


@dataclass(frozen=True, eq=False)
class Measurements:
    """A table of values for `join_data`. Each holds from just after its time until the next, as R's tdc.

    Parameters
    ----------
    data
        A table or a file, with a row for each visit (wide) or for each result (long).
    time
        The column of times or dates, or an expression. That may use the subjects' columns too, as in
        "age + days / 365.25". A value from a gap in follow-up holds from when follow-up resumes.
    value
        The column or columns of values. By default, every other column. A missing value changes nothing.
    by
        For a long table, the column that names the test. Each test becomes a column, up to 1,000.
    id
        The column of ids, if its name is not the one in the subjects' table.
    subset
        The rows to use, as a boolean vector or an expression.
    lag
        How long a value measured after entry waits before it holds. The baseline is not delayed.
    lookback
        The greatest age at entry of a baseline value. By default there is no limit.
    repeats
        What to keep of several values at one time: the table's "last" or "first", or their "mean", "min"
        or "max". With "fail", values that differ are an error.

    Examples
    --------
    >>> from rocsurv import Measurements
    >>> wide = Measurements("visits.csv", "date", ["weight", "pulse"])
    >>> long = Measurements("labs.csv", "date", "result", by="test", lookback=90, repeats="mean")
    """

    data: Any = field(repr=False)
    time: str
    value: str | Sequence[str] | None = None
    _: KW_ONLY
    by: str | None = None
    id: str | None = None
    subset: Any = field(default=None, repr=False)
    lag: float = 0
    lookback: float | None = None
    repeats: Repeats = "last"

    def __post_init__(self) -> None:
        _check_shared(self)
        if not isinstance(self.repeats, str) or self.repeats not in get_args(Repeats):
            choices = ", ".join(f'"{rule}"' for rule in get_args(Repeats))
            raise RocsurvError(f"repeats must be one of {choices}, not {self.repeats!r}.")


@dataclass(frozen=True, eq=False)
class Events:
    """A table of dated events for `join_data`, such as diagnoses. They become covariates, not the outcome.

    Parameters
    ----------
    data
        A table or a file, with a row for each event. It may be the subjects' own table, whose column of
        dates is then left out of the result.
    time
        The column of times or dates, or an expression. A row without one is no event.
    name
        The name of the new column, if every row is the same kind of event.
    by
        Otherwise, the column that names the kind. Each kind becomes a column.
    id, subset, lag
        As for `Measurements`.
    lookback
        How long before entry an event still counts. By default there is no limit.
    count
        False for 0 until the first event and 1 after it, as R's tdc. True for the number so far, as cumtdc.
        With `by`, the count of a kind X is named X.count.

    Examples
    --------
    >>> from rocsurv import Events
    >>> diagnoses = Events("diagnoses.csv", "date", by="code")
    >>> stays = Events("admissions.csv", "date", "admissions", count=True)
    """

    data: Any = field(repr=False)
    time: str
    name: str | None = None
    _: KW_ONLY
    by: str | None = None
    id: str | None = None
    subset: Any = field(default=None, repr=False)
    lag: float = 0
    lookback: float | None = None
    count: bool = False

    def __post_init__(self) -> None:
        _check_shared(self)
        if (self.name is None) == (self.by is None):
            raise RocsurvError(
                'Events needs either a name for the new column, as in name="transplant", or the column '
                'that tells the kinds of event apart, as in by="diagnosis", and not both.'
            )
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise RocsurvError(f"name must be text, the name of the new column, not {self.name!r:.40}.")
        if not isinstance(self.count, bool | np.bool_):
            raise RocsurvError(f"count must be True or False, not {self.count!r:.40}.")


Source = Measurements | Events


def is_length(value: object) -> bool:
    """Whether it is a finite number from 0."""
    if not isinstance(value, Real) or isinstance(value, bool | np.timedelta64):
        return False
    try:
        return 0 <= float(value) < math.inf
    except OverflowError:
        return False


def check_name(name: object, argument: str) -> None:
    if not isinstance(name, str):
        raise RocsurvError(f"{argument} must be the name of a column, not {type(name).__name__}.")


def _check_shared(source: Source) -> None:
    check_name(source.time, "time")
    for argument, name in (("by", source.by), ("id", source.id)):
        if name is not None:
            check_name(name, argument)
    lookback = 0 if source.lookback is None else source.lookback
    for argument, length in (("lag", source.lag), ("lookback", lookback)):
        if not is_length(length):
            raise RocsurvError(f"{argument} must be a finite number from 0, in the result's unit of time.")
