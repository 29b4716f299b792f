"""One group's Kaplan-Meier or Aalen-Johansen estimate, with standard errors in time linear in the data.

State 0 is freedom from any event, and the others are the causes. Errors are Greenwood's, or else, given each
row's independent `unit`, the infinitesimal jackknife's.
"""

import numpy as np

from rocsurv.curves.incidence import aalen_johansen
from rocsurv.engine.sandwich import UnitSpells, robust_variance
from rocsurv.engine.timeline import Floats, Integers, Intervals


def over(top: Floats | float, bottom: Floats) -> Floats:
    """Divide, with 0 wherever the divisor is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


class ProductLimit:
    """Arrays by time have a value at each of `times`, which are by default those of the events."""

    def __init__(
        self,
        start: Floats,
        stop: Floats,
        cause: Integers,
        weight: Floats,
        n_causes: int,
        times: Floats | None = None,
    ) -> None:
        self.times = np.unique(stop[cause > 0]) if times is None else times
        self.start, self.stop, self.cause, self.weight = start, stop, cause, weight
        self._first, self._end = Intervals(cause, start, stop, weight).positions(self.times)
        causes = range(1, max(n_causes, cause.max(initial=0)) + 1)
        self.events = np.array([self._by(self._end, weight * (cause == k))[1:] for k in causes])
        # Those who pass a time are counted apart, so that rounding cannot leave some when none do.
        passed = self._end - (cause > 0)
        anyone, self.passing = (
            np.cumsum(self._by(self._first, x) - self._by(passed, x))[:-1]
            for x in (np.ones(len(stop)), weight)
        )
        self.passing[anyone == 0] = 0
        self.at_risk = self.passing + self.events.sum(axis=0)
        self.hazards = over(self.events, self.at_risk)
        self.before, steps = aalen_johansen(self.hazards)
        survival = np.cumprod(1 - over(self.events.sum(axis=0), self.at_risk))
        self.states = np.vstack([survival, np.cumsum(steps, axis=1).clip(max=1)])

    def _by(self, place: Integers, amount: Floats) -> Floats:
        return np.bincount(place, amount, len(self.times) + 1).astype(float)

    def at(self, times: Floats, values: Floats, at_first: float) -> Floats:
        """Read a step function that has these values, and `at_first` before them."""
        return np.append(at_first, values)[np.searchsorted(self.times, times, side="right")]

    def _variance(self, rates: Floats, unit: Integers, copies: Floats | None = None) -> Floats:
        """Of the running sum of the causes' hazards times `rates`. Each unit is there `copies` times."""
        copies = np.ones(unit.max(initial=0) + 1) if copies is None else copies
        shares, held = over(np.broadcast_to(rates, self.events.shape), self.at_risk), self._first < self._end
        jumps = np.pad(shares, ((1, 0), (1, 0)))[self.cause, self._end]
        rows = unit, self._first, self._end, jumps, over(self.weight, copies[unit])
        # With one at risk throughout, a row's jump and the expected jumps count as they stand.
        expected, ones = (shares * self.hazards).sum(axis=0), np.ones(len(self.times))
        return robust_variance(UnitSpells._make(x[held] for x in rows), copies, expected, ones)

    def cumulative_errors(self, unit: Integers | None) -> Floats:
        """Of the Nelson-Aalen estimate, for events of any cause."""
        if unit is None:
            return np.sqrt(np.cumsum(over(self.hazards.sum(axis=0), self.at_risk)))
        return np.sqrt(self._variance(np.ones(1), unit))

    def state_errors(self, state: int, unit: Integers | None, copies: Floats | None = None) -> Floats:
        """The estimate at t changes with an earlier hazard at the rate a - b p(t), so three sums suffice."""
        p, b = self.states[state], over(self.at_risk, self.passing)
        if unit is None:
            return p * np.sqrt(np.cumsum(over(self.hazards.sum(axis=0), self.passing)))
        of_b = self._variance(b, unit, copies)
        if state == 0:
            return p * np.sqrt(of_b)
        a = self._directly(state) + p * b
        of_a, of_difference = (self._variance(x, unit, copies) for x in (a, a - b))
        return np.sqrt(np.maximum((1 - p) * (of_a - p * of_b) + p * of_difference, 0))

    def _directly(self, state: int) -> Floats:
        return np.outer(np.arange(1, len(self.events) + 1) == state, self.before)

    def time_in_state(self, state: int, horizon: float, unit: Integers | None) -> tuple[float, float]:
        """Return the area under a state's curve from 0 to the horizon, and its standard error."""
        p, left = self.states[state], np.maximum(horizon - self.times, 0)
        areas = np.cumsum((p * -np.diff(left, append=0))[::-1])[::-1]
        area = areas[:1].sum() + (state == 0) * min([horizon, *self.times[:1]])
        if unit is None:
            return area, np.sqrt(areas**2 @ over(self.hazards.sum(axis=0), self.passing))
        rates = self._directly(state) * left + ((state > 0) * p * left - areas) * over(
            self.at_risk, self.passing
        )
        return area, np.sqrt(self._variance(rates, unit)[-1:].sum())
