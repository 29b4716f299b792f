"""A baseline for each landmark, on the study's own time axis. vignettes/method.md gives the formulas.

The blend then gives only relative risks, and the level comes from what the cohort did after that landmark.
A stratum is the forecasts from one landmark until the next. Those before the first landmark have one too.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood
from rocsurv.core.design import Design
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.core.training import Training
from rocsurv.curves.landmark import ForecastRange, Landmarks, known_at
from rocsurv.curves.protocols import Model
from rocsurv.curves.reading import read_table
from rocsurv.engine.ranges import cut_ranges, expand_ranges
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals, slack
from rocsurv.learners.landmark.history import Summaries
from rocsurv.learners.landmark.stack import whole_history

_N_PERIODS = 10
# With more values than this to read, a stratum reads a sample. It has this many of each doubling of its size.
_MOST_VALUES_READ, _READ_A_DOUBLING = 5_000_000, 400
# From forecasts' starts, strata and relative risks by period, to their rows of a table.
_Fill = Callable[[Floats, Integers, Floats], Floats]


class Strata:
    """Where the strata begin, and the periods after a landmark in which a relative risk is held still."""

    def __init__(self, design: Design, forecast_range: ForecastRange, stack_event_times: Floats) -> None:
        self.forecast_range, self._origin = forecast_range, design.timeline.origin
        self.starts = np.union1d(design.timeline.first_entry, forecast_range.landmarks)
        self.stops = np.append(self.starts[1:], np.inf)
        periods = np.array_split(stack_event_times, min(_N_PERIODS, len(stack_event_times)))
        self.middles = np.array([period[len(period) // 2] for period in periods])
        self._period_ends = np.array([period[-1] for period in periods[:-1]]) * (1 + 1e-6)

    def of(self, time: Floats) -> Integers:
        return np.searchsorted(self.starts[1:], time + slack(time, self._origin), side="right")

    def landmark(self, stratum: Integers) -> Floats:
        """Return the landmark at which the blend is read for these strata."""
        return self.starts[stratum].clip(min=self.forecast_range.landmarks[0])

    def period(self, times: Floats, stratum: Integers | int) -> Integers:
        """Periods count from a stratum's start, so that its baseline meets the risks that it was made for."""
        return np.searchsorted(self._period_ends, times - self.starts[stratum])

    def passed(self, times: Floats, limit: Floats) -> Integers:
        """Count the sorted times up to each limit, allowing for rounding."""
        return np.searchsorted(times, limit + slack(limit, self._origin), side="right")

    def windows(self, event_times: Floats) -> tuple[Integers, Integers]:
        """Return for each stratum the range [first, end) of event times that its forecasts can reach."""
        return self.passed(event_times, self.starts), self.passed(
            event_times, self.stops + self.forecast_range.horizon
        )

    def bounds(self, times: Floats, start: Floats) -> Integers:
        """Return for each forecast the number of the sorted times before each period, and by the horizon."""
        first, end = (self.passed(times, start + x)[:, None] for x in (0, self.forecast_range.horizon))
        within = np.searchsorted(times, self.starts[self.of(start), None] + self._period_ends, side="right")
        return np.hstack([first, within.clip(first, end), end])

    def relative_risks(self, blend: Model) -> Reader:
        """Return a reader of forecasts x periods. Smoothed over the whole horizon, a baseline is constant."""
        return blend.hazard_reader(self.middles, Smoothing(self.forecast_range.horizon, "constant"))


class Baselines(NamedTuple):
    """The baselines of one cause."""

    event_times: Floats
    increments: Floats  # of each stratum in turn, at the event times in its window
    # By stratum: the log of the factor by which the baseline has changed for a forecast at its very end,
    # which is made from newer values.
    change: Floats


class Copies(NamedTuple):
    """Subjects as they were known on joining a stratum, sorted by subject."""

    subject: Integers
    stratum: Integers
    stand_in: Integers  # the copy, of the same stratum, whose relative risks stand for this one's
    values: Floats  # of the copies that stand for themselves


def copies_in_strata(
    training: Training, strata: Strata, summaries: Summaries, kept: Booleans | None
) -> Copies:
    """Those who enter between two landmarks join the stratum of the first."""
    cohort = training.cohort
    last = np.searchsorted(strata.starts, cohort.stop)
    row, stratum = expand_ranges(strata.of(cohort.start), last)
    is_first = (np.diff(cohort.subject[row], prepend=-1) != 0) | (np.diff(stratum, prepend=-1) != 0)
    is_first &= True if kept is None else kept[cohort.subject[row]]
    row, stratum = row[is_first], stratum[is_first]
    subject, time = cohort.subject[row], np.maximum(cohort.start[row], strata.starts[stratum])
    history = whole_history(training, cohort)
    stand_in = own = np.arange(len(row))
    if len(row) * len(summaries.owner) > _MOST_VALUES_READ:
        stand_in = _sample_by_exit(stratum, cohort.stop[cohort.last_rows][subject])
    read = Landmarks(subject[stand_in == own], time[stand_in == own])
    values = summaries.read(history, known_at(training, history, read).rows, read.time)
    return Copies(subject, stratum, stand_in, values)


def _sample_by_exit(stratum: Integers, exit: Floats) -> Integers:
    """Return a neighbour for each copy. The last to leave, whose risk sets are small, are all read."""
    order = np.lexsort((-exit, stratum))
    rank = np.arange(len(order)) - np.searchsorted(stratum[order], stratum[order])
    step = 2 ** np.log2(np.maximum(rank / _READ_A_DOUBLING, 1)).astype(int)
    stand_in = np.empty_like(order)
    stand_in[order] = order[np.arange(len(order)) - rank % step]
    return stand_in


def fit_baselines(
    training: Training,
    blend: Model,
    strata: Strata,
    copies: Copies,
    held_out: Integers | None,
) -> Baselines:
    """The training data and the blend are of one cause. `held_out` gives each subject a copy in the stack."""
    times, exposure, reader = training.timeline.event_times, training.exposure, strata.relative_risks(blend)
    (first, end), is_read = strata.windows(times), copies.stand_in == np.arange(len(copies.subject))

    def baseline(own: int, read_as: int) -> Floats:
        """Of one stratum's copies, at the event times in a window, with the blend read as for that one."""
        members = np.flatnonzero(copies.stratum == own)
        read, place = np.unique(copies.stand_in[members], return_inverse=True)
        subject, values = copies.subject[members], copies.values[copies.stratum[is_read] == own]
        values[:, -1] = strata.landmark(np.array(read_as))
        increments, low, high = np.zeros(end[read_as] - first[read_as]), first[own], end[read_as]
        copy, row = expand_ranges(*(np.searchsorted(training.cohort.subject, subject + x) for x in (0, 1)))
        lows, highs = exposure.first[row].clip(min=low), exposure.end[row].clip(max=high)
        copy, row, lows, highs = (each[lows < highs] for each in (copy, row, lows, highs))
        period = strata.period(times[:high], read_as)
        piece, lows, highs = cut_ranges(lows, highs, period)
        pieces = exposure.cut(row[piece], lows, highs)
        if pieces.is_case.any():
            subjects = constant_rows(values, None if held_out is None else held_out[copies.subject[read]])
            risks = read_table(reader, subjects, blend.n_jobs, len(strata.middles), lambda _, x: x)
            log_risk = np.log(risks[place[copy[piece]], period[lows]])
            with np.errstate(divide="ignore", invalid="ignore"):  # nobody need be at risk at every time
                found = np.nan_to_num(PartialLikelihood(pieces).baseline(log_risk)[first[read_as] :])
            increments[: len(found)] = found
        return increments

    own, change = [baseline(j, j) for j in range(len(first))], np.zeros(len(first))
    for j, older in enumerate(own[:-1]):
        newer = baseline(j + 1, j)
        if (both := (older > 0) & (newer > 0)).any():
            change[j] = np.mean(np.log(newer[both]) - np.log(older[both]))
    return Baselines(times, np.concatenate(own), change)


def constant_rows(values: Floats, in_training: Integers | None) -> Subjects:
    n_rows = len(values)
    intervals = Intervals(np.arange(n_rows), np.zeros(n_rows), np.full(n_rows, np.inf), values)
    return Subjects(intervals, n_rows, in_training)


class Stratified(Model):
    """One cause's hazard on the study's axis. A subject has one row, whose last column is its start."""

    def __init__(self, design: Design, blend: Model, strata: Strata, baselines: Baselines) -> None:
        design = replace(design, timeline=replace(design.timeline, event_times=baselines.event_times))
        super().__init__(design, blend.n_jobs)
        self.smoothing = blend.smoothing
        self._blend, self._strata, self._baselines = blend, strata, baselines
        self._first, self._end = strata.windows(design.timeline.event_times)
        # Where event time 0 would be among a stratum's increments.
        self._offset = np.cumsum(self._end - self._first) - self._end

    @cached_property
    def _cumulative(self) -> Floats:
        """Each stratum's running totals in turn, starting from 0."""
        each = np.split(self._baselines.increments, (self._offset + self._end)[:-1])
        return np.concatenate([np.append(0.0, np.cumsum(increments)) for increments in each])

    def _reader(self, n_columns: int, fill: _Fill, outside: float) -> Reader:
        strata, relative_risks = self._strata, self._strata.relative_risks(self._blend)

        def read(subjects: Subjects) -> Floats:
            table, intervals = np.full((subjects.n_subjects, n_columns), outside), subjects.intervals
            if len(intervals.subject):
                start, values = intervals.values[:, -1], intervals.values.copy()
                stratum = strata.of(start)
                values[:, -1] = strata.landmark(stratum)
                numbers = None if subjects.in_training is None else subjects.in_training[intervals.subject]
                share = ((start - strata.starts[stratum]) / (strata.stops - strata.starts)[stratum]).clip(
                    0, 1
                )
                factor = np.exp(share * self._baselines.change[stratum])
                risks = relative_risks.read(constant_rows(values, numbers)) * factor[:, None]
                table[intervals.subject] = fill(start, stratum, risks)
            return table

        return Reader(read, 4 * n_columns + relative_risks.cells_per_subject)

    def _event_bounds(self, start: Floats, stratum: Integers) -> Integers:
        bounds = self._strata.bounds(self.design.timeline.event_times, start)
        return bounds.clip(self._first[stratum, None], self._end[stratum, None])

    def increment_reader(self) -> Reader:
        n_times = len(self.design.timeline.event_times)

        def fill(start: Floats, stratum: Integers, risks: Floats) -> Floats:
            bounds, table = self._event_bounds(start, stratum), np.zeros((len(start), n_times))
            cell, time = expand_ranges(bounds[:, :-1].ravel(), bounds[:, 1:].ravel())
            row = cell // risks.shape[1]
            table[row, time] = (
                risks.flat[cell] * self._baselines.increments[self._offset[stratum[row]] + time]
            )
            return table

        return self._reader(n_times, fill, outside=0.0)

    def cumulative_reader(self, ends: Integers) -> Reader:
        def fill(start: Floats, stratum: Integers, risks: Floats) -> Floats:
            bounds, table = self._event_bounds(start, stratum), np.zeros((len(start), len(ends)))
            offset, total = (self._offset[stratum] + stratum)[:, None], self._cumulative
            for period in range(risks.shape[1]):
                low, high = bounds[:, [period]], bounds[:, [period + 1]]
                table += risks[:, [period]] * (total[offset + ends.clip(low, high)] - total[offset + low])
            return table

        return self._reader(len(ends), fill, outside=0.0)

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """The kernel stays between a forecast's start and its horizon, so no earlier peak leaks in."""
        timeline, horizon = self.design.timeline, self._strata.forecast_range.horizon

        def smoothed(start: float, stratum: Integers) -> Floats:
            low, high = self._event_bounds(np.array([start]), stratum)[0, [0, -1]]
            if low == high:
                return np.zeros(len(times))
            ahead = replace(
                timeline,
                first_entry=start,
                follow_up=timeline.follow_up[-1:].clip(max=start + horizon),
                event_times=timeline.event_times[low:high],
            )
            windows = Windows.around(times, ahead, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out)
            return smooth_rows(
                self._baselines.increments[self._offset[stratum] + np.arange(low, high)][None], windows
            )[0]

        def fill(start: Floats, stratum: Integers, risks: Floats) -> Floats:
            _, at, which = np.unique(start, return_index=True, return_inverse=True)
            baselines = np.array([smoothed(start[row], stratum[[row]]) for row in at])
            return baselines[which] * np.take_along_axis(
                risks, self._strata.period(times, stratum[:, None]), 1
            )

        return self._reader(len(times), fill, outside=np.nan)
