"""Cox's partial likelihood and its maximum, in time linear in the data."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.timeline import Floats, Integers

MOST_SLOPE = 10.0
_MOST_STEPS = 40


class Exposure(NamedTuple):
    """Spells at risk over the event times [first, end). A case fails at the last of its times."""

    first: Integers
    end: Integers
    is_case: NDArray[np.bool_]


class PartialLikelihood:
    """Of a log relative risk for each spell. Every event time must have a case."""

    def __init__(self, exposure: Exposure, ties: Literal["efron", "breslow"] = "efron") -> None:
        self._first, self._end = exposure.first, exposure.end
        cases = np.flatnonzero(exposure.is_case)
        self._cases = cases[np.argsort(exposure.end[cases], kind="stable")]
        self._time = exposure.end[self._cases] - 1
        self._n_tied = np.bincount(self._time)[self._time]
        self._place = (np.arange(len(cases)) - np.searchsorted(self._time, self._time)) * (ties == "efron")

    def _totals(self, risk: Floats, gone: np.ndarray, is_signed: bool = False) -> Floats:
        """For each case, the risk set's total, once `gone` of the cases tied with it have left."""
        size = self._time[-1] + 2
        changes = np.bincount(self._end, risk, size) - np.bincount(self._first, risk, size)
        # Summed from the end, where risk sets are small and rounding would matter most.
        at_risk = np.cumsum(changes[::-1])[::-1][self._time + 1]
        failing = np.bincount(self._time, risk[self._cases])[self._time]
        return (at_risk if is_signed else np.maximum(at_risk, failing)) - failing * gone / self._n_tied

    def shares(self, log_risk: Floats) -> Floats:
        """Each spell's share of the log partial likelihood. Different subjects' are nearly independent."""
        of_cases, shares = self._terms(log_risk)
        shares[self._cases] += of_cases
        return shares

    def _terms(self, log_risk: Floats) -> tuple[Floats, Floats]:
        """Each case's log probability, and their sum's derivative by each spell's log risk."""
        risk = np.exp(log_risk)
        totals = self._totals(risk, self._place)
        cumulative = np.append(0, np.cumsum(np.bincount(self._time, 1 / totals)))
        residuals = -risk * (cumulative[self._end] - cumulative[self._first])
        spared = np.bincount(self._time, self._place / self._n_tied / totals)[self._time]
        residuals[self._cases] += 1 + risk[self._cases] * spared
        return log_risk[self._cases] - np.log(totals), residuals

    def baseline(self, log_risk: Floats) -> np.ndarray:
        """The increments of the cumulative hazard at a log risk of 0.

        A case counts half in its own risk set, which brings exp(-sum) close to the product-limit curve.
        """
        return np.bincount(self._time, 1 / self._totals(np.exp(log_risk), self._place + 0.5))

    def information(self, columns: Floats, log_risk: Floats) -> Floats:
        """Of the coefficients of the columns, which have a row for each spell."""
        risk, expected = np.exp(log_risk), -self._terms(log_risk)[1]
        expected[self._cases] += 1
        sums = np.array([self._totals(risk * column, self._place, is_signed=True) for column in columns.T])
        means = sums / self._totals(risk, self._place)
        return (columns.T * expected) @ columns - means @ means.T

    def best_coefficients(self, columns: Floats) -> Floats:
        """Newton's method. It halves any step that loses, since full steps diverge on skewed data."""
        coefficients = np.zeros(columns.shape[1])
        of_cases, residuals = self._terms(columns @ coefficients)
        best = of_cases.sum()
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS if len(coefficients) else 0):
                score, information = residuals @ columns, self.information(columns, columns @ coefficients)
                if not (np.isfinite(score).all() and np.isfinite(information).all()):
                    break  # a level without cases has already reached a risk near 0
                step = np.linalg.lstsq(information, score, rcond=None)[0]
                for _ in range(_MOST_STEPS):
                    of_cases, residuals = self._terms(columns @ (coefficients + step))
                    if best - 1e-9 <= of_cases.sum() < np.inf:
                        break
                    step /= 2
                else:
                    break
                coefficients, gain, best = coefficients + step, of_cases.sum() - best, of_cases.sum()
                if gain < 1e-10:
                    break
        return coefficients

    def best_slopes(self, scores: Floats, prior_mean: Floats, prior_precision: Floats) -> Floats:
        """The posterior mode under a normal prior, with no slope below 0."""
        from scipy.optimize import minimize

        def loss(slopes: Floats) -> tuple[float, Floats]:
            of_cases, residuals = self._terms(weigh(scores, slopes))
            pull = prior_precision @ (slopes - prior_mean)
            gradient = pull - np.einsum("i,ij->j", residuals, scores)
            return (pull @ (slopes - prior_mean) / 2 - of_cases.sum()) / n_cases, gradient / n_cases

        n_cases = len(self._cases)
        bounds, options = [(0, MOST_SLOPE)] * len(prior_mean), {"ftol": 1e-14, "gtol": 1e-7}
        return minimize(loss, prior_mean, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def weigh(scores: np.ndarray, slopes: Floats) -> Floats:
    """Each row's log risk. Unlike `@`, it gives the same bits whatever the other rows and the threads."""
    return sum((scores[..., j] * slope for j, slope in enumerate(slopes)), np.zeros(scores.shape[:-1]))
