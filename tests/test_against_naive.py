"""The product against `naive.py`, on cohorts with ties, delayed entry, gaps and factors."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from rocsurv import predict, rocForest, rocTree
from tests.cohorts import COVARIATES, DISCRETE, FORMULA, messy_cohort
from tests.evaluation.pairs import censoring_weight
from tests.naive import MISSING, Naive, by_subject, leaves_of

SMALL = {"K": 5, "nc": 7, "minSplitNode": 10, "minSplitTerm": 4}
RULES = pytest.mark.parametrize("splitBy", ["dCON", "CON"])
REFRESH = pytest.mark.parametrize("refresh", ["exact", 3])
TIMES = [0.1, 0.5, 1.25, 1.3, 2.0, 3.1, 4.0]


def splits_of_frame(frame, naive):
    """{node: (covariate, what goes left)}, as the naive version has it."""
    splits = {}
    for node in frame[~frame["is.terminal"]].itertuples():
        name = COVARIATES[node.p - 1]
        if node.leftLevels is not None:
            left = node.leftLevels
        elif name in DISCRETE:
            left = [value for value in naive.levels[name] if value <= node.cutVal]
        else:
            left = range(1, node.cutOrd + 1)
        splits[node.nd] = (
            name,
            frozenset(left) | ({MISSING} if getattr(node, "missing", "") == "left" else set()),
        )
    return splits


def splits_of_tree(tree):
    return {number // 2: node[-1] for number, node in tree.items() if number % 2 == 0}


def assert_same_curves(fit, naive, forest, newdata):
    for type, formula in (("survival", naive.survival), ("hazard", naive.hazard)):
        expected = [[formula(forest, rows, time) for time in TIMES] for rows in by_subject(newdata)]
        np.testing.assert_allclose(predict(fit, newdata, type, times=TIMES).to_numpy(), expected, atol=1e-12)


def check_full_tree(seed, splitBy, control, **cohort):
    data = messy_cohort(seed, **cohort)
    fit = rocTree(FORMULA, data, "id", None, False, splitBy, SMALL | control | {"numFold": 0})
    naive = Naive(data, COVARIATES, DISCRETE, splitBy, **SMALL | control)
    everyone = np.ones(data["id"].nunique())
    tree = naive.grow(everyone)
    assert len(tree) > 3
    assert splits_of_frame(fit.Frame, naive) == splits_of_tree(tree)
    assert fit.cptable["ICON"].iloc[-1] == pytest.approx(naive.tree_icon(tree, everyone), abs=1e-12)
    assert_same_curves(fit, naive, [(tree, everyone)], data[data["id"] <= 8])


@RULES
@REFRESH
@pytest.mark.parametrize("seed", range(4))
def test_full_tree(seed, refresh, splitBy):
    check_full_tree(seed, splitBy, {"refresh": refresh})


@RULES
@pytest.mark.parametrize(
    "control",
    [
        {"sizeAt": "first"},
        {"sizeAt": "baseline"},
        {"normalize": True},
        {"normalize": True, "weight": "pairs"},
        {"normalize": True, "weight": lambda time: np.exp(-time)},
        {"maxNode": 8},
        {"K": 23, "maxNode": 7},
        {"K": 41, "maxNode": 7, "sizeAt": "baseline"},
        {"h": 0.3},
        {"h": 50.0},
        {"refresh": 1},
        {"refresh": 40},
    ],
    ids=lambda control: " ".join(control),
)
def test_options(control, splitBy):
    check_full_tree(10, splitBy, control)


@pytest.mark.parametrize("seed", range(3))
def test_more_levels_than_are_enumerated(seed):
    check_full_tree(seed, "dCON", {"maxNode": 5}, n=80, n_sites=11)


def test_a_growing_bandwidth_leaves_the_smoothing_as_it_was():
    data, everyone = messy_cohort(10), np.ones(60)
    fit = rocTree(FORMULA, data, "id", ensemble=False, control=SMALL | {"numFold": 0, "hGrow": 2, "h": 0.3})
    tree = Naive(data, COVARIATES, DISCRETE, **SMALL, h=2).grow(everyone)
    assert_same_curves(fit, Naive(data, COVARIATES, DISCRETE, **SMALL, h=0.3), [(tree, everyone)], data[:20])


def test_more_covariates_than_one_pass_takes(monkeypatch):
    monkeypatch.setattr("rocsurv.engine.growing.grow.MOST_TABLES", 2)
    check_full_tree(1, "dCON", {})


@RULES
def test_censoring_weights_reach_the_splits_but_not_the_sizes_or_the_curves(splitBy):
    data, names, everyone = messy_cohort(2), COVARIATES[:4], np.ones(60)
    control = SMALL | {"numFold": 0, "censoring": "cox"}
    fit = rocTree(f"{FORMULA} - site", data, "id", None, False, splitBy, control)
    weight = censoring_weight(data.assign(arm=data["arm"] == "b"), names)
    over_G = cache(lambda subject, time: weight(SimpleNamespace(id=subject + 1), time))
    naive = Naive(data, names, DISCRETE[:2], splitBy, over_G, **SMALL)
    tree = naive.grow(everyone)
    assert splits_of_frame(fit.Frame, naive) == splits_of_tree(tree)
    assert fit.cptable["ICON"].iloc[-1] == pytest.approx(naive.tree_icon(tree, everyone), abs=1e-8)
    assert_same_curves(fit, naive, [(tree, everyone)], data[:20])


def test_bins_wider_than_a_byte():
    check_full_tree(0, "dCON", {"nc": 300, "maxNode": 5}, n=40)


@RULES
@REFRESH
@pytest.mark.parametrize("seed", range(2))
def test_cptable_with_given_folds(seed, refresh, splitBy):
    data, control = messy_cohort(20 + seed), SMALL | {"refresh": refresh}
    folds = np.random.default_rng(seed).permutation(60) % 3
    fit = rocTree(FORMULA, data, "id", None, False, splitBy, control | {"folds": folds})
    naive = Naive(data, COVARIATES, DISCRETE, splitBy, **control)
    expected = naive.cptable(folds)
    np.testing.assert_allclose(fit.cptable, expected, atol=1e-12)
    best = expected[expected[:, 3].round(10).argmax()]
    cautious = expected[expected[:, 3] >= best[3] - best[4]][0]
    nested, _ = naive.nested(naive.grow(np.ones(60)), np.ones(60))
    for pruned, size in ((fit, best[0]), (fit.prune(se=1), cautious[0])):
        assert splits_of_frame(pruned.Frame, naive) == splits_of_tree(nested[int(size) - 1])


@RULES
@REFRESH
def test_forest_and_its_out_of_bag_curves(refresh, splitBy):
    data, control = messy_cohort(30), SMALL | {"refresh": refresh}
    inbag = np.random.default_rng(0).multinomial(60, np.full(60, 1 / 60), size=3)
    inbag[np.arange(60) % 3, np.arange(60)] = 0  # so that everyone is out of some bag
    fit = rocForest(FORMULA, data, "id", None, splitBy, control | {"inbag": inbag, "mtry": 5})
    naive = Naive(data, COVARIATES, DISCRETE, splitBy, **control)
    forest = [(naive.grow(counts), counts) for counts in inbag]
    assert [splits_of_frame(frame, naive) for frame in fit.Frame] == [splits_of_tree(t) for t, _ in forest]
    assert_same_curves(fit, naive, forest, messy_cohort(31, n=10))
    expected = [
        [naive.survival([tree for tree in forest if tree[1][i] == 0], rows, time) for time in TIMES]
        for i, rows in enumerate(by_subject(data))
    ]
    np.testing.assert_allclose(predict(fit, times=TIMES).to_numpy(), expected, atol=1e-12)


def test_an_honest_forest_splits_on_one_half_and_fills_its_leaves_from_the_other():
    data = messy_cohort(40, n=120)
    control = SMALL | {"sampling": "honest", "fsz": 100, "numTree": 2, "mtry": 5, "refresh": "exact"}
    fit = rocForest(FORMULA, data, "id", control=control, seed=1)
    growing, filling = (
        counts[:, fit._model.training.cohort.by_id].astype(int)
        for counts in (fit._model.growing, fit._model.weights)
    )
    assert growing.sum(axis=1).tolist() == filling.sum(axis=1).tolist() == [50, 50]
    assert not (growing * filling).any()
    naive = Naive(data, COVARIATES, DISCRETE, **SMALL)
    forest = [(naive.grow(splitting), counts) for splitting, counts in zip(growing, filling, strict=True)]
    assert_same_curves(fit, naive, forest, data[data["id"] <= 8])


def test_nodes_and_their_bandwidths():
    data, everyone = messy_cohort(50), np.ones(60)
    fit = rocTree(FORMULA, data, "id", ensemble=False, control=SMALL | {"numFold": 0, "h": "node"})
    naive = Naive(data, COVARIATES, DISCRETE, **SMALL)
    tree = naive.grow(everyone)
    rows = next(rows for rows in by_subject(data) if len(rows) == 4 and rows[0]["start"] == 0)
    path = data[data["id"] == rows[0]["id"]]
    nodes, hazards = (predict(fit, path, type, times=TIMES).to_numpy()[0] for type in ("node", "hazard"))
    for time, node, hazard in zip(TIMES, nodes, hazards, strict=True):
        assert node in leaves_of(tree)
        assert all(naive.path_bins(rows, time)[name] in allowed for name, allowed in tree[node])
        ending_here = sum(i in naive.members(tree[node], y) for i, y in enumerate(naive.Y))
        h = max(naive.Y) / 8 * ending_here**-0.2
        assert hazard == pytest.approx(naive.hazard([(tree, everyone)], rows, time, h), abs=1e-12)
