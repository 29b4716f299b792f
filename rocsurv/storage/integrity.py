"""Checks on the arrays of a saved model. Compiled loops check no bounds, so every index is checked here."""

import numpy as np
from numpy.typing import DTypeLike

from rocsurv.core.design import Design
from rocsurv.core.resolve import split_clusters
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.engine.trees import COVARIATE, LEFT, MISSING_GOES_RIGHT, Tree, Trees
from rocsurv.errors import RocsurvError
from rocsurv.storage.archive import Arrays


def require(holds: object, part: str) -> None:
    if not holds:
        raise RocsurvError(f"The saved model is damaged: its {part} cannot be right. Copy or save it again.")


def take(arrays: Arrays, name: str, dtype: DTypeLike, *shape: int | None) -> np.ndarray:
    """The named array, which must have this kind of type and this shape. None is any length."""
    require(name in arrays, "list of arrays")
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        want in (None, have) for want, have in zip(shape, array.shape, strict=True)
    )
    require(fits and np.issubdtype(array.dtype, dtype), f"array {name!r}")
    return array


def check_cohort(cohort: Cohort, schema: Schema) -> None:
    subject, start, stop = cohort.subject, cohort.start, cohort.stop
    everyone = np.arange(cohort.n_subjects)
    require(
        np.all(np.diff(subject) >= 0) and np.array_equal(np.unique(subject), everyone), "list of subjects"
    )
    for order in (cohort.by_id, cohort.by_appearance):
        require(np.array_equal(np.sort(order), everyone), "order of subjects")
    continues = subject[1:] == subject[:-1]
    in_order = (start[1:] >= stop[:-1]) & (start[1:] > 0)
    has_length = (start >= 0) & (stop < np.inf) & ((start < stop) | ((start == 0) & (stop == 0)))
    require(has_length.all() and in_order[continues].all(), "intervals")
    require(cohort.event.any() and (schema.repeated or not cohort.event[:-1][continues].any()), "events")
    require(schema.na == "split" or not np.isnan(cohort.values).any(), "covariate values")
    for values, covariate in zip(cohort.values.T, schema.covariates, strict=True):
        require(
            not covariate.levels
            or np.isin(values[~np.isnan(values)], np.arange(len(covariate.levels))).all(),
            "factor codes",
        )
    if (cause := cohort.cause) is not None:
        numbers = np.unique(cause[cohort.event]).tolist()
        require(numbers == list(range(1, len(schema.states))) and not cause[~cohort.event].any(), "causes")
    require(cohort.weight is None or np.all((cohort.weight > 1e-12) & (cohort.weight < 1e12)), "weights")
    units = np.unique(cohort.unit)
    require(np.array_equal(units, np.arange(len(units))), "clusters")


def check_trees(trees: Trees, design: Design) -> None:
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
    require(np.all(covariate < len(design.schema.covariates)), "covariates of splits")
    n_bins = design.ranking.n_bins[covariate[is_split]]
    is_factor = np.array([each.kind == "factor" for each in design.schema.covariates])[covariate[is_split]]
    n_subsets, width = trees.goes_right.shape
    cut = cut[is_split]
    by_subset = is_factor & (-n_subsets <= cut) & (cut < 0) & (n_bins < width)
    # With missing values on the right, the cut after the last bin parts them from all the others.
    missing_right = (cut > MISSING_GOES_RIGHT) & (cut <= MISSING_GOES_RIGHT + n_bins)
    by_order = ((cut > 0) & (cut < n_bins)) | (missing_right & design.ranking.takes_missing)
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
