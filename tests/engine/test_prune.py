"""The paper's two propositions, and the nested subtrees against every subtree."""

from itertools import permutations

import numpy as np
import pytest

from rocsurv.engine.grid import Slots
from rocsurv.engine.prune import fold_gain, nest
from rocsurv.engine.trees import Tree
from tests.naive import con, hazard_of

N_TIMES = 3
SLOTS = Slots(N_TIMES, N_TIMES, 0, 1, 2 * N_TIMES)
WEIGHT = np.array([0.5, 0.3, 0.2])
SEEDS = pytest.mark.parametrize("seed", range(25))


def random_tree(random, n_leaves):
    """A tree, and S and f for its nodes: small whole numbers, so that ties and zeros are common."""
    nodes, leaves = [[-1, 0, 0]], [0]
    for _ in range(n_leaves - 1):
        node = leaves[random.integers(min(2, len(leaves)))]
        leaves = [leaf for leaf in leaves if leaf > node] + [len(nodes), len(nodes) + 1]
        nodes[node] = [0, 1, len(nodes)]
        nodes += [[-1, 0, 0], [-1, 0, 0]]
    tree = Tree(np.array(nodes, dtype=np.int32), np.empty((0, 1), dtype=bool))
    return tree, tree.add_up(random.integers(4, size=(len(nodes), SLOTS.total)).astype(float))


def naive_icon(totals):
    at_risk, density = totals[:, :N_TIMES].T, totals[:, N_TIMES:].T
    by_time = [con(f, S, list(map(hazard_of, f, S))) for f, S in zip(density, at_risk, strict=True)]
    return WEIGHT @ by_time


@SEEDS
def test_proposition_1_no_order_of_the_leaves_beats_their_hazards(seed):
    tree, totals = random_tree(np.random.default_rng(seed), 4)
    nested = nest(tree, totals, SLOTS, WEIGHT)
    best_at_each_time = 0
    for k in range(N_TIMES):
        scores = []
        for order in permutations([1.0, 2.0, 3.0, 4.0]):
            scores.append(con(totals[tree.leaves, N_TIMES + k], totals[tree.leaves, k], order))
        best_at_each_time += WEIGHT[k] * max(scores)
    assert nested.icon[-1] == pytest.approx(best_at_each_time, abs=1e-12)


@SEEDS
def test_proposition_2_a_split_raises_icon_unless_the_hazards_are_equal(seed):
    random = np.random.default_rng(seed)
    tree, totals = random_tree(random, 6)
    totals = totals + 1
    last = tree.nodes[tree.splits[-1], 2]
    totals[last + 1] = 3 * totals[last]
    totals = tree.add_up(totals)
    nested = nest(tree, totals, SLOTS, WEIGHT)
    for node, gain in zip(nested.splits, np.diff(nested.icon), strict=True):
        left, right = totals[tree.nodes[node, 2]], totals[tree.nodes[node, 2] + 1]
        equal = np.array_equal(left[N_TIMES:] * right[:N_TIMES], right[N_TIMES:] * left[:N_TIMES])
        assert abs(gain) < 1e-12 if equal else gain > 1e-6


@SEEDS
def test_folds_that_agree_on_the_order_of_the_leaves_add_up_to_the_apparent_icon(seed):
    tree, totals = random_tree(np.random.default_rng(seed), 5)
    nested = nest(tree, totals, SLOTS, WEIGHT)
    folds = [(totals * (1 - share), totals * share) for share in (0.1, 0.3, 0.6)]
    gains = [fold_gain(tree, nested.splits, *fold, SLOTS, WEIGHT)[0] for fold in folds]
    np.testing.assert_allclose(0.5 + sum(gains), nested.icon, atol=1e-12)


def every_subtree(tree, node=0):
    """Each subtree, as its leaves."""
    yield [node]
    if tree.nodes[node, 0] >= 0:
        left = tree.nodes[node, 2]
        yield from (a + b for a in every_subtree(tree, left) for b in every_subtree(tree, left + 1))


@SEEDS
def test_each_nested_subtree_is_the_best_that_adds_one_split_to_the_last(seed):
    tree, totals = random_tree(np.random.default_rng(seed), 7)
    nested = nest(tree, totals, SLOTS, WEIGHT)
    leaves = {0}
    for node, icon in zip(nested.splits, nested.icon[1:], strict=True):
        larger = [
            each
            for each in every_subtree(tree)
            if len(each) - 1 == len(leaves) == len(leaves & set(each)) + 1
        ]
        assert icon == pytest.approx(max(naive_icon(totals[each]) for each in larger), abs=1e-12)
        leaves = leaves - {node} | {tree.nodes[node, 2], tree.nodes[node, 2] + 1}
        assert icon == pytest.approx(naive_icon(totals[sorted(leaves)]), abs=1e-12)
