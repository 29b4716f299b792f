"""Dates as days since 1970 in UTC, and dates written as text in a formula."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_WRITTEN = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?: (\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d{1,6}))?)?)?")


def days_since_1970(dates: pd.Series) -> NDArray[np.float64]:
    moments = pd.to_datetime(dates, utc=True).dt.tz_localize(None).to_numpy()
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def shared_zone(cells: Sequence[object]) -> datetime.tzinfo | None:
    zones = {str(zone): zone for zone in {id(x): x for x in map(_zone_of, cells)}.values()}
    return zones.popitem()[1] if len(zones) == 1 else None


def _zone_of(cell: object) -> datetime.tzinfo | None:
    return getattr(cell, "tzinfo", None)


def written_days(labels: Sequence[str], zone: datetime.tzinfo | None) -> NDArray[np.float64]:
    """Read "2020-12-31" or "2020-12-31 23:59" on the zone's clock. Other text raises ValueError."""
    if all(map(_WRITTEN.fullmatch, labels)):
        clock = pd.Series([_clock_time(label) for label in labels], dtype="datetime64[us]")
    else:
        clock = pd.to_datetime(pd.Series(labels, dtype=object), format="%Y-%m-%d")
    if zone is not None:
        # Where the clocks change, a day starts at the first moment that it has.
        clock = clock.dt.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")
    return days_since_1970(clock)


def _clock_time(label: str) -> datetime.datetime:
    *parts, fraction = _WRITTEN.findall(label)[0]
    year, month, day, hour, minute, second = (int(part or 0) for part in parts)
    return datetime.datetime(year, month, day, hour, minute, second, int(fraction.ljust(6, "0")))
