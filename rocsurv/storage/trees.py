"""Saved trees and forests. Their risk tables are rebuilt from the cohort, the trees and the sample counts."""

import numpy as np

from rocsurv.core.design import Design
from rocsurv.engine.prune import Subtrees
from rocsurv.engine.trees import Trees
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.tree import PrunedTree, Pruning
from rocsurv.storage import integrity, tuning
from rocsurv.storage.archive import Arrays, Header
from rocsurv.storage.designs import read_design
from rocsurv.storage.integrity import require, take


def write_forest(forest: Forest) -> tuple[Header, Arrays]:
    header, arrays = tuning.take_apart(forest)
    arrays |= forest.trees._asdict() | {"weights": forest.weights}
    return header, arrays if forest.growing is forest.weights else arrays | {"growing": forest.growing}


def read_forest(header: Header, arrays: Arrays, n_jobs: int) -> Forest:
    return restore_forest(read_design(header, arrays, ensemble=True), header, arrays, n_jobs)


def restore_forest(design: Design, header: Header, arrays: Arrays, n_jobs: int) -> Forest:
    trees = _read_trees(arrays, design, design.control["numTree"])
    shape = (trees.n_trees, design.cohort.n_subjects)
    weights = take(arrays, "weights", np.unsignedinteger, *shape)
    growing = (
        take(arrays, "growing", weights.dtype, *shape) if design.control["sampling"] == "honest" else weights
    )
    for counts in (weights, growing):
        integrity.check_counts(counts, design.cohort)
    forest = Forest(design, trees, growing, weights, n_jobs)
    tuning.restore(forest, header, arrays)
    return forest


def write_tree(tree: PrunedTree) -> tuple[Header, Arrays]:
    pruning = tree.pruning
    arrays = Trees.join([pruning.full])._asdict() | pruning.subtrees._asdict()
    return {"size": tree.size}, arrays | {
        "sizes": pruning.sizes,
        "alphas": pruning.alphas,
        "held_out": pruning.held_out,
    }


def read_tree(header: Header, arrays: Arrays, n_jobs: int) -> PrunedTree:
    design = read_design(header, arrays, ensemble=False)
    full = _read_trees(arrays, design, 1).tree(0)
    n_leaves = len(full.leaves)
    subtrees = Subtrees(
        take(arrays, "splits", np.int64, n_leaves - 1), take(arrays, "icon", np.float64, n_leaves)
    )
    integrity.check_nesting(full, subtrees.splits)
    sizes, size = take(arrays, "sizes", np.int64, None), header.get("size")
    require(
        type(size) is int and len(sizes) and all(1 <= each <= n_leaves for each in [size, *sizes]),
        "tree sizes",
    )
    held_out = take(arrays, "held_out", np.float64, None, len(sizes))
    require(len(held_out) != 1 and np.isfinite(held_out).all(), "cross-validation scores")
    pruning = Pruning(full, subtrees, sizes, take(arrays, "alphas", np.float64, len(sizes)), held_out)
    return PrunedTree(design, pruning, header["size"], n_jobs)


def _read_trees(arrays: Arrays, design: Design, n_trees: int) -> Trees:
    trees = Trees(
        take(arrays, "nodes", np.int32, None, 3),
        take(arrays, "goes_right", np.bool_, None, None),
        take(arrays, "first_node", np.int64, n_trees + 1),
    )
    integrity.check_trees(trees, design)
    return trees
