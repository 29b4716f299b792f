"""Each leaf's log risk relative to its tree's root, and its mean over a forest along covariate paths.

A node's risk is its events over those that the Nelson-Aalen estimate expects of it. It is taken
twice: over all follow-up, and near each period of time. As the root is the reference, a tree's
scores say nothing of the subjects outside its sample.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.forests.estimator import Counted
from rocsurv.engine.forests.risk import AT_RISK, KEY, RiskTables
from rocsurv.engine.forests.routing import Router, blocks_to_sweep, find_leaves
from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE, LEFT, Trees

Scores = NDArray[np.float32]

_ROWS_AT_ONCE = 2**17


class Pooling(NamedTuple):
    """How events are pooled into scores. A saved model keeps these, so the defaults may change."""

    periods: int = 10  # at most, with equal numbers of events
    width: float = 0.2  # of the Gaussian kernel over periods, as a share of all events
    shrinkage: float = 30.0  # a split of a node with this many events counts half


class Periods(NamedTuple):
    of_event_time: Integers
    middle: Floats  # by period: the share of all events that come before its middle
    expected: Floats  # the Nelson-Aalen estimate before each event time, and after the last


def node_scores(
    trees: Trees, tables: RiskTables, periods: Periods, pooling: Pooling, grain: float = 1.0
) -> Scores:
    """Nodes x (1 + periods): the score over all follow-up, and then near each period."""
    distance = (periods.middle[:, None] - periods.middle) / pooling.width
    pool = np.column_stack([np.ones(len(distance)), np.exp(-(distance**2) / 2)])
    scores = np.empty((len(trees.nodes), pool.shape[1]), dtype=np.float32)
    for batch in batches(trees.n_trees, _ROWS_AT_ONCE * trees.n_trees // max(len(tables.rows), 1)):
        roots = trees.first_node[batch.start : batch.stop + 1]
        nodes = slice(roots[0], roots[-1])
        first_row = tables.first_row[nodes.start : nodes.stop + 1]
        counts = _observed_and_expected(
            tables.rows[first_row[0] : first_row[-1]], np.diff(first_row), periods
        )
        scores[nodes] = _shrunken(
            trees.nodes[nodes], roots - roots[0], counts @ (grain * pool), pooling.shrinkage
        )
    return scores


def _observed_and_expected(rows: np.ndarray, rows_per_node: Integers, periods: Periods) -> Floats:
    """Return each leaf's observed and expected events in each period, as 2 x nodes x periods."""
    n_periods = len(periods.middle)
    node = np.repeat(np.arange(len(rows_per_node)) * n_periods, rows_per_node)

    def by_period(cell: Integers, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(cell, amounts, len(rows_per_node) * n_periods).reshape(-1, n_periods)

    time, is_event = rows[:, KEY] >> 1, rows[:, KEY] & 1 == 0
    period = periods.of_event_time[np.maximum(time - 1, 0)]
    at_bounds = periods.expected[np.searchsorted(periods.of_event_time, np.arange(n_periods + 1))]
    # Every leaf's table ends with nobody at risk, so the differences may run across leaves.
    joining = np.diff(rows[:, AT_RISK], prepend=0)
    cell = node + period
    joined = by_period(cell, joining)
    from_start = (np.cumsum(joined, axis=1) - joined) * np.diff(at_bounds)
    from_joining = by_period(cell, joining * (at_bounds[period + 1] - periods.expected[time]))
    return np.array([by_period(cell, -joining * is_event), from_start + from_joining])


def _shrunken(nodes: np.ndarray, roots: Integers, counts: Floats, shrinkage: float) -> Floats:
    """Sum the steps in log risk from the root, each one damped by how few events its parent has."""
    left_of = nodes[:, LEFT] + np.repeat(roots[:-1], np.diff(roots))
    levels, level = [], roots[:-1]
    while len(parents := level[nodes[level, COVARIATE] >= 0]):
        levels.append(parents)
        level = np.append(left_of[parents], left_of[parents] + 1)
    for parents in reversed(levels):
        counts[:, parents] = counts[:, left_of[parents]] + counts[:, left_of[parents] + 1]
    observed, expected = counts
    log_risk = np.log((observed + 1) / (expected + 1))
    trust = observed[:, :1] / (observed[:, :1] + shrinkage)
    scores = np.zeros_like(log_risk)
    for parents in levels:
        for child in (left_of[parents], left_of[parents] + 1):
            scores[child] = scores[parents] + trust[parents] * (log_risk[child] - log_risk[parents])
    return scores


def mean_scores(
    trees: Trees, scores: Scores, bins: Bins, period: Integers, subject: Integers, counted: Counted
) -> Floats:
    """For each row of bins, both scores' means over the trees `counted[tree, subject]`, or 0 if none is.

    Rows are in order of subject.
    """
    sums = np.zeros((len(bins), 2))
    counted, first_row = (
        np.ascontiguousarray(counted),
        np.searchsorted(subject, np.arange(counted.shape[1] + 1)),
    )
    n_counted = np.count_nonzero(counted, axis=0)
    blocks = blocks_to_sweep(trees, bins, n_counted.sum() / max(counted.size, 1))
    _add_scores(trees, scores, Router.of(trees, bins, blocks, first_row), period, subject, counted, sums)
    return sums / np.maximum(n_counted, 1)[subject, None]


@kernel
def _add_scores(
    trees: Trees,
    scores: Scores,
    router: Router,
    period: Integers,
    subject: Integers,
    counted: Counted,
    sums: Floats,
) -> None:
    for tree in range(len(counted)):
        is_counted, own, leaves = counted[tree], scores[trees.first_node[tree] :], router.room.leaf
        find_leaves(trees, tree, router, is_counted)
        for row in range(len(subject)):
            if is_counted[np.uint64(subject[row])]:
                leaf = np.uint64(leaves[row])
                overall, local = own[leaf, 0], own[leaf, np.uint64(1 + period[row])]
                sums[row, 0] += overall
                sums[row, 1] += local
