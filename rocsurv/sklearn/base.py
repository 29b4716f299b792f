"""What the estimators share: scikit-learn's protocol, with scikit-survival's conventions."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from rocsurv.core.arguments import time_points
from rocsurv.core.control import Control, given_controls
from rocsurv.curves.curves import PredictionType
from rocsurv.data.followup.ties import snap
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.tables.frames import as_frame
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.scores.concordance import icon
from rocsurv.models.scores.importance import importance
from rocsurv.sklearn.inputs import densified, joined, response

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "rocsurv.sklearn needs scikit-learn 1.6 or later: run `pip install scikit-learn`."
    ) from error

# A risk score sums a whole curve, so curves are made for this many cells at a time and then let go.
_CELLS_PER_BATCH = 10**7


class StepFunction:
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


class SurvivalEstimator(BaseEstimator, ABC):
    _own_controls: ClassVar[tuple[str, ...]]  # those that are parameters
    _is_blend: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "unique_times_")

    @abstractmethod
    def _fit(self, formula: str, data: pd.DataFrame, **arguments: Any) -> None: ...

    @abstractmethod
    def _fitted(self) -> Fit: ...

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Given an id in `y`, samples and folds are of whole subjects. `sample_weight` is by row."""
        data, names = joined(self._covariates(X, reset=True), y)
        # `~ .` would leave out b.measured if it looks like the time at which b was measured.
        named = [deparse(Name(name)) for name in self._column_names() if name.endswith(MEASURED)]
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31 - 1)
        self._fit(
            " + ".join([f"{response(names)} ~ .", *named]),
            data,
            id=names.get("id"),
            control=self._controls(),
            seed=seed,
            n_jobs=1 if self.n_jobs is None else self.n_jobs,
            progress=False,
            weights=None if sample_weight is None else np.asarray(sample_weight),
        )
        self.__dict__.pop("feature_importances_", None)
        timeline = model_of(self._fitted()).design.timeline
        self.unique_times_ = timeline.follow_up.copy()
        self.is_event_time_ = np.isin(timeline.follow_up, timeline.event_times)
        return self

    def __dir__(self) -> list[str]:
        """A notebook reads every listed attribute, so list the importances only once they are known."""
        names = (x for x in object.__dir__(self) if x != "feature_importances_" or x in vars(self))
        return [name for name in names if hasattr(self, name)]  # as scikit-learn's own method does

    @cached_property
    def feature_importances_(self) -> Floats:
        """Worked out when first read. Selectors ignore signs, so they would keep a negative one."""
        check_is_fitted(self)
        losses = importance(self._fitted(), seed=self._fitted().seed, progress=False).table["importance"]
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

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance of `predict`. Each event is compared with the rows at risk at its time."""
        data, names = joined(pd.DataFrame({"risk score": self.predict(X)}), y)
        return icon(
            f"{response(names)} ~ `risk score`",
            data,
            id=names.get("id"),
            weight="pairs",
            weights=None if sample_weight is None else np.asarray(sample_weight),
            repeated=model_of(self._fitted()).design.schema.repeated,
        ).value

    def _controls(self) -> Control:
        others = given_controls(self.control, self._is_blend)
        own = {name: getattr(self, name) for name in self._own_controls if getattr(self, name) is not None}
        if twice := [name for name in own if name in others]:
            raise RocsurvError(f"control also sets the parameter {first_few(twice)}. Remove it from control.")
        return others | own

    def _covariates(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """`X` under the names that the model knows."""
        if not reset:
            check_is_fitted(self)
        if hasattr(X, "columns") or (isinstance(X, dict) and not issparse(X)):
            X = as_frame(X, "X")
        else:
            X = check_array(densified(X), dtype=None, ensure_all_finite=False, estimator=self, input_name="X")
        validate_data(self, X, reset=reset, skip_check_array=True)
        if not len(X):
            raise RocsurvError("X has no rows. Check the filter or the split that it came from.")
        return pd.DataFrame(X).set_axis(self._column_names(), axis=1)

    def _column_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)]))

    def _curves(self, covariates: pd.DataFrame, type: PredictionType, times: Floats) -> Floats:
        return self._fitted().predict(covariates, type, times=times).to_numpy()

    def _functions(self, X: Any, type: PredictionType, before: float, return_array: bool) -> np.ndarray:
        table = self._curves(self._covariates(X), type, self.unique_times_)
        if return_array:
            return table
        functions = np.empty(len(table), dtype=object)
        functions[:] = [
            StepFunction(self.unique_times_, row, np.nan if np.isnan(row[0]) else before) for row in table
        ]
        return functions
