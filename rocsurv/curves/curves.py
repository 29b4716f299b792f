"""The whole predicted curves of some covariate paths, computed whenever they are asked for."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, TypeVar

import numpy as np

from rocsurv.core.machine.memory import check_memory
from rocsurv.core.readers import Reader, Smoothing, Subjects, summed
from rocsurv.curves.bandwidth import readable_smoothing
from rocsurv.curves.continuous import INSTANT, ConstantHazards, read_pieces
from rocsurv.curves.delta import moment_reader
from rocsurv.curves.incidence import increments_by_cause, risk_reader
from rocsurv.curves.reading import read_table
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import ROUNDING, Booleans, Floats, Integers, Intervals, Timeline, slack
from rocsurv.errors import RocsurvError, first_few, warn

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model

PredictionType = Literal["survival", "risk", "incidence", "hazard", "cumhaz", "node", "state"]
_METHODS = {"cumhaz": "cumulative_hazard", "node": "nodes", "incidence": "risk"}
Kind = TypeVar("Kind", bound="Curves")


class Inputs(NamedTuple):
    """The covariates that the model reads for each path at one time, which `explain` needs."""

    time: float  # on the model's own clock
    is_known: Booleans
    rows: Floats  # paths x the columns that the model reads, and NaN unless known


class Curves:
    """Every method gives a row per path, with NaN where nothing can be said.

    The `times` of `values`, and of the methods it calls, are a list for all paths or a row for each.
    """

    # With competing risks: whose risk and hazards are read, if not any event's. Survival is always from all.
    cause: int | None = None
    tail: str | None = None  # the family that continues them past the end of follow-up

    def __init__(
        self,
        model: "Model",
        paths: Paths,
        smoothing: Smoothing,
        landmark: float | Floats | None = None,
        in_training: Integers | None = None,
    ) -> None:
        """`landmark` is where all the paths, or each, were made to start. See `Subjects.in_training`."""
        self.model, self.paths, self.landmark = model, paths, landmark
        self._smoothing, self._in_training = smoothing, in_training
        self.entry = model.design.snap(paths.entry) if landmark is None else paths.entry
        if in_training is not None and not (can_be_read := model.can_hold_out(in_training)).all():
            self.entry = np.where(can_be_read, self.entry, np.nan)
            lacking = first_few(dict.fromkeys(paths.ids[~can_be_read]))
            warn(
                f"Subjects {lacking} are in every tree's sample, so their "
                "out-of-bag predictions are NaN. Grow more trees, or pass them as newdata."
            )

    @property
    def _timeline(self) -> Timeline:
        return self.model.design.timeline

    @property
    def smoothing(self) -> Smoothing:
        return self._smoothing

    @smoothing.setter
    def smoothing(self, smoothing: Smoothing) -> None:
        self._smoothing = smoothing

    @property
    def is_held_out(self) -> bool:
        return self._in_training is not None and self.model.holds_out

    @property
    def starts(self) -> Floats:
        """Where each curve begins. Rows without times begin with training follow-up."""
        return self.entry if self.paths.is_dated else np.maximum(self.entry, self._timeline.origin)

    @property
    def steps(self) -> Floats:
        """The sorted times at which the curves may jump, or bend if the model is continuous."""
        return self._timeline.event_times

    @property
    def midway(self) -> Floats:
        """For each curve, the median of the event times after its start, where its limits are reliable."""
        events, starts = self._timeline.event_times, np.fmax(self.starts, np.fmin.reduce(self.starts))
        return events[((np.searchsorted(events, starts) + len(events)) // 2).clip(max=len(events) - 1)]

    def of_cause(self, cause: int | None) -> Self:
        other = copy.copy(self)
        other.cause = cause
        return other

    def as_a(self, kind: type[Kind]) -> Kind:
        """Return curves of the same model and paths that are read as another class reads them."""
        other = object.__new__(kind)
        vars(other).update(vars(self))
        return other

    def at_first_values(self) -> Self:
        """Hold each path at its first values."""
        held, paths = copy.copy(self), self.paths
        first = np.diff(paths.subject, prepend=-1) != 0
        rows = {name: getattr(paths, name)[first] for name in ("subject", "start", "values")}
        held.paths = replace(paths, measured=None, **rows)
        return held

    def for_drawing(self, bandwidth: float | None) -> Self:
        """With hazards smoothed by this bandwidth, or else by one that can be read."""
        other = copy.copy(self)
        readable = readable_smoothing(self.model, self._smoothing, self.cause)
        other.smoothing = Smoothing(bandwidth, readable.boundary) if bandwidth else readable
        return other

    def incidence(self, times: Floats, cause: int) -> Floats:
        return self.of_cause(cause).risk(times)

    def values(self, type: str, times: Floats) -> np.ndarray:
        return getattr(self, _METHODS.get(type, type))(times)

    def _subjects(self, times: Floats, from_entry: bool = False) -> Subjects:
        """The paths as intervals to read at sorted `times`. The first row reaches back to 0, or to entry."""
        design, subject = self.model.design, self.paths.subject
        start = design.snap(design.snap(self.paths.start), times)
        if self.paths.holds_at_start:
            start = np.nextafter(start, -np.inf)
        is_first = np.diff(subject, prepend=-1) != 0
        # An interval from 0 includes 0, but those who survive a landmark at 0 have passed it.
        entry = np.fmax(self.entry, 0.0 if self.landmark is None else np.finfo(float).tiny)
        start = np.where(is_first, entry[subject] if from_entry else 0.0, start)
        stop = np.where(np.roll(is_first, -1), np.inf, np.roll(start, -1))
        # A row that gives way at time 0 holds nothing, since the next one includes 0.
        intervals = Intervals(subject, start, np.where(stop <= 0, -1.0, stop), self.paths.values)
        return Subjects(intervals, len(self.entry), self._in_training)

    def _from_sums(self, sums: Reader, n_columns: int, reduce: Callable[[slice, Floats], Floats]) -> Floats:
        subjects = self._subjects(self._timeline.event_times, from_entry=True)
        return read_table(sums, subjects, self.model.n_jobs, n_columns, reduce)

    def _from_pieces(self, n_columns: int, reduce: Callable[[slice, ConstantHazards], Floats]) -> Floats:
        subjects = self._subjects(self._timeline.event_times, from_entry=True)
        first = max(self._timeline.origin * (not self.paths.is_dated), INSTANT * (self.landmark is not None))
        start = np.fmax(subjects.intervals.start, self.entry[subjects.intervals.subject]).clip(min=first)
        subjects = subjects._replace(intervals=subjects.intervals._replace(start=start))
        return read_pieces(self.model, subjects, n_columns, reduce)

    def _continuous_at(self, times: Floats, read: Callable[[ConstantHazards, Floats], Floats]) -> Floats:
        """`read` gets some curves' pieces, and a row of times for each."""
        times = self._settle(times)
        each = np.broadcast_to(times, (len(self.entry), times.shape[-1]))
        return self._from_pieces(
            times.shape[-1], lambda rows, pieces: self._from_entry(rows, times, read(pieces, each[rows]))
        )

    def _from_log_survival(self, n_columns: int, reduce: Callable[[slice, Floats], Floats]) -> Floats:
        """`reduce` gets minus the log of survival before the first event time, and then at each."""
        self._refuse_repeated_events()
        ends = np.arange(len(self._timeline.event_times) + 1)
        if not self.model.design.schema.causes:
            return self._from_sums(self.model.cumulative_reader(ends), n_columns, reduce)

        def logged(rows: slice, risk: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                return reduce(rows, -np.log1p(-np.minimum(risk, 1.0)))

        return self._from_sums(summed(risk_reader(self.model, None), ends), n_columns, logged)

    def _refuse_repeated_events(self) -> None:
        if self.model.design.schema.repeated:
            raise RocsurvError(
                "A rate of repeated events does not give the chance of having none. Use type='cumhaz' for "
                "the expected count or 'hazard' for the rate; for survival, fit the rows up to the first."
            )

    def _settle(self, times: Floats) -> Floats:
        check_memory(
            f"Predicting {len(self.entry):,} subjects at {times.shape[-1]:,} times",
            8.0 * len(self.entry) * times.shape[-1],
            "Ask for fewer times=, or for fewer subjects at once.",
        )
        return self.model.design.snap(times)

    def _from_entry(self, rows: slice, times: Floats, table: np.ndarray) -> Floats:
        times = times if times.ndim == 1 else times[rows]
        return np.where(times + slack(times, self._timeline.origin) >= self.entry[rows, None], table, np.nan)

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        last = self._timeline.follow_up[-1]
        late = np.unique(times[self.model.design.snap(times) > last])
        if len(late):
            listed = first_few(f"{time:g}" for time in late)
            warn(f"Training follow-up ends at {last:g}, so at times {listed} {consequence}.")

    def _sums_at(self, reader_at: Callable[[Integers], Reader], times: Floats) -> Floats:
        """`reader_at` is as `Model.cumulative_reader`."""
        times = self._settle(times)
        n_steps = np.searchsorted(self._timeline.event_times, np.nan_to_num(times), side="right")
        ends = np.union1d(n_steps, n_steps.max(initial=1))
        columns = np.searchsorted(ends, n_steps)
        return self._from_sums(
            reader_at(ends),
            times.shape[-1],
            lambda rows, sums: self._from_entry(rows, times, _picked(sums, columns, rows)),
        )

    def cumulative_hazard(self, times: Floats) -> Floats:
        if self.model.is_continuous:
            return self._continuous_at(times, lambda pieces, at: pieces.cumulative_hazard(at, self.cause))
        if (cause := self.cause) is None:
            return self._sums_at(self.model.cumulative_reader, times)
        every = increments_by_cause(self.model)
        of_cause = every._replace(read=lambda subjects: every.read(subjects)[cause - 1])
        return self._sums_at(partial(summed, of_cause), times)

    def standard_errors(self, type: str, times: Floats, values: Floats) -> Floats:
        """By the delta method, for the `values` of "cumhaz", "incidence" or "rmst" at these times."""

        def moment(power: int) -> Floats:
            return self._sums_at(partial(moment_reader, self.model, type, self.cause, power), times)

        if type == "cumhaz":
            return np.sqrt(moment(2))
        level = values + (type == "rmst") * (self.starts[:, None] - self._timeline.origin)
        return np.sqrt(np.maximum(moment(2) - 2 * level * moment(1) + level**2 * moment(0), 0))

    def survival(self, times: Floats) -> Floats:
        if self.model.design.schema.causes:
            return 1 - self.of_cause(None).risk(times)
        self._refuse_repeated_events()
        curves = self.cumulative_hazard(times)
        return np.exp(np.negative(curves, out=curves), out=curves)

    def risk(self, times: Floats) -> Floats:
        if self.model.is_continuous and (cause := self.cause) is not None:
            return self._continuous_at(times, lambda pieces, at: pieces.incidence(at, cause))
        if self.model.design.schema.causes and not self.model.is_continuous:
            return np.minimum(self._sums_at(partial(summed, risk_reader(self.model, self.cause)), times), 1.0)
        self._refuse_repeated_events()
        return -np.expm1(-self.cumulative_hazard(times))

    def _at_times(self, reader_at: Callable[[Floats], Reader], times: Floats) -> Floats:
        distinct = np.unique(np.nan_to_num(times))
        columns = np.searchsorted(distinct, np.nan_to_num(times))
        return read_table(
            reader_at(distinct),
            self._subjects(distinct),
            self.model.n_jobs,
            times.shape[-1],
            lambda rows, table: self._from_entry(rows, times, _picked(table, columns, rows)),
        )

    def hazard(self, times: Floats) -> Floats:
        times = self._settle(times)
        model, cause, smoothing = self.model, self.cause, self._smoothing.of_cause(self.cause)

        def reader_at(distinct: Floats) -> Reader:
            if cause is None:
                return model.hazard_reader(distinct, smoothing)
            return model.reader_of_cause(cause, model.of_cause(cause).hazard_reader(distinct, smoothing))

        hazard = self._at_times(reader_at, times)
        np.copyto(hazard, np.nan, where=times > self._timeline.follow_up[-1])
        return hazard

    def inputs(self, time: float) -> Inputs:
        times = self._settle(np.array([time]))
        intervals, values = self._subjects(times).intervals, self.paths.values
        holds = np.less(*intervals.positions(times))
        row = np.full((len(self.entry), 1), np.nan)
        row[intervals.subject[holds], 0] = np.flatnonzero(holds)
        is_known = ~np.isnan(self._from_entry(slice(None), times, row)[:, 0])
        table = np.full((len(row), values.shape[1]), np.nan)
        table[is_known] = values[row[is_known, 0].astype(np.int64)]
        return Inputs(times[0], is_known, table)

    def nodes(self, times: Floats) -> np.ndarray:
        """Return the number of the leaf that each path is in at each time, and NaN before it starts."""
        if (view := self.model.leaves) is None:
            raise RocsurvError("type='node' is for a single tree. Fit one with rocTree(..., ensemble=False).")
        leaves, numbers = self._at_times(view.leaf_reader, self._settle(times)), view.tree.number_array()
        missing = np.isnan(leaves)
        nodes = numbers[np.where(missing, 0, leaves).astype(np.int64)]
        if not missing.any():
            return nodes
        return np.where(missing, np.nan, nodes.astype(float if numbers[-1] < 2**53 else object))

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return for each path the first time at which its survival is at most 1 - p."""
        if self.model.is_continuous:
            self._refuse_repeated_events()
            reached = -np.log1p(-probabilities)
            found = self._from_pieces(len(reached), lambda _, pieces: pieces.time_to_reach(reached))
            return np.where(np.isnan(self.entry[:, None]), np.nan, found)
        levels = -np.log1p(-probabilities) * (1 - ROUNDING)
        times = np.concatenate([[np.nan], self._timeline.event_times, [np.nan]])

        def first_reached(rows: slice, cumulative: Floats) -> Floats:
            found = np.column_stack([times[(cumulative < level).sum(axis=1)] for level in levels])
            return np.where(np.isnan(self.entry[rows, None]), np.nan, found)

        return self._from_log_survival(len(levels), first_reached)

    def restricted_means(self, horizons: Floats) -> Floats:
        """Return the area under each path's survival curve, from its start to each horizon."""
        if self.model.is_continuous:
            self._refuse_repeated_events()
            return self._continuous_at(horizons, ConstantHazards.restricted_means)
        origin, event_times = self._timeline.origin, self._timeline.event_times
        steps, passed = np.append(origin, event_times), np.searchsorted(event_times, horizons, side="right")

        def areas(rows: slice, cumulative: Floats) -> Floats:
            survival, to_steps = np.exp(-cumulative), np.zeros(cumulative.shape)
            np.cumsum(survival[:, :-1] * np.diff(steps), axis=1, out=to_steps[:, 1:])
            since_step = (
                horizons - steps[passed] if passed.ndim == 1 else horizons[rows] - steps[passed[rows]]
            )
            area = _picked(to_steps, passed, rows) + _picked(survival, passed, rows) * since_step
            # Before a path starts its cumulative hazard is 0, which adds an area equal to the wait.
            area -= self.starts[rows, None] - origin
            return self._from_entry(rows, horizons, np.maximum(area, 0.0))

        return self._from_log_survival(horizons.shape[-1], areas)


def _picked(table: np.ndarray, columns: Integers, rows: slice) -> np.ndarray:
    """Pick columns from a chunk's table: the same for every subject, or each subject's own."""
    return table.take(columns, axis=1) if columns.ndim == 1 else np.take_along_axis(table, columns[rows], 1)
