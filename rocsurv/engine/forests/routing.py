"""The leaves of the same rows in one tree after another, by whichever of two ways is faster.

`route` parts the rows node by node. A sweep shows every split to every row, which is more work but is done
32 rows at a time. Each row has a label of one byte: a left child keeps its parent's, and a right takes a
new one. So a sweep suits many rows, and trees of up to 256 leaves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.native.compiling import Index, part
from rocsurv.engine.native.relabel import BLOCK, relabel, write_labels, zero_labels
from rocsurv.engine.timeline import Booleans, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Trees

# Few enough that their bins stay in the cache from the root to the leaves.
_ROWS_AT_ONCE = 4096
_MOST_LEAVES = 256
_COLUMN, _OLD, _NEW, _LOW, _SPAN = range(5)  # of a step, as `relabel` takes them

Blocks = NDArray[np.uint8] | None  # None for a single tree, whose first fit then compiles no sweep


class Routing(NamedTuple):
    """Working arrays for sending rows of bins down a tree, since compiled loops allocate nothing."""

    rows: NDArray[np.uint32]  # [0] lists the rows to send; each level writes to the other list
    waiting: Integers  # a stack of: node, first and end in its list, which list
    leaf: NDArray[np.int32]  # by row of bins: the result

    @classmethod
    def allocate(cls, n_rows: int) -> "Routing":
        rows = np.empty((2, n_rows), dtype=np.uint32)
        return cls(rows, np.empty((_ROWS_AT_ONCE + 1, 4), dtype=np.int64), np.zeros(n_rows, dtype=np.int32))


@part
def route(
    nodes: NDArray[np.int32],
    goes_right: NDArray[np.bool_],
    bins: Bins,
    room: Routing,
    count: Index,
) -> None:
    """Find the leaves of the first `count` listed rows.

    Rows are parted node by node. Sent down one at a time, each would wait on every load.
    """
    rows, waiting, leaf = room
    for start in range(0, count, _ROWS_AT_ONCE):
        node, first, end, side, n_waiting = 0, start, min(start + _ROWS_AT_ONCE, count), 0, 0
        while True:
            # Unsigned indices spare Numba's test for negative ones.
            source, target = np.uint64(side), np.uint64(1 - side)
            if nodes[node, COVARIATE] < 0:
                for i in range(np.uint64(first), np.uint64(end)):
                    leaf[rows[source, i]] = node
                if n_waiting == 0:
                    break
                n_waiting -= 1
                node, first = waiting[n_waiting, 0], waiting[n_waiting, 1]
                end, side = waiting[n_waiting, 2], waiting[n_waiting, 3]
                continue
            covariate, cut = np.uint64(nodes[node, COVARIATE]), nodes[node, CUT]
            # Lowering every bin by 1 wraps bin 0 round to the top.
            lowered = np.uint64(cut > MISSING_GOES_RIGHT)
            highest_left = np.uint64(cut & MISSING_GOES_RIGHT - 1) - lowered
            middle, last = first, end - 1
            for i in range(np.uint64(first), np.uint64(end)):
                row = rows[source, i]
                value = bins[row, covariate]
                right = value - lowered > highest_left if cut >= 0 else goes_right[-1 - cut, value]
                # Writing to both ends costs less than a branch that cannot be predicted.
                rows[target, np.uint64(middle)] = rows[target, np.uint64(last)] = row
                middle += 1 - right
                last -= right
            node, side = nodes[node, LEFT] + (middle == first), 1 - side
            if first < middle < end:
                waiting[n_waiting, 0], waiting[n_waiting, 1] = node + 1, middle
                waiting[n_waiting, 2], waiting[n_waiting, 3] = end, side
                n_waiting, end = n_waiting + 1, middle


def blocks_to_sweep(trees: Trees, bins: Bins, share_wanted: float) -> Blocks:
    """The bins as blocks x (columns x rows), or no blocks if they are better routed."""
    if trees.n_trees == 1:
        return None
    n_blocks, most_nodes = -(-len(bins) // BLOCK), np.diff(trees.first_node).max()
    # Cycles for each tree, roughly. A set of levels takes a step for each run of them.
    n_splits = len(trees.nodes) / trees.n_trees / 2
    n_steps = n_splits + trees.goes_right.size / trees.n_trees / 4
    sweeping = n_blocks * (12 * n_steps + BLOCK) + 20 * n_steps
    routing = share_wanted * len(bins) * 5 * np.log2(1 + n_splits)
    if bins.dtype != np.uint8 or most_nodes >= 2 * _MOST_LEAVES or routing <= sweeping:
        return np.empty((0, 0), dtype=np.uint8)
    blocks, n_whole = np.zeros((n_blocks, bins.shape[1], BLOCK), dtype=np.uint8), len(bins) // BLOCK
    blocks[:n_whole] = bins[: n_whole * BLOCK].reshape(n_whole, BLOCK, bins.shape[1]).swapaxes(1, 2)
    blocks[-1, :, : len(bins) - n_whole * BLOCK] = bins[n_whole * BLOCK :].T
    return blocks.reshape(n_blocks, bins.shape[1] * BLOCK)


class Router(NamedTuple):
    """Rows of bins, grouped into paths, and room to find their leaves. Each thread needs its own."""

    bins: Bins
    blocks: Blocks
    first_row: Integers  # by path, and one past the last
    room: Routing
    steps: NDArray[np.int32]
    labels: NDArray[np.uint8]  # of a block's rows
    label_of: NDArray[np.int32]  # by node
    node_of: NDArray[np.int32]  # by label

    @classmethod
    def of(cls, trees: Trees, bins: Bins, blocks: Blocks, first_row: Integers) -> "Router":
        most_steps = _MOST_LEAVES * (trees.goes_right.shape[1] // 2 + 1)
        return cls(
            bins,
            blocks,
            first_row,
            Routing.allocate(len(bins) + BLOCK),
            np.empty((most_steps, 5), dtype=np.int32),
            np.empty(BLOCK, dtype=np.uint8),
            np.empty(2 * _MOST_LEAVES, dtype=np.int32),
            np.empty(_MOST_LEAVES, dtype=np.int32),
        )


@part
def find_leaves(trees: Trees, tree: Index, router: Router, is_wanted: Booleans) -> None:
    """Fill `router.room.leaf` for the rows of the wanted paths at least, counting from the tree's root."""
    nodes, room = trees.nodes[trees.first_node[tree] : trees.first_node[tree + 1]], router.room
    if _swept(nodes, trees.goes_right, router.blocks, router):
        return
    count = np.int64(0)
    for path in range(len(is_wanted)):
        if is_wanted[path]:
            for row in range(router.first_row[path], router.first_row[path + 1]):
                room.rows[0, np.uint64(count)] = row
                count += 1
    route(nodes, trees.goes_right, router.bins, room, count)


@part
def _swept(nodes: NDArray[np.int32], goes_right: Booleans, blocks: Blocks, router: Router) -> bool:
    if blocks is not None and len(blocks):
        n_steps = _list_steps(nodes, goes_right, router.steps, router.label_of, router.node_of)
        _sweep(router.steps[:n_steps], blocks, router.labels, router.node_of, router.room.leaf)
        return True
    return False


@part
def _list_steps(
    nodes: NDArray[np.int32],
    goes_right: Booleans,
    steps: NDArray[np.int32],
    label_of: NDArray[np.int32],
    node_of: NDArray[np.int32],
) -> int:
    """A step for each run of bins that a split sends right."""
    count = label_of[0] = 0
    for node in range(len(nodes)):
        old, column, cut, left = label_of[node], nodes[node, COVARIATE], nodes[node, CUT], nodes[node, LEFT]
        node_of[old] = node
        if column < 0:
            continue
        new = (left + 1) >> 1
        label_of[left], label_of[left + 1] = old, new
        for level in range(goes_right.shape[1] if cut < 0 else 1):
            low, span = level, 0
            if cut > 0:  # bin 0, that of missing values, comes after 255
                low = (cut & MISSING_GOES_RIGHT - 1) + 1
                span = 255 - low + (cut > MISSING_GOES_RIGHT)
            elif not goes_right[-1 - cut, level]:
                continue
            elif level and goes_right[-1 - cut, level - 1]:
                steps[count - 1, _SPAN] += 1
                continue
            steps[count, _COLUMN], steps[count, _OLD], steps[count, _NEW] = column, old, new
            steps[count, _LOW], steps[count, _SPAN] = low, span
            count += 1
    return count


@part
def _sweep(
    steps: NDArray[np.int32],
    blocks: NDArray[np.uint8],
    labels: NDArray[np.uint8],
    node_of: NDArray[np.int32],
    leaf: NDArray[np.int32],
) -> None:
    for block in range(len(blocks)):
        held, bins = zero_labels(), blocks[block]
        for step in steps:
            held = relabel(held, bins, step[_COLUMN] * BLOCK, step[_OLD], step[_NEW], step[_LOW], step[_SPAN])
        write_labels(held, labels)
        for row in range(BLOCK):
            leaf[np.uint64(block * BLOCK + row)] = node_of[labels[row]]
