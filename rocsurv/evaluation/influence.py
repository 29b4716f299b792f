"""Estimates that carry each subject's influence, from which every standard error here comes.

A subject's influence is the estimate's derivative by the logarithm of that subject's weight.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError

SHARE, ANY = (0.0, 1.0), (-np.inf, np.inf)


def sum_by(index: Integers, values: Floats, size: int) -> Floats:
    """`np.bincount` for values that may have further axes."""
    width = int(np.prod(values.shape[1:]))
    cells = index if values.ndim == 1 else (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, values.ravel(), size * width).astype(float).reshape(size, *values.shape[1:])


def by_first_axis(factor: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Reshape a number for each row, so that it can multiply the rows of `like`."""
    return factor.reshape(-1, *[1] * (like.ndim - 1))


def critical_value(level: float) -> float:
    """The number of standard errors from an estimate to each of its two confidence limits."""
    return np.nan if np.isnan(level) else -NormalDist().inv_cdf((1 - level) / 2)


def limits(value: Any, se: Any, bounds: tuple[float, float] = SHARE, level: float = 0.95) -> dict[str, Any]:
    """A standard error with its confidence limits, kept within the bounds, as a table's columns."""
    lower, upper = (np.clip(value + sign * critical_value(level) * se, *bounds) for sign in (-1, 1))
    return {"se": se, "lower": lower, "upper": upper}


@dataclass(frozen=True)
class Statistic:
    """A score or an array of them, with the influences that give its infinitesimal jackknife variance."""

    value: Any
    influence: Floats  # subjects x the value's shape
    unit: Integers  # by subject

    @property
    def variance(self) -> Any:
        by_unit = sum_by(self.unit, self.influence, self.unit.max() + 1)
        return np.where(np.isnan(self.value) | (len(by_unit) == 1), np.nan, np.sum(by_unit**2, axis=0))[()]

    @property
    def se(self) -> Any:
        return np.sqrt(self.variance)

    def limits(self, level: float, bounds: tuple[float, float] = SHARE) -> dict[str, Any]:
        return limits(self.value, self.se, bounds, level)

    def __getitem__(self, index: Any) -> "Statistic":
        """Pick from an array of scores, along its last axis."""
        return Statistic(self.value[..., index][()], self.influence[..., index], self.unit)

    def __add__(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value + other.value, self.influence + other.influence, self.unit)

    def __sub__(self, other: "Statistic") -> "Statistic":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Statistic":
        return Statistic(self.value * factor, self.influence * factor, self.unit)

    def __matmul__(self, weights: Floats) -> "Statistic":
        return Statistic(self.value @ weights, self.influence @ weights, self.unit)

    def __truediv__(self, other: "Statistic") -> "Statistic":
        below = other.value if other.value > 0 else np.nan
        ratio = self.value / below
        return Statistic(ratio, (self.influence - ratio * other.influence) / below, self.unit)


Estimate = Statistic  # its name in older pickles


def stacked(estimates: list[Statistic]) -> Statistic:
    """Join several scores into one array, along a new last axis."""
    values, influences = [x.value for x in estimates], [x.influence for x in estimates]
    return Statistic(np.stack(values, axis=-1), np.stack(influences, axis=-1), estimates[0].unit)


def mean_of(estimates: list[Statistic]) -> Statistic:
    return sum(estimates[1:], estimates[0]) * (1 / len(estimates))


class Pairable(NamedTuple):
    """A score with its subjects in order of id, so that another score of them can be paired with it."""

    estimate: Statistic
    outcomes: Floats  # each subject's last time, status and weight
    times: Floats  # all that say when it was scored

    @classmethod
    def of(cls, estimate: Statistic, cohort: Cohort, times: Floats) -> "Pairable":
        order, last = cohort.by_id, cohort.last_rows[cohort.by_id]
        weight = case_weights(cohort)[last]
        outcomes = np.column_stack([cohort.stop[last], cohort.event[last], weight / weight.mean()])
        return cls(
            Statistic(estimate.value, estimate.influence[order], estimate.unit[order]), outcomes, times
        )

    def minus(self, other: "Pairable") -> Statistic:
        if not _agree(self.outcomes, other.outcomes):
            raise RocsurvError(
                "A paired difference needs the same subjects, outcomes and weights in both scores (these "
                f"have {len(self.outcomes):,} and {len(other.outcomes):,} subjects). Score both on one table."
            )
        if not _agree(self.times, other.times):
            raise RocsurvError("A paired difference needs the same landmarks and times in both scores.")
        coarser = min(self.estimate.unit, other.estimate.unit, key=np.max)
        return replace(self.estimate - other.estimate, unit=coarser)


def _agree(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-7, atol=0, equal_nan=True)


def case_weights(cohort: Cohort) -> Floats:
    """The case weight of each row of the cohort, which is 1 if it has none."""
    return np.ones(len(cohort.stop)) if cohort.weight is None else cohort.weight
