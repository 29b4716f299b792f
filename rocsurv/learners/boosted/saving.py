"""Saved boosted trees."""

import numpy as np

from rocsurv.core.saved import Arrays, Header, require, take, take_finite, take_indices
from rocsurv.engine.boosting.binning import Cuts
from rocsurv.engine.trees import MISSING_GOES_RIGHT, Trees
from rocsurv.learners.boosted.fitting import BoostingPlan
from rocsurv.learners.boosted.model import BoostedTrees

# A bin and a node's number must each fit in a word or a byte.
_MOST_PERIODS, _MOST_LEAVES = 60, 128


def write_boosted(model: BoostedTrees) -> Arrays:
    arrays = model.trees._asdict() | {f"cut_{name}": x for name, x in model.cuts._asdict().items()}
    arrays |= {"value": model.value, "breaks": model.breaks}
    return {f"boosted_{name}": array for name, array in arrays.items()}


def read_boosted(arrays: Arrays, n_covariates: int) -> BoostedTrees:
    columns = take_indices(arrays, "boosted_cut_columns", None, n_covariates)
    first = take(arrays, "boosted_cut_first", np.int64, len(columns) + 1)
    cuts = Cuts(columns, take_finite(arrays, "boosted_cut_values", None), first)
    require(first[0] == 0 and first[-1] == len(cuts.values), "boosted cuts")
    require(
        first.min() >= 0 and np.all((cuts.n_bins > 0) & (cuts.n_bins < MISSING_GOES_RIGHT)), "boosted cuts"
    )
    breaks = take_finite(arrays, "boosted_breaks", None)
    rising = [columns, breaks, *map(cuts.of, range(len(columns)))]
    require(len(breaks) < _MOST_PERIODS and all(np.all(x[1:] > x[:-1]) for x in rising), "boosted cuts")
    trees = Trees(
        take(arrays, "boosted_nodes", np.int32, None, 3),
        take(arrays, "boosted_goes_right", np.bool_, None, None),
        take(arrays, "boosted_first_node", np.int64, None),
    )
    _check_trees(trees, np.append(cuts.n_bins, len(breaks) + 1))
    value = take(arrays, "boosted_value", np.float32, len(trees.nodes))
    require(np.isfinite(value).all(), "boosted leaves")
    return BoostedTrees(trees, value, cuts, breaks)


def read_plan(header: Header) -> BoostingPlan:
    saved, kinds = header.get("boosting"), BoostingPlan.__annotations__
    require(isinstance(saved, dict) and {name: type(x) for name, x in saved.items()} == kinds, "boosting")
    plan = BoostingPlan(**header["boosting"])
    require(
        all(0 < x < 1e12 for x in plan) and max(plan.rate, plan.unit_share, plan.column_share) <= 1,
        "boosting",
    )
    require(plan.n_periods <= _MOST_PERIODS and plan.n_leaves <= _MOST_LEAVES, "boosting")
    return plan


def _check_trees(trees: Trees, n_bins: np.ndarray) -> None:
    first_node, sizes = trees.first_node, np.diff(trees.first_node)
    require(len(sizes) and first_node[0] == 0 and first_node[-1] == len(trees.nodes), "boosted trees")
    require(first_node.min() >= 0 and np.all((sizes > 0) & (sizes % 2 == 1)), "boosted trees")
    splits = np.flatnonzero(trees.nodes[:, 0] >= 0)
    (column, cut, left), root = trees.nodes[splits].astype(np.int64).T, np.repeat(first_node[:-1], sizes)
    # Every node but a root is the child of just one split, which comes before it in the same tree.
    lefts = np.flatnonzero((np.arange(len(root)) - root) % 2)
    left = left + root[splits]
    require(np.array_equal(np.sort(left), lefts) and np.all(left > splits), "links between boosted nodes")
    require(np.all(root[left] == root[splits]) and np.all(column < len(n_bins)), "boosted splits")
    (n_sets, width), own = trees.goes_right.shape, n_bins[column]
    by_set = (-n_sets <= cut) & (cut < 0) & (own < width)
    by_order = ((cut > 0) & (cut < own)) | ((cut > MISSING_GOES_RIGHT) & (cut <= MISSING_GOES_RIGHT + own))
    require(np.all(by_set | by_order), "boosted splits")
