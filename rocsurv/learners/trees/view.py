"""One of a model's trees, with the counts and hazards of its nodes."""

from typing import cast

import numpy as np

from rocsurv.core.description import Stays, TreeView
from rocsurv.core.readers import Reader, Smoothing
from rocsurv.engine.forests.estimator import ratio
from rocsurv.engine.prune import node_totals
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.sandwich import UnitSpells, robust_variance
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import Tree
from rocsurv.errors import counted
from rocsurv.learners.trees.pooled import PooledTrees


class OneTree(TreeView):
    def __init__(self, model: PooledTrees, index: int, n_pruned_splits: int = 0) -> None:
        self._model, self._index, self._n_pruned_splits = model, index, n_pruned_splits
        self.training = model.training

    @property
    def tree(self) -> Tree:
        return self._model.trees.tree(self._index)

    def of_cause(self, cause: int) -> "OneTree":
        return OneTree(cast(PooledTrees, self._model.of_cause(cause)), self._index, self._n_pruned_splits)

    def sizes(self) -> Floats:
        terms, slots = self.training.splitting.terms(weigh_censoring=False)
        return slots.size(node_totals(self.tree, terms, slots, self._model.weights[self._index])[0])

    def events(self) -> Floats:
        rows = np.flatnonzero(self._model.event)
        counts = self._model.weights[self._index][self.training.cohort.subject[rows]]
        return self.tree.add_up(np.bincount(self._leaves_at_stop(rows), counts, len(self.tree.nodes)))

    def _leaves_at_stop(self, rows: Integers) -> np.ndarray:
        estimator, cohort, timeline = self._model.estimator, self.training.cohort, self.training.timeline
        bins = estimator.binner.bin(cohort.values, rows, timeline.stretch[timeline.at(cohort.stop[rows])])
        return estimator.trees.tree(self._index).find_leaves(bins)

    def stays(self) -> Stays:
        cohort, (row, start, stop, leaf) = self.training.cohort, self._pieces()
        subject, ends_row = cohort.subject[row], np.diff(row, append=-1) != 0
        cause = (self._model.event * (1 if cohort.cause is None else cohort.cause))[row] * ends_row
        weight = np.ones(len(row)) if cohort.weight is None else cohort.weight[row]
        is_exit = np.diff(subject, append=-1) != 0
        changes = (np.diff(leaf) != 0) | (np.diff(weight) != 0) | (start[1:] != stop[:-1])
        last = np.flatnonzero(is_exit | (cause > 0) | np.append(changes, True))
        subject = subject[last]
        stays = Stays(
            np.searchsorted(self.tree.leaves, leaf[last]),
            subject,
            cohort.unit[subject],
            start[np.append(0, last[:-1] + 1)],
            stop[last],
            cause[last],
            (is_exit & ~cohort.event[row])[last],
            weight[last],
            self._model.weights[self._index][subject].astype(np.int64),
        )
        return stays.where(stays.copies > 0)

    def _pieces(self) -> tuple[Integers, Floats, Floats, np.ndarray]:
        """The cohort's rows, cut wherever ranks are renewed: each piece's row, start, stop and leaf."""
        estimator, cohort, timeline = self._model.estimator, self.training.cohort, self.training.timeline
        closing = np.flatnonzero(np.diff(timeline.stretch, append=-1))
        ends = timeline.follow_up[closing]
        first, last = self.training.intervals.positions(ends)[0], np.searchsorted(ends, cohort.stop)
        row, k = expand_ranges(first, last + 1)
        # What starts at 0 includes 0, so a piece after a stretch that ends at 0 starts just above it.
        starts = np.append(0, np.maximum(ends, np.nextafter(0, 1)))
        bins = estimator.binner.bin(cohort.values, row, timeline.stretch[closing[k]])
        leaf = estimator.trees.tree(self._index).find_leaves(bins)
        return row, np.maximum(cohort.start[row], starts[k]), np.minimum(cohort.stop[row], ends[k]), leaf

    def leaf_counts(self) -> tuple[Integers, Integers]:
        n_times, root = len(self.training.timeline.event_times), self._model.trees.first_node[self._index]
        counts = np.array(
            [self._model.estimator.tables.dense(leaf, n_times) for leaf in root + self.tree.leaves]
        )
        return counts[:, 0], counts[:, 1]

    def leaf_variances(self) -> Floats:
        cohort, (events, at_risk) = self.training.cohort, self.leaf_counts()
        if cohort.weight is None and cohort.cluster is None and not self.training.schema.repeated:
            return np.cumsum(ratio(events, at_risk**2), axis=1)
        (spells, leaves), grain = self._spells(), self._model.estimator.grain
        copies = np.zeros(cohort.n_units)
        copies[cohort.unit] = self._model.weights[self._index]
        return np.array(
            [
                robust_variance(UnitSpells(*(each[leaves == leaf] for each in spells)), copies, *counts)
                for leaf, *counts in zip(self.tree.leaves, grain * events, grain * at_risk, strict=True)
            ]
        )

    def _spells(self) -> tuple[UnitSpells, np.ndarray]:
        """Return the cohort's spells at risk, and the leaf in which each is spent."""
        estimator, cohort = self._model.estimator, self.training.cohort
        pieces = estimator.event_clock.cut(self.training.intervals)
        bins = estimator.binner.bin(cohort.values, pieces.row, pieces.stretch)
        unit = cohort.unit[cohort.subject[pieces.row]]
        weight = np.ones(len(unit)) if cohort.weight is None else cohort.weight[pieces.row]
        spells = UnitSpells(unit, pieces.first, pieces.end, pieces.ends_in(self._model.event), weight)
        return spells, estimator.trees.tree(self._index).find_leaves(bins)

    def leaf_hazards(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Floats:
        increments = ratio(*self.leaf_counts())
        bandwidths = self.leaf_bandwidths(smoothing)
        hazards = np.empty((len(increments), len(times)))
        for bandwidth in np.unique(bandwidths):
            windows = Windows.around(times, self.training.timeline, bandwidth, smoothing.boundary, leave_out)
            hazards[bandwidths == bandwidth] = smooth_rows(increments[bandwidths == bandwidth], windows)
        return hazards

    def leaf_bandwidths(self, smoothing: Smoothing) -> Floats:
        """If none is given, the paper's Remark 3, from the subjects who end their follow-up in each leaf."""
        if smoothing.bandwidth:
            return np.full(len(self.tree.leaves), smoothing.bandwidth)
        training, timeline = self.training, self.training.timeline
        counts = np.bincount(self._leaves_at_stop(training.cohort.last_rows), minlength=len(self.tree.nodes))
        scale = (timeline.follow_up[-1] - timeline.origin) / 8 or training.bandwidth
        return scale * np.maximum(counts[self.tree.leaves], 1) ** -0.2

    def leaf_reader(self, times: Floats) -> Reader:
        estimator, clock = self._model.estimator, self.training.timeline.clock(times)
        return Reader(
            lambda subjects: estimator.leaves(subjects.intervals, subjects.n_subjects, clock, self._index),
            len(times) + self._model.visit_cells(len(clock.stretches)),
        )

    def why_no_split(self) -> str:
        training, control, root_size = self.training, self.training.control, int(self.sizes()[0])
        if self._n_pruned_splits:
            splits = counted(self._n_pruned_splits, "split")
            return f"Pruning left only the root. fit.prune(size=2) shows the first of its {splits}."
        if control["maxNode"] < 3:
            return "No split was made: control 'maxNode' is below 3."
        if (training.cohort.values == training.cohort.values[0]).all():
            return "No split was made: every covariate is constant."
        needed = max(control["minSplitNode"], 2 * control["minSplitTerm"])
        if root_size < needed:
            return (
                f"No split was made: there are too few subjects. The root's size is {root_size}, and a split "
                f"needs about {needed} (controls 'minSplitNode' and 'minSplitTerm')."
            )
        return (
            f"No split was made: no cut leaves {control['minSplitTerm']} subjects on each side (control "
            "'minSplitTerm') with different hazards at the grid times."
        )
