"""The stratified partial likelihood of a model matrix, its maximum, and the variances there."""

from typing import Literal, NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood
from rocsurv.core.regression import Columns, Point, Regression, posterior_covariance
from rocsurv.core.training import Training
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.learners.cox.matrix import ModelMatrix

_MOST_STEPS, _POLISHING_STEPS = 40, 4
_CONVERGED = 1e-9  # R's rule, on the relative change in the log likelihood
_ALIASED = 1e-11  # the share of a column's sum of squares that is left to it by the columns before
_RUNAWAY = 0.1  # in log risk: a further step so long, when the likelihood has stopped rising


class Method(NamedTuple):
    ties: Literal["efron", "breslow"]
    is_robust: bool
    weight_scale: float  # turns the cohort's weights back into those that were given


class Estimates(NamedTuple):
    """An aliased column has 0 for its coefficient and its variances."""

    coefficients: Floats
    covariance: Floats  # robust, if the method is
    model_covariance: Floats
    is_aliased: Booleans
    is_infinite: Booleans
    loglik: Floats  # at 0, and at the coefficients
    score_tests: Floats  # R's score test, and then the robust one or else 0


class ExactRegression(Regression):
    """Its information uses every case, however many there are."""

    def means(self, risk: Floats) -> Floats:
        """Return for each case the columns' mean in its risk set."""
        totals = self.likelihood.totals(risk)
        return self._risk_set_sums(risk, np.arange(len(totals))) / totals[:, None]

    def information(self, coefficients: Floats, by_case: Floats | float = 1.0) -> Floats:
        """Each case's part is multiplied by `by_case`, which must be positive."""
        likelihood = self.likelihood
        risk, mass = likelihood.risk(self.columns.log_risk(coefficients)), likelihood.mass * by_case
        means = self.means(risk) * np.sqrt(mass)[:, None]
        return (
            self.columns.squares(likelihood.expected(risk, mass / likelihood.totals(risk))) - means.T @ means
        )


class CoxProblem:
    """The strata's event times are laid end to end as `slots`, so that one likelihood serves them all.

    The columns are centred. The last is the offset, whose coefficient stays at 1.
    """

    def __init__(self, training: Training, matrix: ModelMatrix, method: Method) -> None:
        cohort, rows = training.cohort, training.exposure
        self.training, self.method, self.n_times = training, method, len(training.timeline.event_times)
        self.shift = matrix.stratum(cohort.values) * self.n_times
        self.slots = np.unique((self.shift + rows.end - 1)[rows.is_case])
        first, end = (np.searchsorted(self.slots, self.shift + x) for x in (rows.first, rows.end))
        competes = rows.competes
        if competes is not None:
            competes = competes & np.isin(self.shift + rows.end - 1, self.slots)
        weight = method.weight_scale * (np.ones(len(end)) if cohort.weight is None else cohort.weight)
        exposure = rows._replace(first=first, end=end, weight=weight, competes=competes, repeats=False)
        self.likelihood = PartialLikelihood(exposure, method.ties)
        columns = matrix.columns(cohort.values)
        self.centre = columns.mean(axis=0)
        self.columns = np.subtract(columns, self.centre, order="C")
        self.ranges = np.ptp(columns, axis=0)
        self.regression = ExactRegression(Columns.steady(self.columns), self.likelihood)

    def log_risk(self, coefficients: Floats) -> Floats:
        return self.columns @ np.append(coefficients, 1.0)

    def solve(self) -> Estimates:
        """Newton's method from 0. A coefficient that runs away is left where R's rule stops it."""
        regression, mass = self.regression, self.likelihood.mass.sum()
        start = regression.at(np.append(np.zeros(len(self.centre) - 1), 1.0))
        information = regression.information(start.coefficients)
        is_free = np.append(_independent(information, _ALIASED * mass * self.columns.var(axis=0))[:-1], False)
        is_free &= self.ranges > 0
        free = np.ix_(is_free, is_free)
        variance = 1e18 / mass / np.where(is_free, self.ranges, 1) ** 2  # too wide to move any estimate

        def inverse(information: Floats) -> Floats:
            covariance = np.zeros(information.shape)
            covariance[free] = posterior_covariance(information[free], variance[is_free])
            return covariance

        def climbed(point: Point, covariance: Floats) -> tuple[Point, Floats, Floats]:
            point = regression.climb(point, covariance, variance)[0]
            covariance = inverse(regression.information(point.coefficients))
            return point, covariance, np.abs(covariance @ point.score) * self.ranges

        point, covariance = start, inverse(information)
        score_tests = np.array([start.score @ covariance @ start.score, 0])
        for _ in range(_MOST_STEPS):
            before, (point, covariance, next_step) = point.value, climbed(point, covariance)
            if abs(point.value - before) <= _CONVERGED * max(abs(point.value), mass * 1e-3):
                break
        is_infinite = next_step > _RUNAWAY
        for _ in range(0 if is_infinite.any() else _POLISHING_STEPS):
            if next_step.max() > _CONVERGED:
                point, covariance, next_step = climbed(point, covariance)
        robust = covariance
        if self.method.is_robust:
            unit = self.training.cohort.unit[self.training.cohort.subject]
            influence = regression.unit_scores(point.coefficients, unit) @ covariance
            robust, at_start = influence.T @ influence, regression.unit_scores(start.coefficients, unit)
            score_tests[1] = quadratic_form(start.score[is_free], (at_start.T @ at_start)[free])
        found = (
            point.coefficients[:-1],
            robust[:-1, :-1],
            covariance[:-1, :-1],
            ~is_free[:-1],
            is_infinite[:-1],
        )
        return Estimates(*found, np.array([start.value, point.value]), score_tests)


def _independent(information: Floats, least: Floats) -> Booleans:
    """Say which columns still have information after those before them. It is Cholesky's method, in order."""
    lower = np.zeros(information.shape)
    for j in range(len(lower)):
        left = information[j:, j] - lower[j:, :j] @ lower[j, :j]
        if left[0] > least[j]:
            lower[j:, j] = left / np.sqrt(left[0])
    return np.diag(lower) > 0


def quadratic_form(x: Floats, covariance: Floats) -> float:
    """Return x' inverse(covariance) x, leaving out directions with no variance, as with few clusters."""
    scale = np.sqrt(np.diag(covariance).clip(min=1e-300))
    inverse = np.linalg.pinv(covariance / np.outer(scale, scale), 1e-13, hermitian=True)
    return float(x / scale @ inverse @ (x / scale))
