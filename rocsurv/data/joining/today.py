"""Subjects who have no outcome yet, and are followed from entry to `asOf`."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from rocsurv.data.followup.subjects import empty_rows, read_subjects
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.dates import written_days
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Name, names_in
from rocsurv.data.formula.terms import Response, column_or_expression
from rocsurv.data.formula.vectors import Vector, from_column
from rocsurv.data.joining.fates import Fate, decide, undecided
from rocsurv.data.joining.periods import SubjectTable, periods_at_risk, read_clock, read_times
from rocsurv.data.joining.placing import DatedTable
from rocsurv.data.joining.time_axis import TimeAxis
from rocsurv.errors import RocsurvError

AsOf = float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64

_FORMS = 'a time, a date such as "2024-06-30", or the name of a column of the subjects\' table'


def read_current_subjects(
    as_of: AsOf, entry: str | None, columns: ModelFrame, id: str, origin: str | None, unit: str | float | None
) -> SubjectTable:
    subjects = read_subjects(id, columns)
    empty_rows(subjects, columns, np.ones(len(columns), dtype=bool))
    owner, is_used = subjects.of_row, subjects.of_row >= 0
    subjects.refuse(
        np.flatnonzero(np.bincount(owner[is_used]) > 1),
        "The subjects' table has several rows for one id",
        "Keep one row for each, as with drop_duplicates, and pass the visits as Measurements.",
    )
    zero = None if origin is None else column_or_expression(origin, columns, "origin")
    begins = None if entry is None else column_or_expression(entry, columns, "entry")
    ends = None
    if isinstance(as_of, str) and (as_of in columns or not re.match(r"\s*\d+[-/.]\d+[-/.]\d+", as_of)):
        ends = column_or_expression(as_of, columns, "asOf")
    clock = read_clock(zero, Response(begins, ends or Name("asOf"), None), columns, subjects, unit)
    start = read_times(begins, clock, columns, subjects)
    vector = _for_everyone(as_of, clock, len(columns)) if ends is None else evaluate(ends, columns)
    # One number beside dates is on the result's axis, so it is no doubtful mixture.
    is_number = ends is None and vector.kind == "number"
    stop = (TimeAxis(clock.origin, clock.origin_text, unit) if is_number else clock).read(
        vector, owner, "asOf"
    )
    unknown = ~np.isfinite(stop - start + (0 if clock.origin is None else clock.origin.values[owner]))
    subjects.refuse(owner[is_used & unknown], "asOf, the entry or the origin is missing", "Fill it in.")
    day_ends = None
    if vector.kind == "date" and not (ends is None and isinstance(as_of, str) and ":" in as_of):
        day_ends = clock.read(_ends_of_whole_days(vector), owner, "asOf")
        stop = np.where(start < day_ends - 1e-9 * (day_ends - stop), np.maximum(start, stop), stop)
    subjects.refuse(
        owner[is_used & (stop < start)],
        "asOf is before the start of follow-up",
        "Give a later one, or leave the subject out.",
    )
    fates = undecided(len(owner))
    decide(fates, ~is_used, Fate.NO_SUBJECT)
    periods = periods_at_risk(np.flatnonzero(is_used), start, stop, subjects)
    early = {*names_in(begins), *names_in(zero)}
    known = {name for name in early if columns.vector(name, None).kind != "date"}
    # With no outcome to give away, a column is kept unless the result has its own of that name.
    spent = {"asOf"}.intersection(names_in(ends))
    columns.warn_of_r_units()
    day_ends = None if day_ends is None else day_ends[periods.row]
    return SubjectTable(columns, subjects, clock, None, periods, fates, known | early, spent, day_ends)


def _for_everyone(as_of: object, clock: TimeAxis, n_rows: int) -> Vector:
    """A date with no time zone is on the origin's clock."""
    zone = None if clock.origin is None else clock.origin.zone
    if isinstance(as_of, str):
        try:
            return Vector("date", written_days([as_of.strip()], zone).repeat(n_rows), zone=zone)
        except ValueError:
            raise RocsurvError(f"asOf must be {_FORMS}, not {as_of!r:.40}.") from None
    is_date = isinstance(as_of, datetime.date | np.datetime64)
    if isinstance(as_of, bool) or not (is_date or isinstance(as_of, Real | datetime.timedelta)):
        raise RocsurvError(f"asOf must be {_FORMS}, not {type(as_of).__name__}.")
    column = pd.Series([as_of] * n_rows)
    if is_date and (column := pd.to_datetime(column)).dt.tz is None and zone is not None:
        column = column.dt.tz_localize(zone, ambiguous=np.ones(n_rows, bool), nonexistent="shift_forward")
    return from_column(column, "asOf")


def _ends_of_whole_days(dates: Vector) -> Vector:
    """The next midnight, for each date that has no time of day."""
    moments = pd.to_datetime(pd.Series(dates.values), unit="D", utc=True).dt.round("s")
    zone = dates.zone or "UTC"
    local = moments.dt.tz_convert(zone).dt.tz_localize(None)
    following = (local + pd.Timedelta(days=1)).dt.tz_localize(
        zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
    )
    lengths = ((following - moments) / pd.Timedelta(days=1)).where(local == local.dt.normalize())
    return replace(dates, values=dates.values + lengths.to_numpy())


def with_whole_days(study: SubjectTable, tables: Sequence[DatedTable]) -> SubjectTable:
    """Where asOf is a date with no time of day, follow each subject up to its last result of that day."""
    if study.day_ends is None:
        return study
    periods, stop = study.periods, study.periods.stop.copy()
    slack = periods.slack + 1e-9 * (study.day_ends - stop)
    for late in (table.late for table in tables):
        that_day = late.take(late.effective < (study.day_ends - slack)[late.period])
        np.maximum.at(stop, that_day.period, that_day.effective)
    if np.array_equal(stop, periods.stop):
        return study
    times = np.zeros((2, len(study.columns)))
    times[:, periods.row] = periods.start, stop
    return replace(study, periods=periods_at_risk(periods.row, times[0], times[1], study.subjects))
