"""An exported part that is a sum of trees: a forest, boosted trees, or the one tree that picks a baseline."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocsurv.core.readers import Subjects
from rocsurv.curves.protocols import Part, RowsToExplain
from rocsurv.engine.bins import Bins
from rocsurv.engine.forests.leaf_risks import Scores, mean_scores
from rocsurv.engine.forests.shapley import Game, LeafPaths, shapley_values
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import CUT, MISSING_GOES_RIGHT, Trees


class Input(NamedTuple):
    """How the trees read one covariate. Edges put it in a bin, whose rank may change between periods."""

    column: int
    edges: Floats
    ranks: Integers  # (1 or periods) x bins, of which the first is for a missing value
    has_sets: bool = False  # whether splits list the ranks that go right, or cut them in two

    def rank(self, values: Floats, row: Integers, period: Integers) -> Integers:
        column = values[:, self.column]
        bins = np.where(np.isnan(column), 0, 1 + np.searchsorted(self.edges, column))
        return self.ranks[period if len(self.ranks) > 1 else 0, bins[row]]


class TreesPart(Part):
    name, label, phrase = "trees", "trees", "trees"

    def __init__(
        self, inputs: Sequence[Input], trees: Trees, by_node: np.ndarray, breaks: Floats, weights: Floats
    ) -> None:
        """The trees split on the inputs. A leaf's value in a period is its row of `by_node` times weights."""
        self.inputs, self.trees, self.by_node = inputs, trees, by_node
        self.breaks, self.weights = breaks, weights
        highest_cut = (trees.nodes[:, CUT].clip(min=0) % MISSING_GOES_RIGHT).max()
        highest = max([highest_cut, trees.goes_right.shape[1] - 1, *(each.ranks.max() for each in inputs)])
        self._dtype = np.uint8 if highest < 255 else np.uint16

    def columns_used(self) -> Integers:
        return np.unique([each.column for each in self.inputs if len(each.edges)]).astype(np.int64)

    def cells_per_subject(self, n_periods: int) -> float:
        return n_periods * (12 + len(self.inputs) / 8) + self.trees.n_trees / 8

    def bins(self, values: Floats, row: Integers, period: Integers) -> Bins:
        bins: Bins = np.empty((len(row), len(self.inputs)), dtype=self._dtype)
        for j, each in enumerate(self.inputs):
            bins[:, j] = each.rank(values, row, period)
        return bins

    @cached_property
    def _scores(self) -> tuple[Scores, Integers]:
        """The nodes' values for each distinct row of weights, after a column of 0, and each period's row."""
        distinct, which = np.unique(self.weights, axis=0, return_inverse=True)
        return np.pad(self.by_node @ distinct.T, [(0, 0), (1, 0)]).astype(np.float32), which.ravel()

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        (scores, which), n_trees = self._scores, self.trees.n_trees
        bins = self.bins(subjects.intervals.values, row, period)
        if n_trees == 1:
            return scores[self.trees.tree(0).find_leaves(bins), 1 + which[period]].astype(float)
        everyone, counted = np.zeros(len(row), dtype=np.int64), np.ones((n_trees, 1), dtype=bool)
        return n_trees * mean_scores(self.trees, scores, bins, which[period], everyone, counted)[:, 1]

    def contributions(self, contrast: RowsToExplain) -> Floats:
        period, values = (
            self.period_at(np.array([contrast.time])),
            np.vstack([contrast.reference, contrast.rows]),
        )
        table = np.zeros((len(contrast.rows), contrast.n_players))
        if self.inputs:
            players, player = np.unique(contrast.player[[x.column for x in self.inputs]], return_inverse=True)
            bins = self.bins(values, np.arange(len(values)), period.repeat(len(values)))
            leaves = LeafPaths.of(self.trees, self.by_node @ self.weights[period[0]])
            game = Game(np.ascontiguousarray(bins.T), contrast.share, player)
            table[:, players] = shapley_values(leaves, game, len(players), range(self.trees.n_trees)).T
        return table
