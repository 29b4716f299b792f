"""Forecasts before, inside and after a peak in the hazard, against the cohort's own Kaplan-Meier curve."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocLandmark, RocsurvWarning, explain, load, predict, rocLandmark
from rocsurv.models.fit import model_of

FORMULA, END = "Surv(time, status) ~ x", 100.0


def cohort(at, width, n=600, seed=0, size=0.3):
    """A hazard of 0.01, and a peak whose cumulative hazard is `size`. Both rise with x."""
    random = np.random.default_rng(seed)
    x = random.normal(size=n)
    steady, peak = random.exponential(size=(2, n)) * np.exp(-0.5 * x)
    peak = np.where(peak < size, at + width * peak / size, np.inf)
    time = np.minimum(steady / 0.01, peak)
    return pd.DataFrame({"x": x, "time": time.clip(max=END), "status": time < END, "in_peak": time == peak})


def fit_to(data, formula=FORMULA, **options):
    return rocLandmark(
        formula, data, **{"horizon": 5, "control": {"numTree": 20}, "seed": 1, "n_jobs": 1} | options
    )


@cache
def fitted():
    return fit_to(cohort(40, 1), landmarks=[0, 20, 38, 41, 60])


def error(fit, data, landmark, is_case, kind="risk", **options):
    """The largest, over some horizons. Nobody is censored before the end, so a share is the observed risk."""
    ahead, at_risk = np.array([0.3, 2, 5]), data["time"] > landmark
    found = predict(fit, data.loc[at_risk, ["x"]], kind, landmark=landmark, horizon=ahead, **options)
    observed = [np.mean((is_case & (data["time"] <= landmark + each))[at_risk]) for each in ahead]
    return np.abs(found.to_numpy().mean(axis=0) - observed).max()


@pytest.mark.parametrize(("at", "width"), [(0, 1), (41.3, 0), (41.3, 8), (93, 0.5)])
def test_the_level_is_right_around_a_peak_at_any_time(at, width):
    data = cohort(at, width)
    fit = fit_to(data)
    starts = np.array([at - 6, at - 3, at - 0.1, at + width / 2, at + width + 0.5])
    for landmark in starts[(starts >= 0) & (starts <= fit.landmarks[-1])]:
        assert error(fit, data, landmark, data["status"]) < 0.015
    assert np.abs(fit.landmarks - at - width).min() < 0.1 + width / 4
    assert "its own baseline" in fit.summary(details=True)


@pytest.mark.parametrize("landmark", [0, 30, 38, 39.5, 41, 45])
def test_the_level_is_right_at_and_between_the_landmarks_given(landmark):
    data = cohort(40, 1)
    assert error(fitted(), data, landmark, data["status"]) < 0.015


def test_a_peak_of_one_cause_is_no_peak_of_the_other():
    data = cohort(40, 1).eval("cause = status * (1 + in_peak * 1)")
    data.loc[data.index[::3], "cause"] = 2 * data["status"]
    fit = fit_to(data, "Surv(time, factor(cause)) ~ x", landmarks=[0, 20, 38, 41, 60])
    for landmark in (37, 40.5, 42):
        for cause in (1, 2):
            assert error(fit, data, landmark, data["cause"] == cause, "incidence", cause=cause) < 0.015
    new, options = data[["x"]].head(), {"landmark": 39, "horizon": 5}
    np.testing.assert_allclose(
        predict(pickle.loads(pickle.dumps(fit.cause(2))), new, "cumhaz", **options).to_numpy(),
        predict(pickle.loads(pickle.dumps(fit)), new, "cumhaz", cause=2, **options).to_numpy(),
    )
    bare = RocLandmark(model_of(fit).without_training())
    np.testing.assert_array_equal(
        *(predict(x, new, "incidence", cause=2, **options).to_numpy() for x in (fit, bare))
    )


def test_beyond_the_landmarks_the_level_is_still_that_of_the_time():
    data = cohort(40, 1)
    with pytest.warns(RocsurvWarning, match="go beyond"):
        assert error(fit_to(data, landmarks=[30, 38]), data, 50, data["status"]) < 0.015


def test_a_steady_hazard_keeps_one_baseline():
    assert not model_of(fit_to(cohort(40, 1, size=1e-9))).baselines


def test_the_summaries_of_a_curve_agree_with_it():
    new, times = pd.DataFrame({"x": [1.0]}), 38.5 + np.arange(5000) / 1000
    found = predict(fitted(), new, landmark=38.5, times=times)
    curve = found.to_numpy()[0]
    assert found.rmst(43.5)[0] == pytest.approx(curve.sum() / 1000, abs=1e-3)
    assert found.quantile(0.2)[0] == pytest.approx(times[np.argmax(curve <= 0.8)], abs=1e-3)
    assert np.isnan(found.quantile(0.9)[0])
    hazard = predict(fitted(), new, "hazard", landmark=38.5, times=times).to_numpy()[0]
    assert (
        hazard.sum() / 1000 == pytest.approx(-np.log(curve[-1]), rel=0.03)
        and 40 < times[hazard.argmax()] < 41
    )


def test_contributions_add_up_to_the_log_hazard():
    new = pd.DataFrame({"x": [-1.0, 2.0]})
    hazard = predict(fitted(), new, "hazard", landmark=39, times=40.5).to_numpy()
    found = explain(fitted(), new, landmark=39, time=40.5).table.to_numpy().sum(axis=1)
    assert np.diff(found) == pytest.approx(np.diff(np.log(hazard[:, 0])))


def test_a_saved_model_keeps_its_baselines(tmp_path):
    fitted().save(tmp_path / "fit.rocsurv")
    found = (
        predict(x, cohort(40, 1)[:9], landmark=39, horizon=5)
        for x in (fitted(), load(tmp_path / "fit.rocsurv"))
    )
    np.testing.assert_array_equal(*(pickle.loads(pickle.dumps(each)).to_numpy() for each in found))


def test_limits_across_a_peak_are_about_as_wide_as_a_share_s():
    data = cohort(40, 1)
    fit = fit_to(data, landmarks=[20, 38, 41], control={"additive": "ridge"})
    row = predict(fit, {"x": [0.0]}, "risk", landmark=39, horizon=5, confInt=0.95).pred.iloc[0]
    width = 2 * 1.96 * (row["risk"] * (1 - row["risk"]) / np.sum(data["time"] > 39)) ** 0.5
    assert 0.7 < (row["upper"] - row["lower"]) / width < 1.5
