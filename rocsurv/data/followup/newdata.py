"""New data, read as the fit's was: a Cohort with outcomes to score, or covariate Paths to predict."""

from dataclasses import replace

import numpy as np

from rocsurv.data.followup import forms
from rocsurv.data.followup.as_of import for_histories, read_as_of
from rocsurv.data.followup.assemble import assemble
from rocsurv.data.followup.causes import read_causes
from rocsurv.data.followup.cohort import Cohort, Paths, Unused
from rocsurv.data.followup.covariates import NewValues
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.guards import warn_of_unusual
from rocsurv.data.followup.histories import read_moves
from rocsurv.data.followup.late_results import KEY, LateResults, as_unused, matching_rows, with_closing_rows
from rocsurv.data.followup.missing import carried_forward, complete_rows
from rocsurv.data.followup.outcomes import FollowUp
from rocsurv.data.followup.remeasured import find_remeasured
from rocsurv.data.followup.sampling import read_weights
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.states import cohort_at_risk
from rocsurv.data.followup.status import read_status
from rocsurv.data.followup.subjects import SubjectIds, empty_rows, read_subjects
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse, names_in, parse
from rocsurv.data.formula.vectors import Floats
from rocsurv.errors import RocsurvError, counted, first_few, warn

IN_DAYS = "Timedeltas were converted to days"


def _if_present(tree: Expression | None, columns: ModelFrame) -> Expression | None:
    return tree if all(name in columns for name in names_in(tree)) else None


def _read_rows(
    schema: Schema, start: Expression | None, columns: ModelFrame, subjects: SubjectIds
) -> Episodes:
    """Read the times and the status. Any that newdata has no column for are NaN."""
    status = np.full(len(columns), np.nan)
    # An event that may repeat, or lead on to another, need not end a path.
    if (
        not (schema.repeated or schema.space)
        and (tree := _if_present(schema.response.status, columns)) is not None
    ):
        try:
            if schema.states:
                status = np.minimum(read_causes(evaluate(tree, columns), deparse(tree), schema.states), 1)
            else:
                status, _ = read_status(evaluate(tree, columns), deparse(tree), schema.status_coding)
        except RocsurvError as error:
            raise RocsurvError(f"{error} To predict, newdata needs no status column.") from None
    start, stop = _if_present(start, columns), _if_present(schema.response.stop, columns)
    return forms.read_episodes(start, stop, status, np.arange(len(columns)), columns, subjects)


def _refuse_unless_one_path(spans: Episodes, clock: Floats, schema: Schema) -> None:
    known = clock[~np.isnan(clock)]
    goes_back = np.any(np.diff(known) <= 0)
    if schema.start is not None:
        follows_instant = (spans.start == spans.stop)[~np.isnan(clock)][:-1]
        goes_back = np.any((np.diff(known) < 0) | ((np.diff(known) == 0) & ~follows_instant))
        goes_back |= np.any(spans.start[1:] < spans.stop[:-1])
    event = spans.status[:-1] == 1
    if schema.time_var is not None:  # visits may repeat the subject's final status
        event &= spans.status[-1] != 1
    elif schema.start is not None:  # values may have been measured at the moment of the event
        event &= spans.stop[:-1] != spans.stop[-1]
    if goes_back or event.any():
        problem = "its times repeat or go back" if goes_back else "it has an event before its last row"
        raise RocsurvError(
            f"newdata has the time columns and no id, so it is read as one subject's path, but {problem}. "
            "For several subjects pass id=, or drop the time columns to predict each row on its own."
        )


def _arrange(spans: Episodes, schema: Schema, subjects: SubjectIds) -> Episodes:
    """Check and sort the rows under the rules of the fit's form."""
    if schema.time_var is not None:
        return forms.from_visits(spans, subjects)
    if schema.start is None:
        advice = "Give each of a subject's rows the time from which its values hold."
        return forms.from_long(spans, subjects, advice)
    # A subject's only row still says what its covariates are, whatever its length.
    alone = np.bincount(spans.subject)[spans.subject] == 1
    unchecked = replace(spans, status=np.where(alone, 0.0, spans.status))
    # Nothing is forecast from the moment of an event, so values measured then have no use.
    event_time = np.full(len(subjects.ids), np.inf)
    is_event = (spans.status == 1) & (spans.stop != spans.start)
    event_time[spans.subject[is_event]] = spans.stop[is_event]
    useful = (spans.stop != spans.start) | (spans.stop != event_time[spans.subject])
    spans, alone = spans.take(useful), alone[useful]
    is_instant = forms.empty_intervals(unchecked.take(useful), subjects) & ~alone
    forms.from_intervals(spans.take(~is_instant), subjects, schema.repeated)
    order = np.lexsort((~is_instant, spans.start, spans.subject))
    spans, is_instant = spans.take(order), is_instant[order]
    covered_until = spans.previous(carried_forward(np.where(is_instant, np.nan, spans.stop), spans.subject))
    is_void = is_instant & ((spans.start < covered_until) | (spans.start > event_time[spans.subject]))
    _warn_of_instants(spans.take(is_void), subjects, "inside another interval or after the event")
    return spans.take(~is_void)


def _warn_of_instants(dropped: Episodes, subjects: SubjectIds, why: str) -> None:
    if len(dropped.row):
        warn(
            f"Dropped {counted(len(dropped.row), 'zero-length interval')} from newdata, {why}: the values at "
            f"{first_few(f'{time:g}' for time in dropped.start)} ({subjects.describe(dropped.subject)})."
        )


def _add_late_results(
    found: LateResults, schema: Schema, columns: ModelFrame, subjects: SubjectIds
) -> tuple[SubjectIds, Unused | None]:
    """Add to `columns` a row (t, t] for the results that `join_data` set aside. Return any that get none."""
    id_name = found.id_name if found.id_name in columns else subjects.name
    read = {name for term in schema.expressions for name in names_in(term)}
    results = found.relevant_to(columns, id_name, read)
    starts = names_in(schema.visit or schema.response.start)
    stops = ["tstop"] if "tstop" in columns else names_in(schema.response.stop)
    rows = np.full(len(results), -1)
    is_history = subjects.has_id or len(subjects.ids) < len(columns) or len(columns) == 1 and schema.has_id
    if is_history and len(starts) == len(stops) == 1 and {*starts, *stops} <= set(columns.frame):
        rows = np.where(results["column"].isin(read), matching_rows(results, columns, id_name, stops[0]), -1)
    unused = as_unused(results[rows < 0]) if subjects.name is not None else None
    if not subjects.has_id and id_name is None and is_history:
        own = results[(rows < 0) & results["row"].isin(columns.frame.index)]
        unused = as_unused(own.assign(id=subjects.ids[0]))
    if (rows >= 0).any():
        frame, source = with_closing_rows(columns.frame, results.assign(row=rows)[rows >= 0], *starts, *stops)
        columns.frame, subjects = frame, replace(subjects, of_row=subjects.of_row[source])
    return subjects, unused


def _own_times(spans: Episodes, schema: Schema) -> Floats:
    times = spans.stop if schema.time_var is None else np.append(spans.start[1:], spans.stop)
    known = np.unique(times[~np.isnan(times)])
    return known if len(known) else np.nan_to_num(spans.start[:1])


def _subjects_of(schema: Schema, columns: ModelFrame, id: object) -> SubjectIds:
    """Without `id`, they are in the column that the fit had, if it is there."""
    name = schema.id_name
    if id is None and name is not None:
        if name not in columns and columns.lookalike(name, schema.column_names) is not None:
            raise columns.absent(name)
        id = name if name in columns else None
    return read_subjects(id, columns)


def _check_units(schema: Schema, columns: ModelFrame) -> None:
    if columns.timedeltas and not any(note.startswith(IN_DAYS) for note in schema.notes):
        warn(
            f"{IN_DAYS} in {columns.argument} ({first_few(columns.timedeltas)}), but the fit had plain "
            "numbers. If those were not days, convert these to the fit's unit."
        )


def read_scoring(
    schema: Schema,
    data: object,
    *,
    id: object = None,
    weights: object = None,
    keep_unseen: bool = False,
    guarded: bool = False,
) -> Cohort:
    """New data with outcomes, under the fit's levels and status coding. It may have no events."""
    columns = ModelFrame.read(data, "data")
    subjects = _subjects_of(schema, columns, id)
    if schema.has_id and not subjects.has_id:
        which = "an id" if schema.id_name is None else f"the id {schema.id_name!r}"
        raise RocsurvError(
            f"The fit had {which}, and data has none. Pass id=, or id=range(len(data)) for a subject a row."
        )
    chosen = np.ones(len(columns), dtype=bool)
    if weights is None and schema.weights and schema.weights in columns:
        weights = schema.weights
    elif weights is None and schema.weights is not None:
        remedy = f"Add the column {schema.weights!r}" if schema.weights else "Fit with the name of a column"
        warn(f"The fit had weights, and data has none, so it is scored without. {remedy} to weight it.")
    case_weights = None if weights is None else read_weights(weights, columns, subjects, chosen)
    chosen = chosen if case_weights is None else case_weights.without_zeros(chosen, columns)
    follow_up = FollowUp(schema.response, schema.visit, columns, subjects, chosen, schema.repeated, schema)
    new = NewValues(schema, columns, follow_up.spans.row)
    if guarded:  # blanks are to be expected in a cohort, so no row is checked for them
        warn_of_unusual(schema, columns, follow_up.spans, subjects, new.values, np.arange(0))
    spans, values = follow_up.complete(schema.covariates, new.values, schema.na)
    (new.warn_of_unseen if keep_unseen else new.refuse_unseen)(values)
    _check_units(schema, columns)
    cluster = None if schema.cluster is None else parse(schema.cluster)
    if absent := [name for name in names_in(cluster) if name not in columns]:
        warn(
            f"The fit had clusters, and data has no column {absent[0]!r}, "
            "so its subjects count as independent."
        )
    cluster, states = None if absent else cluster, follow_up.states_of(spans)
    has_causes = bool(schema.causes or schema.space)
    cohort = assemble(spans, values, subjects, columns, case_weights, cluster, has_causes, states)
    if schema.space is not None and schema.transition:
        cohort = cohort_at_risk(cohort, schema.space, schema.transition)
        if not cohort.n_subjects:
            name = schema.transition_name
            raise RocsurvError(f"No subject of data is at risk of {name!r}. Pass their whole histories.")
    return replace(cohort, remeasured=find_remeasured(schema, columns, spans, values, subjects.ids))


def read_paths(
    schema: Schema,
    newdata: object,
    *,
    id: object = None,
    keep_unseen: bool = False,
    guarded: bool = False,
    as_of: bool = False,
) -> Paths:
    """New data to predict. It needs no status, nor in the visits form an end of follow-up.

    `guarded` warns of values unlike those in training, and `as_of` reads the column `asOf` too.
    """
    columns = ModelFrame.read(newdata, "newdata")
    if as_of:
        schema, columns = for_histories(schema, columns)
    subjects = _subjects_of(schema, columns, id)
    if (empty := empty_rows(subjects, columns, np.ones(len(columns), dtype=bool))).any():
        warn(f"Dropped {counted(empty.sum(), 'empty row')} from newdata.")
        columns = ModelFrame(columns.frame[~empty], "newdata")
        subjects = replace(subjects, of_row=subjects.of_row[~empty])
    start = schema.visit or schema.response.start
    is_long = start is None
    clock = schema.response.stop if start is None else start
    time_columns = names_in(clock) + (names_in(schema.response.stop) if schema.start is not None else [])
    absent = [name for name in time_columns if name not in columns]
    one_path = not subjects.has_id and schema.has_id and not absent
    if one_path:
        subjects = SubjectIds(np.zeros(len(columns), dtype=np.int64), subjects.ids[:1], has_id=False)
    for name in absent if schema.has_id else ():
        if columns.lookalike(name, schema.column_names) is not None:
            raise columns.absent(name)

    unused = None
    if isinstance(late := columns.frame.attrs.get(KEY), LateResults):
        subjects, unused = _add_late_results(late, schema, columns, subjects)
    spans = _read_rows(schema, start, columns, subjects)
    alone = np.bincount(spans.subject)[spans.subject] == 1
    has_times = _if_present(clock, columns) is not None
    if not has_times and not alone.all():
        raise RocsurvError(
            f"{columns.absent(absent[0])} It needs {deparse(clock)} to order the rows of "
            f"{subjects.describe(spans.subject[~alone])}. Add it, or give each row an id of its own."
        )
    if one_path:
        _refuse_unless_one_path(spans, spans.stop if is_long else spans.start, schema)
    if not has_times:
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
    kept = np.flatnonzero(completion.complete)
    if schema.start is not None:
        # A row (t, t] has passed its values on to the gaps in the next row from t, which now takes its place.
        gives_way = np.flatnonzero((np.diff(spans.subject[kept]) == 0) & (np.diff(spans.start[kept]) == 0))
        before, after = new.values[kept[gives_way]], new.values[kept[gives_way + 1]]
        differs = ((before != after) & ~np.isnan(before)).any(axis=1)
        _warn_of_instants(spans.take(kept[gives_way[differs]]), subjects, "as the next row starts then too")
        kept = np.delete(kept, gives_way)
    left, values = spans.take(kept), np.ascontiguousarray(new.values[kept])
    (new.warn_of_unseen if keep_unseen else new.refuse_unseen)(values)
    entry = np.full(len(subjects.ids), np.nan)
    entry[left.subject[left.is_first]] = left.start[left.is_first]
    lost = np.flatnonzero(np.isnan(entry))
    losses = [f"so the prediction is NaN for {subjects.describe(lost)}"] if len(lost) else []
    if report := completion.report(*losses):
        warn(report)
    _check_units(schema, columns)
    if guarded:
        warn_of_unusual(schema, columns, spans, subjects, new.values, kept)
    moves = None
    if schema.space is not None:
        moves = read_moves(
            schema.space, _if_present(schema.response.status, columns), spans, columns, subjects
        )
        is_end = np.isin(moves.state, schema.space.absorbing) & np.isfinite(moves.time)
        event_time[moves.subject[is_end]] = moves.time[is_end]
    label = (subjects.name or schema.id_name or "id") if subjects.has_id else "row"
    return Paths(
        subject=left.subject,
        start=measured[kept],
        values=values,
        ids=subjects.ids,
        entry=entry,
        event_time=event_time,
        label=None if one_path else label,
        own_times=_own_times(spans, schema) if one_path else None,
        holds_at_start=holds_at_start,
        is_dated=has_times and not is_long,
        unused=unused,
        remeasured=find_remeasured(schema, columns, left, values, subjects.ids),
        as_of=read_as_of(schema, columns, subjects) if as_of else None,
        moves=moves,
    )
