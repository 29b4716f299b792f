"""Every way of finding leaves, against walking each row down each tree."""

import numpy as np
import pytest

from rocsurv.engine.forests import leaf_risks
from rocsurv.engine.forests.routing import blocks_to_sweep
from rocsurv.engine.trees import MISSING_GOES_RIGHT, Tree, Trees


def random_tree(random, n_splits):
    """Columns 0 to 2 are cut, with missing values going either way, and column 3 has six levels."""
    nodes, subsets, done = [], [], 0
    while len(nodes) < 2 * done + 1:
        is_last_chance = len(nodes) == 2 * done
        if done == n_splits or (random.random() < 0.3 and not is_last_chance):
            nodes.append([-1, 0, 0])
            continue
        column, cut = random.integers(4), random.choice([1, 254, *random.integers(1, 255, 4)])
        if column == 3:
            subsets.append(random.random(7) < 0.5)
        cut = -len(subsets) if column == 3 else cut + MISSING_GOES_RIGHT * random.integers(2)
        nodes.append([column, cut, 2 * done + 1])
        done += 1
    return Tree(np.array(nodes, dtype=np.int32), np.array(subsets, dtype=bool).reshape(-1, 7))


def walk(tree, row):
    node = 0
    while tree.nodes[node, 0] >= 0:
        column, cut, left = tree.nodes[node].tolist()
        if cut < 0:
            node = left + tree.goes_right[-1 - cut, row[column]]
        else:
            node = left + (
                row[column] > cut % MISSING_GOES_RIGHT if row[column] else cut > MISSING_GOES_RIGHT
            )
    return node


@pytest.mark.parametrize(
    ("most_splits", "n_rows", "is_swept"), [(255, 700, True), (9, 512, True), (256, 300, False)]
)
def test_every_row_reaches_its_leaf(most_splits, n_rows, is_swept):
    random = np.random.default_rng(n_rows)
    each = [random_tree(random, n_splits) for n_splits in (most_splits, 0, 1, 7)]
    bins = np.column_stack([random.integers(0, 255, (n_rows, 3)), random.integers(0, 7, n_rows)])
    bins[:, :3] *= random.random((n_rows, 3)) < 0.8
    trees, bins = Trees.join(each), bins.astype(np.uint8)
    assert bool(len(blocks_to_sweep(trees, bins, 1.0))) == is_swept
    scores = random.normal(size=(len(trees.nodes), 2)).astype(np.float32)
    reached = [
        [root + walk(tree, row) for row in bins.tolist()]
        for root, tree in zip(trees.first_node[:-1], each, strict=True)
    ]
    assert each[0].find_leaves(bins).tolist() == reached[0]
    counted = np.ones((len(each), n_rows), dtype=bool)
    means = leaf_risks.mean_scores(trees, scores, bins, np.zeros(n_rows, int), np.arange(n_rows), counted)
    np.testing.assert_allclose(means, scores[reached].astype(float).mean(axis=0), atol=1e-12)
