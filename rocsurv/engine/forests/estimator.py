"""The estimating equations of some trees, read along covariate paths.

Each method takes the intervals of subjects 0 to n - 1, and `counted[tree, subject]`, which says whose
leaves count for whom. Callers pass a few subjects at a time, which bounds the memory needed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Binner
from rocsurv.engine.forests.risk import RiskTables, Visits, sum_over_trees
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.smoothing import Windows, smooth
from rocsurv.engine.timeline import Clock, Floats, Integers, Intervals, Pieces
from rocsurv.engine.trees import Trees

Counted = NDArray[np.bool_]


def list_visits(binner: Binner, clock: Clock, intervals: Intervals, n_subjects: int) -> Visits:
    """Cut each subject's rows wherever ranks are renewed, and bin the covariates in each piece."""
    return visits_of(clock.cut(intervals), binner, intervals, n_subjects)


def visits_of(pieces: Pieces, binner: Binner, intervals: Intervals, n_subjects: int) -> Visits:
    first_visit = np.searchsorted(intervals.subject[pieces.row], np.arange(n_subjects + 1))
    return Visits(
        binner.bin(intervals.values, pieces.row, pieces.stretch), pieces.first, pieces.end, first_visit
    )


def ratio(events: Integers, at_risk: Integers) -> Floats:
    """Return the Nelson-Aalen increments, events over number at risk, which are 0 where nobody is."""
    return events / np.maximum(at_risk, 1)


@dataclass(frozen=True)
class Estimator:
    event_clock: Clock
    binner: Binner
    trees: Trees  # over the binner's columns
    tables: RiskTables
    grain: float = 1.0  # the case weight that a count of 1 in the tables stands for

    def sums(self, intervals: Intervals, counted: Counted) -> tuple[Integers, Integers]:
        """The numerator and denominator of dH(u | z(u)), as subjects x event times."""
        n_subjects, width = counted.shape[1], len(self.event_clock.times) + 1
        visits = list_visits(self.binner, self.event_clock, intervals, n_subjects)
        origin = np.arange(n_subjects) * width
        events, at_risk = sum_over_trees(self.trees, self.tables, visits, origin, n_subjects * width, counted)
        return events.reshape(-1, width)[:, :-1], at_risk.reshape(-1, width)[:, :-1]

    def increments(self, intervals: Intervals, counted: Counted) -> Floats:
        """dH(u | z(u)) as subjects x event times, and 0 outside a subject's intervals."""
        return ratio(*self.sums(intervals, counted))

    def hazard(self, intervals: Intervals, counted: Counted, clock: Clock, windows: Windows) -> Floats:
        """Smoothed dH for the bins held at each of the clock's times; NaN outside the intervals."""
        visits = list_visits(self.binner, clock, intervals, counted.shape[1])
        subject = np.repeat(np.arange(counted.shape[1]), np.diff(visits.first_visit))
        # Each visit becomes a path of its own, held over every event time that its windows reach.
        first, end = windows.first[visits.first], windows.end[visits.end - 1]
        held = Visits(visits.bins, first, end, np.arange(len(first) + 1))
        lengths = end - first + 1
        origin = np.cumsum(lengths) - lengths - first
        sums = sum_over_trees(
            self.trees, self.tables, held, origin, lengths.sum(), counted.take(subject, axis=1)
        )
        hazard = np.full((counted.shape[1], len(clock.times)), np.nan)
        smooth(ratio(*sums), origin, visits.first, visits.end, subject, windows, hazard)
        return hazard

    def leaves(self, intervals: Intervals, n_subjects: int, clock: Clock, tree: int = 0) -> Integers:
        """One tree's leaf for each subject at each of the clock's times; -1 outside the intervals."""
        visits = list_visits(self.binner, clock, intervals, n_subjects)
        subject = np.repeat(np.arange(n_subjects), np.diff(visits.first_visit))
        visit, time = expand_ranges(visits.first, visits.end)
        leaves = np.full((n_subjects, len(clock.times)), -1)
        leaves[subject[visit], time] = self.trees.tree(tree).find_leaves(visits.bins)[visit]
        return leaves
