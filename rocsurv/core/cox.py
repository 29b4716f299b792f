"""Cox's partial likelihood, in time linear in the data."""

from typing import Literal, NamedTuple

import numpy as np

from rocsurv.engine.timeline import Booleans, Floats, Integers

MOST_SLOPE = 10.0
_WIDE_LOG_RISK, _MOST_LOG_RISK, _SLOPE_BEYOND = 200.0, 345.0, 0.28
# A running sum loses terms that are far smaller than others in it, so those are summed apart.
_BITS_IN_A_BAND = 30


class Exposure(NamedTuple):
    """Spells at risk over the event times [first, end). A case fails at the last of its times."""

    first: Integers
    end: Integers
    is_case: Booleans
    weight: Floats | None = None  # positive case weights, as in R's coxph
    competes: Booleans | None = None  # whether it ends in another cause's event, at the last of its times
    repeats: bool = False  # whether events repeat, so that a case stays at risk

    def take(self, spells: np.ndarray | slice) -> "Exposure":
        return Exposure._make(each[spells] if isinstance(each, np.ndarray) else each for each in self)

    def cut(self, spell: Integers, first: Integers, end: Integers) -> "Exposure":
        """Return the given pieces of the spells. Only the last piece of a spell ends in its event."""
        whole = self.take(spell)
        is_last = end == whole.end
        competes = None if whole.competes is None else whole.competes & is_last
        return whole._replace(first=first, end=end, is_case=whole.is_case & is_last, competes=competes)

    def effective_weight(self) -> Floats:
        """Scaled so that the cases weigh as much as the number of equal ones that would be as informative."""
        if self.weight is None:
            return np.ones(len(self.end))
        of_cases = self.weight[self.is_case]
        return self.weight * (of_cases.sum() / (of_cases @ of_cases))


class PartialLikelihood:
    """The partial likelihood of a log relative risk for each spell. Cases are listed in order of time.

    Efron's rule lets tied cases leave the risk set one by one. Nobody leaves if events repeat, so Breslow's
    rule then applies, whichever is asked for.
    """

    def __init__(self, exposure: Exposure, ties: Literal["efron", "breslow"] = "efron") -> None:
        self.exposure, self.first, self.end = exposure, exposure.first, exposure.end
        self.weight = np.ones(len(self.end)) if exposure.weight is None else exposure.weight
        self.n_times = int(self.end.max())
        cases = np.flatnonzero(exposure.is_case)
        self.cases = cases[np.argsort(exposure.end[cases], kind="stable")]
        self.time = exposure.end[self.cases] - 1
        n_tied, cases_leave = np.bincount(self.time)[self.time], ties == "efron" and not exposure.repeats
        # The share of those tied with a case that have left before it.
        self.gone = _places_among_ties(self.time) * cases_leave / n_tied
        self.mass = np.bincount(self.time, self.weight[self.cases])[self.time] / n_tied

    def risk(self, log_risk: Floats) -> Floats:
        return self.weight * np.exp(log_risk)

    def _at_risk(self, risk: Floats) -> Floats:
        """Return the total risk of the risk set at each event time."""

        def running_total(spells: Booleans | slice, amounts: Floats | None) -> np.ndarray:
            ends, starts = (np.bincount(x[spells], amounts, self.n_times + 1) for x in (self.end, self.first))
            # Summed from the end, where risk sets are small and rounding would matter most.
            return np.cumsum((ends - starts)[::-1])[::-1][1:]

        if len(bands := bands_of_size(risk)) == 1:
            return running_total(slice(None), risk)
        return np.sum([running_total(x, risk[x]) * (running_total(x, None) > 0) for x in bands], axis=0)

    def totals(self, risk: Floats) -> Floats:
        """Return for each case the total risk of its risk set, once the tied cases before it have left."""
        failing = np.bincount(self.time, risk[self.cases])[self.time]
        return np.maximum(self._at_risk(risk)[self.time], failing) - failing * self.gone

    def expected(self, risk: Floats, increments: Floats) -> Floats:
        """Return each spell's expected events, given each case's increment of the baseline."""
        expected = np.zeros(len(risk))
        for band in bands_of_size(increments):
            cumulative = np.append(0, np.cumsum(np.bincount(self.time[band], increments[band], self.n_times)))
            expected += risk * (cumulative[self.end] - cumulative[self.first])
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
        """Return how much each spell adds to the log partial likelihood, over a model with no covariates."""
        return self.shares(log_risk) - self.shares(np.zeros(len(log_risk)))

    def baseline(self, log_risk: Floats, own_share: float = 0.5) -> Floats:
        """Return the increments of the cumulative hazard at a log risk of 0.

        Those who fail at one time, of this cause or of another, leave the risk set one by one. Each counts
        by `own_share` in its own risk set. A half brings exp(-sum) close to the product-limit curve, and
        R's survfit counts it whole. If events repeat, the increments are expected counts, and nobody leaves.
        """
        exposure, risk = self.exposure, self.risk(log_risk)
        events, at_risk = np.bincount(self.time, self.mass, self.n_times), self._at_risk(risk)
        if exposure.repeats:
            return events / at_risk
        fails = exposure.is_case if exposure.competes is None else exposure.is_case | exposure.competes
        order = np.flatnonzero(fails)[np.argsort(self.end[fails], kind="stable")]
        time = self.end[order] - 1
        n_failing, failing = np.bincount(time)[time], np.bincount(time, risk[order])[time]
        gone = (_places_among_ties(time) + 1 - own_share) / n_failing
        totals = np.maximum(at_risk[time], failing) - failing * gone
        return np.bincount(time, events[time] / n_failing / totals).astype(float)

    def chances(self, log_risk: Floats) -> Floats:
        """Return increments for a product of transition matrices, which are events over those at risk.

        Under Efron's rule the risk set also loses up to one typical tied case, as R's multi-state curves do.
        """
        risk = self.risk(log_risk)
        typical = np.bincount(self.time, risk[self.cases]) / np.bincount(self.time).clip(min=1)
        totals = (
            np.maximum(self._at_risk(risk)[self.time], typical[self.time]) - typical[self.time] * self.gone
        )
        return np.bincount(self.time, self.mass / totals).astype(float)

    def best_slopes(
        self, scores: Floats, prior_mean: Floats, prior_precision: Floats, offset: Floats | float = 0.0
    ) -> Floats:
        """Fit a slope for each column of scores: the posterior mode under a normal prior, none below 0."""
        from scipy.optimize import minimize

        def loss(slopes: Floats) -> tuple[float, Floats]:
            of_cases, residuals = self.terms(bounded(offset + weigh(scores, slopes)))
            pull = prior_precision @ (slopes - prior_mean)
            gradient = pull - np.einsum("i,ij->j", residuals, scores)
            return (pull @ (slopes - prior_mean) / 2 - of_cases.sum()) / n_cases, gradient / n_cases

        n_cases = len(self.cases)
        bounds, options = [(0, MOST_SLOPE)] * len(prior_mean), {"ftol": 1e-14, "gtol": 1e-7}
        return minimize(loss, prior_mean, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _places_among_ties(time: Integers) -> Integers:
    return np.arange(len(time)) - np.searchsorted(time, time)


def bands_of_size(amounts: Floats) -> list[Booleans | slice]:
    """Divide positive amounts into groups of like size. Unless a predictor is very strong there is one."""
    if not amounts.min(initial=np.inf) * 2.0**_BITS_IN_A_BAND < amounts.max(initial=0):
        return [slice(None)]
    band = np.frexp(amounts)[1] // _BITS_IN_A_BAND
    return [band == each for each in np.unique(band)]


def bounded(log_risk: Floats) -> Floats:
    """Draw in the log risks beyond 200, so that no product of a relative risk and a baseline overflows.

    They keep their order up to about 700, which is as far as a fit can take a very strong predictor.
    """
    if log_risk.min(initial=0) >= -_WIDE_LOG_RISK and log_risk.max(initial=0) <= _WIDE_LOG_RISK:
        return log_risk
    within = log_risk.clip(-_WIDE_LOG_RISK, _WIDE_LOG_RISK)
    return (within + _SLOPE_BEYOND * (log_risk - within)).clip(-_MOST_LOG_RISK, _MOST_LOG_RISK)


def weigh(scores: np.ndarray, slopes: Floats) -> Floats:
    """Each row's log risk. Unlike `@`, it gives the same bits whatever the other rows and the threads."""
    return sum((scores[..., j] * slope for j, slope in enumerate(slopes)), np.zeros(scores.shape[:-1]))
