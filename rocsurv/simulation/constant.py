"""Scenarios whose covariates never change: the paper's I to IV and R rocTree's 1.1 to 1.5.

Each function gives a parameter of the event time's law from the covariates, where z[:, 0] is z1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rocsurv.simulation.scenario import Curve, Floats, Scenario, SimulatedSubjects, correlated_normals


@dataclass(frozen=True)
class _Constant(Scenario):
    n_fixed: int
    rho: float | None  # the correlation of neighbouring normals, or None for independent uniforms
    parameter: Callable[[Floats], Floats]

    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects:
        if self.rho is None:
            return SimulatedSubjects(rng.random((n, self.n_fixed)), np.empty((n, 0)))
        return SimulatedSubjects(correlated_normals(rng, n, self.n_fixed, self.rho), np.empty((n, 0)))


class _Exponential(_Constant):
    """The parameter is the mean."""

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        mean = self.parameter(subjects.fixed)
        return lambda t: t / mean

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return rng.exponential(self.parameter(subjects.fixed))


class _ExponentiallyCensored(_Exponential):
    def censoring_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return rng.exponential(size=len(subjects))

    def share_censored(self, scale: Floats, event_times: Floats) -> Floats:
        return -np.expm1(-event_times / scale).mean()


class _Weibull(_Constant):
    """The hazard is 2t exp(parameter)."""

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        risk = np.exp(self.parameter(subjects.fixed))
        return lambda t: t**2 * risk

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return rng.weibull(2, len(subjects)) * np.exp(-self.parameter(subjects.fixed) / 2)


def _gamma_cumhaz(shape: Floats, x: Floats) -> Floats:
    from scipy.special import gammaincc

    with np.errstate(divide="ignore"):
        return 0.0 - np.log(gammaincc(shape, x))  # a bare minus would give -0.0 at time 0


class _Gamma(_Constant):
    """The parameter is the shape, and the scale is 2."""

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        shape = self.parameter(subjects.fixed)
        return lambda t: _gamma_cumhaz(shape, t / 2)

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.parameter(subjects.fixed), 2)


class _GeneralizedGamma(_Constant):
    """log T = sigma log(Q^2 g) / Q with g ~ Gamma(Q^-2); the parameter is sigma and Q, a row each."""

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        sigma, q = self.parameter(subjects.fixed)

        def curve(t: Floats) -> Floats:
            with np.errstate(over="ignore"):  # a sigma near 0 puts every death near t = 1
                return _gamma_cumhaz(q**-2, t ** (q / sigma) / q**2)

        return curve

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        sigma, q = self.parameter(subjects.fixed)
        return (q**2 * rng.gamma(q**-2)) ** (sigma / q)


@dataclass(frozen=True)
class _LogNormal(_Constant):
    """The parameter is the mean of log T."""

    sigma: float

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        from scipy.special import log_ndtr

        mu = self.parameter(subjects.fixed)

        def curve(t: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                return -log_ndtr((mu - np.log(t)) / self.sigma)

        return curve

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return rng.lognormal(self.parameter(subjects.fixed), self.sigma)


class _DependentlyCensored(_LogNormal):
    """Censoring has the event time's own law but for its scale, so it depends on the covariates."""

    def censoring_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        return self.event_times(subjects, rng)

    def share_censored(self, scale: Floats, event_times: Floats) -> Floats:
        # log C - log T is normal with mean log(scale) and variance 2 sigma^2, whatever the covariates.
        return np.asarray(math.erfc(math.log(scale) / (2 * self.sigma)) / 2)


CONSTANT: dict[str, Scenario] = {
    "I": _ExponentiallyCensored(25, 0.9, lambda z: np.exp(0.1 * z[:, 10:].sum(axis=1))),
    "II": _Exponential(25, None, lambda z: np.sin(np.pi * z[:, 0]) + 2 * abs(z[:, 1] - 0.5) + z[:, 2] ** 3),
    "III": _Gamma(25, 0.75, lambda z: 0.5 + 0.3 * abs(z[:, 10:15].sum(axis=1))),
    "IV": _DependentlyCensored(25, 0.75, lambda z: 0.1 * (z[:, :5] + z[:, 20:]).sum(axis=1), sigma=1.0),
    "1.1": _Weibull(10, 0.75, lambda z: 0.5 * (z[:, 1::2] - z[:, ::2]).sum(axis=1)),
    "1.2": _Weibull(10, None, lambda z: 2 * z[:, 0] + 2 * z[:, 1]),
    "1.3": _Weibull(2, None, lambda z: 2 * np.sin(2 * np.pi * z[:, 0]) + 2 * abs(z[:, 1] - 0.5)),
    "1.4": _LogNormal(2, None, lambda z: -2 + 2 * z[:, 0] + 2 * z[:, 1], sigma=0.5),
    "1.5": _GeneralizedGamma(2, None, lambda z: 2 * z.T),
}
