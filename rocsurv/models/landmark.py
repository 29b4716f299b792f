"""`rocLandmark`, and the landmark model as users hold it."""

import copy
from collections.abc import Sequence
from typing import Literal, get_args

import pandas as pd

from rocsurv.core.arguments import choice, job_count, one_or_more, optional_flag, positive_number, time_points
from rocsurv.core.control import Control, given_controls
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.learners.blend.controls import reading_controls
from rocsurv.learners.landmark.fitting import fit_landmark_model
from rocsurv.learners.landmark.history import Summary
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.models.blend import RocBlend
from rocsurv.models.fit import Fit
from rocsurv.models.fitting import read_training_from
from rocsurv.models.hints import Ids, Subset, Table, Times, Weights


class RocLandmark(Fit):
    """A fitted landmark model, as returned by `rocLandmark`."""

    _model: LandmarkModel

    @property
    def horizon(self) -> float:
        """How far after a landmark it forecasts."""
        return self._model.forecast_range.horizon

    @property
    def landmarks(self) -> Floats:
        """The times from which it learnt to forecast."""
        return self._model.forecast_range.landmarks.copy()

    @property
    def control(self) -> Control:
        """The blend's controls, as resolved. Sizes count forecasts, and times run from the landmark."""
        control = copy.deepcopy(self._model.blend.design.control)
        of_stack, dates = control["monotone"], self._model.summaries.dates
        names = zip(self._model.design.schema.names, self._model.blend.design.schema.names, strict=False)
        control["monotone"] = {
            name: of_stack[column] * (-1 if j in dates else 1)
            for j, (name, column) in enumerate(names)
            if column in of_stack
        }
        return control

    @property
    def parts(self) -> pd.DataFrame:
        """As for `RocBlend`."""
        return RocBlend(self._model.blend).parts

    @property
    def shapes(self) -> pd.DataFrame | None:
        """As for `RocBlend`, of the last values and of the summaries of history."""
        return RocBlend(self._model.blend).shapes

    @property
    def coef(self) -> pd.DataFrame | None:
        """As for `RocBlend`. Standard errors allow for a subject's being at several landmarks."""
        return RocBlend(self._model.blend).coef


def rocLandmark(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    control: Control | None = None,
    *,
    horizon: float,
    landmarks: Times | None = None,
    history: Literal["auto"] | Summary | Sequence[Summary] = "auto",
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    weights: Weights | None = None,
) -> RocLandmark:
    """Learn a patient's prognosis from their history: the risk up to `horizon` after any landmark.

    At each of several landmarks it takes the subjects under observation, with what was known of them by
    then, and fits `rocBlend` to what happened next. So it allows for markers that go on changing.

    Parameters
    ----------
    formula, data, id, subset, timeVar, seed, n_jobs, progress, weights
        As for `rocForest`.
    control
        The controls of `rocBlend`, but for "inbag". Sizes count forecasts, and times run from the landmark.
    horizon
        The longest time ahead to forecast, in the data's unit.
    landmarks
        The times to learn from. It can then forecast from any time between the first and the last.
        By default they cover the part of follow-up that has enough events, and follow the visits.
    history
        The summaries to add to the last values. With "auto" the numbers of events and of visits decide.
        A small cohort gets the three below. Dense records get means and trends at several time scales, the
        spread of each marker, and how often and how lately it was measured.
        Or name some of these three. For each of the first 30 covariates that change, "mean" is an average
        that favours recent measurements, and "change" is how far the last value is from the recent past.
        "elapsed" is the time since any covariate last changed. `[]` is the last values alone.
        For a model that will be used under another schedule of visits, give ["mean", "change"].

    Returns
    -------
    RocLandmark
        Pass it to `predict` with `landmark=`, and score it with `brier`.

    Examples
    --------
    >>> from rocsurv import predict, rocLandmark, simu
    >>> cohort = simu(200, 0.25, 2.1, seed=1, form="intervals")
    >>> fit = rocLandmark("Surv(start, stop, death) ~ z1 + z2", cohort, id="id", horizon=0.2, seed=1)
    >>> predict(fit, cohort, "risk", landmark=0.1, horizon=0.2).to_numpy().shape
    (200, 1)
    """
    given = {"na": "split"} | given_controls(control, of_blend=True)
    if "inbag" in given:
        raise RocsurvError("rocLandmark draws its own samples of subjects. Remove control 'inbag'.")
    horizon = positive_number("horizon", horizon)
    times = None if landmarks is None else time_points("landmarks", landmarks)
    kinds = _read_history(history)
    n_jobs, progress = job_count(n_jobs), optional_flag("progress", progress)
    training = read_training_from(
        formula, data, id, subset, timeVar, reading_controls(given), "dCON", True, seed, weights
    )
    return RocLandmark(fit_landmark_model(training, given, horizon, times, kinds, n_jobs, progress))


def _read_history(history: object) -> list[Summary] | Literal["auto"]:
    names = (*get_args(Summary), "auto")
    chosen = {choice("Each name in history", name, names) for name in one_or_more(history)}
    if "auto" not in chosen:
        return [kind for kind in get_args(Summary) if kind in chosen]
    if len(chosen) > 1:
        raise RocsurvError("history='auto' chooses every summary. Give it alone, or list only the others.")
    return "auto"
