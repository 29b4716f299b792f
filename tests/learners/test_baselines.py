"""The level of a baseline, where ties or a very strong predictor make it hard to get right."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import load, predict, rocBlend, rocForest, rocLandmark
from rocsurv.core.cox import Exposure, PartialLikelihood

FEW = {"numTree": 20}
MODELS = {
    "blend": (rocBlend, FEW),
    "ridge": (rocBlend, {"additive": "ridge"}),
    "cox": (rocBlend, {"additive": "cox"}),
    "calibrated": (rocForest, FEW | {"calibrate": True}),
}


def yearly_causes(n=3000):
    random = np.random.default_rng(1)
    time, x = np.ceil(random.exponential(1.6, n)), random.normal(size=n)
    cause = random.integers(1, 3, n) * (time <= 5)
    return pd.DataFrame({"time": time.clip(max=5), "cause": cause, "x": x})


@pytest.mark.parametrize("name", [*MODELS, "landmark"])
def test_competing_causes_on_yearly_times_have_their_observed_incidence(name, tmp_path):
    data, formula = yearly_causes(), "Surv(time, factor(cause)) ~ x"
    if name == "landmark":
        fit = rocLandmark(formula, data, control=FEW, horizon=2, landmarks=[0], seed=1)
    else:
        fit = MODELS[name][0](formula, data, control=MODELS[name][1], seed=1)
    fit.save(tmp_path / "fit")
    for each, cause in (fit, 1), (load(tmp_path / "fit"), 2):
        risk = predict(each, data[["x"]], "incidence", times=[1, 2], cause=cause).to_numpy().mean(axis=0)
        observed = [np.mean((data.time <= time) & (data.cause == cause)) for time in (1, 2)]
        np.testing.assert_allclose(risk, observed, atol=0.005)


def test_the_refits_for_limits_allow_for_tied_causes_too():
    data = yearly_causes(600)
    fit = rocBlend("Surv(time, factor(cause)) ~ x", data, control={"additive": "cox"}, seed=1)
    risk = predict(fit, pd.DataFrame({"x": [0.0]}), "risk", times=1, confInt=0.95)
    binomial = 2 * 1.96 * np.sqrt(0.465 * 0.535 / 600)
    assert (risk.upper - risk.lower).item() == pytest.approx(binomial, rel=0.25)


@pytest.mark.parametrize("name", MODELS)
def test_repeated_events_on_unit_intervals_have_their_observed_count(name):
    random, (call, control) = np.random.default_rng(2), MODELS[name]
    arm = random.integers(2, size=1500)
    data = pd.DataFrame({"id": np.arange(1500).repeat(6), "start": np.tile(np.arange(6), 1500)})
    data = data.assign(stop=data.start + 1, arm=arm.repeat(6))
    data["event"] = random.random(len(data)) < 0.25 * (1 + data.arm)
    fit = call("Surv(start, stop, event) ~ arm", data, "id", control=control | {"repeated": True}, seed=1)
    counts = predict(fit, pd.DataFrame({"arm": [0, 1]}), "cumhaz", times=6).to_numpy()[:, 0]
    assert counts[arm].mean() == pytest.approx(6 * data.event.mean(), rel=0.005)
    if name != "cox":  # whose coefficient is R's, by Efron's rule
        np.testing.assert_allclose(counts, 6 * data.groupby("arm").event.mean(), rtol=0.02)


@pytest.mark.parametrize("name", ["blend", "ridge", "cox"])
def test_a_very_strong_predictor_is_followed_to_both_ends(name):
    random = np.random.default_rng(3)
    x = random.uniform(0, 10, 500)
    data = pd.DataFrame({"time": x + 1 + random.normal(0, 0.02, 500), "status": 1, "x": x})
    fit = rocBlend("Surv(time, status) ~ x", data, control=MODELS[name][1], seed=1)
    # A blend leans on its forest here, whose leaves span several subjects.
    for value in [5.0, 9.0] if name == "blend" else [0.7, 5.0, 9.0]:
        risk = predict(fit, pd.DataFrame({"x": [value]}), "risk", times=[value + 0.5, value + 1.5])
        np.testing.assert_allclose(risk.to_numpy(), [[0, 1]], atol=0.02)
    mean = predict(fit, data[["x"]], "risk", times=[2, 6, 10]).to_numpy().mean(axis=0)
    np.testing.assert_allclose(mean, [np.mean(data.time <= time) for time in (2, 6, 10)], atol=0.01)


@pytest.mark.parametrize("drift", [-1, 1])
def test_risk_sets_are_summed_exactly_however_far_apart_the_risks(drift):
    random = np.random.default_rng(4)
    end = np.append(np.arange(1, 41), random.integers(1, 41, 80))
    first = (end - random.integers(1, 6, 120)).clip(min=0)
    log_risk = drift * 8.0 * (end - 20) + random.normal(size=120)
    likelihood = PartialLikelihood(Exposure(first, end, np.arange(120) < 40))
    weights = np.exp(log_risk)[:, None] * ((first[:, None] <= np.arange(40)) & (np.arange(40) < end[:, None]))
    np.testing.assert_allclose(likelihood.baseline(log_risk, 1), 1 / weights.sum(axis=0), rtol=1e-6)
    residuals = (np.arange(120) < 40) - (weights / weights.sum(axis=0)).sum(axis=1)
    np.testing.assert_allclose(likelihood.terms(log_risk)[1], residuals, atol=1e-6)
