"""The scores of a forest's leaves, and their fit out of bag. vignettes/method.md gives the formulas."""

from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood, weigh
from rocsurv.core.machine.workers import on_threads
from rocsurv.engine.bins import Binner
from rocsurv.engine.forests.estimator import Counted
from rocsurv.engine.forests.leaf_risks import Periods, Pooling, Scores, mean_scores, node_scores
from rocsurv.engine.forests.permuting import permuted_scores
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Booleans, Clock, Floats, Integers, Intervals, Timeline
from rocsurv.engine.trees import Trees
from rocsurv.errors import RocsurvError
from rocsurv.learners.trees.forest import Forest

# The slopes are those of the overall score at the first event and at the last, and of the local
# score's departure from it. Out-of-bag fit is a noisy guide below a few hundred events, so they have a
# prior: the mean of the first two is 1.7 +- 0.35, their difference 0 +- 0.7, and the third 0.9 +- 0.35.
_PRIOR_MEAN = np.array([1.7, 1.7, 0.9])
_PRIOR_PRECISION = np.array([[4.0, 0.0, 0.0], [0.0, 4.0, 0.0], [0.0, 0.0, 8.0]])
N_SLOPES = len(_PRIOR_MEAN)

_ROWS_PER_TASK = 2**11
REMEDY = "Grow more trees, or leave more subjects out of each sample (controls 'fsz' and 'inbag')."


class LeafScores(NamedTuple):
    """All that a calibrated forest needs to score new subjects, as plain arrays.

    Follow-up is cut into periods wherever ranks are renewed, and at each decile of the event times.
    """

    trees: Trees  # over the binner's columns
    binner: Binner
    by_node: Scores  # the overall score, and then the local score near each decile
    breaks: Floats  # the last time of each period but the last
    stretch: Integers  # by period: whose ranks it uses
    decile: Integers  # by period
    lateness: Floats  # by decile: the share of all events that come before its middle

    @classmethod
    def of(cls, forest: Forest, pooling: Pooling) -> "LeafScores":
        training, estimator = forest.training, forest.estimator
        timeline, (first, end, event, weight, *_) = training.timeline, training.exposure
        decile = Timeline.of(training.intervals, event, pooling.periods, timeline.origin).stretch
        size = len(timeline.event_times) + 1
        at_risk = np.cumsum(np.bincount(first, weight, size) - np.bincount(end, weight, size))
        events = np.bincount(end[event] - 1, None if weight is None else weight[event])
        of_event_time = decile[timeline.at(timeline.event_times)]
        share = np.bincount(of_event_time, events) / events.sum()
        nelson_aalen = np.append(0, np.cumsum(events / np.maximum(at_risk[:-1], events)))
        periods = Periods(of_event_time, np.cumsum(share) - share / 2, nelson_aalen)
        by_node = node_scores(estimator.trees, estimator.tables, periods, pooling, estimator.grain)
        ends = np.flatnonzero(np.diff(timeline.stretch + decile, append=-1))
        by_period = timeline.follow_up[ends[:-1]], timeline.stretch[ends], decile[ends]
        return cls(estimator.trees, estimator.binner, by_node, *by_period, periods.middle)

    def _terms(self, overall: Floats, local: Floats, lateness: Floats) -> Floats:
        """Return the three scores that the slopes multiply, on a last axis."""
        return np.stack([overall * (1 - lateness), overall * lateness, local - overall], axis=-1)

    def of_nodes(self, period: int) -> Floats:
        overall, local = self.by_node[:, [0, 1 + self.decile[period]]].T.astype(float)
        return self._terms(overall, local, self.lateness[self.decile[period]])

    def read(self, intervals: Intervals, row: Integers, period: Integers, counted: Counted) -> Floats:
        """Return the scores of each row in its period, as means over the trees that count for its subject."""
        bins, decile = self.binner.bin(intervals.values, row, self.stretch[period]), self.decile[period]
        overall, local = mean_scores(
            self.trees, self.by_node, bins, decile, intervals.subject[row], counted
        ).T
        return self._terms(overall, local, self.lateness[decile])

    def read_permuted(
        self, intervals: Intervals, row: Integers, period: Integers, counted: Counted, groups: Booleans
    ) -> Floats:
        """As `read`, but as rows x groups x scores, for `Part.permuted_log_risks`."""
        where, decile = (row, self.stretch[period]), self.decile[period]
        means = permuted_scores(
            self.trees, self.binner, self.by_node, intervals, *where, decile, counted, groups
        )
        return self._terms(means[..., 0], means[..., 1], self.lateness[decile, None])


class OutOfBag(NamedTuple):
    """The training rows, cut into a forest's periods, with their out-of-bag scores."""

    likelihood: PartialLikelihood
    row: Integers
    scores: Floats

    @classmethod
    def read(cls, forest: Forest, scores: LeafScores, n_jobs: int) -> "OutOfBag":
        """Score each training subject by the trees that it is out of. If there are none, its scores are 0."""
        training, counted = forest.training, forest.out_of_bag()
        if not counted.any():
            raise RocsurvError(
                f"Calibration and tuning are done out of bag, but every subject is in every tree. {REMEDY}"
            )
        cohort, times = training.cohort, training.timeline.event_times
        first_rows, clock = cohort.first_rows, Clock(times, np.searchsorted(scores.breaks, times))

        def read(chunk: range) -> tuple[np.ndarray, ...]:
            intervals = training.intervals.of_subjects(chunk.start, chunk.stop)
            row, period, first, end = clock.cut(intervals)
            table = scores.read(intervals, row, period, counted[:, chunk.start : chunk.stop])
            return row + first_rows[chunk.start], first, end, table

        pieces_each = len(clock.stretches) / 2 + len(cohort.stop) / cohort.n_subjects
        chunks = batches(cohort.n_subjects, int(_ROWS_PER_TASK / pieces_each))
        row, first, end, table = map(np.concatenate, zip(*on_threads(read, chunks, n_jobs), strict=True))
        return cls(PartialLikelihood(training.exposure.cut(row, first, end)), row, table)

    def of_rows(self, kept: Booleans) -> "OutOfBag":
        """Keep only the pieces of the marked rows of the cohort."""
        pieces = kept[self.row]
        return OutOfBag(
            PartialLikelihood(self.likelihood.exposure.take(pieces)), self.row[pieces], self.scores[pieces]
        )

    def best_slopes(self, scale: float = 1.0) -> Floats:
        """Fit the three slopes under their prior, with the log likelihood multiplied by `scale`."""
        return self.likelihood.best_slopes(self.scores, _PRIOR_MEAN, _PRIOR_PRECISION / scale)


def gain_by_unit(forest: Forest) -> np.ndarray:
    """Return each unit's share of the out-of-bag log partial likelihood, above that of no covariates.

    A forest that will stay uncalibrated is judged as it is: no split is damped, and the slopes are 1.
    """
    cohort, is_calibrated = forest.training.cohort, forest.training.control["calibrate"]
    scores = LeafScores.of(forest, Pooling() if is_calibrated else Pooling(shrinkage=1e-6))
    sample = OutOfBag.read(forest, scores, forest.n_jobs)
    log_risk = weigh(sample.scores, sample.best_slopes() if is_calibrated else np.ones(N_SLOPES))
    return np.bincount(
        cohort.unit[cohort.subject[sample.row]], sample.likelihood.gains(log_risk), cohort.n_units
    )
