"""Trees as flat arrays, and the leaf in which a row of bins lands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers

# The columns of `nodes`. A leaf has COVARIATE -1. A cut from 1 sends bins up to it left; a cut of
# -1 - i sends right the bins that row i of `goes_right` marks. The right child follows the LEFT one.
COVARIATE, CUT, LEFT = range(3)
LEAF = (-1, 0, 0)
# A missing value has bin 0, so it goes left unless this is added to a cut from 1.
MISSING_GOES_RIGHT = 2**16


class Tree(NamedTuple):
    """One tree, as a row for each node in breadth-first order."""

    nodes: NDArray[np.int32]
    goes_right: NDArray[np.bool_]

    @property
    def splits(self) -> Integers:
        return np.flatnonzero(self.nodes[:, COVARIATE] >= 0)

    @property
    def leaves(self) -> Integers:
        return np.flatnonzero(self.nodes[:, COVARIATE] < 0)

    @property
    def cuts(self) -> NDArray[np.int32]:
        """Each node's cut, without the flag that says which way missing values go."""
        cuts = self.nodes[:, CUT]
        return np.where(cuts > 0, cuts % MISSING_GOES_RIGHT, cuts)

    def sends_missing_right(self, node: int) -> bool:
        cut = self.nodes[node, CUT]
        return bool(self.goes_right[-1 - cut, 0] if cut < 0 else cut > MISSING_GOES_RIGHT)

    def numbers(self) -> list[int]:
        """Node n has children 2n and 2n + 1. Python integers, since deep trees pass 2^63."""
        numbers = [1]
        for node in self.splits:
            numbers += [2 * numbers[node], 2 * numbers[node] + 1]
        return numbers

    def number_array(self) -> np.ndarray:
        numbers = self.numbers()
        return np.array(numbers, dtype=np.int64 if numbers[-1] < 2**63 else object)

    def with_splits(self, splits: Integers) -> "Tree":
        """The subtree that makes only these splits; each one's parent must be among them."""
        splits = np.sort(splits)
        left = self.nodes[splits, LEFT]
        kept = np.concatenate([[0], np.column_stack([left, left + 1]).ravel()])
        nodes = np.tile(np.array(LEAF, dtype=np.int32), (len(kept), 1))
        rows = np.searchsorted(kept, splits)
        nodes[rows] = self.nodes[splits]
        nodes[rows, LEFT] = np.searchsorted(kept, left)
        return Tree(nodes, self.goes_right)

    def find_leaves(self, bins: Bins) -> NDArray[np.int32]:
        leaves = np.empty(len(bins), dtype=np.int32)
        _find_leaves(self, bins, leaves)
        return leaves

    def add_up(self, by_leaf: np.ndarray) -> Floats:
        """Given a row per node that is filled for the leaves, fill in the other nodes."""
        totals = by_leaf.copy()
        for node in self.splits[::-1]:
            left = self.nodes[node, LEFT]
            totals[node] = totals[left] + totals[left + 1]
        return totals


class Trees(NamedTuple):
    """Trees end to end, sharing one `goes_right`. Children are counted within their own tree."""

    nodes: NDArray[np.int32]
    goes_right: NDArray[np.bool_]
    first_node: Integers  # by tree, and one past the last

    @classmethod
    def join(cls, trees: Sequence[Tree]) -> "Trees":
        sizes = [len(tree.nodes) for tree in trees]
        nodes = np.concatenate([tree.nodes for tree in trees])
        subsets_before = np.repeat(np.cumsum([0] + [len(tree.goes_right) for tree in trees[:-1]]), sizes)
        nodes[:, CUT] -= np.where(nodes[:, CUT] < 0, subsets_before, 0)
        return cls(nodes, np.concatenate([tree.goes_right for tree in trees]), np.cumsum([0, *sizes]))

    @property
    def n_trees(self) -> int:
        return len(self.first_node) - 1

    def tree(self, index: int) -> Tree:
        return Tree(self.nodes[self.first_node[index] : self.first_node[index + 1]], self.goes_right)

    def compact(self) -> tuple["Trees", Integers]:
        """The same trees over only the columns that they split on, and those columns."""
        nodes = self.nodes.copy()
        is_split = nodes[:, COVARIATE] >= 0
        columns, nodes[is_split, COVARIATE] = np.unique(nodes[is_split, COVARIATE], return_inverse=True)
        return self._replace(nodes=nodes), columns.astype(np.int64)


@kernel
def _find_leaves(tree: Tree, bins: Bins, leaves: NDArray[np.int32]) -> None:
    """One row at a time, which is quick to compile. Forests need the faster ways of `forests/routing.py`."""
    nodes, goes_right = tree
    for row in range(len(bins)):
        node = 0
        while nodes[node, COVARIATE] >= 0:
            value, cut, node = bins[row, nodes[node, COVARIATE]], nodes[node, CUT], nodes[node, LEFT]
            if cut < 0:
                node += goes_right[-1 - cut, value]
            elif value > cut % MISSING_GOES_RIGHT if value else cut > MISSING_GOES_RIGHT:
                node += 1
        leaves[row] = node
