"""The additive Cox model with many covariates."""

import numpy as np
import pytest

from rocsurv.learners.additive import problem
from rocsurv.learners.additive.basis import BEND
from rocsurv.learners.additive.fitting import fit_additive
from rocsurv.learners.additive.problem import Stacking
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
