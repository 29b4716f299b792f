"""Exact Shapley values of a sum of trees, against reference rows that lend the values left out.

A leaf is a game among the few players on its path: a mixed row lands there if each player's value,
whoever lends it, passes that player's cuts. So only the set of players that a row fails matters.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Trees

# Up to this many players on a path, every set of them is tabulated. Beyond it, rows are taken in pairs.
MOST_TABULATED = 16


class Game(NamedTuple):
    """What Shapley values are computed on. `bins` has the reference rows, and then those to explain."""

    bins: Bins  # columns x rows
    share: Floats  # by reference row; they sum to 1
    player: Integers  # by column


class LeafPaths(NamedTuple):
    """A forest's leaves, with their log risks and the paths to them. Nodes are counted across all trees."""

    trees: Trees
    parent: Integers  # by node; -1 for a root
    is_right: NDArray[np.bool_]  # by node
    value: Floats  # by node
    chance: Floats  # [a, b]: that just a given players come before one, and b others after it

    @classmethod
    def of(cls, trees: Trees, value: Floats) -> "LeafPaths":
        from scipy.special import beta

        splits = np.flatnonzero(trees.nodes[:, COVARIATE] >= 0)
        left = (trees.nodes[:, LEFT] + np.repeat(trees.first_node[:-1], np.diff(trees.first_node)))[splits]
        parent, is_right = np.full(len(value), -1), np.zeros(len(value), dtype=bool)
        parent[left], parent[left + 1], is_right[left + 1] = splits, splits, True
        depth, level = 0, splits
        while len(level):
            depth, level = depth + 1, np.unique(parent[level[parent[level] >= 0]])
        counts = np.arange(1.0, depth + 2)
        return cls(trees, parent, is_right, value, beta(counts[:, None], counts))


class _LeafScratch(NamedTuple):
    players: Integers  # those on the leaf's path; a player's place here is its slot
    fails: NDArray[np.uint8]  # slots x rows
    failed: NDArray[np.uint16]  # by row: the slots that it fails, as bits
    sizes: NDArray[np.uint8]  # by set of slots
    sums: Floats  # 3 x sets of slots


def shapley_values(leaves: LeafPaths, game: Game, n_players: int, some_trees: range) -> Floats:
    """Return the Shapley values of these trees' summed log risk, as players x rows to explain."""
    n_rows, depth = game.bins.shape[1], len(leaves.chance)
    sets = np.arange(2 ** min(depth, MOST_TABULATED), dtype=np.uint16)
    room = _LeafScratch(
        np.empty(depth, dtype=np.int64),
        np.empty((depth, n_rows), dtype=np.uint8),
        np.empty(n_rows, dtype=np.uint16),
        np.unpackbits(sets.view(np.uint8)).reshape(-1, 16).sum(axis=1, dtype=np.uint8),
        np.empty((3, len(sets))),
    )
    values = np.zeros((n_players, n_rows - len(game.share)))
    first, end = leaves.trees.first_node[[some_trees.start, some_trees.stop]]
    _add_leaves(leaves, game, first, end, MOST_TABULATED, room, values)
    return values


@kernel
def _add_leaves(
    leaves: LeafPaths,
    game: Game,
    first: int,
    end: int,
    most_tabulated: int,
    room: _LeafScratch,
    values: Floats,
) -> None:
    for leaf in range(first, end):
        if leaves.trees.nodes[leaf, COVARIATE] < 0:
            n_slots = _mark_failures(leaves, game, leaf, room)
            if n_slots <= most_tabulated:
                _add_by_sets(leaves.value[leaf], leaves.chance, game.share, n_slots, room, values)
            else:
                _add_by_pairs(leaves.value[leaf], leaves.chance, game.share, n_slots, room, values)


@part
def _mark_failures(leaves: LeafPaths, game: Game, node: Index, room: _LeafScratch) -> int:
    """Fill `players` and `fails` on the way up from a leaf, and return the number of slots."""
    nodes, goes_right, n_slots = leaves.trees.nodes, leaves.trees.goes_right, 0
    while leaves.parent[node] >= 0:
        is_right, node = leaves.is_right[node], leaves.parent[node]
        bins, cut, slot = game.bins[nodes[node, COVARIATE]], nodes[node, CUT], 0
        room.players[n_slots] = game.player[nodes[node, COVARIATE]]
        while room.players[slot] != room.players[n_slots]:
            slot += 1
        fails = room.fails[slot]
        if slot == n_slots:
            n_slots += 1
            for row in range(len(fails)):
                fails[row] = 0
        if cut < 0:
            for row in range(len(fails)):
                fails[row] |= goes_right[-1 - cut, bins[row]] != is_right
        else:
            highest_left, missing_right = np.uint16(cut % MISSING_GOES_RIGHT), cut > MISSING_GOES_RIGHT
            for row in range(len(fails)):
                fails[row] |= ((bins[row] > highest_left) | (missing_right & (bins[row] == 0))) != is_right
    return n_slots


@part
def _add_by_sets(
    value: float, chance: Floats, share: Floats, n_slots: Index, room: _LeafScratch, out: Floats
) -> None:
    """A set is worth the share of the reference that fails nothing outside it, if the row passes it all."""
    n_sets, failed = 1 << n_slots, room.failed
    joining, joined, by_set = room.sums[0], room.sums[1], room.sums[2]
    for row in range(len(failed)):
        failed[row] = 0
    for slot in range(n_slots):
        fails, bit = room.fails[slot], np.uint16(1 << slot)
        for row in range(len(failed)):
            failed[row] |= bit * fails[row]
    for members in range(n_sets):
        by_set[members] = 0.0
    for row in range(len(share)):
        by_set[failed[row]] += share[row]
    _sum_over_subsets(by_set, n_slots)
    # Each set's worth, times its chance of being what a player joins, and of being what one has joined.
    for members in range(n_sets):
        size, worth = np.int64(room.sizes[members]), value * by_set[members]
        joining[members] = worth * chance[size, n_slots - size - 1] if size < n_slots else 0.0
        joined[members] = worth * chance[size - 1, n_slots - size] if size else 0.0
    _sum_over_subsets(joining, n_slots)
    _sum_over_subsets(joined, n_slots)
    explained = failed[len(share) :]
    for slot in range(n_slots):
        for passed in range(n_sets):
            others = passed & ~(1 << slot)
            by_set[n_sets - 1 - passed] = joined[passed] - joined[others] - joining[others]
        target = out[room.players[slot]]
        for row in range(len(explained)):
            target[row] += by_set[explained[row]]


@part
def _sum_over_subsets(by_set: Floats, n_slots: Index) -> None:
    for slot in range(n_slots):
        bit = np.uint64(1 << slot)
        for start in range(0, 1 << n_slots, 2 << slot):
            for members in range(np.uint64(start), np.uint64(start) + bit):
                by_set[members + bit] += by_set[members]


@part
def _add_by_pairs(
    value: float, chance: Floats, share: Floats, n_slots: Index, room: _LeafScratch, out: Floats
) -> None:
    """The leaf is reached once all the players that the reference row fails have come, and no other's."""
    fails = room.fails
    for row in range(out.shape[1]):
        own = len(share) + row
        for other in range(len(share)):
            n_needed = n_barred = slot = 0
            while slot < n_slots and not fails[slot, own] & fails[slot, other]:
                n_needed, n_barred, slot = (
                    n_needed + fails[slot, other],
                    n_barred + fails[slot, own],
                    slot + 1,
                )
            if slot < n_slots:
                continue
            for slot in range(n_slots):
                if fails[slot, other]:
                    out[room.players[slot], row] += value * share[other] * chance[n_needed - 1, n_barred]
                elif fails[slot, own]:
                    out[room.players[slot], row] -= value * share[other] * chance[n_needed, n_barred - 1]
