"""The additive Cox model with many covariates."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from rocsurv import explain, predict, rocBlend
from rocsurv.core import half_samples
from rocsurv.core.regression import Regression
from rocsurv.learners.additive import problem
from rocsurv.learners.additive.basis import BEND
from rocsurv.learners.additive.fitting import fit_additive
from rocsurv.learners.additive.problem import Stacking
from rocsurv.models.fit import model_of
from tests.learners.test_additive import additive, normals, outcomes, sample_of, shape


def test_among_many_covariates_those_that_bend_or_drift_are_found():
    z = normals(1_000, 90)
    early, late = (
        outcomes(z, z.z0 + np.abs(z.z1)),
        outcomes(z, np.abs(z.z1), seed=1).eval("time = time + 0.2"),
    )
    fit = additive(early.where(early["time"] < 0.2, late))
    bent, fading = shape(fit, "z1").query("abs(value) < 2"), shape(fit, "z0").query("value > 1").iloc[0]
    assert np.corrcoef(bent["effect"], np.abs(bent["value"]))[0, 1] > 0.95
    assert fading["early"] - fading["late"] > 0.7
    drifts = fit.shapes.eval("abs(early - late)").groupby(fit.shapes["covariate"], observed=True).max()
    assert np.sum(drifts > 1e-6) < 15


def test_a_fold_has_no_say_in_the_bends_that_it_is_judged_by():
    z = normals(1_000, 90)
    in_fold = fit_additive(sample_of(outcomes(z, 0)), "smooth", 1, Stacking()).fold == 0
    z["z0"] = z["z0"].where(in_fold, np.sign(z["z0"]) * 0.3)  # only that fold shows the bend
    fit = fit_additive(sample_of(outcomes(z, 1.5 * np.abs(z.z0))), "smooth", 1, Stacking())
    bends = np.flatnonzero((fit.basis.roles == BEND) & (fit.basis.owner == 0))
    sizes = np.abs(fit.held_out[:, bends]).max(axis=1)
    assert sizes[0] < 1e-9 and sizes[1:].min() > 0.05


def test_covariates_that_are_missing_together_share_an_indicator():
    z, is_missing = normals(600, 90), np.arange(600) % 3 == 0
    z.iloc[is_missing, 10:50], z.iloc[:50, 60] = np.nan, np.nan
    fit = fit_additive(sample_of(outcomes(z, 1.0 * is_missing)), "smooth", 1, Stacking())
    assert [j for j, term in enumerate(fit.basis.terms) if term.has_missing] == [10, 60]
    log_risk = fit.parts(z.to_numpy())[:, 0]
    assert log_risk[is_missing].mean() - log_risk[~is_missing].mean() == pytest.approx(1, abs=0.25)


def test_a_sample_of_the_rows_with_no_event_gives_nearly_the_same_fit(monkeypatch):
    z = normals(5_000, 81)
    data = outcomes(z, 0.7 * z.z0 - 3)
    sample = sample_of(data.assign(status=data["status"] & (data["time"] < 0.8)))
    full = fit_additive(sample, "smooth", 1, Stacking()).parts(sample.values)[:, 0]
    monkeypatch.setattr(problem, "_FEWEST_CONTROLS", 2_000)
    monkeypatch.setattr(problem, "_CONTROLS_AN_EVENT", 1)
    thinned = fit_additive(sample, "smooth", 1, Stacking()).parts(sample.values)[:, 0]
    assert 0 < np.std(thinned - full) < 0.2 * np.std(full)


def wide_cohort(seed=0):
    """Genes that vary together, one with missing values, and a factor."""
    z = normals(60, 100, seed).add(normals(60, 1, seed + 1).z0, axis=0)
    return outcomes(z.assign(z1=z.z1.mask(z.z2 > 1), site=np.resize(list("abc"), 60)), z.z0, seed)


@pytest.mark.parametrize("form", ["smooth", "ridge"])
@pytest.mark.parametrize("weights", [None, 1 + np.arange(60) % 3])
def test_the_span_of_the_rows_gives_the_fit_of_the_full_matrices(monkeypatch, form, weights):
    def fitted():
        control = {"forestShare": 0, "additive": form, "monotone": {"z0": -1}}
        return rocBlend("Surv(time, status) ~ .", wide_cohort(), control=control, weights=weights, seed=1)

    in_span = fitted()
    monkeypatch.setattr(problem, "SpanRegression", Regression)
    in_full = fitted()
    pd.testing.assert_frame_equal(in_span.shapes, in_full.shapes, rtol=1e-7, atol=1e-9)
    held_out = [model_of(fit).parts[0].additive.held_out for fit in (in_span, in_full)]
    assert 0 < np.abs(held_out[0] - held_out[1]).max() < 1e-8


@pytest.mark.parametrize("by_rows", [False, True])
def test_common_directions_are_the_leading_principal_components(by_rows):
    block = normals(12, 12).to_numpy() * np.arange(1, 13)
    _, roots, axes = np.linalg.svd(block / 12**0.5)
    found = problem._leading_axes(block, np.full(12, 1 / 12), by_rows)
    expected = (axes[:6].T * (roots[:6] ** 2 - roots[6] ** 2)) @ axes[:6]
    np.testing.assert_allclose(found @ found.T, expected, atol=1e-9)


@pytest.mark.parametrize("form", ["smooth", "ridge"])
def test_a_wide_fit_to_noise_is_nearly_flat(form):
    """A variance of 0.01 in the log risk costs about 0.4% of the Brier score."""
    samples = (sample_of(outcomes(normals(100, 400, seed), 0, seed)) for seed in range(4))
    new = normals(100, 400, seed=9).to_numpy()
    assert np.mean([fit_additive(x, form, 1, Stacking()).parts(new)[:, 0].var() for x in samples]) < 0.01


def test_memory_grows_linearly_with_the_covariates():
    z = normals(30, 1_500)
    sample = sample_of(outcomes(z, z.z0))
    fit_additive(sample_of(wide_cohort()), "ridge", 1, Stacking())  # so that no import is counted
    tracemalloc.start()
    fit_additive(sample, "ridge", 1, Stacking(unit=np.arange(30)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1_500**2 / 2


@pytest.mark.parametrize("form", ["smooth", "ridge"])
def test_a_wide_fit_has_limits_and_explanations_and_is_saved(monkeypatch, form):
    monkeypatch.setattr(half_samples, "N_HALVES", 8)
    data = wide_cohort()
    fit = additive(data, additive=form)
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(opened.shapes, fit.shapes)
    assert opened.summary() == fit.summary() and (fit.shapes["se"] > 0).all()
    limits = predict(opened, data.head(3), times=0.5, confInt=0.95)
    assert np.all(np.diff([limits.lower, limits.to_numpy(), limits.upper], axis=0) > 0)
    assert explain(fit, data.head(1), time=0.5).table.shape == (1, 101)
