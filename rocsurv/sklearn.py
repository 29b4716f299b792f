"""The forest as a scikit-learn estimator, with scikit-survival's conventions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from rocsurv.core.arguments import time_points
from rocsurv.core.control import Control, given_controls
from rocsurv.core.memory import check_memory
from rocsurv.curves.curves import PredictionType
from rocsurv.data.followup.ties import snap
from rocsurv.data.formula.columns import Columns
from rocsurv.data.formula.precision import SAS_ZERO
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.tables.frames import as_frame
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.models.fit import model_of
from rocsurv.models.fitting import rocForest
from rocsurv.models.hints import SplitRule
from rocsurv.models.scores.concordance import icon
from rocsurv.models.scores.importance import importance

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "rocsurv.sklearn needs scikit-learn 1.6 or later: run `pip install scikit-learn`."
    ) from error

__all__ = ["RocForestEstimator"]

_OWN_CONTROLS = ("numTree", "mtry", "minSplitNode", "minSplitTerm", "maxNode")
_ROLES = {2: ("event", "stop"), 3: ("event", "start", "stop"), 4: ("event", "start", "stop", "id")}
_LAYOUT = (
    "y must be a structured array or a data frame whose fields are, in this order, (event, time), "
    "(event, start, stop) or (event, start, stop, id)"
)
# A risk score sums a whole curve, so curves are made for this many cells at a time and then let go.
_CELLS_PER_BATCH = 10**7


class _StepFunction:
    """A curve that is `y[i]` from time `x[i]` on. It reads like scikit-survival's StepFunction."""

    a, b = 1.0, 0.0  # its scale and offset, for code that draws a * y + b

    def __init__(self, x: Floats, y: Floats, before: float) -> None:
        self.x, self.y, self._before = x, y, before

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, float(self.x[-1])

    def __call__(self, x: Any) -> Any:
        times = snap(time_points("The time", x), self.x, self.x[0])
        if times.max() > self.x[-1]:
            warn(f"Training follow-up ends at {self.x[-1]:g}, so the curves stay flat after it.")
        steps = np.searchsorted(self.x, times, side="right")
        values = np.where(steps > 0, self.y[steps - 1], self._before)
        return values[0] if np.ndim(x) == 0 else values

    def __repr__(self) -> str:
        return f"<step function of {len(self.x):,} times from {self.x[0]:g} to {self.x[-1]:g}>"


class RocForestEstimator(BaseEstimator):
    """An ROC-guided survival forest for pipelines, searches and scikit-survival's metrics.

    `X` is an array, sparse or not, or a data frame; factors need no encoding. `y` is a structured array or
    a table of (event, time), or for intervals (event, start, stop, id). Every method that predicts reads
    each row of `X` as a subject whose covariates stay as they are. For paths and landmarks use `forest_`.

    Parameters
    ----------
    numTree, mtry, minSplitNode, minSplitTerm, maxNode
        The controls of `rocForest` with these names. None means the default: 500 trees, the square
        root of the number of covariates, and 30, 15 and 500.
    splitBy
        "dCON" or "CON".
    control
        Any other controls, as a dict.
    n_jobs
        Threads. None means one, and -1 every core.
    random_state
        A whole number, which is `rocForest`'s seed, or a RandomState.

    Attributes
    ----------
    forest_
        The fitted `RocForest`. Its columns have the names that they had in `X` and `y`.
    unique_times_, is_event_time_
        The distinct follow-up times in training, and whether an event fell on each.
    feature_importances_
        For each column of `X`, the out-of-bag `importance`, or 0 where that is negative.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        numTree: int | None = None,
        *,
        mtry: Any = None,
        minSplitNode: int | None = None,
        minSplitTerm: int | None = None,
        maxNode: int | None = None,
        splitBy: SplitRule = "dCON",
        control: Control | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.numTree = numTree
        self.mtry = mtry
        self.minSplitNode = minSplitNode
        self.minSplitTerm = minSplitTerm
        self.maxNode = maxNode
        self.splitBy = splitBy
        self.control = control
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "forest_")

    def fit(self, X: Any, y: Any) -> "RocForestEstimator":
        """Grow the forest. Given an id in `y`, trees sample whole subjects."""
        data, names = _joined(self._covariates(X, reset=True), y)
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.forest_ = rocForest(
            f"{_response(names)} ~ .",
            data,
            id=names.get("id"),
            splitBy=self.splitBy,
            control=self._controls(),
            seed=seed,
            n_jobs=1 if self.n_jobs is None else self.n_jobs,
            progress=False,
        )
        self.__dict__.pop("feature_importances_", None)
        timeline = model_of(self.forest_).design.timeline
        self.unique_times_ = timeline.follow_up.copy()
        self.is_event_time_ = np.isin(timeline.follow_up, timeline.event_times)
        return self

    @cached_property
    def feature_importances_(self) -> Floats:
        """Worked out when first read. Selectors ignore signs, so they would keep a negative one."""
        check_is_fitted(self)
        losses = importance(self.forest_, seed=self.forest_.seed, progress=False).table["importance"]
        return losses.reindex(self._column_names(), fill_value=0.0).clip(lower=0).to_numpy(copy=True)

    def predict(self, X: Any) -> Floats:
        """A risk score, higher for riskier: the cumulative hazard summed over the training event times."""
        covariates = self._covariates(X)
        times = self.unique_times_[self.is_event_time_]
        parts = [
            self._curves(covariates.iloc[rows.start : rows.stop], "cumhaz", times).sum(axis=1)
            for rows in batches(len(covariates), _CELLS_PER_BATCH // len(times))
        ]
        return np.concatenate(parts)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A step function for each row or, with `return_array`, a table of rows x `unique_times_`."""
        return self._functions(X, "survival", 1.0, return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A step function for each row or, with `return_array`, a table of rows x `unique_times_`."""
        return self._functions(X, "cumhaz", 0.0, return_array)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Harrell's concordance of `predict`. Each event is compared with the rows at risk at its time."""
        if sample_weight is not None:  # a Pipeline that routes metadata passes it even when it is None
            raise RocsurvError("score takes no weights. Leave out sample_weight.")
        data, names = _joined(pd.DataFrame({"risk score": self.predict(X)}), y)
        return icon(f"{_response(names)} ~ `risk score`", data, id=names.get("id"), weight="pairs").value

    def _controls(self) -> Control:
        others = given_controls(self.control)
        own = {name: getattr(self, name) for name in _OWN_CONTROLS if getattr(self, name) is not None}
        if twice := [name for name in own if name in others]:
            raise RocsurvError(f"control also sets the parameter {first_few(twice)}. Remove it from control.")
        return others | own

    def _covariates(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """`X` under the names that the forest knows."""
        if not reset:
            check_is_fitted(self)
        if hasattr(X, "columns") or (isinstance(X, dict) and not issparse(X)):
            X = as_frame(X, "X")
        else:
            X = check_array(_dense(X), dtype=None, ensure_all_finite=False, estimator=self, input_name="X")
        validate_data(self, X, reset=reset, skip_check_array=True)
        if not len(X):
            raise RocsurvError("X has no rows. Check the filter or the split that it came from.")
        return pd.DataFrame(X).set_axis(self._column_names(), axis=1)

    def _column_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)]))

    def _curves(self, covariates: pd.DataFrame, type: PredictionType, times: Floats) -> Floats:
        return self.forest_.predict(covariates, type, times=times).to_numpy()

    def _functions(self, X: Any, type: PredictionType, before: float, return_array: bool) -> np.ndarray:
        table = self._curves(self._covariates(X), type, self.unique_times_)
        if return_array:
            return table
        functions = np.empty(len(table), dtype=object)
        functions[:] = [
            _StepFunction(self.unique_times_, row, np.nan if np.isnan(row[0]) else before) for row in table
        ]
        return functions


def _dense(X: Any) -> Any:
    if not issparse(X):
        return X
    size = " x ".join(f"{n:,}" for n in X.shape)
    check_memory(
        f"A sparse X of {size}, once filled in,",
        3 * 8.0 * np.prod(X.shape, dtype=float),  # the array, and the cohort's copies of it
        "Factors need no encoding: pass them as columns of a data frame.",
    )
    return X.toarray()


def _outcomes(y: Any) -> pd.DataFrame:
    if isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] in _ROLES and not y.dtype.names:
        outcomes = _from_plain_array(y)
    elif hasattr(y, "columns") or (isinstance(y, np.ndarray) and y.dtype.names and y.ndim == 1):
        outcomes = as_frame(y, "y")
    else:
        raise RocsurvError(f"{_LAYOUT}, not {type(y).__name__}. For example: data[['event', 'time']].")
    if outcomes.shape[1] not in _ROLES:
        raise RocsurvError(f"{_LAYOUT}, but it has {first_few(outcomes.columns)}.")
    _check_order(outcomes)
    return outcomes


def _from_plain_array(y: np.ndarray) -> pd.DataFrame:
    """RFE and its like turn a data frame into one array, of floats if they can."""
    outcomes = pd.DataFrame(y).infer_objects()
    if y.shape[1] == 4 and y.dtype.kind == "f" and (abs(y[:, 3]) >= 2 ** (np.finfo(y.dtype).nmant + 1)).any():
        raise RocsurvError("y's ids are too large to stay distinct as floats. Give y as a structured array.")
    return outcomes


def _check_order(outcomes: pd.DataFrame) -> None:
    """Start times that are all 0 or 1 would pass for a status, so the times are checked too."""
    fields = list(outcomes.columns)
    if not outcomes.iloc[:, 0].dropna().astype(object).isin([0, 1, SAS_ZERO]).all():
        problem = f"Its first field, {fields[0]!r}, must be True or 1 for an event and False or 0 otherwise."
    elif len(fields) > 2 and (rows := _reversed_rows(outcomes)):
        problem = f"Its start, {fields[1]!r}, is after its stop, {fields[2]!r}, in rows {first_few(rows)}."
    elif len(fields) > 2 and not outcomes.iloc[:, 0].dropna().any():
        problem = f"Its first field, {fields[0]!r}, shows no events."
    else:
        return
    raise RocsurvError(f"{problem} Unlike in Surv(), the event comes first: {_LAYOUT}.")


def _reversed_rows(outcomes: pd.DataFrame) -> list[Any]:
    times = outcomes.iloc[:, 1:3]
    if not all(pd.api.types.is_numeric_dtype(kind) for kind in times.dtypes):
        return []
    start, stop = times.to_numpy(dtype=float, na_value=np.nan).T
    return list(outcomes.index[(start > stop) & ~np.isclose(start, stop)])


def _joined(covariates: pd.DataFrame, y: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """One table, with rows matched by position, and the name of the column in each of `y`'s roles."""
    outcomes = _outcomes(y)
    if len(outcomes) != len(covariates):
        raise RocsurvError(f"X has {len(covariates):,} rows and y has {len(outcomes):,}. They must match.")
    data, names = covariates.copy(deep=False), {}
    for role, (field, column) in zip(_ROLES[outcomes.shape[1]], outcomes.items(), strict=True):
        name = field if isinstance(field, str) and field else role
        if name in covariates and np.array_equal(covariates[name], column):
            raise RocsurvError(f"X holds y's column {name!r}, which gives the outcome away. Drop it from X.")
        while Columns(data, "X").lookalike(name) is not None:
            name = f"y_{name}"
        data[name], names[role] = column.array, name
    return data, names


def _response(names: dict[str, str]) -> str:
    parts = [deparse(Name(names[role])) for role in ("start", "stop", "event") if role in names]
    return f"Surv({', '.join(parts)})"
