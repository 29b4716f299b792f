"""Cross-validated forecasts from landmarks, and their scores. The scores share no code with rocsurv."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r_reference.accuracy.blend.cohorts import kaplan_meier
from r_reference.comparators import Floats
from rocsurv import RocsurvWarning, predict, rocBlend, rocForest, rocLandmark

FORMULA = "Surv(start, stop, event) ~ ."
_N_FOLDS, _N_TIMES = 5, 10

# Given some subjects' rows up to a landmark, it gives their risks at lengths of time after it.
Model = Callable[[pd.DataFrame, float, Floats], Floats]
Method = Callable[[pd.DataFrame, float], Model]  # from training rows and the horizon


def at_landmark(data: pd.DataFrame, landmark: float) -> pd.DataFrame:
    """By id, those under observation: the values in force, the time that is left, and how it ends."""
    rows = data[(data["start"] <= landmark) & (landmark < data["stop"])].set_index("id")
    last = data.groupby("id")[["stop", "event"]].last().loc[rows.index]
    return rows.assign(start=0.0, stop=last["stop"] - landmark, event=last["event"] > 0)


def _forecaster(fit: Any) -> Model:
    return lambda rows, landmark, ahead: predict(
        fit, rows, "risk", landmark=landmark, horizon=ahead
    ).to_numpy()


def landmark_model(train: pd.DataFrame, horizon: float) -> Model:
    return _forecaster(rocLandmark(FORMULA, train, "id", horizon=horizon, seed=1, n_jobs=1))


def forest_with_values_held(train: pd.DataFrame, horizon: float) -> Model:
    return _forecaster(rocForest(FORMULA, train, "id", seed=1, n_jobs=1))


def ridge_at_each_landmark(train: pd.DataFrame, horizon: float) -> Model:
    def forecast(rows: pd.DataFrame, landmark: float, ahead: Floats) -> Floats:
        seen = at_landmark(train, landmark)
        seen = seen.assign(
            event=seen["event"] & (seen["stop"] <= horizon), stop=seen["stop"].clip(0, horizon)
        )
        fit = rocBlend(FORMULA, seen, control={"additive": "ridge"}, seed=1, n_jobs=1)
        latest = rows.groupby("id", sort=False).last().drop(columns="start")
        return predict(fit, latest[fit.vNames], "risk", times=ahead).to_numpy()

    return forecast


def no_covariates(train: pd.DataFrame, horizon: float) -> Model:
    def forecast(rows: pd.DataFrame, landmark: float, ahead: Floats) -> Floats:
        seen = at_landmark(train, landmark)
        risk = 1 - kaplan_meier(seen["stop"].to_numpy(), seen["event"].to_numpy(), ahead)
        return np.tile(risk, (rows["id"].nunique(), 1))

    return forecast


METHODS: dict[str, Method] = {
    "rocForest, values held": forest_with_values_held,
    "Ridge Cox at each landmark": ridge_at_each_landmark,
    "rocLandmark": landmark_model,
}


class Forecast(NamedTuple):
    """From one landmark, for those under observation."""

    time: Floats  # from the landmark
    event: np.ndarray
    ahead: Floats
    risk: Floats  # subjects x ahead

    def _failed_and_weights(self) -> tuple[np.ndarray, Floats]:
        time, event, ahead, _ = self
        failed = time[:, None] <= ahead
        of_cases = event / kaplan_meier(time, ~event, time, just_before=True)
        return failed, np.where(failed, of_cases[:, None], 1 / kaplan_meier(time, ~event, ahead).clip(1e-9))

    def brier(self) -> Floats:
        failed, weights = self._failed_and_weights()
        return np.mean(weights * (failed - self.risk) ** 2, axis=0)

    def auc(self) -> Floats:
        (failed, weights), areas = self._failed_and_weights(), []
        for is_case, weight, risk in zip(failed.T, weights.T, self.risk.T, strict=True):
            wins = (1 + np.sign(risk[is_case, None] - risk[~is_case]).mean(axis=1)) / 2
            areas.append(np.average(wins, weights=weight[is_case]))
        return np.array(areas)

    def events_by_horizon(self) -> tuple[float, float]:
        """Predicted and observed."""
        observed = 1 - kaplan_meier(self.time, self.event, self.ahead[-1:])[0]
        return float(self.risk[:, -1].sum()), float(observed * len(self.time))


def held_out_forecasts(
    data: pd.DataFrame, method: Method, landmarks: Sequence[float], ahead: Floats, seed: int
) -> list[Forecast]:
    """A model is shown neither a new subject's outcome nor any of its rows after the landmark."""
    order = data.groupby("id")["event"].max().sample(frac=1, random_state=seed).sort_values(kind="stable")
    outcomes = [at_landmark(data, landmark) for landmark in landmarks]
    risks = [pd.DataFrame(np.nan, each.index, ahead) for each in outcomes]
    for fold in range(_N_FOLDS):
        is_new = data["id"].isin(order.index[fold::_N_FOLDS])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RocsurvWarning)
            forecast = method(data[~is_new], ahead[-1])
            for landmark, risk in zip(landmarks, risks, strict=True):
                rows = data[is_new & data["id"].isin(risk.index) & (data["start"] <= landmark)]
                rows = rows.drop(columns="event").assign(stop=rows["stop"].clip(upper=landmark + ahead[0]))
                risk.loc[rows["id"].unique()] = forecast(rows, landmark, ahead)
    return [
        Forecast(each["stop"].to_numpy(), each["event"].to_numpy(), ahead, risk.to_numpy())
        for each, risk in zip(outcomes, risks, strict=True)
    ]


def skill_and_level(
    data: pd.DataFrame, method: Method, landmarks: Sequence[float], horizon: float, seed: int
) -> tuple[float, float]:
    """Pooled over landmarks: the percentage of the Brier score removed, and predicted over observed risk."""
    ahead = np.linspace(0, horizon, _N_TIMES + 1)[1:]
    own, null = (held_out_forecasts(data, x, landmarks, ahead, seed) for x in (method, no_covariates))
    errors = [sum(len(x.time) * x.brier().mean() for x in forecasts) for forecasts in (own, null)]
    predicted, observed = np.sum([x.events_by_horizon() for x in own], axis=0)
    return 100 * (1 - errors[0] / errors[1]), predicted / observed
