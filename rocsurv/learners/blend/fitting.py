"""Fitting a blend's parts, and weighing them by how well they fit subjects whom they never saw."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rocsurv.core.cox import PartialLikelihood, bounded, weigh
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.core.monotone import resolve_monotone
from rocsurv.core.training import Training
from rocsurv.curves.bandwidth import fitted_smoothing
from rocsurv.curves.baseline import Baseline
from rocsurv.curves.proportional import training_log_risks
from rocsurv.curves.protocols import Part, TrainedPart
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.blend.parts import shares_of
from rocsurv.learners.boosted.part import BoostedPart

# Held-out fit is a noisy guide below a few hundred events, so the slopes have a prior. Their sum is 1, and
# each part but the first has its usual share of that, with these standard deviations.
_SUM_SD, _SHARE_SD = 0.05, 0.1
_SHARE_SD_WITH_BOOSTING = 0.3  # since that takes many events
_ODDS_OF_NOISE = 0.15
_VERY_STRONG = 3.0  # a standard deviation of log risks


@one_blas_thread()
def fit_blend(training: Training, n_jobs: int, progress: bool | None) -> Blend:
    """The training's controls come from `blend_controls`."""
    training.control["monotone"] = resolve_monotone(training.control["monotone"], training.schema)
    shares = shares_of(training)
    trained = _fit_parts(list(shares), training, n_jobs, progress)
    parts, (likelihood, row, log_risks) = (
        [each.part for each in trained],
        training_log_risks(training, trained),
    )
    slopes = _best_slopes(likelihood, log_risks, shares, training.stacking.scale)
    baseline = _baseline(training, trained, slopes, likelihood, log_risks)
    gains = _gains(likelihood, log_risks, slopes, training.cohort.unit[training.cohort.subject[row]])
    blend = Blend(training, parts, slopes, baseline, gains, n_jobs)
    blend.smoothing = fitted_smoothing(blend)
    return blend


def _baseline(
    training: Training,
    trained: list[TrainedPart],
    slopes: Floats,
    likelihood: PartialLikelihood,
    held_out: Floats,
) -> Baseline:
    """New subjects are held out too, so the held-out log risks give the right level, with two exceptions.

    A plain Cox model alone has R's own curves. And a very strong predictor's log risks differ too much
    between the folds to share a risk set, so the whole fit's are used.
    """
    log_risks, is_plain_cox = held_out, False
    if isinstance(first := trained[0].part, AdditivePart):
        is_plain_cox = first.form == "cox" and len(trained) == 1
        if is_plain_cox or held_out[:, 0].std() > _VERY_STRONG:
            log_risks = training_log_risks(training, [first.on_training(training, False), *trained[1:]])[2]
    own_share = 1 if is_plain_cox else 0.5
    return Baseline.fit(training.timeline, likelihood, bounded(weigh(log_risks, slopes)), own_share)


def _fit_parts(
    kinds: Sequence[type[Part]], training: Training, n_jobs: int, progress: bool | None
) -> list[TrainedPart]:
    """The first has long steps on one core, so it runs beside the others, unless it may yet be refused."""
    if n_jobs == 1 or len(kinds) == 1 or training.control["additive"] == "cox":
        return [kind.fit(training, n_jobs, progress) for kind in kinds]
    pool = ThreadPoolExecutor(1)
    first = pool.submit(kinds[0].fit, training, n_jobs, progress)
    pool.shutdown(wait=False)  # so that Ctrl-C need not wait
    others = [kind.fit(training, n_jobs, progress) for kind in kinds[1:]]
    return [first.result(), *others]


def _best_slopes(
    likelihood: PartialLikelihood, log_risks: Floats, shares: dict[type[Part], float | None], scale: float
) -> Floats:
    """The slopes that are free are averaged over models, by the chances that held-out fit gives them.

    The boosted trees may add only noise to the other parts, and the covariates may not matter at all.
    """
    from scipy.special import expit

    given = np.array([np.nan if share is None else share for share in shares.values()])
    if not (is_free := np.isnan(given)).any():
        return given
    usual = np.array([kind.usual_share for kind in shares])

    def gain(slopes: Floats) -> float:
        """Halved, since each pair of subjects meets twice in held-out fit: once with each left out."""
        return scale * likelihood.gains(bounded(weigh(log_risks, slopes))).sum() / 2

    is_boosted = is_free & [kind is BoostedPart for kind in shares]
    slopes = _posterior_mode(likelihood, log_risks, np.where(is_boosted, 0, given), usual, _SHARE_SD, scale)
    if is_boosted.any():
        boosted = _posterior_mode(likelihood, log_risks, given, usual, _SHARE_SD_WITH_BOOSTING, scale)
        slopes += (boosted - slopes) * expit(gain(boosted) - gain(slopes))
    return np.where(is_free, slopes * expit(gain(slopes) - np.log(_ODDS_OF_NOISE)), slopes)


def _posterior_mode(
    likelihood: PartialLikelihood, log_risks: Floats, given: Floats, usual: Floats, sd: float, scale: float
) -> Floats:
    """Return the slopes, with those that are not given (NaN) fitted."""
    slopes, is_free = np.nan_to_num(given), np.isnan(given)
    usual = np.append(1 - usual[is_free][1:].sum(), usual[is_free][1:])
    contrasts = np.vstack([(usual[:, None] - np.eye(len(usual)))[1:] / sd, np.full(len(usual), 1 / _SUM_SD)])
    mean, precision = (1 - slopes.sum()) * usual, contrasts.T @ contrasts / scale
    slopes[is_free] = likelihood.best_slopes(log_risks[:, is_free], mean, precision, weigh(log_risks, slopes))
    return slopes


def _gains(likelihood: PartialLikelihood, log_risks: Floats, slopes: Floats, unit: Integers) -> Floats:
    """Return for each part, and then for the blend, the held-out gain per event and its standard error."""
    rows, null = [], likelihood.shares(np.zeros(len(unit)))
    for log_risk in (*log_risks.T, weigh(log_risks, slopes)):
        by_unit = np.bincount(unit, likelihood.shares(bounded(log_risk)) - null)
        rows.append([by_unit.sum(), by_unit.std() * len(by_unit) ** 0.5])
    return np.array(rows) / likelihood.mass.sum()
