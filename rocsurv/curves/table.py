"""Curves read at chosen times, and the times to choose when the user does not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.curves import Curves
from rocsurv.curves.limits import Confidence, Limits
from rocsurv.curves.states import EachState
from rocsurv.curves.tails import TailedCurves
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats, Integers, Timeline

VALUE_COLUMNS = {
    "survival": "Survival",
    "risk": "risk",
    "incidence": "incidence",
    "hazard": "hazard",
    "cumhaz": "cumhaz",
    "node": "node",
    "state": "probability",
}
STAYS_FLAT = "the curves stay flat"
_MOST_DEFAULT_TIMES = 1_000


class Updates(NamedTuple):
    """The histories behind forecasts from several landmarks, kept so that a plot can show the markers."""

    history: Paths
    subject: Integers  # by forecast

    @property
    def are_repeated(self) -> bool:
        return len(self.subject) > len(self.history.ids)


class Predicted(NamedTuple):
    curves: Curves
    type: str
    times: Floats  # for all curves, or a row for each
    values: np.ndarray  # curves x times
    horizons: Floats | None = None  # if the times were given as lengths from each curve's start
    updates: Updates | None = None
    confidence: Confidence | None = None
    limits: Limits | None = None

    @classmethod
    def of(
        cls,
        curves: Curves,
        type: str,
        times: Floats,
        horizons: Floats | None = None,
        updates: Updates | None = None,
    ) -> "Predicted":
        if type != "node":
            curves.warn_past_follow_up(times, "the hazard is NaN" if type == "hazard" else STAYS_FLAT)
        return cls(curves, type, times, curves.values(type, times), horizons, updates)

    def with_limits(self, confidence: Confidence | None) -> "Predicted":
        if confidence is None:
            return self
        limits = confidence.of_values(self.curves, self.type, self.times, self.values)
        return self._replace(confidence=confidence, limits=limits)

    def for_drawing(self, times: Floats, bandwidth: float | None) -> "Predicted":
        """Read again at these times. See `Curves.for_drawing` for the bandwidth."""
        curves, confidence = self.curves, self.confidence
        if self.type == "hazard":
            curves = curves.for_drawing(bandwidth)
        if confidence is not None:
            confidence = confidence._replace(request=confidence.request._replace(smoothing=curves.smoothing))
        values = curves.values(self.type, times)
        return Predicted(curves, self.type, times, values, None, self.updates).with_limits(confidence)

    def without_limits(self) -> "Predicted":
        return self._replace(confidence=None, limits=None)

    def table(self, n_subjects: int | None = None) -> pd.DataFrame:
        """Make a table with a row for each curve and time, of the first `n_subjects` curves or of all."""
        values = pd.Series(self.values[:n_subjects].ravel(), copy=True)
        if self.type == "node" and values.dtype == float:
            values = values.astype("Int64")
        times = np.broadcast_to(self.times, self.values.shape)[:n_subjects].flatten()
        table = pd.DataFrame({"Time": times, VALUE_COLUMNS[self.type]: values})
        if self.horizons is not None:
            table.insert(0, "horizon", np.tile(self.horizons, len(times) // len(self.horizons)))
        if self.limits is not None:
            table["lower"], table["upper"] = (each[:n_subjects].flatten() for each in self.limits)
        if isinstance(self.curves, TailedCurves):
            table["extrapolated"] = self.curves.is_extrapolated(self.times)[:n_subjects].flatten()
        return keyed(table, self.curves, self.values.shape[1])


def keyed(table: pd.DataFrame, curves: Curves, n_each: int) -> pd.DataFrame:
    """Put whose curve it is at the left of a table that has so many rows for each of the first curves."""
    label, n_curves = curves.paths.label, len(table) // n_each
    if isinstance(curves, EachState):
        codes = np.resize(np.arange(len(curves.labels)), n_curves).repeat(n_each)
        table.insert(0, "state", pd.Categorical.from_codes(codes, pd.Index(curves.labels)))
    if isinstance(curves.landmark, np.ndarray):
        table.insert(0, "landmark", np.repeat(curves.landmark[:n_curves], n_each))
    if label is not None:
        ids = np.repeat(curves.paths.ids[:n_curves], n_each)
        table.insert(0, f"{label}_id" if label in table else label, ids)
    return table


def summary_table(
    curves: Curves, names: tuple[str, str], asked: Floats, values: Floats, limits: Limits | None
) -> pd.DataFrame:
    """Make a table with a row for each curve and each number asked for, such as a quantile's p."""
    columns = [np.tile(asked, len(values)), *(each.ravel() for each in (values, *(limits or ())))]
    table = pd.DataFrame(dict(zip([*names, "lower", "upper"], columns, strict=False)))
    if isinstance(curves, TailedCurves):
        table["extrapolated"] = curves.is_extrapolated(asked if names[0] == "Time" else values).ravel()
    return keyed(table, curves, len(asked))


def quantile_steps(curves: Curves) -> Floats:
    """Return the times at which the limits of survival are read, to find where they cross a quantile."""
    return thinned(curves.steps)


def thinned(times: Floats, most: int = _MOST_DEFAULT_TIMES) -> Floats:
    """Keep at most so many of the sorted times, evenly spaced in rank, with the first and the last."""
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]


def default_times(
    timeline: Timeline, paths: Paths, type: str, landmark: float | Floats | None, n_hazard_times: int
) -> Floats:
    events = timeline.event_times
    if landmark is not None:
        first = np.fmin.reduce(np.append(landmark, np.nan))
        return thinned(events if np.isnan(first) else np.append(first, events[events > first]))
    if paths.own_times is None or not len(paths.own_times):
        return thinned(events)
    if type == "hazard":
        first, last = np.quantile(paths.own_times, [0.05, 0.95])
        return np.linspace(first, last, n_hazard_times)
    return paths.own_times
