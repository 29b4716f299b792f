"""`predict`."""

from typing import Any

import numpy as np

from rocsurv.data.cohort import Paths
from rocsurv.data.read import read_paths
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.models.arguments import choice, time_point, time_points
from rocsurv.models.bandwidth import cross_validated_bandwidth
from rocsurv.models.control import Control, given_controls
from rocsurv.models.curves import Curves
from rocsurv.models.fit import Fit, Smoothing
from rocsurv.models.prediction import Prediction
from rocsurv.models.resolve import resolve_bandwidth
from rocsurv.models.tree import RocTree

_MOST_DEFAULT_TIMES = 1_000
_SET_AT_PREDICTION = ("h", "boundary", "K")


def predict(
    object: Fit,
    newdata: Any = None,
    type: str = "survival",
    control: Control | None = None,
    *,
    id: Any = None,
    times: Any = None,
    landmark: float | None = None,
) -> Prediction:
    """Predict curves along covariate paths.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path"; use `landmark` for a patient's risk from today.

    Parameters
    ----------
    object
        A fitted tree or forest.
    newdata
        With an id, a path for each id. Without one, a single path if the fit had an id and the time
        columns are there, and otherwise a subject per row. If None, the training subjects, out of bag
        for a forest. Values carry forward through gaps and past a path's end.
    type
        "survival", "hazard", "cumhaz", or for a tree "node".
    control
        May change the hazard's smoothing ("h", "boundary") and its number of default times ("K").
    id
        A column name or a vector. By default, the fit's id column.
    times
        By default a single path's own times, and otherwise up to 1,000 of the training event times.
        With a landmark, it and the event times after it.
    landmark
        Condition on survival to this time, and hold the covariates at their last values by then.
    """
    fit = check_fit(object)
    type = choice("type", type, by_prefix=("survival", "hazard"), in_full=("cumhaz", "node"))
    landmark = None if landmark is None else time_point("landmark", landmark)
    given = _prediction_controls(fit, control)
    cohort, schema = fit._design.cohort, fit._design.schema
    if newdata is not None:
        paths, in_training = read_paths(schema, newdata, id=id), None
    elif id is None:
        paths, in_training = cohort.paths(schema.label), cohort.by_appearance
    else:
        raise RocsurvError("id= names the subjects of newdata. Pass newdata too, or leave id= out.")
    if times is None and landmark is not None:
        events = fit._design.timeline.event_times
        times = thinned(np.append(landmark, events[events > landmark]))
    elif times is None:
        times = _default_times(fit, paths, type, (fit._design.control | given)["K"])
    curves = Curves(
        fit, paths, read_smoothing(fit, given.get("h"), given.get("boundary")), landmark, in_training
    )
    return Prediction(curves, type, time_points("times", times))


def check_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise RocsurvError(f"Expected a fit from rocTree or rocForest, not {type(fit).__name__}.")
    return fit


def _prediction_controls(fit: Fit, control: Control | None) -> Control:
    given = given_controls(control)
    for name, value in given.items():
        if name not in _SET_AT_PREDICTION and not np.array_equal(value, fit._design.control[name]):
            raise RocsurvError(
                f"control {name!r} was fixed when the model was fitted. Refit to change it; "
                f"predict can change only {', '.join(_SET_AT_PREDICTION)}."
            )
    return given


def read_smoothing(fit: Fit, h: Any = None, boundary: str | None = None) -> Smoothing:
    """The fit's smoothing, but for a checked `h` or `boundary`."""
    boundary = boundary or fit._smoothing.boundary
    if h is None:
        return Smoothing(fit._smoothing.bandwidth, boundary)
    if h == "cv":
        return Smoothing(cross_validated_bandwidth(fit, boundary), boundary)
    if h != "node":
        return Smoothing(resolve_bandwidth(h, fit._design.span, fit._design.cohort), boundary)
    if not isinstance(fit, RocTree):
        raise RocsurvError("h='node' is for a single tree. For a forest give a number, or h='cv'.")
    return Smoothing(None, boundary)


def thinned(times: Floats, most: int = _MOST_DEFAULT_TIMES) -> Floats:
    """Evenly spaced in rank, with the first and the last."""
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]


def _default_times(fit: Fit, paths: Paths, type: str, n_hazard_times: int) -> Floats:
    if paths.own_times is None or not len(paths.own_times):
        return thinned(fit._design.timeline.event_times)
    if type == "hazard":
        first, last = np.quantile(paths.own_times, [0.05, 0.95])
        return np.linspace(first, last, n_hazard_times)
    return paths.own_times
