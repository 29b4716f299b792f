"""From rows at risk to a fitted additive model, with a refit that leaves out each fold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import Exposure, PartialLikelihood
from rocsurv.core.memory import check_memory
from rocsurv.core.regression import Columns, Regression
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.ranges import cut_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, counted, first_few, warn
from rocsurv.learners.additive.basis import BEND, COMMON, DRIFT, LEVEL, ROLES, STRAIGHT, Basis, make_basis
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.penalties import Prior, fit_penalized, refit

# Not one fold a subject: among those with equal covariates, that would rank each against its own outcome.
N_FOLDS = 5
_N_PERIODS = 5
_MOST_DRIFTING_LEVELS = 12
# Standard deviations by role. Past a few covariates, those of the refinements are spread among them.
_GUESS = {STRAIGHT: 0.2, BEND: 0.035, LEVEL: 0.15, DRIFT: 0.06, COMMON: 0.05}
_FEW_COVARIATES = 8


class Stacking(NamedTuple):
    """For subjects that are not independent, such as one patient at several landmarks."""

    unit: Integers | None = None  # by subject, from 0: what is sampled and held out whole
    family: Integers | None = None  # by covariate, from 0: each family has penalties of its own
    scale: float = 1.0  # of the log likelihood; below 1 where an event appears several times


class Sample(NamedTuple):
    """Rows of covariates, which may be NaN or infinite. Each is at risk for one spell."""

    values: Floats
    covariates: Sequence[Covariate]
    exposure: Exposure  # every event time has a case
    subject: Integers  # by row

    def at_risk(self) -> "Sample":
        """Only the rows that hold an event time."""
        rows = self.exposure.first < self.exposure.end
        return Sample(self.values[rows], self.covariates, self.exposure.take(rows), self.subject[rows])

    def shares(self) -> Floats:
        """Each row's part in describing the covariates. A subject counts once, however it is cut up."""
        first, end, _, weight = self.exposure
        shares = (end - first) / np.bincount(self.subject, end - first).clip(min=1)[self.subject]
        return shares if weight is None else shares * weight


def fit_additive(sample: Sample, form: str, seed: int, stacking: Stacking) -> Additive:
    """`form` is "smooth", "ridge" or "cox". The covariance is robust if cases are weighted or dependent."""
    unit = np.arange(sample.subject.max() + 1) if stacking.unit is None else stacking.unit
    fold = (np.random.default_rng(seed).permutation(unit.max() + 1) % N_FOLDS)[unit]
    sample = sample.at_risk()
    problem = _Problem(sample, form, stacking)
    whole, spell_fold = problem.regression(), fold[problem.subject]
    if form == "cox":
        _check_plain(whole, sample)
        coefficients, covariance = whole.unpenalized()
        _warn_if_unbounded(problem.basis, sample.covariates, coefficients, covariance)
        precision = np.zeros(len(coefficients))
    else:
        estimate = fit_penalized(whole, problem.prior)
        coefficients, covariance, precision = (
            estimate.coefficients,
            estimate.covariance,
            1 / estimate.variance,
        )
    repeats = np.bincount(sample.subject[sample.exposure.is_case]).max() > 1
    if repeats or stacking.unit is not None or sample.exposure.weight is not None:
        influence = whole.unit_scores(coefficients, unit[problem.subject]) @ covariance
        covariance = influence.T @ influence + (covariance * precision) @ covariance
    held_out = np.zeros((N_FOLDS, len(coefficients)))
    for k in range(N_FOLDS):
        if problem.exposure.is_case[spell_fold != k].any():
            part = problem.regression(spell_fold != k)
            held_out[k] = part.unpenalized()[0] if form == "cox" else refit(part, problem.prior, estimate)
    merge = problem.merge
    return Additive(
        problem.basis,
        problem.columns.drifting,
        problem.phase,
        merge(coefficients),
        merge(merge(covariance).T),
        fold,
        merge(held_out),
    )


def fit_whole_only(sample: Sample, form: str, stacking: Stacking) -> Additive:
    """With no folds and no checks, for a refit on part of the data."""
    problem = _Problem(sample.at_risk(), form, stacking)
    whole, merge = problem.regression(), problem.merge
    fitted = whole.unpenalized() if form == "cox" else fit_penalized(whole, problem.prior)
    coefficients, none = merge(fitted[0]), np.empty((0, 0))
    held_out = np.empty((0, len(coefficients)))
    return Additive(
        problem.basis, problem.columns.drifting, problem.phase, coefficients, none, np.arange(0), held_out
    )


class _Problem:
    """The coefficients are the basis's, then its common directions', then its drifting columns'."""

    def __init__(self, sample: Sample, form: str, stacking: Stacking) -> None:
        first, end, is_case, _ = sample.exposure
        is_smooth, shares = form == "smooth", sample.shares()
        n_bends = _n_bends(is_case.sum() * stacking.scale) if is_smooth else 0
        self.basis = basis = make_basis(sample.values, shares, sample.covariates, n_bends, form == "cox")
        self.phase = _phases(sample.exposure, _N_PERIODS if is_smooth else 1)
        family = np.zeros(len(basis.terms), dtype=np.int64) if stacking.family is None else stacking.family
        matrix, self._common, common_owner = _matrix(basis, sample.values, shares, family, is_smooth)
        is_small = np.bincount(basis.owner)[basis.owner] <= _MOST_DRIFTING_LEVELS
        drifts = (basis.roles == STRAIGHT) | ((basis.roles == LEVEL) & is_small)
        drifting = np.flatnonzero(drifts & (self.phase[0] < self.phase[-1]))
        role = np.concatenate([basis.roles, np.repeat([COMMON, DRIFT], [len(common_owner), len(drifting)])])
        owner = np.concatenate([basis.owner, common_owner, basis.owner[drifting]])
        self.prior = _prior(role if is_smooth else np.full(len(role), STRAIGHT), owner, family, is_smooth)
        row, spell_first, spell_end = cut_ranges(first, end, self.phase)
        self.subject, self.columns = (
            sample.subject[row],
            Columns(matrix, drifting, row, self.phase[spell_first]),
        )
        weight = stacking.scale * sample.exposure.effective_weight()[row]
        self.exposure = Exposure(spell_first, spell_end, is_case[row] & (spell_end == end[row]), weight)

    def regression(self, kept: Booleans | slice = slice(None)) -> Regression:
        """Of some of the spells."""
        columns = self.columns._replace(row=self.columns.row[kept], phase=self.columns.phase[kept])
        return Regression(columns, PartialLikelihood(self.exposure.take(kept)))

    def merge(self, coefficients: Floats) -> Floats:
        """Along the last axis, hand the common directions' coefficients to the columns that make them up."""
        own, common, drift = np.split(coefficients, np.cumsum(self._common.shape), axis=-1)
        return np.concatenate([own + common @ self._common.T, drift], axis=-1)


def _n_bends(n_events: float) -> int:
    return 4 if n_events < 1_000 else 6


def _phases(exposure: Exposure, n_periods: int) -> Floats:
    """By event time: its period's place among the events, with a mean of 0 and a variance near 1."""
    events = np.bincount(exposure.end[exposure.is_case] - 1)
    period = (2 * np.cumsum(events) - events) * n_periods // (2 * events.sum())
    share = np.bincount(period, events) / events.sum()
    return 12**0.5 * (np.cumsum(share) - share / 2 - 0.5)[period]


def _matrix(
    basis: Basis, values: Floats, shares: Floats, family: Integers, has_common: bool
) -> tuple[Floats, Floats, Integers]:
    """The rows' columns; the common directions, as basis columns x directions; and a covariate of each.

    Covariates that vary together tend to act together. So their leading principal components get
    coefficients too, which widens the prior in those directions.
    """
    width, straight = len(basis.roles), np.flatnonzero((basis.roles == STRAIGHT) & has_common)
    check_memory(
        f"An additive model with {width:,} columns on {len(values):,} rows",
        8.0 * (width + 3 * len(straight)) * (len(values) + 8 * (width + len(straight))),
        "Use fewer covariates or levels, or control={'forestShare': 1} for the forest alone.",
    )
    matrix = np.empty((len(values), width + len(straight) // 2))
    basis.fill(matrix, values)
    directions, owners = np.zeros((width, matrix.shape[1] - width)), np.zeros(len(straight) // 2, np.int64)
    n_found = 0
    for each in np.unique(family[basis.owner[straight]]):
        columns = straight[family[basis.owner[straight]] == each]
        block, found = matrix[:, columns], slice(n_found, n_found + len(columns) // 2)
        sizes, axes = np.linalg.eigh((block.T * shares) @ block / shares.sum())
        # Each is scaled by what it has over the first one left out, so near ties cannot matter.
        n_left = len(columns) - len(columns) // 2
        excess = (sizes[n_left:] - max(sizes[n_left - 1], 1)).clip(min=0)
        directions[columns, found], owners[found] = axes[:, n_left:] * excess**0.5, basis.owner[columns[0]]
        matrix[:, width:][:, found] = block @ directions[columns, found]
        n_found = found.stop
    matrix[:, width + n_found :] = 0
    return matrix, directions, owners


def _prior(role: Integers, owner: Integers, family: Integers, may_stray: bool) -> Prior:
    guess = np.square([_GUESS[each] for each in ROLES])
    guess[[BEND, DRIFT, COMMON]] *= min(1, _FEW_COVARIATES / len(family))
    strays = (np.array(ROLES) != COMMON) & may_stray
    n_families = family.max() + 1
    return Prior(
        family[owner] * len(ROLES) + role, owner, np.tile(guess, n_families), np.tile(strays, n_families)
    )


def _check_plain(regression: Regression, sample: Sample) -> None:
    if names := [
        sample.covariates[j].name for j in np.flatnonzero(np.isinf(sample.values).any(axis=0)).tolist()
    ]:
        raise RocsurvError(
            f"A plain Cox model cannot use the infinite values of {first_few(names)}. "
            "Transform them, or use control={'additive': 'ridge'}."
        )
    n_events, size = len(regression.likelihood.cases), regression.columns.size
    if size >= n_events:
        raise RocsurvError(
            f"A plain Cox model cannot estimate {counted(size, 'coefficient')} from "
            f"{counted(n_events, 'event')}. Use fewer covariates, or control={{'additive': 'ridge'}}."
        )


def _warn_if_unbounded(
    basis: Basis, covariates: Sequence[Covariate], coefficients: Floats, covariance: Floats
) -> None:
    """A coefficient that only the vanishing penalty holds back is large, and its variance is far larger."""
    is_unbounded = (np.abs(coefficients) > 5) & (covariance.diagonal() > 100 * coefficients**2)
    if names := [covariates[j].name for j in np.unique(basis.owner[is_unbounded])]:
        warn(
            f"In the plain Cox model a coefficient of {first_few(names)} may be infinite, as when a level "
            "has no events. Merge levels, or use control={'additive': 'ridge'}."
        )
