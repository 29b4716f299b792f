"""What a fit remembers of its formula and data, so that new data is read in the same way."""

from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Protocol, get_args

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.states import StateSpace
from rocsurv.data.followup.status import Coding
from rocsurv.data.formula.evaluate import refuse_unknown_functions
from rocsurv.data.formula.syntax import (
    Call,
    Constant,
    Expression,
    Name,
    deparse,
    names_in,
    number_text,
    parse,
)
from rocsurv.data.formula.terms import Response
from rocsurv.errors import RocsurvError, did_you_mean, first_few

MAX_LEVELS = 1_000

_LISTS = ("terms", "notes", "states", "merged", "gapped")

_OF_A_TRANSITION = (
    "One transition's model ignores the other ways out of its state, so it overstates risks. For the "
    "chance of a state, give the whole fit to predict with type='state'."
)

MissingRule = Literal["carry", "drop", "fail", "split"]


@dataclass(frozen=True)
class Schema:
    """Expressions are kept as text, with `.` expanded. The fields are part of the saved-model format."""

    formula: str
    start: str | None
    stop: str
    status: str | None
    status_coding: Coding
    has_id: bool
    id_name: str | None
    time_var: str | None
    na: MissingRule
    terms: tuple[str, ...]  # the expression behind each covariate
    covariates: tuple[Covariate, ...]
    notes: tuple[str, ...]
    computed_visit: str | None = None  # the expression in `time_var`, if that is not a column's name
    states: tuple[str, ...] = ()  # with competing risks: the level of censoring, and then the causes
    merged: tuple[str, ...] = ()  # the values that a status such as `code == 2` censors, if several
    repeated: bool = False
    weights: str | None = None  # their column; empty if they came as a vector
    cluster: str | None = None
    gapped: tuple[str, ...] = ()  # the columns that were left empty between measurements
    # The columns that the terms read, in order of first use. A fit from an earlier release may lack some.
    columns: tuple[ColumnSummary, ...] = field(default=(), compare=False, repr=False)
    space: StateSpace | None = None  # of a multi-state outcome, whose `causes` are its transitions
    transition: int = 0  # from 1, if this is the schema of one of those

    @property
    def causes(self) -> tuple[str, ...]:
        return self.states[1:]

    @property
    def is_multistate(self) -> bool:
        return self.space is not None and not self.transition

    @property
    def transition_name(self) -> str:
        """As in "ill -> dead", or empty unless this is the schema of one transition."""
        return self.space.names[self.transition - 1] if self.space and self.transition else ""

    @property
    def headings(self) -> list[str]:
        """What heads each cause's part of a printout or a plot."""
        return [f"{'Transition' if self.is_multistate else 'Cause'} {label}" for label in self.causes]

    def state_space(self, asker: str) -> StateSpace:
        """Return the states, which for competing risks are the start and the causes. Otherwise refuse."""
        if not self.causes:
            raise RocsurvError(
                f"{asker} needs several states, and this fit has one kind of event. Give the status as a "
                "factor, with control={'multistate': True} if subjects go on after an event."
            )
        return self.space or StateSpace.of_causes(*self.states)

    def of_cause(self, cause: int) -> "Schema":
        """Return the schema for one cause-specific hazard, in which the other causes are censoring."""
        if self.space is not None:
            labels, (origin, to) = self.space.labels, self.space.transitions[cause - 1]
            rivals = [labels[b] for a, b in self.space.transitions if a == origin and b != to]
            merged = (self.space.censoring, *rivals) if rivals else ()
            return replace(self, states=(), merged=merged, transition=cause)
        status = Call("==", (parse(str(self.status)), Constant(self.states[cause])))
        others = self.states[:cause] + self.states[cause + 1 :]
        return replace(self, status=deparse(status), states=(), merged=others)

    @property
    def risk_cautions(self) -> list[str]:
        """The caution that goes with an absolute risk, if a competing event may have been censored."""
        if self.transition and self.merged:
            return [_OF_A_TRANSITION]
        return risk_cautions(self.merged)

    @property
    def label(self) -> str:
        """What heads the id column of a prediction for the training subjects."""
        return (self.id_name or "id") if self.has_id else "row"

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @property
    def is_long_form(self) -> bool:
        """Whether the data had rocTree's long form, of which a row for each subject is the simplest case."""
        return self.start is None and self.time_var is None

    @cached_property
    def response(self) -> Response:
        start, status = (None if text is None else parse(text) for text in (self.start, self.status))
        return Response(start, parse(self.stop), status)

    @cached_property
    def visit(self) -> Expression | None:
        if self.computed_visit is not None:
            return parse(self.computed_visit)
        return None if self.time_var is None else Name(self.time_var)

    @cached_property
    def expressions(self) -> list[Expression]:
        return [parse(term) for term in self.terms]

    @cached_property
    def column_names(self) -> set[str]:
        """Every column that the fit read."""
        trees = [self.response.start, self.response.stop, self.response.status, *self.expressions]
        named = set() if self.id_name is None else {self.id_name}
        return named.union(*map(names_in, [self.visit, *trees]))

    def to_dict(self) -> dict[str, Any]:
        covariates = [
            {"name": x.name, "kind": x.kind, "levels": list(x.levels)}
            | ({"declared": list(x.declared)} if x.declared else {})
            for x in self.covariates
        ]
        plain = {x.name: getattr(self, x.name) for x in fields(self)}
        plain["columns"] = [column.to_dict() for column in self.columns]
        return plain | {name: list(plain[name]) for name in _LISTS} | {"covariates": covariates}

    @classmethod
    def from_dict(cls, saved: Any) -> "Schema":
        _require(isinstance(saved, dict), "list of fields")
        # A field that a file lacks has its default, which is how earlier releases behaved.
        saved = {x.name: x.default for x in fields(cls) if x.default is not MISSING} | saved
        _require(saved.keys() == {x.name for x in fields(cls)}, "list of fields")
        for name in ("formula", "stop"):
            _require(isinstance(saved[name], str), name)
        for name in ("start", "status", "id_name", "time_var", "computed_visit", "weights", "cluster"):
            _require(saved[name] is None or isinstance(saved[name], str), name)
        for name in _LISTS:
            _require(_is_text_list(saved[name]), name)
        _require(saved["status_coding"] in get_args(Coding), "status_coding")
        _require(len(set(saved["states"])) == len(saved["states"]) not in (1, 2), "list of causes")
        _require(
            saved["repeated"] is False or (saved["repeated"] is True and not saved["states"]), "repeated"
        )
        _require(saved["na"] in get_args(MissingRule), "na")
        _require(saved["has_id"] is True or (saved["has_id"] is False and saved["id_name"] is None), "has_id")
        _require(saved["time_var"] is None or (saved["has_id"] and saved["start"] is None), "time_var")
        _require(saved["computed_visit"] is None or saved["time_var"] is not None, "computed_visit")
        _require(isinstance(saved["covariates"], list), "covariates")
        _require(type(saved["transition"]) is int, "list of states")
        if (space := saved["space"]) is not None:
            _require((space := StateSpace.from_saved(space)) is not None, "list of states")
            causes = space.names if space and not saved["transition"] else ()
            _require(tuple(saved["states"][1:]) == causes and saved["status"] is not None, "list of states")
        _require(0 <= saved["transition"] <= (len(space.transitions) if space else 0), "list of states")
        covariates = tuple(map(_covariate_from_dict, saved["covariates"]))
        _require(len({x.name for x in covariates}) == len(covariates) == len(saved["terms"]), "covariates")
        _require(isinstance(saved["columns"], list | tuple), "list of columns")
        columns = tuple(map(ColumnSummary.from_dict, saved["columns"]))
        _require(all(columns), "summary of a column")
        tuples = {name: tuple(saved[name]) for name in _LISTS} | {"covariates": covariates}
        schema = cls(**(saved | tuples | {"columns": columns, "space": space}))
        try:
            parts = [schema.response.start, schema.response.stop, schema.response.status, *schema.expressions]
            parts.append(schema.visit)
            parts += [parse(x) for x in (schema.cluster, space and space.istate) if x is not None]
            for part in filter(None, parts):
                refuse_unknown_functions(part)
        except RocsurvError:
            parts = []
        _require(bool(parts) and all(part is None or names_in(part) for part in parts), "formula")
        return schema


def risk_cautions(merged: tuple[str, ...]) -> list[str]:
    if not merged:
        return []
    return [
        f"The status counts {first_few(merged)} alike as censored. If one of them is an event that "
        "prevents this one, risks are overstated: give the status as a factor, for competing risks."
    ]


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise RocsurvError(f"The saved model is damaged: its description of the data has an invalid {part}.")


def _is_text_list(saved: object) -> bool:
    return isinstance(saved, list | tuple) and all(isinstance(item, str) for item in saved)


def _covariate_from_dict(saved: Any) -> Covariate:
    _require(
        isinstance(saved, dict) and saved.keys() - {"declared"} == {"name", "kind", "levels"}, "covariate"
    )
    name, kind, levels = saved["name"], saved["kind"], saved["levels"]
    _require(isinstance(name, str) and kind in ("number", "ordered", "factor"), "covariate")
    _require(_is_text_list(levels) and len(set(levels)) == len(levels) <= MAX_LEVELS, "list of levels")
    _require(bool(levels) == (kind != "number"), "list of levels")
    declared = saved.get("declared", ())
    _require(_is_text_list(declared) and sorted(declared) in ([], sorted(levels)), "order of levels")
    return Covariate(name, kind, tuple(levels), tuple(declared))


class HasCauses(Protocol):
    @property
    def causes(self) -> tuple[str, ...]: ...


def read_cause(schema: HasCauses, cause: object) -> int:
    """The number, from 1, of the cause with this label. None is the first."""
    if not schema.causes:
        raise RocsurvError(
            "cause is for competing risks, and this fit has one kind of event. Leave it out, or give the "
            "status as a factor of censoring and two or more causes, as in Surv(time, factor(status))."
        )
    if cause is None:
        return 1
    label = number_text(float(cause)) if isinstance(cause, float | np.floating) else str(cause)[:200]
    if label not in schema.causes:
        raise RocsurvError(
            f"cause must be one of {first_few(map(repr, schema.causes), 20)}, not {label!r}."
            f"{did_you_mean(label, schema.causes)}"
        )
    return schema.causes.index(label) + 1
