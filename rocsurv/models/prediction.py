"""A prediction, and the reading of the arguments that ask for one."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import AskedTimes, choice, confidence_level, flag, time_points
from rocsurv.core.control import Control, given_controls
from rocsurv.curves.bandwidth import smoothing_of
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.limits import Confidence, Limits
from rocsurv.curves.protocols import Model
from rocsurv.curves.request import Request
from rocsurv.curves.table import STAYS_FLAT, Predicted, Updates, default_times, quantile_steps, summary_table
from rocsurv.data.followup.cohort import Paths
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.read import read_paths
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.html import Shown
from rocsurv.display.text.predictions import prediction_blocks
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError
from rocsurv.models.hints import Cause, Ids, Landmark, Table, Times
from rocsurv.models.landmark_forms import is_as_of, read_landmark

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SET_AT_PREDICTION = ("h", "boundary", "K")
_SHARES_OF_HORIZON = np.linspace(0, 1, 21)


class Prediction(Shown):
    """Predicted curves. The functions and summaries use the whole curve, whatever `times` was.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path". With competing risks, `survFun` is of freedom
    from any event. So are `quantile` and `rmst`, which a prediction of one cause refuses.
    """

    # Older pickles lack these.
    _horizons: Floats | None = None
    _updates: Updates | None = None
    _confidence: Confidence | None = None
    _limits: Limits | None = None
    _request: Request | None = None

    def __init__(self, predicted: Predicted, request: Request) -> None:
        self._request = request
        self._curves, self._type, self._times, self._values, self._horizons, self._updates = predicted[:6]
        self._confidence, self._limits = predicted.confidence, predicted.limits

    @property
    def _predicted(self) -> Predicted:
        values = self._curves, self._type, self._times, self._values
        return Predicted(*values, self._horizons, self._updates, self._confidence, self._limits)

    @property
    def type(self) -> str:
        """What was predicted, as `predict` was told."""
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

    @property
    def lower(self) -> Floats | None:
        """The lower confidence limits, shaped as `to_numpy()`; None without `confInt`."""
        return None if self._limits is None else self._limits.lower

    @property
    def upper(self) -> Floats | None:
        """The upper confidence limits, as `lower`."""
        return None if self._limits is None else self._limits.upper

    @cached_property
    def pred(self) -> pd.DataFrame:
        """R's table: a row for each subject, landmark and time.

        Its columns are the id, unless there is one path without one; `landmark`, unless it was one number;
        `horizon`, if given; `Time`; the value, named `Survival` or by its type; and any `lower` and `upper`.
        """
        return self._predicted.table()

    @property
    def table(self) -> pd.DataFrame:
        """The same as `pred`, under the name that every result's tidy table has."""
        return self.pred

    def survFun(self, t: Times) -> Floats | float:
        """Survival at time(s) `t`, with a row per subject unless `newdata` was one path without an id."""
        return self._as_function("survival", t)

    def hazFun(self, t: Times) -> Floats | float:
        """The hazard at time(s) `t`, shaped as by `survFun`."""
        return self._as_function("hazard", t)

    @overload
    def quantile(self, p: ArrayLike = ..., *, confInt: Literal[False] | None = ...) -> Floats: ...
    @overload
    def quantile(self, p: ArrayLike = ..., *, confInt: float) -> pd.DataFrame: ...
    def quantile(self, p: ArrayLike = 0.5, *, confInt: float | None = False) -> Floats | pd.DataFrame:
        """For each subject, when survival first falls to 1 - p; NaN where it never does.

        With `confInt`, as in `rmst`, it is a table with limits: the times when survival's limits fall so far.
        """
        self._refuse_one_cause("quantile")
        probabilities, confidence = time_points("p", p), self._confidence_if(confInt)
        if not np.all((probabilities > 0) & (probabilities < 1)):
            raise RocsurvError(f"p must be between 0 and 1, such as 0.5 for the median, not {p!r}.")
        quantiles = self._curves.quantiles(probabilities)
        if confidence is None:
            return _shaped_like(p, quantiles)
        limits = confidence.of_quantiles(self._curves, probabilities, quantiles, quantile_steps(self._curves))
        return summary_table(self._curves, ("p", "quantile"), probabilities, quantiles, limits)

    @overload
    def rmst(self, t: Times, *, confInt: Literal[False] | None = ...) -> Floats: ...
    @overload
    def rmst(self, t: Times, *, confInt: float) -> pd.DataFrame: ...
    def rmst(self, t: Times, *, confInt: float | None = False) -> Floats | pd.DataFrame:
        """For each subject, the restricted mean survival time: the area from its start or landmark to `t`.

        With `confInt` it is a table with limits. Give a level such as 0.9, or True for this prediction's own.
        """
        self._refuse_one_cause("rmst")
        horizons, confidence = time_points("t", t), self._confidence_if(confInt)
        self._curves.warn_past_follow_up(horizons, STAYS_FLAT)
        means = self._curves.restricted_means(horizons)
        if confidence is None:
            return _shaped_like(t, means)
        limits = confidence.of_restricted_means(self._curves, horizons, means)
        return summary_table(self._curves, ("Time", "rmst"), horizons, means, limits)

    def plot(self, **options: Any) -> "Axes":
        """Draw the curves, and return the Axes.

        Up to ten curves are named, and shaded between any confidence limits. More are drawn as their spread.
        With `horizon` and several landmarks a subject, it draws each forecast against its landmark, under
        a panel for each of `markers`: by default, for a few subjects, the six covariates that change most.

        Parameters
        ----------
        **options
            `ax`, where to draw. `bands=False` leaves out the shading. `atRisk` puts the numbers of training
            subjects at risk under the axis, as is the default in a new figure, and `marks=True` marks their
            censoring times on the curves. `stacked=True` stacks the incidences of all causes. `ghN` is the
            bandwidth of a hazard: unless one was chosen, it is drawn with a wider one than `predict` used.
        """
        from rocsurv.display.plots.fits import plot_prediction

        return plot_prediction(self._predicted, **options)

    def _refuse_one_cause(self, summary: str) -> None:
        if self._curves.cause is not None:
            raise RocsurvError(
                f"{summary} is of the time to an event of any cause, but this prediction is of one cause. "
                "Predict again with type='survival'."
            )

    def _blocks(self) -> list[Block]:
        return prediction_blocks(self._predicted)

    def _confidence_if(self, confInt: Any) -> Confidence | None:
        own = self._confidence
        if np.ndim(confInt) == 0 and confInt in (0, 1):
            if confInt and own is None:
                raise RocsurvError(
                    "This prediction has no confidence limits. Give a level, as in confInt=0.95."
                )
            return own if confInt else None
        if (level := confidence_level(confInt)) is None:
            return None
        if own is not None:
            return own._replace(level=level)
        if self._request is None:
            raise RocsurvError("This prediction was pickled without what its limits need. Predict again.")
        return Confidence(self._request, level)

    def _as_function(self, type: str, t: Times) -> Floats | float:
        values = _shaped_like(t, Predicted.of(self._curves, type, time_points("t", t)).values)
        return values[0] if self._curves.paths.label is None and self._updates is None else values


def predicted_of(prediction: Prediction) -> Predicted:
    """The curves and values inside a prediction. It is a function, since a method would be public."""
    return prediction._predicted  # noqa: SLF001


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
    confInt: float | None,
    band: bool,
) -> Prediction:
    type = choice(
        "type", type, by_prefix=("survival", "hazard"), in_full=("risk", "incidence", "cumhaz", "node")
    )
    asked = AskedTimes.read(times, horizon)
    design, given = model.design, _prediction_controls(model.smoothed(), control)
    paths, in_training = paths_to_predict(model, newdata, id, landmark)
    starts = read_landmark(landmark, model, paths)
    smoothing = smoothing_of(model, given.get("h"), given.get("boundary"))
    request = Request(model, paths, smoothing, starts, in_training, cause_to_read(design.schema, type, cause))
    confidence, curves = read_confidence(request, confInt, band), request.curves()
    if times is None and horizon is None and (learnt := model.forecast_range) is not None:
        asked = AskedTimes.read(
            None, learnt.horizon * (1 if isinstance(starts, Landmarks) else _SHARES_OF_HORIZON)
        )
    if (at := asked.counted_from(curves.starts if curves.landmark is None else curves.landmark)) is None:
        at = default_times(design.timeline, paths, type, curves.landmark, (design.control | given)["K"])
    updates = Updates(paths, starts.subject) if isinstance(starts, Landmarks) else None
    return Prediction(
        Predicted.of(curves, type, at, asked.horizons, updates).with_limits(confidence), request
    )


def read_confidence(request: Request, confInt: object, band: object) -> Confidence | None:
    level, is_band = confidence_level(confInt), flag("band", band)
    if is_band and level is None:
        raise RocsurvError("band=True widens confidence limits. Give their level too, as in confInt=0.95.")
    return None if level is None else Confidence(request, level, is_band)


def paths_to_predict(
    model: Model, newdata: Table | None, id: Ids | None, landmark: object = None
) -> tuple[Paths, Integers | None]:
    """Read the covariate paths. Without newdata they are the training subjects', whose numbers come too."""
    schema = model.design.schema
    if newdata is not None:
        return read_paths(schema, newdata, id=id, guarded=True, as_of=is_as_of(landmark)), None
    if is_as_of(landmark):
        raise RocsurvError("landmark='asOf' reads a column of newdata. Pass what join_data(None, ...) made.")
    if id is not None:
        raise RocsurvError("id= names the subjects of newdata. Pass newdata too, or leave id= out.")
    cohort = model.training.cohort
    subjects = cohort.by_appearance
    return cohort.paths(subjects, schema.label, schema.is_long_form, schema.repeated), subjects


def cause_to_read(schema: Schema, type: str, cause: Cause | None) -> int | None:
    """The number of the cause to predict, or None for any event. With one cause, incidence is risk."""
    if cause is None:
        return 1 if type == "incidence" and schema.causes else None
    number = read_cause(schema, cause)
    if type in ("survival", "node"):
        raise RocsurvError(
            f"type={type!r} is the same for all causes. Use type='incidence', or leave cause out."
        )
    return number


def _prediction_controls(model: Model, control: Control | None) -> Control:
    fitted = (model.training if model.has_training else model.design).control
    given = given_controls(control, of_blend="additive" in fitted)
    for name, value in given.items():
        if name not in _SET_AT_PREDICTION and not np.array_equal(value, fitted.get(name, ())):
            raise RocsurvError(
                f"control {name!r} was fixed when the model was fitted. Refit to change it; "
                f"predict can change only {', '.join(_SET_AT_PREDICTION)}."
            )
    return given
