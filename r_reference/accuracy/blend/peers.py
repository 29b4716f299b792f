"""Each method, from training rows to the survival of new rows at given times. All run on one thread."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rocsurv
from r_reference.comparators import Floats, ranger_curves

OUTCOME = ["time", "event"]
# The other forests keep a curve in every leaf, so their cost grows with the number of distinct times.
_N_TREES, _MOST_TIMES, _LEAF = 200, 60, 15
_BOOSTING = {"objective": "survival:cox", "max_depth": 2, "eta": 0.05, "subsample": 0.7, "nthread": 1}


def _ours(
    fitting: Callable[..., Any], train: pd.DataFrame, new: pd.DataFrame, times: Floats, **control: Any
) -> Floats:
    fit = fitting("Surv(time, event) ~ .", train, control=control, seed=1, n_jobs=1, progress=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Training follow-up ends", rocsurv.RocsurvWarning)
        return fit.predict(new, times=times).to_numpy()


def _read_steps(steps: Floats, curves: Floats, times: Floats) -> Floats:
    return np.pad(curves, ((0, 0), (1, 0)), constant_values=1)[:, np.searchsorted(steps, times, "right")]


def _coarse(train: pd.DataFrame, times: Floats) -> pd.DataFrame:
    """Times are rounded up to quantiles or scored times, so that no event moves across a scored time."""
    steps = np.union1d(times, np.quantile(train["time"], np.linspace(0, 1, _MOST_TIMES - len(times))))
    return train.assign(time=steps[np.searchsorted(steps, train["time"])])


def _indicators(train: pd.DataFrame, new: pd.DataFrame) -> tuple[Floats, Floats]:
    both = pd.get_dummies(pd.concat([train.drop(columns=OUTCOME), new])).to_numpy(float)
    return both[: len(train)], both[len(train) :]


def _scikit_survival(train: pd.DataFrame, new: pd.DataFrame, times: Floats) -> Floats:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    seen, unseen = _indicators(train, new)
    forest = RandomSurvivalForest(_N_TREES, min_samples_leaf=_LEAF, random_state=1)
    forest.fit(seen, Surv.from_dataframe("event", "time", _coarse(train, times)))
    return _read_steps(forest.unique_times_, forest.predict_survival_function(unseen, True), times)


def _ranger(train: pd.DataFrame, new: pd.DataFrame, times: Floats) -> Floats:
    options: dict[str, Any] = {
        "time": "time",
        "event": "event",
        "num_trees": _N_TREES,
        "min_node_size": _LEAF,
    }
    return ranger_curves(_coarse(train, times), list(new), new, times, **options).survival


def _xgboost(train: pd.DataFrame, new: pd.DataFrame, times: Floats) -> Floats:
    """The number of rounds is cross-validated, and the baseline is Breslow's."""
    import xgboost
    from sksurv.linear_model.coxph import BreslowEstimator

    seen, unseen = _indicators(train, new)
    time, event = train["time"].to_numpy(), train["event"].to_numpy()
    rows = xgboost.DMatrix(seen, np.where(event, time, -time), nthread=1)
    rounds = len(xgboost.cv(_BOOSTING, rows, 1_000, nfold=5, early_stopping_rounds=30, seed=1))
    model = xgboost.train(_BOOSTING, rows, rounds)
    fitted, log_risk = (
        model.predict(x, output_margin=True) for x in (rows, xgboost.DMatrix(unseen, nthread=1))
    )
    baseline = BreslowEstimator().fit(fitted.astype(float), event, time).cum_baseline_hazard_
    return _read_steps(baseline.x, np.exp(-np.outer(np.exp(log_risk), baseline.y)), times)


METHODS: dict[str, Callable[[pd.DataFrame, pd.DataFrame, Floats], Floats]] = {
    "blend": partial(_ours, rocsurv.rocBlend),
    "unboosted": partial(_ours, rocsurv.rocBlend, boostShare=0),
    "additive": partial(_ours, rocsurv.rocBlend, forestShare=0),
    "ridge": partial(_ours, rocsurv.rocBlend, additive="ridge"),
    "rocForest": partial(_ours, rocsurv.rocForest),
    "sksurv": _scikit_survival,
    "ranger": _ranger,
    "xgboost": _xgboost,
}
