"""Forecasts: the curves after a landmark, from nothing but what was known by then."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.core.design import Design
from rocsurv.data.followup.cohort import Paths
from rocsurv.data.followup.late_results import warn_of_unused
from rocsurv.engine.timeline import Floats, Integers, slack


class Landmarks(NamedTuple):
    """Forecasts to make: of whom in a history, and from when. Sorted by subject."""

    subject: Integers
    time: Floats


class ForecastRange(NamedTuple):
    """How far ahead, and from when, a landmark model has learnt to forecast."""

    horizon: float
    landmarks: Floats  # sorted

    @property
    def span(self) -> str:
        first, last = self.landmarks[[0, -1]]
        return f"between {first:g} and {last:g}" if first < last else f"at {first:g}"


class Known(NamedTuple):
    """What was known when each forecast was made."""

    subject: Integers  # by forecast: whose it is, in the history
    rows: Integers  # by row of `paths`: which of the history's it is
    paths: Paths  # a subject for each forecast, with the last row measured by then, from then if at risk
    landmark: float | Floats | None  # as `Curves` takes it


def known_at(design: Design, history: Paths, landmark: float | Landmarks | None) -> Known:
    subject = landmark.subject if isinstance(landmark, Landmarks) else np.arange(len(history.ids))
    asked = landmark.time if isinstance(landmark, Landmarks) else landmark
    entry, latest = history.entry[subject], np.full(len(subject), -np.inf)
    if asked is not None:
        time = design.snap(np.broadcast_to(asked, subject.shape))
        latest = time + slack(time, design.timeline.origin)
        at_risk = (design.snap(entry) <= latest) & ~(history.event_time[subject] <= latest)
        entry = np.where(at_risk, time, np.nan)
        warn_of_unused(history, subject[at_risk], latest[at_risk])
    has_rows = np.flatnonzero(np.isin(subject, history.subject))
    rows = last_rows_by(
        history.subject, design.snap(known_from(history)), subject[has_rows], latest[has_rows]
    )
    paths = replace(
        history,
        subject=has_rows,
        start=history.start[rows],
        values=history.values[rows],
        ids=history.ids[subject],
        entry=entry,
        event_time=history.event_time[subject],
        measured=None,
    )
    return Known(subject, rows, paths, asked)


def known_from(history: Paths) -> Floats:
    """By row: when its values became known. A subject's first row is known from its entry."""
    times = history.start if history.measured is None else history.measured
    return np.where(np.diff(history.subject, prepend=-1) != 0, history.entry[history.subject], times)


def last_rows_by(owner: Integers, times: Floats, subject: Integers, latest: Floats) -> Integers:
    """For each subject and time asked, its last row by then, or else its first. Rows are sorted."""
    distinct, rank = np.unique(times, return_inverse=True)
    width = len(distinct) + 1
    reached = np.searchsorted(distinct, latest, side="right")
    last = np.searchsorted(owner * width + rank, subject * width + reached) - 1
    return np.maximum(last, np.searchsorted(owner, subject))


def at_visits(history: Paths) -> Landmarks:
    """Each time when a subject at risk was measured. One with no such time keeps a forecast, of NaN."""
    times = known_from(history)
    is_new = (np.diff(history.subject, prepend=-1) != 0) | (np.diff(times, prepend=np.nan) != 0)
    kept = is_new & ~(history.event_time[history.subject] <= times)
    lacking = np.setdiff1d(np.arange(len(history.ids)), history.subject[kept])
    subject = np.append(history.subject[kept], lacking)
    order = np.argsort(subject, kind="stable")
    return Landmarks(subject[order], np.append(times[kept], np.full(len(lacking), np.nan))[order])
