"""Curves read at chosen times, and the times to choose when the user does not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.curves import Curves
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats, Timeline

VALUE_COLUMNS = {"survival": "Survival", "hazard": "hazard", "cumhaz": "cumhaz", "node": "node"}
STAYS_FLAT = "the curves stay flat"
_MOST_DEFAULT_TIMES = 1_000


class Predicted(NamedTuple):
    curves: Curves
    type: str
    times: Floats
    values: np.ndarray  # subjects x times

    @classmethod
    def of(cls, curves: Curves, type: str, times: Floats) -> "Predicted":
        if type != "node":
            curves.warn_past_follow_up(times, "the hazard is NaN" if type == "hazard" else STAYS_FLAT)
        return cls(curves, type, times, curves.values(type, times))

    def table(self, n_subjects: int | None = None) -> pd.DataFrame:
        """A row for each time of the first so many subjects, or of all."""
        label, ids = self.curves.paths.label, self.curves.paths.ids[:n_subjects]
        values = pd.Series(self.values[:n_subjects].ravel(), copy=True)
        if self.type == "node" and values.dtype == float:
            values = values.astype("Int64")
        table = pd.DataFrame({"Time": np.tile(self.times, len(ids)), VALUE_COLUMNS[self.type]: values})
        if label is not None:
            table.insert(0, f"{label}_id" if label in table else label, np.repeat(ids, len(self.times)))
        return table


def thinned(times: Floats, most: int = _MOST_DEFAULT_TIMES) -> Floats:
    """Evenly spaced in rank, with the first and the last."""
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]


def default_times(
    timeline: Timeline, paths: Paths, type: str, landmark: float | None, n_hazard_times: int
) -> Floats:
    events = timeline.event_times
    if landmark is not None:
        return thinned(np.append(landmark, events[events > landmark]))
    if paths.own_times is None or not len(paths.own_times):
        return thinned(events)
    if type == "hazard":
        first, last = np.quantile(paths.own_times, [0.05, 0.95])
        return np.linspace(first, last, n_hazard_times)
    return paths.own_times
