"""A prediction as users hold it, and its making."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import AskedTimes, choice, confidence_level, one_or_more, time_points
from rocsurv.core.control import Control
from rocsurv.curves.bandwidth import smoothing_of
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.limits import Confidence, Limits
from rocsurv.curves.protocols import Model
from rocsurv.curves.request import Request
from rocsurv.curves.states import EachState
from rocsurv.curves.table import STAYS_FLAT, Predicted, Updates, default_times, quantile_steps, summary_table
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.html import Shown
from rocsurv.display.text.predictions import prediction_blocks
from rocsurv.display.text.tails import tail_table
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, RocsurvWarning, first_few, warn
from rocsurv.models.hints import Cause, Ids, Landmark, Table, Times
from rocsurv.models.landmark_forms import read_landmark
from rocsurv.models.question import paths_to_predict, prediction_controls, read_confidence, read_question

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SHARES_OF_HORIZON = np.linspace(0, 1, 21)


class Prediction(Shown):
    """Predicted curves. The functions and summaries use the whole curve, whatever `times` was.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path". With competing risks, `survFun` is of freedom
    from any event. So are `quantile` and `rmst`, which a prediction of one cause refuses. In a
    multi-state model, survival is the chance of being in a state that is not absorbing.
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
        return (self._times if self._times.ndim == 1 else self._times[:: self._n_states]).copy()

    @property
    def states(self) -> list[str] | None:
        """With type="state", the states that were predicted; otherwise None."""
        return self._curves.labels if isinstance(self._curves, EachState) else None

    @property
    def _n_states(self) -> int:
        return len(self.states or "1")

    def _by_state(self, table: np.ndarray) -> np.ndarray:
        """Put several states on a last axis."""
        by_state = table.reshape(-1, self._n_states, table.shape[1]).transpose(0, 2, 1)
        return table if self._n_states == 1 else by_state

    @property
    def tails(self) -> pd.DataFrame | None:
        """With `tail`, a row for each `family`, and any `cause` and `stratum`; otherwise None.

        A tail takes over at the time `from`. `dAIC` is how far the family's AIC is above the least, and
        `weight` is its share in this prediction.
        """
        return tail_table(self._curves) if isinstance(self._curves, TailedCurves) else None

    @property
    def landmarks(self) -> Floats | None:
        """The landmark of each row of `to_numpy()`; None if there is none."""
        landmark = self._curves.landmark
        return None if landmark is None else np.full(len(self._values), landmark)[:: self._n_states]

    @property
    def ids(self) -> np.ndarray:
        """The subjects' ids or row labels, in the order of the rows of `to_numpy()`."""
        return self._curves.paths.ids[:: self._n_states].copy()

    def to_numpy(self) -> np.ndarray:
        """The values as subjects x times. With several landmarks, a row for each subject and landmark.

        The chances of all states are subjects x times x `states`.
        """
        return self._by_state(self._values)

    @property
    def lower(self) -> Floats | None:
        """The lower confidence limits, shaped as `to_numpy()`; None without `confInt`."""
        return None if self._limits is None else self._by_state(self._limits.lower)

    @property
    def upper(self) -> Floats | None:
        """The upper confidence limits, as `lower`."""
        return None if self._limits is None else self._by_state(self._limits.upper)

    @cached_property
    def pred(self) -> pd.DataFrame:
        """R's table: a row for each subject, landmark and time.

        Its columns are the id, unless there is one path without one; `landmark`, unless it was one number;
        any `state`; `horizon`, if given; `Time`; the value, named `Survival`, `probability` for a state, or
        else by its type; any `lower` and `upper`; and with a tail, whether the time is `extrapolated`.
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
        probabilities, (curves, confidence) = time_points("p", p), self._of_states((), confInt)
        if not np.all((probabilities > 0) & (probabilities < 1)):
            raise RocsurvError(f"p must be between 0 and 1, such as 0.5 for the median, not {p!r}.")
        quantiles = curves.quantiles(probabilities)
        if confidence is None:
            return _shaped_like(p, quantiles)
        limits = confidence.of_quantiles(curves, probabilities, quantiles, quantile_steps(curves))
        return summary_table(curves, ("p", "quantile"), probabilities, quantiles, limits)

    @overload
    def rmst(self, t: Times, *, confInt: Literal[False] | None = ...) -> Floats: ...
    @overload
    def rmst(self, t: Times, *, confInt: float) -> pd.DataFrame: ...
    def rmst(self, t: Times, *, confInt: float | None = False) -> Floats | pd.DataFrame:
        """For each subject, the restricted mean survival time: the area from its start or landmark to `t`.

        With `confInt` it is a table with limits. Give a level such as 0.9, or True for this prediction's own.
        With a tail, `t` may be `numpy.inf` for the mean itself. That is infinite if the tail is too heavy.
        """
        self._refuse_one_cause("rmst")
        curves, confidence = self._of_states((), confInt)
        horizons = _horizons_of_means(t, curves, confidence)
        curves.warn_past_follow_up(horizons, STAYS_FLAT)
        means = curves.restricted_means(horizons)
        if (has_none := np.isinf(means).any(axis=1)).any():
            warn(
                f"The mean is infinite for {first_few(curves.paths.ids[has_none])}: the tail levels off, "
                "or falls too slowly. Give a lifetime horizon, or another family."
            )
        if confidence is None:
            return _shaped_like(t, means)
        limits = confidence.of_restricted_means(curves, horizons, means)
        return summary_table(curves, ("Time", "rmst"), horizons, means, limits)

    def timeInState(self, t: Times, *, confInt: float | None = None) -> pd.DataFrame:
        """A table of the time that each subject is expected to spend in each state, from its start to `t`.

        It is for multi-state models and competing risks. `confInt` is the level of its limits: by default
        this prediction's own, if it has one, and False for none.
        """
        model = self._curves.model
        wanted = read_question(model, "state", None, None, None, self._curves.tail)["states"]
        curves, confidence = self._of_states(
            wanted, self._confidence is not None if confInt is None else confInt
        )
        horizons = time_points("t", t)
        curves.warn_past_follow_up(horizons, STAYS_FLAT)
        means = curves.restricted_means(horizons)
        limits = None if confidence is None else confidence.of_restricted_means(curves, horizons, means)
        return summary_table(curves, ("Time", "timeInState"), horizons, means, limits)

    def _of_states(self, states: tuple[int, ...], confInt: Any) -> tuple[Curves, Confidence | None]:
        """Return the same subjects' curves of these states, or with none their survival curves."""
        confidence = self._confidence_if(confInt)
        if not states and not self.states:
            return self._curves, confidence
        if self._request is None:
            raise RocsurvError("This prediction was pickled without what its states need. Predict again.")
        request = self._request._replace(states=states)
        with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # predict has given them
            return request.curves(), confidence and confidence._replace(request=request)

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
            censoring times on the curves. `stacked=True` stacks the incidences of all causes, as
            is the default for all states. `families=True` draws a tail under each family, side by side.
            `ghN` is the bandwidth of a hazard: unless one was chosen, it is drawn with a wider one than
            `predict` used.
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
        curves = self._of_states((), False)[0]
        if curves.model.design.schema.is_multistate and type == "hazard" and curves.cause is None:
            read_question(curves.model, type, None, None, None, None)  # says how to choose a transition
        values = _shaped_like(t, Predicted.of(curves, type, time_points("t", t)).values)
        return values[0] if self._curves.paths.label is None and self._updates is None else values


def predicted_of(prediction: Prediction) -> Predicted:
    """The curves and values inside a prediction. It is a function, since a method would be public."""
    return prediction._predicted  # noqa: SLF001


def _horizons_of_means(t: Any, curves: Curves, confidence: Confidence | None) -> Floats:
    given = one_or_more(t)
    if not (is_endless := np.array([isinstance(x, float) and x == np.inf for x in given], bool)).any():
        return time_points("t", t)
    if curves.tail is None:
        raise RocsurvError("t must be finite. The mean itself needs a tail: predict again with tail='auto'.")
    if confidence is not None:
        raise RocsurvError(
            "The mean has no limits, since a refit's may be infinite. Give a lifetime horizon."
        )
    return np.where(
        is_endless, np.inf, time_points("t", [0 if x else y for x, y in zip(is_endless, given, strict=True)])
    )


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
    state: Cause | None = None,
    fromState: Cause | None = None,
    tail: str | None = None,
) -> Prediction:
    type = choice(
        "type",
        type,
        by_prefix=("survival", "hazard"),
        in_full=("risk", "incidence", "cumhaz", "node", "state"),
    )
    question = read_question(model, type, cause, state, fromState, tail)
    asked = AskedTimes.read(times, horizon)
    design, given = model.design, prediction_controls(model.smoothed(), control)
    paths, in_training = paths_to_predict(model, newdata, id, landmark)
    starts = read_landmark(landmark, model, paths)
    smoothing = smoothing_of(model, given.get("h"), given.get("boundary"))
    request = Request(model, paths, smoothing, starts, in_training, **question)
    confidence, curves = read_confidence(request, confInt, band), request.curves()
    if times is None and horizon is None and (learnt := model.forecast_range) is not None:
        asked = AskedTimes.read(
            None, learnt.horizon * (1 if isinstance(starts, Landmarks) else _SHARES_OF_HORIZON)
        )
    if (at := asked.counted_from(curves.starts if curves.landmark is None else curves.landmark)) is None:
        at = default_times(design.timeline, paths, type, curves.landmark, (design.control | given)["K"])
        if request.tail is not None:
            end = design.timeline.follow_up[-1]
            at = np.union1d(at, end + (end - design.timeline.origin) * _SHARES_OF_HORIZON)
    updates = Updates(paths, starts.subject) if isinstance(starts, Landmarks) else None
    return Prediction(
        Predicted.of(curves, type, at, asked.horizons, updates).with_limits(confidence), request
    )
