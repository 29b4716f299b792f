"""Growing trees, breadth first. A single tree and a forest's trees grow alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.grid import Slots, Terms
from rocsurv.engine.growing.folded import FOLDED_WIDTH, best_folded_cut, can_fold, fold, folded_places
from rocsurv.engine.growing.listing import (
    MOST_TABLES,
    Cells,
    Listing,
    allocate_listings,
    cells_at,
    fill_tables,
    list_sample,
    partition,
)
from rocsurv.engine.growing.rivals import Rivals, line_up
from rocsurv.engine.growing.split import (
    Candidate,
    Subsets,
    best_cut,
    best_cut_with_missing,
    best_subset,
    has_missing,
)
from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.timeline import ROUNDING, Booleans, Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Tree

_DOUBLES_PER_CACHE_LINE = 8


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
    """The working arrays of one tree while it grows, since compiled loops allocate nothing."""

    cells: Cells
    tables: Floats  # one for each covariate of a pass
    n_tables: int
    step: int  # from a table's row for one bin to that for the next
    gap: int  # from one table to the next
    drawn: Integers
    span: Integers  # by node: its first term, the end of its terms, its depth
    totals: Floats  # by node and slot


class _Search(NamedTuple):
    """What only some searches need. Numba leaves out the code for an argument that is None."""

    is_folded: bool | None
    is_unfolded: bool | None
    rivals: Rivals | None
    subsets: Subsets | None
    spare_table: Floats | None  # for covariates with missing values


class Grower:
    """Grows trees one after another in the same room, so each thread needs its own."""

    def __init__(
        self, terms: Terms, slots: Slots, rules: Rules, most_weight: int, idle: list[Listing]
    ) -> None:
        """Growers share `idle` listings, since fresh memory takes a tenth of a large tree's time."""
        n_sizes, n_rows = slots.size_end - slots.size_first, int(rules.n_bins.max()) + 1 + rules.has_missing
        max_nodes = min(
            rules.max_nodes, 2 * min(most_weight * n_sizes // rules.min_leaf, len(terms.slot)) + 1
        )
        self._terms, self._rules, self._idle = terms, rules, idle
        self._n_levels = n_levels = int(rules.n_bins[rules.is_unordered].max(initial=0))
        is_folded = can_fold(slots) and not (rules.whole_tree or n_levels or rules.has_missing)
        n_tables = min(rules.mtry, MOST_TABLES)
        width = FOLDED_WIDTH if is_folded else slots.total
        self._room = _Room(
            cells_at(folded_places(slots) if is_folded else np.arange(slots.total)),
            _aligned_zeros(n_tables * n_rows * width),
            n_tables,
            step=n_tables * width if is_folded else width,
            gap=width if is_folded else n_rows * width,
            drawn=np.empty(rules.mtry, dtype=np.int64),
            span=np.empty((max_nodes, 3), dtype=np.int64),
            totals=np.empty((max_nodes, slots.total)),
        )
        self._candidate = Candidate.allocate(slots, n_rows, rules.min_leaf)
        self._search = _Search(
            is_folded or None,
            not is_folded or None,
            Rivals.allocate(slots.stride, max_nodes) if rules.whole_tree else None,
            Subsets.allocate(rules.is_unordered, n_levels + 1) if n_levels else None,
            np.zeros(n_rows * slots.total) if rules.has_missing else None,
        )

    def grow(self, weights: np.ndarray, seed: int = 0) -> Tree:
        """Grow a tree on subjects counted `weights` times."""
        return self.grow_each([weights], [seed])[0]

    def grow_each(self, samples: Sequence[np.ndarray], seeds: Sequence[int]) -> list[Tree]:
        """Several trees in one call, which spares the small ones a tenth of their time."""
        max_nodes = len(self._room.span)
        nodes = np.empty((len(seeds), max_nodes, 3), dtype=np.int32)
        goes_right = np.empty((len(seeds), max_nodes // 2, self._n_levels + 1), dtype=bool)
        used = np.empty((len(seeds), 2), dtype=np.int64)
        weights, keys = np.array(samples, dtype=np.int32), np.array(seeds, dtype=np.uint64)
        try:
            listings = self._idle.pop()
        except IndexError:
            listings = allocate_listings(len(self._terms.slot))
        _grow(
            self._terms,
            listings,
            weights,
            keys,
            nodes,
            goes_right,
            used,
            self._rules,
            self._room,
            self._candidate,
            *self._search,
        )
        self._idle.append(listings)
        return [
            Tree(nodes[i, :n_nodes].copy(), goes_right[i, :n_subsets].copy())
            for i, (n_nodes, n_subsets) in enumerate(used.tolist())
        ]


def _aligned_zeros(length: int) -> Floats:
    """Return zeros that begin on a cache line, so that no vector of them straddles two lines."""
    space = np.zeros(length + _DOUBLES_PER_CACHE_LINE)
    return space[-space.ctypes.data // space.itemsize % _DOUBLES_PER_CACHE_LINE :][:length]


@kernel
def _grow(
    terms: Terms,
    listings: Listing,
    weights: NDArray[np.int32],
    seeds: NDArray[np.uint64],
    all_nodes: NDArray[np.int32],
    all_goes_right: Booleans,
    used: Integers,
    rules: Rules,
    room: _Room,
    candidate: Candidate,
    is_folded: bool | None,
    is_unfolded: bool | None,
    rivals: Rivals | None,
    subsets: Subsets | None,
    spare_table: Floats | None,
) -> None:
    cells, tables, n_tables, step, gap, drawn, span, totals = room
    zero: Index = np.int64(0)
    for tree in range(len(seeds)):
        nodes, goes_right = all_nodes[tree], all_goes_right[tree]
        n_nodes = n_subsets = node = zero
        _open(nodes, totals, n_nodes)
        span[0, 0], span[0, 1], span[0, 2] = 0, list_sample(listings[0], terms, weights[tree], totals[0]), 0
        n_nodes += 1
        while node < n_nodes and n_nodes + 2 <= len(nodes):
            margin = _take_up(candidate, totals, node, rules)
            first, end, depth = span[node, 0], span[node, 1], span[node, 2]
            best, covariate, cut, was_gapped = 0.0, zero, zero, False
            listing, other = listings[depth & 1], listings[~depth & 1]
            if margin > 0:
                if is_folded is not None:
                    fold(cells, candidate)
                if rivals is not None:
                    line_up(rivals, nodes, totals, n_nodes, node)
                # The draw is keyed to what the node holds, so it is the same if left and right swap.
                lowest_term = min(listing[first]["term"], listing[end - 1]["term"])
                _draw(drawn, len(rules.n_bins), seeds[tree], depth << 32 | lowest_term)
                for i in range(rules.mtry):
                    j = i % n_tables
                    if j == 0:
                        some = drawn[i : i + n_tables]
                        fill_tables(
                            listing, first, end, terms.bins, some, cells, tables, step, gap, is_folded
                        )
                    table, n_bins, found = tables[j * gap :], rules.n_bins[drawn[i]], 0
                    is_gapped = spare_table is not None and has_missing(table, len(candidate.whole))
                    if is_folded is not None:
                        best, found = best_folded_cut(table, step, n_bins, candidate, best, margin)
                    elif subsets is not None and subsets.is_unordered[drawn[i]]:
                        best, found = best_subset(table, n_bins, candidate, rivals, best, margin, subsets)
                    elif spare_table is not None and is_gapped:
                        best, found = best_cut_with_missing(
                            table, n_bins, candidate, rivals, best, margin, spare_table
                        )
                    elif is_unfolded is not None:
                        best, found = best_cut(table, n_bins, candidate, rivals, best, margin)
                    if found:
                        covariate, cut, was_gapped = drawn[i], found, is_gapped
            if cut:
                if subsets is not None and cut < 0:
                    for level in range(len(subsets.best)):
                        goes_right[n_subsets, level] = subsets.best[level]
                    n_subsets += 1
                    cut = -n_subsets
                _open(nodes, totals, n_nodes)
                _open(nodes, totals, n_nodes + 1)
                children = totals[n_nodes : n_nodes + 2]
                middle = partition(
                    listing, other, first, end, terms.bins, covariate, cut, goes_right, children
                )
                span[n_nodes, 0], span[n_nodes, 1], span[n_nodes, 2] = first, middle, depth + 1
                span[n_nodes + 1, 0], span[n_nodes + 1, 1], span[n_nodes + 1, 2] = middle, end, depth + 1
                # With no missing values to learn from, they will go to the larger child.
                if (
                    rules.takes_missing
                    and cut > 0
                    and not was_gapped
                    and _is_right_larger(candidate, children)
                ):
                    cut += MISSING_GOES_RIGHT
                nodes[node, COVARIATE], nodes[node, CUT], nodes[node, LEFT] = covariate, cut, n_nodes
                n_nodes += 2
            node += 1
        used[tree, 0], used[tree, 1] = n_nodes, n_subsets


@part
def _open(nodes: NDArray[np.int32], totals: Floats, node: int) -> None:
    """Add an empty leaf."""
    nodes[node, COVARIATE], nodes[node, CUT], nodes[node, LEFT] = -1, 0, 0
    for slot in range(totals.shape[1]):
        totals[node, slot] = 0.0


@part
def _is_right_larger(candidate: Candidate, children: Floats) -> bool:
    largest, is_right = -1.0, False
    for child in range(2):
        for slot in range(candidate.size_first, candidate.size_end):
            if children[child, slot] > largest:
                largest, is_right = children[child, slot], child == 1
    return is_right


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
