"""The Aalen-Johansen product, for any transitions between states."""

import math

import numpy as np

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers


def product_integral(
    increments: Floats, ends: Integers, initial: Floats, are_chances: bool
) -> tuple[Floats, Floats]:
    """Return the chance of each state at the start and after each time, and of each transition at each time.

    `increments` are those of the cumulative hazards, as transitions x subjects x times. `ends` has the
    transitions' origins and then their destinations, and `initial` is states x subjects.

    Events over a number at risk are chances already, though a state cannot lose more than it holds. A
    baseline times a relative risk may well pass 1, so without `are_chances` the chance of leaving a state is
    1 - exp(-total), which its transitions share. Nobody makes two transitions at one time.
    """
    occupancy = np.empty((*initial.shape, increments.shape[-1] + 1))
    occupancy[..., 0], flows = initial, np.empty(increments.shape)
    _multiply(
        np.array(increments, float, order="C"), ends, are_chances, occupancy, flows, np.empty(len(initial))
    )
    return occupancy, flows


@kernel
def _multiply(
    increments: Floats, ends: Integers, are_chances: bool, occupancy: Floats, flows: Floats, share: Floats
) -> None:
    n_transitions, n_subjects, n_times = increments.shape
    for i in range(n_subjects):
        for t in range(n_times):
            for state in range(len(share)):
                share[state] = 0.0
            for k in range(n_transitions):
                share[ends[0, k]] += increments[k, i, t]
            for state in range(len(share)):
                total, held = share[state], occupancy[state, i, t]
                occupancy[state, i, t + 1] = held
                if total > 0:
                    leaving = min(total, 1.0) if are_chances else -math.expm1(-total)
                    occupancy[state, i, t + 1], share[state] = held * (1 - leaving), held * leaving / total
            for k in range(n_transitions):
                flows[k, i, t] = increments[k, i, t] * share[ends[0, k]]
                occupancy[ends[1, k], i, t + 1] += flows[k, i, t]
