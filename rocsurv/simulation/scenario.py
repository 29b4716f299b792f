"""What a scenario must say about its subjects, and the pieces that scenarios share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Times in, cumulative hazards out. The last axis of both runs over subjects, or broadcasts to them.
Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class SimulatedSubjects:
    """Everything that decides the subjects' hazards, a row each."""

    fixed: Floats  # the covariates that never change; they follow the changing ones in z1, z2, ...
    hidden: Floats  # slopes, intercepts or flip times of the changing ones; never columns of the data

    def __len__(self) -> int:
        return len(self.fixed)


class Scenario(ABC):
    """A law for covariates, event times and censoring. By default censoring is uniform."""

    n_fixed: int
    n_changing = 0

    @property
    def names(self) -> list[str]:
        return [f"z{j + 1}" for j in range(self.n_changing + self.n_fixed)]

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> SimulatedSubjects: ...

    @abstractmethod
    def cumhaz(self, subjects: SimulatedSubjects) -> Curve: ...

    def event_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        with np.errstate(over="ignore"):  # the search passes through absurdly late times
            return solve_increasing(self.cumhaz(subjects), rng.exponential(size=len(subjects)))

    def censoring_times(self, subjects: SimulatedSubjects, rng: np.random.Generator) -> Floats:
        """Censoring times at scale 1; the share asked for decides the scale."""
        return 1 - rng.random(len(subjects))

    def share_censored(self, scale: Floats, event_times: Floats) -> Floats:
        """The chance of censoring at that scale, given a large sample of event times."""
        return np.minimum(event_times / scale, 1).mean()

    def changing_values(self, hidden: Floats, t: Floats, rng: np.random.Generator) -> Floats:
        """The changing covariates, for one row of `hidden` and one time each."""
        return np.empty((len(t), 0))

    def jump_times(self, subjects: SimulatedSubjects) -> Floats | None:
        """The sorted times at which each subject's covariates change, or None if they change all the time."""
        return None if self.n_changing else np.empty((len(subjects), 0))


def solve_increasing(function: Curve, target: Floats) -> Floats:
    """Where an increasing function reaches each target, between 2^-80 and 2^80, by bisecting the exponent."""
    exponent = np.zeros_like(target)
    step = 40.0
    for _ in range(52):
        exponent += np.where(function(np.exp2(exponent)) < target, step, -step)
        step /= 2
    return np.exp2(exponent)


def correlated_normals(rng: np.random.Generator, n: int, p: int, rho: float) -> Floats:
    """Standard normals whose columns i and j have correlation rho^|i - j|."""
    z = rng.standard_normal((p, n))
    for j in range(1, p):
        z[j] = rho * z[j - 1] + np.sqrt(1 - rho**2) * z[j]
    return z.T
