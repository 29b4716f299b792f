"""A prediction, and the reading of the arguments that ask for one."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import choice, time_points
from rocsurv.core.control import Control, given_controls
from rocsurv.curves.bandwidth import smoothing_of
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks, Model
from rocsurv.curves.table import STAYS_FLAT, Predicted, Updates, default_times
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.read import read_paths
from rocsurv.display.text.html import prediction_html
from rocsurv.display.text.predictions import prediction_text
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.models.hints import Cause, Ids, Landmark, Table, Times
from rocsurv.models.landmarks import read_landmark

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SET_AT_PREDICTION = ("h", "boundary", "K")


class Prediction:
    """Predicted curves. The functions and summaries use the whole curve, whatever `times` was.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path".
    """

    # Older pickles lack these.
    _horizons: Floats | None = None
    _updates: Updates | None = None

    def __init__(self, predicted: Predicted) -> None:
        self._curves, self._type, self._times, self._values, self._horizons, self._updates = predicted

    @property
    def _predicted(self) -> Predicted:
        return Predicted(self._curves, self._type, self._times, self._values, self._horizons, self._updates)

    @property
    def type(self) -> str:
        return self._type

    @property
    def times(self) -> Floats:
        """The columns' times. With `horizon`, unless from one landmark, shaped as `to_numpy()`."""
        return self._times.copy()

    @property
    def landmarks(self) -> Floats | None:
        """The landmark of each row of `to_numpy()`; None if there is none."""
        landmark = self._curves.landmark
        return None if landmark is None else np.full(len(self._values), landmark)

    @property
    def ids(self) -> np.ndarray:
        """The subjects' ids or row labels, in the order of the rows of `to_numpy()`."""
        return self._curves.paths.ids.copy()

    def to_numpy(self) -> np.ndarray:
        """The values as subjects x times. With several landmarks, a row for each subject and landmark."""
        return self._values

    @cached_property
    def pred(self) -> pd.DataFrame:
        """R's table: a row for each subject, landmark and time."""
        return self._predicted.table()

    def survFun(self, t: Times) -> Floats | float:
        """Survival at time(s) `t`, with a row per subject unless `newdata` was one path without an id."""
        return self._as_function("survival", t)

    def hazFun(self, t: Times) -> Floats | float:
        """The hazard at time(s) `t`, shaped as by `survFun`."""
        return self._as_function("hazard", t)

    def quantile(self, p: ArrayLike = 0.5) -> Floats:
        """For each subject, when survival first falls to 1 - p; NaN where it never does."""
        probabilities = time_points("p", p)
        if not np.all((probabilities > 0) & (probabilities < 1)):
            raise RocsurvError(f"p must be between 0 and 1, such as 0.5 for the median, not {p!r}.")
        return _shaped_like(p, self._curves.quantiles(probabilities))

    def rmst(self, t: Times) -> Floats:
        """For each subject, the restricted mean survival time: the area from its start or landmark to `t`."""
        horizons = time_points("t", t)
        self._curves.warn_past_follow_up(horizons, STAYS_FLAT)
        return _shaped_like(t, self._curves.restricted_means(horizons))

    def plot(self, **options: Any) -> "Axes":
        """Draw the curves, and return the Axes.

        With `horizon` and several landmarks a subject, it draws each forecast against its landmark, under
        a panel for each of `markers`: by default, for a few subjects, the six covariates that change most.
        """
        from rocsurv.display.plots.fits import plot_prediction

        return plot_prediction(self._predicted, **options)

    def __repr__(self) -> str:
        return prediction_text(self._predicted)

    def _repr_html_(self) -> str:
        return prediction_html(self._predicted)

    def _as_function(self, type: str, t: Times) -> Floats | float:
        values = _shaped_like(t, Predicted.of(self._curves, type, time_points("t", t)).values)
        return values[0] if self._curves.paths.label is None and self._updates is None else values


def _shaped_like(argument: Any, table: np.ndarray) -> np.ndarray:
    return table[:, 0] if np.ndim(argument) == 0 else table


def predict_with(
    model: Model,
    newdata: Table | None,
    type: str,
    control: Control | None,
    id: Ids | None,
    times: Times | None,
    landmark: Landmark | None,
    horizon: Times | None,
    cause: Cause | None,
) -> Prediction:
    type = choice(
        "type", type, by_prefix=("survival", "hazard"), in_full=("risk", "incidence", "cumhaz", "node")
    )
    if times is not None and horizon is not None:
        raise RocsurvError("Give times= on the data's time axis, or horizon= after each landmark, not both.")
    design, given = model.design, _prediction_controls(model.design.control, control)
    if newdata is not None:
        paths, in_training = read_paths(design.schema, newdata, id=id), None
    elif id is None:
        in_training = design.cohort.by_appearance
        paths = design.cohort.paths(
            in_training, design.schema.label, design.schema.is_long_form, design.schema.repeated
        )
    else:
        raise RocsurvError("id= names the subjects of newdata. Pass newdata too, or leave id= out.")
    asked = read_landmark(landmark, paths)
    smoothing = smoothing_of(model, given.get("h"), given.get("boundary"))
    if asked is None:
        curves = Curves(model, paths, smoothing, in_training=in_training)
    else:
        curves = model.forecast(paths, asked, in_training, smoothing)
    curves = curves.of_cause(cause_to_read(design.schema, type, cause))
    updates = Updates(paths, asked.subject) if isinstance(asked, Landmarks) else None
    if horizon is not None:
        horizons = time_points("horizon", horizon)
        starts = curves.starts if curves.landmark is None else curves.landmark
        return Prediction(Predicted.of(curves, type, np.add.outer(starts, horizons), horizons, updates))
    if times is None:
        times = default_times(design.timeline, paths, type, curves.landmark, (design.control | given)["K"])
    return Prediction(Predicted.of(curves, type, time_points("times", times), None, updates))


def cause_to_read(schema: Schema, type: str, cause: Cause | None) -> int | None:
    """None is any event. With one kind of event, its incidence is its risk."""
    if cause is None:
        return 1 if type == "incidence" and schema.causes else None
    number = read_cause(schema, cause)
    if type in ("survival", "node"):
        raise RocsurvError(
            f"type={type!r} is the same for all causes. Use type='incidence', or leave cause out."
        )
    return number


def _prediction_controls(fitted: Control, control: Control | None) -> Control:
    given = given_controls(control)
    for name, value in given.items():
        if name not in _SET_AT_PREDICTION and not np.array_equal(value, fitted[name]):
            raise RocsurvError(
                f"control {name!r} was fixed when the model was fitted. Refit to change it; "
                f"predict can change only {', '.join(_SET_AT_PREDICTION)}."
            )
    return given
