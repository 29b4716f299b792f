"""The table of forecasts that every score of predicted risks reads, and their Brier scores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import is_entry, time_point
from rocsurv.data.followup.ties import snap
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.influence import SHARE, Statistic, limits, mean_of
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus


class Forecast(NamedTuple):
    """A model's predicted survival from one landmark or from entry, beside what happened to the subjects."""

    landmark: float | None
    follow_up: FollowUpTimes
    times: Floats  # sorted
    survival: Floats  # subjects x times: one minus the risk, which may be that of one cause


def integrated_brier(
    follow_up: FollowUpTimes, times: Floats, risks_at: Callable[[int], Floats]
) -> tuple[Statistic, Floats, Floats]:
    """The mean score over the times, and each time's with its standard error.

    `risks_at` gives subjects x models for a time's number.
    """
    total, values, errors = None, [], []
    for column, (time, share) in enumerate(zip(times, _trapezoids(times), strict=True)):
        status = WeightedStatus(follow_up, time)
        score = status.mean((risks_at(column) - status.outcome[:, None]) ** 2)
        total = score * share if total is None else total + score * share
        values.append(score.value)
        errors.append(score.se)
    assert total is not None
    return total, np.array(values), np.array(errors)


def _trapezoids(times: Floats) -> Floats:
    if len(times) == 1:
        return np.ones(1)
    steps = np.diff(times)
    return (np.append(steps, 0) + np.append(0, steps)) / (2 * steps.sum())


def brier_tables(forecasts: list[Forecast], level: float) -> tuple[Statistic, pd.DataFrame, pd.DataFrame]:
    """The mean score with and without covariates, and the tables by time and by landmark."""
    scores, tables = zip(*(_brier_by_time(each, level) for each in forecasts), strict=True)
    rows = []
    for (landmark, follow_up, times, _), both in zip(forecasts, scores, strict=True):
        subjects, events = np.sum(follow_up.entry < times[-1]), follow_up.has_failed(times[-1]).sum()
        row = {"landmark": np.nan if landmark is None else landmark, "until": times[-1]}
        row |= {"subjects": subjects, "events": events}
        row |= {"brier": both.value[0], "null": both.value[1], "skill": skill_of(*both.value)}
        rows.append(row | both[0].limits(level))
    return mean_of(list(scores)), pd.concat(tables, ignore_index=True), pd.DataFrame(rows)


def _brier_by_time(forecast: Forecast, level: float) -> tuple[Statistic, pd.DataFrame]:
    landmark, follow_up, times, survival = forecast
    total, values, errors = integrated_brier(
        follow_up, times, lambda i: np.column_stack([1 - survival[:, i], follow_up.null_risk(times[i])])
    )
    at_risk = [np.count_nonzero((follow_up.entry < time) & (time <= follow_up.end)) for time in times]
    columns = {"Time": times, "brier": values[:, 0], "null": values[:, 1], "atRisk": at_risk}
    return total, with_landmark(
        pd.DataFrame(columns | limits(values[:, 0], errors[:, 0], SHARE, level)), landmark
    )


def with_landmark(table: pd.DataFrame, landmark: float | None) -> pd.DataFrame:
    if landmark is not None:
        table.insert(0, "landmark", landmark)
    return table


def tabulate(
    measure: Callable[[FollowUpTimes, Floats, float, float], pd.DataFrame],
    forecasts: list[Forecast],
    time: float | None,
    landmark: float | str | None,
    level: float,
) -> pd.DataFrame:
    """Apply a measure, such as calibration, to the forecasts for a time and landmark, in one table."""
    tables = []
    for forecast, column in _columns(forecasts, time, landmark):
        until = forecast.times[column]
        entered = forecast.follow_up.entry < until
        table = measure(
            forecast.follow_up.take(entered), 1 - forecast.survival[entered, column], until, level
        )
        table.insert(0, "Time", until)
        tables.append(with_landmark(table, forecast.landmark))
    return pd.concat(tables, ignore_index=True)


def _columns(
    forecasts: list[Forecast], time: float | None, landmark: float | str | None
) -> list[tuple[Forecast, int]]:
    origin = forecasts[0].follow_up.entry.min()
    if is_entry(landmark):
        if forecasts[0].landmark is not None:
            raise RocsurvError("The landmark 'entry' was not scored. Pass it to brier first.")
    elif landmark is not None:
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
