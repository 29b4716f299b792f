"""Exported parts that are made of broken lines: their sum, which may drift with time, or their products."""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from rocsurv.core.readers import Subjects
from rocsurv.curves.protocols import Part, RowsToExplain
from rocsurv.engine.knots import Knots, interpolate, sum_shapes
from rocsurv.engine.timeline import Floats, Integers


class Line(NamedTuple):
    """A function of one covariate that is straight between knots."""

    column: int
    knots: Floats
    table: Floats  # (1 + knots) x 2: the steady value and its drift, first for a missing value
    extends: bool = False  # whether it goes on past the outer knots, or levels off


class Lines:
    def __init__(self, lines: Sequence[Line]) -> None:
        self.each, self.columns = lines, np.array([line.column for line in lines], dtype=np.int64)
        self.table = np.vstack([np.empty((0, 2)), *(line.table for line in lines)])
        self._knots = Knots(
            np.concatenate([[], *(np.append(0.0, line.knots) for line in lines)]),
            np.cumsum([0, *(len(line.table) for line in lines)]),
            np.array([line.extends for line in lines], dtype=bool),
        )

    def total(self, values: Floats) -> Floats:
        """Return rows x 2."""
        return sum_shapes(self.table, *self._knots.locate(values[:, self.columns]))

    def read(self, values: Floats) -> Floats:
        """Return rows x lines x 2."""
        return interpolate(self.table, *self._knots.locate(values[:, self.columns]))


class ShapesPart(Part):
    name, label, phrase = "shapes", "Cox model", "an additive Cox model"

    def __init__(self, lines: Sequence[Line], breaks: Floats, phase: Floats) -> None:
        """`phase` is by period, and multiplies the drifts."""
        self.lines, self.breaks, self.phase = Lines(lines), breaks, phase

    def columns_used(self) -> Integers:
        return np.unique(self.lines.columns)

    def cells_per_subject(self, n_periods: int) -> float:
        return n_periods + 3 * len(self.lines.each)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        steady, drift = self.lines.total(subjects.intervals.values).T
        return steady[row] + self.phase[period] * drift[row]

    def contributions(self, contrast: RowsToExplain) -> Floats:
        at_time = np.array([1.0, self.phase[self.period_at(np.array([contrast.time]))[0]]])
        own, reference = (self.lines.read(x) @ at_time for x in (contrast.rows, contrast.reference))
        table = np.zeros((contrast.n_players, len(own)))
        np.add.at(table, contrast.player[self.lines.columns], (own - contrast.share @ reference).T)
        return table.T


class ProductsPart(Part):
    """A sum of products of lines, which stands for any terms of a Cox model."""

    name, label, phrase = "products", "Cox model", "a Cox model"

    def __init__(self, lines: Sequence[Line], products: Sequence[tuple[float, list[int]]]) -> None:
        """A product is its coefficient, and the places of its lines."""
        self.lines, self.products, self.breaks = Lines(lines), products, np.empty(0)

    def columns_used(self) -> Integers:
        return np.unique(self.lines.columns)

    def cells_per_subject(self, n_periods: int) -> float:
        return 8 * len(self.lines.each)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        values = self.lines.read(subjects.intervals.values)[..., 0]
        return sum((x * values[:, own].prod(axis=1) for x, own in self.products), np.zeros(len(values)))[row]

    def contributions(self, contrast: RowsToExplain) -> Floats:
        rows, reference = (self.lines.read(x)[..., 0] for x in (contrast.rows, contrast.reference))
        table = np.zeros((len(rows), contrast.n_players))
        for coefficient, listed in self.products:
            own = np.array(listed, dtype=np.int64)
            owner = contrast.player[self.lines.columns[own]]
            players = np.unique(owner).tolist()
            for known in (x for size in range(len(players) + 1) for x in combinations(players, size)):
                is_known = np.isin(owner, known)
                usual = contrast.share @ reference[:, own[~is_known]].prod(axis=1)
                worth = coefficient * usual * rows[:, own[is_known]].prod(axis=1)
                for j in players:
                    ways = len(players) * comb(len(players) - 1, len(known) - (j in known))
                    table[:, j] += worth / ways * (1 if j in known else -1)
        return table
