"""Follow-up times, the stretches that share a ranking, and intervals cut into pieces."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.ranges import expand_ranges

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

# Two computed times or scores closer than this, relatively, differ by rounding alone.
ROUNDING = 1e-10
# What a few additions can lose of a time, relatively. It matters far from 0, as in calendar time.
_LAST_BITS = 8 * float(np.finfo(float).eps)


def slack(times: Floats | float, origin: Floats | float, share: float = ROUNDING) -> Floats:
    """How far times may be out by rounding alone: a share of their distance from the origin."""
    return share * np.abs(times - origin) + _LAST_BITS * np.abs(times)


def kernel_reach(times: Floats | float, bandwidth: Floats | float) -> Floats:
    """An event at the very edge of a kernel adds nothing, whichever way the rounding went."""
    return bandwidth - slack(times + bandwidth, times)


class Intervals(NamedTuple):
    """Rows (start, stop] of constant covariates, sorted by subject and time."""

    subject: Integers
    start: Floats
    stop: Floats
    values: Floats

    def positions(self, times: Floats) -> tuple[Integers, Integers]:
        """For each row, the range [first, end) of the sorted `times` that it holds."""
        first = np.where(self.start <= 0, 0, np.searchsorted(times, self.start, side="right"))
        return first, np.searchsorted(times, self.stop, side="right")

    def of_subjects(self, first: int, end: int) -> "Intervals":
        """The rows of subjects first to end - 1, which are numbered from 0 again."""
        rows = slice(*np.searchsorted(self.subject, [first, end]))
        return Intervals(self.subject[rows] - first, self.start[rows], self.stop[rows], self.values[rows])


class Pieces(NamedTuple):
    """Parts of intervals within one stretch, each holding the range [first, end) of a clock's times."""

    row: Integers
    stretch: Integers
    first: Integers
    end: Integers

    def ends_in(self, event: Booleans) -> Booleans:
        """Which pieces end in their row's event. The clock must have every time of these events."""
        return event[self.row] & (np.diff(self.row, append=-1) != 0)


class Clock:
    """Sorted times at which covariates are read, each with the stretch whose ranks hold then."""

    def __init__(self, times: Floats, stretch: Integers) -> None:
        self.times = times
        self.stretches, starts, self._block = np.unique(stretch, return_index=True, return_inverse=True)
        self._bounds = np.append(starts, len(times))

    def cut(self, intervals: Intervals) -> Pieces:
        """Cut rows wherever the stretch changes. A row that holds none of the times gives no piece."""
        first, end = intervals.positions(self.times)
        held = np.flatnonzero(first < end)
        owner, block = expand_ranges(self._block[first[held]], self._block[end[held] - 1] + 1)
        row = held[owner]
        return Pieces(
            row,
            self.stretches[block],
            np.maximum(first[row], self._bounds[block]),
            np.minimum(end[row], self._bounds[block + 1]),
        )


@dataclass(frozen=True)
class Timeline:
    """The training cohort's follow-up and event times, and the stretches in which ranks stay the same."""

    follow_up: Floats  # the distinct last stops, censored ones too, and the times of repeated events
    event_times: Floats  # distinct
    first_entry: float
    stretch: Integers  # by follow-up time
    reference_times: Floats  # by stretch: whose risk set gives its ranks
    origin: float = 0.0  # what lengths of follow-up are counted from

    @classmethod
    def of(
        cls, intervals: Intervals, event: NDArray[np.bool_], n_stretches: int | None, origin: float
    ) -> "Timeline":
        """Lay out a cohort's times. With `n_stretches` None, ranks are renewed at every follow-up time."""
        is_last = np.append(intervals.subject[1:] != intervals.subject[:-1], True)
        follow_up = np.unique(intervals.stop[is_last | event])
        events = np.sort(intervals.stop[event])
        if n_stretches is None:
            stretch, reference_times = np.arange(len(follow_up)), follow_up
        else:
            stretch, reference_times = _quantile_stretches(follow_up, events, n_stretches, origin)
        return cls(
            follow_up, np.unique(events), float(intervals.start.min()), stretch, reference_times, origin
        )

    def at(self, times: Floats) -> Integers:
        """The index of the first follow-up time at or after each time; the last one past the end."""
        return np.minimum(np.searchsorted(self.follow_up, times), len(self.follow_up) - 1)

    def clock(self, times: Floats) -> Clock:
        return Clock(times, self.stretch[self.at(times)])


def _quantile_stretches(
    follow_up: Floats, events: Floats, n_stretches: int, origin: float
) -> tuple[Integers, Floats]:
    cuts = np.quantile(events, np.arange(1, n_stretches) / n_stretches)
    cuts += slack(cuts, origin)
    # A stretch without events joins the next, or at the end the one before.
    events_so_far, distinct = np.unique(np.searchsorted(events, cuts, side="right"), return_index=True)
    kept = events_so_far < len(events)
    bounds = np.concatenate([[0], events_so_far[kept], [len(events)]])
    lower_medians = events[(bounds[:-1] + bounds[1:] - 1) // 2]
    return np.searchsorted(cuts[distinct[kept]], follow_up), lower_medians
