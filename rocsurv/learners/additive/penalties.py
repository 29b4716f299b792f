"""Ridge penalties chosen by marginal likelihood. A penalty is a variance in a normal prior about 0."""

from typing import NamedTuple

import numpy as np

from rocsurv.core.regression import Point, Regression
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.learners.additive.span import SpanCovariance

_ROUNDS, _UPDATES_A_ROUND, _MOST_STEPS = 4, 2, 40
# Gains in log likelihood, for each coefficient; and for each case of a fold, which one step nearly settles.
_TOLERANCE, _FOLD_TOLERANCE = 5e-4, 1e-2
# The information hardly changes after a step that gains so little, or without a fold of so many cases.
_SMALL_GAIN, _AMPLE_CASES_EACH = 5e-3, 15
_SHUT_VARIANCE = 1e-16

# A covariate's variance is its group's times a factor. The factors' logs are normal, with a mean and a
# standard deviation that are themselves unknown: all are integrated over these grids. Real cohorts tend to
# have many moderate effects, so a spread near 0 is the likeliest.
_LOG_FACTORS = np.arange(-8, 5.25, 0.5)
_SIZES, _SPREADS = (grid.ravel() for grid in np.meshgrid(np.arange(-3, 1.25, 0.5), [0.05, 1, 2, 3]))
_LOG_CHANCES = np.repeat(np.log([24, 2, 1, 1]), len(_SIZES) // 4) - (_SIZES / 0.5) ** 2 / 2


class Prior(NamedTuple):
    """The coefficients of a group share a variance, from which each covariate's may stray."""

    group: Integers  # by coefficient
    covariate: Integers  # by coefficient
    guess: Floats  # by group: a variance, which counts as one observation
    may_stray: Booleans  # by group
    is_shut: Booleans  # by coefficient: whether it is held at 0

    def variances(self, shared: Floats) -> Floats:
        """By coefficient, from the groups'."""
        return np.where(self.is_shut, _SHUT_VARIANCE, shared[self.group])


class Estimate(NamedTuple):
    coefficients: Floats
    covariance: Floats
    shared: Floats  # by group: the variance in the prior
    variance: Floats  # by coefficient
    information: Floats
    n_cases: float


def fit_penalized(regression: Regression, prior: Prior, loosened: float = 1) -> Estimate:
    """Newton's method. Before each of its first steps the penalties are updated, on the quadratic at hand."""
    point, shared, gain = regression.at(np.zeros(len(prior.group))), prior.guess, np.inf
    n_cases = regression.likelihood.mass.sum()
    for step in range(1, _MOST_STEPS):
        if gain > _SMALL_GAIN * n_cases:
            information = regression.information(point.coefficients)
        if step <= _ROUNDS:
            shared, variance = _penalties(
                regression, prior, information, point, shared, is_last=step == _ROUNDS
            )
        if step == _ROUNDS:
            variance = loosened * variance
        covariance = regression.covariance(information, variance)
        point, gain = regression.climb(point, covariance, variance)
        if step >= _ROUNDS and gain <= _TOLERANCE * len(variance):
            break
    return Estimate(point.coefficients, covariance, shared, variance, information, n_cases)


def evidence_of_effects(regression: Regression, estimate: Estimate) -> float:
    """The log Bayes factor of the fit against no covariates, by Laplace's method."""
    coefficients, covariance, _, variance, *_ = estimate
    if isinstance(covariance, SpanCovariance):
        log_shrinkage = covariance.log_shrinkage()
    else:
        log_shrinkage = np.linalg.slogdet(covariance / np.sqrt(np.outer(variance, variance)))[1]
    gain = regression.at(coefficients).penalized(variance) - regression.at(0 * coefficients).value
    return gain + log_shrinkage / 2


def refit(regression: Regression, prior: Prior, whole: Estimate) -> Floats:
    """The coefficients for part of the data. Which covariates stand out is decided afresh."""
    point, n_cases = regression.at(whole.coefficients * ~prior.is_shut), regression.likelihood.mass.sum()
    if n_cases > _AMPLE_CASES_EACH * len(prior.group):
        information = n_cases * (whole.information / whole.n_cases)
    else:
        information = regression.information(point.coefficients)
    variance = _penalties(regression, prior, information, point, whole.shared, is_last=True)[1]
    covariance = regression.covariance(information, variance)
    if regression.cone is not None and prior.is_shut.any():  # shutting a bend may have broken a constraint
        point = regression.at(regression.cone.nearest(point.coefficients, covariance))
    point, gain = regression.climb(point, covariance, variance)
    step, next_gain = regression.step(point, covariance, variance)
    # The next step needs no more passes over the data, and is safe if it is the smaller.
    if next_gain <= gain < _FOLD_TOLERANCE * n_cases:
        return point.coefficients + step
    return regression.maximize(point, variance, _FOLD_TOLERANCE)[0]


def _penalties(
    regression: Regression, prior: Prior, information: Floats, point: Point, shared: Floats, is_last: bool
) -> tuple[Floats, Floats]:
    """Update the priors' variances by marginal likelihood. Return each group's, and each coefficient's."""
    target = information @ point.coefficients + point.score

    def posterior() -> tuple[Floats, Floats]:
        covariance = regression.covariance(information, prior.variances(shared))
        return covariance @ target, covariance.diagonal()

    for _ in range(_UPDATES_A_ROUND):
        shared = _fellner_schall(prior, shared, *posterior())
    variance = prior.variances(shared)
    if is_last and prior.may_stray.any():
        mean, spread = posterior()
        for group in np.unique(prior.group[prior.may_stray[prior.group] & ~prior.is_shut]):
            at = (prior.group == group) & ~prior.is_shut
            variance[at] = own_variances(shared[group], prior.covariate[at], mean[at], spread[at])
    return shared, variance


def _fellner_schall(prior: Prior, shared: Floats, mean: Floats, spread: Floats) -> Floats:
    """A group's sum of squares over its degrees of freedom, from posterior means and variances."""
    freedom = (1 - spread / prior.variances(shared)).clip(min=0)
    squares = np.bincount(prior.group, mean**2, len(shared))
    return (squares + prior.guess) / (np.bincount(prior.group, freedom, len(shared)) + 1)


def own_variances(shared: float, covariate: Integers, mean: Floats, spread: Floats) -> Floats:
    """Variances that shrink each of a group's coefficients as much as it would be on average over factors.

    So the few covariates that matter are spared when most do not, and all are treated alike otherwise.
    """
    precision = (1 / spread - 1 / shared).clip(min=1e-9)  # of the data alone
    variance = shared * np.exp(_LOG_FACTORS)
    shrunk = 1 / (1 + variance * precision[:, None])
    evidence = ((mean / spread)[:, None] ** 2 * variance * shrunk + np.log(shrunk)) / 2
    owner = np.unique(covariate, return_inverse=True)[1]
    by_covariate = np.zeros((owner.max() + 1, len(variance)))
    np.add.at(by_covariate, owner, evidence)
    likelihood = _chances(by_covariate)
    laws = _chances(-((((_LOG_FACTORS[:, None] - _SIZES) / _SPREADS + _SPREADS / 2).T) ** 2) / 2)
    fits = likelihood @ laws.T + 1e-300
    posterior = likelihood * ((_chances(_LOG_CHANCES + np.log(fits).sum(axis=0)) / fits) @ laws) + 1e-300
    weights = posterior[owner] * shrunk
    return weights @ variance / weights.sum(axis=1)


def _chances(logs: Floats) -> Floats:
    chances = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return chances / chances.sum(axis=-1, keepdims=True)
