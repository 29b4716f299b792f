"""Trees and forests on missing values, case weights, clusters and repeated events."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, load, predict, rocForest, rocTree, tuneForest
from rocsurv.learners.trees.saving import check_counts, check_trees
from rocsurv.learners.trees.tree import _assign_folds
from rocsurv.models.fit import model_of
from tests.cohorts import COVARIATES, DISCRETE, FORMULA, messy_cohort, two_groups
from tests.naive import Naive
from tests.test_against_naive import RULES, SMALL, TIMES, assert_same_curves, splits_of_frame, splits_of_tree

SPLIT, STUMP = {"na": "split"}, {"maxNode": 3, "numFold": 0}


def with_gaps(data, seed, names=COVARIATES):
    """Missing from entry up to some visit, so that nothing is carried forward."""
    random, visit = np.random.default_rng(seed), data.groupby("id").cumcount()
    first_known = {name: random.choice([0, 0, 0, 1, 9], data["id"].max() + 1)[data["id"]] for name in names}
    return data.assign(**{name: data[name].where(visit >= first_known[name]) for name in names})


def with_weights(data):
    return data.assign(weight=np.random.default_rng(1).lognormal(0, 0.7, len(data)))


def with_repeats(data):
    return data.assign(event=data["event"] | (np.random.default_rng(2).random(len(data)) < 0.3))


def check_against_naive(data, new, splitBy, control):
    weights, folds = "weight" if "weight" in data else None, np.arange(60) % 3
    fit = rocTree(FORMULA, data, "id", None, False, splitBy, control | {"folds": folds}, weights=weights)
    naive, everyone = Naive(data, COVARIATES, DISCRETE, splitBy, **control), np.ones(60)
    tree = naive.grow(everyone)
    full = fit.prune(size=len(tree) // 2 + 1)
    assert len(tree) > 3
    assert splits_of_frame(full.Frame, naive) == splits_of_tree(tree)
    if splitBy == "dCON":
        np.testing.assert_allclose(fit.cptable, naive.cptable(folds), atol=1e-12)
    if not control.get("repeated"):
        assert_same_curves(full, naive, [(tree, everyone)], new)


@RULES
@pytest.mark.parametrize(("seed", "refresh"), [(0, "exact"), (1, 3), (2, 3)])
def test_missing_values_against_naive(seed, refresh, splitBy):
    data, new = with_gaps(messy_cohort(seed), seed), with_gaps(messy_cohort(9, n=8), 9)
    check_against_naive(data, new, splitBy, SMALL | SPLIT | {"refresh": refresh})


@pytest.mark.filterwarnings("ignore:In newdata, .* has a blank")
def test_values_missing_only_in_new_data_against_naive():
    check_against_naive(messy_cohort(3), with_gaps(messy_cohort(9, n=12), 9), "dCON", SMALL | SPLIT)


@RULES
def test_weights_against_naive(splitBy):
    check_against_naive(with_weights(messy_cohort(4)), messy_cohort(9, n=8), splitBy, SMALL)


def test_a_forest_on_all_at_once_against_naive():
    data = with_gaps(with_weights(with_repeats(messy_cohort(5))), 5)
    control = SMALL | SPLIT | {"repeated": True, "refresh": 3}
    check_against_naive(data, None, "dCON", control)
    inbag = np.random.default_rng(0).multinomial(60, np.full(60, 1 / 60), size=2)
    fit = rocForest(FORMULA, data, "id", control=control | {"inbag": inbag, "mtry": 5}, weights="weight")
    naive = Naive(data, COVARIATES, DISCRETE, **control)
    forest = [(naive.grow(counts), counts) for counts in inbag]
    expected = [
        [-np.log(naive.survival(forest, rows, time)) for time in TIMES] for rows in naive.subjects[:6]
    ]
    found = predict(fit, data[data["id"] <= 6], "cumhaz", times=TIMES).to_numpy()
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_complete_data_is_fitted_alike_whatever_na_says():
    data = messy_cohort(6)
    fits = [
        rocForest(FORMULA, data, "id", control=SMALL | na | {"numTree": 30}, seed=1) for na in ({}, SPLIT)
    ]
    np.testing.assert_array_equal(*(predict(fit, times=TIMES).to_numpy() for fit in fits))
    assert "missing" not in fits[0].Frame[0] and "missing" not in repr(fits[0].tree(1))


@pytest.mark.parametrize("known", [[1.5], [0, 1, 2], np.arange(50) / 7, ["a", "b"], ["a", "b", "c"]], ids=len)
@pytest.mark.filterwarnings("ignore:In newdata, 'z' has")
def test_being_missing_is_itself_a_split(known):
    data = two_groups(0, 600, 8)
    data["z"] = pd.Series(np.resize(known, 600)).where(data["x"] == 0)
    fit = rocTree("Surv(time, status) ~ z", data, ensemble=False, control=SPLIT | STUMP)
    assert fit.Frame["missing"].tolist()[0] == "right"
    assert "3) z is missing" in repr(fit) and "z is missing" in fit._repr_html_()
    assert "is missing" in fit.to_dot() and "or missing" not in repr(fit)
    beyond = pd.DataFrame({"z": [known[0] if isinstance(known[0], str) else 99, None]})
    assert predict(fit, beyond, "node", times=[0.1]).to_numpy().ravel().tolist() == [2, 3]


@pytest.mark.parametrize(("like", "side", "rule"), [(0, "left", "2) x <= 0"), (1, "right", "3) x > 0")])
def test_missing_values_join_those_whom_they_resemble(like, side, rule, tmp_path):
    data = two_groups(1, 600, 8)
    data["x"] = data["x"].mask((data["x"] == like) & (data.index % 2 == 0))
    fit = rocTree("Surv(time, status) ~ x", data, ensemble=False, control=SPLIT | STUMP)
    assert fit.Frame["missing"].tolist()[0] == side and fit.Frame["cutOrd"].tolist()[0] == 1
    assert f"{rule} or missing" in repr(fit) and f"= {like} or missing" in fit.to_dot()
    fit.save(tmp_path / "fit")
    assert repr(load(tmp_path / "fit")) == repr(fit)


def test_a_saved_tree_may_direct_missing_values_only_if_its_fit_takes_them():
    data = two_groups(1, 200, 8)
    plain, gapped = (
        model_of(rocTree("Surv(time, status) ~ x", each, ensemble=False, control=STUMP | na))
        for each, na in ((data, {}), (data.assign(x=data["x"].mask(data["x"] == 1)), SPLIT))
    )
    check_trees(gapped.trees, gapped.training)
    with pytest.raises(RocsurvError, match="cuts"):
        check_trees(gapped.trees, plain.training)
    gapped.trees.nodes[0, 1] += 1
    with pytest.raises(RocsurvError, match="cuts"):
        check_trees(gapped.trees, gapped.training)


def test_doubling_every_weight_changes_nothing():
    data = with_gaps(with_weights(messy_cohort(7, n=120)), 7)
    control = SPLIT | {"numTree": 24, "censoring": "cox", "h": "cv", "maxNode": 15, "mtry": 2}
    fits = [
        tuneForest(FORMULA, data, "id", control=control, seed=1, weights=k * data["weight"]) for k in (1, 2)
    ]
    pd.testing.assert_frame_equal(fits[0].tuning, fits[1].tuning)
    np.testing.assert_array_equal(*(predict(fit, data, "hazard", times=TIMES).to_numpy() for fit in fits))


@pytest.mark.parametrize("control", [{}, {"calibrate": True}, {"censoring": "cox"}], ids=str)
def test_weights_bring_back_the_hazard_that_a_biased_sample_hides(control):
    """Four in five of those who outlive time 0.5 are left out, and the rest count five times."""
    data = two_groups(2, 8_000, 2)
    data["w"] = np.where(data["time"] < 0.5, 1, 5 * (data.index % 5 == 0))
    control = control | {"numTree": 20, "maxNode": 3, "mtry": 1}
    fit = rocForest("Surv(time, status) ~ x", data[data["w"] > 0], control=control, weights="w", seed=0)
    found = predict(fit, {"x": [0, 1]}, "cumhaz", times=[0.4]).to_numpy().ravel()
    np.testing.assert_allclose(found, [0.4, 0.8], rtol=0.1)


def test_the_bandwidth_is_chosen_for_those_who_carry_the_weight():
    """One group's hazard is flat, and the other's has two sharp peaks."""
    random, x = np.random.default_rng(0), np.arange(800) % 2
    time = np.where(
        x, random.choice([0.5, 1.5], 800) + random.normal(0, 0.02, 800), random.exponential(size=800)
    )
    control = STUMP | {"h": "cv"}
    flat, peaked = (
        rocTree("Surv(time) ~ x", {"time": time, "x": x}, ensemble=False, control=control, weights=1e4**each)
        for each in (1 - x, x)
    )
    assert flat.bandwidth > 4 * peaked.bandwidth


def in_families(**options):
    data = two_groups(3, 90, 3).assign(family=np.random.default_rng(0).integers(30, size=90))
    return data, rocTree("Surv(time, status) ~ x + noise + cluster(family)", data, seed=1, **options)


@pytest.mark.parametrize("sampling", ["bootstrap", "subsample", "honest"])
def test_samples_are_of_whole_clusters(sampling):
    data, fit = in_families(control={"numTree": 20, "sampling": sampling})
    forest, n_families = model_of(fit), data["family"].nunique()
    for counts in (forest.growing, forest.weights):
        assert (
            pd.DataFrame(counts.T[forest.training.cohort.by_id]).groupby(data["family"]).nunique() == 1
        ).all(axis=None)
    drawn = pd.DataFrame(fit.inbag.T).groupby(data["family"]).first().sum()
    assert (drawn == (n_families if sampling == "bootstrap" else -(-n_families // 2))).all()
    with pytest.raises(RocsurvError, match="samples of clusters"):
        check_counts(np.arange(90)[None], forest.training.cohort)


def test_folds_are_of_whole_clusters():
    data, fit = in_families(ensemble=False, control={"numFold": 50})
    design = model_of(fit).training
    folds = pd.Series(_assign_folds(design)[design.cohort.by_id])
    assert (folds.groupby(data["family"]).nunique() == 1).all()
    assert folds.nunique() == fit.control["numFold"] == data["family"].nunique()


@pytest.mark.parametrize("control", [{"folds": np.arange(90) % 3}, {"inbag": [np.arange(90) % 3]}], ids=list)
def test_given_folds_and_samples_may_not_split_a_cluster(control):
    with pytest.raises(RocsurvError, match="within a cluster"):
        in_families(ensemble="inbag" in control, control=control)


def test_tunings_standard_errors_do_not_shrink_when_subjects_are_copied_within_clusters():
    data = two_groups(4, 150, 3).reset_index()
    control = {"numTree": 48, "maxNode": 7, "h": 0.3, "minSplitTerm": 15, "normalize": False}
    once, copied = (
        tuneForest(
            "Surv(time, status) ~ x + noise + cluster(index)",
            pd.concat([data] * n, ignore_index=True),
            control=control | {"minSplitTerm": 15 * n},
            seed=1,
        ).tuning["se"][0]
        for n in (1, 9)
    )
    assert copied == pytest.approx(once, rel=0.25)  # by subject it would be a third
