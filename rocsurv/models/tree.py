"""A single tree: grown in full, then pruned by cross-validation."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.engine import prune
from rocsurv.engine.estimator import Counted, ratio
from rocsurv.engine.smoothing import Windows, smooth
from rocsurv.engine.timeline import ROUNDING, Floats, Integers, Intervals
from rocsurv.engine.trees import Tree, Trees
from rocsurv.errors import RocsurvError
from rocsurv.models.arguments import positive_number, whole_number
from rocsurv.models.design import Design, Growth
from rocsurv.models.fit import Fit, Reader, Smoothing
from rocsurv.models.frame import frame_of
from rocsurv.models.workers import heeding_ctrl_c, on_workers, progress_bar


class Pruning(NamedTuple):
    """The full tree, its nested subtrees, and the held-out scores of those that some complexity prefers."""

    full: Tree
    subtrees: prune.Subtrees
    sizes: Integers
    alphas: Floats
    held_out: Floats  # folds x sizes; no rows without cross-validation

    @property
    def mean(self) -> Floats:
        return self.held_out.mean(axis=0) if len(self.held_out) else np.full(len(self.sizes), np.nan)

    @property
    def standard_error(self) -> Floats:
        n_folds = len(self.held_out)
        return self.held_out.std(axis=0, ddof=1) / np.sqrt(n_folds) if n_folds else self.mean

    def smallest_within(self, n_errors: float) -> int:
        """The smallest size whose mean is within so many standard errors of the best."""
        best = np.argmax(self.mean >= self.mean.max() - ROUNDING)
        enough = self.mean[best] - n_errors * self.standard_error[best] - ROUNDING
        return int(self.sizes[np.argmax(self.mean >= enough)])


class RocTree(Fit):
    """A fitted ROC-guided survival tree, as returned by `rocTree(..., ensemble=False)`."""

    def __init__(self, design: Design, pruning: Pruning, size: int, n_jobs: int) -> None:
        self._pruning = pruning
        self._tree = pruning.full.with_splits(pruning.subtrees.splits[: size - 1])
        super().__init__(
            design, Trees.join([self._tree]), np.ones((1, design.cohort.n_subjects), np.uint8), n_jobs
        )

    @property
    def Frame(self) -> pd.DataFrame:
        """A row per node, in R's layout and counted from 1."""
        return frame_of(self._design, self._tree)

    @property
    def cptable(self) -> pd.DataFrame:
        """A row per subtree that some complexity prefers, smallest first.

        `size` is its number of leaves, `alpha` the cost per leaf from which it is preferred, `ICON` its
        training concordance, and `cvICON` and `se` the cross-validated one with its standard error.
        """
        pruning = self._pruning
        columns = {
            "size": pruning.sizes,
            "alpha": pruning.alphas,
            "ICON": pruning.subtrees.icon[pruning.sizes - 1],
            "cvICON": pruning.mean,
            "se": pruning.standard_error,
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, len(pruning.sizes) + 1))

    def prune(self, size: int | None = None, se: float | None = None) -> "RocTree":
        """A new tree, cut from the full one, so it may also be larger than this one.

        Give either `size`, a number of leaves, or `se`: the smallest tree whose cross-validated
        concordance is within that many standard errors of the best.
        """
        if (size is None) == (se is None):
            raise RocsurvError("prune takes either size= (a number of leaves) or se= (such as se=1).")
        if size is not None:
            size = whole_number("size", size, 1, len(self._pruning.subtrees.icon))
        elif len(self._pruning.held_out):
            size = self._pruning.smallest_within(positive_number("se", se, zero_allowed=True))
        else:
            raise RocsurvError(
                "prune(se=...) needs cross-validation. Fit with control 'numFold' of 2 or more."
            )
        pruned = RocTree(self._design, self._pruning, size, self._n_jobs)
        pruned._smoothing = self._smoothing
        return pruned

    @cached_property
    def _leaf_counts(self) -> tuple[Integers, Integers]:
        """Events and numbers at risk, as leaves x event times."""
        n_times = len(self._design.timeline.event_times)
        counts = np.array([self._estimator.tables.dense(leaf, n_times) for leaf in self._tree.leaves])
        return counts[:, 0], counts[:, 1]

    def _leaf_bandwidths(self) -> Floats:
        """The paper's Remark 3, from the subjects who end their follow-up in each leaf."""
        design = self._design
        last, timeline = design.cohort.last_rows, design.timeline
        stretch = timeline.stretch[timeline.at(design.cohort.stop[last])]
        bins = self._estimator.binner.bin(design.cohort.values, last, stretch)
        counts = np.bincount(self._estimator.trees.tree(0).find_leaves(bins), minlength=len(self._tree.nodes))
        scale = (timeline.follow_up[-1] - timeline.origin) / 8 or design.bandwidth
        return scale * np.maximum(counts[self._tree.leaves], 1) ** -0.2

    def _leaf_hazards(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Floats:
        """The hazard at sorted times, as leaves x times."""
        increments = ratio(*self._leaf_counts)
        bandwidths = np.broadcast_to(smoothing.bandwidth or self._leaf_bandwidths(), len(increments))
        hazards = np.empty((len(increments), len(times)))
        for bandwidth in np.unique(bandwidths):
            rows = np.flatnonzero(bandwidths == bandwidth)
            windows = Windows.around(times, self._design.timeline, bandwidth, smoothing.boundary, leave_out)
            first, end = np.zeros_like(rows), np.full_like(rows, len(times))
            smooth(increments.ravel(), rows * increments.shape[1], first, end, rows, windows, hazards)
        return hazards

    def _leaf_reader(self, times: Floats) -> Reader:
        """Reads the row of the leaf in the tree's nodes at sorted times, or -1."""
        estimator, clock = self._estimator, self._design.timeline.clock(times)
        return Reader(
            lambda intervals, counted: estimator.leaves(intervals, counted.shape[1], clock),
            len(times) + self._visit_cells(len(clock.stretches)),
        )

    def _hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        leaves = self._leaf_reader(times)
        by_node = np.full((len(self._tree.nodes) + 1, len(times)), np.nan)  # the last row is for -1
        by_node[self._tree.leaves] = self._leaf_hazards(times, smoothing, leave_out)

        def read(intervals: Intervals, counted: Counted) -> Floats:
            return by_node[leaves.read(intervals, counted), np.arange(len(times))]

        return Reader(read, leaves.cells_per_subject)


@heeding_ctrl_c()
def fit_tree(design: Design, n_jobs: int, progress: bool | None) -> RocTree:
    folds = _assign_folds(design)
    samples = [np.ones(len(folds), dtype=bool)] + [folds != fold for fold in np.unique(folds) if folds.any()]
    with progress_bar(progress, len(samples), "Growing") as advance:
        grown = []
        for result in on_workers(_grow_and_nest, design.growth(), samples, n_jobs):
            grown.append(result)
            advance(1)
    full, subtrees, *_ = grown[0]
    sizes, alphas = prune.thresholds(subtrees.icon)
    gains = [
        [gain[nested.best_size(complexity) - 1] for complexity in prune.typical_complexities(alphas)]
        for _, nested, gain, _ in grown[1:]
    ]
    weights = np.array([weight for *_, weight in grown[1:]])
    held_out = prune.fold_scores(np.array(gains).reshape(-1, len(sizes)), weights)
    pruning = Pruning(full, subtrees, sizes, alphas, held_out)
    return RocTree(design, pruning, pruning.smallest_within(0) if gains else len(subtrees.icon), n_jobs)


def _assign_folds(design: Design) -> Integers:
    """Each subject's fold; all 0 if there is to be no cross-validation."""
    cohort, control = design.cohort, design.control
    folds = np.zeros(cohort.n_subjects, dtype=np.int64)
    if control["folds"] is not None:
        folds[cohort.by_id] = control["folds"]
    elif control["numFold"] > 1:
        shuffled = np.random.default_rng(design.seed).permutation(len(folds))
        by_status = shuffled[np.argsort(cohort.event[cohort.last_rows][shuffled], kind="stable")]
        folds[by_status] = np.arange(len(folds)) % control["numFold"]
    return folds


def _grow_and_nest(growth: Growth, in_training: np.ndarray) -> tuple[Tree, prune.Subtrees, Floats, float]:
    terms, slots, rules = growth
    tree = growth.grower(len(in_training)).grow(in_training)
    training, held_out = prune.node_totals(tree, terms, slots, in_training, ~in_training)
    subtrees = prune.nest(tree, training, slots, rules.time_weight)
    return (
        tree,
        subtrees,
        *prune.fold_gain(tree, subtrees.splits, training, held_out, slots, rules.time_weight),
    )
