"""The public call, and the frame that it returns."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from rocsurv.data.followup.as_of import AS_OF, JOINED
from rocsurv.data.followup.covariates import MAX_CELLS
from rocsurv.data.followup.late_results import KEY, LateResults, matching_rows, with_closing_rows
from rocsurv.data.followup.units import JOINED_UNIT
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.joining.account import account_table, account_text
from rocsurv.data.joining.closing import find_late_results
from rocsurv.data.joining.filling import fill, new_names
from rocsurv.data.joining.intervals import JoinedRows, cut
from rocsurv.data.joining.periods import SubjectTable, read_subject_table
from rocsurv.data.joining.placing import DatedTable, is_same_table, read_table
from rocsurv.data.joining.sources import Events, Measurements, check_name
from rocsurv.data.joining.time_axis import check_unit
from rocsurv.data.joining.today import AsOf, read_current_subjects, with_whole_days
from rocsurv.errors import RocsurvError, RocsurvWarning, first_few, say


@overload
def join_data(
    response: str | None,
    subjects: Any,
    *tables: Measurements | Events,
    id: str,
    origin: str | None = None,
    unit: str | float | None = None,
    account: Literal["print"] = "print",
    atEnd: bool = False,
    asOf: AsOf | None = None,
    entry: str | None = None,
) -> pd.DataFrame: ...


@overload
def join_data(
    response: str | None,
    subjects: Any,
    *tables: Measurements | Events,
    id: str,
    origin: str | None = None,
    unit: str | float | None = None,
    account: Literal["return"],
    atEnd: bool = False,
    asOf: AsOf | None = None,
    entry: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]: ...


def join_data(
    response: str | None,
    subjects: Any,
    *tables: Measurements | Events,
    id: str,
    origin: str | None = None,
    unit: str | float | None = None,
    account: Literal["print", "return"] = "print",
    atEnd: bool = False,
    asOf: AsOf | None = None,
    entry: str | None = None,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Join a table of subjects with tables of measurements and events, into intervals, as R's tmerge does.

    Parameters
    ----------
    response
        The follow-up in `subjects`, as "Surv(time, status)" or "Surv(entry, exit, status)". With `asOf` it
        is None, for people who have no outcome yet.
    subjects
        A table or a file, with a row for each subject. With "Surv(entry, exit, status)" a subject may have
        several, with gaps, and each keeps its own status.
    *tables
        Any number of `Measurements` and `Events`.
    id
        The name of the column of ids. Ids that match but for type, case, padding or leading zeros are
        refused.
    origin
        The column of `subjects` that time is counted from. By default it is entry, if that is a date.
        Either all dates have a time zone, or none.
    unit
        What dates are converted to: "hours", "days" (the default), "weeks", "months" or "years". Or a number
        that divides every time. A year has 365.25 days, and a month is a twelfth of it.
    account
        "print" shows what became of the rows. "return" gives a pair: the result, and each row's fate.
        In that, `table` is 0 for the subjects, and `row` counts from 0. A value holds from entry
        ("baseline") or later ("within"). Or it is "replaced" by a newer one before entry or in a gap, is a
        "repeat" at one time or of a first event, is "too old" for `lookback`, or comes "at end" or "after
        end" of follow-up. The other fates name what a row lacks, as "no subject" does.
    atEnd
        A result from the very end of follow-up is in no interval, so that it cannot predict an event at that
        moment. A forecast from that time finds it in the frame's `attrs`, which files, merges and R lose.
        True gives it a row of its own, from `tstop` to `tstop`, with no event. A forecast for the training
        subjects, or after the marker was changed, warns that it lacks the result; a loaded model cannot.
    asOf
        Build each history up to and including this time, date or column of `subjects`, which is converted as
        the tables' times are. The result has a column `asOf` in place of the status, for
        `predict(fit, result, landmark="asOf")`. Give `origin` and `unit` as for the training data. A plain
        date includes the whole of that day.
    entry
        With `asOf`, the column at which follow-up starts, as in "Surv(entry, exit, status)". By default it
        starts at the origin.

    Returns
    -------
    pandas.DataFrame
        With the id, `tstart`, `tstop`, the status, the subjects' other columns and the new ones. For each
        marker X, `X.measured` is the time of the measurement in force. The columns in Surv() are left out,
        as is a date that is the origin, but a number that gives the start, such as age, stays.

    Examples
    --------
    >>> from rocsurv import Measurements, join_data
    >>> patients = {"id": [1, 2], "time": [10, 8], "status": [1, 0]}
    >>> labs = {"id": [1, 1, 1, 2], "day": [-3, 4, 10, 0], "bili": [1.1, 2.4, 9.0, 0.8]}
    >>> data = join_data("Surv(time, status)", patients, Measurements(labs, "day"), id="id")
    Joined 2 subjects into 3 intervals: Surv(tstart, tstop, status), where 0 is no event.
    subjects, 2 rows: 2 used
    <BLANKLINE>
    table 1, 4 rows
         baseline within at end
    bili        2      1      1
    <BLANKLINE>
    No interval holds bili at 10 for id 1, from the end of follow-up. A forecast from this frame uses
    such results. To keep them in a file, a merge or R, pass atEnd=True.
    >>> data
       id  tstart  tstop  status  bili  bili.measured
    0   1     0.0    4.0       0   1.1           -3.0
    1   1     4.0   10.0       1   2.4            4.0
    2   2     0.0    8.0       0   0.8            0.0
    """
    _check_arguments(tables, id, origin, account)
    check_unit(unit)
    if not isinstance(atEnd, bool | np.bool_):
        raise RocsurvError(f"atEnd must be True or False, not {atEnd!r:.40}.")
    _check_ending(response, asOf, entry)
    given = ModelFrame.read(subjects, "subjects")
    if asOf is None:
        study = read_subject_table(response, given, id, origin, unit)
    else:
        study, atEnd = read_current_subjects(asOf, entry, given, id, origin, unit), True
    read = [read_table(source, number, study, id) for number, source in enumerate(tables, 1)]
    study.clock.check_mixture()
    if (longer := with_whole_days(study, read)) is not study:
        study = longer
        with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # they have been given
            read = [read_table(source, number, study, id) for number, source in enumerate(tables, 1)]
    kept = _constant_columns(study, id, [x for x in read if is_same_table(x.source.data, subjects)])
    ending = AS_OF if study.outcome is None else study.outcome.name
    names = [id, "tstart", "tstop", ending, *kept, *(x for each in read for x in new_names(each))]
    _refuse_shared_names(names)
    intervals, places = cut(study.periods, [table.placed for table in read])
    _refuse_too_large(len(intervals), len(names))

    columns, joined = _subject_columns(study, intervals, id, kept), []
    for table, place in zip(read, places, strict=True):
        filled = [fill(table, field, place, intervals, study.subjects) for field in table.fields]
        columns |= {name: column for each in filled for name, column in each.columns.items()}
        joined.append((table, filled))
    data = pd.DataFrame(columns, copy=False)
    results = find_late_results(study, read, data, np.flatnonzero(intervals.closes), id, atEnd)
    if (
        isinstance(earlier := study.columns.frame.attrs.get(KEY), LateResults)
        and origin is None
        and unit is None
    ):
        results = pd.concat([_carried_over(earlier, study, data, id), results], ignore_index=True)
    if atEnd and len(results):
        data, source = with_closing_rows(data, results[results["row"] >= 0], "tstart", "tstop")
        if study.outcome is not None:
            closes = intervals.closes[source] & (np.diff(source, prepend=-1) != 0)
            data[ending] = study.outcome.column(study.periods.row[intervals.period[source]], closes)
        data, results = data.reset_index(drop=True), results[results["row"] < 0]
    if len(results):
        data.attrs[KEY] = LateResults.of(results, id, names)
    if study.clock.unit_name:
        data.attrs[JOINED_UNIT] = [study.clock.unit_name, float(data["tstop"].max())]
    if study.outcome is None:
        long = {isinstance(table, Events) for table in tables if table.by is not None}
        data.attrs[JOINED] = {"id": id, "markers": False in long, "events": True in long}
    if account == "return":
        return data, account_table(study, joined)
    say(account_text(study, joined, len(data), results))
    return data


def _carried_over(earlier: LateResults, study: SubjectTable, data: pd.DataFrame, id: str) -> pd.DataFrame:
    """The late results of the join that made the subjects' table, with their rows in this one."""
    results = earlier.table[earlier.table["id"].isin(study.subjects.ids)]
    return results.assign(row=matching_rows(results, ModelFrame(data, "subjects"), id, "tstop"))


def _check_arguments(tables: Sequence[object], id: object, origin: object, account: object) -> None:
    for number, table in enumerate(tables, 1):
        if not isinstance(table, Measurements | Events):
            raise RocsurvError(
                f'Say what table {number} holds, and its column of times: Measurements(labs, "date") or '
                'Events(diagnoses, "date", by="code").'
            )
    check_name(id, "id")
    if origin is not None:
        check_name(origin, "origin")
    if not isinstance(account, str) or account not in ("print", "return"):
        raise RocsurvError(f'account must be "print" or "return", not {account!r:.40}.')


def _check_ending(response: object, as_of: object, entry: object) -> None:
    if response is None and as_of is None:
        raise RocsurvError(
            'The first argument must be text such as "Surv(time, status)". For people with no outcome yet it '
            "is None, and asOf= gives the time, date or column at which their histories end."
        )
    if response is not None and (as_of is not None or entry is not None):
        raise RocsurvError("asOf and entry are for people with no outcome yet. Pass None in place of Surv().")
    if entry is not None:
        check_name(entry, "entry")


def _constant_columns(study: SubjectTable, id: str, own_tables: Sequence[DatedTable]) -> list[str]:
    """List the subjects' columns that are known at entry, and so cannot give the future away."""
    spent = {id, *study.spent}
    for table in own_tables:
        spent.update(set(table.time_columns) - study.known_at_entry, [table.source.by or id])
        spent.update(field.column for field in table.fields if field.column is not None)
    return [name for name in study.columns.names if name not in spent]


def _refuse_shared_names(names: Sequence[str]) -> None:
    if shared := [name for name, count in Counter(names).items() if count > 1]:
        raise RocsurvError(
            f"The result would have several columns named {first_few(map(repr, shared))}. Rename or drop one "
            "of each, or list the columns of Measurements with value=[...]. If two tables hold the same "
            "marker, stack them first with pandas.concat."
        )


def _refuse_too_large(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise RocsurvError(
            f"The result would have {n_rows:,} rows of {n_columns:,} columns, and the limit is {MAX_CELLS:,} "
            "values. Choose fewer markers, with value= or subset=."
        )


def _subject_columns(
    study: SubjectTable, intervals: JoinedRows, id: str, kept: Sequence[str]
) -> dict[str, Any]:
    rows = study.periods.row[intervals.period]
    given = dict(zip(study.columns.names, (column for _, column in study.columns.frame.items()), strict=True))
    if study.outcome is None:
        ending: dict[str, Any] = {AS_OF: study.periods.stop[intervals.period]}
    else:
        ending = {study.outcome.name: study.outcome.column(rows, intervals.closes)}
    return {
        id: study.columns.series(id).array.take(rows),
        "tstart": intervals.start,
        "tstop": intervals.stop,
        **ending,
        **{name: given[name].array.take(rows) for name in kept},
    }
