"""A calibrated forest's hazard: a baseline, times a relative risk that is fitted out of bag.

The relative risk at time t reads the covariates at t alone. vignettes/tuning.md gives the formulas.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood, weigh
from rocsurv.core.design import Design
from rocsurv.core.machine.workers import on_threads
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.curves.proportional import Proportional, Risks
from rocsurv.engine.forests.estimator import Counted, Estimator
from rocsurv.engine.forests.leaf_risks import Periods, Pooling, mean_scores, node_scores
from rocsurv.engine.forests.swaps import swapped_scores
from rocsurv.engine.ranges import batches
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Booleans, Clock, Floats, Integers, Intervals, Pieces, Timeline
from rocsurv.errors import RocsurvError, warn

# The slopes are those of the overall score at the first event and at the last, and of the local
# score's departure from it. Out-of-bag fit is a noisy guide below a few hundred events, so they have a
# prior: the mean of the first two is 1.7 +- 0.35, their difference 0 +- 0.7, and the third 0.9 +- 0.35.
_PRIOR_MEAN = np.array([1.7, 1.7, 0.9])
_PRIOR_PRECISION = np.array([[4.0, 0.0, 0.0], [0.0, 4.0, 0.0], [0.0, 0.0, 8.0]])
N_SLOPES = len(_PRIOR_MEAN)

_ROWS_PER_TASK = 2**11
_REMEDY = "Grow more trees, or leave more subjects out of each sample (controls 'fsz' and 'inbag')."


class Calibration(NamedTuple):
    """All that is fitted beyond the trees."""

    pooling: Pooling
    slopes: Floats
    baseline: Floats  # dH at each event time, for a relative risk of 1


class Scorer:
    """Reads the three scores that the slopes multiply."""

    def __init__(self, design: Design, estimator: Estimator, pooling: Pooling) -> None:
        self.timeline, self._estimator = design.timeline, estimator
        self._period_at = Timeline.of(
            design.intervals, design.cohort.event, pooling.periods, self.timeline.origin
        ).stretch
        times = self.timeline.event_times
        first, end = design.intervals.positions(times)
        size, event, weight = len(times) + 1, design.cohort.event, design.cohort.weight
        at_risk = np.cumsum(np.bincount(first, weight, size) - np.bincount(end, weight, size))
        events = np.bincount(end[event] - 1, None if weight is None else weight[event])
        period = self._period_at[self.timeline.at(times)]
        share = np.bincount(period, events) / events.sum()
        self._middle = np.cumsum(share) - share / 2
        periods = Periods(
            period, self._middle, np.append(0, np.cumsum(events / np.maximum(at_risk[:-1], events)))
        )
        self._scores = node_scores(estimator.trees, estimator.tables, periods, pooling, estimator.grain)

    def clock(self, times: Floats) -> Clock:
        """Its stretches change with the ranking, and also with the period."""
        at = self.timeline.at(times)
        return Clock(times, self.timeline.stretch[at] * len(self._middle) + self._period_at[at])

    def log_risks_at(self, time: float, slopes: Floats) -> tuple[int, Floats]:
        """The stretch that ranks values at this time, and each node's log risk then."""
        stretch, period = divmod(int(self.clock(np.array([time])).stretches[0]), len(self._middle))
        overall, local = self._scores[:, [0, 1 + period]].T.astype(float)
        return stretch, weigh(self._terms(overall, local, period), slopes)

    def _terms(self, overall: Floats, local: Floats, period: Integers | int) -> Floats:
        late = self._middle[period]
        return np.column_stack([overall * (1 - late), overall * late, local - overall])

    def cells_per_subject(self, clock: Clock) -> float:
        """Roughly, the working memory that `read` needs."""
        estimator = self._estimator
        return len(clock.stretches) * (12 + len(estimator.binner.columns) / 8) + estimator.trees.n_trees / 8

    def read(self, intervals: Intervals, counted: Counted, clock: Clock) -> tuple[Pieces, Floats]:
        """The intervals in pieces, and a row of scores for each."""
        pieces = clock.cut(intervals)
        stretch, period = np.divmod(pieces.stretch, len(self._middle))
        bins = self._estimator.binner.bin(intervals.values, pieces.row, stretch)
        overall, local = mean_scores(
            self._estimator.trees, self._scores, bins, period, intervals.subject[pieces.row], counted
        ).T
        return pieces, self._terms(overall, local, period)

    def read_swapped(
        self, intervals: Intervals, counted: Counted, clock: Clock, groups: Booleans
    ) -> tuple[Pieces, Floats]:
        """As `read`, but pieces x groups x scores, for `HazardModel.swapped_reader`."""
        pieces = clock.cut(intervals)
        stretch, period = np.divmod(pieces.stretch, len(self._middle))
        means = swapped_scores(
            self._estimator,
            self._scores,
            intervals,
            pieces._replace(stretch=stretch),
            period,
            counted,
            groups,
        )
        overall, local = means.reshape(-1, 2).T
        return pieces, self._terms(overall, local, period.repeat(len(groups))).reshape(
            -1, len(groups), N_SLOPES
        )


class OutOfBag(NamedTuple):
    """The training data in pieces, in order of subject, with their out-of-bag scores."""

    likelihood: PartialLikelihood
    row: Integers
    scores: Floats

    @classmethod
    def read(cls, design: Design, scorer: Scorer, counted: Counted, n_jobs: int) -> "OutOfBag":
        """A subject who is in every tree's sample has scores of 0."""
        if not counted.any():
            raise RocsurvError(
                f"Calibration and tuning are done out of bag, but every subject is in every tree. {_REMEDY}"
            )
        cohort, clock = design.cohort, scorer.clock(design.timeline.event_times)
        first_rows = cohort.first_rows

        def read(chunk: range) -> tuple[np.ndarray, ...]:
            intervals = design.intervals.of_subjects(chunk.start, chunk.stop)
            pieces, scores = scorer.read(intervals, counted[:, chunk.start : chunk.stop], clock)
            return pieces.row + first_rows[chunk.start], pieces.first, pieces.end, scores

        pieces_each = len(clock.stretches) / 2 + len(cohort.stop) / cohort.n_subjects
        chunks = batches(cohort.n_subjects, int(_ROWS_PER_TASK / pieces_each))
        parts = zip(*on_threads(read, chunks, n_jobs), strict=True)
        row, first, end, scores = map(np.concatenate, parts)
        return cls(PartialLikelihood(design.exposure.cut(row, first, end)), row, scores)

    def of_rows(self, kept: Booleans) -> "OutOfBag":
        """`kept` is by row of the cohort."""
        pieces = kept[self.row]
        exposure = self.likelihood.exposure.take(pieces)
        return OutOfBag(PartialLikelihood(exposure), self.row[pieces], self.scores[pieces])

    def best_slopes(self, scale: float = 1.0) -> Floats:
        return self.likelihood.best_slopes(self.scores, _PRIOR_MEAN, _PRIOR_PRECISION / scale)


def calibrate(
    design: Design, estimator: Estimator, counted: Counted, n_jobs: int, scale: float
) -> tuple["Calibrated", OutOfBag]:
    """`counted` says which trees each training subject is out of. `scale` multiplies the log likelihood."""
    n_subjects, n_out = counted.shape[1], int(counted.any(axis=0).sum())
    if 0 < 2 * n_out < n_subjects:
        warn(f"Calibration rests on the {n_out:,} of {n_subjects:,} subjects ever out of bag. {_REMEDY}")
    pooling = Pooling()
    scorer = Scorer(design, estimator, pooling)
    sample = OutOfBag.read(design, scorer, counted, n_jobs)
    slopes = sample.best_slopes(scale)
    baseline = sample.likelihood.baseline(weigh(sample.scores, slopes))
    return Calibrated(scorer, Calibration(pooling, slopes, baseline)), sample


def fit_by_unit(design: Design, estimator: Estimator, counted: Counted, n_jobs: int) -> np.ndarray:
    """Each unit's share of the out-of-bag log partial likelihood, above that of no covariates.

    A forest that will stay uncalibrated is judged as it is: no split is damped, and the slopes are 1.
    """
    is_calibrated = design.control["calibrate"]
    scorer = Scorer(design, estimator, Pooling() if is_calibrated else Pooling(shrinkage=1e-6))
    sample = OutOfBag.read(design, scorer, counted, n_jobs)
    log_risk = weigh(sample.scores, sample.best_slopes() if is_calibrated else np.ones(N_SLOPES))
    units = design.cohort.unit[design.cohort.subject[sample.row]]
    return np.bincount(units, sample.likelihood.gains(log_risk), design.cohort.n_units)


class Calibrated(NamedTuple):
    """Stands in for a forest's estimator."""

    scorer: Scorer
    calibration: Calibration

    def increment_reader(self, counted: Callable[[Subjects], Counted]) -> Reader:
        return self._risks(counted, self.scorer.timeline.event_times).reader(self.calibration.baseline, 0.0)

    def cumulative_reader(self, counted: Callable[[Subjects], Counted], ends: Integers) -> Reader:
        risks = self._risks(counted, self.scorer.timeline.event_times[: ends[-1]])
        return risks.cumulative_reader(self.calibration.baseline, ends)

    def hazard_reader(
        self, counted: Callable[[Subjects], Counted], times: Floats, smoothing: Smoothing, leave_out: bool
    ) -> Reader:
        """Only the baseline is smoothed here, and only it holds an increment to leave out."""
        timeline = self.scorer.timeline
        windows = Windows.around(times, timeline, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out)
        baseline = smooth_rows(self.calibration.baseline[None], windows)[0]
        return self._risks(counted, times).reader(baseline, outside=np.nan)

    def _risks(self, counted: Callable[[Subjects], Counted], times: Floats) -> Proportional:
        clock = self.scorer.clock(times)

        def read(subjects: Subjects) -> Risks:
            pieces, scores = self.scorer.read(subjects.intervals, counted(subjects), clock)
            risk = np.exp(weigh(scores, self.calibration.slopes))
            return Risks(subjects.intervals.subject[pieces.row], pieces.first, pieces.end, risk)

        return Proportional(read, self.scorer.cells_per_subject(clock))
