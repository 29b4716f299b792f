"""The additive Cox model: what it recovers, what it holds out, and the data that it must take."""

import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

from rocsurv import RocsurvError, RocsurvWarning, compare, icon, predict, rocBlend
from rocsurv.core.cox import Exposure
from rocsurv.data.followup.cohort import Covariate
from rocsurv.learners.additive import penalties, problem
from rocsurv.learners.additive.basis import STRAIGHT
from rocsurv.learners.additive.fitting import fit_additive
from rocsurv.learners.additive.penalties import fit_penalized, own_variances
from rocsurv.learners.additive.problem import Problem, Sample, Stacking
from rocsurv.models.fit import model_of
from tests.cohorts import FORMULA, messy_cohort


def outcomes(covariates, log_risk, seed=0):
    death, censoring = np.random.default_rng([9, seed]).exponential(size=(2, len(covariates)))
    death, censoring = death * np.exp(-log_risk), 3 * censoring
    return covariates.assign(time=np.minimum(death, censoring), status=death <= censoring)


def normals(n, p, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, p))).add_prefix("z")


def additive(data, formula="Surv(time, status) ~ .", **control):
    return rocBlend(formula, data, control={"forestShare": 0} | control, seed=1, n_jobs=1)


def shape(fit, name):
    return fit.shapes.query("covariate == @name").drop(columns="covariate").astype(float)


def sample_of(data):
    time, event = data["time"].to_numpy(), data["status"].to_numpy()
    values, end = data.filter(like="z").to_numpy(), np.searchsorted(np.unique(time[event]), time, "right")
    covariates = [Covariate(name, "number") for name in data.filter(like="z")]
    return Sample(
        values,
        covariates,
        Exposure(0 * end, end, event),
        np.arange(len(data)),
        np.zeros(len(covariates), int),
    )


def test_shapes_are_found_within_their_bands():
    z = normals(3_000, 4)
    fit = additive(outcomes(z, 0.5 * z.z0 + np.abs(z.z1)))
    truths = {"z0": lambda x: 0.5 * x, "z1": lambda x: np.abs(x) - (2 / np.pi) ** 0.5, "z2": lambda x: 0 * x}
    for name, truth in truths.items():
        found = shape(fit, name).query("0.3 < abs(value) < 2")
        error = np.abs(found["effect"] - truth(found["value"]))
        assert error.max() < 0.15 and np.mean(error < 2 * found["se"]) > 0.7 and found["se"].max() < 0.1


def test_an_effect_that_ends_is_large_early_and_small_late():
    z = normals(2_000, 2)
    early, late = outcomes(z, z.z0), outcomes(z, 0, seed=1).eval("time = time + 0.5")
    fit = additive(early.where(early["time"] < 0.5, late))
    fading, idle = (shape(fit, name).query("value > 1").iloc[0] for name in ("z0", "z1"))
    # Unpenalized, the change in the idle effect would have a standard error of 0.08.
    assert fading["early"] > 0.9 and abs(fading["late"]) < 0.25 and abs(idle["early"] - idle["late"]) < 0.25


def test_one_large_effect_among_idle_ones_is_spared():
    """Estimates with a variance of 1, under a shared prior variance of 1, are shrunk by half."""
    estimates = np.append(6, np.linspace(-1, 1, 30))
    own = own_variances(1.0, np.arange(31), estimates / 2, np.full(31, 0.5))
    assert own[0] > 5 and own[1:].max() < 0.5
    alike = own_variances(1.0, np.arange(30), np.resize([2**0.5, -(2**0.5)], 30) / 2, np.full(30, 0.5))
    assert np.ptp(alike) < 1e-12 and 0.5 < alike[0] < 1.5


def test_a_held_out_cox_model_is_the_one_fitted_without_the_fold():
    data = messy_cohort(0, n=200)
    model = model_of(rocBlend(FORMULA, data, "id", control={"additive": "cox"}, seed=1))
    cohort, rows = model.training.cohort, model.parts[0].additive.fold[model.training.cohort.subject] == 2
    others = data[~data["id"].isin(cohort.ids[model.parts[0].additive.fold == 2])]
    refitted = model_of(rocBlend(FORMULA, others, "id", control={"additive": "cox"})).parts[0].additive
    held_out = model.parts[0].additive.parts(cohort.values[rows], cohort.subject[rows])
    assert np.ptp((held_out - refitted.parts(cohort.values[rows]))[:, 0]) < 1e-7


@pytest.mark.parametrize("kind", ["binary", "levels", "wide"])
def test_held_out_scores_on_noise_are_at_chance(kind):
    scores = []
    for seed in range(12):
        z = normals(200, 40 if kind == "wide" else 1, seed)
        z = {"binary": z > 0, "levels": (4 * z).round().astype("category"), "wide": z}[kind]
        scores.append(icon(additive(outcomes(z, 0, seed))).value)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.03)


def test_copies_of_a_unit_share_a_fold_and_count_once():
    z = normals(300, 2)
    data = outcomes(z, z.z0)
    once = fit_additive(sample_of(data), "ridge", 1, Stacking())
    stacking = Stacking(unit=np.tile(np.arange(300), 3), scale=1 / 3)
    thrice = fit_additive(sample_of(pd.concat([data] * 3)), "ridge", 1, stacking)
    np.testing.assert_array_equal(thrice.fold, np.tile(once.fold, 3))
    np.testing.assert_allclose(thrice.coefficients, once.coefficients, atol=0.02)  # the copies are tied
    np.testing.assert_allclose(thrice.covariances, once.covariances, rtol=0.3)


@pytest.mark.parametrize("stacking", [Stacking(), Stacking(unit=np.arange(20_000) // 2)])
def test_the_short_cuts_for_many_rows_change_little(monkeypatch, stacking):
    """The information is from a sample of the rows, which must hold those with the rare value."""
    z = normals(20_000, 3).assign(z3=1.0 * (np.arange(20_000) < 25))
    sample = sample_of(outcomes(z.assign(z1=z.z1.mask(z.z2 > 2)), z.z0 + np.abs(z.z1) + z.z3))
    quick = fit_additive(sample, "smooth", 1, stacking)
    monkeypatch.setattr(problem, "_FEWEST_ROWS_SKETCHED", 10**9)
    monkeypatch.setattr(penalties, "_AMPLE_CASES_EACH", np.inf)
    monkeypatch.setattr(penalties, "_SMALL_GAIN", 0)
    full = fit_additive(sample, "smooth", 1, stacking)
    # The penalties move a little too, so bends that nearly cancel are judged together, against their errors.
    gaps = np.vstack([quick.coefficients - full.coefficients, quick.held_out - full.held_out])
    laid_out = Problem(sample.at_risk(), full.basis, "smooth", stacking)
    covariance = laid_out.merge(
        laid_out.merge(fit_penalized(laid_out.regression(), laid_out.prior).covariance).T
    )
    distances = np.sum(gaps * np.linalg.solve(covariance, gaps.T).T, axis=1)
    assert 0 < distances.max() < 0.02 * len(full.coefficients)
    straight = np.flatnonzero(full.basis.roles == STRAIGHT)
    ratios = (
        block_diag(*quick.covariances).diagonal()[straight]
        / block_diag(*full.covariances).diagonal()[straight]
    )
    np.testing.assert_allclose(np.sqrt(ratios), 1, atol=0.1)


def test_a_family_of_idle_covariates_is_shrunk_on_its_own():
    z = normals(300, 23)
    sample = sample_of(outcomes(z, z.z0 + z.z1 - z.z2))
    shared, apart = (
        fit_additive(sample, "ridge", 1, Stacking(family=family)).coefficients
        for family in (None, 1 * (np.arange(23) > 2))
    )
    assert np.abs(apart[3:]).sum() < 0.7 * np.abs(shared[3:]).sum() and apart[0] > shared[0]


@pytest.mark.parametrize("form", ["smooth", "ridge", "cox"])
@pytest.mark.filterwarnings("ignore:In newdata, 'z1' has a blank")
def test_being_missing_has_an_effect_of_its_own(form):
    z = normals(1_500, 2)
    is_missing = np.arange(1_500) % 4 == 0
    data = outcomes(z.assign(z0=z.z0.mask(is_missing)), np.where(is_missing, 1, 0.5 * z.z0))
    fit = additive(data, additive=form, na="split")
    new = pd.DataFrame({"z0": [np.nan, 0, 0], "z1": [0, 0, np.nan]})
    missing, average, never_seen = np.log(predict(fit, new, "cumhaz", times=0.5).to_numpy().ravel())
    assert missing - average == pytest.approx(1, abs=0.2) and never_seen == pytest.approx(average, abs=0.05)
    assert shape(fit, "z0")["value"].isna().sum() == 1
    assert form == "smooth" or fit.coef.loc["z0 missing", "coef"] == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore:In newdata, 'z.' has")
def test_infinite_values_and_outliers_are_only_extreme():
    z = normals(400, 1)
    data = outcomes(z, z.z0)
    data.loc[z.z0.nlargest(3).index, "z0"] = [np.inf, 1e9, 1e6]
    data.loc[z.z0.idxmin(), "z0"] = -np.inf
    new = pd.DataFrame({"z0": [-np.inf, -1, 1, 1e300, np.inf]})
    log_risk = np.log(predict(additive(data), new, "cumhaz", times=0.5).to_numpy().ravel())
    assert np.isfinite(log_risk).all() and log_risk[3] == log_risk[4]
    assert log_risk[2] - log_risk[1] == pytest.approx(2, abs=0.4)
    with pytest.raises(RocsurvError, match="infinite values of z0"):
        additive(data, additive="cox")


@pytest.mark.parametrize("form", ["smooth", "ridge", "cox"])
def test_constant_and_repeated_columns_do_no_harm(form):
    z = normals(200, 1)
    data = outcomes(z, z.z0)
    alone, padded = (additive(x, additive=form) for x in (data, data.assign(same=7.0, level="a")))
    np.testing.assert_allclose(
        predict(padded, times=1).to_numpy(), predict(alone, times=1).to_numpy(), atol=1e-9
    )
    with (
        pytest.warns(RocsurvWarning, match="z0, again are not determined") if form == "cox" else nullcontext()
    ):
        twice = additive(data.assign(again=2 * z.z0), additive=form)
    np.testing.assert_allclose(
        predict(twice, times=1).to_numpy(), predict(alone, times=1).to_numpy(), atol=0.05
    )
    flat = additive(data.assign(z0=1.0), additive=form)
    assert np.ptp(predict(flat, times=1).to_numpy()) == 0 and "200 subjects" in flat.summary()


def test_more_covariates_than_subjects():
    z, new = normals(150, 200), normals(500, 200, seed=1)
    data = outcomes(z, z.z0 + z.z1)
    fit = rocBlend("Surv(time, status) ~ .", data, control={"numTree": 30}, seed=1, n_jobs=1)
    assert (
        np.corrcoef(np.log(predict(fit, new, "cumhaz", times=1).to_numpy().ravel()), new.z0 + new.z1)[0, 1]
        > 0.85
    )
    with pytest.raises(RocsurvError, match=r"200 coefficients from 1\d\d events.*ridge"):
        additive(data, additive="cox")


def test_a_factor_of_a_thousand_levels():
    effect, level = np.random.default_rng(1).normal(size=1_000), np.arange(3_000) % 1_000
    data = outcomes(pd.DataFrame({"site": [f"s{each:03}" for each in level]}), effect[level])
    fit = rocBlend("Surv(time, status) ~ .", data, control={"numTree": 20}, seed=1, n_jobs=1)
    assert np.corrcoef(fit.shapes["effect"], effect)[0, 1] > 0.7


def test_a_level_without_events_is_pointed_out_in_a_plain_cox_model():
    data = outcomes(normals(100, 1), 0).assign(arm=np.resize(["a", "b", "c"], 100))
    data.loc[data["arm"] == "c", "status"] = False
    with pytest.warns(RocsurvWarning, match="coefficient of arm may be infinite"):
        fit = additive(data, additive="cox")
    assert np.isfinite(predict(fit, times=1).to_numpy()).all()
    assert -5 < additive(data, additive="ridge").coef.loc["armc", "coef"] < -1


def test_missing_values_without_events_are_pointed_out_in_a_plain_cox_model():
    data = outcomes(normals(100, 1), 0)
    data.loc[:9, ["z0", "status"]] = np.nan, False
    with pytest.warns(RocsurvWarning, match="z0 may be infinite, as when the subjects who lack a value"):
        additive(data, additive="cox", na="split")


@pytest.mark.parametrize(("form", "n_covariates"), [("ridge", 300), ("smooth", 100)])
def test_wide_noise_gives_everyone_nearly_the_same_risk(form, n_covariates):
    """Any spread in the risks is error. A variance of 0.005 costs 2% of the Brier score at a risk of 1/2."""
    fits = (additive(outcomes(normals(100, n_covariates, seed), 0, seed), additive=form) for seed in range(3))
    new = normals(200, n_covariates, seed=9)
    assert np.mean([predict(fit, new, "risk", times=0.7).to_numpy().var() for fit in fits]) < 0.005


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("value", "entry"), [(9999, 0), (-1e9, 0), (1e200, 0), (9999, 0.5)])
def test_a_wild_value_is_named_in_a_plain_cox_model(value, entry):
    """Its subject fails at once, so the likelihood rises until that subject's risk overflows."""
    z = normals(200, 2)
    data = outcomes(z, z.z0 + 0.5 * np.sign(value) * z.z1).assign(start=0.0)
    data.loc[0, ["z1", "start", "time", "status"]] = value, entry, entry + 1e-5, True
    with pytest.warns(RocsurvWarning, match=re.escape(f"the value {value:g} of z1")):
        fit = additive(data, "Surv(start, time, status) ~ z0 + z1", additive="cox")
    assert np.isfinite(fit.coef.to_numpy()).all() and fit.coef.loc["z0", "coef"] == pytest.approx(1, abs=0.3)
    assert np.isfinite(predict(fit, z, times=1).to_numpy()).all()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rocsurv.RocsurvWarning")
def test_a_plain_cox_model_is_scored_though_the_events_of_a_fold_are_separated():
    z = normals(60, 10, seed=2)
    data = outcomes(z, z.z0, seed=2).assign(status=np.arange(60) < 14)
    found = compare("Surv(time, status) ~ .", data, models=["none", "cox"], horizon=0.5, seed=1, n_jobs=1)
    assert np.isfinite(found.table["estimate"]).all()
