"""Competing risks. tests/r/test_causes_in_r.py compares the curves with R's."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rocsurv import RocsurvError, load, predict, rocBlend, rocForest, rocTree, tuneForest

FORMULA, TIMES = "Surv(time, factor(cause)) ~ x + z", [0.2, 0.5, 1.0]
NEW = pd.DataFrame({"x": [0, 0, 1, 1], "z": [0, 1, 0, 1]})
MODELS = {
    "forest": (rocForest, {"control": {"numTree": 50}}),
    "tuned": (tuneForest, {"control": {"numTree": 50, "mtry": 2}}),
    "blend": (rocBlend, {"control": {"numTree": 50}}),
}
every_model = pytest.mark.parametrize("name", MODELS)


def rates(data):
    """x drives the first cause, and z the second."""
    return np.array([0.3 * 4.0 ** data["x"], 0.4 * 3.0 ** data["z"]])


@cache
def cohort(n=3_000):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.integers(2, size=(n, 2)), columns=["x", "z"])
    times = random.exponential(1 / np.vstack([np.full(n, 0.3), rates(data)]))
    return data.assign(time=times.min(axis=0), cause=times.argmin(axis=0))


@cache
def fitted(name):
    fitting, options = MODELS[name]
    return fitting(FORMULA, cohort(), seed=1, n_jobs=1, **options)


def values(fit, type, cause=None, **options):
    return predict(fit, NEW, type, times=TIMES, cause=cause, **options).to_numpy()


@every_model
def test_each_incidence_is_close_to_the_truth(name):
    total = rates(NEW).sum(axis=0)[:, None]
    for cause, rate in enumerate(rates(NEW), 1):
        truth = rate[:, None] / total * (1 - np.exp(-total * TIMES))
        # Three standard errors of a proportion among the 750 subjects of each kind.
        np.testing.assert_allclose(values(fitted(name), "incidence", cause), truth, atol=0.055)


@every_model
@pytest.mark.parametrize("landmark", [None, 0.1])
def test_the_causes_add_up(name, landmark):
    fit = fitted(name)
    for part, whole in [("incidence", "risk"), ("cumhaz", "cumhaz"), ("hazard", "hazard")]:
        parts = sum(values(fit, part, cause, landmark=landmark) for cause in fit.causes)
        np.testing.assert_allclose(parts, values(fit, whole, landmark=landmark), atol=1e-12)
    np.testing.assert_allclose(
        values(fit, "risk", landmark=landmark) + values(fit, "survival", landmark=landmark), 1
    )


@every_model
def test_summaries_are_of_freedom_from_any_event(name):
    prediction, of_one = predict(fitted(name), NEW), predict(fitted(name), NEW, "incidence", cause=2)
    for summary in (of_one.quantile, of_one.rmst):
        with pytest.raises(RocsurvError, match="this prediction is of one cause"):
            summary(0.5)
    np.testing.assert_allclose(np.diag(prediction.survFun(prediction.quantile(0.5))), 0.5, atol=0.01)
    steps = (np.arange(2_000) + 0.5) / 2_000
    np.testing.assert_allclose(prediction.rmst(1), prediction.survFun(steps).mean(axis=1), atol=1e-3)


@every_model
def test_the_order_of_the_causes_changes_no_incidence(name):
    fitting, options = MODELS[name]
    data = cohort(400)
    one, other = (
        fitting(f"Surv(time, factor(cause, c(0, {order}))) ~ x + z", data, seed=1, **options)
        for order in ("1, 2", "2, 1")
    )
    np.testing.assert_allclose(values(one, "incidence", 2), values(other, "incidence", 2), atol=1e-12)


@every_model
def test_it_is_saved_whole(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "model")
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        assert type(copy) is type(fit) and repr(copy) == repr(fit)
        np.testing.assert_array_equal(values(copy, "incidence", 2), values(fit, "incidence", 2))


def test_one_cause_can_be_looked_at_and_says_that_its_risk_is_overstated():
    fit = fitted("forest")
    with pytest.raises(RocsurvError, match=r"fit.cause\('1'\)"):
        fit.tree(1)
    second = pickle.loads(pickle.dumps(fit.cause(2)))
    assert len(second.Frame) == 50 and "overstated" in repr(predict(second, NEW))
    assert np.all(values(second, "risk") > values(fit, "incidence", 2))


def test_it_says_which_cause():
    fit, counts = fitted("blend"), cohort()["cause"].value_counts()
    assert f"1 ({counts[1]:,} events), 2 ({counts[2]:,} events); 0 is censoring" in repr(fit)
    assert "Cause 2:" in fit.summary()
    assert "incidence of cause 1" in repr(predict(fit, NEW, "incidence"))
    with pytest.raises(RocsurvError, match="same for all causes"):
        predict(fit, NEW, cause=1)
    with pytest.raises(RocsurvError, match="one kind of event"):
        predict(rocTree("Surv(time, cause > 0) ~ x", cohort(), ensemble=False), NEW, "risk", cause=1)


def test_the_stacked_plot_ends_at_the_risk_of_any_event():
    fit = fitted("forest")
    ax = predict(fit, NEW[:1], "incidence", times=1).plot(stacked=True, ax=Figure().subplots())
    top = ax.collections[-1].get_paths()[0].vertices[:, 1].max()
    assert len(ax.collections) == 2 and top == pytest.approx(values(fit, "risk")[0, -1])
