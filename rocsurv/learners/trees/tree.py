"""A single tree: grown in full, then pruned by cross-validation."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.control import Control
from rocsurv.core.description import CrossValidation, Description, Details
from rocsurv.core.folds import deal_folds
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.machine.workers import heeding_ctrl_c, on_workers, progress_bar
from rocsurv.core.readers import Reader, Smoothing
from rocsurv.core.splitting import Growth
from rocsurv.core.training import Training
from rocsurv.engine import prune
from rocsurv.engine.timeline import ROUNDING, Floats, Integers
from rocsurv.engine.trees import Tree, Trees
from rocsurv.errors import counted
from rocsurv.learners.trees.pooled import PooledTrees
from rocsurv.learners.trees.view import OneTree

_FOLDS_OF_A_HALF = 5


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

    def table(self) -> pd.DataFrame:
        columns = {
            "size": self.sizes,
            "alpha": self.alphas,
            "ICON": self.subtrees.icon[self.sizes - 1],
            "cvICON": self.mean,
            "se": self.standard_error,
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, len(self.sizes) + 1))

    def legend(self) -> str:
        folds = f"; cvICON is from {len(self.held_out)}-fold cross-validation" * bool(len(self.held_out))
        return f"ICON is apparent, measured on the training data, and so too high{folds}."

    def score_of(self, size: int) -> str:
        """The best of several cross-validated scores is a little too good."""
        if not len(self.held_out):
            return "The tree was not cross-validated: set control 'numFold' to 2 or more"
        if size not in self.sizes:
            return "This size was not cross-validated: see cptable for those that were"
        (row,) = np.flatnonzero(self.sizes == size)
        label = ", best of the sizes" * (size == self.smallest_within(0) and len(self.sizes) > 1)
        score = f"{self.mean[row]:.4f} (se {self.standard_error[row]:.4f})"
        return f"Cross-validated concordance (ICON{label}): {score}; 0.5 is chance"

    def verdict(self) -> list[str]:
        if not len(self.held_out):
            return []
        if (cautious := self.smallest_within(1)) == 1:
            return ["By the one-standard-error rule, the tree is no better than the root: it may be noise."]
        return [f"The one-standard-error rule, fit.prune(se=1), keeps {cautious} leaves."]


class PrunedTree(PooledTrees):
    def __init__(self, training: Training, pruning: Pruning, size: int, n_jobs: int) -> None:
        self.pruning, self.size = pruning, size
        tree = pruning.full.with_splits(pruning.subtrees.splits[: size - 1])
        super().__init__(
            training, Trees.join([tree]), np.ones((1, training.cohort.n_subjects), np.uint8), n_jobs
        )

    @property
    def single_tree(self) -> OneTree:
        return OneTree(self, 0, len(self.pruning.subtrees.icon) - self.size)

    @cached_property
    def _by_cause(self) -> list["PrunedTree"]:
        cohort, causes = self.training.cohort, range(1, len(self.training.schema.causes) + 1)
        return [self.for_events(cohort.of_cause(cause).event) for cause in causes]

    def of_cause(self, cause: int) -> "PrunedTree":
        """The same leaves, counting only this cause's events. Its training is still that of all causes."""
        return self._by_cause[cause - 1] if self.training.schema.causes else self

    def with_size(self, size: int) -> "PrunedTree":
        pruned = PrunedTree(self.training, self.pruning, size, self.n_jobs)
        pruned.smoothing, pruned.event = self.smoothing, self.event
        return pruned

    def refit(self, half: HalfSample) -> "Refit[PrunedTree]":
        return Refit((self.regrown(partial(half.training, self.training)),))

    def regrown(self, training_with: Callable[[Control], Training]) -> "PrunedTree":
        """On other subjects. Its size is chosen by the first rule that gives this one's, or else kept."""
        pruning, n_folds = self.pruning, min(len(self.pruning.held_out), _FOLDS_OF_A_HALF)
        rules = [errors for errors in (0, 1) if n_folds and pruning.smallest_within(errors) == self.size]
        tree = fit_tree(training_with({"numFold": n_folds * bool(rules), "numTree": 1}), 1, False)
        if rules:
            return tree.with_size(tree.pruning.smallest_within(rules[0]))
        is_whole = self.size == len(pruning.subtrees.icon)
        return tree if is_whole else tree.with_size(min(self.size, tree.size))

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        leaves, tree = self.single_tree.leaf_reader(times), self.single_tree.tree
        by_node = np.full((len(tree.nodes) + 1, len(times)), np.nan)  # the last row is for -1
        by_node[tree.leaves] = self.single_tree.leaf_hazards(times, smoothing, leave_out)
        return leaves._replace(read=lambda subjects: by_node[leaves.read(subjects), np.arange(len(times))])

    def describe(self) -> Description:
        leaves, grown = counted(self.size, "leaf", "leaves"), len(self.pruning.subtrees.icon)
        target = "any event" if (cause := self.training.control["cause"]) is None else f"cause {cause}"
        return Description(
            "the tree",
            "ROC-guided survival tree",
            remarks=[f"{leaves}, pruned from {grown}" if grown > self.size else leaves],
            machinery=[f"Split by {self.training.split_by}"],
            held_out=[self.pruning.score_of(self.size)],
            lines=[f"Grown and pruned for {target}"] * bool(self.training.schema.causes),
            details=self._details,
            honest_score="For a cross-validated ICON see cptable.",
            trees=[self.single_tree],
            cross_validation=CrossValidation(self.pruning.table(), len(self.pruning.held_out), self.size),
        )

    def _details(self) -> Details:
        pruning, max_nodes = self.pruning, self.training.control["maxNode"]
        table = pruning.table().assign(**{"": np.where(pruning.sizes == self.size, "<- this tree", "")})
        if not len(pruning.held_out):
            table = table.drop(columns=["cvICON", "se"])
        is_capped = len(pruning.full.nodes) + 2 > max_nodes >= 3
        capped = [f"The full tree was stopped by maxNode = {max_nodes}. Raise it to grow on."] * is_capped
        return self.details([*pruning.verdict(), *capped], [table, pruning.legend()])


@heeding_ctrl_c()
def fit_tree(training: Training, n_jobs: int, progress: bool | None) -> PrunedTree:
    folds = _assign_folds(training)
    samples = [np.ones(len(folds), dtype=bool)] + [folds != fold for fold in np.unique(folds) if folds.any()]
    with progress_bar(progress, len(samples), "Growing") as advance:
        grown = []
        for result in on_workers(_grow_and_nest, training.splitting.growth(), samples, n_jobs):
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
    return PrunedTree(training, pruning, pruning.smallest_within(0) if gains else len(subtrees.icon), n_jobs)


def _assign_folds(training: Training) -> Integers:
    """Return each subject's fold, with events spread evenly. All are 0 if there is no cross-validation."""
    cohort, control = training.cohort, training.control
    folds = np.zeros(cohort.n_subjects, dtype=np.int64)
    if control["folds"] is not None:
        folds[cohort.by_id] = control["folds"]
    elif control["numFold"] > 1:
        has_event = np.bincount(cohort.unit[cohort.subject[training.grown_on]], minlength=cohort.n_units) > 0
        shuffled = np.random.default_rng(training.seed).permutation(cohort.n_units)
        folds = deal_folds(shuffled, control["numFold"], [has_event])[cohort.unit]
    return folds


def _grow_and_nest(growth: Growth, in_training: np.ndarray) -> tuple[Tree, prune.Subtrees, Floats, float]:
    terms, slots, rules, _ = growth
    tree = growth.grower(len(in_training)).grow(in_training)
    training, held_out = prune.node_totals(tree, terms, slots, in_training, ~in_training)
    subtrees = prune.nest(tree, training, slots, rules.time_weight)
    return (
        tree,
        subtrees,
        *prune.fold_gain(tree, subtrees.splits, training, held_out, slots, rules.time_weight),
    )
