"""One group's Aalen-Johansen estimate for any transitions, with the infinitesimal jackknife's errors."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rocsurv.curves.product_limit import over
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.states import StateSpace
from rocsurv.engine.states import product_integral
from rocsurv.engine.timeline import Floats, Integers, Intervals


class StateLimit:
    """Arrays by time have a value at the start, and then one after each of `times`, when some row moves.

    The errors take time in proportion to the units times the times, so they are found only when asked for.
    """

    def __init__(
        self, rows: Episodes, states: Integers, weight: Floats, unit: Integers, space: StateSpace
    ) -> None:
        self.start, self.stop, self.weight, self.unit = rows.start, rows.stop, weight, unit
        (self.during, self.after), self._ends = states.T, space.ends
        self._transition = rows.status.astype(np.int64)
        self.times = np.unique(self.stop[self._transition > 0])
        self._first, self._end = Intervals(unit, self.start, self.stop, weight).positions(self.times)
        n_states, size = len(space.labels), len(self.times) + 1

        def totals(kind: Integers, n_kinds: int, place: Integers) -> Floats:
            return (
                np.bincount(kind * size + place, weight, n_kinds * size).reshape(n_kinds, size).astype(float)
            )

        leaving, entering = (totals(self.during, n_states, x) for x in (self._end, self._first))
        self._at_risk = np.cumsum((leaving - entering)[:, :0:-1], axis=1)[:, ::-1]
        self.events = totals(self._transition, len(space.transitions) + 1, self._end)[1:, 1:]
        self._hazards = over(self.events, self._at_risk[self._ends[0]])
        # As in R, subjects who start in several states give the shares among those at risk of the first move.
        self._starters = rows.is_first
        if len(self.times) and np.ptp(self.during[self._starters]):
            self._starters = (self._first == 0) & (self._end > 0)
        initial = np.bincount(self.during, weight * self._starters, n_states)[:, None]
        self.states = product_integral(self._hazards[:, None], self._ends, initial / initial.sum(), True)[0][
            :, 0
        ]

    def at(self, times: Floats, by_time: Floats) -> Floats:
        """Read `states` or `errors`, or one state's row of them, at any times."""
        return by_time[..., np.searchsorted(self.times, times, side="right")]

    def _influences(self) -> Iterator[Floats]:
        """Yield, at the start and after each time, each unit's influence on each state's chance."""
        at_risk, moving = np.zeros((len(self.states), self.unit.max() + 1)), self._transition > 0
        np.add.at(at_risk, (self.during, self.unit), self.weight * self._starters)
        influence = (at_risk - self.states[:, :1] * at_risk.sum(axis=0)) / at_risk.sum()
        yield influence
        at_risk[:] = 0
        by_time = (_rows_at(x, len(self.times)) for x in (self._first, self._end, self._end * moving - 1))
        for t, (entering, leaving, moved) in enumerate(zip(*by_time, strict=True)):
            for rows, sign in ((entering, 1), (leaving, -1)):
                np.add.at(at_risk, (self.during[rows], self.unit[rows]), sign * self.weight[rows])
            changes = []
            for k in np.flatnonzero(self.events[:, t]).tolist():
                origin, rows = self._ends[0, k], moved[self._transition[moved] == k + 1]
                share = self.states[origin, t] / self._at_risk[origin, t]
                change = self._hazards[k, t] * (influence[origin] - share * at_risk[origin])
                np.add.at(change, self.unit[rows], share * self.weight[rows])
                changes.append((k, change))
            for k, change in changes:
                influence[self._ends[0, k]] -= change
                influence[self._ends[1, k]] += change
            yield influence

    @cached_property
    def errors(self) -> Floats:
        return np.sqrt([np.einsum("su,su->s", x, x) for x in self._influences()]).T

    def _lengths(self, horizon: float) -> Floats:
        return np.diff(np.minimum(self.times, horizon), prepend=0, append=horizon)

    def time_in_states(self, horizon: float) -> Floats:
        """Return the area under each state's curve from 0 to the horizon."""
        return self.states @ self._lengths(horizon)

    def errors_of_times(self, horizon: float) -> Floats:
        lengths = np.trim_zeros(self._lengths(horizon), "b")
        areas = sum(
            (length * x for length, x in zip(lengths, self._influences(), strict=False)),
            0 * self.states[:, :1],
        )
        return np.linalg.norm(areas, axis=1)


def _rows_at(place: Integers, n_places: int) -> list[Integers]:
    """Return the rows that have each place from 0. Any other place is ignored."""
    order = np.argsort(place, kind="stable")
    return np.split(order, np.searchsorted(place[order], np.arange(n_places + 1)))[1:-1]
