"""Boosted trees as plain arrays: all that it takes to read the log risk of a new subject."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.boosting.binning import Cuts
from rocsurv.engine.forests.leaf_risks import mean_scores
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import Trees

_ROWS_AT_ONCE = 2**12


class BoostedTrees(NamedTuple):
    """The log risk is the sum over the trees of the `value` of the leaf in which a row lands.

    The trees split on the bins of `cuts.columns`, and on one column after those: the period, counted
    from 1. A child comes after its parent. An unordered factor is cut between all its codes, so that its
    bin is its code plus 1.
    """

    trees: Trees
    value: NDArray[np.float32]  # by node; 0 but in the leaves
    cuts: Cuts
    breaks: Floats  # the last time of each period but the last

    def bins(self, values: Floats, row: Integers, period: Integers) -> Bins:
        """Return the trees' columns for each row in its period, as rows x columns."""
        distinct, which = np.unique(row, return_inverse=True)
        bins = self.cuts.bin(values, distinct)
        bins = np.pad(bins, [(0, 1), (0, 0)]).T.copy()[which]
        bins[:, -1] = period + 1
        return bins

    def log_risk(self, values: Floats, row: Integers, period: Integers) -> Floats:
        log_risk, n_trees = np.empty(len(row)), self.trees.n_trees
        values, scores = np.ascontiguousarray(values), np.column_stack([self.value, self.value])
        for batch in batches(len(row), _ROWS_AT_ONCE):
            some, zeros = slice(batch.start, batch.stop), np.zeros(len(batch), dtype=np.int64)
            bins = self.bins(values, row[some], period[some])
            means = mean_scores(self.trees, scores, bins, zeros, zeros, np.ones((n_trees, 1), dtype=bool))
            log_risk[some] = n_trees * means[:, 0]
        return log_risk

    def take(self, some: range) -> "BoostedTrees":
        first_node = self.trees.first_node[some.start : some.stop + 1]
        nodes = slice(first_node[0], first_node[-1])
        trees = Trees(self.trees.nodes[nodes], self.trees.goes_right, first_node - first_node[0])
        return self._replace(trees=trees, value=self.value[nodes])
