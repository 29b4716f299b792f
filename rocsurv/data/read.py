"""Read a formula and its training data. `followup/newdata.py` reads data to score or to predict."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np

from rocsurv.data.followup.assemble import assemble
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.copies import warn_of_copies
from rocsurv.data.followup.covariates import keep_present_levels, learn_covariates, without_unobserved
from rocsurv.data.followup.forms import MULTISTATE_REMEDY, Episodes
from rocsurv.data.followup.groups import Groups
from rocsurv.data.followup.histories import StateRules, enters_two_states
from rocsurv.data.followup.newdata import IN_DAYS, read_paths, read_scoring
from rocsurv.data.followup.outcomes import FollowUp
from rocsurv.data.followup.remeasured import find_remeasured, gapped_columns
from rocsurv.data.followup.sampling import Weights, read_clusters, read_weights, with_known_cluster
from rocsurv.data.followup.scattered import refuse_scattered_fields
from rocsurv.data.followup.schema import MissingRule, Schema, risk_cautions
from rocsurv.data.followup.states import notes_on_covariates
from rocsurv.data.followup.status import warn_of_absent_labels
from rocsurv.data.followup.subjects import SubjectIds, id_columns, read_subjects, read_subset
from rocsurv.data.followup.summarising import summarise_columns
from rocsurv.data.followup.units import JOINED_UNIT, notes_stating, unit_in
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import fix_level_orders
from rocsurv.data.formula.specials import covariates_in, special_of, terms_within
from rocsurv.data.formula.syntax import Expression, Name, deparse, names_in
from rocsurv.data.formula.terms import Response, column_or_expression, read_formula
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError, first_few

__all__ = ["read_paths", "read_scoring", "read_training"]


class TrainingData(NamedTuple):
    """A cohort and its schema, with what a regression needs to know of the table that they came from."""

    cohort: Cohort
    schema: Schema
    terms: list[Expression]  # as written; the schema's covariates are what they are computed from
    table: ModelFrame  # with the rows outside the subset too
    spans: Episodes  # the rows used, before any were merged
    weights: Floats | None  # by span, as given


def _check_time_var(time_var: str, response: Response, subjects: SubjectIds) -> None:
    if response.start is not None:
        raise RocsurvError("Surv(start, stop, event) already says when each value holds. Leave timeVar out.")
    if not subjects.has_id:
        raise RocsurvError(f"timeVar={time_var!r} needs id=, to tell whose visit each row is.")


class _Sources(NamedTuple):
    columns: ModelFrame
    chosen: Booleans
    subjects: SubjectIds
    visit: Expression | None
    weights: Weights | None
    response: Response
    terms: list[Expression]
    cluster: Expression | None


def _read_sources(
    formula: str,
    data: object,
    id: object,
    subset: object,
    time_var: str | None,
    weights: object,
    specials: Collection[str],
    rules: StateRules | None,
) -> _Sources:
    if time_var is not None and not isinstance(time_var, str):
        raise RocsurvError(
            f"timeVar must be the name of the column of visit times, or an expression such as "
            f'"visit - entry", not {type(time_var).__name__}.'
        )
    columns = ModelFrame.read(data, "data")
    chosen = read_subset(subset, columns)
    subjects = read_subjects(id, columns, chosen)
    visit = None if time_var is None else column_or_expression(time_var, columns, "timeVar")
    not_covariates = id_columns(id, subjects, columns) + names_in(visit)
    if rules is not None and rules.istate is not None:
        not_covariates += names_in(column_or_expression(rules.istate, columns, "istate"))
    case_weights = None if weights is None else read_weights(weights, columns, subjects, chosen)
    if case_weights is not None:
        chosen = case_weights.without_zeros(chosen, columns)
        not_covariates += [case_weights.name]
    response, written, cluster = read_formula(formula, columns, not_covariates, visit, specials)
    if cluster is not None and specials:  # the calls that take specials use complete cases, as R's do
        chosen = with_known_cluster(cluster, columns, chosen)
    if time_var is not None:
        _check_time_var(time_var, response, subjects)
    return _Sources(columns, chosen, subjects, visit, case_weights, response, written, cluster)


def read_groups(
    formula: str,
    data: object,
    id: object,
    subset: object,
    time_var: str | None = None,
    weights: object = None,
    rules: StateRules | None = None,
    may_be_multistate: bool = False,
) -> Groups:
    """Read complete cases to describe or compare. There need be no events, and intervals may repeat them.

    With `rules` the outcome is multi-state. If it only may be, it is when a subject enters two states.
    """
    given_data = _read_sources(formula, data, id, subset, time_var, weights, ["strata"], rules)
    columns, chosen, subjects, visit, case_weights, response, written, cluster = given_data
    if rules is None and may_be_multistate and enters_two_states(response, columns, subjects, chosen):
        rules = StateRules()
    follow_up = FollowUp(response, visit, columns, subjects, chosen, True, rules=rules)
    terms, rows = covariates_in(*written), np.cumsum(chosen)[follow_up.spans.row] - 1
    covariates, values = learn_covariates(terms, columns.only(np.flatnonzero(chosen)), rows)
    spans, values = follow_up.complete(covariates, values, "drop")
    if follow_up.states and rules is None:
        subjects.refuse(
            spans.subject[(spans.status > 0) & ~spans.is_last],
            "A subject has rows after an event, and competing causes end follow-up",
            f"Keep each subject's rows up to its first event, {MULTISTATE_REMEDY}.",
        )
    if response.status is not None:
        warn_of_absent_labels(response.status, columns)
    columns.warn_of_r_units()
    stratifiers = covariates_in(*(term for term in written if special_of(term)))
    return Groups(
        spans=spans,
        covariates=keep_present_levels(covariates, values, int(spans.is_first.sum())),
        values=values,
        is_stratum=np.array([term in stratifiers for term in terms], dtype=bool),
        causes=follow_up.states[1:],
        weight=None if case_weights is None else case_weights.of_row[spans.row],
        cluster=None if cluster is None else read_clusters(cluster, columns, spans, subjects),
        notes=[
            *(notes_stating(unit_in(columns, response.stop)) or [f"{IN_DAYS}."] * bool(columns.timedeltas)),
            *follow_up.notes,
            *risk_cautions(follow_up.merged),
        ],
        space=follow_up.space,
        states=follow_up.states_of(spans),
    )


def read_training(formula: str, data: object, **options: Any) -> tuple[Cohort, Schema]:
    """Return the checked intervals of follow-up, and the schema that reads new data in the same way."""
    return read_training_table(formula, data, **options)[:2]


def read_training_table(
    formula: str,
    data: object,
    *,
    id: object = None,
    subset: object = None,
    time_var: str | None = None,
    na: MissingRule = "carry",
    weights: object = None,
    repeated: bool | None = False,
    specials: Collection[str] = (),
    rules: StateRules | None = None,
) -> TrainingData:
    """With `repeated` None, events repeat if an interval follows one. `specials` are `read_formula`'s.

    With `rules` the outcome is multi-state.
    """
    if not isinstance(na, str) or na not in get_args(MissingRule):
        raise RocsurvError(f'na must be "carry", "drop", "fail" or "split", not {na!r}.')
    given_data = _read_sources(formula, data, id, subset, time_var, weights, specials, rules)
    columns, chosen, subjects, visit, case_weights, response, written, cluster = given_data
    terms = covariates_in(*written)
    if repeated and response.start is None:
        raise RocsurvError(
            "Repeated events need intervals, each ending at an event or not: Surv(start, stop, event)."
        )
    follow_up = FollowUp(response, visit, columns, subjects, chosen, repeated is not False, rules=rules)
    if repeated is None and rules is None:
        next_start = follow_up.spans.following(follow_up.spans.start)[follow_up.spans.status > 0]
        repeated = response.start is not None and not np.isnan(next_start).all()
    whole_table, columns = columns, columns.only(np.flatnonzero(chosen))
    covariates, values = learn_covariates(terms, columns, np.cumsum(chosen)[follow_up.spans.row] - 1)
    read = list(dict.fromkeys(name for term in terms for name in names_in(term)))
    if follow_up.start is None and np.isnan(follow_up.spans.stop + follow_up.spans.status).any():
        outcome = list(dict.fromkeys(names_in(response.stop) + names_in(response.status)))
        refuse_scattered_fields(columns, subjects.name, outcome, read)
    if na != "fail":
        terms, covariates, values = without_unobserved(terms, covariates, values, follow_up.notes)
    has_gaps = np.asarray(np.isnan(values).any(axis=0))
    unfilled = {x.name for x, gaps in zip(covariates, has_gaps, strict=True) if not (gaps or x.levels)}
    spans, values = follow_up.complete(covariates, values, na)
    terms, covariates, values = without_unobserved(terms, covariates, values, follow_up.notes)
    written = terms_within(written, terms)
    if not np.any(spans.status > 0):
        raise RocsurvError(
            f"There are no events: the status {follow_up.status_text} (read as {follow_up.coding}) "
            "is censored in every row used. Check its coding, the spelling of its labels, and any subset."
        )
    if response.status is not None:
        warn_of_absent_labels(response.status, whole_table)
    repeated = bool(repeated)
    _check_causes(follow_up.states, spans.status, repeated)
    if follow_up.space is not None and len(names := follow_up.space.names) == 1:
        raise RocsurvError(
            f"The only transition in the rows used is {names[0]!r}, which is one kind of event. Leave out "
            "control 'multistate', and compare the status with that state, as in state == 'death'."
        )
    covariates = keep_present_levels(covariates, values, int(spans.is_first.sum()))
    numbers = {
        x.name: values[:, j] for j, x in enumerate(terms) if isinstance(x, Name) and x.name in unfilled
    }
    rows = np.cumsum(chosen)[spans.row] - 1
    summaries = summarise_columns(terms, covariates, columns, rows, spans.subject, numbers)
    notes = follow_up.notes
    columns.warn_of_r_units()
    if columns.timedeltas:
        notes.insert(0, f"{IN_DAYS}: {first_few(columns.timedeltas)}.")
    if JOINED_UNIT in columns.frame.attrs:  # any other unit can be told from the formula and the note above
        notes += notes_stating(unit_in(whole_table, response.stop))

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
        weights=None if case_weights is None else case_weights.name,
        cluster=None if cluster is None else text(cluster),
        gapped=gapped_columns(terms, whole_table, spans, values),
        columns=summaries,
        space=follow_up.space,
    )
    cohort = assemble(
        spans,
        values,
        subjects,
        whole_table,
        case_weights,
        cluster,
        bool(schema.causes),
        follow_up.states_of(spans),
    )
    if cohort.cluster is not None and cohort.n_units == 1:
        raise RocsurvError(
            "cluster() puts every subject in one cluster, so none can be held out. Leave it out."
        )
    warn_of_copies(cohort)
    if schema.space is not None:
        schema = replace(schema, notes=(*notes, *notes_on_covariates(cohort, schema.names)))
    remeasured = find_remeasured(schema, whole_table, spans, values, subjects.ids)
    cohort = replace(cohort, unused=follow_up.unused(columns, set(read)), remeasured=remeasured)
    given = None if case_weights is None else case_weights.of_row[spans.row]
    return TrainingData(cohort, schema, written, whole_table, spans, given)


def _check_causes(states: tuple[str, ...], status: Floats, repeated: bool) -> None:
    if states and repeated:
        raise RocsurvError(
            "Competing causes end follow-up, so they cannot repeat. Model the rate of one kind of event, as "
            "in status == 1, or keep each subject's rows up to its first event and leave 'repeated' out. "
            "If subjects move on between states, give control={'multistate': True} alone."
        )
    if lost := [label for number, label in enumerate(states) if number and not np.any(status == number)]:
        raise RocsurvError(
            f"Every event of the cause {first_few(map(repr, lost))} was dropped for missing values. Fill "
            'them in, or fit with control={"na": "split"}.'
        )
