"""Which summaries of history a cohort can support.

vignettes/method.md says which cohorts have rich records, and what the others get. In rich records a marker's
summaries depend on its measurements per subject. Their memories are in brackets below, where S is the median
time from a subject's first visit to its last. `history.py` gives the formulas.

| Measurements | Summaries                                                                            |
| ------------ | ------------------------------------------------------------------------------------ |
| Any          | If the horizon is below S, count (the longer of the horizon and S/4) and time since. |
|              | Otherwise, count (infinite)                                                          |
| 1.5 or more  | Mean (infinite)                                                                      |
| 4 or more    | Mean and count (S/4), spread (infinite)                                              |
| 32 or more   | Mean (S/16), trend (S/4)                                                             |
| 128 or more  | Trend (S/16)                                                                         |

Then these are added in turn, each if the total stays within 120 and half of the events: change and mean at
the usual memory; time since; from 4 measurements, trend (S/4), highest, lowest, first and trend (S); and
count (infinite). A summary is skipped if the marker has one of that kind with a memory within 30% of it. Of
the markers that are measured at 90% of the visits, only the first has counts and a time since.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from rocsurv.curves.landmark import known_from
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.data.formula.terms import MEASURED
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.learners.landmark.history import (
    MOST_MARKERS,
    RISING_KINDS,
    Marker,
    Summaries,
    Summary,
    SummaryColumn,
    is_first,
    news,
    with_repeats,
)

_FEWEST_WHO_CHANGE = 5
_MEMORIES_IN_HORIZON = 4
_KNOT_SCORES = np.linspace(-3, 3, 40)

# Records are rich if the events times the root of the visits per subject reach this, or those visits do.
_RICH_EVIDENCE, _RICH_VISITS = 1_000, 80
_MOST_OPTIONAL, _EVENTS_A_COLUMN = 120, 2
_NEARLY_ALWAYS = 0.9  # a marker measured at this share of the visits has no schedule of its own


class _Rule(NamedTuple):
    kind: str
    memory: float
    fewest: float  # measurements per subject


def _rules(span: float, horizon: float, usual: float) -> tuple[list[_Rule], list[_Rule]]:
    """Return the summaries that rich records always get, and those that they get in turn if there is room.

    `span` is the median time from a subject's first visit to its last, and `usual` is the usual memory.
    """
    ever = math.inf
    # The moment of a test says little of a horizon that is longer than the whole record.
    lately = [_Rule("count", max(horizon, span / 4), 0), _Rule("time since", ever, 0)]
    always = [
        *(lately if horizon < span else [_Rule("count", ever, 0)]),
        _Rule("mean", ever, 1.5),
        _Rule("mean", span / 4, 4),
        _Rule("count", span / 4, 4),
        _Rule("spread", ever, 4),
        _Rule("mean", span / 16, 32),
        _Rule("trend", span / 4, 32),
        _Rule("trend", span / 16, 128),
    ]
    optional = [
        _Rule("change", usual, 0),
        _Rule("mean", usual, 0),
        _Rule("time since", ever, 0),
        _Rule("trend", span / 4, 4),
        _Rule("highest", ever, 4),
        _Rule("lowest", ever, 4),
        _Rule("first", ever, 4),
        _Rule("trend", span, 4),
        _Rule("count", ever, 0),
    ]
    return always, optional


# The kinds that tell something of a marker with one value, or with two.
_OF_SCHEDULE = ("count", "time since")
_OF_FEW_VALUES = {1: _OF_SCHEDULE, 2: (*_OF_SCHEDULE, "mean", "change")}


def learn_summaries(
    history: Paths,
    covariates: Sequence[Covariate],
    kinds: Collection[Summary] | Literal["auto"],
    horizon: float,
    until: float,
    n_events: int,
    monotone: Collection[int],
) -> Summaries:
    """Choose the summaries of history, from nothing but what is known by `until`, the last landmark."""
    times, is_new = known_from(history), news(history)
    is_new &= (times <= until)[:, None]
    is_later, is_visit = ~is_first(history), is_new.any(axis=1)
    dates = tuple(
        j
        for j, x in enumerate(covariates)
        if x.name.endswith(MEASURED)
        and x.kind == "number"
        and not np.any(history.values[:, j] > times + slack(times, 0.0, 1e-6))
    )
    ranked = [
        j for j, x in enumerate(covariates) if j not in dates and (x.kind != "factor" or len(x.levels) == 2)
    ]
    waits = np.diff(times[is_visit])[np.diff(history.subject[is_visit]) == 0]
    # A mean must span more than one visit, however short the horizon.
    memory = max(horizon / _MEMORIES_IN_HORIZON, float(np.median(waits)) if len(waits) else 0.0)
    if not _is_common(history.subject[is_visit & is_later]):
        return Summaries(len(covariates), (), (), dates, (), memory)
    changing = [j for j in ranked if _is_common(history.subject[is_new[:, j] & is_later])]
    visits = is_visit.sum() / len(history.ids)
    if kinds == "auto" and (n_events * visits**0.5 >= _RICH_EVIDENCE or visits >= _RICH_VISITS):
        first, last = (
            np.flatnonzero(is_visit)[np.diff(history.subject[is_visit], **{end: -1}) != 0]
            for end in ("prepend", "append")
        )
        span = float(np.median((times[last] - times[first])[last > first]))
        room = min(n_events // _EVENTS_A_COLUMN, _MOST_OPTIONAL)
        markers, columns = _of_rich_records(history, changing, until, *_rules(span, horizon, memory), room)
        summaries = Summaries(len(covariates), markers, columns, dates, tuple(range(len(covariates))), memory)
        return _keeping_promise(summaries, monotone, span)
    found = (_marker(j, history.values[is_new[:, j], j]) for j in changing)
    markers = tuple(marker for marker in found if len(marker.knots) > 1)
    if kinds == "auto":
        summaries = Summaries.of_kinds(len(covariates), get_args(Summary), markers, dates, memory)
    else:
        summaries = Summaries.of_kinds(len(covariates), kinds, markers[:MOST_MARKERS], dates, memory)
    return _keeping_promise(summaries, monotone, memory)


def _of_rich_records(
    history: Paths,
    changing: Sequence[int],
    until: float,
    always: list[_Rule],
    optional: list[_Rule],
    room: int,
) -> tuple[tuple[Marker, ...], tuple[SummaryColumn, ...]]:
    """The more often a marker is measured, the more summaries it has, and the shorter their memories."""
    dated = [] if history.remeasured is None else history.remeasured.covariates.tolist()
    records = with_repeats(history, news(history), dated)
    is_new = np.ascontiguousarray((records.is_new & (records.time <= until)[:, None]).T)
    n_visits, markers, counts = is_new[changing].any(axis=0).sum(), [], {}
    for j in changing:
        values = records.values[records.row[is_new[j]], j]
        if len((marker := _marker(j, values)).knots):
            markers.append(marker._replace(is_dated=j in dated))
            counts[j] = np.count_nonzero(~np.isnan(values))
    # The first of those that are measured at every visit speaks for the others' schedule.
    routine = [j for j in counts if counts[j] >= _NEARLY_ALWAYS * n_visits][1:]

    columns: list[SummaryColumn] = []
    for number, rule in enumerate(always + optional):
        made = [
            SummaryColumn(rule.kind, j, rule.memory)
            for j, knots, *_ in markers
            if counts[j] >= rule.fewest * len(history.ids)
            and rule.kind in _OF_FEW_VALUES.get(len(knots), [rule.kind])
            and not (rule.kind in _OF_SCHEDULE and j in routine)
        ]
        made = [x for x in made if not any(_are_alike(x, other) for other in columns)]
        columns += made * (number < len(always) or len(columns) + len(made) <= room)
    return tuple(markers), tuple(sorted(columns, key=lambda column: column.covariate))


def _are_alike(one: SummaryColumn, other: SummaryColumn) -> bool:
    return one[:2] == other[:2] and math.isclose(one.memory, other.memory, rel_tol=0.3)


def _keeping_promise(summaries: Summaries, monotone: Collection[int], span: float) -> Summaries:
    """Raising a value may make it differ from the one before, and so seem to be one more measurement.

    So these covariates keep only the summaries of the path of values in force, and tell of no visit.
    """
    columns: list[SummaryColumn] = []
    for column in summaries.columns:
        if column.covariate in monotone and column.kind == "mean":
            average = SummaryColumn(
                "average", column.covariate, span if column.memory == math.inf else column.memory
            )
            columns += [average] * (not any(_are_alike(average, other) for other in columns))
        elif column.covariate not in monotone or column.kind in RISING_KINDS:
            columns.append(column)
    summarized = {column.covariate for column in columns}
    return replace(
        summaries,
        markers=tuple(
            marker._replace(
                is_dated=marker.is_dated and marker.column not in monotone and marker.column in summarized
            )
            for marker in summaries.markers
        ),
        columns=tuple(columns),
        visits=tuple(j for j in summaries.visits if j not in monotone),
    )


def _is_common(subjects: Integers) -> bool:
    """They are sorted."""
    return int(np.count_nonzero(np.diff(subjects, prepend=-1))) >= _FEWEST_WHO_CHANGE


def _marker(column: int, measurements: Floats) -> Marker:
    from scipy.special import ndtr, ndtri

    distinct, counts = np.unique(measurements[np.isfinite(measurements)], return_counts=True)
    if not len(distinct):
        return Marker(column, distinct, distinct)
    share = counts / counts.sum()
    at = np.unique([0, *np.searchsorted(np.cumsum(share), ndtr(_KNOT_SCORES)), len(distinct) - 1])
    return Marker(column, distinct[at], ndtri(np.cumsum(share) - share / 2)[at])
