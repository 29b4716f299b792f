"""Scenarios whose covariates change: the paper's V to VII and R rocTree's 2.1 to 2.5."""

from dataclasses import dataclass

import numpy as np

from rocsurv.simulation.scenario import Curve, Floats, Scenario, SimulatedSubjects, correlated_normals


class _Line(Scenario):
    """z1(t) = kt + b, with k and b hidden, and the hazard 0.1 exp(kt + b + the first fixed covariate)."""

    n_changing = n_fixed = 1

    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects:
        return SimulatedSubjects(rng.random((n, self.n_fixed)), rng.uniform(1, 2, (n, 2)))

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        k, b = hidden.T
        return (k * t + b)[:, None]

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        k, b = subjects.hidden.T
        factor = 0.1 * np.exp(b + subjects.fixed[:, 0]) / k
        return lambda t: factor * np.expm1(k * t)


class _NoisyLine(_Line):
    """The line is seen only through ten correlated readings, whose noise is new at each time."""

    n_changing = n_fixed = 10

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        noise = np.sqrt(0.5) * correlated_normals(rng, len(t), self.n_changing, 0.9)
        return super().changing_values(hidden, t, rng) + noise


def _sine_cumhaz(slope: Floats, phase: Floats, t: Floats) -> Floats:
    """The integral of 0.1 (1 + sin(slope s + phase)) from 0 to t, as a product: exact near t = 0."""
    half = slope * t / 2
    return 0.1 * (t + 2 * np.sin(phase + half) * np.sin(half) / slope)


class _Sine(_Line):
    """The hazard is 0.1 (1 + sin(z1(t) + z2))."""

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        k, b = subjects.hidden.T
        phase = b + subjects.fixed[:, 0]
        return lambda t: _sine_cumhaz(k, phase, t)


class _TurningSine(_Line):
    """The same hazard, with z1(t) = b - kt up to the turn and b + kt after it."""

    turn = 5.0

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        return super().changing_values(hidden, np.where(t <= self.turn, -t, t), rng)

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        k, b = subjects.hidden.T
        phase = b + subjects.fixed[:, 0]

        def curve(t: Floats) -> Floats:
            before = np.minimum(t, self.turn)
            return _sine_cumhaz(-k, phase, before) + _sine_cumhaz(k, phase + k * self.turn, t - before)

        return curve


class _Distance(Scenario):
    """z_j(t) = t k_j / divisor, and the hazard is the sum of (z_j(t) - z_{j+10})^2, over the divisor."""

    n_changing = n_fixed = 10
    divisor = 10

    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects:
        return SimulatedSubjects(rng.random((n, self.n_fixed)), rng.random((n, self.n_changing)))

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        return hidden * (t / self.divisor)[:, None]

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        slope, z = subjects.hidden / self.divisor, subjects.fixed
        cubic, square, linear = (slope**2).sum(axis=1) / 3, (slope * z).sum(axis=1), (z**2).sum(axis=1)
        return lambda t: ((cubic * t - square) * t + linear) * t / self.divisor


class _NormalDistance(_Distance):
    divisor = 20

    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects:
        fixed = rng.standard_normal((n, self.n_fixed))
        return SimulatedSubjects(fixed, 1 + correlated_normals(rng, n, self.n_changing, 0.9))


@dataclass(frozen=True)
class _Flips(Scenario):
    """z1(t) flips between 0 and 1 at the first points of a Poisson process.

    The cumulative hazard grows as t^power exp(2 z1(t) + 2 z2). Hidden are z1(0), then the flip times.
    """

    flips: int
    rate: float
    power: int
    n_changing = n_fixed = 1

    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects:
        flip_times = rng.exponential(1 / self.rate, (n, self.flips)).cumsum(axis=1)
        return SimulatedSubjects(rng.random((n, 1)), np.column_stack([rng.integers(2, size=n), flip_times]))

    def jump_times(self, subjects: SimulatedSubjects) -> Floats:
        return subjects.hidden[:, 1:]

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        return (hidden[:, :1] + (hidden[:, 1:] <= t[:, None]).sum(axis=1, keepdims=True)) % 2

    def cumhaz(self, subjects: SimulatedSubjects) -> Curve:
        first, *flip_times = subjects.hidden.T
        ends = [*flip_times, np.inf]
        risks = [np.exp(2 * ((first + i) % 2) + 2 * subjects.fixed[:, 0]) for i in range(len(ends))]

        def curve(t: Floats) -> Floats:
            total = reached = np.zeros(1)
            for end, risk in zip(ends, risks, strict=True):
                before, reached = reached, np.minimum(t, end) ** self.power
                total = total + risk * (reached - before)
            return total

        return curve


CHANGING: dict[str, Scenario] = {
    "V": _NoisyLine(),
    "VI": _Distance(),
    "VII": _NormalDistance(),
    "2.1": _Flips(flips=1, rate=5, power=2),
    "2.2": _Flips(flips=3, rate=10, power=1),
    "2.3": _Line(),
    "2.4": _Sine(),
    "2.5": _TurningSine(),
}
