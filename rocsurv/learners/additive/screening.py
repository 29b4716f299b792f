"""Which of many covariates earn bends or drift, judged by the residuals of a fit that has neither.

Of p covariates, one earns either if its Bayes factor is above p / 8, and among the 20 largest. Each fold
chooses afresh. With more columns than rows nothing is earned.
"""

from collections.abc import Sequence

import numpy as np

from rocsurv.core.regression import Regression
from rocsurv.core.training import Stacking
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.learners.additive.basis import BEND, DRIFT, Basis
from rocsurv.learners.additive.penalties import Prior, fit_penalized, refit
from rocsurv.learners.additive.problem import FEW_COVARIATES, GUESS, Problem, Sample

_MOST_EARNING = 20
# Prior variances: of a refinement that is there, and of what the straight fit holds already.
_BEND_VARIANCE, _DRIFT_VARIANCE, _FREE = (2 * GUESS[BEND]) ** 2, (2 * GUESS[DRIFT]) ** 2, 1e4


def screened_problem(
    sample: Sample, basis: Basis, stacking: Stacking, subsets: Sequence[Booleans]
) -> tuple[Problem, list[Prior]]:
    """With a prior for all subjects and then for each subset, which shuts out what was not earned there."""
    nothing = np.zeros(len(basis.terms), dtype=bool)
    straight = Problem(sample, basis.bent_only(nothing), "smooth", stacking, nothing)
    if straight.is_wide:  # too few rows to tell a bend from chance
        return straight, [straight.prior] * (1 + len(subsets))
    estimate = fit_penalized(whole := straight.regression(), straight.prior)
    sums = [_residual_sums(whole, estimate.coefficients)]
    for part in map(straight.regression, subsets):
        sums.append(_residual_sums(part, refit(part, straight.prior, estimate)))
    # Fits x 4 x places
    by_place = (np.vstack(sums) @ basis.knots.shares(sample.values)).reshape(len(sums), 4, -1)
    bends = _earning(_evidence_of_bends(basis, by_place[:, 0], by_place[:, 1]))
    drifts = _earning(_evidence_of_drift(straight.basis, by_place[:, 2], by_place[:, 3]))
    del straight, whole, estimate
    problem = Problem(sample, basis.bent_only(bends.max(axis=0)), "smooth", stacking, drifts.max(axis=0))
    role, owner = problem.role, problem.prior.covariate
    shut = ((role == BEND) & ~bends[:, owner]) | ((role == DRIFT) & ~drifts[:, owner])
    return problem, [problem.prior._replace(is_shut=each) for each in shut]


def _residual_sums(regression: Regression, coefficients: Floats) -> Floats:
    """4 x rows: the martingale residuals and their variances, and both again for a drift."""
    columns, likelihood = regression.columns, regression.likelihood
    residuals = likelihood.terms(columns.log_risk(coefficients))[1]
    expected = likelihood.weight * likelihood.exposure.is_case - residuals
    wanted = (residuals, 0), (expected, 0), (residuals, 1), (expected, 2)
    return np.array([columns.by_row(amounts, power) for amounts, power in wanted])


def _evidence_of_bends(basis: Basis, residuals: Floats, expected: Floats) -> Floats:
    """Fits x covariates: the log Bayes factor for a covariate's bends, beside its straight term."""
    bent = np.unique(basis.owner[basis.roles == BEND])
    evidence = np.full((len(residuals), len(basis.terms)), -np.inf)
    if not len(bent):
        return evidence
    # Covariates x knots x columns, padded with 0: a constant, the straight term, and the bends.
    n_knots = np.diff(basis.knots.first)[bent] - 1
    tables = np.zeros((len(bent), n_knots.max(), 2 + np.bincount(basis.owner[basis.roles == BEND]).max()))
    for table, j in zip(tables, bent.tolist(), strict=True):
        term = basis.terms[j]
        width = len(term.roles) - term.has_missing
        table[: len(term.knots), 0], table[: len(term.knots), 1 : 1 + width] = 1, term.table[1:, :width]
    tables *= np.sqrt(np.where(np.arange(tables.shape[2]) < 2, _FREE, _BEND_VARIANCE))
    place = (basis.knots.first[bent, None] + 1 + np.arange(n_knots.max())).clip(max=residuals.shape[1] - 1)
    for k in range(len(residuals)):
        score = (residuals[k, place][:, None] @ tables).swapaxes(1, 2)
        information = (tables * expected[k, place].clip(min=0)[..., None]).swapaxes(1, 2) @ tables
        # The later rows of Cholesky's factor are those of the bends, given the columns before them.
        factor = np.linalg.cholesky(information + np.eye(tables.shape[2]))
        each = np.linalg.solve(factor, score)[..., 0] ** 2 / 2 - np.log(factor.diagonal(axis1=1, axis2=2))
        evidence[k, bent] = each[:, 2:].sum(axis=1)
    return evidence


def _evidence_of_drift(basis: Basis, residuals: Floats, expected: Floats) -> Floats:
    """Fits x covariates: the log Bayes factor for drift, with a covariate's columns taken as independent."""
    score, information = np.empty((2, len(residuals), len(basis.roles)))
    for term, columns, first in zip(basis.terms, basis.columns, basis.knots.first.tolist(), strict=False):
        places = slice(first, first + len(term.table))
        score[:, columns] = residuals[:, places] @ term.table
        information[:, columns] = expected[:, places] @ term.table**2
    shrunk = 1 / (1 + _DRIFT_VARIANCE * information.clip(min=0))
    by_column = (score**2 * _DRIFT_VARIANCE * shrunk + np.log(shrunk)) / 2
    return np.array([np.bincount(basis.owner, each, len(basis.terms)) for each in by_column])


def _earning(evidence: Floats) -> Booleans:
    """Beforehand, only a few of the covariates are expected to earn each refinement."""
    has_odds = evidence > np.log(evidence.shape[1] / FEW_COVARIATES)
    return has_odds & (evidence > np.sort(evidence, axis=1)[:, -1 - _MOST_EARNING, None])
