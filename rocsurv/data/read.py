"""The three ways in: data to fit, data to score and data to predict."""

from dataclasses import replace
from typing import get_args

import numpy as np

from rocsurv.data.followup.assemble import assemble
from rocsurv.data.followup.cohort import Cohort, Paths
from rocsurv.data.followup.copies import warn_of_copies
from rocsurv.data.followup.covariates import (
    NewValues,
    keep_present_levels,
    learn_covariates,
    without_unobserved,
)
from rocsurv.data.followup.forms import Spans
from rocsurv.data.followup.newdata import paths_from
from rocsurv.data.followup.outcomes import FollowUp
from rocsurv.data.followup.sampling import Weights, read_clusters, read_weights
from rocsurv.data.followup.scattered import refuse_scattered_fields
from rocsurv.data.followup.schema import MissingRule, Schema
from rocsurv.data.followup.status import warn_of_absent_labels
from rocsurv.data.followup.subjects import Subjects, empty_rows, id_columns, read_subjects, read_subset
from rocsurv.data.formula.columns import Columns
from rocsurv.data.formula.evaluate import fix_level_orders
from rocsurv.data.formula.syntax import Expression, Name, deparse, names_in, parse
from rocsurv.data.formula.terms import Response, column_or_expression, read_formula
from rocsurv.data.tables.frames import as_frame
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, counted, first_few, warn

_IN_DAYS = "Timedeltas were converted to days"


def _columns(data: object, argument: str) -> Columns:
    columns = Columns(as_frame(data, argument), argument)
    if not len(columns):
        raise RocsurvError(f"{argument} has no rows. Check the filter or the file that it came from.")
    return columns


def _check_time_var(time_var: str, response: Response, subjects: Subjects) -> None:
    if response.start is not None:
        raise RocsurvError("Surv(start, stop, event) already says when each value holds. Leave timeVar out.")
    if not subjects.has_id:
        raise RocsurvError(f"timeVar={time_var!r} needs id=, to tell whose visit each row is.")


def read_training(
    formula: str,
    data: object,
    *,
    id: object = None,
    subset: object = None,
    time_var: str | None = None,
    na: MissingRule = "carry",
    weights: object = None,
    repeated: bool = False,
) -> tuple[Cohort, Schema]:
    if not isinstance(na, str) or na not in get_args(MissingRule):
        raise RocsurvError(f'na must be "carry", "drop", "fail" or "split", not {na!r}.')
    if time_var is not None and not isinstance(time_var, str):
        raise RocsurvError(
            f"timeVar must be the name of the column of visit times, or an expression such as "
            f'"visit - entry", not {type(time_var).__name__}.'
        )
    columns = _columns(data, "data")
    chosen = read_subset(subset, columns)
    subjects = read_subjects(id, columns, chosen)
    visit = None if time_var is None else column_or_expression(time_var, columns, "timeVar")
    not_covariates = id_columns(id, subjects, columns) + names_in(visit)
    given = None if weights is None else read_weights(weights, columns, subjects, chosen)
    if given is not None:
        chosen = given.without_zeros(chosen, columns)
        not_covariates += [given.name]
    response, terms, cluster = read_formula(formula, columns, not_covariates, visit)
    if time_var is not None:
        _check_time_var(time_var, response, subjects)
    if repeated and response.start is None:
        raise RocsurvError(
            "Repeated events need intervals, each ending at an event or not: Surv(start, stop, event)."
        )
    follow_up = FollowUp(response, visit, columns, subjects, chosen, repeated)
    whole_table, columns = columns, columns.only(np.flatnonzero(chosen))
    covariates, values = learn_covariates(terms, columns, np.cumsum(chosen)[follow_up.spans.row] - 1)
    read = list(dict.fromkeys(name for term in terms for name in names_in(term)))
    if (
        response.start is None
        and visit is None
        and np.isnan(follow_up.spans.stop + follow_up.spans.status).any()
    ):
        outcome = list(dict.fromkeys(names_in(response.stop) + names_in(response.status)))
        refuse_scattered_fields(columns, subjects.name, outcome, read)
    if na != "fail":
        terms, covariates, values = without_unobserved(terms, covariates, values, follow_up.notes)
    spans, values = follow_up.complete(covariates, values, na)
    terms, covariates, values = without_unobserved(terms, covariates, values, follow_up.notes)
    if not np.any(spans.status > 0):
        raise RocsurvError(
            f"There are no events: the status {follow_up.status_text} (read as {follow_up.coding}) "
            "is censored in every row used. Check its coding, the spelling of its labels, and any subset."
        )
    if response.status is not None:
        warn_of_absent_labels(response.status, whole_table)
    _check_causes(follow_up.states, spans.status, repeated)
    covariates = keep_present_levels(covariates, values, int(spans.is_first.sum()))
    notes = follow_up.notes
    columns.warn_of_r_units()
    if columns.timedeltas:
        notes.insert(0, f"{_IN_DAYS}: {first_few(columns.timedeltas)}.")

    def text(tree: Expression) -> str:
        return deparse(fix_level_orders(tree, columns))

    schema = Schema(
        formula=formula,
        start=None if response.start is None else text(response.start),
        stop=text(response.stop),
        status=None if response.status is None else text(response.status),
        status_coding=follow_up.coding,
        has_id=subjects.has_id,
        id_name=subjects.name,
        time_var=time_var,
        na=na,
        terms=tuple(map(text, terms)),
        covariates=covariates,
        notes=tuple(notes),
        computed_visit=None if visit is None or visit == Name(str(time_var)) else text(visit),
        states=follow_up.states,
        merged=follow_up.merged,
        repeated=repeated,
        weights=None if given is None else given.name,
        cluster=None if cluster is None else text(cluster),
    )
    cohort = _cohort(spans, values, subjects, schema, whole_table, given, cluster)
    if cohort.cluster is not None and cohort.n_units == 1:
        raise RocsurvError(
            "cluster() puts every subject in one cluster, so none can be held out. Leave it out."
        )
    warn_of_copies(cohort)
    return replace(cohort, unused=follow_up.unused(columns, set(read))), schema


def _check_causes(states: tuple[str, ...], status: Floats, repeated: bool) -> None:
    if states and repeated:
        raise RocsurvError(
            "Competing causes end follow-up, so they cannot repeat. Model the rate of one kind of event, as "
            "in status == 1, or keep each subject's rows up to its first event and leave 'repeated' out."
        )
    if lost := [label for number, label in enumerate(states) if number and not np.any(status == number)]:
        raise RocsurvError(
            f"Every event of the cause {first_few(map(repr, lost))} was dropped for missing values. Fill "
            'them in, or fit with control={"na": "split"}.'
        )


def _cohort(
    spans: Spans,
    values: Floats,
    subjects: Subjects,
    schema: Schema,
    columns: Columns,
    weights: Weights | None,
    cluster: Expression | None,
) -> Cohort:
    weight = None if weights is None else weights.of_row[spans.row]
    clusters = None if cluster is None else read_clusters(cluster, columns, spans, subjects)
    return assemble(spans, values, subjects, weight, clusters, bool(schema.causes))


def _subjects_as_in_fit(schema: Schema, columns: Columns, id: object) -> Subjects:
    name = schema.id_name
    if id is None and name is not None:
        if name not in columns and columns.lookalike(name, schema.column_names) is not None:
            raise columns.absent(name)
        id = name if name in columns else None
    return read_subjects(id, columns)


def _check_units(schema: Schema, columns: Columns) -> None:
    if columns.timedeltas and not any(note.startswith(_IN_DAYS) for note in schema.notes):
        warn(
            f"{_IN_DAYS} in {columns.argument} ({first_few(columns.timedeltas)}), but the fit had plain "
            "numbers. If those were not days, convert these to the fit's unit."
        )


def read_scoring(schema: Schema, data: object, *, id: object = None, weights: object = None) -> Cohort:
    """New data with outcomes, under the fit's levels and status coding. It may have no events."""
    columns = _columns(data, "data")
    subjects = _subjects_as_in_fit(schema, columns, id)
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
    given = None if weights is None else read_weights(weights, columns, subjects, chosen)
    chosen = chosen if given is None else given.without_zeros(chosen, columns)
    follow_up = FollowUp(schema.response, schema.visit, columns, subjects, chosen, schema.repeated, schema)
    new = NewValues(schema, columns, follow_up.spans.row)
    spans, values = follow_up.complete(schema.covariates, new.values, schema.na)
    new.refuse_unseen(values)
    _check_units(schema, columns)
    cluster = None if schema.cluster is None else parse(schema.cluster)
    if absent := [name for name in names_in(cluster) if name not in columns]:
        warn(
            f"The fit had clusters, and data has no column {absent[0]!r}, "
            "so its subjects count as independent."
        )
    return _cohort(spans, values, subjects, schema, columns, given, None if absent else cluster)


def read_paths(schema: Schema, newdata: object, *, id: object = None) -> Paths:
    """New data to predict. It needs no status, nor in the visits form an end of follow-up."""
    columns = _columns(newdata, "newdata")
    subjects = _subjects_as_in_fit(schema, columns, id)
    if (empty := empty_rows(subjects, columns, np.ones(len(columns), dtype=bool))).any():
        warn(f"Dropped {counted(empty.sum(), 'empty row')} from newdata.")
        columns = Columns(columns.frame[~empty], "newdata")
        subjects = replace(subjects, of_row=subjects.of_row[~empty])
    paths = paths_from(schema, columns, subjects)
    _check_units(schema, columns)
    return paths
