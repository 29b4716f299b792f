import numpy as np
import pytest

from r_reference.accuracy.scores import FORMULA, early_cohort, noise_cohort
from rocsurv import icon, rocForest, rocTree, tuneForest

DATA = early_cohort(150, 0)


def forest(data=DATA, **control):
    return rocForest(FORMULA, data, control={"numTree": 30} | control, seed=1, n_jobs=1)


def words(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize("censoring", [None, "cox"])
def test_a_forest_shows_its_out_of_bag_icon(censoring):
    fit = forest(censoring=censoring)
    assert f"Out-of-bag ICON: {icon(fit).value:.4f};" in words(fit)
    assert ("Cox model for censoring" in words(fit)) == (censoring == "cox")
    assert "optimistic" not in words(fit)


def test_a_calibrated_or_tuned_forest_says_so_and_is_optimistic():
    calibrated = forest(calibrate=True)
    tuned = tuneForest(FORMULA, DATA, control={"numTree": 30, "calibrate": False}, seed=1, n_jobs=1)
    assert words(calibrated).count("Calibrated") == words(tuned).count("Tuned") == 1
    for fit in (calibrated, tuned):
        assert f"Out-of-bag ICON (optimistic): {icon(fit).value:.4f};" in words(fit)
        assert icon(fit).measuredOn == "out of bag, optimistic"
        assert icon(fit, early_cohort(50, 1)).measuredOn == "new data"


def test_the_growing_and_predicting_bandwidths_are_both_shown():
    assert "with h = 0.5. Predicted hazards use h = 0.2." in words(forest(hGrow=0.5, h=0.2))


def test_a_large_forest_is_scored_on_a_sample_and_says_so():
    fit = forest(early_cohort(3_001, 0), maxNode=5)
    assert f"ICON: {icon(fit, maxSubjects=1_000).value:.4f};" in words(fit)
    assert "among 1,000 of the 3,001 subjects" in words(fit)
    assert "maxNode = 5 is what stopped 30 of the 30 trees" in words(fit)


def test_subjects_without_out_of_bag_trees_are_noted_without_a_warning():
    assert "are in every tree's sample" in words(forest(numTree=2))
    assert "There is no out-of-bag ICON" in words(forest(numTree=1, inbag=np.ones((1, 150))))


def test_a_forest_of_roots_says_why():
    assert "too few subjects" in words(forest(DATA.head(20)))


def test_constant_covariates_are_named():
    assert "Constant, so never split on: z5." in words(forest(DATA.assign(z5=1.0)))


def test_a_tree_calls_its_icon_apparent():
    fit = rocTree(FORMULA, early_cohort(500, 0), ensemble=False, control={"maxNode": 9}, seed=1, n_jobs=1)
    assert "ICON is apparent" in words(fit) and "Out-of-bag" not in words(fit)
    assert f"keeps {fit.prune(se=1).Frame['is.terminal'].sum()} leaves" in words(fit)
    assert "stopped by maxNode = 9" in words(fit)


def test_a_tree_is_doubted_exactly_when_the_cautious_rule_keeps_the_root():
    fits = [rocTree(FORMULA, noise_cohort(100, seed), ensemble=False, seed=1, n_jobs=1) for seed in range(4)]
    doubted = ["no better than the root" in words(fit) for fit in fits]
    assert any(doubted) and doubted == [len(fit.prune(se=1).Frame) == 1 for fit in fits]


def test_a_tree_without_cross_validation_says_so():
    fit = rocTree(FORMULA, DATA, ensemble=False, control={"numFold": 0}, n_jobs=1)
    assert "was not cross-validated" in words(fit) and "cvICON" not in words(fit)
