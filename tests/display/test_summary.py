import numpy as np
import pytest

from r_reference.accuracy.scores import FORMULA, early_cohort, noise_cohort
from rocsurv import (
    RocsurvError,
    coxph,
    icon,
    importance,
    recalibrate,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    tuneForest,
)
from tests.display import results

DATA = early_cohort(150, 0)


def forest(data=DATA, **control):
    return rocForest(FORMULA, data, control={"numTree": 30} | control, seed=1, n_jobs=1)


def words(fit, details=False):
    return " ".join(fit.summary(details=details).split())


@pytest.mark.parametrize("censoring", [None, "cox"])
def test_a_forest_shows_its_out_of_bag_icon(censoring):
    fit = forest(censoring=censoring)
    score = icon(fit)
    assert f"(ICON): {score.value:.4f} (95% limits {score.lower:.4f} to {score.upper:.4f});" in words(fit)
    assert ("Cox model for censoring" in words(fit)) == (censoring == "cox")
    assert "optimistic" not in words(fit)


def test_a_calibrated_or_tuned_forest_says_so_and_is_optimistic():
    calibrated = forest(calibrate=True)
    tuned = tuneForest(FORMULA, DATA, control={"numTree": 30, "calibrate": False}, seed=1, n_jobs=1)
    assert words(calibrated, True).count("Calibrated") == words(tuned, True).count("Tuned") == 1
    assert "30 trees, calibrated" in repr(calibrated) and "30 trees, tuned" in repr(tuned)
    for fit in (calibrated, tuned):
        assert f"Out-of-bag concordance (ICON, optimistic): {icon(fit).value:.4f} " in words(fit)
        assert icon(fit).measuredOn == "out of bag, optimistic"
        assert icon(fit, early_cohort(50, 1)).measuredOn == "new data"


def test_the_growing_and_predicting_bandwidths_are_both_shown():
    assert "with h = 0.5. Predicted hazards use h = 0.2." in words(forest(hGrow=0.5, h=0.2), True)


def test_a_large_forest_is_scored_on_a_sample_and_says_so():
    fit = forest(early_cohort(3_001, 0), maxNode=5)
    assert f"(ICON): {icon(fit, maxSubjects=1_000).value:.4f} " in words(fit)
    assert "among 1,000 of the 3,001 subjects" in words(fit)
    assert "maxNode = 5 is what stopped 30 of the 30 trees" in words(fit)


def test_subjects_without_out_of_bag_trees_are_noted_without_a_warning():
    assert "are in every tree's sample" in words(forest(numTree=2))
    assert "There is no out-of-bag concordance" in words(forest(numTree=1, inbag=np.ones((1, 150))))


def test_a_forest_of_roots_says_why():
    assert "too few subjects" in words(forest(DATA.head(20)))


def test_constant_covariates_are_named():
    assert "Constant, so never split on: z5." in words(forest(DATA.assign(z5=1.0)))


def test_a_tree_calls_its_icon_apparent():
    fit = rocTree(FORMULA, early_cohort(500, 0), ensemble=False, control={"maxNode": 9}, seed=1, n_jobs=1)
    assert "ICON is apparent" in words(fit, True) and "Out-of-bag" not in words(fit, True)
    assert f"keeps {fit.prune(se=1).Frame['is.terminal'].sum()} leaves" in words(fit)
    assert "stopped by maxNode = 9" in words(fit)


def test_a_tree_is_doubted_exactly_when_the_cautious_rule_keeps_the_root():
    fits = [rocTree(FORMULA, noise_cohort(100, seed), ensemble=False, seed=1, n_jobs=1) for seed in range(4)]
    doubted = ["no better than the root" in words(fit) for fit in fits]
    assert any(doubted) and doubted == [len(fit.prune(se=1).Frame) == 1 for fit in fits]


def test_a_tree_without_cross_validation_says_so():
    fit = rocTree(FORMULA, DATA, ensemble=False, control={"numFold": 0}, n_jobs=1)
    assert "was not cross-validated" in words(fit) and "cvICON" not in words(fit, True)


def test_a_tree_leads_with_the_cross_validated_score_of_its_own_size():
    fit = rocTree(FORMULA, early_cohort(500, 0), ensemble=False, control={"maxNode": 9}, seed=1, n_jobs=1)
    for size, apparent, held_out in fit.cptable[["size", "ICON", "cvICON"]][1:].itertuples(index=False):
        for text in (repr(fit.prune(size=size)), fit.prune(size=size).summary()):
            assert f": {held_out:.4f} (se" in text.partition("node), split")[0]
            assert f"{apparent:.4f}" not in text


def test_a_blend_leads_with_what_a_statistician_asks_and_hides_its_machinery():
    fit = rocBlend(FORMULA, DATA, control={"numTree": 30}, seed=1, n_jobs=1)
    top = importance(fit, seed=1).table.iloc[0]
    in_order = ["150 subjects", f"{icon(fit).value:.4f}", f"{top.name} {top.importance:.4f} {top.se:.4f}"]
    places = [words(fit).index(part) for part in in_order]
    assert places == sorted(places)
    assert f"(optimistic): {fit.parts['gain']['blend']:.3f}" in repr(fit) and f"): {top.name} (" in repr(fit)
    for term in ("stretches", "grid", "h = ", "slope", "Shares", "Seed", "bootstrap"):
        assert term in words(fit, True) and term not in words(fit) + repr(fit)
    with pytest.raises(RocsurvError, match="details"):
        fit.summary(details="all")


def test_each_cause_is_scored_in_turn():
    fit = rocForest(results.FORMULA, results.data(), control={"numTree": 30}, seed=1, n_jobs=1)
    for cause in fit.causes:
        assert f"Cause {cause}: Out-of-bag concordance (ICON): {icon(fit, cause=cause).value:.4f}" in words(
            fit
        )


@pytest.mark.parametrize("n_more", [0, 50])
def test_a_landmark_model_is_scored_within_its_landmarks_however_wide(n_more):
    noise = np.random.default_rng(0).normal(size=(n_more, len(DATA)))
    data, control = DATA.assign(**{f"g{j}": x for j, x in enumerate(noise)}), {"additive": "ridge"}
    formula = " + ".join([FORMULA, *(f"g{j}" for j in range(n_more))])
    fit = rocLandmark(formula, data, control=control, horizon=0.5, landmarks=[0, 0.2], seed=1, n_jobs=1)
    assert f"within landmarks: {importance(fit, seed=1).icon:.4f};" in words(fit)
    assert ("Importance" in words(fit)) != ("Largest additive effects" in words(fit)) == bool(n_more)


def test_no_score_on_the_training_data_passes_for_held_out():
    cox = coxph(FORMULA, DATA)
    assert "), on the training data" in words(cox) and words(cox, True) == words(cox)
    updated = words(recalibrate(cox, DATA))
    assert "no held-out score" in updated and "oncordance" not in updated
