"""The time grid, and each subject's terms in the node statistics S and f at the grid times.

A node's statistics are one row of slots: S at each grid time, then f at each, then any counts that
only its size needs. Growth sees nothing of the data but a flat list of terms, each in one slot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins, Ranking
from rocsurv.engine.native.lanes import N_LANES
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Floats, Integers, Intervals, Timeline, kernel_reach, slack

# Maps rows, and times that they hold, to the probability of being uncensored just before those times.
Uncensored = Callable[[Integers, Floats], Floats]


class Terms(NamedTuple):
    """What subjects add to the slots of the nodes that hold their bins, sorted by subject and slot."""

    subject: Integers
    slot: Integers
    amount: Floats
    bins: Bins
    first: Integers  # by subject, and one past the last


class Slots(NamedTuple):
    """The layout of a node's statistics. Its size is the largest slot in [size_first, size_end)."""

    n_times: int
    stride: int  # n_times rounded up to whole lanes: where f begins
    size_first: int
    size_end: int
    total: int

    def at_risk(self, totals: Floats) -> Floats:
        return totals[..., : self.n_times]

    def density(self, totals: Floats) -> Floats:
        return totals[..., self.stride : self.stride + self.n_times]

    def size(self, totals: Floats) -> Floats:
        return totals[..., self.size_first : self.size_end].max(axis=-1)


@dataclass(frozen=True)
class Grid:
    times: Floats
    bandwidths: Floats
    read_at: Floats  # the first follow-up time at or after each grid time

    @classmethod
    def of(
        cls, timeline: Timeline, n_times: int, bandwidth: float, event_times: Floats | None = None
    ) -> "Grid":
        """Place the times at which splits are scored, at quantiles of the distinct event times."""
        event_times = timeline.event_times if event_times is None else event_times
        times = np.quantile(event_times, np.arange(1, n_times + 1) / (n_times + 1))
        read_at = timeline.follow_up[timeline.at(times - slack(times, timeline.origin))]
        elapsed = times - timeline.origin
        return cls(times, np.where(elapsed > 0, np.minimum(bandwidth, elapsed), bandwidth), read_at)

    @property
    def spacing(self) -> Floats:
        if self.times[0] == self.times[-1]:
            return np.ones(len(self.times))
        return np.gradient(self.times)


def list_terms(
    ranking: Ranking,
    event: NDArray[np.bool_],
    timeline: Timeline,
    grid: Grid,
    size_at: str,
    uncensored: Uncensored | None,
    case_weight: Floats | None = None,
) -> tuple[Terms, Slots]:
    intervals = ranking.intervals
    n_times = len(grid.times)
    size_times = {"first": grid.read_at[:1], "max": grid.read_at, "baseline": timeline.follow_up[:1]}[size_at]
    stride = -(-n_times // N_LANES) * N_LANES
    groups = [_at_risk_terms(intervals, grid.read_at, 0), _density_terms(intervals, event, grid, stride)]
    if (
        size_at == "baseline" or uncensored is not None or case_weight is not None
    ):  # sizes cannot be read off S
        groups.append(_at_risk_terms(intervals, size_times, 2 * stride))
        slots = Slots(n_times, stride, 2 * stride, 2 * stride + len(size_times), 2 * stride + len(size_times))
    else:
        slots = Slots(n_times, stride, 0, len(size_times), 2 * stride)
    # A subject's terms mostly stay in one node and in nearby bins, so together they use the cache well.
    order = np.argsort(intervals.subject[np.concatenate([group[0] for group in groups])], kind="stable")
    row, slot, time, amount = (np.concatenate(column)[order] for column in zip(*groups, strict=True))
    if uncensored is not None:
        weighted = slot < 2 * stride
        amount[weighted] /= uncensored(row[weighted], time[weighted])
    if case_weight is not None:
        amount *= np.where(slot < 2 * stride, case_weight[row], 1.0)
    bins = ranking.bin_every_column(row, timeline.stretch[timeline.at(time)])
    subject = intervals.subject[row]
    first = np.append(0, np.cumsum(np.bincount(subject, minlength=intervals.subject[-1] + 1)))
    return Terms(subject, slot, amount, bins, first), slots


_Group = tuple[Integers, Integers, Floats, Floats]  # row, slot, time at which it is read, amount


def _at_risk_terms(intervals: Intervals, times: Floats, first_slot: int) -> _Group:
    row, k = expand_ranges(*intervals.positions(times))
    return row, first_slot + k, times[k], np.ones(len(row))


def _density_terms(intervals: Intervals, event: NDArray[np.bool_], grid: Grid, first_slot: int) -> _Group:
    rows = np.flatnonzero(event)
    rows = rows[np.argsort(intervals.stop[rows], kind="stable")]
    stops = intervals.stop[rows]
    reach = kernel_reach(grid.times, grid.bandwidths)
    k, near = expand_ranges(
        np.searchsorted(stops, grid.times - reach), np.searchsorted(stops, grid.times + reach, side="right")
    )
    distance = (grid.times[k] - stops[near]) / grid.bandwidths[k]
    return rows[near], first_slot + k, stops[near], 0.75 * (1 - distance**2) / grid.bandwidths[k]
