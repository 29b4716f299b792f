"""Rows at risk, laid out as a Cox regression with a prior for each coefficient.

vignettes/method.md gives the priors' starting values. With p covariates, above 8, the variances of the bends,
drift and common terms start at 8 / p of those. Above 80 that holds only for the common terms, since bends and
drift are then screened. Above 50, the variances of the straight terms and levels are multiplied by
max(8, events / 10) / p, if that is below 1.

With tens of thousands of rows the information matrix comes from a weighted sample of them, while the
estimates use all. Above 80 covariates, if the rows with no event are over 1.5 times both 32,768 and 40 an
event, a weighted sample of that size stands for them in the estimates too. A stack's sample is half as large.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rocsurv.core.cox import Exposure, PartialLikelihood
from rocsurv.core.machine.memory import check_memory
from rocsurv.core.regression import Columns, Regression
from rocsurv.core.training import Stacking
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.ranges import cut_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.learners.additive.basis import (
    BEND,
    COMMON,
    DRIFT,
    LEVEL,
    ROLES,
    STRAIGHT,
    STRAIGHT_ONLY,
    Basis,
    make_basis,
)
from rocsurv.learners.additive.monotone import monotone_cone
from rocsurv.learners.additive.penalties import Prior
from rocsurv.learners.additive.span import SpanRegression

_N_PERIODS = 5
_MOST_DRIFTING_LEVELS = 12
# Past so many covariates, only those that earn them get bends and drift.
MOST_UNSCREENED = 80
# Standard deviations by role. Past a few covariates, those of the refinements are spread among them.
GUESS = {STRAIGHT: 0.2, BEND: 0.035, LEVEL: 0.15, DRIFT: 0.06, COMMON: 0.05}
FEW_COVARIATES = 8
# Past many, so are those of the main effects, as far as events are short. Or else noise would be fitted.
_MANY_COVARIATES, _EVENTS_EACH = 50, 10
# With many more rows than this, the information comes from a sample of them. Estimates still use all.
_FEWEST_ROWS_SKETCHED, _ROWS_SKETCHED_A_COLUMN = 2**13, 50
# Rows with no event tell little more once there are so many, and so many for each event.
_FEWEST_CONTROLS, _CONTROLS_AN_EVENT, _MOST_STACKED_EVENTS = 2**15, 40, 3_000


class Sample(NamedTuple):
    """Rows of covariates, which may be NaN or infinite. Each is at risk for one spell."""

    values: Floats
    covariates: Sequence[Covariate]
    exposure: Exposure  # every event time has a case
    subject: Integers  # by row
    signs: Integers  # by covariate: 1 if its shape may only rise, -1 if it may only fall, else 0

    def take(self, rows: np.ndarray) -> "Sample":
        return self._replace(
            values=self.values[rows], exposure=self.exposure.take(rows), subject=self.subject[rows]
        )

    def weighted(self, factor: Floats) -> "Sample":
        weight = factor if self.exposure.weight is None else factor * self.exposure.weight
        return self._replace(exposure=self.exposure._replace(weight=weight))

    def at_risk(self) -> "Sample":
        """Keep only the rows that are at risk at some event time, since no others enter the likelihood."""
        rows = self.exposure.first < self.exposure.end
        return self if rows.all() else self.take(rows)

    def thinned(self, scale: float, seed: int) -> "Sample":
        """Every case, and if the other rows are far more, a weighted sample that favours the long ones.

        A stack's rows repeat one another, so half as many do. Past thousands of events, so do fewer cases.
        """
        is_case = self.exposure.is_case
        of_cases = min(_MOST_STACKED_EVENTS / (scale * is_case.sum()), 1) if scale < 1 else 1
        size = max(_FEWEST_CONTROLS, _CONTROLS_AN_EVENT * scale * is_case.sum() * of_cases**2)
        size /= 2 if scale < 1 else 1
        if np.sum(~is_case) < 1.5 * size:
            return self
        expected = _expected_events(self.exposure)
        chance = np.where(is_case, of_cases, np.minimum(size * expected / expected[~is_case].sum(), 1))
        rows = np.flatnonzero(np.random.default_rng([seed, 1]).random(len(chance)) < chance)
        return self.take(rows).weighted(1 / chance[rows])

    def basis(self, form: str, scale: float) -> Basis:
        n_bends = _n_bends(scale * self.exposure.is_case.sum()) if form == "smooth" else 0
        if n_bends and len(self.covariates) > max(len(self.values), MOST_UNSCREENED):
            n_bends = STRAIGHT_ONLY
        return make_basis(self.values, self.shares(), self.covariates, n_bends, form == "cox", self.signs)

    def shares(self) -> Floats:
        """Each row's part in describing the covariates. A subject counts once, however it is cut up."""
        first, end, _, weight, *_ = self.exposure
        shares = (end - first) / np.bincount(self.subject, end - first).clip(min=1)[self.subject]
        return shares if weight is None else shares * weight


class _Layout(NamedTuple):
    """Rows cut into spells wherever the phase changes."""

    columns: Columns
    exposure: Exposure
    subject: Integers

    def regression(self, subjects: Booleans | None) -> Regression:
        kept = slice(None) if subjects is None else subjects[self.subject]
        return Regression(self.columns.take(kept), PartialLikelihood(self.exposure.take(kept)))


class Problem:
    """The coefficients are the basis's, then its common directions', then its drifting columns'."""

    def __init__(
        self, sample: Sample, basis: Basis, form: str, stacking: Stacking, earned: Booleans | None = None
    ) -> None:
        """If the covariates were screened, `earned` marks those that may drift."""
        is_smooth, shares = form == "smooth", sample.shares()
        n_events = sample.exposure.is_case.sum() * stacking.scale
        self.basis = basis
        # With more columns than rows the work is done in the rows' span, where nothing drifts.
        may_be_wide = form == "ridge" or (earned is not None and not earned.any())
        self.is_wide = may_be_wide and len(basis.roles) > len(shares)
        self.phase = _phases(sample.exposure, _N_PERIODS if is_smooth and not self.is_wide else 1)
        is_small = np.bincount(basis.owner)[basis.owner] <= _MOST_DRIFTING_LEVELS
        drifts = (basis.roles == STRAIGHT) | ((basis.roles == LEVEL) & is_small)
        if earned is not None:
            drifts &= earned[basis.owner]
        self.drifting = np.flatnonzero(drifts & (self.phase[0] < self.phase[-1]))
        family = np.zeros(len(basis.terms), dtype=np.int64) if stacking.family is None else stacking.family
        weight = stacking.scale * sample.exposure.effective_weight()
        # A plain Cox model has R's coefficients, by Efron's rule even if events repeat.
        repeats = sample.exposure.repeats and form != "cox"
        sample = sample._replace(exposure=sample.exposure._replace(weight=weight, repeats=repeats))
        common_owner = self._lay_out(sample, shares, family, is_smooth, self.is_wide or earned is not None)
        role = np.append(basis.roles, np.repeat([COMMON, DRIFT], [len(common_owner), len(self.drifting)]))
        owner = np.concatenate([basis.owner, common_owner, basis.owner[self.drifting]])
        self.role = role if is_smooth else np.full(len(role), STRAIGHT)
        self.prior = _prior(self.role, owner, family, n_events, is_smooth, earned is not None)
        self.subject = self._whole.subject  # by spell
        self._cone = monotone_cone(basis, self.common, self.drifting, self.phase, sample.signs)

    def _lay_out(
        self, sample: Sample, shares: Floats, family: Integers, is_smooth: bool, is_lean: bool
    ) -> Integers:
        """Build the regression's columns, and return a covariate to stand for each principal component."""
        basis, n_sketched = self.basis, _ROWS_SKETCHED_A_COLUMN * len(self.basis.roles)
        n_sketched = max(n_sketched, _FEWEST_ROWS_SKETCHED)
        self._sketch: _Layout | None = None
        if not is_smooth or len(shares) < 2 * n_sketched or not len(basis.roles):
            matrix, self.common, owners = _matrix(basis, sample.values, shares, family, is_smooth, is_lean)
            self._whole = self._spells(sample, matrix)
            return owners
        places, table = basis.knots.shares(sample.values), basis.combine(np.eye(len(basis.roles)))
        rows, chance = _telling_rows(sample.exposure, places, table, n_sketched)
        few = sample.take(rows).weighted(1 / chance)
        matrix, self.common, owners = _matrix(basis, few.values, shares[rows] / chance, family, True, is_lean)
        self._sketch = self._spells(few, matrix)
        self._whole = self._spells(sample, places, np.hstack([table, table @ self.common]))
        return owners

    def _spells(self, sample: Sample, matrix: Any, table: Floats | None = None) -> _Layout:
        row, first, end = cut_ranges(sample.exposure.first, sample.exposure.end, self.phase)
        exposure = sample.exposure.cut(row, first, end)
        return _Layout(
            Columns(matrix, self.drifting, row, self.phase[first], table), exposure, sample.subject[row]
        )

    def regression(self, subjects: Booleans | None = None) -> Regression:
        """Return the Cox regression on the marked subjects, or on all."""
        sketch = None if self._sketch is None else self._sketch.regression(subjects)
        whole = self._whole.regression(subjects)._replace(sketch=sketch, cone=self._cone)
        return SpanRegression(*whole) if self.is_wide else whole

    def merge(self, coefficients: Floats) -> Floats:
        """Along the last axis, hand the common directions' coefficients to the columns that make them up."""
        own, common, drift = np.split(coefficients, np.cumsum(self.common.shape), axis=-1)
        return np.concatenate([own + common @ self.common.T, drift], axis=-1)


def _n_bends(n_events: float) -> int:
    return 4 if n_events < 1_000 else 6


def _phases(exposure: Exposure, n_periods: int) -> Floats:
    """By event time: its period's place among the events, with a mean of 0 and a variance near 1."""
    events = np.bincount(exposure.end[exposure.is_case] - 1)
    period = (2 * np.cumsum(events) - events) * n_periods // (2 * events.sum())
    share = np.bincount(period, events) / events.sum()
    return 12**0.5 * (np.cumsum(share) - share / 2 - 0.5)[period]


def _expected_events(exposure: Exposure) -> Floats:
    """By row, if no covariate mattered."""
    likelihood = PartialLikelihood(exposure, "breslow")
    return likelihood.expected(likelihood.weight, likelihood.mass / likelihood.totals(likelihood.weight))


def _telling_rows(exposure: Exposure, places: Any, table: Floats, size: int) -> tuple[Integers, Floats]:
    """About `size` rows, with their chances. Cases, long spells and rare values are the likeliest."""
    events = _expected_events(exposure) + exposure.is_case * (
        1 if exposure.weight is None else exposure.weight
    )
    spreads = (events @ places) @ table**2
    worth = events * (places @ (table**2 @ (1 / np.where(spreads > 0, spreads, np.inf))))
    chance = np.minimum(size * (worth / worth.sum() + events / events.sum()) / 2, 1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    return rows, chance[rows]


def _matrix(
    basis: Basis, values: Floats, shares: Floats, family: Integers, has_common: bool, is_lean: bool
) -> tuple[Floats, Floats, Integers]:
    """The rows' columns; the common directions, as basis columns x directions; and a covariate of each.

    Covariates that vary together tend to act together. So their leading principal components get
    coefficients too, which widens the prior in those directions. A lean matrix omits any that are 0.
    """
    width, straight = len(basis.roles), np.flatnonzero((basis.roles == STRAIGHT) & has_common)
    n_rows, size = len(values), width + len(straight)
    check_memory(
        f"An additive model with {width:,} columns on {n_rows:,} rows",
        8.0 * (size + 2 * len(straight)) * (n_rows + (2 * n_rows if is_lean and size > n_rows else 8 * size)),
        "Use fewer covariates or levels, or control={'forestShare': 1} for the forest alone.",
    )
    by_family = [
        straight[family[basis.owner[straight]] == x] for x in np.unique(family[basis.owner[straight]])
    ]
    most = sum(min(len(columns), n_rows) // 2 for columns in by_family) if is_lean else len(straight) // 2
    matrix, directions, owners = (
        np.zeros((n_rows, width + most)),
        np.zeros((width, most)),
        np.zeros(most, np.int64),
    )
    basis.fill(matrix, values)
    n_found = 0
    for columns in by_family:
        block = matrix[:, columns]
        axes = _leading_axes(block, shares / shares.sum(), by_rows=is_lean and len(columns) > n_rows)
        axes = axes[:, axes.any(axis=0)] if is_lean else axes
        found = slice(n_found, n_found + axes.shape[1])
        directions[columns, found], owners[found] = axes, basis.owner[columns[0]]
        matrix[:, width:][:, found], n_found = block @ axes, found.stop
    if not is_lean:
        return matrix, directions, owners
    return np.ascontiguousarray(matrix[:, : width + n_found]), directions[:, :n_found], owners[:n_found]


def _leading_axes(block: Floats, shares: Floats, by_rows: bool) -> Floats:
    """Half of the axes, each scaled by what it has over the first one left out, so ties cannot matter."""
    scaled = block * np.sqrt(shares[:, None])
    sizes, axes = np.linalg.eigh(scaled @ scaled.T if by_rows else scaled.T @ scaled)
    n_left = len(sizes) - len(sizes) // 2
    excess = (sizes[n_left:] - max(sizes[n_left - 1], 1)).clip(min=0)
    if by_rows:
        return scaled.T @ (axes[:, n_left:] * (excess / sizes[n_left:].clip(min=1)) ** 0.5)
    return axes[:, n_left:] * excess**0.5


def _prior(
    role: Integers, owner: Integers, family: Integers, n_events: float, may_stray: bool, is_screened: bool
) -> Prior:
    guess = np.square([GUESS[each] for each in ROLES])
    guess[[COMMON] if is_screened else [BEND, DRIFT, COMMON]] *= min(1, FEW_COVARIATES / len(family))
    if len(family) > _MANY_COVARIATES:
        guess[[STRAIGHT, LEVEL]] *= min(1, max(FEW_COVARIATES, n_events / _EVENTS_EACH) / len(family))
    strays = (np.array(ROLES) != COMMON) & may_stray
    n_families = family.max() + 1
    group, is_shut = family[owner] * len(ROLES) + role, np.zeros(len(role), dtype=bool)
    return Prior(group, owner, np.tile(guess, n_families), np.tile(strays, n_families), is_shut)
