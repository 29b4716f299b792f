"""The tables of one group's product-limit curve, with the limits and quantiles of R's survfit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.product_limit import ProductLimit
from rocsurv.curves.state_limit import StateLimit
from rocsurv.data.followup.ties import snap
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.influence import critical_value

_LEVEL = float(np.sqrt(np.finfo(float).eps))  # a curve so close to a height is level with it


def share_limits(p: Floats, se: Floats, level: float, scale: str) -> tuple[Floats, Floats]:
    """Return limits that are symmetric on the scale. A chance of 0 has none."""
    with np.errstate(all="ignore"):
        reach = critical_value(level) * np.array([-se, se])
        if scale == "log-log":
            limits = np.where(p == 1, p + reach, p ** np.exp(reach / (p * np.log(p))))
        else:
            limits = p * np.exp(reach / p) if scale == "log" else p + reach
    lower, upper = np.where(p > 0, limits.clip(0, 1), np.nan)
    return lower, upper


class GroupCurve(NamedTuple):
    name: str
    curve: ProductLimit
    is_first: Booleans  # by row: it is its subject's first in this group
    is_censored: Booleans  # by row: the subject leaves the group then, without an event
    unit: Integers | None  # by row, if errors are robust
    errors: Floats  # states x times
    cumulative_errors: Floats

    @property
    def end(self) -> float:
        return float(self.curve.stop.max())

    @property
    def exits(self) -> Floats:
        return np.union1d(self.curve.times, self.curve.stop[self.is_censored])

    def estimate(self, state: int, times: Floats) -> tuple[Floats, Floats]:
        """Return the chance of being in a state, and its standard error."""
        curve = self.curve
        return curve.at(times, curve.states[state], state == 0), curve.at(times, self.errors[state], 0)

    def cumulative(self, times: Floats) -> tuple[Floats, Floats]:
        hazard = np.cumsum(self.curve.hazards.sum(axis=0))
        return self.curve.at(times, hazard, 0), self.curve.at(times, self.cumulative_errors, 0)

    def counts(self, state: int, times: Floats) -> dict[str, np.ndarray]:
        curve = self.curve
        return _counts(
            curve, 1.0, curve.cause == state if state else curve.cause > 0, self.is_censored, times
        )

    @property
    def is_over(self) -> bool:
        """Whether nobody is left at the end, so that the curves are known for ever."""
        return not self.curve.states[0].all()

    def n_entering(self, state: int) -> float:
        return self.curve.events[state - 1].sum() * (state > 0)

    def time_in_state(self, state: int, horizon: float, with_error: bool) -> tuple[float, float]:
        return self.curve.time_in_state(state, horizon, self.unit if with_error else None)

    def table(self, state: int, asked: Floats, level: float, scale: str) -> pd.DataFrame:
        """Return by time the counts, the chance of `state` with its limits, and the cumulative hazard.

        The estimates are NaN after the end of follow-up, unless survival has reached 0.
        """
        times = snap(asked, self.exits, 0.0)
        is_known = (times <= self.end) | (self.estimate(0, times)[0] == 0)
        p, se, hazard, error = np.where(
            is_known, [*self.estimate(state, times), *self.cumulative(times)], np.nan
        )
        lower, upper = share_limits(p, se, level, scale)
        values = {
            "survival": p,
            "se": se,
            "lower": lower,
            "upper": upper,
            "cumhaz": hazard,
            "cumhazSe": error,
        }
        return pd.DataFrame({"time": asked} | self.counts(state, times) | values)

    def quantiles(self, p: float, level: float, scale: str, to_end: bool = True) -> list[float]:
        """Return when survival, and then its limits, fall to 1 - p: the middle of a stretch at that height.

        If that stretch is the last, R's quantile takes it `to_end` of follow-up, and R's print does not.
        """
        times, survival, found = self.curve.times, self.curve.states[0], []
        for curve in (survival, *share_limits(survival, self.errors[0], level, scale)):
            reached, passed = times[curve <= 1 - p + _LEVEL], times[curve < 1 - p - _LEVEL]
            first = reached[0] if len(reached) else np.nan
            found.append((first + (passed[0] if len(passed) else self.end if to_end else first)) / 2)
        return found


class GroupStates(NamedTuple):
    """A group of a multi-state cohort. It is read as a `GroupCurve` is."""

    name: str
    curve: StateLimit
    is_first: Booleans
    is_censored: Booleans  # by row: the subject leaves the group then, in a state that is not absorbing
    is_last: Booleans  # by row: the subject's follow-up ends then, with no transition

    @property
    def is_over(self) -> bool:
        return not self.curve.states[np.unique(self.curve.during), -1].any()

    def n_entering(self, state: int) -> float:
        return self.curve.weight @ ((self.curve.after == state) & (self.curve.during != state))

    @property
    def end(self) -> float:
        return float(self.curve.stop.max())

    @property
    def exits(self) -> Floats:
        return np.union1d(self.curve.times, self.curve.stop[self.is_censored])

    def estimate(self, state: int, times: Floats) -> tuple[Floats, Floats]:
        curve = self.curve
        return curve.at(times, curve.states[state]), curve.at(times, curve.errors[state])

    def time_in_state(self, state: int, horizon: float, with_error: bool) -> tuple[float, float]:
        error = self.curve.errors_of_times(horizon)[state] if with_error else np.nan
        return self.curve.time_in_states(horizon)[state], error

    def table(self, state: int, asked: Floats, level: float, scale: str) -> pd.DataFrame:
        """The counts are of those in the state, those who entered it, and those censored in it."""
        times, curve = snap(asked, self.exits, 0.0), self.curve
        is_there, ends_there = curve.during == state, curve.after == state
        counts = _counts(curve, is_there, ends_there & ~is_there, self.is_censored & ends_there, times)
        p, se = np.where((times <= self.end) | self.is_over, self.estimate(state, times), np.nan)
        lower, upper = share_limits(p, se, level, scale)
        return pd.DataFrame(
            {"time": asked} | counts | {"survival": p, "se": se, "lower": lower, "upper": upper}
        )


def _counts(
    curve: ProductLimit | StateLimit,
    is_at_risk: Booleans | float,
    is_event: Booleans,
    is_censored: Booleans,
    times: Floats,
) -> dict[str, np.ndarray]:
    """Count those at risk at each of the sorted times, and the events and censorings since the one before."""
    size, weight = len(times) + 1, curve.weight * is_at_risk
    first = np.where(curve.start == 0, 0, np.searchsorted(times, curve.start, side="right"))
    end, place = (np.searchsorted(times, curve.stop, side=side) for side in ("right", "left"))
    # Summed from the end, so that it is exactly 0 there.
    at_risk = np.cumsum((np.bincount(end, weight, size) - np.bincount(first, weight, size))[:0:-1])
    ends = {"events": is_event, "censored": is_censored}
    totals = {name: np.bincount(place, curve.weight * rows, size)[:-1] for name, rows in ends.items()}
    return {"atRisk": at_risk[::-1].clip(min=0)} | totals
