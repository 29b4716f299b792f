"""An exported model against its fit, and against a reader that knows only the format's page."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rocsurv
from rocsurv import RocsurvError, RocsurvWarning, export, load, predict, rocBlend, rocForest
from rocsurv.core.readers import Smoothing
from rocsurv.curves.baseline import Baseline, InterpolatedBaseline
from rocsurv.engine.timeline import Timeline
from tests.storage.exported import naive_reader
from tests.storage.exported.fits import (
    FORMULA,
    KINDS,
    OF_PATHS,
    cohort,
    exported,
    peaked,
    round_trip,
    terms_of,
    usual,
    with_limits,
)

ALL = [*KINDS]


def asked(kind):
    """New data, and the options of a prediction for it."""
    if kind == "peak":
        return peaked().head(20)[["x"]], {"landmark": 38}
    return usual(), {"landmark": 1} if kind == "landmark" else {}


@pytest.mark.parametrize("kind", ALL)
def test_new_patients_get_the_fits_risks_at_the_grid_times(kind):
    (fit, result, model, _), (new, options) = exported(kind), asked(kind)
    # With a baseline for each landmark, each has its own grid.
    grid = (
        np.array(exported(kind).document["hazards"][0]["baselines"][2]["times"])
        if kind == "peak"
        else model.times
    )
    times = options.get("landmark", 0) + grid[grid < 5]
    own, fitted = (predict(x, new, "incidence", times=times, **options).to_numpy() for x in (model, fit))
    assert np.array_equal(np.isnan(own), np.isnan(fitted))
    assert np.nanmean(np.abs(own - fitted)) < 0.005 and np.nanstd(fitted[:, -1]) > 0.03
    assert 0 < result.mean < 0.005 and result.mean < result.percentile99 <= result.largest
    assert f"{result.mean:.4f} on average" in " ".join(repr(result).split())


@pytest.mark.parametrize("kind", OF_PATHS)
def test_the_page_on_the_format_gives_the_same_risks(kind):
    _, _, model, _ = made = exported(kind)
    new, document, times = usual(12), made.document, [1.234, 4.5]
    found = [
        predict(model, new, "incidence", times=times, cause=x).to_numpy() for x in model.causes or [None]
    ]
    for number, (_, rows) in enumerate(new.groupby("id", sort=False)):
        path = [(row.start, terms_of(document, row)) for row in rows.itertuples()]
        expected = [naive_reader.risks(document, path, time) for time in times]
        np.testing.assert_allclose(np.array(found)[:, number].T, expected, rtol=0, atol=2e-7)


@pytest.mark.parametrize("landmark", [0, 39.3, 40.5, 60])
def test_the_page_gives_the_same_forecasts_from_each_landmarks_own_baseline(landmark):
    fit, _, model, _ = made = exported("peak")
    new, document = pd.DataFrame({"x": [-1, 0.3, 2]}), made.document
    own, fitted = (predict(x, new, "risk", landmark=landmark, horizon=[1, 5]) for x in (model, fit))
    expected = [[naive_reader.forecast(document, [x], landmark, h)[0] for h in (1, 5)] for x in new["x"]]
    np.testing.assert_allclose(own.to_numpy(), expected, rtol=0, atol=2e-7)
    np.testing.assert_allclose(own.to_numpy(), fitted.to_numpy(), rtol=0.1, atol=0.02)
    assert len(document["history"]["starts"]) == 5


@pytest.mark.parametrize("kind", ["causes", "tree", "landmark", "peak"])
def test_summaries_of_a_curve_agree_with_the_curve(kind):
    model, (new, options) = exported(kind).model, asked(kind)
    prediction = predict(model, new, **options)
    start, length = options.get("landmark", 1), model.horizon or 4
    if not options:
        prediction = predict(model, new, landmark=start)
    times = start + np.linspace(0, length, 2001)
    survival, known = prediction.survFun(times), ~np.isnan(prediction.survFun(start))
    areas = (survival[:, 1:] + survival[:, :-1]).sum(axis=1) * (times[1] - times[0]) / 2
    np.testing.assert_allclose(prediction.rmst(times[-1]), areas, atol=1e-5)
    quantiles, is_reached = prediction.quantile(0.15), survival[:, -1] < 0.85
    assert is_reached.sum() > 3 and not np.any(quantiles[known & ~is_reached] < times[-1])
    np.testing.assert_allclose(
        np.diag(prediction.survFun(quantiles[is_reached])[is_reached]), 0.85, atol=1e-9
    )
    at = {"landmark": start, "times": times[::500]}
    cumulative = predict(model, new, "cumhaz", **at).to_numpy()
    risks = [predict(model, new, "incidence", cause=x, **at).to_numpy() for x in model.causes or [None]]
    np.testing.assert_allclose([np.exp(-cumulative), 1 - sum(risks)], [survival[:, ::500]] * 2, atol=1e-12)


@pytest.mark.parametrize("boundary", ["constant", "kernel"])
def test_an_interpolated_baseline_is_smoothed_as_many_small_steps_would_be(boundary):
    baseline = InterpolatedBaseline(np.array([1.0, 1.5, 4, 9]), np.array([0, 0.4, 0.5, 2]))
    bounds, times = np.linspace(1, 9, 8001), np.array([1, 1.2, 3, 8.5])
    middles, steps = (bounds[1:] + bounds[:-1]) / 2, np.diff(np.interp(bounds, *baseline))
    expected = Baseline(Timeline(bounds, middles, 1.0, None, None), steps).hazard(
        times, Smoothing(2, boundary), False
    )
    np.testing.assert_allclose(baseline.hazard(times, Smoothing(2, boundary)), expected, rtol=1e-4)


@pytest.mark.parametrize("kind", ["blend", "causes"])
def test_the_smoothed_hazard_is_the_fits(kind):
    fit, _, model, _ = exported(kind)
    options = {"control": {"h": 1.5}, "times": [0.7, 2, 3.5]}
    own, fitted = (predict(x, usual(), "hazard", **options).to_numpy() for x in (model, fit))
    assert np.nanmean(np.abs(own / fitted - 1)) < 0.03


def test_a_tree_names_its_leaves():
    fit, _, model, _ = exported("tree of causes")
    own, fitted = (predict(x, usual(), "node", times=[1, 3]) for x in (model, fit))
    pd.testing.assert_frame_equal(own.table, fitted.table)
    assert own.table["node"].nunique() == 3 and own.plot().get_yticklabels() is not None
    pyplot.close("all")


def test_curves_are_drawn_without_steps():
    ax = predict(exported("causes").model, usual(2), "incidence").plot()
    assert ax.lines[0].get_drawstyle() == "default" and len(ax.lines[0].get_xdata()) > 200
    pyplot.close("all")


@pytest.mark.parametrize("kind", ["causes", "tree", "landmark"])
def test_scores_on_new_data_are_the_fits(kind):
    (fit, _, model, _), options = exported(kind), {"landmark": 1, "horizon": 2, "data": usual(150)}
    for score in (rocsurv.brier, rocsurv.auc, rocsurv.validate):
        own, fitted = (score(x, **options).table.select_dtypes("number") for x in (model, fit))
        np.testing.assert_allclose(own, fitted, atol=0.03, rtol=0.15)
    own, fitted = (rocsurv.importance(x, usual(150), seed=1).table["importance"] for x in (model, fit))
    assert np.abs(own - fitted).max() < 0.02 and own.max() > 0.03


def test_what_needs_the_training_rows_is_refused():
    model = exported("blend").model
    assert "Exported: its file holds no subject's rows" in repr(model) and "pooled" in model.summary()
    calls = [model.predict, model.plot, lambda: rocsurv.icon(model), lambda: rocsurv.profile(model, "age")]
    for call in [*calls, lambda: rocsurv.explain(model, usual(2))]:
        with pytest.raises(RocsurvError, match="training subjects"):
            call()
    with pytest.raises(RocsurvError, match=r"explain and profile need a cohort.*recalibrate\(model"):
        rocsurv.explain(model, usual(2))
    with pytest.raises(RocsurvError, match="Export the fit that it came from with confInt"):
        predict(model, usual(2), confInt=0.9)
    with pytest.raises(RocsurvError, match="was fixed when the model was fitted"):
        predict(model, usual(2), control={"numTree": 3})


def test_a_plain_forest_is_refused_with_the_remedy(tmp_path):
    fit = rocForest(FORMULA, cohort(), "id", control={"numTree": 2, "na": "split"}, seed=1)
    with pytest.raises(RocsurvError, match="plain forest.*calibrate"):
        export(fit, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ALL)
def test_it_is_exported_saved_and_pickled_again_unchanged(kind, tmp_path):
    (_, _, model, text), (new, options) = exported(kind), asked(kind)
    model.save(tmp_path / "model.rocsurv")
    again = round_trip(pickle.loads(pickle.dumps(load(tmp_path / "model.rocsurv"))))
    assert again.text == text and again.result.largest == 0
    prediction, time = predict(model, new, **options), options.get("landmark", 0) + 1.5
    np.testing.assert_array_equal(copy.deepcopy(prediction).survFun(time), prediction.survFun(time))


def test_limits_are_the_fits_and_those_of_the_page():
    fit, _, model, text = made = with_limits()
    new, times = usual().groupby("id").head(1).query("start == 0").head(8), model.times[[4, 9]]
    own, fitted = (predict(x, new, "risk", times=times, confInt=0.9) for x in (model, fit))
    assert np.abs(np.array([own.lower - fitted.lower, own.upper - fitted.upper])).mean() < 0.01
    assert np.mean(fitted.upper - fitted.lower) > 0.1
    expected = naive_reader.limits(made.document, terms_of(made.document, new.iloc[1]), times[1])
    np.testing.assert_allclose([own.lower[1, 1], own.upper[1, 1]], expected, rtol=0, atol=1e-6)
    assert round_trip(model).text == text
    table = predict(model, new, confInt=0.8, band=True).rmst(3, confInt=True)
    assert (table["lower"] < table["rmst"]).all() and (table["rmst"] < table["upper"]).all()


def test_limits_cannot_be_added_to_an_exported_model(tmp_path):
    with pytest.raises(RocsurvError, match="without the refits"):
        export(exported("ridge").model, tmp_path / "model.json", confInt=0.95)


def ridge(time, status, x):
    data = pd.DataFrame({"time": time, "status": status, "x": x})
    return round_trip(rocBlend("Surv(time, status) ~ x", data, control={"additive": "ridge"}, seed=1))


@pytest.mark.parametrize("unit", [1, 1 / 12, 365.25, 1e-9, 1e9])
def test_coarse_times_stay_exact_in_any_unit_and_a_landmark_at_zero_follows_its_events(unit):
    random = np.random.default_rng(1)
    x = random.normal(size=400)
    time = np.floor(random.exponential(3 * np.exp(-x / 2)))
    fit, _, model, _ = ridge(time.clip(max=6) * unit, time <= 5, x)
    np.testing.assert_allclose(model.times, np.arange(7) * unit, rtol=1e-3)
    for options in ({}, {"landmark": 0}, {"landmark": 2 * unit}):
        times = np.arange(options.get("landmark", 0) / unit, 5.5) * unit
        own, fitted = (
            predict(each, {"x": [-1, 1]}, times=times, **options).to_numpy() for each in (model, fit)
        )
        np.testing.assert_allclose(own, fitted, atol=0.001)


def test_times_that_span_many_scales_are_followed_at_each():
    random = np.random.default_rng(2)
    x, time = random.normal(size=600), 10 ** random.uniform(-6, 6, 600)
    fit, _, model, _ = ridge(time, np.ones(600), x)
    own, fitted = (
        predict(each, {"x": [0]}, times=10.0 ** np.arange(-5, 6)).to_numpy() for each in (model, fit)
    )
    np.testing.assert_allclose(own, fitted, atol=0.01)


def test_no_hazard_is_spread_over_a_long_wait_for_the_first_event():
    random = np.random.default_rng(3)
    made = ridge(100 + random.exponential(10, 200), np.ones(200), random.normal(size=200))
    assert predict(made.model, {"x": [0]}, "risk", times=[90]).to_numpy() == 0


def test_repeated_events_keep_their_expected_counts():
    data = cohort(100).assign(event=lambda x: x["stop"] - x["start"] < 1.5)
    fit = rocBlend(FORMULA, data, "id", control={"repeated": True, "additive": "ridge"}, seed=1)
    model = round_trip(fit).model
    own, fitted = (predict(x, usual(5), "cumhaz", times=model.times[-3:]).to_numpy() for x in (model, fit))
    np.testing.assert_allclose(own, fitted, rtol=0.1)
    with pytest.raises(RocsurvError, match="repeated events"):
        predict(model, usual(5), "risk")


def test_a_pooled_level_is_read_with_a_warning():
    model, new = exported("blend").model, usual(1).head(1)
    with pytest.warns(RocsurvWarning, match="'Timbuktu' is read as '.other.'"):
        found = predict(model, new.assign(site="Timbuktu")).to_numpy()
    np.testing.assert_array_equal(found, predict(model, new.assign(site="(other)")).to_numpy())
    with pytest.warns(RocsurvWarning, match="'Z9Q' is read as 'B'"):
        predict(model, new.assign(grade=pd.Categorical(["Z9Q"], new["grade"].cat.categories, ordered=True)))
