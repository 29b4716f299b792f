"""R's dates, date-times and time differences as pandas', whatever their size."""

import datetime
import os
import re
import time
import zoneinfo

import numpy as np
import pandas as pd

from rocsurv.data.tables.cells import Unreadable

DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}

_NANOSECOND_RANGE = 9.2e9  # seconds either side of 1970, which is 292 years
_MICROSECOND_RANGE = 9.2e12
_UTC_NAMES = ("UTC", "GMT", "Etc/UTC", "Etc/GMT")
_ENDLESS = Unreadable(
    "an infinite or enormous date or time",
    "In R, find such values with is.infinite() or range(), and give them a real value or NA.",
)


def in_microseconds(seconds: np.ndarray, dtype: str) -> pd.Series:
    """Convert seconds to dates or durations. A value too large for microseconds is left missing."""
    fits = np.abs(seconds) < _MICROSECOND_RANGE
    fraction, whole = np.modf(np.where(fits, seconds, 0))
    counts = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return pd.Series(np.where(fits, counts, np.iinfo(np.int64).min).view(dtype))


def _mark_endless(column: pd.Series, seconds: np.ndarray) -> pd.Series:
    endless = np.abs(seconds) >= _MICROSECOND_RANGE
    if not endless.any():
        return column
    cells = column.to_numpy(dtype=object)
    cells[endless] = _ENDLESS
    return pd.Series(cells, dtype=object)


def durations(values: np.ndarray, unit: str) -> pd.Series:
    with np.errstate(over="ignore"):
        days = values * DAYS_IN[unit]
        seconds = days * 86400
    if np.any(np.abs(seconds) >= _NANOSECOND_RANGE):
        return _mark_endless(in_microseconds(seconds, "timedelta64[us]"), seconds)
    return pd.Series(pd.to_timedelta(days, unit="D"))


def _has_clock_time(seconds: float, zone: datetime.tzinfo) -> bool:
    """Say whether Python can put this time in the zone, which it can only in the years 1 to 9999."""
    try:
        (datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(0, seconds)).astimezone(zone)
    except OverflowError:
        return False
    return True


def datetimes(values: np.ndarray, seconds_each: int, zone: datetime.tzinfo | None = None) -> pd.Series:
    """Convert R's counts of days or seconds since 1970 to dates."""
    with np.errstate(over="ignore"):
        seconds = values * seconds_each
    if (far := np.abs(seconds) >= _NANOSECOND_RANGE).any():
        if zone is not None:
            seconds[far] = [x if _has_clock_time(x, zone) else np.inf for x in seconds[far].tolist()]
        column = in_microseconds(seconds, "datetime64[us]")
    else:
        # For a NaN, pandas 2 rounds memory that it never set, which can overflow.
        column = pd.Series(pd.to_datetime(np.nan_to_num(seconds), unit="s")).where(~np.isnan(seconds))
    if zone is not None:
        column = column.dt.tz_localize("UTC").dt.tz_convert(zone)
    return _mark_endless(column, seconds)


def _local_zone_name() -> str:
    name = os.environ.get("TZ", "").removeprefix(":") or "/etc/localtime"
    return os.path.realpath(name).partition("zoneinfo/")[2] if name.startswith("/") else name


def time_zone(name: str) -> datetime.tzinfo | None:
    """The zone that R means by a name, where "" is this machine's. None is UTC. Raises LookupError."""
    name = name or _local_zone_name()
    if not name:
        from dateutil.tz import tzlocal

        return tzlocal() if time.timezone or time.daylight else None
    if name in _UTC_NAMES:
        return None
    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        pass
    # In POSIX's notation the hours count westwards, and a bare abbreviation means UTC.
    if match := re.fullmatch(r"[A-Za-z]{3,}(?:([-+]?)([01]?\d)(?::([0-5]\d))?)?", name):
        offset = datetime.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return datetime.timezone(offset if match[1] == "-" else -offset) if offset else None
    raise LookupError(name)
