"""Data to predict: which rows form a path, and from when each holds."""

from dataclasses import replace

import numpy as np

from rocsurv.data.followup import forms
from rocsurv.data.followup.causes import read_causes
from rocsurv.data.followup.cohort import Paths
from rocsurv.data.followup.covariates import NewValues
from rocsurv.data.followup.forms import Spans
from rocsurv.data.followup.missing import complete_rows
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.status import read_status
from rocsurv.data.followup.subjects import Subjects
from rocsurv.data.formula.columns import Columns
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse, names_in
from rocsurv.data.formula.vectors import Floats
from rocsurv.errors import RocsurvError, counted, warn


def _if_present(tree: Expression | None, columns: Columns) -> Expression | None:
    return tree if all(name in columns for name in names_in(tree)) else None


def _read_rows(schema: Schema, start: Expression | None, columns: Columns, subjects: Subjects) -> Spans:
    """Times and status as far as newdata has them."""
    status = np.full(len(columns), np.nan)
    # An event that may repeat ends nothing, so it says nothing of a path.
    if not schema.repeated and (tree := _if_present(schema.response.status, columns)) is not None:
        try:
            if schema.states:
                status = np.minimum(read_causes(evaluate(tree, columns), deparse(tree), schema.states), 1)
            else:
                status, _ = read_status(evaluate(tree, columns), deparse(tree), schema.status_coding)
        except RocsurvError as error:
            raise RocsurvError(f"{error} To predict, newdata needs no status column.") from None
    stop = _if_present(schema.response.stop, columns)
    return forms.read_spans(
        _if_present(start, columns), stop, status, np.arange(len(columns)), columns, subjects
    )


def _refuse_unless_one_path(spans: Spans, clock: Floats, schema: Schema) -> None:
    known = clock[~np.isnan(clock)]
    goes_back = np.any(np.diff(known) <= 0)
    if schema.start is not None:
        goes_back |= np.any(spans.start[1:] < spans.stop[:-1])
    event = spans.status[:-1] == 1
    if schema.time_var is not None:  # visits may repeat the subject's final status
        event &= spans.status[-1] != 1
    if goes_back or event.any():
        problem = "its times repeat or go back" if goes_back else "it has an event before its last row"
        raise RocsurvError(
            f"newdata has the time columns and no id, so it is read as one subject's path, but {problem}. "
            "For several subjects pass id=, or drop the time columns to predict each row on its own."
        )


def _arrange(spans: Spans, schema: Schema, subjects: Subjects) -> Spans:
    """Check and sort the rows under the rules of the fit's form."""
    if schema.time_var is not None:
        return forms.from_visits(spans, subjects)
    if schema.start is None:
        advice = "Give each of a subject's rows the time from which its values hold."
        return forms.from_long(spans, subjects, advice)
    # A subject's only row still says what its covariates are, whatever its length.
    alone = np.bincount(spans.subject)[spans.subject] == 1
    unchecked = replace(spans, status=np.where(alone, 0.0, spans.status))
    empty = forms.empty_intervals(unchecked, subjects) & ~alone
    if empty.any():
        where = subjects.describe(spans.subject[empty])
        warn(f"Dropped {counted(empty.sum(), 'zero-length interval')} from newdata ({where}).")
    return forms.from_intervals(spans.take(~empty), subjects, schema.repeated)


def _own_times(spans: Spans, schema: Schema) -> Floats:
    times = spans.stop if schema.time_var is None else np.append(spans.start[1:], spans.stop)
    known = np.unique(times[~np.isnan(times)])
    return known if len(known) else np.nan_to_num(spans.start[:1])


def paths_from(schema: Schema, columns: Columns, subjects: Subjects) -> Paths:
    start = schema.visit or schema.response.start
    is_long = start is None
    clock = schema.response.stop if start is None else start
    time_columns = names_in(clock) + (names_in(schema.response.stop) if schema.start is not None else [])
    absent = [name for name in time_columns if name not in columns]
    one_path = not subjects.has_id and schema.has_id and not absent
    if one_path:
        subjects = Subjects(np.zeros(len(columns), dtype=np.int64), subjects.ids[:1], has_id=False)
    for name in absent if schema.has_id else ():
        if columns.lookalike(name, schema.column_names) is not None:
            raise columns.absent(name)

    spans = _read_rows(schema, start, columns, subjects)
    alone = np.bincount(spans.subject)[spans.subject] == 1
    if _if_present(clock, columns) is None and not alone.all():
        raise RocsurvError(
            f"{columns.absent(absent[0])} It needs {deparse(clock)} to order the rows of "
            f"{subjects.describe(spans.subject[~alone])}. Add it, or give each row an id of its own."
        )
    if one_path:
        _refuse_unless_one_path(spans, spans.stop if is_long else spans.start, schema)
    if _if_present(clock, columns) is None:
        spans = replace(spans, start=np.zeros(len(columns)))
    spans = _arrange(spans, schema, subjects)
    event_time = np.full(len(subjects.ids), np.nan)
    event_time[spans.subject[spans.status == 1]] = spans.stop[spans.status == 1]

    holds_at_start = is_long and (subjects.has_id or one_path) and not absent
    measured = spans.start
    if holds_at_start:
        # A lone row holds from 0 anyway, so its time may be missing.
        measured = np.where(np.isnan(spans.stop) & alone[spans.row], 0.0, spans.stop)
    new = NewValues(schema, columns, spans.row)
    unknown = {deparse(clock): np.isnan(measured)}
    completion = complete_rows(new.values, schema.covariates, unknown, spans.subject, subjects, schema.na)
    left, values = spans.take(completion.complete), np.ascontiguousarray(new.values[completion.complete])
    new.refuse_unseen(values)
    entry = np.full(len(subjects.ids), np.nan)
    entry[left.subject[left.is_first]] = left.start[left.is_first]
    lost = np.flatnonzero(np.isnan(entry))
    losses = [f"so the prediction is NaN for {subjects.describe(lost)}"] if len(lost) else []
    if report := completion.report(*losses):
        warn(report)
    label = (subjects.name or schema.id_name or "id") if subjects.has_id else "row"
    return Paths(
        subject=left.subject,
        start=measured[completion.complete],
        values=values,
        ids=subjects.ids,
        entry=entry,
        event_time=event_time,
        label=None if one_path else label,
        own_times=_own_times(spans, schema) if one_path else None,
        holds_at_start=holds_at_start,
        is_dated=not is_long and _if_present(clock, columns) is not None,
    )
