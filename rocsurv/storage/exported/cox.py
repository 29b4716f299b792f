"""A Cox model with any terms, as products of broken lines."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError
from rocsurv.learners.cox.bases import SplineBasis
from rocsurv.learners.cox.matrix import MatrixTerm
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.exported.shapes import Line, Lines, ProductsPart
from rocsurv.storage.exported.rounding import FEWEST, are_enough, roundest, significant
from rocsurv.storage.exported.schema import CohortValues, Levels, recoded

_ERROR_OF_A_LINE, _MOST_HALVINGS, _MOST_KNOTS = 5e-4, 20, 400
_DIGITS = 7

Product = tuple[float, list[Line]]


def export_linear(model: CoxModel, rows: CohortValues, levels: dict[int, Levels]) -> ProductsPart:
    matrix, part = model.matrix, model.part
    terms = [(x, part.coefficients[matrix.term_of_column == k]) for k, x in enumerate(matrix.terms)]
    products: list[Product] = []
    for term, coefficients in terms + [(x, np.ones(1)) for x in matrix.offsets]:
        _refuse_small_cells(term, rows, levels)
        table = coefficients.reshape([basis.table.shape[2] for basis in term.bases], order="F")
        products += _products(list(zip(term.covariates, term.bases, strict=True)), table, rows, levels)
    # An effect is 0 at its reference, which may be one patient's level or the least value. So centre it.
    constant, sample = -part.centre, recoded(rows.values[:: len(rows.values) // 2000 + 1], levels)
    for _, (line, *others) in products:
        if not others:
            constant += (mean := float(significant(Lines([line]).total(sample)[:, 0].mean(), 4)))
            line.table[:, 0] = significant(line.table[:, 0] - mean, _DIGITS)
    return _joined([(constant, []), *products])


def _joined(products: Sequence[Product]) -> ProductsPart:
    """List each line once."""
    lines = {id(line): line for _, factors in products for line in factors}
    place = {key: k for k, key in enumerate(lines)}
    listed = [
        (float(significant(x, _DIGITS)), [place[id(line)] for line in factors]) for x, factors in products
    ]
    return ProductsPart(list(lines.values()), listed)


def _refuse_small_cells(term: MatrixTerm, rows: CohortValues, levels: dict[int, Levels]) -> None:
    """A rare level is pooled, but a rare combination of common ones has a coefficient to itself."""
    grouped = [j for j in term.covariates if j in levels or len(rows.column(j).distinct) == 2]
    if len(grouped) > 1:
        is_common = np.all([rows.column(j).is_shared(rows.values[:, j]) for j in grouped], axis=0)
        pairs = np.unique(np.column_stack([rows.values[:, grouped], rows.subject])[is_common], axis=0)
        if np.unique(pairs[:, :-1], axis=0, return_counts=True)[1].min(initial=FEWEST) < FEWEST:
            raise RocsurvError(
                f"The term {term.name} has a combination of levels that fewer than {FEWEST} subjects had, so "
                "its coefficient would give them away. Join some levels, or leave the interaction out."
            )


def _products(
    bases: list[tuple[int, SplineBasis]], table: Floats, rows: CohortValues, levels: dict[int, Levels]
) -> Iterator[Product]:
    """`table` has an axis for each basis. The last basis takes the coefficients into its own lines."""
    (j, basis), *others = bases
    is_step = basis.table.shape[1] == 1
    if not others:
        if table.any():
            yield 1.0, [_line(j, lambda x: basis.at(x) @ table, is_step, rows, levels, _ERROR_OF_A_LINE)]
        return
    if j in levels:  # a line for each level, so that no contrast involves one that was pooled
        shares = levels[j].shares(rows, j)
        tables = np.tensordot(shares @ basis.at(np.arange(float(shares.shape[1]))), table, 1)
        own = [_at_levels(j, each, rows, levels[j]) for each in np.eye(len(shares))]
        for line, inner in zip(own, tables, strict=True):
            yield from ((x, [line, *factors]) for x, factors in _products(others, inner, rows, levels))
        return
    sizes = np.abs(basis.at(rows.column(j).distinct)).max(axis=0).clip(min=1e-300)
    for k, size in enumerate(significant(sizes, 1)):
        found = list(_products(others, table[k] * size, rows, levels))
        largest = max([1.0, *(np.abs(factors[-1].table).max() for _, factors in found)])
        function = partial(lambda x, k, size: basis.at(x)[:, k] / size, k=k, size=size)
        line = _line(j, function, is_step, rows, levels, _ERROR_OF_A_LINE / largest)
        yield from ((x, [line, *factors]) for x, factors in found)


def _through(j: int, knots: Floats, values: Floats, missing: float = 0.0, extends: bool = False) -> Line:
    table = np.column_stack([np.append(missing, values), np.zeros(len(values) + 1)])
    return Line(j, knots, significant(table, _DIGITS), extends)


def _at_levels(j: int, values: Floats, rows: CohortValues, levels: Levels) -> Line:
    """A level that was declared but never seen is read as missing, and gets the commonest level's value."""
    commonest = levels.recoded(
        np.array([rows.subjects_by_level(j, len(levels.source.levels)).argmax()], float)
    )
    return _through(j, np.arange(float(len(values))), values, values[int(commonest[0])])


def _line(
    j: int,
    function: Callable[[Floats], Floats],
    is_step: bool,
    rows: CohortValues,
    levels: dict[int, Levels],
    error: float,
) -> Line:
    """Follow a curve to within `error`, by halving at round numbers. No spline's own knots are kept."""
    column = rows.column(j)
    if j in levels:
        shares = levels[j].shares(rows, j)
        return _at_levels(j, np.dot(shares, function(np.arange(float(shares.shape[1])))), rows, levels[j])
    if len(column.distinct) == 1 or (len(column.distinct) == 2 and column.n_subjects.min() < FEWEST):
        return _through(j, np.zeros(1), function(column.distinct[[column.n_subjects.argmax()]]))
    if is_step:  # a number that stratifies, and has an effect at each of its values
        common = column.distinct[column.n_subjects >= FEWEST]
        return _through(j, common, function(common))
    low, high = column.distinct[[0, -1]]
    span = high - low
    knots = np.array([roundest(low - span, low - span / 2), roundest(high + span / 2, high + span)])
    for _ in range(_MOST_HALVINGS):
        shares = np.array([[0.25], [0.5], [0.75]])
        probes, ends = knots[:-1] + shares * np.diff(knots), function(knots)
        errors = np.abs(function(probes.ravel()).reshape(probes.shape) - ends[:-1] - shares * np.diff(ends))
        is_outside = (knots[1:] < low) | (knots[:-1] > high)
        is_rough = errors.max(axis=0) > error * np.where(is_outside, 20, 1)
        if len(knots) > _MOST_KNOTS or not is_rough.any():
            break
        halves = [
            roundest(0.6 * a + 0.4 * b, 0.4 * a + 0.6 * b) for a, b in zip(knots, knots[1:], strict=False)
        ]
        knots = np.union1d(knots, np.compress(is_rough, halves))
    return _through(j, knots, function(knots), extends=True)


def large_strata(model: CoxModel, rows: CohortValues) -> tuple[list[int], Booleans]:
    """Return the strata that have five subjects, and say which rows are in one of them."""
    stratum = model.matrix.stratum(rows.values)
    kept = [k for k in range(len(model.matrix.strata)) if are_enough(rows.subject[stratum == k])]
    if not kept:
        raise RocsurvError(f"No stratum has {FEWEST} subjects, so there is no baseline that may be exported.")
    return kept, np.isin(stratum, kept)


def export_strata(model: CoxModel, kept: list[int], levels: dict[int, Levels]) -> ProductsPart | None:
    """Return a part whose value is the place of a row's stratum among those kept, or else -1."""
    if not model.matrix.stratifiers:
        return None
    strata, indicators = model.matrix.strata[kept], []
    for j, values in zip(model.matrix.stratifiers, strata.T, strict=True):
        codes = levels[j].recoded(values) if j in levels else values
        distinct, which = np.unique(codes, return_inverse=True)
        width = 0.5 if j in levels else 1e-6 * (np.diff(distinct).min() if len(distinct) > 1 else 1.0)
        widths = np.maximum(width, 1e-12 * np.abs(distinct))
        lines = [
            _through(j, x + np.array([-w, 0, w]), np.array([0.0, 1, 0]))
            for x, w in zip(distinct, widths, strict=True)
        ]
        indicators.append([lines[k] for k in which])
    return _joined([(-1.0, []), *((k + 1.0, list(x)) for k, x in enumerate(zip(*indicators, strict=True)))])
