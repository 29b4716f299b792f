"""Growing one tree, breadth first. A single tree and a forest's trees grow alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.grid import Slots, Terms
from rocsurv.engine.native.compiling import kernel, part
from rocsurv.engine.native.prefetch import prefetch
from rocsurv.engine.rivals import Rivals, line_up
from rocsurv.engine.split import (
    Candidate,
    Gaps,
    Subsets,
    best_cut,
    best_cut_with_missing,
    best_subset,
    has_missing,
)
from rocsurv.engine.timeline import ROUNDING, Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Tree

# One pass over a node's terms fills this many histograms: more would not fit in the cache.
_HISTOGRAMS_AT_ONCE = 8
_TERMS_AHEAD = 64  # how early their bins are asked for


class Rules(NamedTuple):
    """What decides a split."""

    n_bins: Integers  # by covariate
    is_unordered: NDArray[np.bool_]
    time_weight: Floats  # by grid time, summing to 1
    whole_tree: bool  # "CON" rather than "dCON"
    normalize: bool
    mtry: int
    min_node: int
    min_leaf: int
    max_nodes: int
    takes_missing: bool = False  # in new data at least
    has_missing: bool = False


class _Room(NamedTuple):
    """The terms in the sample, ordered so that each node's are together, and the growing tree."""

    term: NDArray[np.uint32]  # [0] is the list, [1] holds a right child while a node is partitioned
    slot: NDArray[np.uint32]
    amount: Floats
    tables: Floats
    drawn: Integers
    nodes: NDArray[np.int32]
    goes_right: NDArray[np.bool_]
    span: Integers  # by node: its first term, the end of its terms, its depth
    totals: Floats


class Grower:
    """Grows trees one after another in the same room, so each thread needs its own."""

    def __init__(self, terms: Terms, slots: Slots, rules: Rules, most_weight: int) -> None:
        most_leaves = most_weight * (slots.size_end - slots.size_first) // rules.min_leaf
        max_nodes = min(rules.max_nodes, 2 * min(most_leaves, len(terms.slot)) + 1)
        n_levels = int(rules.n_bins[rules.is_unordered].max(initial=0))
        self._terms, self._slots, self._rules = terms, slots, rules
        n_rows = rules.n_bins.max() + 1 + rules.has_missing
        self._room = _Room(
            term=np.zeros((2, len(terms.slot) + _TERMS_AHEAD), dtype=np.uint32),
            slot=np.empty((2, len(terms.slot) + 1), dtype=np.uint32),
            amount=np.empty((2, len(terms.slot) + 1)),
            tables=np.zeros((min(rules.mtry, _HISTOGRAMS_AT_ONCE), n_rows * slots.total)),
            drawn=np.empty(rules.mtry, dtype=np.int64),
            nodes=np.empty((max_nodes, 3), dtype=np.int32),
            goes_right=np.empty((max_nodes // 2, n_levels + 1), dtype=bool),
            span=np.empty((max_nodes, 3), dtype=np.int64),
            totals=np.empty((max_nodes, slots.total)),
        )
        self._candidate = Candidate(
            np.empty(slots.total),
            np.empty(slots.total),
            np.zeros(slots.stride),
            np.zeros(slots.total),
            np.empty(n_rows),
            slots.size_first,
            slots.size_end,
            float(rules.min_leaf),
        )
        # Numba leaves out the code for an argument that is None.
        self._rivals = Rivals.allocate(slots.stride, max_nodes) if rules.whole_tree else None
        self._subsets = Subsets.allocate(rules.is_unordered, n_levels + 1) if n_levels else None
        self._was_learnt = np.zeros(max_nodes, dtype=bool)
        self._gaps = Gaps(np.zeros(n_rows * slots.total), self._was_learnt) if rules.has_missing else None

    def grow(self, weights: np.ndarray, seed: int = 0) -> Tree:
        """Grow a tree on subjects counted `weights` times."""
        room = self._room
        n_nodes, n_subsets = _grow(
            self._terms,
            weights.astype(np.int32),
            np.uint64(seed),
            self._rules,
            room,
            self._candidate,
            self._rivals,
            self._subsets,
            self._gaps,
        )
        tree = Tree(room.nodes[:n_nodes].copy(), room.goes_right[:n_subsets].copy())
        if self._rules.takes_missing:
            self._send_missing_to_larger_child(tree.nodes)
        return tree

    def _send_missing_to_larger_child(self, nodes: NDArray[np.int32]) -> None:
        """At the cuts that had no missing values to learn from."""
        cuts = np.flatnonzero((nodes[:, CUT] > 0) & ~self._was_learnt[: len(nodes)])
        sizes, left = self._slots.size(self._room.totals[: len(nodes)]), nodes[cuts, LEFT]
        nodes[cuts[sizes[left + 1] > sizes[left]], CUT] += MISSING_GOES_RIGHT


@kernel
def _grow(
    terms: Terms,
    weights: NDArray[np.int32],
    seed: np.uint64,
    rules: Rules,
    room: _Room,
    candidate: Candidate,
    rivals: Rivals | None,
    subsets: Subsets | None,
    gaps: Gaps | None,
) -> tuple[int, int]:
    nodes, span = room.nodes, room.span
    n_nodes = n_subsets = node = 0
    _open(room, n_nodes, node, _sample(terms, weights, room), node)
    n_nodes += 1
    while node < n_nodes and n_nodes + 2 <= len(nodes):
        margin = _take_up(candidate, room.totals, node, rules)
        first, end, depth = span[node, 0], span[node, 1], span[node, 2]
        best, covariate, cut = 0.0, -1, 0
        if margin > 0:
            if rivals is not None:
                line_up(rivals, nodes, room.totals, n_nodes, node)
            # The draw is keyed to what the node holds, so it is the same if left and right swap.
            _draw(room.drawn, len(rules.n_bins), seed, depth << 32 | room.term[0, first])
            for i in range(rules.mtry):
                j = i % len(room.tables)
                if j == 0:
                    _fill_tables(room, terms.bins, first, end, i)
                table, n_bins = room.tables[j], rules.n_bins[room.drawn[i]]
                is_gapped = gaps is not None and has_missing(table, len(candidate.whole))
                if subsets is not None and subsets.is_unordered[room.drawn[i]]:
                    best, found = best_subset(table, n_bins, candidate, rivals, best, margin, subsets)
                elif gaps is not None and is_gapped:
                    best, found = best_cut_with_missing(
                        table, n_bins, candidate, rivals, best, margin, gaps.table
                    )
                else:
                    best, found = best_cut(table, n_bins, candidate, rivals, best, margin)
                if found:
                    covariate, cut = room.drawn[i], found
                    if gaps is not None:
                        gaps.was_learnt[node] = is_gapped
        if cut:
            if subsets is not None and cut < 0:
                for level in range(len(subsets.best)):
                    room.goes_right[n_subsets, level] = subsets.best[level]
                n_subsets += 1
                cut = -n_subsets
            nodes[node, COVARIATE], nodes[node, CUT], nodes[node, LEFT] = covariate, cut, n_nodes
            middle = _partition(room, terms.bins, first, end, covariate, cut)
            _open(room, n_nodes, first, middle, depth + 1)
            _open(room, n_nodes + 1, middle, end, depth + 1)
            n_nodes += 2
        node += 1
    return n_nodes, n_subsets


@part
def _sample(terms: Terms, weights: NDArray[np.int32], room: _Room) -> int:
    """List the terms of the subjects in the sample, and return their number."""
    count = 0
    for term in range(len(terms.slot)):
        weight = weights[np.uint64(terms.subject[term])]
        room.term[0, count] = term
        room.slot[0, count] = terms.slot[term]
        room.amount[0, count] = weight * terms.amount[term]
        count += weight > 0
    return count


@part
def _open(room: _Room, node: int, first: int, end: int, depth: int) -> None:
    """Add a leaf. Its totals are summed afresh: a difference would leave dust where f is 0."""
    room.nodes[node, COVARIATE], room.nodes[node, CUT], room.nodes[node, LEFT] = -1, 0, 0
    room.span[node, 0], room.span[node, 1], room.span[node, 2] = first, end, depth
    for slot in range(room.totals.shape[1]):
        room.totals[node, slot] = 0.0
    for i in range(np.uint64(first), np.uint64(end)):
        room.totals[node, room.slot[0, i]] += room.amount[0, i]


@part
def _take_up(candidate: Candidate, totals: Floats, node: int, rules: Rules) -> float:
    """Make `node` the candidate. Returns what counts as rounding in its scores, or 0 if it cannot split."""
    large_enough = False
    for slot in range(len(candidate.whole)):
        candidate.whole[slot] = totals[node, slot]
        if candidate.size_first <= slot < candidate.size_end and totals[node, slot] >= rules.min_node:
            large_enough = True
    n_times = len(candidate.scale)
    highest_score = 0.0
    for k in range(len(rules.time_weight)):
        scale = 1.0
        if rules.whole_tree or rules.normalize:
            reference = 0 if rules.whole_tree else node
            pairs = totals[reference, k] * totals[reference, n_times + k]
            scale = rules.time_weight[k] / pairs if pairs > 0 else 0.0
        candidate.scale[k] = scale
        candidate.scaled[k] = scale * totals[node, k]
        candidate.scaled[n_times + k] = scale * totals[node, n_times + k]
        highest_score += scale * totals[0 if rules.whole_tree else node, k] * totals[node, n_times + k]
    return ROUNDING * highest_score if large_enough else 0.0


@part
def _draw(drawn: Integers, n_covariates: int, seed: np.uint64, key: int) -> None:
    """Draw covariates without replacement, in increasing order."""
    state = _scramble(seed ^ _scramble(np.uint64(key)))
    count = 0
    for covariate in range(n_covariates):
        uniform = (_scramble(state + np.uint64(covariate)) >> np.uint64(11)) * 2.0**-53
        if uniform * (n_covariates - covariate) < len(drawn) - count:
            drawn[count] = covariate
            count += 1


@part
def _scramble(state: np.uint64) -> np.uint64:
    """SplitMix64's output for the given step."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@part
def _fill_tables(room: _Room, bins: Bins, first: int, end: int, first_drawn: int) -> None:
    tables, drawn = room.tables, room.drawn[first_drawn : first_drawn + len(room.tables)]
    width, lowest, highest = np.uint64(room.totals.shape[1]), drawn[0], drawn[-1]
    for i in range(np.uint64(first), np.uint64(end)):
        term, slot, amount = room.term[0, i], room.slot[0, i], room.amount[0, i]
        ahead = room.term[0, i + np.uint64(_TERMS_AHEAD)]
        prefetch(bins, ahead, lowest)
        prefetch(bins, ahead, highest)
        for j in range(len(drawn)):
            tables[j, bins[term, np.uint64(drawn[j])] * width + slot] += amount


@part
def _partition(room: _Room, bins: Bins, first: int, end: int, covariate: int, cut: int) -> int:
    """Put the left child's terms first, keeping their order, and return where the right's begin."""
    terms, slots, amounts = room.term, room.slot, room.amount
    lowered = np.uint64(cut > MISSING_GOES_RIGHT)  # as in `route`
    highest_left = np.uint64(cut & MISSING_GOES_RIGHT - 1) - lowered
    middle, n_right = first, 0
    for i in range(np.uint64(first), np.uint64(end)):
        term, slot, amount = terms[0, i], slots[0, i], amounts[0, i]
        prefetch(bins, terms[0, i + np.uint64(_TERMS_AHEAD)], covariate)
        value = bins[term, np.uint64(covariate)]
        right = value - lowered > highest_left if cut >= 0 else room.goes_right[-1 - cut, value]
        # Writing to both sides costs less than a branch that cannot be predicted.
        here, there = np.uint64(middle), np.uint64(n_right)
        terms[0, here], slots[0, here], amounts[0, here] = term, slot, amount
        terms[1, there], slots[1, there], amounts[1, there] = term, slot, amount
        middle += 1 - right
        n_right += right
    for i in range(n_right):
        here = np.uint64(middle + i)
        terms[0, here], slots[0, here], amounts[0, here] = terms[1, i], slots[1, i], amounts[1, i]
    return middle
