"""What a fit must find, and what must not change it."""

import numpy as np
import pandas as pd
import pytest
from SurvSet.data import SurvLoader

import rocsurv
from rocsurv import RocsurvError, datasets, predict, rocForest, rocTree
from rocsurv.engine.trees import Tree
from tests.cohorts import FORMULA, messy_cohort, two_groups

BOTH = pytest.mark.parametrize("ensemble", [False, True], ids=["tree", "forest"])
SMALL = {"minSplitNode": 12, "minSplitTerm": 6, "numTree": 40}


@BOTH
def test_a_binary_covariate_separates_the_curves(ensemble):
    """R gives both groups one curve, because it ranks new subjects with < and training ones with <=."""
    fit = rocTree("Surv(time, status) ~ x", two_groups(0, 1000, 7.4), ensemble=ensemble, seed=0)
    for x, rate in ((0, 1), (1, 7.4)):
        times = np.linspace(0, np.log(2) / rate, 200)
        curve = predict(fit, pd.DataFrame({"x": [x]}), times=times).to_numpy()[0]
        assert np.abs(curve - np.exp(-rate * times)).max() < 0.08


def test_a_state_that_few_start_in_can_be_split_on():
    heart = SurvLoader().load_dataset("heart")["df"]
    formula = "Surv(time, time2, event) ~ fac_transplant"
    fit = rocTree(formula, heart, "pid", ensemble=False, control={"numFold": 0})
    assert fit.control["sizeAt"] == "max"
    assert fit.Frame.p[1] == 1
    as_in_r = rocTree(formula, heart, "pid", ensemble=False, control={"numFold": 0, "sizeAt": "baseline"})
    assert len(as_in_r.Frame) == 1


def test_a_forest_fits_the_aids_trial_and_predicts_everyone():
    aids = datasets.load_aids()
    fit = rocForest("Surv(start, stop, event) ~ .", aids, id="patient", seed=1)
    curves = predict(fit, aids).to_numpy()
    assert curves.shape == (467, aids[aids.event == 1].stop.nunique())
    assert (np.diff(curves) <= 0).all() and (curves > 0).all() and (curves <= 1).all()
    cd4 = aids.groupby("patient", sort=False)["CD4"].mean().to_numpy()
    assert curves[cd4 < 4, -1].mean() + 0.3 < curves[cd4 > 10, -1].mean()


def shuffled(data):
    return data.sample(frac=1, random_state=1)


def renamed(data):
    return data.assign(id=[f"p{id * 37 % 211}" for id in data["id"]])


def cut_in_two(data):
    middle = data["start"] + (data["stop"] - data["start"]) * 0.37
    return pd.concat([data.assign(stop=middle, event=0), data.assign(start=middle)])


def in_years(data):
    return data.assign(start=data["start"] / 365.25, stop=data["stop"] / 365.25)


def stretched(data):
    return data.assign(marker=np.exp(data["marker"]), age=data["age"] * 12 + 5)


def frames(fit):
    return pd.concat(fit.Frame) if isinstance(fit, rocsurv.RocForest) else fit.Frame


@BOTH
@pytest.mark.parametrize("change", [shuffled, renamed, cut_in_two, in_years, stretched])
@pytest.mark.parametrize("seed", range(2))
def test_the_same_cohort_written_otherwise_gives_the_same_fit(seed, change, ensemble):
    data = messy_cohort(seed, n=150)
    one, other = (
        rocTree(FORMULA, rows, "id", ensemble=ensemble, control=SMALL, seed=3)
        for rows in (data, change(data))
    )
    pd.testing.assert_frame_equal(frames(one), frames(other))
    if not ensemble:
        pd.testing.assert_frame_equal(one.cptable, other.cptable, rtol=1e-9)
    curves = [predict(one, data).to_numpy(), predict(other, change(data).sort_index()).to_numpy()]
    np.testing.assert_array_equal(*curves)


@BOTH
def test_threads_change_nothing_and_the_seed_does(ensemble):
    data = messy_cohort(0, n=150)
    fits = [
        rocTree(FORMULA, data, "id", ensemble=ensemble, control=SMALL, seed=seed, n_jobs=n_jobs)
        for seed, n_jobs in ((3, 1), (3, 2), (3, 5), (4, 1))
    ]
    *same, different = (predict(fit).to_numpy() if ensemble else fit.cptable.to_numpy() for fit in fits)
    for result in same[1:]:
        np.testing.assert_array_equal(result, same[0])
    assert not np.array_equal(different, same[0], equal_nan=True)


@BOTH
def test_a_fits_own_control_and_seed_repeat_it(ensemble):
    data = messy_cohort(0, n=100)
    fit = rocTree(FORMULA, data, "id", ensemble=ensemble, control=SMALL | {"h": lambda tau: tau / 7})
    again = rocTree(FORMULA, data, "id", ensemble=ensemble, control=fit.control, seed=fit.seed)
    assert again.control == fit.control
    pd.testing.assert_frame_equal(frames(again), frames(fit))


def test_more_trees_leave_the_first_ones_as_they_were():
    data = messy_cohort(0, n=100)
    few, many = (rocForest(FORMULA, data, "id", control={"numTree": n}, seed=1) for n in (3, 40))
    pd.testing.assert_frame_equal(pd.concat(few.Frame), pd.concat(many.Frame[:3]))


def test_subset_is_the_same_as_leaving_the_subjects_out():
    data = messy_cohort(0, n=150)
    kept = data["age"] > 35
    expected = frames(rocForest(FORMULA, data[kept], "id", control=SMALL, seed=1))
    for subset in (kept, "age > 35"):
        pd.testing.assert_frame_equal(
            frames(rocForest(FORMULA, data, "id", subset, control=SMALL, seed=1)), expected
        )


@pytest.mark.parametrize(
    ("control", "size", "most"),
    [({}, 100, None), ({"sampling": "subsample"}, 50, 1), ({"sampling": "honest", "fsz": 81}, 81, 1)],
)
def test_samples_are_of_subjects(control, size, most):
    inbag = rocForest(FORMULA, messy_cohort(0, n=100), "id", control=control | {"numTree": 200}, seed=1).inbag
    assert inbag.shape == (200, 100) and (inbag.sum(axis=1) == size).all()
    assert inbag.max() == most if most else inbag.max() > 2
    assert np.abs(inbag.mean(axis=0) - size / 100).max() < 0.3  # 4 standard errors of a bootstrap count


def test_mtry_draws_each_covariate_equally_often():
    control = {"mtry": 1, "numTree": 2000, "maxNode": 3, "minSplitTerm": 2}
    fit = rocForest(FORMULA, messy_cohort(0, n=100), "id", control=control, seed=1)
    counts = np.bincount(fit._model.trees.nodes[fit._model.trees.first_node[:-1], 0], minlength=5)
    assert np.abs(counts - 400).max() < 72  # 4 standard errors


def test_node_numbers_pass_64_bits():
    always_right = [(0, 1, row + 1) if row % 2 == 0 and row < 140 else (-1, 0, 0) for row in range(141)]
    assert Tree(np.array(always_right), np.empty((0, 1))).number_array()[-1] == 2**71 - 1


def test_frame_has_rs_layout():
    data = messy_cohort(1, n=150)
    frame = rocTree(FORMULA, data, "id", ensemble=False, control=SMALL | {"numFold": 0}).Frame
    assert list(frame) == ["p", "cutOrd", "left", "right", "is.terminal", "cutVal", "nd", "leftLevels"]
    assert list(frame.index) == list(range(1, len(frame) + 1))
    splits, leaves = frame[~frame["is.terminal"]], frame[frame["is.terminal"]]
    assert leaves[["p", "cutOrd", "left", "right", "cutVal", "leftLevels"]].isna().all(axis=None)
    assert list(frame.nd[splits.left]) == list(2 * splits.nd)
    assert list(frame.nd[splits.right]) == list(2 * splits.nd + 1)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ({"time": np.arange(1.0, 61), "x": np.ones(60)}, "constant"),
        ({"time": [1.0, 2, 3], "x": [1, 2, 3]}, "too few subjects"),
        ({"time": np.ones(60), "x": np.arange(60)}, "no cut leaves"),
        ({"time": [0.0], "x": [1]}, "No split"),
    ],
)
@BOTH
def test_a_fit_without_a_split_says_why(data, reason, ensemble):
    fit = rocTree("Surv(time) ~ x", data, ensemble=ensemble, seed=1)
    assert reason in " ".join(fit.summary().split())
    assert 0 < predict(fit, {"x": [1]}).to_numpy()[0, -1] < 1


def test_a_request_past_the_memory_is_refused_with_the_way_out():
    data = two_groups(0, 100_000, 2)
    with pytest.raises(RocsurvError, match=r"would need about [\d,]+ GiB.*'refresh': 20"):
        rocForest("Surv(time, status) ~ .", data, control={"refresh": "exact"})
