"""The "CON" rule's extra term: how a node's halves rank against the tree's other leaves.

CON_k = 1/2 + (sum over pairs of leaves of |f_a S_b - f_b S_a|) / (2 total f total S). With the other
leaves sorted by hazard, one node's share of that sum needs only their running totals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.compiling import part
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE


class Rivals(NamedTuple):
    """A row per grid time."""

    by_hazard: Integers  # every node so far, lowest hazard first
    sorted_hazard: Floats
    n_sorted: Integers  # a single number
    n_others: Integers  # the other leaves
    hazard: Floats
    at_risk_below: Floats
    density_below: Floats
    position: Integers  # where the last left and right halves ranked; the next ones rank nearby
    share: Floats  # the node's own share of the sum

    @classmethod
    def allocate(cls, n_times: int, max_nodes: int) -> "Rivals":
        shape = (n_times, max_nodes + 1)
        return cls(
            np.empty(shape, dtype=np.int64),
            np.empty(shape),
            np.zeros(1, dtype=np.int64),
            np.zeros(n_times, dtype=np.int64),
            np.empty(shape),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((n_times, 2), dtype=np.int64),
            np.zeros(n_times),
        )


@part
def line_up(rivals: Rivals, nodes: NDArray[np.int32], totals: Floats, n_nodes: int, node: int) -> None:
    """Make the current leaves but `node` its rivals."""
    n_times = len(rivals.n_others)
    for k in range(n_times):
        for new in range(rivals.n_sorted[0] if node else 0, n_nodes):
            hazard = totals[new, n_times + k] / totals[new, k] if totals[new, k] > 0 else np.inf
            i = new
            while i > 0 and rivals.sorted_hazard[k, i - 1] > hazard:
                rivals.sorted_hazard[k, i] = rivals.sorted_hazard[k, i - 1]
                rivals.by_hazard[k, i] = rivals.by_hazard[k, i - 1]
                i -= 1
            rivals.sorted_hazard[k, i] = hazard
            rivals.by_hazard[k, i] = new
        count = 0
        share = 0.0
        for i in range(n_nodes):
            other = rivals.by_hazard[k, i]
            if other != node and nodes[other, COVARIATE] < 0:
                at_risk, density = totals[other, k], totals[other, n_times + k]
                rivals.hazard[k, count] = rivals.sorted_hazard[k, i]
                rivals.at_risk_below[k, count + 1] = rivals.at_risk_below[k, count] + at_risk
                rivals.density_below[k, count + 1] = rivals.density_below[k, count] + density
                share += abs(totals[node, n_times + k] * at_risk - density * totals[node, k])
                count += 1
        rivals.n_others[k] = count
        rivals.share[k] = share
        rivals.position[k, 0] = rivals.position[k, 1] = 0
    rivals.n_sorted[0] = n_nodes


@part
def gain_over_rivals(rivals: Rivals, left: Floats, whole: Floats, scale: Floats) -> float:
    """How much more the two halves add to ICON against the other leaves than the node did."""
    n_times = len(rivals.n_others)
    hazard, at_risk_below, density_below = rivals.hazard, rivals.at_risk_below, rivals.density_below
    gain = 0.0
    for k in range(n_times):
        count = rivals.n_others[k]
        change = -rivals.share[k]
        at_risk, density = left[k], left[n_times + k]
        for half in range(2):
            i = rivals.position[k, half]
            while i < count and density > hazard[k, i] * at_risk:
                i += 1
            while i > 0 and density < hazard[k, i - 1] * at_risk:
                i -= 1
            rivals.position[k, half] = i
            change += density * (2 * at_risk_below[k, i] - at_risk_below[k, count])
            change -= at_risk * (2 * density_below[k, i] - density_below[k, count])
            at_risk, density = whole[k] - at_risk, whole[n_times + k] - density
        gain += scale[k] * change
    return gain
