"""What `predict` returns."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.models.arguments import time_points
from rocsurv.models.curves import Curves
from rocsurv.models.frame import node_numbers
from rocsurv.models.tree import RocTree
from rocsurv.models.views import view

VALUE_COLUMNS = {"survival": "Survival", "hazard": "hazard", "cumhaz": "cumhaz", "node": "node"}
_STAYS_FLAT = "the curves stay flat"


class Prediction:
    """Predicted curves. The functions and summaries use the whole curve, whatever `times` was.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path".
    """

    def __init__(self, curves: Curves, type: str, times: Floats) -> None:
        self._curves, self._type, self._times = curves, type, times
        self._values = self._evaluate(type, times)

    @property
    def type(self) -> str:
        return self._type

    @property
    def times(self) -> Floats:
        return self._times.copy()

    @property
    def ids(self) -> np.ndarray:
        """The subjects' ids or row labels, in the order of the rows of `to_numpy()`."""
        return self._curves.paths.ids.copy()

    def to_numpy(self) -> np.ndarray:
        """The values as subjects x times."""
        return self._values

    @cached_property
    def pred(self) -> pd.DataFrame:
        """R's table: a row for each subject and time."""
        return self._table(len(self._values))

    def _table(self, n_subjects: int) -> pd.DataFrame:
        label, ids = self._curves.paths.label, self._curves.paths.ids[:n_subjects]
        values = pd.Series(self._values[:n_subjects].ravel(), copy=True)
        if self._type == "node" and values.dtype == float:
            values = values.astype("Int64")
        table = pd.DataFrame({"Time": np.tile(self._times, len(ids)), VALUE_COLUMNS[self._type]: values})
        if label is not None:
            table.insert(0, f"{label}_id" if label in table else label, np.repeat(ids, len(self._times)))
        return table

    def survFun(self, t: Any) -> Any:
        """Survival at time(s) `t`, with a row per subject unless `newdata` was one path without an id."""
        return self._as_function("survival", t)

    def hazFun(self, t: Any) -> Any:
        """The hazard at time(s) `t`, shaped as by `survFun`."""
        return self._as_function("hazard", t)

    def quantile(self, p: Any = 0.5) -> Floats:
        """For each subject, when survival first falls to 1 - p; NaN where it never does."""
        probabilities = time_points("p", p)
        if not np.all((probabilities > 0) & (probabilities < 1)):
            raise RocsurvError(f"p must be between 0 and 1, such as 0.5 for the median, not {p!r}.")
        return _shaped_like(p, self._curves.quantiles(probabilities))

    def rmst(self, t: Any) -> Floats:
        """For each subject, the restricted mean survival time: the area from its start or landmark to `t`."""
        horizons = time_points("t", t)
        self._curves.warn_past_follow_up(horizons, _STAYS_FLAT)
        return _shaped_like(t, self._curves.restricted_means(horizons))

    def plot(self, **options: Any) -> Any:
        """Draw the curves, and return the Axes."""
        return view("plot", self, **options)

    def __repr__(self) -> str:
        return view("text", self)

    def _repr_html_(self) -> str:
        return view("html", self)

    def _as_function(self, type: str, t: Any) -> Any:
        values = _shaped_like(t, self._evaluate(type, time_points("t", t)))
        return values[0] if self._curves.paths.label is None else values

    def _evaluate(self, type: str, times: Floats) -> np.ndarray:
        curves = self._curves
        if type == "node":
            return self._nodes(times)
        curves.warn_past_follow_up(times, "the hazard is NaN" if type == "hazard" else _STAYS_FLAT)
        return {"survival": curves.survival, "cumhaz": curves.cumulative_hazard, "hazard": curves.hazard}[
            type
        ](times)

    def _nodes(self, times: Floats) -> np.ndarray:
        tree = self._curves.fit
        if not isinstance(tree, RocTree):
            raise RocsurvError("type='node' is for a single tree. Fit one with rocTree(..., ensemble=False).")
        leaves, numbers = self._curves.leaves(tree, times), node_numbers(tree._tree)
        missing = np.isnan(leaves)
        nodes = numbers[np.where(missing, 0, leaves).astype(np.int64)]
        if not missing.any():
            return nodes
        return np.where(missing, np.nan, nodes.astype(float if numbers[-1] < 2**53 else object))


def _shaped_like(argument: Any, table: np.ndarray) -> np.ndarray:
    return table[:, 0] if np.ndim(argument) == 0 else table
