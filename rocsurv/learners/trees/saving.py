"""Saved trees and forests. Their risk tables are rebuilt from the cohort, the trees and the sample counts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.control import Control
from rocsurv.core.cox import MOST_SLOPE
from rocsurv.core.resolve import split_clusters
from rocsurv.core.saved import Arrays, Header, require, take
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.forests.leaf_risks import Pooling
from rocsurv.engine.prune import Subtrees
from rocsurv.engine.timeline import Floats
from rocsurv.engine.trees import COVARIATE, LEFT, MISSING_GOES_RIGHT, Tree, Trees
from rocsurv.learners.trees.calibration import N_SLOPES
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.tree import PrunedTree, Pruning

_MOST_PERIODS = 1_000
# Any other column holds a control's values, so the search can change without a new format.
_RESULTS = {"varied": str, "gain": float, "se": float, "kept": bool, "chosen": bool}


def write_forest(forest: Forest) -> tuple[Header, Arrays]:
    tuning = forest.tuning
    header = {} if tuning is None else {"tuning": {name: column.tolist() for name, column in tuning.items()}}
    arrays = forest.trees._asdict() | {"weights": forest.weights}
    return header, arrays if forest.growing is forest.weights else arrays | {"growing": forest.growing}


def read_forest(training: Training, header: Header, arrays: Arrays, n_jobs: int) -> Forest:
    trees = _read_trees(arrays, training, training.control["numTree"])
    shape = (trees.n_trees, training.cohort.n_subjects)
    weights = take(arrays, "weights", np.unsignedinteger, *shape)
    growing = (
        take(arrays, "growing", weights.dtype, *shape)
        if training.control["sampling"] == "honest"
        else weights
    )
    for counts in (weights, growing):
        check_counts(counts, training.cohort)
    forest = Forest(training, trees, growing, weights, n_jobs)
    require(training.control["calibrate"] == ("calibration" in header), "calibration")
    if "tuning" in header:
        forest.tuning = _read_table(header["tuning"], training.control)
    return forest


def write_tree(tree: PrunedTree) -> tuple[Header, Arrays]:
    pruning = tree.pruning
    arrays = Trees.join([pruning.full])._asdict() | pruning.subtrees._asdict()
    return {"size": tree.size}, arrays | {
        "sizes": pruning.sizes,
        "alphas": pruning.alphas,
        "held_out": pruning.held_out,
    }


def read_tree(training: Training, header: Header, arrays: Arrays, n_jobs: int) -> PrunedTree:
    full = _read_trees(arrays, training, 1).tree(0)
    n_leaves = len(full.leaves)
    subtrees = Subtrees(
        take(arrays, "splits", np.int64, n_leaves - 1), take(arrays, "icon", np.float64, n_leaves)
    )
    check_nesting(full, subtrees.splits)
    sizes, size = take(arrays, "sizes", np.int64, None), header.get("size")
    require(
        type(size) is int and len(sizes) and all(1 <= each <= n_leaves for each in [size, *sizes]),
        "tree sizes",
    )
    held_out = take(arrays, "held_out", np.float64, None, len(sizes))
    require(len(held_out) != 1 and np.isfinite(held_out).all(), "cross-validation scores")
    pruning = Pruning(full, subtrees, sizes, take(arrays, "alphas", np.float64, len(sizes)), held_out)
    return PrunedTree(training, pruning, header["size"], n_jobs)


def _read_trees(arrays: Arrays, training: Training, n_trees: int) -> Trees:
    trees = Trees(
        take(arrays, "nodes", np.int32, None, 3),
        take(arrays, "goes_right", np.bool_, None, None),
        take(arrays, "first_node", np.int64, n_trees + 1),
    )
    check_trees(trees, training)
    return trees


def read_calibration(header: Header, arrays: Arrays) -> tuple[Pooling, Floats]:
    saved, slopes = header["calibration"], take(arrays, "slopes", np.float64, N_SLOPES)
    require(np.all((slopes >= 0) & (slopes <= MOST_SLOPE)), "calibration's slopes")
    require(isinstance(saved, dict) and set(saved) == set(Pooling._fields), "calibration")
    pooling = Pooling(**saved)
    require(type(pooling.periods) is int and 1 <= pooling.periods <= _MOST_PERIODS, "calibration")
    require(all(type(x) is float and 1e-9 < x < math.inf for x in pooling[1:]), "calibration")
    return pooling, slopes


def _read_table(columns: Any, control: Control) -> pd.DataFrame:
    require(isinstance(columns, dict) and set(_RESULTS) <= set(columns), "tuning table")
    for name, values in columns.items():
        require(isinstance(values, list), "tuning table")
        kinds = {type(value) for value in values}
        allowed = {_RESULTS[name]} if name in _RESULTS else {str, int, float, bool}
        require(len(kinds) == 1 and kinds <= allowed, "tuning table")
        require(float not in kinds or all(map(math.isfinite, values)), "tuning table")
    require(len(set(map(len, columns.values()))) == 1 and sum(columns["chosen"]) == 1, "tuning table")
    require(min(columns["se"]) >= 0, "tuning table")
    searched = set(columns) - set(_RESULTS)
    require(searched <= set(control) and set(columns["varied"][1:]) <= searched, "tuning table")
    return pd.DataFrame(columns)


def check_trees(trees: Trees, training: Training) -> None:
    nodes, first_node = trees.nodes, trees.first_node
    sizes = np.diff(first_node)
    require(len(sizes) and first_node[0] == 0 and first_node[-1] == len(nodes), "list of trees")
    require(first_node.min() >= 0 and sizes.min() > 0, "list of trees")
    covariate, cut, left = nodes.astype(np.int64).T
    is_split = covariate >= 0
    # Breadth first: a tree's i-th split has the nodes 2i + 1 and 2i + 2, which come after it.
    splits_before = np.append(0, np.cumsum(is_split))
    rank = splits_before[:-1] - np.repeat(splits_before[first_node[:-1]], sizes)
    row = np.arange(len(nodes)) - np.repeat(first_node[:-1], sizes)
    require(np.array_equal(sizes, 2 * np.diff(splits_before[first_node]) + 1), "number of nodes")
    require(np.all(((left == 2 * rank + 1) & (left > row))[is_split]), "links between nodes")
    require(np.all(covariate < len(training.schema.covariates)), "covariates of splits")
    n_bins = training.splitting.ranking.n_bins[covariate[is_split]]
    is_factor = np.array([each.kind == "factor" for each in training.schema.covariates])[covariate[is_split]]
    n_subsets, width = trees.goes_right.shape
    cut = cut[is_split]
    by_subset = is_factor & (-n_subsets <= cut) & (cut < 0) & (n_bins < width)
    # With missing values on the right, the cut after the last bin parts them from all the others.
    missing_right = (cut > MISSING_GOES_RIGHT) & (cut <= MISSING_GOES_RIGHT + n_bins)
    by_order = ((cut > 0) & (cut < n_bins)) | (missing_right & training.splitting.ranking.takes_missing)
    require(np.all(by_order | by_subset), "cuts")


def check_nesting(tree: Tree, splits: np.ndarray) -> None:
    """Every split of the tree must come once, and after its parent's."""
    require(np.array_equal(np.sort(splits), tree.splits), "order of pruning")
    step = np.full(len(tree.nodes), len(splits))
    step[splits] = np.arange(len(splits))
    left = tree.nodes[tree.nodes[:, COVARIATE] >= 0, LEFT]
    require(np.all(np.minimum(step[left], step[left + 1]) > step[tree.splits]), "order of pruning")


def check_counts(counts: np.ndarray, cohort: Cohort) -> None:
    require(not len(split_clusters(counts, cohort)), "samples of clusters")
    require(counts.sum(axis=1, dtype=np.float64).max() < 2**31, "sample counts")
