"""Cox's regression against a likelihood written as loops, and its numerical derivatives."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from rocsurv.core import regression
from rocsurv.core.cox import Exposure, PartialLikelihood
from rocsurv.core.regression import Columns, Regression


def random_problem(seed, n_spells=60, n_times=8):
    """Ties, late entry, weights, rows shared by spells and drifting columns. With each spell's covariates."""
    random = np.random.default_rng(seed)
    first = random.integers(n_times // 2, size=n_spells)
    end = random.integers(first + 1, n_times + 1)
    exposure = Exposure(first, end, random.random(n_spells) < 0.6, random.uniform(0.5, 2, n_spells))
    matrix, row = random.normal(size=(n_spells // 2, 3)), random.integers(n_spells // 2, size=n_spells)
    phase = random.normal(size=n_spells)
    spelt_out = np.column_stack([matrix[row], matrix[row][:, [0, 2]] * phase[:, None]])
    columns = Columns(matrix, np.array([0, 2]), row, phase)
    return Regression(columns, PartialLikelihood(exposure)), exposure, spelt_out


def efron(coefficients, exposure, covariates):
    first, end, is_case, weight, *_ = exposure
    log_risk, total = covariates @ coefficients, 0.0
    for time in range(end.max()):
        at_risk, cases = (first <= time) & (time < end), is_case & (end == time + 1)
        risk, n_cases = weight * np.exp(log_risk), cases.sum()
        total += weight[cases] @ log_risk[cases]
        for gone in range(n_cases):
            total -= weight[cases].mean() * np.log(risk[at_risk].sum() - gone / n_cases * risk[cases].sum())
    return total


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_and_its_derivatives(seed):
    problem, *naive = random_problem(seed)
    at = np.random.default_rng(seed).normal(0, 0.3, 5)
    point = problem.at(at)
    assert point.value == pytest.approx(efron(at, *naive), rel=1e-12)
    np.testing.assert_allclose(point.score, approx_fprime(at, efron, 1e-7, *naive), atol=1e-4)
    curvature = approx_fprime(at, lambda x: problem.at(x).score, 1e-7)
    np.testing.assert_allclose(problem.information(at), -curvature, atol=1e-4)
    unit = np.arange(60) % 7
    np.testing.assert_allclose(problem.unit_scores(at, unit).sum(axis=0), point.score, atol=1e-10)


def test_the_penalized_maximum():
    problem, *naive = random_problem(5)
    variance = np.array([1, 0.1, 0.01, 0.05, 10])
    best = minimize(lambda x: x**2 @ (0.5 / variance) - efron(x, *naive), np.zeros(5)).x
    np.testing.assert_allclose(problem.maximize(problem.at(np.zeros(5)), variance)[0], best, atol=1e-5)


def test_an_information_from_fewer_cases_leads_to_the_same_maximum(monkeypatch):
    problem = random_problem(6, n_spells=3_000, n_times=600)[0]
    coefficients, covariance = problem.unpenalized()
    monkeypatch.setattr(regression, "_MOST_CELLS", 1)
    thinned, rough = problem.unpenalized()
    np.testing.assert_allclose(thinned, coefficients, atol=1e-8)
    assert 0 < np.abs(rough.diagonal() / covariance.diagonal() - 1).max() < 0.02
