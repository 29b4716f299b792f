"""A forest's log relative risk, as a part of a hazard. vignettes/method.md gives the formulas.

Its leaves' scores are weighted by slopes that are fitted out of bag.
"""

from functools import cached_property, partial

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.cox import weigh
from rocsurv.core.description import OPTIMISTIC, Description, Details
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.core.machine.workers import on_threads
from rocsurv.core.readers import Subjects
from rocsurv.core.saved import Arrays, Header
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Part, RowsToExplain, TrainedPart
from rocsurv.engine.forests.estimator import Counted
from rocsurv.engine.forests.leaf_risks import Pooling
from rocsurv.engine.forests.shapley import Game, LeafPaths, shapley_values
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import warn
from rocsurv.learners.trees.calibration import REMEDY, LeafScores, OutOfBag
from rocsurv.learners.trees.forest import OPTIMISM, Forest, fit_forest
from rocsurv.learners.trees.saving import read_calibration, read_forest, write_forest

_ROWS_AT_ONCE, _TREES_PER_TASK = 2**12, 32


class ForestPart(Part):
    """`forest` has the training data and the samples. New subjects are read from `scores` alone."""

    name, label, phrase = "forest", "forest", "an ROC-guided forest"
    usual_share = 0.3

    def __init__(self, forest: Forest, pooling: Pooling, slopes: Floats) -> None:
        self.forest, self.pooling, self.slopes, self._n_jobs = forest, pooling, slopes, forest.n_jobs

    @cached_property
    def scores(self) -> LeafScores:
        return LeafScores.of(self.forest, self.pooling)

    @property
    def breaks(self) -> Floats:  # type: ignore[override]
        return self.scores.breaks

    @classmethod
    def share(cls, control: Control) -> float | None:
        return None if control["forestShare"] == "auto" else control["forestShare"]

    @classmethod
    def fit(cls, training: Training, n_jobs: int, progress: bool | None) -> TrainedPart:
        forest = fit_forest(training, n_jobs, progress)
        n_subjects, n_out = training.cohort.n_subjects, int(forest.out_of_bag().any(axis=0).sum())
        if 0 < 2 * n_out < n_subjects:
            warn(f"Calibration rests on the {n_out:,} of {n_subjects:,} subjects ever out of bag. {REMEDY}")
        with one_blas_thread():
            return cls._calibrated(forest, Pooling(), None)

    @classmethod
    def _calibrated(cls, forest: Forest, pooling: Pooling, slopes: Floats | None) -> TrainedPart:
        scores = LeafScores.of(forest, pooling)
        sample = OutOfBag.read(forest, scores, forest.n_jobs)
        part = cls(
            forest, pooling, sample.best_slopes(forest.training.stacking.scale) if slopes is None else slopes
        )
        part.scores = scores
        return TrainedPart(part, weigh(sample.scores, part.slopes))

    def refit(self, training: Training, slopes: Floats | None = None) -> list[TrainedPart]:
        """The twins keep this forest's slopes unless given some, since noise would flatten their own."""
        pooling = self.pooling._replace(shrinkage=self.pooling.shrinkage / 2)
        return [
            self._calibrated(x, pooling, self.slopes if slopes is None else slopes)
            for x in self.forest.twins(training)
        ]

    @property
    def noise_share(self) -> float:  # type: ignore[override]
        return self.forest.noise_share

    def drop_training(self) -> None:
        described = self.describe()
        self.scores = self.scores
        self._described = described._replace(
            details=Details, trees=(), leading=partial(str, described.leading())
        )
        del self.forest

    def write(self) -> tuple[Header, Arrays]:
        header, arrays = write_forest(self.forest)
        return header | {"calibration": self.pooling._asdict()}, arrays | {"slopes": self.slopes}

    @classmethod
    def read(cls, training: Training, header: Header, arrays: Arrays, n_jobs: int) -> "ForestPart":
        return cls(read_forest(training, header, arrays, n_jobs), *read_calibration(header, arrays))

    def columns_used(self) -> Integers:
        return self.scores.binner.columns

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return self.forest.can_hold_out(subjects)

    def cells_per_subject(self, n_periods: int) -> float:
        return n_periods * (12 + len(self.scores.binner.columns) / 8) + self.scores.trees.n_trees / 8

    def _counted(self, subjects: Subjects) -> Counted:
        if subjects.in_training is None:
            return np.ones((self.scores.trees.n_trees, subjects.n_subjects), dtype=bool)
        return self.forest.out_of_bag(subjects.in_training)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        return weigh(self.scores.read(subjects.intervals, row, period, self._counted(subjects)), self.slopes)

    def permuted_log_risks(
        self, subjects: Subjects, row: Integers, period: Integers, groups: Booleans
    ) -> Floats:
        scores = self.scores.read_permuted(subjects.intervals, row, period, self._counted(subjects), groups)
        return weigh(scores, self.slopes)

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """The log risk is a sum over trees, so its Shapley values are the sums of theirs."""
        scores, period = self.scores, self.period_at(np.array([contrast.time]))[0]
        trees, binner = scores.trees, scores.binner
        leaves = LeafPaths.of(trees, weigh(scores.of_nodes(period), self.slopes) / trees.n_trees)
        players, player = np.unique(contrast.player[binner.columns], return_inverse=True)
        table = np.zeros((len(contrast.rows), contrast.n_players))
        for batch in batches(len(table), _ROWS_AT_ONCE):
            rows = slice(batch.start, batch.stop)
            values = np.vstack([contrast.reference, contrast.rows[rows]])
            bins = binner.bin(values, np.arange(len(values)), np.full(len(values), scores.stretch[period]))
            game = Game(np.ascontiguousarray(bins.T), contrast.share, player)
            of_trees = partial(shapley_values, leaves, game, len(players))
            for sums in on_threads(of_trees, batches(trees.n_trees, _TREES_PER_TASK), self._n_jobs):
                table[rows, players] += sums.T
        return table

    def describe(self) -> Description:
        return self._described

    def details_in_blend(self) -> Details:
        return self._described.details()._replace(sections=(), findings=())

    @cached_property
    def _described(self) -> Description:
        described, (early, late, local) = self.forest.describe(), self.slopes
        line = f"Calibrated out of bag: slopes {early:.2f} early, {late:.2f} late, {local:.2f} local"
        return described._replace(
            remarks=[f"{remark}, calibrated" for remark in described.remarks],
            machinery=[*described.machinery, line],
            measured_on=OPTIMISTIC,
            cautions=[OPTIMISM],
        )
