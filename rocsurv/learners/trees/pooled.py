"""What a tree and a forest have in common: leaves whose events and risk sets are pooled over trees."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rocsurv.core.description import Details, Section
from rocsurv.core.machine.workers import Advance, on_threads
from rocsurv.core.readers import Reader, Smoothing, Subjects, summed
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Model
from rocsurv.engine.bins import Binner
from rocsurv.engine.forests.estimator import Counted, Estimator, visits_of
from rocsurv.engine.forests.risk import RiskTables, whole_weights
from rocsurv.engine.forests.tabulating import Tabulator
from rocsurv.engine.ranges import batches
from rocsurv.engine.smoothing import Windows
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import Trees
from rocsurv.errors import first_few

# Visits to tabulate in one task: about a tenth of a second, so that Ctrl-C is soon obeyed.
_VISITS_PER_TASK = 10**7


class PooledTrees(Model):
    def __init__(self, training: Training, trees: Trees, weights: np.ndarray, n_jobs: int) -> None:
        super().__init__(training, n_jobs)
        self.trees = trees
        self.weights = weights  # trees x subjects: each subject's count in each tree's risk tables
        self.event = training.cohort.event  # by row: the events that the leaves count

    def for_events(self, event: Booleans) -> Self:
        """The same trees and risk sets, with leaves that count only these of the cohort's events."""
        other = copy.copy(self)
        other.event = event & self.training.cohort.event
        vars(other).pop("estimator", None)
        return other

    @cached_property
    def estimator(self) -> Estimator:
        return self.tabulate(lambda steps: None)

    def tabulate(self, advance: Advance) -> Estimator:
        training = self.training
        trees, columns = self.trees.compact()
        binner = Binner(training.splitting.ranking, columns)
        clock = training.timeline.clock(training.timeline.event_times)
        pieces = clock.cut(training.intervals)
        visits = visits_of(pieces, binner, training.intervals, training.cohort.n_subjects)
        has_event, (case_weight, grain) = pieces.ends_in(self.event), self._case_weights(pieces.row)
        tabulator = Tabulator(trees, self.weights, visits, has_event, case_weight)
        tasks = batches(trees.n_trees, min(_VISITS_PER_TASK // len(visits.first), 32))
        del pieces, visits

        def tabulated() -> Iterator[RiskTables]:
            for batch, tables in zip(tasks, on_threads(tabulator.tabulate, tasks, self.n_jobs), strict=True):
                advance(len(batch))
                yield tables

        return Estimator(clock, binner, trees, RiskTables.join(tabulated(), len(trees.nodes)), grain)

    def _case_weights(self, rows: Integers) -> tuple[Integers | None, float]:
        cohort = self.training.cohort
        if cohort.weight is None:
            return None, 1.0
        # This bounds any sum over the trees, whether of those at risk or of all their events.
        most_in_all = self.weights.sum(axis=0, dtype=float) @ np.bincount(cohort.subject, cohort.weight)
        return whole_weights(cohort.weight[rows], most_in_all)

    def counted(self, subjects: Subjects) -> Counted:
        """Which trees count for each of the subjects, as trees x subjects."""
        return np.ones((self.trees.n_trees, subjects.n_subjects), dtype=bool)

    def counts_events(self) -> bool:
        return True

    def columns_used(self) -> Integers:
        return self.estimator.binner.columns

    def increment_reader(self) -> Reader:
        return self._increments(self.estimator)

    def cumulative_reader(self, ends: Integers) -> Reader:
        timeline = self.training.timeline
        clock = timeline.clock(timeline.event_times[: ends[-1]])
        return summed(self._increments(replace(self.estimator, event_clock=clock)), ends)

    def _increments(self, estimator: Estimator) -> Reader:
        clock = estimator.event_clock
        return Reader(
            lambda subjects: estimator.increments(subjects.intervals, self.counted(subjects)),
            len(clock.times) + self.visit_cells(len(clock.stretches)),
        )

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        estimator, timeline = self.estimator, self.training.timeline
        clock = timeline.clock(times)
        windows = Windows.around(times, timeline, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out)
        n_visits = len(clock.stretches) + len(self.training.cohort.stop) / self.training.cohort.n_subjects
        cells = len(times) + len(timeline.event_times) + n_visits * np.mean(windows.end - windows.first)
        return Reader(
            lambda subjects: estimator.hazard(subjects.intervals, self.counted(subjects), clock, windows),
            cells + self.visit_cells(n_visits) + n_visits * self.trees.n_trees / 8,
        )

    def visit_cells(self, n_visits: float) -> float:
        return n_visits * (4 + len(self.estimator.binner.columns) / 8) + self.trees.n_trees / 8

    def details(self, findings: Section, *sections: Section, is_worth_scoring: bool = True) -> Details:
        training, control = self.training, self.training.control
        exact = control["refresh"] == "exact"
        renewed = (
            "at every follow-up time" if exact else f"in {len(training.timeline.reference_times)} stretches"
        )
        growing = control["hGrow"] or training.bandwidth
        is_ranked = control["cuts"] == "ranks"
        settings = [
            *[f"Discrete, so not ranked: {first_few(control['disc'], 12) or 'none'}."] * is_ranked,
            f"Ranks are renewed {renewed}." if is_ranked else "Cuts are fixed, on the covariates' values.",
            f"The grid has {control['K']} times, with h = {growing:.4g}.",
        ]
        if control["censoring"]:
            settings.append("Splits are weighted by a Cox model for censoring.")
        values = training.cohort.values
        notes = list(training.schema.notes)
        if constant := [training.schema.names[j] for j in np.flatnonzero((values == values[0]).all(axis=0))]:
            notes.append(f"Constant, so never split on: {first_few(constant)}.")
        return Details(settings, notes, sections, is_worth_scoring, [findings] if findings else [])
