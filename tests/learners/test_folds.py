"""The number of folds must not decide what cross-validation says of a tree."""

import numpy as np
import pytest

from rocsurv import rocTree
from tests.cohorts import two_groups


def cptable(data, formula, n_folds, seed):
    return rocTree(formula, data, ensemble=False, control={"numFold": n_folds}, seed=seed, n_jobs=1).cptable


@pytest.mark.parametrize("n_folds", [2, 3, 10, 50])
@pytest.mark.parametrize("seed", range(3))
def test_one_true_split_keeps_its_concordance_however_many_folds(seed, n_folds):
    split = cptable(two_groups(seed, 1_000, 6), "Surv(time, status) ~ x", n_folds, seed).iloc[-1]
    assert split["size"] == 2 and split["ICON"] > 0.62
    assert split["cvICON"] == pytest.approx(split["ICON"], abs=0.02)


def test_a_fold_for_each_subject_agrees_with_ten():
    data = two_groups(0, 150, 8)
    ten, each = (cptable(data, "Surv(time, status) ~ x", n, 0).iloc[-1] for n in (10, 150))
    assert each["cvICON"] == pytest.approx(ten["cvICON"], abs=ten["se"])
    assert each["cvICON"] > 0.6


@pytest.mark.parametrize("n_folds", [2, 20])
def test_a_tree_of_noise_scores_as_chance(n_folds):
    scores = [
        cptable(two_groups(seed, 120, 1), "Surv(time, status) ~ .", n_folds, seed)["cvICON"].iloc[-1]
        for seed in range(25)
    ]
    assert abs(np.mean(scores) - 0.5) < 3 * np.std(scores) / 5
