"""The columns that stand for each covariate. vignettes/method.md gives the formulas."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.knots import Knots, interpolate
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Booleans, Floats, Integers

# What a coefficient is for. Each role has a penalty of its own.
ROLES = STRAIGHT, BEND, LEVEL, DRIFT, COMMON = range(5)

# Knots are at these normal scores' quantiles. None is the median, where rounding could pick either side.
_KNOT_SCORES = np.linspace(-3, 3, 40)
STRAIGHT_ONLY = 1  # as a number of bends: a number's tails are tempered, and that is all
_ROWS_AT_ONCE, _ROWS_FOR_QUANTILES = 2**11, 2**14


class Term(NamedTuple):
    """One covariate's columns, by their values at its knots. Between knots they are straight lines."""

    knots: Floats  # a factor's are its codes
    table: Floats  # (1 + knots) x columns; the first row is for a missing value
    roles: Integers  # by column
    extends: bool = False  # whether the lines go on past the outer knots, or level off

    @property
    def has_missing(self) -> bool:
        """Whether the last column marks a missing value."""
        return bool(self.table[0].any())

    def take(self, columns: Booleans | slice) -> "Term":
        return Term(self.knots, self.table[:, columns], self.roles[columns], self.extends)


class Basis:
    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.roles = np.concatenate([term.roles for term in terms])
        widths = [len(term.roles) for term in terms]
        self.owner = np.repeat(np.arange(len(terms)), widths)  # by column: its covariate
        self.columns = [slice(end - width, end) for end, width in zip(np.cumsum(widths), widths, strict=True)]

    @cached_property
    def knots(self) -> Knots:
        return Knots(
            np.concatenate([np.append(0.0, term.knots) for term in self.terms]),
            np.cumsum([0, *(len(term.table) for term in self.terms)]),
            np.array([term.extends for term in self.terms]),
        )

    def bent_only(self, bends: Booleans) -> "Basis":
        """With bends for none but the marked covariates."""
        if BEND not in self.roles:
            return self
        return Basis(
            [x if may else x.take(x.roles != BEND) for x, may in zip(self.terms, bends, strict=True)]
        )

    def missing_once(self, values: Floats) -> "Basis":
        """Of the covariates that are always missing together, only the first keeps its indicator."""
        terms, patterns = [], set()
        for term, pattern in zip(self.terms, np.packbits(np.isnan(values), axis=0).T, strict=True):
            terms.append(term.take(slice(-1)) if pattern.tobytes() in patterns and term.has_missing else term)
            patterns.add(pattern.tobytes())
        return Basis(terms)

    def blocks(self, matrix: Floats) -> list[Floats]:
        """Each covariate's square on the diagonal."""
        return [matrix[at, at].copy() for at in self.columns]

    def fill(self, matrix: Floats, values: Floats) -> None:
        """Write the rows' columns at the left of `matrix`."""
        for batch in batches(len(values), _ROWS_AT_ONCE):
            rows = slice(batch.start, batch.stop)
            place, fraction = self.knots.locate(values[rows])
            place -= self.knots.first[:-1]
            for j, term in enumerate(self.terms):
                matrix[rows, self.columns[j]] = interpolate(term.table, place[:, j], fraction[:, j])

    def combine(self, coefficients: Floats) -> Floats:
        """Places x sets, from columns x sets: the shapes that each set of coefficients gives."""
        return np.vstack([x.table @ coefficients[at] for x, at in zip(self.terms, self.columns, strict=True)])


def make_basis(
    values: Floats,
    weight: Floats,
    covariates: Sequence[Covariate],
    n_bends: int,
    has_reference: bool,
    signs: Integers,
) -> Basis:
    """With no bends, a number is its plain z-score. Rows count by `weight`, and columns have a mean of 0."""
    terms = []
    for column, covariate, sign in zip(values.T, covariates, signs, strict=True):
        is_seen = ~np.isnan(column)
        distinct, share = _distribution(column[is_seen], weight[is_seen], may_thin=covariate.kind == "number")
        if covariate.kind == "factor" or (covariate.kind == "ordered" and not n_bends):
            term = _levels(len(covariate.levels), distinct, share, has_reference)
            if sign and len(distinct):
                term = _in_order(term, distinct.astype(np.int64))
        else:
            term = _number(distinct, share, n_bends)
        if is_seen.any() and not is_seen.all():
            term = _with_missing(term, weight[~is_seen].sum() / weight.sum())
        terms.append(term)
    return Basis(terms)


def _distribution(values: Floats, weight: Floats, may_thin: bool) -> tuple[Floats, Floats]:
    """The distinct values and their shares. Of a long column with few ties, some rows tell enough."""
    step = len(values) // _ROWS_FOR_QUANTILES | 1 if may_thin else 1
    distinct, code = np.unique(values[::step], return_inverse=True)
    if step > 1 and len(distinct) < _ROWS_FOR_QUANTILES / 10:
        return _distribution(values, weight, may_thin=False)
    return distinct, np.bincount(code, weight[::step]) / (weight[::step].sum() or 1.0)


def _term(knots: Floats, columns: Floats, roles: Sequence[int], extends: bool = False) -> Term:
    table = np.concatenate([np.zeros((1, len(roles))), columns])
    return Term(knots, table, np.array(roles, dtype=np.int64), extends)


def _two_values(share: float) -> Floats:
    """Two apart, like the z-scores of an even split, so that a rare value is not given a wide prior."""
    return 2 * (np.array([[0.0], [1.0]]) - share)


def _levels(n_levels: int, codes: Floats, share: Floats, has_reference: bool) -> Term:
    """Under a penalty no level is the reference. One that was never seen gets the mean."""
    if len(codes) == 2:
        seen = _two_values(share[1])
    else:
        seen = 2**0.5 * (np.eye(len(codes)) - share)[:, int(has_reference or len(codes) == 1) :]
    columns = np.zeros((n_levels, seen.shape[1]))
    columns[codes.astype(np.int64)] = seen
    roles = [STRAIGHT if len(codes) == 2 else LEVEL] * seen.shape[1]
    return _term(np.arange(n_levels, dtype=float), columns, roles)


def _in_order(term: Term, seen: Integers) -> Term:
    """A level that was never seen lies between its neighbours, since the mean could break their order."""
    table = term.table.copy()
    for column in table[1:].T:
        column[:] = np.interp(term.knots, seen, column[seen])
    return term._replace(table=table)


def _number(distinct: Floats, share: Floats, n_bends: int) -> Term:
    if len(distinct) < 2:
        return _term(np.append(distinct[np.isfinite(distinct)], 0.0)[:1], np.empty((1, 0)), [])
    finite = distinct[np.isfinite(distinct)]
    if len(finite) < 2:  # there is no scale, so infinite values are put a step away
        middle, step = finite.sum(), abs(finite.sum()) or 1.0
        return _number(distinct.clip(middle - step, middle + step), share, n_bends)._replace(extends=False)
    # Otherwise an infinite value counts as the most extreme finite one.
    share = np.bincount(np.searchsorted(finite, distinct).clip(max=len(finite) - 1), share).astype(float)
    ends = finite[[0, -1]]
    if len(finite) == 2:
        return _term(ends, _two_values(share[1]), [STRAIGHT], extends=not n_bends)
    if not n_bends:
        return _term(ends, _Spread(ends, finite, share).standard(ends)[:, None], [STRAIGHT], extends=True)
    return _curve(finite, share, n_bends)


def _curve(distinct: Floats, share: Floats, n_bends: int) -> Term:
    """A straight term with tempered tails; its departure from the normal score; and ever smaller waves."""
    from scipy.special import ndtr, ndtri

    cumulative = np.cumsum(share)
    at = np.unique(np.searchsorted(cumulative, ndtr(_KNOT_SCORES)))
    if len(at) < 3:
        at = np.unique([0, *at, len(distinct) - 1])
    knots, rank = distinct[at], (cumulative - share / 2)[at]
    low, median, high = np.interp([0.1, 0.5, 0.9], rank, knots)
    tempered = np.arcsinh((knots - median) / (high - low))
    if n_bends == STRAIGHT_ONLY:  # with few calls, since there may be thousands of such covariates
        seen = np.interp(distinct, knots, tempered)
        mean = share @ seen
        return _term(knots, (tempered[:, None] - mean) / (share @ (seen - mean) ** 2) ** 0.5, [STRAIGHT])
    spread = _Spread(knots, distinct, share)
    straight = spread.standard(tempered)
    angle = np.pi * (straight - straight[0]) / (straight[-1] - straight[0])
    waves = [
        spread.apart_from(straight, np.cos(k * angle) * 32**0.5 / k**2)
        for k in range(2, min(n_bends, len(knots) - 1) + 1)
    ]
    size = max(spread.inner(waves[0], waves[0]) ** 0.5, 0.2) if waves else 1.0
    columns = np.column_stack(
        [straight, straight - spread.standard(ndtri(rank)), *(wave / size for wave in waves)]
    )
    return _term(knots, columns, [STRAIGHT, BEND, *[BEND] * len(waves)])


class _Spread:
    """Moments over a covariate's values, of columns that are given at its knots."""

    def __init__(self, knots: Floats, values: Floats, share: Floats) -> None:
        layout = Knots(np.append(0.0, knots), np.array([0, len(knots) + 1]), np.array([False]))
        place, above = (each[:, 0] for each in layout.locate(values[:, None]))
        self._low, self._between, self._high = (
            np.bincount(place - 1, share * part, len(knots) - 1)
            for part in ((1 - above) ** 2, above * (1 - above), above**2)
        )

    def inner(self, x: Floats, y: Floats) -> float:
        """Return the mean over the covariate's values of the product of two columns."""
        across = self._between @ (x[:-1] * y[1:] + x[1:] * y[:-1])
        return float(self._low @ (x * y)[:-1] + across + self._high @ (x * y)[1:])

    def centred(self, column: Floats) -> Floats:
        return column - self.inner(column, np.ones(len(column)))

    def standard(self, column: Floats) -> Floats:
        centred = self.centred(column / np.abs(column).max())  # so that squares neither overflow nor vanish
        return centred / self.inner(centred, centred) ** 0.5

    def apart_from(self, other: Floats, column: Floats) -> Floats:
        return self.centred(column) - other * self.inner(other, column) / self.inner(other, other)


def _with_missing(term: Term, share: float) -> Term:
    indicator = 2 * (np.append(1, np.zeros(len(term.knots))) - share)
    table = np.column_stack([term.table, indicator])
    return term._replace(table=table, roles=np.append(term.roles, STRAIGHT))
