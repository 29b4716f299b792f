"""One pass over subjects' measurements, which leaves the summaries of each history at its landmarks.

`learners/landmark/history.py` states the formulas.
"""

import math
from typing import NamedTuple

import numpy as np

from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.timeline import Booleans, Floats, Integers

KINDS = ("mean", "change", "average", "trend", "spread", "count", "first", "lowest", "highest", "time since")
_MEAN, _CHANGE, _AVERAGE, _TREND, _SPREAD, _COUNT, _FIRST, _LOWEST, _HIGHEST, _SINCE = range(len(KINDS))

# A marker's state: the time and the score of its last measurement, and its first, lowest and highest values.
_TIME, _SCORE, _X_FIRST, _X_LOWEST, _X_HIGHEST = range(5)
# A track's state, as at that measurement. The weight of the measurements, their means and their sums of
# products about those; then the weight of the time since the first, and the last score less each moment's.
_WEIGHT, _MEAN_SCORE, _MEAN_AGE, _SCORES, _TIMES, _CROSS, _PAST, _RISE = range(8)
_ROUNDING = 1e9  # so that errors of rounding break no ties


class SummaryPlan(NamedTuple):
    """The summaries of a subject's history that a landmark model uses, as arrays for the compiled loop.

    A track is one marker's running sums at one memory, the time over which older measurements fade.
    `knots` and `scores` give the broken line that turns each marker's values into scores.
    """

    column: Integers  # by marker
    first_knot: Integers  # by marker, and one more
    knots: Floats
    scores: Floats
    first_track: Integers  # by marker, and one more
    memory: Floats  # by track
    kind: Integers  # by summary: its place in KINDS
    marker: Integers  # by summary
    track: Integers  # by summary
    unit: float  # lengths of time are rounded as multiples of this


class Records(NamedTuple):
    """The moments at which something was measured, sorted by subject and then by time."""

    time: Floats
    row: Integers  # of `values`
    is_new: Booleans  # moments x covariates: whether the value is a measurement, unless it is missing
    values: Floats


def summarize(
    records: Records,
    plan: SummaryPlan,
    first: Integers,
    last: Integers,
    landmark: Floats,
    table: Floats,
    at: int,
) -> None:
    """Write each landmark's summaries from column `at` on, given its subject's first and last moments."""
    states = np.empty((len(plan.column), 5)), np.empty((len(plan.memory), 8))
    _summarize(records, plan, np.argsort(last, kind="stable"), first, last, landmark, *states, table, at)


@kernel
def _summarize(
    records: Records,
    plan: SummaryPlan,
    order: Integers,
    first: Integers,
    last: Integers,
    landmark: Floats,
    markers: Floats,
    tracks: Floats,
    table: Floats,
    at: int,
) -> None:
    moment = 0
    for forecast in order:
        if moment <= first[forecast]:
            moment = first[forecast]
            for marker in range(len(markers)):
                markers[marker, _TIME], markers[marker, _SCORE] = records.time[moment], np.nan
        while moment <= last[forecast]:
            for marker in range(len(markers)):
                if records.is_new[moment, plan.column[marker]]:
                    value = records.values[records.row[moment], plan.column[marker]]
                    if not math.isnan(value):
                        _measure(plan, marker, records.time[moment], value, markers, tracks)
            moment += 1
        for j in range(len(plan.kind)):
            table[forecast, at + j] = _summary(plan, j, landmark[forecast], markers, tracks)


@part
def _measure(
    plan: SummaryPlan, marker: Index, time: float, value: float, markers: Floats, tracks: Floats
) -> None:
    score = _interpolate(value, plan.knots, plan.scores, plan.first_knot[marker], plan.first_knot[marker + 1])
    wait, step = time - markers[marker, _TIME], score - markers[marker, _SCORE]
    markers[marker, _TIME], markers[marker, _SCORE] = time, score
    if math.isnan(step):
        markers[marker, _X_FIRST] = markers[marker, _X_LOWEST] = markers[marker, _X_HIGHEST] = value
        for k in range(plan.first_track[marker], plan.first_track[marker + 1]):
            for each in range(tracks.shape[1]):
                tracks[k, each] = 0.0
            tracks[k, _WEIGHT], tracks[k, _MEAN_SCORE] = 1.0, score
        return
    markers[marker, _X_LOWEST] = min(markers[marker, _X_LOWEST], value)
    markers[marker, _X_HIGHEST] = max(markers[marker, _X_HIGHEST], value)
    for k in range(plan.first_track[marker], plan.first_track[marker + 1]):
        kept = math.exp(-wait / plan.memory[k])
        weight = tracks[k, _WEIGHT] * kept + 1
        later, above = tracks[k, _MEAN_AGE] + wait / plan.memory[k], score - tracks[k, _MEAN_SCORE]
        older = 1 - 1 / weight
        tracks[k, _WEIGHT] = weight
        tracks[k, _MEAN_SCORE] += above / weight
        tracks[k, _MEAN_AGE] = later * older
        tracks[k, _SCORES] = tracks[k, _SCORES] * kept + above * above * older
        tracks[k, _TIMES] = tracks[k, _TIMES] * kept + later * later * older
        tracks[k, _CROSS] = tracks[k, _CROSS] * kept + later * above * older
        tracks[k, _PAST] = tracks[k, _PAST] * kept + (1 - kept)
        tracks[k, _RISE] = tracks[k, _RISE] * kept + tracks[k, _PAST] * step


@part
def _summary(plan: SummaryPlan, j: Index, landmark: float, markers: Floats, tracks: Floats) -> float:
    kind, marker, k = plan.kind[j], plan.marker[j], plan.track[j]
    since, score = max(landmark - markers[marker, _TIME], 0.0), markers[marker, _SCORE]
    if kind == _SINCE:
        return _rounded(since / plan.unit) * plan.unit
    if math.isnan(score):
        return 0.0 if kind in (_CHANGE, _TREND, _SPREAD, _COUNT) else np.nan
    if kind >= _FIRST:
        return float(markers[marker, _X_FIRST + kind - _FIRST])
    if kind == _TREND:
        return _rounded(tracks[k, _CROSS] / (tracks[k, _TIMES] + 1))
    if kind == _SPREAD:
        return _rounded(math.sqrt(tracks[k, _SCORES] / tracks[k, _WEIGHT]))
    level = tracks[k, _MEAN_SCORE]
    if kind != _MEAN:
        kept = math.exp(-since / plan.memory[k])
        if kind == _COUNT:
            return _rounded(tracks[k, _WEIGHT] * kept)
        past = tracks[k, _PAST] * kept + (1 - kept)
        change = tracks[k, _RISE] * kept / past if past > 0 else 0.0
        if kind == _CHANGE:
            return _rounded(change)
        level = score - change
    return _interpolate(
        _rounded(level), plan.scores, plan.knots, plan.first_knot[marker], plan.first_knot[marker + 1]
    )


@part
def _rounded(x: float) -> float:
    return np.rint(x * _ROUNDING) / _ROUNDING


@part
def _interpolate(x: float, given: Floats, wanted: Floats, low: Index, end: Index) -> float:
    """As NumPy's `interp`, on the places [low, end)."""
    high = end - 1
    if x <= given[low] or x >= given[high]:
        return float(wanted[low] if x <= given[low] else wanted[high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if given[middle] <= x else (low, middle)
    return (wanted[high] - wanted[low]) / (given[high] - given[low]) * (x - given[low]) + wanted[low]
