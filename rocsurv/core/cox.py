"""Cox's partial likelihood, in time linear in the data."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.timeline import Floats, Integers

MOST_SLOPE = 10.0


class Exposure(NamedTuple):
    """Spells at risk over the event times [first, end). A case fails at the last of its times."""

    first: Integers
    end: Integers
    is_case: NDArray[np.bool_]
    weight: Floats | None = None  # positive case weights, as in R's coxph

    def take(self, spells: np.ndarray | slice) -> "Exposure":
        weight = None if self.weight is None else self.weight[spells]
        return Exposure(self.first[spells], self.end[spells], self.is_case[spells], weight)

    def effective_weight(self) -> Floats:
        """Scaled so that the cases weigh as much as the number of equal ones that would be as informative."""
        if self.weight is None:
            return np.ones(len(self.end))
        of_cases = self.weight[self.is_case]
        return self.weight * (of_cases.sum() / (of_cases @ of_cases))


class PartialLikelihood:
    """Of a log relative risk for each spell. What is listed by case is in order of time."""

    def __init__(self, exposure: Exposure, ties: Literal["efron", "breslow"] = "efron") -> None:
        self.first, self.end = exposure.first, exposure.end
        self.weight = np.ones(len(self.end)) if exposure.weight is None else exposure.weight
        self.n_times = int(self.end.max())
        cases = np.flatnonzero(exposure.is_case)
        self.cases = cases[np.argsort(exposure.end[cases], kind="stable")]
        self.time = exposure.end[self.cases] - 1
        self._n_tied = np.bincount(self.time)[self.time]
        self._place = (np.arange(len(cases)) - np.searchsorted(self.time, self.time)) * (ties == "efron")
        self.gone = self._place / self._n_tied  # the share of those tied with a case that have left
        self.mass = np.bincount(self.time, self.weight[self.cases])[self.time] / self._n_tied

    def risk(self, log_risk: Floats) -> Floats:
        return self.weight * np.exp(log_risk)

    def totals(self, risk: Floats, extra: float = 0.0) -> Floats:
        """For each case, the risk set's total, once the tied cases before it, and `extra` more, have left."""
        size = self.n_times + 1
        changes = np.bincount(self.end, risk, size) - np.bincount(self.first, risk, size)
        # Summed from the end, where risk sets are small and rounding would matter most.
        at_risk = np.cumsum(changes[::-1])[::-1][self.time + 1]
        failing = np.bincount(self.time, risk[self.cases])[self.time]
        return np.maximum(at_risk, failing) - failing * (self._place + extra) / self._n_tied

    def expected(self, risk: Floats, increments: Floats) -> Floats:
        """Each spell's expected events, given each case's increment of the baseline."""
        cumulative = np.append(0, np.cumsum(np.bincount(self.time, increments, self.n_times)))
        expected = risk * (cumulative[self.end] - cumulative[self.first])
        expected[self.cases] -= risk[self.cases] * np.bincount(self.time, self.gone * increments)[self.time]
        return expected

    def terms(self, log_risk: Floats) -> tuple[Floats, Floats]:
        """Each case's log probability, and their sum's derivative by each spell's log risk."""
        risk, weight = self.risk(log_risk), self.weight[self.cases]
        totals = self.totals(risk)
        residuals = -self.expected(risk, self.mass / totals)
        residuals[self.cases] += weight
        return weight * log_risk[self.cases] - self.mass * np.log(totals), residuals

    def shares(self, log_risk: Floats) -> Floats:
        """Each spell's share of the log partial likelihood. Different subjects' are nearly independent."""
        of_cases, shares = self.terms(log_risk)
        shares[self.cases] += of_cases
        return shares

    def gains(self, log_risk: Floats) -> Floats:
        """The shares, above those of a model with no covariates."""
        return self.shares(log_risk) - self.shares(np.zeros(len(log_risk)))

    def baseline(self, log_risk: Floats, own_share: float = 0.5) -> np.ndarray:
        """The increments of the cumulative hazard at a log risk of 0.

        A case counts half in its own risk set, which brings exp(-sum) close to the product-limit curve.
        R's survfit counts it whole.
        """
        return np.bincount(self.time, self.mass / self.totals(self.risk(log_risk), 1 - own_share))

    def best_slopes(self, scores: Floats, prior_mean: Floats, prior_precision: Floats) -> Floats:
        """The posterior mode under a normal prior, with no slope below 0."""
        from scipy.optimize import minimize

        def loss(slopes: Floats) -> tuple[float, Floats]:
            of_cases, residuals = self.terms(weigh(scores, slopes))
            pull = prior_precision @ (slopes - prior_mean)
            gradient = pull - np.einsum("i,ij->j", residuals, scores)
            return (pull @ (slopes - prior_mean) / 2 - of_cases.sum()) / n_cases, gradient / n_cases

        n_cases = len(self.cases)
        bounds, options = [(0, MOST_SLOPE)] * len(prior_mean), {"ftol": 1e-14, "gtol": 1e-7}
        return minimize(loss, prior_mean, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def weigh(scores: np.ndarray, slopes: Floats) -> Floats:
    """Each row's log risk. Unlike `@`, it gives the same bits whatever the other rows and the threads."""
    return sum((scores[..., j] * slope for j, slope in enumerate(slopes)), np.zeros(scores.shape[:-1]))
