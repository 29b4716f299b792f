"""The blend: how its parts combine, what may not change it, and its controls."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, predict, rocBlend, rocForest
from rocsurv.core.control import BLEND_CONTROLS, given_controls
from rocsurv.data.read import read_training
from rocsurv.learners.blend.controls import blend_controls
from rocsurv.models.fit import model_of
from tests.cohorts import COVARIATES, FORMULA, messy_cohort
from tests.learners.test_additive import normals, outcomes

DATA, TIMES = messy_cohort(0, n=150), np.array([0.5, 1.5, 3.0])
NEW = messy_cohort(1, n=8)[COVARIATES]


def blend(data=DATA, formula=FORMULA, n_jobs=1, weights=None, **control):
    id, control = "id" if "id" in data else None, {"numTree": 30} | control
    return rocBlend(formula, data, id, control=control, seed=1, n_jobs=n_jobs, weights=weights)


@pytest.fixture(scope="module")
def fit():
    return blend()


def log_increments(fit, new=NEW):
    times = np.unique(DATA.loc[DATA["event"] == 1, "stop"])
    return np.log(np.diff(predict(fit, new, "cumhaz", times=times).to_numpy(), prepend=0))


def from_shapes(fit, column):
    """Each new row's sum of effects, read off the table that users see."""
    total = np.zeros(len(NEW))
    for name, table in fit.shapes.groupby("covariate"):
        if name in ("arm", "site"):
            total += NEW[name].map(table.set_index("value")[column]).to_numpy(float)
        else:
            total += np.interp(NEW[name], table["value"].astype(float), table[column])
    return total


@pytest.mark.parametrize("share", [0, 0.3, 1, "auto"])
def test_the_log_hazard_is_the_shapes_and_the_calibrated_forest_in_their_shares(fit, share):
    control = {name: value for name, value in fit.control.items() if name not in BLEND_CONTROLS}
    forest = log_increments(rocForest(FORMULA, DATA, "id", control=control, seed=1, n_jobs=1))
    found = log_increments(blend(forestShare=share))
    slopes = fit.parts["slope"].iloc[:2].tolist() if share == "auto" else [1 - share, share]
    for time, column in [(0, "early"), (-1, "late")]:
        expected = slopes[0] * from_shapes(fit, column) + slopes[1] * forest[:, time]
        assert np.ptp(found[:, time] - expected) < 1e-10 < np.ptp(expected)


def test_the_baseline_and_the_gain_are_those_of_the_held_out_risks():
    z = normals(120, 2)
    data = outcomes(z, z.z0)
    fit, cases = blend(data, "Surv(time, status) ~ ."), data[data["status"]].sort_values("time")
    increments = np.diff(predict(fit, type="cumhaz", times=cases["time"]).to_numpy(), prepend=0)
    at_risk = data["time"].to_numpy()[:, None] >= cases["time"].to_numpy()
    own, total = increments[cases.index, np.arange(len(cases))], (increments * at_risk).sum(axis=0)
    np.testing.assert_allclose(total - own / 2, 1)
    gain = np.mean(np.log(own / total * at_risk.sum(axis=0)))
    assert fit.parts.loc["blend", "gain"] == pytest.approx(gain)


def test_the_trees_get_more_where_covariates_interact():
    z = normals(1_000, 2)
    straight, crossed = (
        blend(outcomes(z, log_risk), "Surv(time, status) ~ .").parts
        for log_risk in (z.z0 + z.z1, 1.5 * np.sign(z.z0 * z.z1))
    )
    assert straight.loc["additive", "share"] > 0.7 and crossed.loc["additive", "share"] < 0.3
    assert crossed.loc["blend", "gain"] > crossed.loc["additive", "gain"] + 0.2


def test_on_noise_it_predicts_like_no_covariates():
    """The skill is from expected Brier scores at a time when half have failed."""
    scores = []
    for seed in range(10):
        data = outcomes(normals(300, 5, seed), 0, seed)
        fits = (
            blend(data, "Surv(time, status) ~ .", numTree=60),
            blend(data.assign(z=0), "Surv(time, status) ~ z", forestShare=0),
        )
        curves = (predict(x, normals(200, 5, 99).assign(z=0), times=np.log(2)).to_numpy() for x in fits)
        scores.append([0.25 + np.mean((each - 0.5) ** 2) for each in curves])
    ours, null = np.mean(scores, axis=0)
    assert abs(100 * (1 - ours / null)) < 1


def everything(fit, new=NEW, times=TIMES):
    held_out = predict(fit, times=times).to_numpy()
    return np.append(
        np.sort(held_out, axis=0), [*predict(fit, new, times=times).to_numpy().flat, *fit.parts["gain"]]
    )


def test_row_order_ids_and_threads_change_nothing(fit):
    shuffled = DATA.assign(id=[f"p{997 * each % 151}" for each in DATA["id"]]).sample(frac=1, random_state=1)
    np.testing.assert_array_equal(everything(blend(shuffled, n_jobs=2)), everything(fit))


@pytest.mark.parametrize(("unit", "origin"), [(1, 2010), (365.25, 0), (86_400, 1.6e9)])
def test_the_clock_changes_nothing(fit, unit, origin):
    moved = DATA.assign(start=DATA["start"] * unit + origin, stop=DATA["stop"] * unit + origin)
    np.testing.assert_allclose(
        everything(blend(moved), times=TIMES * unit + origin), everything(fit), atol=1e-9
    )


@pytest.mark.parametrize(("unit", "zero"), [(1e-150, 0), (1e150, 0), (1.8, 32)])
def test_the_unit_of_a_covariate_changes_nothing(fit, unit, zero):
    data, new = (rows.assign(marker=rows["marker"] * unit + zero) for rows in (DATA, NEW))
    np.testing.assert_allclose(everything(blend(data), new), everything(fit), atol=1e-9)


def test_only_the_ratios_of_weights_matter():
    weights = 1.0 + DATA["id"] % 3
    once, scaled, plain = (blend(weights=each, forestShare=0) for each in (weights, 7 * weights, None))
    np.testing.assert_allclose(everything(scaled), everything(once), atol=1e-9)
    assert np.nanmax(np.abs(everything(once) - everything(plain))) > 0.01


def test_a_cluster_is_held_out_whole():
    model = model_of(blend(DATA.assign(ward=DATA["id"] % 20), f"{FORMULA} + cluster(ward)"))
    seen = pd.DataFrame([model.parts[0].additive.fold, *model.parts[1].forest.weights]).T
    assert seen.groupby(model.training.cohort.ids % 20).nunique().max(axis=None) == 1 < seen.nunique().min()


def test_its_control_and_seed_repeat_it(fit):
    again = rocBlend(FORMULA, DATA, "id", control=fit.control, seed=fit.seed)
    assert again.control == fit.control
    np.testing.assert_array_equal(everything(again), everything(fit))


def test_a_large_cohort_gets_fewer_trees_on_subsamples():
    cohort = read_training("Surv(time, status) ~ .", outcomes(normals(40_000, 1), 0))[0]
    chosen = blend_controls({}, cohort)
    assert (chosen["numTree"], chosen["sampling"], chosen["fsz"]) == (50, "subsample", 10_000)
    assert blend_controls(given_controls({"sampling": "bootstrap"}), cohort)["fsz"] is None


@pytest.mark.parametrize(
    ("control", "title", "parts"),
    [
        ({}, "Blend of an additive Cox model and", ["additive", "forest", "blend"]),
        ({"forestShare": 0}, "Additive Cox model", ["additive"]),
        ({"forestShare": 1}, "ROC-guided survival forest", ["forest"]),
        ({"additive": "ridge"}, "Ridge Cox model", ["additive"]),
        (
            {"additive": "cox", "forestShare": "auto"},
            "Blend of a Cox model and",
            ["additive", "forest", "blend"],
        ),
    ],
)
def test_it_says_which_parts_it_has(control, title, parts):
    fit = blend(**control)
    assert repr(fit).startswith(title) and list(fit.parts.index) == parts
    assert f"{fit.parts['gain'].iloc[-1]:.4f}" in fit.summary(details=True)
    assert (fit.coef is None) == ("additive" not in control) and (fit.shapes is None) == (parts == ["forest"])


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"forestShare": 1.5}, "from 0 to 1"),
        ({"forestShare": -0.1}, "forestShare"),
        ({"forestshare": 0}, "Did you mean 'forestShare'"),
        ({"additive": "lasso"}, "'smooth', 'ridge', 'cox'"),
        ({"calibrate": False}, "always calibrated"),
    ],
)
def test_bad_controls_are_refused(control, message):
    with pytest.raises(RocsurvError, match=message):
        blend(**control)


def test_a_forest_points_to_the_blend():
    with pytest.raises(RocsurvError, match="use rocBlend"):
        rocForest(FORMULA, DATA, "id", control={"additive": "cox"})


@pytest.mark.parametrize("n", [2, 3, 6])
def test_tiny_cohorts_get_curves(n):
    data = pd.DataFrame(
        {"time": np.arange(1.0, n + 1), "status": np.arange(n) % 3 == 0, "z": np.arange(n) % 4}
    )
    survival = predict(blend(data, "Surv(time, status) ~ z"), data[["z"]], times=1).to_numpy()
    assert np.all((survival > 0) & (survival < 1))
