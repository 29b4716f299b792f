"""The best dCON cut from a table of half the size, which is the usual case and twice as fast.

A cut's score needs only f_L S - f S_L at each grid time, in which the node's own f and S are known. So
each term is multiplied by one of them as it is added, and f and S share a cell. The size has the next.
Factors, missing values, the "CON" rule and sizes at several times need f and S apart: see `split.py`.
"""

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.grid import Slots
from rocsurv.engine.growing.split import Candidate
from rocsurv.engine.native.compiling import part
from rocsurv.engine.native.lanes import N_LANES, absolute_sum, add, read, zeros
from rocsurv.engine.timeline import Floats, Integers

FOLDED_WIDTH = N_LANES + 4  # whole cache lines


def can_fold(slots: Slots) -> bool:
    return slots.stride == N_LANES and slots.size_end - slots.size_first == 1


def folded_places(slots: Slots) -> Integers:
    slot = np.arange(slots.total)
    return np.where(slot == slots.size_first, N_LANES, slot % N_LANES)


@part
def fold(cells: NDArray[np.void], candidate: Candidate) -> None:
    """Set the factors for the candidate's node."""
    for k in range(N_LANES):
        cells[k]["factor"], cells[N_LANES + k]["factor"] = -candidate.scaled[N_LANES + k], candidate.scaled[k]
    cells[candidate.size_first]["factor"] = 1.0


@part
def best_folded_cut(
    table: Floats, step: int, n_bins: int, candidate: Candidate, to_beat: float, margin: float
) -> tuple[float, int]:
    """As `best_cut`, for a table whose rows begin `step` apart."""
    smallest = candidate.min_leaf
    largest = candidate.whole[candidate.size_first] - smallest
    # If the size is S at the first grid time, those terms are in the size's cell alone.
    size_factor = -candidate.scaled[N_LANES] if candidate.size_first == 0 else 0.0
    difference, size, cut, enough = zeros(), 0.0, 0, to_beat + margin
    for level in range(1, n_bins + 1):
        at_size = np.uint64(level * step + N_LANES)
        more, table[at_size] = table[at_size], 0.0
        difference = add(difference, read(table, level * step, True), more * size_factor)
        size += more
        if smallest <= size <= largest:
            score = absolute_sum(difference)
            if score > enough:
                to_beat, cut, enough = score, level, score + margin
    return to_beat, cut
