"""The "CON" rule's extra term: how a node's halves rank against the tree's other leaves.

CON_k = 1/2 + (sum over pairs of leaves of |f_a S_b - f_b S_a|) / (2 total f total S). With the other
leaves sorted by hazard, one node's share of that sum needs only their running totals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.native.compiling import Index, part
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE


class Rivals(NamedTuple):
    """The tree's other leaves, against which a split by CON is scored. There is a row for each grid time."""

    by_hazard: Integers  # every node so far, lowest hazard first
    sorted_hazard: Floats
    n_sorted: Integers  # a single number
    n_others: Integers  # the other leaves
    hazard: Floats
    at_risk_balance: Floats  # by rank: the sum over the leaves below it, less that over the rest
    density_balance: Floats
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
        rivals.at_risk_balance[k, 0] = totals[node, k] - totals[0, k]
        rivals.density_balance[k, 0] = totals[node, n_times + k] - totals[0, n_times + k]
        for i in range(n_nodes):
            other = rivals.by_hazard[k, i]
            if other != node and nodes[other, COVARIATE] < 0:
                at_risk, density = totals[other, k], totals[other, n_times + k]
                rivals.hazard[k, count] = rivals.sorted_hazard[k, i]
                rivals.at_risk_balance[k, count + 1] = rivals.at_risk_balance[k, count] + 2 * at_risk
                rivals.density_balance[k, count + 1] = rivals.density_balance[k, count] + 2 * density
                share += abs(totals[node, n_times + k] * at_risk - density * totals[node, k])
                count += 1
        rivals.n_others[k] = count
        rivals.share[k] = share
    rivals.n_sorted[0] = n_nodes


@part
def _share(rivals: Rivals, k: int, at_risk: float, density: float, i: Index) -> tuple[float, int]:
    """A node's sum against the other leaves at one time, and its rank among them, sought from `i`."""
    count, row = rivals.n_others[k], np.uint64(k)
    while i < count and density > rivals.hazard[row, np.uint64(i)] * at_risk:
        i += 1
    while i > 0 and density < rivals.hazard[row, np.uint64(i - 1)] * at_risk:
        i -= 1
    rank = np.uint64(i)
    return density * rivals.at_risk_balance[row, rank] - at_risk * rivals.density_balance[row, rank], i


@part
def gain_over_rivals(rivals: Rivals, left: Floats, whole: Floats, scale: Floats) -> float:
    """How much more the two halves add to ICON against the other leaves than the node did."""
    gain, start = 0.0, np.int64(0)
    for k in range(len(scale)):
        at_risk, density = left[k], left[len(scale) + k]
        change = _share(rivals, k, at_risk, density, start)[0] - rivals.share[k]
        change += _share(rivals, k, whole[k] - at_risk, whole[len(scale) + k] - density, start)[0]
        gain += scale[k] * change
    return gain


@part
def add_gains(
    rivals: Rivals, table: Floats, lowest: int, highest: int, whole: Floats, scale: Floats, scores: Floats
) -> None:
    """Add `gain_over_rivals` to the scores of the cuts from `lowest` to `highest`."""
    width, stride = len(whole), len(scale)
    for k in range(stride):
        if scale[k] == 0 or whole[k] + whole[stride + k] == 0:
            continue
        at_risk = density = gain = 0.0
        left_rank = right_rank = rivals.n_others[k] >> 1
        for cut in range(1, lowest):
            at_risk += table[np.uint64(cut * width + k)]
            density += table[np.uint64(cut * width + stride + k)]
        for cut in range(lowest, highest + 1):
            more_at_risk = table[np.uint64(cut * width + k)]
            more_density = table[np.uint64(cut * width + stride + k)]
            if more_at_risk + more_density > 0 or cut == lowest:
                at_risk, density = at_risk + more_at_risk, density + more_density
                left, left_rank = _share(rivals, k, at_risk, density, left_rank)
                right, right_rank = _share(
                    rivals, k, whole[k] - at_risk, whole[stride + k] - density, right_rank
                )
                gain = scale[k] * (left + right - rivals.share[k])
            scores[cut] += gain
