"""Fitting the two parts, and weighing them by how well they fit subjects whom they never saw."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from rocsurv.core.cox import PartialLikelihood, bounded, weigh
from rocsurv.core.design import Design
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.curves.bandwidth import fitted_smoothing
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.additive.fitting import fit_additive
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.problem import Sample, Stacking
from rocsurv.learners.blend.description import Mixture
from rocsurv.learners.blend.model import Blend, Spells
from rocsurv.learners.trees.forest import Forest, fit_forest

Result = TypeVar("Result")

# Held-out fit is a noisy guide below a few hundred events, so the slopes have a prior: their sum is
# 1 +- 0.05, and the forest's share of it is about 0.3 +- 0.1.
_SHARE, _SHARE_SD, _SUM, _SUM_SD = 0.3, 0.1, 1.0, 0.05
_PRIOR_MEAN = _SUM * np.array([1 - _SHARE, _SHARE])
_CONTRASTS = np.array([[_SHARE / _SHARE_SD, (_SHARE - 1) / _SHARE_SD], [1 / _SUM_SD, 1 / _SUM_SD]])
_ODDS_OF_NOISE = 0.15


@one_blas_thread()
def fit_blend(design: Design, n_jobs: int, progress: bool | None, stacking: Stacking | None = None) -> Blend:
    """The design's controls come from `blend_controls`."""
    stacking, cohort = stacking or Stacking(), design.cohort
    stacking = stacking._replace(unit=cohort.cluster if stacking.unit is None else stacking.unit)
    form, share = design.control["additive"], design.control["forestShare"]
    rows = design.exposure

    def additive_part() -> tuple[Additive, Floats]:
        sample = Sample(cohort.values, design.schema.covariates, rows, cohort.subject)
        fitted = fit_additive(sample, form, design.seed, stacking)
        return fitted, fitted.parts(cohort.values, cohort.subject)

    # Both parts have long steps that use one core. A plain Cox model goes first, as it may be refused.
    is_beside = n_jobs != 1 and share not in (0, 1) and form != "cox"
    pending = _beside(additive_part) if is_beside else None
    additive, held_out = (None, None) if share == 1 or is_beside else additive_part()
    forest, spells = None, Spells.of_rows(rows.first, rows.end)
    if share != 0:
        forest, spells = _calibrated_forest(design, n_jobs, progress, stacking)
    if pending is not None:
        additive, held_out = pending()
    if additive is not None and held_out is not None:
        spells = spells.with_additive(held_out, additive.phase)
    rows = rows._replace(weight=rows.effective_weight())
    likelihood = PartialLikelihood(rows.cut(spells.row, spells.first, spells.end))
    slopes = (
        _best_slopes(likelihood, spells, stacking.scale) if share == "auto" else np.array([1 - share, share])
    )
    if additive is not None and forest is None and form != "smooth":  # a Cox model's own curves, as in R
        baseline = likelihood.baseline(bounded(additive.parts(cohort.values)[spells.row, 0]), own_share=1)
    else:
        baseline = likelihood.baseline(spells.log_risk(slopes))
    subject = cohort.subject[spells.row]
    gains = _gains(likelihood, spells, slopes, subject if stacking.unit is None else stacking.unit[subject])
    blend = Blend(design, additive, forest, Mixture(slopes, baseline, gains), n_jobs)
    blend.smoothing = fitted_smoothing(blend)
    return blend


def _beside(work: Callable[[], Result]) -> Callable[[], Result]:
    """Starts the work on a thread, and returns what waits for its result. Ctrl-C need not wait."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    return future.result


def _calibrated_forest(
    design: Design, n_jobs: int, progress: bool | None, stacking: Stacking
) -> tuple[Forest, Spells]:
    """With the training data's out-of-bag log risks."""
    forest = fit_forest(design, n_jobs, progress, stacking.unit)
    sample, slopes = forest.calibrate(stacking.scale)
    first, end = sample.likelihood.first, sample.likelihood.end
    return forest, Spells.of_forest(sample.row, first, end, weigh(sample.scores, slopes))


def _best_slopes(likelihood: PartialLikelihood, spells: Spells, scale: float) -> Floats:
    """Both are scaled by the chance that the covariates matter at all, which is 1 unless the fit is poor."""
    from scipy.special import expit

    slopes = likelihood.best_slopes(spells.log_risks, _PRIOR_MEAN, _CONTRASTS.T @ _CONTRASTS / scale)
    gain = scale * likelihood.gains(spells.log_risk(slopes)).sum()
    # Halved, since each pair of subjects meets twice in held-out fit: once with each left out.
    return slopes * expit(gain / 2 - np.log(_ODDS_OF_NOISE))


def _gains(likelihood: PartialLikelihood, spells: Spells, slopes: Floats, unit: Integers) -> Floats:
    """See `Mixture.gains`."""
    rows, null = [], likelihood.shares(np.zeros(len(unit)))
    for weights in (*np.eye(2), slopes):
        shares = likelihood.shares(spells.log_risk(weights))
        by_unit = np.bincount(unit, shares - null)
        rows.append([by_unit.sum(), by_unit.std() * len(by_unit) ** 0.5])
    return np.array(rows) / likelihood.mass.sum()
