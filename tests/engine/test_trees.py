import numpy as np

from rocsurv.engine.trees import Tree

# Column 0 is cut after bin 2; on the right, a factor in column 1 sends its bins 1 and 3 right.
TREE = Tree(
    np.array([[0, 2, 1], [-1, 0, 0], [1, -1, 3], [-1, 0, 0], [-1, 0, 0]], dtype=np.int32),
    np.array([[False, True, False, True]]),
)


def test_more_rows_than_one_pass_takes_reach_their_leaves():
    bins = np.random.default_rng(0).integers(1, 4, (10_000, 2), dtype=np.uint8)
    expected = np.where(bins[:, 0] <= 2, 1, np.where(bins[:, 1] == 2, 3, 4))
    np.testing.assert_array_equal(TREE.find_leaves(bins), expected)


def test_nodes_are_numbered_summed_and_cut_back():
    assert TREE.numbers() == [1, 2, 3, 6, 7]
    assert TREE.add_up(np.array([0, 1, 0, 2, 4])).tolist() == [7, 1, 6, 2, 4]
    assert TREE.with_splits(np.array([0])).leaves.tolist() == [1, 2]
