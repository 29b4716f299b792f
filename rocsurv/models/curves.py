"""The whole predicted curves of some covariate paths, computed whenever they are asked for."""

from collections.abc import Callable

import numpy as np

from rocsurv.data.cohort import Paths
from rocsurv.engine.timeline import ROUNDING, Floats, Integers, Intervals, slack
from rocsurv.errors import first_few, warn
from rocsurv.models.fit import Fit, Smoothing
from rocsurv.models.memory import check_memory
from rocsurv.models.reading import Subjects, read_table, without_trees
from rocsurv.models.tree import RocTree


class Curves:
    """Every method gives a row per subject, with NaN where nothing can be said."""

    def __init__(
        self,
        fit: Fit,
        paths: Paths,
        smoothing: Smoothing,
        landmark: float | None,
        in_training: Integers | None,
    ) -> None:
        self.fit, self.paths, self.landmark = fit, paths, landmark
        self._smoothing, self._in_training = smoothing, in_training
        self._timeline = fit._design.timeline
        self.entry = self.fit._design.snap(paths.entry)
        self._subject, self._values = paths.subject, paths.values
        self._start = self.fit._design.snap(paths.start)
        if landmark is not None:
            self._hold_from(float(self.fit._design.snap(np.array([landmark]))[0]))
        always_in_bag = without_trees(fit, self._subjects(self._timeline.event_times))
        if always_in_bag.any():
            self.entry = np.where(always_in_bag, np.nan, self.entry)
            warn(
                f"Subjects {first_few(paths.ids[always_in_bag])} are in every tree's sample, so their "
                "out-of-bag predictions are NaN. Grow more trees, or pass them as newdata."
            )

    @property
    def is_out_of_bag(self) -> bool:
        return self._in_training is not None and not isinstance(self.fit, RocTree)

    @property
    def starts(self) -> Floats:
        """Where each curve begins. Rows without times begin with training follow-up."""
        return self.entry if self.paths.is_dated else np.maximum(self.entry, self._timeline.origin)

    def _measured_at(self) -> Floats:
        """When each row's values became known."""
        schema, follow_up = self.fit._design.schema, self._timeline.follow_up
        if self._in_training is None or schema.start is not None or schema.time_var is not None:
            return self._start
        # The long form's training rows reach back to the follow-up time before their own.
        return follow_up[self._timeline.at(np.nextafter(self._start, np.inf))]

    def _hold_from(self, landmark: float) -> None:
        """Keep each subject's last values measured by the landmark, and start it there."""
        latest = landmark + slack(landmark, self._timeline.origin)
        is_first = np.diff(self._subject, prepend=-1) != 0
        known = np.flatnonzero(is_first | (self._measured_at() <= latest))
        last = known[np.diff(self._subject[known], append=len(self.entry)) != 0]
        self._subject, self._start, self._values = self._subject[last], self._start[last], self._values[last]
        at_risk = (self.entry <= latest) & ~(self.paths.event_time <= latest)
        self.entry = np.where(at_risk, landmark, np.nan)

    def _subjects(self, times: Floats, from_entry: bool = False) -> Subjects:
        """The paths as intervals to read at sorted `times`. The first row reaches back to 0, or to entry."""
        subject, start = self._subject, self.fit._design.snap(self._start, times)
        if self.paths.holds_at_start:
            start = np.nextafter(start, -np.inf)
        is_first = np.diff(subject, prepend=-1) != 0
        # An interval from 0 includes 0, but those who survive a landmark at 0 have passed it.
        entry = np.fmax(self.entry, 0.0 if self.landmark is None else np.finfo(float).tiny)
        start = np.where(is_first, entry[subject] if from_entry else 0.0, start)
        stop = np.where(np.roll(is_first, -1), np.inf, np.roll(start, -1))
        # A row that gives way at time 0 holds nothing, since the next one includes 0.
        intervals = Intervals(subject, start, np.where(stop <= 0, -1.0, stop), self._values)
        return Subjects(intervals, len(self.entry), self._in_training)

    def _from_cumulative_hazard(self, n_columns: int, reduce: Callable[[slice, Floats], Floats]) -> Floats:
        """`reduce` gets the cumulative hazard before the first event time, and then at each."""

        def accumulate(rows: slice, increments: Floats) -> Floats:
            cumulative = np.zeros((len(increments), increments.shape[1] + 1))
            np.cumsum(increments, axis=1, out=cumulative[:, 1:])
            return reduce(rows, cumulative)

        subjects = self._subjects(self._timeline.event_times, from_entry=True)
        return read_table(self.fit, self.fit._increment_reader(), subjects, n_columns, accumulate)

    def _settle(self, times: Floats) -> Floats:
        check_memory(
            f"Predicting {len(self.entry):,} subjects at {len(times):,} times",
            8.0 * len(self.entry) * len(times),
            "Ask for fewer times=, or for fewer subjects at once.",
        )
        return self.fit._design.snap(times)

    def _from_entry(self, rows: slice, times: Floats, table: np.ndarray) -> Floats:
        return np.where(times + slack(times, self._timeline.origin) >= self.entry[rows, None], table, np.nan)

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        last = self._timeline.follow_up[-1]
        late = np.unique(times[self.fit._design.snap(times) > last])
        if len(late):
            listed = first_few(f"{time:g}" for time in late)
            warn(f"Training follow-up ends at {last:g}, so at times {listed} {consequence}.")

    def cumulative_hazard(self, times: Floats) -> Floats:
        times = self._settle(times)
        columns = np.searchsorted(self._timeline.event_times, times, side="right")
        return self._from_cumulative_hazard(
            len(times),
            lambda rows, cumulative: self._from_entry(rows, times, cumulative.take(columns, axis=1)),
        )

    def survival(self, times: Floats) -> Floats:
        curves = self.cumulative_hazard(times)
        return np.exp(np.negative(curves, out=curves), out=curves)

    def hazard(self, times: Floats) -> Floats:
        times = self._settle(times)
        distinct, columns = np.unique(times, return_inverse=True)
        hazard = read_table(
            self.fit,
            self.fit._hazard_reader(distinct, self._smoothing),
            self._subjects(distinct),
            len(times),
            lambda rows, table: self._from_entry(rows, times, table[:, columns]),
        )
        hazard[:, times > self._timeline.follow_up[-1]] = np.nan
        return hazard

    def leaves(self, tree: RocTree, times: Floats) -> Floats:
        """Rows in the tree's nodes."""
        times = self._settle(times)
        distinct, columns = np.unique(times, return_inverse=True)
        return read_table(
            tree,
            tree._leaf_reader(distinct),
            self._subjects(distinct),
            len(times),
            lambda rows, table: self._from_entry(rows, times, table[:, columns]),
        )

    def quantiles(self, probabilities: Floats) -> Floats:
        """The first event times at which survival is at most 1 - p."""
        levels = -np.log1p(-probabilities) * (1 - ROUNDING)
        times = np.concatenate([[np.nan], self._timeline.event_times, [np.nan]])

        def first_reached(rows: slice, cumulative: Floats) -> Floats:
            found = np.column_stack([times[(cumulative < level).sum(axis=1)] for level in levels])
            return np.where(np.isnan(self.entry[rows, None]), np.nan, found)

        return self._from_cumulative_hazard(len(levels), first_reached)

    def restricted_means(self, horizons: Floats) -> Floats:
        """The area under survival from each path's start to each horizon."""
        origin = self._timeline.origin
        steps = np.concatenate([[0.0], self._timeline.event_times, [np.inf]])
        widths = np.diff(np.minimum(steps[:, None], horizons), axis=0)
        widths[0] -= origin

        def areas(rows: slice, cumulative: Floats) -> Floats:
            # Before a path starts its cumulative hazard is 0, which adds an area equal to the wait.
            area = np.exp(-cumulative) @ widths - (self.starts[rows, None] - origin)
            return self._from_entry(rows, horizons, np.maximum(area, 0.0))

        return self._from_cumulative_hazard(len(horizons), areas)
