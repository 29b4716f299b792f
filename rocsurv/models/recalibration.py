"""`recalibrate`, and the model that it returns."""

import numpy as np
import pandas as pd

from rocsurv.core.arguments import flag
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.newdata import read_scoring
from rocsurv.data.followup.schema import read_cause
from rocsurv.errors import RocsurvError, warn
from rocsurv.learners.exported.landmark import Exported, hazards_of
from rocsurv.models.exporting import ExportedModel
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Ids, Table, Weights
from rocsurv.storage.exported.making import make_exported
from rocsurv.storage.exported.updating import updated_model

_NEARLY_FLAT = 0.05
_BRIEFEST = 0.1  # of the model's follow-up: above a twelfth, to tell years from months


class RecalibratedModel(ExportedModel):
    """A model with a new cohort's baseline and slope, as returned by `recalibrate`.

    It keeps that cohort in memory, for `explain` and `profile` to compare with. Saving, exporting or pickling
    it leaves the cohort out.
    """

    def __init__(self, model: Model, slopes: list[float]) -> None:
        super().__init__(model)
        self._slopes = slopes

    @property
    def slope(self) -> float | pd.Series:
        """What the log relative risks were multiplied by. With competing risks, a Series by cause."""
        causes = pd.Index(self.causes, name="cause")
        return pd.Series(self._slopes, causes, name="slope") if self.causes else self._slopes[0]

    def cause(self, cause: str | int) -> "RecalibratedModel":
        """The model of one cause's hazard, to look at. It takes the other causes for censoring."""
        number = read_cause(self._model.design.schema, cause)
        return RecalibratedModel(self._model.of_cause(number), self._slopes[number - 1 : number])


def recalibrate(
    fit: Fit, data: Table, *, slope: bool = True, id: Ids | None = None, weights: Weights | None = None
) -> RecalibratedModel:
    """Update a model for another hospital or period, with that cohort's baseline and calibration slope.

    The covariates keep their effects relative to each other. The log relative risk is multiplied by its own
    coefficient in a Cox model of the new cohort, and the baseline is estimated afresh. Each competing cause
    gets its own, and a landmark model is updated on the new cohort's forecasts from its landmarks.

    Parameters
    ----------
    fit
        An exported model, or a fit that `export` takes, other than a single tree. A fit is first rounded as
        `export` would round it.
    data
        The new cohort, with its outcomes. A level that training never saw gets the mean relative risk of
        the training levels, with a warning.
    slope
        With False, the relative risks stay as they are, and only the level changes. That is the safer
        choice with fewer than about 100 events.
    id, weights
        As for `brier`.

    Returns
    -------
    RecalibratedModel
        It works as an exported model does, and with `explain`. It has no confidence limits. Judge it on
        further subjects, since `data` will flatter it.

    Examples
    --------
    >>> from rocsurv import recalibrate, rocBlend, simu
    >>> here, there = (simu(300, 0.25, 1.3, seed=seed, form="intervals") for seed in (1, 2))
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", here, id="id", seed=1)
    >>> recalibrate(fit, there, slope=False).slope
    1.0
    """
    model, fits_slope = model_of(fit), flag("slope", slope)
    if model.design.schema.transition:
        raise RocsurvError(
            "recalibrate takes no multi-state model, nor one of its transitions. Fit it afresh."
        )
    if model.leaves is not None or model.counts_events():
        raise RocsurvError(
            f"recalibrate needs a baseline times a relative risk, and the hazard of {model.describe().name} "
            "is not one. Fit with rocBlend or tuneForest, or give rocForest control={'calibrate': True}."
        )
    exported = model if isinstance(model, Exported) else make_exported(model, None).model
    schema = exported.design.schema
    cohort = read_scoring(schema, data, id=id, weights=weights, keep_unseen=True, guarded=True)
    updated, slopes = updated_model(exported, cohort, fits_slope)
    _warn_of_other_times(exported, cohort)
    for cause, each in zip([f" for {x}" for x in fit.causes] or [""], slopes, strict=True):
        if each < _NEARLY_FLAT:
            warn(
                f"The slope{cause} is {each:.2f}: the model does not rank these subjects, so all now get "
                "about the same risk. Check that the columns have the same coding and units as in training."
            )
    return RecalibratedModel(updated, slopes)


def _warn_of_other_times(model: Exported, cohort: Cohort) -> None:
    """A new baseline fits times in any unit, so nothing else would show that the unit has changed."""
    learnt, typical = model.forecast_range, np.median(cohort.stop[cohort.event])
    end = hazards_of(model)[0].grid[-1] if learnt is None else learnt.landmarks[-1] + learnt.horizon
    if cohort.stop.max() < _BRIEFEST * end or (learnt is None and typical > end):
        warn(
            f"The model's follow-up ends at {end:.4g}, but that of data ends at {cohort.stop.max():.4g}, "
            f"with half of its events by {typical:.4g}. Check that the times have the unit of training."
        )
