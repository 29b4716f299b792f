"""The forest and the blend as scikit-learn estimators, with scikit-survival's conventions."""

from typing import Any, Literal

import pandas as pd

from rocsurv.core.control import Control
from rocsurv.models.blend import RocBlend, rocBlend
from rocsurv.models.fitting import rocForest
from rocsurv.models.forest import RocForest
from rocsurv.models.hints import SplitRule
from rocsurv.sklearn.base import StepFunction, SurvivalEstimator

__all__ = ["RocBlendEstimator", "RocForestEstimator"]

_StepFunction = StepFunction  # as older pickles name it


class RocForestEstimator(SurvivalEstimator):
    """An ROC-guided survival forest for pipelines, searches and scikit-survival's metrics.

    `X` is an array, sparse or not, or a data frame; factors need no encoding. `y` is a structured array or
    a table of (event, time), or for intervals (event, start, stop, id). Every method that predicts reads
    each row of `X` as a subject whose covariates stay as they are. For paths and landmarks use `forest_`.
    With (event, start, stop) alone, each row is a subject with delayed entry.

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
        The fitted `RocForest`. Its columns have the names that they had in `X` and `y`; an array's are x0,
        x1 and so on.
    unique_times_, is_event_time_
        The distinct follow-up times in training, and whether an event fell on each.
    feature_importances_
        For each column of `X`, the out-of-bag `importance`, or 0 where that is negative.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from rocsurv import simu
    >>> from rocsurv.sklearn import RocForestEstimator
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> X, y = cohort[["z1", "z2"]], cohort[["death", "stop"]]
    >>> model = RocForestEstimator(numTree=50, random_state=1).fit(X, y)
    >>> model.predict(X.head(3)).shape
    (3,)
    """

    _own_controls = ("numTree", "mtry", "minSplitNode", "minSplitTerm", "maxNode")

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

    def _fit(self, formula: str, data: pd.DataFrame, **arguments: Any) -> None:
        self.forest_ = rocForest(formula, data, splitBy=self.splitBy, **arguments)

    def _fitted(self) -> RocForest:
        return self.forest_


class RocBlendEstimator(SurvivalEstimator):
    """`rocBlend` for pipelines, searches and scikit-survival's metrics.

    It takes the same `X` and `y` as `RocForestEstimator`, and has the same methods.

    Parameters
    ----------
    numTree, additive, forestShare
        The controls of `rocBlend` with these names. None means the default.
    control
        Any other controls, as a dict.
    n_jobs
        Threads. None means one, and -1 every core.
    random_state
        A whole number, which is `rocBlend`'s seed, or a RandomState.

    Attributes
    ----------
    blend_
        The fitted `RocBlend`. The other attributes are those of `RocForestEstimator`.

    Examples
    --------
    >>> from rocsurv import simu
    >>> from rocsurv.sklearn import RocBlendEstimator
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> X, y = cohort[["z1", "z2"]], cohort[["death", "stop"]]
    >>> model = RocBlendEstimator(numTree=50, random_state=1).fit(X, y)
    >>> model.predict(X.head(3)).shape
    (3,)
    """

    _own_controls = ("numTree", "additive", "forestShare")
    _is_blend = True

    def __init__(
        self,
        numTree: int | None = None,
        *,
        additive: Literal["smooth", "ridge", "cox"] | None = None,
        forestShare: float | Literal["auto"] | None = None,
        control: Control | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.numTree = numTree
        self.additive = additive
        self.forestShare = forestShare
        self.control = control
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(self, formula: str, data: pd.DataFrame, **arguments: Any) -> None:
        self.blend_ = rocBlend(formula, data, **arguments)

    def _fitted(self) -> RocBlend:
        return self.blend_
