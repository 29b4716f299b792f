"""An additive part as broken lines between round knots."""

from typing import NamedTuple

import numpy as np

from rocsurv.curves.baseline import Baseline
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.exported.shapes import Line, Lines, ShapesPart
from rocsurv.storage.exported.rounding import FEWEST, are_enough, roundest, significant
from rocsurv.storage.exported.schema import CohortValues, Levels

_DECIMALS, _DIGITS_OF_A_SLOPE = 3, 6
_MOST_ERROR, _CLOSER = 0.01, 0.2  # in a log hazard; and the share of the usual leeway that then remains


class GridPeriods(NamedTuple):
    """The pieces of the grid, joined for as long as a part stays in one of its own periods."""

    breaks: Floats
    source: Integers  # by period: the fit's

    @classmethod
    def of(cls, grid: Floats, source: Integers) -> "GridPeriods":
        """`source` is by piece."""
        changes = np.flatnonzero(np.diff(source))
        return cls(grid[1:-1][changes], source[np.append(changes, -1)])


def mean_phases(part: AdditivePart, grid: Floats, typical: Floats, baseline: Baseline) -> Floats:
    """Return each piece's phase, averaged over the baseline's steps if the phase changes within it."""
    times, phases = baseline.timeline.event_times, part.phases[part.period_at(typical)]
    piece, by_time = np.searchsorted(grid[1:], times), part.phases[part.period_at(times)]
    weights, sums = (
        np.bincount(piece, x * baseline.increments, len(grid))[: len(phases)] for x in (1.0, by_time)
    )
    return np.divide(sums, weights, out=phases, where=weights > 0)


def export_shapes(
    part: AdditivePart, grid: Floats, phases: Floats, rows: CohortValues, levels: dict[int, Levels]
) -> ShapesPart:
    """`phases` is by piece of the grid."""
    basis, table = part.additive.basis, part.additive.shapes[0]
    lines = [
        public_line(Line(j, term.knots, own, term.extends), rows, levels.get(j))
        for j, (term, own) in enumerate(
            zip(basis.terms, np.split(table, basis.knots.first[1:-1]), strict=True)
        )
        if own.any()
    ]
    distinct, which = np.unique(phases.round(3) + 0.0, return_inverse=True)
    periods = GridPeriods.of(grid, which)
    return ShapesPart(lines, periods.breaks, distinct[periods.source])


def public_line(line: Line, rows: CohortValues, levels: Levels | None) -> Line:
    """Read a line again at round knots. A level, a value of two, or being missing may be too rare to show."""
    column, source = rows.column(line.column), Lines([line._replace(column=0)])

    def at(values: np.ndarray) -> Floats:
        return source.total(np.asarray(values, dtype=float)[:, None])

    usual = at(column.values[:: len(column.values) // 2000 + 1]).mean(axis=0) if len(column.values) else 0.0
    is_flat = len(line.knots) < 2 or not are_enough(column.subject)
    if levels is not None:
        shares = levels.shares(rows, line.column)
        knots, table = np.arange(len(shares), dtype=float), np.dot(shares, at(np.arange(shares.shape[1])))
    elif is_flat or (len(column.distinct) == 2 and column.n_subjects.min() < FEWEST):
        knots, table = np.zeros(1), np.zeros((1, 2)) + usual
    elif line.extends:
        low, high = line.knots[[0, -1]]
        leeway = (high - low) / 4
        knots = np.array([roundest(low - leeway, low, low), roundest(high, high + leeway, high)])
        table = at(knots)
    else:
        knots, closer = np.unique(column.round_knots(line.knots)), column.round_knots(line.knots, _CLOSER)
        # Where a shape turns sharply, the roundest knots would cut its corners.
        error = at(closer) - np.column_stack([np.interp(closer, knots, x) for x in at(knots).T])
        knots = np.union1d(knots, closer[np.abs(error).sum(axis=1) > _MOST_ERROR])
        table = at(knots)
    missing = line.table[0] if are_enough(column.missing) else np.zeros(2) + usual * bool(len(column.missing))
    extends = line.extends and levels is None and len(knots) > 1
    table = np.vstack([missing, table])
    table = significant(table, _DIGITS_OF_A_SLOPE) if line.extends else table.round(_DECIMALS) + 0.0
    return Line(line.column, knots, table, extends)
