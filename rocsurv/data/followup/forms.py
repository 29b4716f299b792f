"""Each input form's rows become checked intervals, one for each row."""

from dataclasses import dataclass, fields, replace

import numpy as np

from rocsurv.data.followup.missing import carried_forward
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.followup.ties import settle, settle_origin
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, as_numbers

RATE_REMEDY = "or model their rate with control={'repeated': True}"
MULTISTATE_REMEDY = (
    "or follow it through several states: survfit, coxph and rocBlend take control={'multistate': True}"
)
_ONE_EVENT = (
    "Only a subject's last row may have the event. For recurrent events keep the rows up to the first, "
    f"{RATE_REMEDY}. If the status is repeated at every visit, "
    "name the visit times with timeVar=. If the rows are separate units, such as two eyes, "
    "leave id= out and add cluster(id) to the formula."
)


@dataclass(frozen=True)
class Episodes:
    """The interval (start, stop] that each row of a table stands for, and its status. NaN is unknown."""

    row: Integers
    subject: Integers
    start: Floats
    stop: Floats
    status: Floats

    def take(self, which: Integers | Booleans) -> "Episodes":
        return Episodes(*(getattr(self, field.name)[which] for field in fields(self)))

    def sorted_by(self, time: Floats) -> "Episodes":
        """Sort by subject and time, with unknown times last."""
        steps = np.diff(self.subject)
        if np.all((steps > 0) | ((steps == 0) & (time[1:] >= time[:-1]))):
            return self
        return self.take(np.lexsort((time, self.subject)))

    @property
    def is_first(self) -> Booleans:
        return np.diff(self.subject, prepend=-1) != 0

    @property
    def is_last(self) -> Booleans:
        return np.diff(self.subject, append=-1) != 0

    def previous(self, values: Floats, at_first: float = np.nan) -> Floats:
        return np.where(self.is_first, at_first, np.roll(values, 1))

    def following(self, values: Floats) -> Floats:
        return np.where(self.is_last, np.nan, np.roll(values, -1))

    def largest(self, values: Floats) -> Floats:
        """At each row, the subject's largest known value."""
        first = self.is_first
        return np.fmax.reduceat(values, np.flatnonzero(first))[np.cumsum(first) - 1]


def read_episodes(
    start: Expression | None,
    stop: Expression | None,
    status: Floats,
    rows: Integers,
    columns: ModelFrame,
    subjects: SubjectIds,
) -> Episodes:
    """Read the rows' times, refuse negative or infinite ones, and tie those that differ by rounding."""
    subject = subjects.of_row[rows]
    times = np.full((2, len(rows)), np.nan)
    for position, tree in ((1, stop), (0, start)):
        if tree is not None:
            what = f"The time {deparse(tree)}"
            time = as_numbers(evaluate(tree, columns, rows), what) + 0.0
            times[position] = time = time if position else settle_origin(time, times[1])
            subjects.refuse(subject[np.isinf(time)], f"{what} is infinite", "Censor at the last time seen.")
            subjects.refuse(
                subject[time < 0], f"{what} is negative", "Count time from the start of follow-up."
            )
    starts, stops = settle(times)
    return Episodes(rows, subject, starts, stops, status[rows])


def check_events(spans: Episodes, subjects: SubjectIds) -> None:
    """Nothing may follow an event. `spans` are sorted, and all have their times."""
    events = spans.subject[spans.status == 1]
    subjects.refuse(events[1:][np.diff(events) == 0], "A subject has more than one event", _ONE_EVENT)
    early = (spans.status == 1) & ~spans.is_last
    subjects.refuse(spans.subject[early], "A subject has rows after its event", _ONE_EVENT)


def empty_intervals(spans: Episodes, subjects: SubjectIds) -> Booleans:
    """Find the zero-length intervals, which may be dropped only if they carry no event."""
    subjects.refuse(
        spans.subject[spans.stop < spans.start],
        "An interval stops before it starts",
        "The order is Surv(start, stop, event), with both times counted from the same origin.",
    )
    empty = spans.stop == spans.start
    subjects.refuse(
        spans.subject[empty & (spans.status == 1)],
        "An event falls on a zero-length interval, where the subject is never at risk",
        "Move the event to the interval before, or make the stop a little later than the start.",
    )
    return empty


def from_intervals(spans: Episodes, subjects: SubjectIds, repeated: bool) -> Episodes:
    spans = spans.sorted_by(spans.start)
    placed = spans.take(~np.isnan(spans.start))
    overlaps = (placed.start < placed.previous(placed.stop)) | (placed.start == placed.previous(placed.start))
    subjects.refuse(
        placed.subject[overlaps],
        "Intervals overlap within a subject",
        "Each must start at or after the stop before it. Remove repeated rows; if the rows are "
        "separate units, such as two eyes, give each its own id or leave id= out.",
    )
    if not repeated:
        check_events(placed, subjects)
    return spans


def choice_of_calls(time: str, status: str) -> str:
    return (
        f"If the rows are visits, name the column of visit times: Surv({time}, {status}) with "
        f'timeVar="obstime", or timeVar="{time}" if that is it. If they are intervals, write '
        f"Surv(start, stop, {status})."
    )


def from_long(spans: Episodes, subjects: SubjectIds, advice: str) -> Episodes:
    """Make episodes of rocTree's long form, where a row stands for the time since the subject's last."""
    spans = spans.sorted_by(spans.stop)
    spans = replace(spans, start=spans.previous(spans.stop, 0.0))
    subjects.refuse(
        spans.subject[(spans.start == spans.stop) & ~spans.is_first],
        "The time repeats within a subject, so the rows are not rocTree's long form",
        f"{advice} If each row is a subject of its own, leave id= out.",
    )
    check_events(spans.take(~np.isnan(spans.stop)), subjects)
    return spans


def lacks_follow_up_times(spans: Episodes) -> Booleans:
    """By row of the long form: whether the subject has no row at some follow-up time before its own."""
    end = spans.largest(spans.stop)
    ends = np.unique(end[spans.is_first & (end > 0)])
    rows_there = np.bincount(spans.subject, weights=np.isin(spans.stop, ends) | np.isnan(spans.stop))
    return rows_there[spans.subject] < np.searchsorted(ends, np.nan_to_num(end), side="right")


def changing_subjects(subject: Integers, values: Floats) -> Integers:
    changes = np.zeros(len(subject), dtype=bool)[1:]
    for column in values.T:
        known = carried_forward(column, subject)
        changes |= (known[1:] != known[:-1]) & ~np.isnan(known[:-1])
    return subject[1:][changes & (np.diff(subject) == 0)]


def from_visits(spans: Episodes, subjects: SubjectIds) -> Episodes:
    """`start` holds the visits and `stop` the ends of follow-up. Each visit lasts until the next."""
    spans = spans.sorted_by(spans.start)
    visit, end = spans.start, spans.largest(spans.stop)
    subjects.refuse(
        spans.subject[visit == spans.previous(visit)],
        "A subject has two rows for one visit time",
        "Combine them into one row, since neither value is the later one.",
    )
    subjects.refuse(
        spans.subject[visit > end],
        "A visit comes after the subject's event or end of follow-up",
        "Remove such rows, and check that both times have the same unit and origin.",
    )
    stop = np.where(np.isnan(end), np.nan, np.fmin(spans.following(visit), end))
    # A visit at the very end has no time of its own, so the status goes to the one before.
    closes = (stop == end) & ((visit < end) | spans.is_first)
    final = _final_status(spans, end, subjects)
    unknown = np.isnan(spans.largest(spans.status))
    return replace(
        spans, stop=stop, status=np.where(closes | unknown | (np.isnan(end) & spans.is_last), final, 0.0)
    )


def _final_status(spans: Episodes, end: Floats, subjects: SubjectIds) -> Floats:
    at_end = (spans.stop == end) | np.isnan(end)
    known = carried_forward(np.where(at_end, spans.status, np.nan), spans.subject)
    final = spans.largest(np.where(spans.is_last, known, np.nan))
    event = spans.status == 1
    subjects.refuse(spans.subject[event & (final == 0)], "A subject has rows after its event", _ONE_EVENT)
    repeated_on_every_row = not np.any(
        spans.status != spans.largest(spans.status), where=~np.isnan(spans.status)
    )
    if not repeated_on_every_row:
        subjects.refuse(
            spans.subject[event & (spans.stop < end)],
            "A subject has an event before its last row",
            _ONE_EVENT,
        )
        # Here a 0 only says "not yet", so it cannot stand in for the last row's missing status.
        is_unsaid = spans.largest(1.0 * (spans.is_last & at_end & np.isnan(spans.status))) == 1
        final[is_unsaid & (final == 0)] = np.nan
    return final
