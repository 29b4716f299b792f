"""A forest: unpruned trees on samples of subjects, whose estimating equations are averaged."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.engine.estimator import Counted
from rocsurv.engine.timeline import Floats
from rocsurv.engine.trees import Tree, Trees
from rocsurv.models.arguments import whole_number
from rocsurv.models.calibration import Calibrated, Calibration, Scorer, calibrate
from rocsurv.models.design import Design, Growth
from rocsurv.models.fit import Fit, Reader, Smoothing
from rocsurv.models.frame import Frames, frame_of
from rocsurv.models.views import view
from rocsurv.models.workers import batches, heeding_ctrl_c, on_workers, progress_bar

# Histogram entries per level of the trees in one task: a few tenths of a second, so Ctrl-C is soon obeyed.
_WORK_PER_TASK = 2 * 10**7


class RocForest(Fit):
    """A fitted ROC-guided survival forest, as returned by `rocForest`."""

    def __init__(
        self, design: Design, trees: Trees, growing: np.ndarray, weights: np.ndarray, n_jobs: int
    ) -> None:
        super().__init__(design, trees, weights, n_jobs)
        self._growing = growing  # the counts that placed the splits; `weights` itself unless honest
        self._calibration: Calibration | None = None
        self._tuning: pd.DataFrame | None = None

    @property
    def tuning(self) -> pd.DataFrame | None:
        """The search made by `tuneForest`, with a row for each pilot forest; None for any other forest."""
        return None if self._tuning is None else self._tuning.copy()

    @property
    def Frame(self) -> Sequence[pd.DataFrame]:
        """One table for each tree."""
        return Frames(self._design, self._trees)

    @property
    def inbag(self) -> np.ndarray:
        """How often each subject is in each tree's sample: trees x subjects, in sorted id order."""
        return np.maximum(self._growing, self._weights)[:, self._design.cohort.by_id].astype(np.int64)

    def tree(self, number: int) -> "ForestTree":
        """One tree to print or plot, counted from 1 as in R."""
        return ForestTree(self, whole_number("The tree's number", number, 1, self._trees.n_trees) - 1)

    def _counted(self, training_subjects: np.ndarray) -> Counted:
        return (
            self._growing.take(training_subjects, axis=1) | self._weights.take(training_subjects, axis=1)
        ) == 0

    def _calibrate(self) -> None:
        out_of_bag = self._counted(np.arange(self._design.cohort.n_subjects))
        self._calibrated = calibrate(self._design, self._estimator, out_of_bag, self._n_jobs)
        self._calibration = self._calibrated.calibration

    @cached_property
    def _calibrated(self) -> Calibrated | None:
        if self._calibration is None:
            return None
        return Calibrated(Scorer(self._design, self._estimator, self._calibration.pooling), self._calibration)

    def _increment_reader(self) -> Reader:
        if self._calibrated is None:
            return super()._increment_reader()
        return self._calibrated.increment_reader()

    def _hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        if self._calibrated is None:
            return super()._hazard_reader(times, smoothing, leave_out)
        return self._calibrated.hazard_reader(times, smoothing, leave_out)


class ForestTree:
    """One of a forest's trees. It can be looked at; only the whole forest predicts."""

    def __init__(self, forest: RocForest, index: int) -> None:
        self._forest, self._index = forest, index

    @property
    def Frame(self) -> pd.DataFrame:
        return frame_of(self._forest._design, self._forest._trees.tree(self._index))

    def plot(self, type: str = "tree", **options: Any) -> Any:
        """See `rocsurv.plot`."""
        return self._forest.plot(type, tree=self._index + 1, **options)

    def to_dot(self, **options: Any) -> str:
        return self._forest.to_dot(tree=self._index + 1, **options)

    def __repr__(self) -> str:
        return view("text", self)

    def _repr_html_(self) -> str:
        return view("html", self)


class _Batch(NamedTuple):
    """Some trees to grow. Each has a seed of its own, so it does not matter who grows it."""

    trees: range
    seed: int
    n_subjects: int
    sampling: str
    sample_size: int | None
    inbag: np.ndarray | None

    def sample(self, tree: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The counts that place the splits, those that fill the leaves, and the seed for `mtry`."""
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(tree,)))
        seed = int(random.integers(2**63))
        if self.inbag is not None:
            growing = filling = self.inbag[tree - self.trees.start]
        elif self.sample_size is None:
            counts = np.bincount(
                random.integers(self.n_subjects, size=self.n_subjects), minlength=self.n_subjects
            )
            growing = filling = counts.astype(
                np.uint8
            )  # a bootstrap count of 256 has probability below 1e-500
        else:
            place = random.permutation(self.n_subjects)
            growing = filling = (place < self.sample_size).astype(np.uint8)
            if self.sampling == "honest":
                growing = (place < self.sample_size // 2).astype(np.uint8)
                filling = filling - growing
        return growing, filling, seed


def _grow_batch(growth: Growth, batch: _Batch) -> list[tuple[Tree, np.ndarray, np.ndarray]]:
    samples = [batch.sample(tree) for tree in batch.trees]
    grower = growth.grower(max(int(growing.sum()) for growing, _, _ in samples))
    return [(grower.grow(growing, seed), growing, filling) for growing, filling, seed in samples]


@heeding_ctrl_c()
def fit_forest(design: Design, n_jobs: int, progress: bool | None) -> RocForest:
    control, cohort = design.control, design.cohort
    inbag = None if control["inbag"] is None else control["inbag"][:, np.argsort(cohort.by_id)]
    # Growing a tree takes about three times as long as filling its leaves.
    with progress_bar(progress, 4 * control["numTree"], "Growing") as advance:
        growth = design.growth()
        work = len(growth.terms.slot) * control["mtry"] * (8 if growth.rules.whole_tree else 1)
        tasks = [
            _Batch(
                trees,
                design.seed,
                cohort.n_subjects,
                control["sampling"],
                control["fsz"],
                None if inbag is None else inbag[trees],
            )
            for trees in batches(control["numTree"], min(_WORK_PER_TASK // work, 16))
        ]
        grown = []
        for done in on_workers(_grow_batch, growth, tasks, n_jobs):
            grown += done
            advance(3 * len(done))
        del growth
        trees, growing, filling = zip(*grown, strict=True)
        weights = np.array(filling)
        honest = control["sampling"] == "honest"
        forest = RocForest(
            design, Trees.join(trees), np.array(growing) if honest else weights, weights, n_jobs
        )
        forest._estimator = forest._tabulate(advance)
    return forest
