"""What `brier` returns: the scores of some forecasts, and their calibration."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.ties import snap
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.followed import Followed
from rocsurv.evaluation.scored import NEW_DATA
from rocsurv.models.arguments import time_point, whole_number
from rocsurv.models.views import view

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


class BrierScore:
    """What `brier` returns. Lower is better.

    Attributes
    ----------
    value, null
        The score averaged over the span of the times, for the fit and for the Kaplan-Meier curve of the
        same subjects, which uses no covariate. With several landmarks, the mean over them.
    skill
        1 - value / null: the share of the error that the fit removes.
    byTime
        `Time`, `brier`, `null` and the number `atRisk`, preceded by the `landmark` if there is any.
    byLandmark
        For each `landmark` (NaN for entry): the last time scored (`until`), the `subjects`, their `events`
        by then, and `brier`, `null` and `skill`.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    def __init__(
        self, forecasts: list[Forecast], name: str, measured_on: str, notes: tuple[str, ...]
    ) -> None:
        self._forecasts, self._name = forecasts, name
        self.measuredOn, self.notes = measured_on, notes
        tables, rows = [], []
        for forecast in forecasts:
            table, until = forecast.by_time(), forecast.times[-1]
            score, null = forecast.time_weights @ table[["brier", "null"]].to_numpy()
            counts = np.sum(forecast.followed.entry < until), np.sum(forecast.followed.has_failed(until))
            landmark = np.nan if forecast.landmark is None else forecast.landmark
            rows.append((landmark, until, *counts, score, null, _skill(score, null)))
            if forecast.landmark is not None:
                table.insert(0, "landmark", landmark)
            tables.append(table)
        self.byTime = pd.concat(tables, ignore_index=True)
        self.byLandmark = pd.DataFrame(
            rows, columns=["landmark", "until", "subjects", "events", "brier", "null", "skill"]
        )
        self.value, self.null = (float(self.byLandmark[column].mean()) for column in ("brier", "null"))
        self.skill = _skill(self.value, self.null)

    def calibration(
        self, time: float | None = None, landmark: float | None = None, groups: int | None = None
    ) -> pd.DataFrame:
        """Predicted against observed risk of an event by `time`, in groups of like prediction.

        `observed` is one minus the group's Kaplan-Meier curve, with 95% limits on the log-log scale. It is
        NaN if the group's follow-up ends too soon. Equal predictions are never split between groups.

        Parameters
        ----------
        time
            One of the times scored. By default, each landmark's last.
        landmark
            One of the landmarks. By default, all that were scored at `time`.
        groups
            By default one for every 60 subjects, but at least 2 and at most 10.
        """
        groups = None if groups is None else whole_number("groups", groups, 1)
        tables = []
        for forecast, column in self._columns(time, landmark):
            table = _calibration(
                forecast.followed, forecast.survival[:, column], forecast.times[column], groups
            )
            if forecast.landmark is not None:
                table.insert(0, "landmark", forecast.landmark)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _columns(self, time: float | None, landmark: float | None) -> list[tuple[Forecast, int]]:
        forecasts, origin = self._forecasts, self._forecasts[0].followed.entry.min()
        if landmark is not None:
            landmarks = self.byLandmark["landmark"].to_numpy()
            chosen = np.flatnonzero(landmarks == snap(time_point("landmark", landmark), landmarks, origin))
            if not len(chosen):
                raise RocsurvError(f"The landmark {landmark} was not scored. Pass it to brier first.")
            forecasts = [forecasts[chosen[0]]]
        if time is None:
            return [(forecast, len(forecast.times) - 1) for forecast in forecasts]
        time = time_point("time", time)
        found = [
            (x, int(i)) for x in forecasts for i in np.flatnonzero(x.times == snap(time, x.times, origin))
        ]
        if not found:
            times = np.concatenate([forecast.times for forecast in forecasts])
            nearest = np.unique(times[np.argsort(np.abs(times - time))[:2]])
            raise RocsurvError(
                f"The time {time:g} was not scored. Pass it to brier in times=, or choose one that was, "
                f"such as {first_few(f'{near:.10g}' for near in nearest)}."
            )
        return found

    def plot(self, type: str = "time", **options: Any) -> Any:
        """Draw the score by "time" or by "landmark", or the "calibration", and return the Axes.

        All take `ax`, and a `label` to overlay several. "calibration" takes that method's arguments too.
        """
        return view("brier_plot", self, type, **options)

    @property
    def _subject(self) -> str:
        return f"{self._name} ({'on ' * (self.measuredOn == NEW_DATA)}{self.measuredOn})"

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        first, several = self._forecasts[0], len(self._forecasts) > 1
        removed = "" if np.isnan(self.skill) else f"; skill {self.skill:.1%}"
        lines = [
            f"Brier score of {self._subject}: {self.value:.4f}",
            f"Without covariates: {self.null:.4f}{removed}",
        ]
        if several:
            lines.append(f"Mean over {len(self._forecasts)} landmarks:")
            shown = {"landmark": "{:g}", "until": "{:.4g}", "brier": "{:.4f}", "null": "{:.4f}"}
            formats = {name: text.format for name, text in (shown | {"skill": "{:.1%}"}).items()}
            lines.append(self.byLandmark.to_string(index=False, formatters=formats))
        else:
            made = "entry" if first.landmark is None else f"the landmark {first.landmark:g}"
            span = f"times {first.times[0]:.4g} to" if len(first.times) > 1 else "time"
            counts = "subjects: {:,}, events: {:,}".format(*self.byLandmark[["subjects", "events"]].iloc[0])
            lines.append(f"Predicted at {made} for {span} {first.times[-1]:.4g} ({counts})")
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in self.notes)])


def _skill(score: float, null: float) -> float:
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
