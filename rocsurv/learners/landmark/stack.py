"""The stack: a copy of each subject at each landmark, followed from there to the horizon."""

import numpy as np

from rocsurv.core.design import Design
from rocsurv.curves.landmark import Landmarks, known_at
from rocsurv.data.followup.cohort import Cohort, Paths
from rocsurv.data.followup.ties import settle
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.learners.additive.problem import Stacking
from rocsurv.learners.landmark.history import Summaries


def whole_history(design: Design, cohort: Cohort) -> Paths:
    schema = design.schema
    return cohort.paths(np.arange(cohort.n_subjects), schema.label, schema.is_long_form, schema.repeated)


def rows_at(cohort: Cohort, landmarks: Floats) -> tuple[Integers, Integers]:
    """Each row that is under observation just after one of the sorted landmarks, and which that is."""
    return expand_ranges(np.searchsorted(landmarks, cohort.start), np.searchsorted(landmarks, cohort.stop))


def stack(design: Design, cohort: Cohort, landmarks: Floats, horizon: float, summaries: Summaries) -> Cohort:
    """Of the training cohort or another, with someone at a landmark. A copy's id is its subject's number."""
    first, which = rows_at(cohort, landmarks)
    subject, time, history = cohort.subject[first], landmarks[which], whole_history(design, cohort)
    values = summaries.read(history, known_at(design, history, Landmarks(subject, time)).rows, time)
    copy, row, start, stop, event = _follow_up(cohort, first, time, horizon)
    unit, copies = np.unique(cohort.unit[subject], return_inverse=True)[1], np.arange(len(subject))
    return Cohort(
        subject=copy,
        start=start,
        stop=stop,
        event=event,
        values=values[copy],
        ids=subject,
        by_appearance=copies,
        by_id=copies,
        cause=None if cohort.cause is None else cohort.cause[row] * event,
        weight=None if cohort.weight is None else cohort.weight[row],
        cluster=None if unit.max() + 1 == len(unit) else unit,
    )


def stacking_of(copies: Cohort, summaries: Summaries) -> Stacking:
    """Scale the stack's likelihood so that an event counts once, though several landmarks see it."""
    subject, landmark = copies.ids[copies.subject[copies.event]], copies.values[copies.event, -1]
    times = landmark + copies.stop[copies.event]
    order = np.lexsort((times, subject))
    is_same = (np.diff(subject[order]) == 0) & (np.diff(times[order]) <= 1e-6 * copies.stop.max())
    return Stacking(copies.cluster, summaries.family, 1 - is_same.sum() / len(subject))


def kinds_of_event(copies: Cohort) -> int:
    return len(np.unique((copies.event if copies.cause is None else copies.cause)[copies.event]))


def _follow_up(cohort: Cohort, first: Integers, time: Floats, horizon: float) -> tuple[np.ndarray, ...]:
    """By interval of the copies: whose it is, the cohort's row that ends it, its start, stop and event."""
    # New values are no reason to cut a copy's follow-up. A gap, an event or a new weight is.
    goes_on = (np.diff(cohort.subject) == 0) & (cohort.start[1:] == cohort.stop[:-1]) & ~cohort.event[:-1]
    if cohort.weight is not None:
        goes_on &= np.diff(cohort.weight) == 0
    opens, closes = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
    own = np.searchsorted(closes, first)
    copy, run = expand_ranges(own, np.searchsorted(closes, cohort.last_rows[cohort.subject[first]]) + 1)
    row, leeway = closes[run], slack(time + horizon, time)[copy]
    start, stop = np.maximum(cohort.start[opens[run]] - time[copy], 0), cohort.stop[row] - time[copy]
    event = cohort.event[row] & (stop <= horizon + leeway)
    # Lengths from different landmarks that are equal but for rounding are ties.
    start, stop = settle(np.array([start, np.where(stop < horizon - leeway, stop, horizon)]))
    kept = (start < np.minimum(stop, horizon - leeway)) | (start == 0)
    return copy[kept], row[kept], start[kept], stop[kept], event[kept]
