"""The infinitesimal jackknife's variance of a Nelson-Aalen estimate, in time linear in the data.

It holds with case weights, clusters and repeated events, where the sum of dN / Y^2 does not.
"""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.timeline import Booleans, Floats, Integers


class UnitSpells(NamedTuple):
    """Times at risk [first, end), any event being at the last. Units are independent of one another."""

    unit: Integers
    first: Integers
    end: Integers
    has_event: Booleans
    weight: Floats


def robust_variance(spells: UnitSpells, copies: np.ndarray, events: Floats, at_risk: Floats) -> Floats:
    """At each event time. `copies` is each unit's count in the sample, of which the last two are totals.

    A unit's influence is a - b C(t), where C sums dN / Y^2, and a and b change only at its spells' ends.
    """
    inverse = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    owed = np.append(0, np.cumsum(events * inverse**2))
    unit, first, end, has_event, weight = spells
    unit, time = np.tile(unit, 2), np.append(first, end - 1)
    steps = np.tile(weight, 2) * [
        np.append(owed[first], has_event * inverse[end - 1] - owed[end]),
        np.repeat([1, -1], len(first)),
    ]
    order = np.lexsort((time, unit))
    unit, time, steps = unit[order], time[order], steps[:, order]
    before = np.cumsum(steps, axis=1) - steps
    before -= before[:, np.searchsorted(unit, unit)]
    after = before + steps

    def total(i: int, j: int) -> Floats:
        changes = copies[unit] * (after[i] * after[j] - before[i] * before[j])
        return np.cumsum(np.bincount(time, changes, len(events)))

    return np.maximum(total(0, 0) - 2 * owed[1:] * total(0, 1) + owed[1:] ** 2 * total(1, 1), 0)
