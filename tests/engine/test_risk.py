import numpy as np

from rocsurv.engine.forests.risk import RiskTables, Visits, sum_over_trees
from rocsurv.engine.forests.tabulating import Tabulator
from rocsurv.engine.trees import Tree, Trees

STUMP = Tree(np.array([[0, 1, 1], [-1, 0, 0], [-1, 0, 0]], dtype=np.int32), np.empty((0, 1), dtype=bool))
# Over three event times, subject 0 moves from left to right and fails at the last; subject 1 fails on the
# left at the second.
VISITS = Visits(
    np.array([[1], [2], [1]], dtype=np.uint8), np.array([0, 1, 0]), np.array([1, 3, 2]), np.array([0, 2, 3])
)


def tables(weights):
    return Tabulator(
        Trees.join([STUMP]), np.array([weights]), VISITS, np.array([False, True, True])
    ).tabulate(range(1))


def test_a_leaf_counts_its_subjects_while_they_are_in_it():
    left, right = (np.array(tables([1, 5]).dense(leaf, 3)).tolist() for leaf in (1, 2))
    assert left == [[0, 5, 0], [6, 5, 0]] and right == [[0, 0, 1], [0, 1, 1]]


def test_a_path_sums_the_leaves_of_the_trees_that_count():
    joined, counted = (
        RiskTables.join([tables([1, 5]), tables([2, 1])], 6),
        np.array([[True, False], [True, True]]),
    )
    events, at_risk = sum_over_trees(Trees.join([STUMP] * 2), joined, VISITS, np.array([0, 4]), 8, counted)
    assert events.reshape(2, 4)[:, :3].tolist() == [[0, 0, 3], [0, 1, 0]]
    assert at_risk.reshape(2, 4)[:, :3].tolist() == [[9, 3, 3], [3, 1, 0]]
