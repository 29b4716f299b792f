"""A landmark model's own numbers, for the file: landmarks, summaries, and any baselines by landmark."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.core.readers import Smoothing
from rocsurv.curves.proportional import ProportionalModel
from rocsurv.engine.timeline import Floats, slack
from rocsurv.errors import RocsurvError
from rocsurv.learners.exported.model import ExportedHazard
from rocsurv.learners.landmark.history import Summaries
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.storage.exported.grid import TimesAtRisk, interpolated, round_times
from rocsurv.storage.exported.hazards import Frame, export_parts
from rocsurv.storage.exported.rounding import FEWEST, are_enough, roundest, significant
from rocsurv.storage.exported.schema import CohortValues, Levels

_OF_GAP = 0.015  # how far a landmark may move, as a share of the way to the next


def round_landmarks(model: LandmarkModel) -> Floats:
    """They move down, but for the last, so that every landmark of the fit stays within their range."""
    landmarks = model.forecast_range.landmarks
    if len(landmarks) == 1:
        return significant(landmarks, 6) if _is_own(model, landmarks[0]) else landmarks
    return np.append(_rounded(model, landmarks, -1)[:-1], _rounded(model, landmarks, 1)[-1])


def _is_own(model: LandmarkModel, time: float) -> bool:
    """The default landmarks are times of the data, which may be those of a few subjects."""
    cohort = model.training.cohort
    subjects = cohort.subject[(cohort.start == time) | (cohort.stop == time)]
    return len(subjects) > 0 and not are_enough(subjects)


def _rounded(model: LandmarkModel, times: Floats, direction: int) -> Floats:
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    leeway = _OF_GAP * np.minimum(np.minimum(gaps[:-1], gaps[1:]), model.forecast_range.horizon)
    ends = np.sort([times, (times + direction * leeway).clip(min=0)], axis=0)
    return np.array(
        [
            roundest(end[0], end[1], x) if _is_own(model, x) else x
            for x, end in zip(times, ends.T, strict=True)
        ]
    )


def public_summaries(summaries: Summaries, rows: CohortValues, levels: dict[int, Levels]) -> Summaries:
    markers = []
    for marker in summaries.markers:
        if (own := levels.get(marker.column)) is not None and own.are_pooled:
            raise RocsurvError(
                f"The model summarizes the history of {own.source.name!r}, which has a level that fewer than "
                f"{FEWEST} subjects had. Join that level to a neighbour, and fit again."
            )
        knots = np.unique(rows.column(marker.column).round_knots(marker.knots))
        scores = np.interp(knots, marker.knots, marker.scores).round(4)
        is_kept = np.diff(scores, prepend=-np.inf) > 0
        markers.append(marker._replace(knots=knots[is_kept], scores=scores[is_kept]))
    columns = tuple(x._replace(memory=float(significant(x.memory, 3))) for x in summaries.columns)
    memory = float(significant(summaries.memory, 3))
    return replace(summaries, markers=tuple(markers), columns=columns, memory=memory)


class Starts(NamedTuple):
    """Where the strata of a model with a baseline for each landmark begin, and a grid from there for each."""

    times: Floats
    grids: list[Floats]

    @classmethod
    def of(cls, model: LandmarkModel) -> "Starts":
        times = _rounded(model, model.strata.starts, -1)
        each = [_follow_up(model, j, start) for j, start in enumerate(times)]
        horizon = np.array([0.0, model.forecast_range.horizon])
        return cls(times, [round_times(x) if are_enough(x.subject) else horizon for x in each])

    @property
    def end(self) -> float:
        return max(grid[-1] for grid in self.grids)

    def hazards(self, model: LandmarkModel, frame: Frame) -> list[ExportedHazard]:
        """A refit has the whole fit's cohort, of which its stack holds half."""
        rows, causes = frame.rows(model.blend.training), range(1, max(len(model.design.schema.causes), 1) + 1)
        at_risk = [_follow_up(model, j, start) for j, start in enumerate(self.times)]
        at_risk = [each.where(np.isin(each.subject, rows.subject)) for each in at_risk]
        hazards = []
        for cause, own in zip(causes, map(model.of_cause, causes), strict=True):
            blend, strata, (event_times, increments, change) = own.blend, own.strata, own.baselines[0]
            assert isinstance(blend, ProportionalModel)
            middles = strata.middles[strata.period(frame.typical + strata.starts[0], 0)]
            # The fit's relative risks include the mean of the blend's own baseline.
            level = blend.baseline.hazard(
                middles[:1], Smoothing(own.forecast_range.horizon, "constant"), False
            )
            first, end = strata.windows(event_times)
            by_stratum = np.split(increments * level, np.cumsum(end - first)[:-1])
            baselines = [
                interpolated(self.grids[j], event_times[first[j] : end[j]] - self.times[j], x, at_risk[j])
                for j, x in enumerate(by_stratum)
            ]
            parts, slopes = export_parts(blend, frame._replace(typical=middles), rows, has_own_baseline=False)
            hazards.append(frame.hazard(cause, parts, slopes, baselines, None, change.round(4)))
        return hazards


def _follow_up(model: LandmarkModel, stratum: int, start: float) -> TimesAtRisk:
    """Return the follow-up that a stratum's baseline comes from, counted from `start`."""
    cohort, strata = model.training.cohort, model.strata
    first, last = strata.starts[stratum], strata.stops[stratum]
    end = last + model.forecast_range.horizon
    end = end + slack(end, first) if end < np.inf else end
    joined = cohort.subject[(cohort.start < last) & (cohort.stop > first)]
    kept = np.isin(cohort.subject, joined) & (cohort.stop > first) & (cohort.start < end)
    starts, stops = (np.clip(each, start, end) - start for each in (cohort.start, cohort.stop))
    return TimesAtRisk(cohort.subject, starts, stops, cohort.event & (cohort.stop <= end)).where(kept)
