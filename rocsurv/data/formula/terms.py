"""Split a formula into its response and its terms, with `.` and `-` worked out."""

import re
from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass
from itertools import product
from typing import TypeGuard

import numpy as np
import pandas as pd

from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate, fix_shorthands, refuse_unknown_functions
from rocsurv.data.formula.specials import covariates_in, special_of, variables_of
from rocsurv.data.formula.syntax import (
    COMPARISONS,
    MAX_LISTED,
    Call,
    Constant,
    Expression,
    Name,
    brief,
    deparse,
    match_arguments,
    names_in,
    parse_unchecked,
    parts_of,
    shallow,
)
from rocsurv.data.formula.vectors import from_column, spelt_values
from rocsurv.errors import RocsurvError, first_few, warn

MAX_DOTS = 10
MEASURED = ".measured"  # X.measured is the time at which X was measured

_EXAMPLE = '"Surv(time, status) ~ age + sex"'
_AN_ID = re.compile(r"(?i:(.*[_. ]|p|pat|patient|subject|u?subj)?id|patient|subject|mrn)")
_CROSSING = ("*", ":", "/", "%in%", "^")

Terms = dict[str, Expression]  # by their text


@dataclass(frozen=True)
class Response:
    start: Expression | None
    stop: Expression
    status: Expression | None  # None if everyone has the event


def read_formula(
    formula: object,
    columns: ModelFrame,
    id_and_visit: Iterable[str],
    visit: Expression | None,
    specials: Collection[str] = (),
) -> tuple[Response, list[Expression], Expression | None]:
    """Return the response, the terms in R's order, and the cluster.

    `specials` are those of `specials.OF_COXPH` that the model takes. With any, `~ 1` is allowed too.
    """
    if not isinstance(formula, str):
        raise RocsurvError(f"formula must be text such as {_EXAMPLE}, not {type(formula).__name__}.")
    tree = parse_unchecked(formula) if formula.strip() else None
    if not isinstance(tree, Call) or tree.function != "~":
        raise RocsurvError(f"The formula needs a response, a ~ and covariates, as in {_EXAMPLE}.")
    if parts_of(tree).count(Name(".")) > MAX_DOTS:
        raise RocsurvError(f"A formula may use . at most {MAX_DOTS} times. Once brings in every column.")
    left = shallow(tree.arguments[0])
    response = read_response(left, columns)
    taken = {*id_and_visit, *names_in(response.start), *names_in(response.stop), *names_in(response.status)}
    taken |= {left.name} if isinstance(left, Name) else set()
    if Name(".") in parts_of(tree):
        taken |= _times_of_measurement(columns, response.start or visit)
    dot: dict[str, Expression] = {deparse(Name(x)): Name(x) for x in columns.names if x not in taken}
    terms = _Expansion(columns, dot, specials).terms(tree.arguments[1])
    cluster = _take_cluster(terms, tree)
    if Name(".") in parts_of(tree):
        named = set(names_in(tree))
        brought = [x.name for x in terms.values() if isinstance(x, Name) and x.name not in named]
        for name in _other_outcomes(brought, response, columns):
            del terms[deparse(Name(name))]
        _warn_of_ids(brought, columns)
        if isinstance(left, Name):
            _warn_of_copies(brought, left.name, columns)
    if not terms and not specials:
        raise RocsurvError(f"The formula leaves no covariate to split on. Name one, as in {_EXAMPLE}.")
    _refuse_outcomes(response, terms.values())
    if "`Unnamed: 0`" in terms and "Unnamed: 0" not in formula:
        warn(
            "~ . includes the column 'Unnamed: 0', which is usually a file's row numbers. "
            "Read the file with index_col=0, or write ~ . - `Unnamed: 0`."
        )
    return response, sorted(terms.values(), key=lambda term: len(variables_of(term))), cluster


def _times_of_measurement(columns: ModelFrame, start: Expression | None) -> set[str]:
    """The columns X.measured that say when X was measured, as `join_data`'s do: never after a row's start."""
    named = [name + MEASURED for name in columns.names if name + MEASURED in columns]
    if not named:
        return set()
    starts = [x for x in (start, Name("tstart") if "tstart" in columns else None) if x is not None]
    times = [evaluate(x, columns).values for x in starts] or [np.zeros(len(columns))]
    if "tstart" in columns and (times[-1] == 0).any():  # it may have been put in another unit since the join
        times.append(np.where(times[-1] == 0, 0, np.inf))
    vectors = {name: columns.vector(name, None) for name in named}
    return {
        name
        for name, vector in vectors.items()
        if vector.kind == "number"
        and not all((vector.values > time + 1e-6 * abs(time)).any() for time in times)
    }


def _is_cluster(tree: Expression) -> TypeGuard[Call]:
    return isinstance(tree, Call) and tree.function == "cluster"


def _take_cluster(terms: dict[str, Expression], tree: Expression) -> Expression | None:
    """Remove the term cluster(x), and x too unless the formula names it again."""
    found = [term for term in terms.values() if _is_cluster(term)]
    if len(found) > 1:
        raise RocsurvError("A formula may have one cluster(). With nested clusters, name the outer one.")
    if not found:
        return None
    (cluster,) = found[0].arguments
    del terms[deparse(found[0])]
    for name in map(Name, names_in(cluster)):
        if parts_of(tree).count(name) == parts_of(cluster).count(name):
            terms.pop(deparse(name), None)
    return cluster


def _same_numbers(first: pd.Series, second: pd.Series, shift: int = 0) -> bool:
    left, right = (spelt_values(from_column(column, str(column.name))) for column in (first, second))
    return np.array_equal(left, right + shift, equal_nan=True)


def _other_outcomes(brought: list[str], response: Response, columns: ModelFrame) -> list[str]:
    """The Surv columns that `.` brought in. One with the response's own times needs no remark."""
    survs = [name for name in brought if columns.surv(name)]
    others = survs
    if survs and isinstance(response.stop, Name):
        stop = columns.series(response.stop.name)
        others = [name for name in survs if not _same_numbers(stop, [*columns.surv(name).values()][-2])]
    if others:
        warn(
            f"~ . leaves out {first_few(map(repr, others))}, since a Surv object cannot be a covariate. "
            f"To say so, write ~ . - {deparse(Name(others[0]))}."
        )
    return survs


def _warn_of_ids(brought: list[str], columns: ModelFrame) -> None:
    """Ids are often given out in order of entry, and so foretell the length of follow-up."""
    for name in brought:
        if _AN_ID.fullmatch(name) and columns.series(name).is_unique:
            warn(
                f"~ . includes {name!r}, which looks like the subjects' ids. Pass id={name!r}, or name the "
                "column in the formula if it is a covariate."
            )


def _warn_of_copies(brought: list[str], surv: str, columns: ModelFrame) -> None:
    """As in R, `y ~ .` keeps the columns that y was made of, and they give the outcome away."""
    *_, stop, status = columns.surv(surv).values()
    parts = ((stop, 0), (status, 0), (status, 1))
    plain = (name for name in brought if not columns.surv(name))
    if copies := [x for x in plain if any(_same_numbers(columns.series(x), *part) for part in parts)]:
        warn(
            f"~ . includes {first_few(map(repr, copies))}, with the same values as the outcome in {surv!r}. "
            f"Write ~ . - {' - '.join(deparse(Name(name)) for name in copies[:5])}."
        )


def _with_columns(tree: Expression, columns: ModelFrame) -> Expression:
    """Check that the expression uses a column, and that all those it uses are there."""
    if isinstance(tree, Name) and tree.name in columns:
        return tree
    refuse_unknown_functions(shallow(tree))
    fixed = fix_shorthands(tree, columns)
    for name in names_in(fixed) or names_in(tree):
        if name not in columns:
            raise columns.absent(name)
    if not names_in(fixed):
        raise RocsurvError(
            f"{deparse(tree)} in the formula uses no column. Write a column's name without quotes, "
            "or in backticks if it has spaces or starts with a digit."
        )
    return fixed


def column_or_expression(
    text: str, columns: ModelFrame, argument: str, also: Container[str] = ()
) -> Expression:
    """An argument such as timeVar. A column's name needs no backticks, and comes before any other reading."""
    if text in columns:
        return Name(text)
    try:
        tree = parse_unchecked(text)
    except RocsurvError as error:
        raise RocsurvError(f"{columns.absent(text)} Nor is {argument} an expression. {error}") from None
    refuse_unknown_functions(shallow(tree))
    tree = fix_shorthands(tree, columns)
    absent = [name for name in names_in(tree) if name not in columns and name not in also]
    if absent or not names_in(tree):
        raise columns.absent(absent[0] if absent and columns.lookalike(text) is None else text)
    return tree


def read_response(tree: Expression, columns: ModelFrame) -> Response:
    if isinstance(tree, Name) and tree.name in columns:
        if names := [Name(part) for part in columns.surv(tree.name)]:
            return Response(names[0] if len(names) == 3 else None, names[-2], names[-1])
        columns.series(tree.name)  # refuses a Surv of another type with its reason
    if not isinstance(tree, Call) or tree.function != "Surv":
        raise RocsurvError(
            f"The left side is {deparse(tree)}. Write Surv(time, status) or Surv(start, stop, event), "
            "or name a column that is a Surv object."
        )
    given = match_arguments(tree, ("time", "time2", "event", "type"))
    kind = given.pop("type", None)
    parts = [_with_columns(given[name], columns) for name in ("time", "time2", "event") if name in given]
    expected = "counting" if len(parts) == 3 else "right"
    typed = kind.value if isinstance(kind, Constant) else None
    if typed == "mstate" and len(parts) > 1:
        parts[-1] = Call("factor", (parts[-1],), ("",))
    elif kind is not None and not (typed and isinstance(typed, str) and expected.startswith(typed)):
        raise RocsurvError(
            f"In {deparse(tree)}: the type cannot be {deparse(kind)}. Only right-censored times, "
            'Surv(time, status), and "counting" intervals, Surv(start, stop, event), can be fitted.'
        )
    if len(parts) == 3:
        return Response(*parts)
    return Response(None, parts[0], parts[1] if len(parts) == 2 else None)


def _is_sum(tree: Expression) -> bool:
    return isinstance(tree, Call) and tree.function in ("+", "-") and len(tree.arguments) == 2


class _Expansion:
    """Works out a right side. An interaction is a call of `:` on its variables, in the formula's order."""

    def __init__(self, columns: ModelFrame, dot: Terms, specials: Container[str]) -> None:
        self.columns, self.dot, self.specials = columns, dot, specials
        self.places: dict[str, int] = {}

    def terms(self, tree: Expression) -> Terms:
        """A loop, since a formula may list thousands."""
        signed = []
        while isinstance(tree, Call) and _is_sum(tree):
            signed.append((tree.function, tree.arguments[1]))
            tree = tree.arguments[0]
        terms: Terms = {}
        for sign, part in [("+", tree), *reversed(signed)]:
            while isinstance(part, Call) and part.function in ("+", "-") and len(part.arguments) == 1:
                sign, part = "-" if part.function == "-" else sign, part.arguments[0]
            for text, term in self._group(part).items():
                self.places.setdefault(text, len(self.places))
                if sign == "+":
                    terms[text] = term
                else:
                    terms.pop(text, None)
        return terms

    def _group(self, tree: Expression) -> Terms:
        if isinstance(tree, Name) and tree.name == ".":
            return self.dot
        if isinstance(tree, Constant) and tree.value in (0, 1):  # a baseline hazard stands for the intercept
            return {}
        if isinstance(tree, Call):
            if tree.function == "(":
                return self.terms(tree.arguments[0])
            if tree.function in _CROSSING and ":" in self.specials:
                return self._crossed(tree)
            _refuse_formula_operator(tree)
        term: Expression
        if _is_cluster(tree):
            term = Call("cluster", (_with_columns(match_arguments(tree, ("x",))["x"], self.columns),), ("",))
        elif special_of(tree) in self.specials:
            term = fix_shorthands(shallow(tree), self.columns)
            for covariate in covariates_in(term):
                _with_columns(covariate, self.columns)
        else:
            term = _with_columns(tree, self.columns)
        return {deparse(term): term}

    def _crossed(self, call: Call) -> Terms:
        operator, (first, second) = call.function, call.arguments
        left = self.terms(first)
        is_number, power = isinstance(second, Constant), deparse(second)
        if operator == "^" and power.isdecimal() and int(power) > 0 and len(left) > 1:
            terms = left
            for _ in range(min(int(power), len(left)) - 1):
                terms = self._products(left.values(), terms.values())
            return terms
        if operator == "^" or is_number or not left or not (right := self.terms(second)):
            raise RocsurvError(
                f"In a formula {operator} crosses terms, as in a * b or (a + b + c)^2. To compute "
                f"{brief(call)}, write I({brief(call)})."
            )
        if operator == "/":
            return left | self._products([self._joined(left.values())], right.values())
        if operator == "%in%":
            return self._products(left.values(), [self._joined(right.values())])
        products = self._products(left.values(), right.values())
        return products if operator == ":" else left | right | products

    def _products(self, left: Collection[Expression], right: Collection[Expression]) -> Terms:
        if len(left) * len(right) > MAX_LISTED:
            raise RocsurvError(f"The formula crosses over {MAX_LISTED:,} pairs of terms. Cross fewer.")
        return {deparse(term): term for term in map(self._joined, product(left, right))}

    def _joined(self, terms: Iterable[Expression]) -> Expression:
        found = {deparse(x): x for term in terms for x in variables_of(term)}
        variables = tuple(found[text] for text in sorted(found, key=self.places.__getitem__))
        if len(variables) == 1:
            return variables[0]
        if alone := [x for x in variables if _is_cluster(x) or special_of(x) == "offset"]:
            raise RocsurvError(f"{brief(alone[0])} cannot be in an interaction. Make it a term of its own.")
        return Call(":", variables)


def _refuse_formula_operator(call: Call) -> None:
    """Outside I(), R gives these operators another meaning than their arithmetic one."""
    text = deparse(shallow(call))
    if call.function in ("*", ":", "/", "%in%"):
        listed = " + ".join(deparse(Name(name)) for name in names_in(call))
        computed = "" if call.function == ":" else f", or I({text}) to compute it"
        raise RocsurvError(
            f"{text} is an interaction in a formula, and trees find interactions themselves. "
            f"Write {listed or 'a + b'}{computed}. For a Cox model with this term, use coxph."
        )
    if call.function == "^":
        raise RocsurvError(
            f"{text} asks for interactions in a formula, and trees find interactions themselves. "
            f"Write {deparse(call.arguments[0])}, or I({text}) for a power. Only coxph crosses terms."
        )
    swallows_terms = call.function in (*COMPARISONS, "!") and any(map(_is_sum, call.arguments))
    if swallows_terms or call.function in ("&", "|"):
        raise RocsurvError(f"{text} would be one covariate. Put each condition in I(), as in a + I(b > 1).")


def known_beforehand(response: Response) -> list[str]:
    """The columns of the start, as age at entry, and of the origin in Surv(exit - entry, status)."""
    known = names_in(response.start)
    for part in parts_of(response.stop):
        if isinstance(part, Call) and part.function == "-" and len(part.arguments) == 2:
            known += names_in(part.arguments[1])
    return known


def _refuse_outcomes(response: Response, terms: Iterable[Expression]) -> None:
    outcomes = {*names_in(response.stop), *names_in(response.status)}.difference(known_beforehand(response))
    for term in terms:
        if used := outcomes.intersection(names_in(term)):
            raise RocsurvError(
                f"{min(used)!r} is part of the outcome, so it cannot also be a covariate. Remove "
                f"{deparse(term)}, or copy the column under another name if it is known beforehand."
            )
