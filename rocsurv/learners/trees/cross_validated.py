"""A single tree's stand-in for out of bag: each training subject is read by a tree that never saw it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import CROSS_VALIDATED, Description
from rocsurv.core.half_samples import HalfSample
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Model
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.trees.tree import PrunedTree


class CrossValidatedTree(Model):
    """Reads each training subject by the tree that was grown without its fold. It reads no others."""

    holds_out = True

    def __init__(self, whole: Model, parts: Sequence[Model], fold: Integers) -> None:
        super().__init__(whole.training, whole.n_jobs)
        self.smoothing = whole.smoothing
        self._whole, self._parts, self._fold = whole, parts, fold

    def of_cause(self, cause: int) -> "CrossValidatedTree":
        return CrossValidatedTree(self._whole, [part.of_cause(cause) for part in self._parts], self._fold)

    def counts_events(self) -> bool:
        return self._whole.counts_events()

    def describe(self) -> Description:
        whole = self._whole.describe()
        how = (
            f"Each subject is scored by a tree that was grown and pruned afresh on the other "
            f"{len(self._parts) - 1} of {len(self._parts)} folds."
        )
        return Description(whole.name, whole.title, measured_on=CROSS_VALIDATED, cautions=[how])

    def increment_reader(self) -> Reader:
        times = self.training.timeline.event_times
        columns = [np.searchsorted(times, part.training.timeline.event_times) for part in self._parts]
        return self._by_fold([part.increment_reader() for part in self._parts], columns, len(times))

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        readers = [part.hazard_reader(times, smoothing, leave_out) for part in self._parts]
        return self._by_fold(readers, [np.arange(len(times))] * len(readers), len(times))

    def _by_fold(self, readers: list[Reader], columns: list[Integers], width: int) -> Reader:
        def read(subjects: Subjects) -> Floats:
            assert subjects.in_training is not None
            table = np.zeros((subjects.n_subjects, width))
            for fold, (reader, own) in enumerate(zip(readers, columns, strict=True)):
                rows = np.flatnonzero(self._fold[subjects.in_training] == fold)
                table[np.ix_(rows, own)] = reader.read(subjects._replace(in_training=None))[rows]
            return table

        return Reader(read, width + max(reader.cells_per_subject for reader in readers))


def cross_fit(tree: PrunedTree, fold: Integers) -> CrossValidatedTree:
    """Grow and prune the tree again without each fold. `fold` gives each subject's, counted from 0."""
    whole = tree.training

    def training_without(number: int, changes: Control) -> Training:
        cohort = HalfSample(fold != number, whole.seed).cohort(whole.cohort)
        control = whole.control | {"h": whole.bandwidth, "folds": None} | changes
        return Training(
            cohort, whole.schema, control, whole.split_by, True, whole.seed, whole.timeline.origin
        )

    return CrossValidatedTree(
        tree, [tree.regrown(partial(training_without, k)) for k in range(fold.max() + 1)], fold
    )
