"""The Brier scores and the calibration of any forecasts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import time_point
from rocsurv.data.followup.ties import snap
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.followed import Followed

_NORMAL_975 = 1.959963984540054
_SUBJECTS_PER_GROUP = 60


class Forecast(NamedTuple):
    """Survival as predicted at one landmark, or at entry, by any model."""

    landmark: float | None
    followed: Followed
    times: Floats  # sorted
    survival: Floats  # subjects x times

    @property
    def cut_short(self) -> Integers:
        return self.followed.subject[self.followed.meets_gap & (self.followed.end < self.times[-1])]

    @property
    def time_weights(self) -> Floats:
        """The trapezoid rule, divided by the span."""
        if len(self.times) == 1:
            return np.ones(1)
        steps = np.diff(self.times)
        return (np.append(steps, 0) + np.append(0, steps)) / (2 * steps.sum())

    def by_time(self) -> pd.DataFrame:
        followed = self.followed
        rows = [
            (
                time,
                followed.squared_errors(survival, time).sum(),
                followed.squared_errors(followed.kaplan_meier(time), time).sum(),
                np.count_nonzero((followed.entry < time) & (time <= followed.end)),
            )
            for time, survival in zip(self.times, self.survival.T, strict=True)
        ]
        return pd.DataFrame(rows, columns=["Time", "brier", "null", "atRisk"])


def brier_tables(forecasts: list[Forecast]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores by time, and by landmark."""
    tables, rows = [], []
    for forecast in forecasts:
        table, until = forecast.by_time(), forecast.times[-1]
        score, null = forecast.time_weights @ table[["brier", "null"]].to_numpy()
        counts = np.sum(forecast.followed.entry < until), np.sum(forecast.followed.has_failed(until))
        landmark = np.nan if forecast.landmark is None else forecast.landmark
        rows.append((landmark, until, *counts, score, null, skill_of(score, null)))
        if forecast.landmark is not None:
            table.insert(0, "landmark", landmark)
        tables.append(table)
    columns = ["landmark", "until", "subjects", "events", "brier", "null", "skill"]
    return pd.concat(tables, ignore_index=True), pd.DataFrame(rows, columns=columns)


def calibration_table(
    forecasts: list[Forecast], time: float | None, landmark: float | None, groups: int | None
) -> pd.DataFrame:
    tables = []
    for forecast, column in _columns(forecasts, time, landmark):
        table = _calibration(forecast.followed, forecast.survival[:, column], forecast.times[column], groups)
        if forecast.landmark is not None:
            table.insert(0, "landmark", forecast.landmark)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _columns(
    forecasts: list[Forecast], time: float | None, landmark: float | None
) -> list[tuple[Forecast, int]]:
    origin = forecasts[0].followed.entry.min()
    if landmark is not None:
        landmarks = np.array([forecast.landmark for forecast in forecasts], dtype=float)
        chosen = np.flatnonzero(landmarks == snap(time_point("landmark", landmark), landmarks, origin))
        if not len(chosen):
            raise RocsurvError(f"The landmark {landmark} was not scored. Pass it to brier first.")
        forecasts = [forecasts[chosen[0]]]
    if time is None:
        return [(forecast, len(forecast.times) - 1) for forecast in forecasts]
    time = time_point("time", time)
    found = [(x, int(i)) for x in forecasts for i in np.flatnonzero(x.times == snap(time, x.times, origin))]
    if not found:
        times = np.concatenate([forecast.times for forecast in forecasts])
        nearest = np.unique(times[np.argsort(np.abs(times - time))[:2]])
        raise RocsurvError(
            f"The time {time:g} was not scored. Pass it to brier in times=, or choose one that was, "
            f"such as {first_few(f'{near:.10g}' for near in nearest)}."
        )
    return found


def skill_of(score: float, null: float) -> float:
    return float(1 - score / null) if null > 0 else np.nan


def _calibration(followed: Followed, survival: Floats, time: float, groups: int | None) -> pd.DataFrame:
    entered = followed.entry < time
    followed, risk = followed.take(entered), 1 - survival[entered]
    groups = min(groups or int(np.clip(len(risk) // _SUBJECTS_PER_GROUP, 2, 10)), len(risk))
    # By the middle of each run of equal risks, so that a tree's few values still make several groups.
    ordered = np.sort(risk)
    twice_rank = np.searchsorted(ordered, risk) + np.searchsorted(ordered, risk, side="right")
    group = twice_rank * groups // (2 * len(risk))
    rows = []
    for members in (group == number for number in np.unique(group)):
        part = followed.take(members)
        counts = members.sum(), part.has_failed(time).sum()
        rows.append((time, *counts, risk[members].mean(), *_observed_risk(part, time)))
    return pd.DataFrame(
        rows, columns=["Time", "subjects", "events", "predicted", "observed", "lower", "upper"]
    )


def _observed_risk(followed: Followed, time: float) -> tuple[float, float, float]:
    if not followed.is_known_at(time):
        return np.nan, np.nan, np.nan
    survival, error = followed.mean_survival(time)
    if not 0 < survival < 1:
        return 1 - survival, np.nan, np.nan
    spread = np.exp(_NORMAL_975 * error / (survival * -np.log(survival)))
    return 1 - survival, 1 - survival ** (1 / spread), 1 - survival**spread
