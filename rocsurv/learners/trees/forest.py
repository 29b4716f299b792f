"""A forest: unpruned trees on samples of subjects, whose estimating equations are averaged."""

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.control import setting
from rocsurv.core.description import OPTIMISTIC, OUT_OF_BAG, Description, Details
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.machine.workers import heeding_ctrl_c, on_workers, progress_bar
from rocsurv.core.readers import Reader, Subjects
from rocsurv.core.splitting import Growth
from rocsurv.core.training import Training
from rocsurv.engine.forests.estimator import Counted
from rocsurv.engine.forests.permuting import permuted_hazards
from rocsurv.engine.ranges import batches
from rocsurv.engine.smoothing import Windows
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import COVARIATE, Tree, Trees
from rocsurv.errors import counted, first_few
from rocsurv.learners.trees.pooled import PooledTrees
from rocsurv.learners.trees.view import OneTree

# Histogram entries per level of the trees in one task: a few tenths of a second, so Ctrl-C is soon obeyed.
_WORK_PER_TASK = 2 * 10**7
_TREES_PER_TWIN_TREE, _FEWEST_TWIN_TREES = 16, 8
_SAMPLES = {"bootstrap": "bootstrap samples", "subsample": "subsamples", "honest": "honest subsamples"}
OPTIMISM = (
    "The forest was tuned or calibrated on these same out-of-bag subjects, so the score is optimistic. "
    "For an honest one, pass new data."
)


class Forest(PooledTrees):
    holds_out = True

    def __init__(
        self, training: Training, trees: Trees, growing: np.ndarray, weights: np.ndarray, n_jobs: int
    ) -> None:
        super().__init__(training, trees, weights, n_jobs)
        self.growing = growing  # the counts that placed the splits; `weights` itself unless honest
        self.tuning: pd.DataFrame | None = None

    def out_of_bag(self, subjects: Integers | None = None) -> Counted:
        """Which trees these training subjects, or all, are out of, as trees x subjects."""
        if subjects is None:
            return (self.growing | self.weights) == 0
        return (self.growing.take(subjects, axis=1) | self.weights.take(subjects, axis=1)) == 0

    def counted(self, subjects: Subjects) -> Counted:
        return (
            super().counted(subjects)
            if subjects.in_training is None
            else self.out_of_bag(subjects.in_training)
        )

    def can_hold_out(self, subjects: Integers) -> Booleans:
        blocks = np.array_split(subjects, len(subjects) // 2**14 + 1)
        return np.concatenate([self.out_of_bag(block).any(axis=0) for block in blocks])

    @property
    def n_capped(self) -> int:
        """How many trees maxNode stopped."""
        return int(np.sum(np.diff(self.trees.first_node) + 2 > self.training.control["maxNode"]))

    def refit(self, half: HalfSample) -> "Refit[Forest]":
        return Refit(self.twins(half.training(self.training)), self.noise_share)

    @property
    def _n_twin_trees(self) -> int:
        return max(-(-self.trees.n_trees // _TREES_PER_TWIN_TREE), _FEWEST_TWIN_TREES)

    @property
    def noise_share(self) -> float:
        return self._n_twin_trees / self.trees.n_trees

    def twins(self, half: Training) -> tuple["Forest", ...]:
        """Grow two little forests on half of the cohort. They differ only in their random trees."""
        trainings = copy.copy(half), copy.copy(half)
        for number, training in enumerate(trainings):
            training.control, training.seed = (
                half.control | {"numTree": self._n_twin_trees},
                half.seed + number,
            )
        return tuple(fit_forest(training, 1, False) for training in trainings)

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        timeline, (bandwidth, boundary, _) = self.training.timeline, self.smoothing
        when = timeline.clock(times), Windows.around(times, timeline, bandwidth or 0.0, boundary, leave_out)

        def read(subjects: Subjects) -> Floats:
            return permuted_hazards(self.estimator, subjects.intervals, self.counted(subjects), groups, *when)

        return self.hazard_reader(times, self.smoothing, leave_out)._replace(read=read)

    def describe(self) -> Description:
        is_optimistic = self.tuning is not None
        return Description(
            "the forest",
            "ROC-guided survival forest",
            remarks=[counted(self.trees.n_trees, "tree") + ", tuned" * is_optimistic],
            machinery=self._lines(),
            leading=self._first_splits,
            details=self._details,
            measured_on=OPTIMISTIC if is_optimistic else OUT_OF_BAG,
            cautions=[OPTIMISM] * is_optimistic,
            honest_score="Leave out data= to score out of bag.",
            trees=[OneTree(self, index) for index in range(self.trees.n_trees)],
            tuning=self.tuning,
        )

    def _lines(self) -> list[str]:
        control = self.training.control
        samples = "the samples given" if control["inbag"] is not None else _SAMPLES[control["sampling"]]
        lines = [
            f"{counted(control['numTree'], 'tree')} on {samples}; "
            f"{counted(control['mtry'], 'covariate')} tried at each node; split by {self.training.split_by}"
        ]
        if searched := [name for name in (() if self.tuning is None else self.tuning) if name in control]:
            lines.append(f"Tuned: {', '.join(setting(name, control[name]) for name in searched)}")
        return lines

    def _details(self) -> Details:
        trees, leaves = self.trees, (np.diff(self.trees.first_node) + 1) // 2
        if leaves.max() == 1:
            return self.details([OneTree(self, 0).why_no_split()], is_worth_scoring=False)
        sizes = f"Leaves per tree: median {np.median(leaves):g}, from {leaves.min()} to {leaves.max()}."
        capped = (
            f"maxNode = {self.training.control['maxNode']} is what stopped {self.n_capped} of the "
            f"{trees.n_trees} trees, not the node sizes. Raise it for deeper trees."
        )
        return self.details(
            [capped] * (2 * self.n_capped > trees.n_trees), [sizes, f"{self._first_splits()}."]
        )

    def _first_splits(self) -> str:
        trees = self.trees
        first_splits = trees.nodes[trees.first_node[:-1], COVARIATE]
        counts, names = np.bincount(first_splits[first_splits >= 0]), self.design.schema.names
        order = np.argsort(-counts, kind="stable")
        commonest = [f"{names[j]} ({counts[j] / trees.n_trees:.0%})" for j in order if counts[j]]
        return f"Commonest first splits: {first_few(commonest, 4)}" * bool(commonest)


class _Batch(NamedTuple):
    """Some trees to grow. Each has a seed of its own, so it does not matter who grows it."""

    trees: range
    seed: int
    n_units: int
    sampling: str
    sample_size: int | None
    inbag: np.ndarray | None
    unit: Integers | None  # by subject; None if each is its own

    def sample(self, tree: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The counts that place the splits, those that fill the leaves, and the seed for `mtry`."""
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(tree,)))
        seed = int(random.integers(2**63))
        if self.inbag is not None:
            return self.inbag[tree - self.trees.start], self.inbag[tree - self.trees.start], seed
        growing, filling = self._draw_units(random)
        if self.unit is None:
            return growing, filling, seed
        return growing[self.unit], filling[self.unit], seed

    def _draw_units(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if self.sample_size is None:
            drawn = random.integers(self.n_units, size=self.n_units)
            # A bootstrap count of 256 has probability below 1e-500.
            counts = np.bincount(drawn, minlength=self.n_units).astype(np.uint8)
            return counts, counts
        place = random.permutation(self.n_units)
        sampled = (place < self.sample_size).astype(np.uint8)
        if self.sampling != "honest":
            return sampled, sampled
        growing = (place < self.sample_size // 2).astype(np.uint8)
        return growing, sampled - growing


def _grow_batch(growth: Growth, batch: _Batch) -> list[tuple[Tree, np.ndarray, np.ndarray]]:
    growing, filling, seeds = zip(*map(batch.sample, batch.trees), strict=True)
    trees = growth.grower(max(int(counts.sum()) for counts in growing)).grow_each(growing, seeds)
    return list(zip(trees, growing, filling, strict=True))


@heeding_ctrl_c()
def fit_forest(training: Training, n_jobs: int, progress: bool | None) -> Forest:
    """The subjects of a cluster are sampled together."""
    control, cohort = training.control, training.cohort
    unit, n_units = cohort.cluster, cohort.n_units
    size = control["fsz"] and -(-control["fsz"] * n_units // cohort.n_subjects)
    if control["sampling"] == "honest":
        size = max(size, min(2, n_units))
    inbag = None if control["inbag"] is None else control["inbag"][:, np.argsort(cohort.by_id)]
    # Growing a tree takes about three times as long as filling its leaves.
    with progress_bar(progress, 4 * control["numTree"], "Growing") as advance:
        growth = training.splitting.growth()
        work = len(growth.terms.slot) * control["mtry"] * (8 if growth.rules.whole_tree else 1)
        work = work * (size or n_units) // n_units + cohort.n_subjects
        tasks = [
            _Batch(
                trees,
                training.seed,
                n_units,
                control["sampling"],
                size,
                None if inbag is None else inbag[trees],
                unit,
            )
            for trees in batches(control["numTree"], min(_WORK_PER_TASK // work, 16))
        ]
        weights = np.empty(
            (control["numTree"], cohort.n_subjects), np.uint8 if inbag is None else inbag.dtype
        )
        growing = np.empty_like(weights) if control["sampling"] == "honest" else weights
        trees: list[Tree] = []
        for done in on_workers(_grow_batch, growth, tasks, n_jobs):
            for tree, placing, filling in done:
                growing[len(trees)], weights[len(trees)] = placing, filling
                trees.append(tree)
            advance(3 * len(done))
        del growth
        forest = Forest(training, Trees.join(trees), growing, weights, n_jobs)
        forest.estimator = forest.tabulate(advance)
    return forest
