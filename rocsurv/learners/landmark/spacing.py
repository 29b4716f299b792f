"""Where the landmarks go if none are given: they follow time, the visits and the hazard.

They run evenly from the first entry until a tenth of the events remain, or 30 if that is fewer. There are 13,
or up to 100 to keep them within half a horizon of each other, or as few as 5 to keep the stack near 200,000
copies. Each is moved back to the nearest time of entry or exit.

Let V(t) be the mean number of visits by t of a subject who is never lost. There is a landmark for each 7
visits, up to 40, if that is more. Visits are bunched if V reaches 3, and V and time, as shares, differ
anywhere by over a half. Half of the landmarks are then spaced evenly in V. In both of these cases a landmark
may also be moved back to a visit's time.
"""

import math

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Floats, slack
from rocsurv.learners.landmark.stack import rows_at

MOST_COPIES = 200_000
_USUAL_COUNT, _FEWEST_LANDMARKS, _MOST_LANDMARKS = 13, 5, 100
# After the last landmark come a tenth of the events, or these many if that is fewer.
_EVENTS_LEFT = 30
# Frequent visits bring news often, so there is a landmark for each few of them, up to some number.
_VISITS_A_LANDMARK, _MOST_FOR_VISITS = 7, 40
_BUNCHED = 0.5  # the greatest gap between the shares of the visits and of the time that have passed


def usual_landmarks(cohort: Cohort, horizon: float, edges: Floats) -> Floats:
    """Evenly spaced, and close enough for each event to be seen twice, unless the stack would be huge.

    If the visits are bunched, half of the landmarks follow them. Where a peak in the hazard begins or ends
    there is one more, since prognosis changes quickly there.
    """
    events, first = np.sort(cohort.stop[cohort.event]), cohort.start.min()
    last = events[-1 - min(len(events) // 10, _EVENTS_LEFT)]
    if last == first:  # events at time 0 follow no landmark
        last = cohort.stop.max()
    at_risk = (cohort.stop.clip(max=last) - cohort.start).clip(min=0).sum() / (last - first)
    times, visits = _visits_by_time(cohort, last)
    for_visits = min(visits[-1] / _VISITS_A_LANDMARK, _MOST_FOR_VISITS) if len(times) else 0
    count = np.clip(max(2 * (last - first) / horizon + 1, for_visits), _USUAL_COUNT, _MOST_LANDMARKS)
    count = math.ceil(max(min(count, MOST_COPIES / at_risk), _FEWEST_LANDMARKS) - 1e-6)
    wanted = np.linspace(first, last, count)
    known = np.union1d(cohort.start[cohort.first_rows], cohort.follow_up_times)
    if is_bunched := has_bunched_visits(cohort, last):
        shares = np.linspace(0, 1, count // 2 + 1)[1:] - 1e-9
        wanted = np.append(
            np.linspace(first, last, count - count // 2), times[np.searchsorted(visits, shares * visits[-1])]
        )
    if is_bunched or for_visits > _USUAL_COUNT:
        known = np.union1d(known, times)
    wanted = np.append(wanted, edges[edges < events[-1]])
    # Back onto the data's own times, or times in whole years would be read between them.
    landmarks = np.unique(known[np.searchsorted(known, wanted + slack(wanted, first), side="right") - 1])
    return landmarks[np.unique(rows_at(cohort, landmarks)[1])]


def _visits_by_time(cohort: Cohort, last: float) -> tuple[Floats, Floats]:
    """The times of new values after entry, and by each the mean number for a subject who is never lost."""
    later = cohort.start[1:][np.diff(cohort.subject) == 0]
    times, counts = np.unique(later[later <= last], return_counts=True)
    begun, ended = (np.searchsorted(np.sort(x), times, side="right") for x in (cohort.start, cohort.stop))
    return times, np.cumsum(counts / (begun - ended))


def has_bunched_visits(cohort: Cohort, last: float) -> bool:
    """Whether most visits up to that time fall in a small part of it. A visit or two are no schedule."""
    (times, visits), first = _visits_by_time(cohort, last), cohort.start.min()
    if not len(times) or visits[-1] < 3:
        return False
    return bool(np.abs(visits / visits[-1] - (times - first) / (last - first)).max() > _BUNCHED)
