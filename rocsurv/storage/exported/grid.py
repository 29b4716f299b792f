"""The grid of round times, and a baseline on it."""

import math
from typing import NamedTuple

import numpy as np

from rocsurv.core.training import Training
from rocsurv.curves.baseline import InterpolatedBaseline
from rocsurv.curves.continuous import INSTANT
from rocsurv.curves.families import Fitted, Tail, fit_tail
from rocsurv.engine.timeline import Booleans, Floats, Integers, Timeline
from rocsurv.storage.exported.rounding import FEWEST, are_enough, roundest, significant

_MOST_PIECES = 60
_LEEWAY_OF_ENDS = 0.03  # of follow-up
_EVEN_STEPS = 8  # at least


class TimesAtRisk(NamedTuple):
    """Times (start, stop] at risk. A subject may have several, which overlap in a landmark model's stack."""

    subject: Integers
    start: Floats
    stop: Floats
    event: Booleans

    def where(self, kept: Booleans) -> "TimesAtRisk":
        return TimesAtRisk._make(each[kept] for each in self)

    def has_enough(self, low: float, high: float) -> bool:
        """Say whether five subjects are at risk between two times."""
        return are_enough(
            self.subject[(self.start < high) & (self.stop >= low if low <= 0 else self.stop > low)]
        )

    def ends(self) -> tuple[float, float]:
        """Return round times near the first entry, and near the last time when five are still followed."""
        latest = np.argsort(-self.stop, kind="stable")
        firsts = np.sort(np.unique(self.subject[latest], return_index=True)[1])
        first, last = self.start.min(), self.stop[latest[firsts[:FEWEST][-1]]]
        leeway = _LEEWAY_OF_ENDS * (last - first)
        early = leeway / 1e4 if are_enough(self.subject[self.start == first]) else leeway
        low = roundest(max(first - early, 0.0), first, first)
        if are_enough(self.subject[self.stop == last]):
            return low, roundest(last, last + leeway / 1e4, last)
        return low, roundest(last - leeway, last + leeway, last)


def round_times(follow_up: TimesAtRisk) -> Floats:
    """Return a grid in which every piece, but perhaps the first and last, has the events of five subjects.

    Times that many events share come first, so that coarse times stay exact. Then come the quantiles at
    which a forest's periods end, even steps such as whole years, and more quantiles.
    """
    first, last = follow_up.ends()
    events = follow_up.where(follow_up.event & (follow_up.stop <= last))
    order = np.argsort(events.stop, kind="stable")
    times, subject = events.stop[order], events.subject[order]
    if not are_enough(subject):
        return np.array([first, last])
    distinct, counts = np.unique(times, return_counts=True)
    n_pieces = min(_MOST_PIECES, len(np.unique(subject)) // FEWEST)

    def just_after(time: float) -> float:
        following = np.append(distinct, max(last, time))[np.searchsorted(distinct, time, "right")]
        return roundest(time, time + (following - time) / 1000, time) or INSTANT

    def quantiles(count: int) -> list[float]:
        found, reach = [], max(0.25 * len(times) / n_pieces, FEWEST / 2)
        for place in (len(times) - 1) * np.arange(1, count) / count:
            low, high = times[
                [max(math.floor(place - reach), 0), min(math.ceil(place + reach), len(times) - 1)]
            ]
            found.append(just_after(low) if low == high else roundest(low, high, times[int(place)]))
        return found

    heavy = np.argsort(-counts, kind="stable")[
        : np.sum(counts >= max(FEWEST, len(times) / (2 * _MOST_PIECES)))
    ]
    tied = [just_after(x) for x in distinct[heavy] if are_enough(subject[times == x])]
    grid, wait = np.array([first, last]), times[0] - first
    # Hazard spread over a long wait for the first event would meet covariates that no event ever did.
    if wait > times[FEWEST - 1] - times[0] > 0:
        grid = np.insert(grid, 1, roundest(times[0] - wait / 10, times[0] - wait / 100))
    for time in [*tied, *quantiles(10), *quantiles(20), *_even_steps(first, last), *quantiles(_MOST_PIECES)]:
        if first < time < last and time not in grid:
            k = np.searchsorted(grid, time)
            low, middle, high = np.searchsorted(times, [grid[k - 1] if k > 1 else -1, time, grid[k]], "right")
            if are_enough(subject[low:middle]) and (are_enough(subject[middle:high]) or middle == len(times)):
                grid = np.insert(grid, k, time)
    return grid


def _even_steps(first: float, last: float) -> list[float]:
    decimals = -math.floor(math.log10((last - first) / _EVEN_STEPS))
    step = max(x for x in 10.0**-decimals * np.array([1, 2, 5]) if x <= (last - first) / _EVEN_STEPS * 1.001)
    return [round(float(k * step), decimals) for k in range(math.ceil(first / step), math.ceil(last / step))]


def typical_times(grid: Floats, event_times: Floats) -> Floats:
    """Return for each piece the median of its events' sorted times, or its end if it has none."""
    bounds = np.searchsorted(event_times, np.append(-1, grid[1:]), "right")
    middle = event_times[((bounds[:-1] + bounds[1:] - 1) // 2).clip(0, len(event_times) - 1)]
    return np.where(np.diff(bounds) > 0, middle, grid[1:])


def timeline_of(grid: Floats, end: float = 0.0) -> Timeline:
    """Return what stands for the training data's times. Follow-up may go on past the grid, to `end`."""
    times = np.where(grid[1:] == INSTANT, 0.0, grid[1:])
    follow_up = np.append(times, end) if end > times[-1] else times
    return Timeline(follow_up, times, float(grid[0]), np.arange(len(follow_up)), follow_up, float(grid[0]))


def interpolated(
    grid: Floats, event_times: Floats, increments: Floats, at_risk: TimesAtRisk
) -> InterpolatedBaseline:
    """Sum the increments up to each grid time, and merge the pieces that have under five subjects at risk."""
    cumulative = np.append(0.0, np.cumsum(increments))[np.searchsorted(event_times, grid, "right")]
    cumulative[0] = 0.0
    kept = [
        min(max(int(np.searchsorted(grid, at_risk.start.min(initial=np.inf), "right")) - 1, 0), len(grid) - 2)
    ]
    cumulative[: kept[0] + 1] = 0.0
    for k in range(kept[0] + 1, len(grid)):
        if at_risk.has_enough(grid[kept[-1]], grid[k]):
            kept.append(k)
    if len(kept) == 1:
        return InterpolatedBaseline(grid[[0, -1]], np.zeros(2))
    kept[-1] = max(kept[-1], int(np.searchsorted(cumulative, cumulative[-1])))
    return InterpolatedBaseline(grid[kept], _few_digits(cumulative[kept]))


def round_tail(
    training: Training, increments: Floats, rows: Booleans, grid: Floats, baseline: InterpolatedBaseline
) -> Tail:
    """Fit a baseline's tail on the grid's round times, to take over where the exported baseline ends."""
    tail = fit_tail(training, increments, rows, grid)
    fits = {name: Fitted(*np.round(fit, 6).tolist()) for name, fit in tail.fits.items()}
    return tail._replace(start=float(baseline.times[-1]), fits=fits)


def _few_digits(cumulative: Floats) -> Floats:
    """Keep as many digits as give each increment to one part in a thousand."""
    steps = np.diff(cumulative)
    for digits in range(4, 17):
        if np.all(np.abs(np.diff(rounded := significant(cumulative, digits)) - steps) <= steps / 1000):
            return rounded
    return cumulative
