"""From rows at risk to a fitted additive model, with a refit that leaves out each fold."""

from collections.abc import Sequence

import numpy as np

from rocsurv.core.folds import deal_folds
from rocsurv.core.regression import Regression
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError, counted, first_few, warn
from rocsurv.learners.additive.basis import Basis
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.monotone import levelled
from rocsurv.learners.additive.penalties import Estimate, Prior, evidence_of_effects, fit_penalized, refit
from rocsurv.learners.additive.problem import MOST_UNSCREENED, Problem, Sample, Stacking
from rocsurv.learners.additive.screening import screened_problem
from rocsurv.learners.additive.span import SpanCovariance

# Not one fold a subject: among those with equal covariates, that would rank each against its own outcome.
N_FOLDS = 5
_WILD_LOG_RISK = 20.0


def fit_additive(sample: Sample, form: str, seed: int, stacking: Stacking) -> Additive:
    """`form` is "smooth", "ridge" or "cox". The covariance is robust if cases are weighted or dependent."""
    unit = np.arange(sample.subject.max() + 1) if stacking.unit is None else stacking.unit
    fold = deal_folds(np.random.default_rng(seed).permutation(unit.max() + 1).argsort(), N_FOLDS)[unit]
    sample = _rows_used(sample, form, stacking, seed)
    fold_of_case = fold[sample.subject[sample.exposure.is_case]]
    others = {k: fold != k for k in range(N_FOLDS) if np.any(fold_of_case != k)}
    problem, (prior, *fold_priors) = _problem(sample, form, stacking, list(others.values()))
    whole = problem.regression()
    if form == "cox":
        _check_plain(whole, sample)
        coefficients, covariance = whole.unpenalized()
        if wild := _wild_values(problem.basis, sample, coefficients):
            warn(
                f"In the plain Cox model the value {first_few(wild)} is so far from the others that it may "
                "spoil the coefficient. Correct it or make it missing, or use the default blend."
            )
        else:
            _warn_if_unsettled(problem.basis, sample.covariates, coefficients, covariance, whole)
        variance = np.full(len(coefficients), np.inf)
    else:
        estimate = fit_penalized(whole, prior)
        coefficients, covariance, variance = estimate.coefficients, estimate.covariance, estimate.variance
    repeats = np.bincount(sample.subject[sample.exposure.is_case]).max() > 1
    is_robust = repeats or stacking.unit is not None or sample.exposure.weight is not None
    scores = whole.unit_scores(coefficients, unit[problem.subject]) if is_robust else None
    covariances = _covariances(problem, covariance, variance, scores)
    held_out = np.zeros((N_FOLDS, len(coefficients)))
    for (k, subjects), fold_prior in zip(others.items(), fold_priors, strict=True):
        part = problem.regression(subjects)
        held_out[k] = part.unpenalized()[0] if form == "cox" else refit(part, fold_prior, estimate)
    chance = 1.0 if form == "cox" else _chance_of_effects(sample, whole, estimate)
    fitted, held_out = (chance * _of_basis(problem, sample, each) for each in (coefficients, held_out))
    return Additive(problem.basis, problem.drifting, problem.phase, fitted, covariances, fold, held_out)


def fit_on_half(sample: Sample, form: str, stacking: Stacking) -> Additive:
    """With no folds and no checks. Once chosen, the penalties are halved, to shrink as the whole's do."""
    problem, (prior,) = _problem(_rows_used(sample, form, stacking, 0), form, stacking, [])
    whole = problem.regression()
    if form == "cox":
        fitted = whole.unpenalized()[0]
    else:
        estimate = fit_penalized(whole, prior, loosened=2)
        fitted = estimate.coefficients * _chance_of_effects(sample, whole, estimate, times=2)
    coefficients = _of_basis(problem, sample, fitted)
    held_out = np.empty((0, len(coefficients)))
    return Additive(problem.basis, problem.drifting, problem.phase, coefficients, [], np.arange(0), held_out)


def _chance_of_effects(sample: Sample, whole: Regression, estimate: Estimate, times: float = 1) -> float:
    """Many covariates leave their penalty too uncertain to flatten a fit to noise, so this chance does."""
    from scipy.special import expit

    is_few = len(sample.covariates) <= MOST_UNSCREENED
    return 1.0 if is_few else float(expit(times * evidence_of_effects(whole, estimate)))


def _of_basis(problem: Problem, sample: Sample, coefficients: Floats) -> Floats:
    return levelled(problem.merge(coefficients), problem.basis, problem.drifting, sample.signs)


def _covariances(
    problem: Problem, covariance: Floats | SpanCovariance, variance: Floats, scores: Floats | None
) -> list[Floats]:
    """By covariate. They are robust if the units' scores are given."""
    merge, basis = problem.merge, problem.basis
    if not isinstance(covariance, SpanCovariance):
        if scores is not None:
            influence = scores @ covariance
            covariance = influence.T @ influence + (covariance / variance) @ covariance
        return basis.blocks(merge(merge(covariance).T))
    left, right = map(merge, covariance.sandwich(scores))
    common, of_common = problem.common, variance[len(basis.roles) :]
    return [
        np.diag(variance[at]) + (common[at] * of_common) @ common[at].T + left[:, at].T @ right[:, at]
        for at in basis.columns
    ]


def _is_screened(sample: Sample, form: str) -> bool:
    return form == "smooth" and len(sample.covariates) > MOST_UNSCREENED


def _rows_used(sample: Sample, form: str, stacking: Stacking, seed: int) -> Sample:
    sample = sample.at_risk()
    return sample.thinned(stacking.scale, seed) if _is_screened(sample, form) else sample


def _problem(
    sample: Sample, form: str, stacking: Stacking, subsets: Sequence[Booleans]
) -> tuple[Problem, list[Prior]]:
    """With a prior for all subjects, and then one for each subset."""
    basis = sample.basis(form, stacking.scale)
    if _is_screened(sample, form):
        return screened_problem(sample, basis.missing_once(sample.values), stacking, subsets)
    problem = Problem(sample, basis, form, stacking)
    return problem, [problem.prior] * (1 + len(subsets))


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


def _wild_values(basis: Basis, sample: Sample, coefficients: Floats) -> list[str]:
    """The values that lie far beyond nearly all others, and that the fit gives an absurdly high risk."""
    found = []
    for term, at, covariate, column in zip(
        basis.terms, basis.columns, sample.covariates, sample.values.T, strict=True
    ):
        if covariate.kind == "number" and len(term.knots) == 2:
            slope = np.diff(term.table[1:] @ coefficients[at])[0] / np.ptp(term.knots)
            log_risk = slope * (column - np.nanmedian(column))
            usual = np.nanquantile(np.abs(log_risk), 0.9, method="lower")
            if usual > 0 and np.nanmax(log_risk) > _WILD_LOG_RISK * max(usual, 1):
                found.append(f"{column[np.nanargmax(log_risk)]:g} of {covariate.name}")
    return found


def _warn_if_unsettled(
    basis: Basis, covariates: Sequence[Covariate], coefficients: Floats, covariance: Floats, whole: Regression
) -> None:
    """A coefficient that only the vanishing penalty holds back is large, and its variance is far larger."""

    def named(columns: Booleans) -> str:
        return first_few(covariates[j].name for j in np.unique(basis.owner[columns]))

    is_unbounded = (np.abs(coefficients) > 5) & (covariance.diagonal() > 100 * coefficients**2)
    marks_missing = np.concatenate([term.table[0] != 0 for term in basis.terms])
    if is_unbounded.any():
        who = "the subjects who lack a value have" if marks_missing[is_unbounded].all() else "a level has"
        remedy = "Fill those in" if marks_missing[is_unbounded].all() else "Merge levels"
        warn(
            f"In the plain Cox model a coefficient of {named(is_unbounded)} may be infinite, as when {who} "
            f"no events. {remedy}, or use control={{'additive': 'ridge'}}."
        )
    # Covariates are often missing together, which harms none of their own coefficients.
    elif (is_free := (covariance.diagonal() * whole.likelihood.mass.sum() > 1e9) & ~marks_missing).any():
        warn(
            f"In the plain Cox model the coefficients of {named(is_free)} are not determined, as when one "
            "covariate follows from others. Predictions still hold. Leave one out before reading them."
        )
