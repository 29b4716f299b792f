"""The probability of staying uncensored, under a Cox model for censoring."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from rocsurv.data.cohort import Cohort, Covariate
from rocsurv.engine.grid import Uncensored
from rocsurv.engine.timeline import Floats, Integers, Intervals
from rocsurv.errors import RocsurvError, first_few
from rocsurv.models.resolve import intervals_of

# Without a floor, a few subjects who were nearly sure to be censored would decide every split.
LOWEST_PROBABILITY = 0.05
_MOST_STEPS = 40


def cox_censoring(cohort: Cohort, covariates: Sequence[Covariate]) -> Uncensored:
    """A function of the cohort's rows, and times that they hold, giving G(t-) since the subject's entry."""
    intervals = intervals_of(cohort)
    censored = np.zeros(len(cohort.stop), dtype=bool)
    censored[cohort.last_rows] = ~cohort.event[cohort.last_rows]
    times, counts = np.unique(cohort.stop[censored], return_counts=True)
    first, end = intervals.positions(times)
    risk = _relative_risks(intervals, covariates, censored, first, end)
    changes = np.bincount(first, risk, len(times) + 1) - np.bincount(end, risk, len(times) + 1)
    breslow = np.append(0.0, np.cumsum(counts / np.cumsum(changes)[:-1]))
    by_row = risk * (breslow[end] - breslow[first])
    before_row = np.cumsum(by_row) - by_row
    before_row -= before_row[cohort.first_rows][cohort.subject]

    def uncensored(row: Integers, time: Floats) -> Floats:
        within_row = risk[row] * (breslow[np.searchsorted(times, time)] - breslow[first[row]])
        return np.maximum(np.exp(-before_row[row] - within_row), LOWEST_PROBABILITY)

    return uncensored


def _relative_risks(
    intervals: Intervals,
    covariates: Sequence[Covariate],
    censored: np.ndarray,
    first: Integers,
    end: Integers,
) -> Floats:
    from statsmodels.duration.hazard_regression import PHReg

    held = first < end
    risk = np.zeros(len(held))
    if not held.any():
        return risk
    columns = _independent_columns(intervals.values[held], covariates)
    if columns.shape[1] >= censored.sum():
        raise _cannot_fit(
            f"{censored.sum()} censored subjects are too few for {columns.shape[1]} coefficients"
        )
    coefficients = np.zeros(0)
    if columns.shape[1]:
        # On the scale of ranks of censoring times, entry half a step early is exactly (start, stop].
        stop = np.where(censored[held], end[held], end[held] + 0.25)
        model = PHReg(
            stop, columns, status=censored[held].astype(int), entry=first[held] + 0.5, ties="breslow"
        )
        coefficients = newton(model)
    score = columns @ coefficients
    risk[held] = np.exp(
        np.clip(score - np.median(score), -15, 15)
    )  # wider, and running sums lose the small risks
    return risk


def newton(model: Any) -> Floats:
    """Maximise a PHReg model's likelihood. Its own `fit` never halves a step, and diverges on skewed data."""
    coefficients = np.zeros(model.exog.shape[1])
    best = model.loglike(coefficients)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            score, information = model.score(coefficients), -model.hessian(coefficients)
            if not (np.isfinite(score).all() and np.isfinite(information).all()):
                break  # a level that is never censored has already reached a risk near 0
            step = np.linalg.lstsq(information, score, rcond=None)[0]
            for _ in range(_MOST_STEPS):
                if best - 1e-9 <= (likelihood := model.loglike(coefficients + step)) < np.inf:
                    break
                step /= 2
            else:
                break
            coefficients, gain, best = coefficients + step, likelihood - best, likelihood
            if gain < 1e-10:
                break
    return coefficients


def _independent_columns(values: Floats, covariates: Sequence[Covariate]) -> Floats:
    """An orthogonal basis of the centred covariates, so that constant and repeated ones do no harm."""
    infinite = [each.name for each in compress(covariates, np.isinf(values).sum(axis=0))]
    if infinite:
        raise _cannot_fit(f"{first_few(infinite)} has infinite values")
    columns = np.column_stack(
        [
            values[:, [j]] == np.arange(len(covariate.levels)) if covariate.levels else values[:, j]
            for j, covariate in enumerate(covariates)
        ]
    ).astype(float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    basis, spread, _ = np.linalg.svd(
        (columns - columns.mean(axis=0)) / columns.std(axis=0), full_matrices=False
    )
    return basis[:, spread > 1e-8 * spread.max(initial=0)] * np.sqrt(len(values))


def _cannot_fit(reason: str) -> RocsurvError:
    return RocsurvError(
        f"censoring='cox' cannot fit a Cox model for censoring: {reason}. "
        "Change the covariates, or leave out 'censoring'."
    )
