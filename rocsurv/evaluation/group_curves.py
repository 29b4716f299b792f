"""The tables of one group's product-limit curve, with the limits and quantiles of R's survfit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.product_limit import ProductLimit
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
        """Those at risk at each of the sorted times, and the events and censorings since the one before."""
        curve, size = self.curve, len(times) + 1
        first = np.where(curve.start == 0, 0, np.searchsorted(times, curve.start, side="right"))
        end, place = (np.searchsorted(times, curve.stop, side=side) for side in ("right", "left"))
        ends = {"events": curve.cause == state if state else curve.cause > 0, "censored": self.is_censored}
        # Summed from the end, so that it is exactly 0 there.
        at_risk = np.cumsum(
            (np.bincount(end, curve.weight, size) - np.bincount(first, curve.weight, size))[:0:-1]
        )
        totals = {name: np.bincount(place, curve.weight * rows, size)[:-1] for name, rows in ends.items()}
        return {"atRisk": at_risk[::-1].clip(min=0)} | totals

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
