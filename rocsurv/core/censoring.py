"""The probability of staying uncensored, under a Cox model for censoring."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from rocsurv.core.cox import Exposure, PartialLikelihood
from rocsurv.core.regression import Columns, Regression
from rocsurv.core.resolve import intervals_of
from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.engine.grid import Uncensored
from rocsurv.engine.timeline import Floats, Integers, Intervals
from rocsurv.errors import RocsurvError, first_few

# Without a floor, a few subjects who were nearly sure to be censored would decide every split.
LOWEST_PROBABILITY = 0.05


def cox_censoring(cohort: Cohort, covariates: Sequence[Covariate]) -> Uncensored:
    """A function of the cohort's rows, and times that they hold, giving G(t-) since the subject's entry."""
    intervals = intervals_of(cohort)
    censored = np.zeros(len(cohort.stop), dtype=bool)
    censored[cohort.last_rows] = ~cohort.event[cohort.last_rows]
    times, at = np.unique(cohort.stop[censored], return_inverse=True)
    weight = np.ones(len(censored)) if cohort.weight is None else cohort.weight
    counts = np.bincount(at, weight[censored])
    first, end = intervals.positions(times)
    risk = _relative_risks(intervals, covariates, Exposure(first, end, censored, cohort.weight))
    changes = np.bincount(first, weight * risk, len(times) + 1) - np.bincount(
        end, weight * risk, len(times) + 1
    )
    breslow = np.append(0.0, np.cumsum(counts / np.cumsum(changes)[:-1]))
    by_row = risk * (breslow[end] - breslow[first])
    before_row = np.cumsum(by_row) - by_row
    before_row -= before_row[cohort.first_rows][cohort.subject]

    def uncensored(row: Integers, time: Floats) -> Floats:
        within_row = risk[row] * (breslow[np.searchsorted(times, time)] - breslow[first[row]])
        return np.maximum(np.exp(-before_row[row] - within_row), LOWEST_PROBABILITY)

    return uncensored


def _relative_risks(intervals: Intervals, covariates: Sequence[Covariate], exposure: Exposure) -> Floats:
    first, end, censored, *_ = exposure
    held = first < end
    risk = np.zeros(len(held))
    if not held.any():
        return risk
    columns = _independent_columns(intervals.values[held], covariates)
    if columns.shape[1] >= censored.sum():
        raise _cannot_fit(
            f"{censored.sum()} censored subjects are too few for {columns.shape[1]} coefficients"
        )
    likelihood = PartialLikelihood(exposure.take(held), "breslow")
    score = columns @ Regression(Columns.steady(columns), likelihood).unpenalized()[0]
    # Any wider, and running sums lose the small risks.
    risk[held] = np.exp(np.clip(score - np.median(score), -15, 15))
    return risk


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
    is_missing = np.isnan(columns)
    if is_missing.any():  # each gets a coefficient of its own, so the value that fills in changes nothing
        filled = np.where(is_missing, np.nan_to_num(np.fmin.reduce(columns)), columns)
        columns = np.hstack([filled, is_missing])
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
