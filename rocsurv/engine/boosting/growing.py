"""Growing one tree, always by the best split of any leaf.

A node is some rows over a range of periods. A split on time narrows the range, so a row is added to a
histogram once, however many periods it spans.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.boosting.sampling import Subsample, uniform
from rocsurv.engine.boosting.splits import (
    N_BINS,
    OpenNode,
    best_cut,
    best_subset,
    gain_of,
    is_better,
    step_of,
)
from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.native.pairs import add_pair
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT

FEWEST_UNITS = 5  # in a leaf, so that none tells of one subject

_WIDTH = 2 * N_BINS
# Of a node: its members, its periods, its table, and the slot, cut and right bins of its best split.
_FIRST, _END, _EARLIEST, _AFTER, _TABLE, _SLOT, _CUT, _RIGHT = range(8)
_GAIN, _LOWEST, _HIGHEST = range(3)


class BoostingRules(NamedTuple):
    """The arrays are by column, and then for time."""

    n_bins: Integers
    is_unordered: Booleans
    sign: Integers  # 1 if the log risk may not fall from one bin to the next, and -1 if it may not rise
    penalty: float
    fewest_events: float
    n_cuts: int


class Room(NamedTuple):
    """A slot is one of the columns drawn, or after them time."""

    members: NDArray[np.uint32]  # each node's rows of the sample, one node after another
    tables: Floats  # leaves x the histograms of all slots
    whole: Integers  # by node
    real: Floats  # by node
    gains: Floats  # by slot
    found: Integers  # by slot: its cut and its right bins
    order: Integers
    steps: Floats

    @classmethod
    def allocate(cls, sample: Subsample, n_leaves: int) -> "Room":
        (n_rows, n_columns), n_nodes = sample.bins.shape, 2 * n_leaves - 1
        return cls(
            np.empty(n_rows * n_nodes + 1, dtype=np.uint32),  # little of it is ever touched
            np.empty((n_leaves, (n_columns + 1) * _WIDTH)),
            np.empty((n_nodes, 8), dtype=np.int64),
            np.empty((n_nodes, 3)),
            np.empty(n_columns + 1),
            np.empty((n_columns + 1, 2), dtype=np.int64),
            np.empty(N_BINS, dtype=np.int64),
            np.empty(N_BINS),
        )


class Grown(NamedTuple):
    """By node. Children come after their parent. A cut of -1 sends right the bins whose bits are set."""

    nodes: NDArray[np.int32]
    right_bins: NDArray[np.uint64]
    step: Floats

    @classmethod
    def allocate(cls, n_leaves: int) -> "Grown":
        n_nodes = 2 * n_leaves - 1
        return cls(np.zeros((n_nodes, 3), np.int32), np.zeros(n_nodes, np.uint64), np.zeros(n_nodes))


@kernel
def grow(
    sample: Subsample, count: int, columns: Integers, rules: BoostingRules, seed: int, room: Room, tree: Grown
) -> Index:
    """Return the number of nodes. `columns` is by slot."""
    whole, real = room.whole, room.real
    for i in range(count):
        room.members[i] = i
    whole[0, _FIRST], whole[0, _END], whole[0, _TABLE] = 0, count, 0
    whole[0, _EARLIEST], whole[0, _AFTER] = 0, rules.n_bins[-1]
    real[0, _LOWEST], real[0, _HIGHEST] = -np.inf, np.inf
    parent: Index = np.int64(-1)
    left, n_nodes = np.int64(0), np.int64(1)
    while True:
        # The larger child's table is what the smaller's leaves of their parent's.
        smaller = left
        if parent >= 0:
            smaller += (
                whole[left + 1, _END] - whole[left + 1, _FIRST] < whole[left, _END] - whole[left, _FIRST]
            )
            whole[2 * left + 1 - smaller, _TABLE], whole[smaller, _TABLE] = (
                whole[parent, _TABLE],
                n_nodes // 2,
            )
        _tabulate(sample, smaller, room)
        if parent >= 0:
            rest, own = room.tables[whole[parent, _TABLE]], room.tables[n_nodes // 2]
            for cell in range(len(rest)):
                rest[cell] -= own[cell]
        for node in range(left, n_nodes):
            tree.nodes[node, COVARIATE] = -1
            tree.step[node] = _step(_summary(node, rules, room))
        if parent >= 0:
            _keep_apart(parent, left, columns, rules, room, tree.step)
        if n_nodes == len(whole):
            return n_nodes
        for node in range(left, n_nodes):
            _find_split(sample, node, columns, rules, seed, room)
        parent, best = np.int64(-1), 0.0
        for node in range(n_nodes):
            if tree.nodes[node, COVARIATE] < 0 and is_better(real[node, _GAIN], best):
                parent, best = node, real[node, _GAIN]
        if parent < 0:
            return n_nodes
        left, n_nodes = n_nodes, n_nodes + 2
        tree.nodes[parent, COVARIATE], tree.nodes[parent, LEFT] = columns[whole[parent, _SLOT]], left
        tree.nodes[parent, CUT], tree.right_bins[parent] = whole[parent, _CUT], whole[parent, _RIGHT]
        _divide(sample, parent, left, room)


@part
def _tabulate(sample: Subsample, node: Index, room: Room) -> None:
    own, n_columns = room.whole[node], sample.bins.shape[1]
    table, earliest, after = room.tables[own[_TABLE]], own[_EARLIEST], own[_AFTER]
    for cell in range(len(table)):
        table[cell] = 0.0
    of_time = table[n_columns * _WIDTH + 2 :]
    for i in room.members[own[_FIRST] : own[_END]]:
        before, bins, last = sample.expected[i], sample.bins[i], sample.last_period[i]
        observed = sample.observed[i] * ((earliest <= last) & (last < after))
        expected = before[after] - before[earliest]
        for j in range(n_columns):
            add_pair(table, j * _WIDTH + 2 * np.int64(bins[j]), observed, expected)
        of_time[2 * last] += observed
        for period in range(earliest, after):
            of_time[2 * period + 1] += before[period + 1] - before[period]


@part
def _summary(node: Index, rules: BoostingRules, room: Room) -> OpenNode:
    of_time, observed, expected = room.tables[room.whole[node, _TABLE]][-_WIDTH + 2 :], 0.0, 0.0
    for period in range(room.whole[node, _EARLIEST], room.whole[node, _AFTER]):
        observed, expected = observed + of_time[2 * period], expected + of_time[2 * period + 1]
    lowest, highest = room.real[node, _LOWEST], room.real[node, _HIGHEST]
    return OpenNode(observed, expected, lowest, highest, rules.penalty, rules.fewest_events, rules.n_cuts)


@part
def _step(node: OpenNode) -> float:
    return step_of(node.observed, node.expected, node)


@part
def _keep_apart(
    parent: Index, left: Index, columns: Integers, rules: BoostingRules, room: Room, step: Floats
) -> None:
    """After a cut of a monotone column, no later step on one side may pass the middle of the two."""
    column = columns[room.whole[parent, _SLOT]]
    if rules.sign[column] and room.whole[parent, _CUT] % MISSING_GOES_RIGHT < rules.n_bins[column]:
        low, high = left + (rules.sign[column] < 0), left + (rules.sign[column] > 0)
        room.real[low, _HIGHEST] = room.real[high, _LOWEST] = middle = (step[low] + step[high]) / 2
        step[low], step[high] = min(step[low], middle), max(step[high], middle)  # rounding may cross them


@part
def _find_split(
    sample: Subsample, node: Index, columns: Integers, rules: BoostingRules, seed: int, room: Room
) -> None:
    own, summary, gains = room.whole[node], _summary(node, rules, room), room.gains
    for slot in range(len(columns)):
        column, table = columns[slot], room.tables[own[_TABLE]][slot * _WIDTH :]
        if rules.is_unordered[column]:
            gains[slot], right = best_subset(table, rules.n_bins[column], summary, room.order, room.steps)
            cut = -1
        else:
            chance = uniform(seed, -1 - node * len(columns) - slot)
            gains[slot], cut = best_cut(table, rules.n_bins[column], rules.sign[column], summary, chance)
            right = -2 << min(cut % MISSING_GOES_RIGHT, N_BINS - 1) | (cut > MISSING_GOES_RIGHT)
        room.found[slot, 0], room.found[slot, 1] = cut, right
    unsplit = gain_of(summary.observed, summary.expected, _step(summary), summary)
    while True:
        chosen, best = -1, max(unsplit, 0.0)
        for slot in range(len(columns)):
            if is_better(gains[slot], best):
                chosen, best = slot, gains[slot]
        if chosen < 0:
            room.real[node, _GAIN] = 0.0
            return
        own[_SLOT], own[_CUT], own[_RIGHT] = chosen, room.found[chosen, 0], room.found[chosen, 1]
        if chosen == len(columns) - 1:  # time is never missing
            own[_CUT] %= MISSING_GOES_RIGHT
        if _has_enough_units(sample, own, room.members):
            room.real[node, _GAIN] = best - unsplit
            return
        gains[chosen] = 0.0


@part
def _is_on_side(sample: Subsample, own: Integers, i: Index, side: Index) -> bool:
    """Whether a node's member is in its left (0) or right (1) child. A split on time may put it in both."""
    if own[_SLOT] < sample.bins.shape[1]:
        return (own[_RIGHT] >> np.int64(sample.bins[i, np.uint64(own[_SLOT])])) & 1 == side
    return sample.expected[i, own[_EARLIEST + side]] != sample.expected[i, own[_CUT]]


@part
def _has_enough_units(sample: Subsample, own: Integers, members: NDArray[np.uint32]) -> bool:
    for side in range(2):
        n_units, last = 0, -1
        for i in members[own[_FIRST] : own[_END]]:
            is_at_risk = sample.expected[i, own[_AFTER]] > sample.expected[i, own[_EARLIEST]]
            if is_at_risk and sample.unit[i] != last and _is_on_side(sample, own, i, side):
                n_units, last = n_units + 1, sample.unit[i]
                if n_units == FEWEST_UNITS:
                    break
        if n_units < FEWEST_UNITS:
            return False
    return True


@part
def _divide(sample: Subsample, parent: Index, left: Index, room: Room) -> None:
    own, end = room.whole[parent], room.whole[left - 1, _END]
    for side in range(2):
        child = room.whole[left + side]
        child[_FIRST], child[_EARLIEST], child[_AFTER] = end, own[_EARLIEST], own[_AFTER]
        if own[_SLOT] == sample.bins.shape[1]:
            child[_AFTER - side] = own[_CUT]
        for i in room.members[own[_FIRST] : own[_END]]:
            room.members[np.uint64(end)] = i
            end += _is_on_side(sample, own, i, side)
        child[_END] = end
        for bound in (_LOWEST, _HIGHEST):
            room.real[left + side, bound] = room.real[parent, bound]
