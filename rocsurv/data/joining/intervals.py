"""Periods of follow-up, cut wherever a row of any table takes effect."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rocsurv.data.formula.vectors import Booleans, Floats, Integers
from rocsurv.data.joining.periods import AtRisk
from rocsurv.data.joining.placing import DatedRows


@dataclass(frozen=True)
class JoinedRows:
    """The intervals (start, stop] of the joined table, before their covariates are filled in."""

    period: Integers
    start: Floats
    stop: Floats
    closes: Booleans  # its period
    subject: Integers
    slack: Floats
    is_first: Booleans  # of its subject

    def __len__(self) -> int:
        return len(self.period)

    def carried(self, at: Integers, values: Integers, before: int) -> Integers:
        """Carry each value forward from its interval in `at`. A subject has `before` until its first."""
        changes = self.is_first.copy()
        changes[at] = True
        places = np.flatnonzero(changes)
        held = np.full(len(places), before)
        held[np.searchsorted(places, at)] = values
        return np.repeat(held, np.diff(places, append=len(self)))


def cut(periods: AtRisk, tables: Sequence[DatedRows]) -> tuple[JoinedRows, list[Integers]]:
    """The intervals, and for each table the interval at whose start each row takes effect."""
    parts = [np.arange(len(periods.start)) + 1j * periods.start]
    parts += [placed.period + 1j * placed.effective for placed in tables]
    bounds = np.cumsum([len(part) for part in parts])
    points = np.concatenate(parts)
    del parts
    # Complex numbers sort by period and then time. Each part is in order, so a stable sort only merges.
    order = np.argsort(points, kind="stable")
    period, time = points.real[order].astype(np.int64), points.imag[order]
    del points
    opens = np.append(True, (np.diff(period) != 0) | (np.diff(time) > periods.slack[period[1:]]))
    interval = np.empty(len(order), dtype=np.int64)
    interval[order] = np.cumsum(opens) - 1

    period, start = period[opens], time[opens]
    closes = np.diff(period, append=-1) != 0
    stop = np.where(closes, periods.stop[period], np.roll(start, -1))
    subject = periods.subject[period]
    is_first = np.diff(subject, prepend=-1) != 0
    intervals = JoinedRows(period, start, stop, closes, subject, periods.slack[period], is_first)
    return intervals, np.split(interval, bounds[:-1])[1:]
