"""The formula's terms, as steps of plain arithmetic that `script/formula.js` can follow.

The script knows nothing of labels, factors or R's logic. Wherever a call can be given only a few distinct
values, our own evaluator works out the answer for each of them, and the script looks it up.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.covariates import match_levels
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.dates import written_days
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.functions import FUNCTIONS
from rocsurv.data.formula.operators import ARITHMETIC
from rocsurv.data.formula.syntax import (
    COMPARISONS,
    Call,
    Constant,
    Expression,
    Name,
    brief,
    match_arguments,
    names_in,
    parts_of,
)
from rocsurv.data.formula.vectors import Floats, Vector, as_numbers, from_column, holds_dates, label_value
from rocsurv.errors import RocsurvError, RocsurvWarning

Step = dict[str, Any]

_MOST_CELLS = 50_000
_AS_LABELS = ("factor", "as.factor", "C", "ordered", "as.ordered", "as.character")
_OF_TRUTH = ("!", "&", "|", "as.logical")
_OF_NUMBERS = {"abs", "ceiling", "exp", "floor", "log", "log10", "log1p", "log2", "sign", "sqrt", "round"}
_OF_NUMBERS |= {"as.integer", "ifelse"}
_TRUTH = Vector("logical", np.array([0.0, 1.0]))


class _Value(NamedTuple):
    """The step gives a place among the `choices`, or without them a number."""

    step: Step
    choices: Vector | None = None
    is_label: bool = False  # a number that stands for its own label, as in factor(x)


def term_steps(
    term: Expression, covariate: Covariate, choices: Mapping[str, Vector], unlisted: float = math.inf
) -> Step:
    """Return the steps to the covariate's number or level's code. A label that is no level gives `unlisted`.

    For the columns in `choices` the script is given a place among them, and for others a number.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RocsurvWarning)  # of values that nobody has typed yet
        try:
            value = _follow(term, choices)
            return _number(value) if covariate.kind == "number" else _code(value, covariate, unlisted)
        except RocsurvError as error:
            raise RocsurvError(
                f"The calculator cannot compute the term {brief(term)}. {error} Make the term a column of "
                "the data, and fit again."
            ) from None


def _follow(tree: Expression, choices: Mapping[str, Vector]) -> _Value:
    if isinstance(tree, Name):
        return _Value({"step": "column", "name": tree.name}, choices.get(tree.name))
    if isinstance(tree, Constant) or not names_in(tree):
        return _Value({"step": "number", "value": 0}, _evaluated(tree, []))
    if tree.function in ("(", "I"):
        return _follow(tree.arguments[0], choices)
    given = {j: _follow(x, choices) for j, x in enumerate(tree.arguments) if names_in(x)}
    given = {j: _as_choice(tree, j, x) if x.choices is None else x for j, x in given.items()}
    sizes = [math.inf if x.choices is None else len(x.choices.values) + 1 for x in given.values()]
    if math.prod(sizes) <= _MOST_CELLS:
        return _tabulated(tree, given)
    return _computed(tree, [given.get(j) for j in range(len(tree.arguments))])


def _arguments(call: Call) -> dict[str, Expression]:
    function = FUNCTIONS.get(call.function)
    return match_arguments(call, function.parameters) if function and function.parameters else {}


def _as_choice(call: Call, position: int, value: _Value) -> _Value:
    """Reduce a number to the few cases that the call tells apart, if it is such a call."""
    named = _arguments(call)
    if call.function == "is.na":
        return _located(value, [])
    if "levels" in named:
        return _located(value, _numbers_in(named["levels"]))
    if value.is_label:
        return value
    if call.function in _OF_TRUTH or named.get("test") is call.arguments[position]:
        return _located(value, [0.0])
    if call.function in ("cut", "%in%"):
        return _located(value, _numbers_in(named.get("breaks") or call.arguments[1]))
    return value


def _numbers_in(listed: Expression) -> list[float]:
    if isinstance(listed, Call) and listed.function in ("c", "("):
        return [number for part in listed.arguments for number in _numbers_in(part)]
    if isinstance(listed, Call) and listed.function == ":":
        first, last = (_numbers_in(part)[0] for part in listed.arguments)
        return (first + np.sign(last - first) * np.arange(int(abs(last - first)) + 1)).tolist()
    vector = _evaluated(listed, [])
    return [label_value(label) for label in vector.levels] if vector.has_labels else vector.values.tolist()


def _located(value: _Value, numbers: Sequence[float]) -> _Value:
    """The cases are: below the least of the numbers, at it, between it and the next, and so on."""
    edges = np.unique([x for x in numbers if not math.isnan(x)])
    above = np.nextafter(edges, np.inf)
    cases = np.append(np.nextafter(edges.min(initial=0.0), -np.inf), np.column_stack([edges, above]))
    return _Value({"step": "locate", "of": [value.step], "edges": _listed(edges)}, Vector("number", cases))


def _tabulated(call: Call, given: Mapping[int, _Value]) -> _Value:
    is_literal = any(isinstance(part, Name) and part.is_literal for part in parts_of(call))
    names = {j: Name(f"x{k}", is_literal) for k, j in enumerate(given)}
    of_names = replace(call, arguments=tuple(names.get(j, x) for j, x in enumerate(call.arguments)))
    result = _evaluated(of_names, [_choices_of(x) for x in given.values()])
    places, distinct = pd.factorize(result.values)
    table = np.where(places < 0, np.nan, places)
    return _Value(_look_up(list(given.values()), table), replace(result, values=distinct))


def _evaluated(tree: Expression, choices: Sequence[Vector]) -> Vector:
    """For every combination of the choices, and of none. They are the columns x0, x1 and so on."""
    cases = [_column(replace(x, values=np.append(x.values, np.nan))) for x in choices]
    places = [x.ravel() for x in np.indices([len(x) for x in cases])]
    columns = {f"x{k}": x.take(places[k]).reset_index(drop=True) for k, x in enumerate(cases)}
    return evaluate(tree, ModelFrame(pd.DataFrame(columns or {"x": [0]}), "the form"))


def _column(vector: Vector) -> pd.Series:
    if not vector.has_labels:
        return pd.Series(vector.values, dtype="Float64").astype(
            "boolean" if vector.kind == "logical" else float
        )
    codes = np.nan_to_num(vector.values, nan=-1).astype(int)
    labels = pd.Series(pd.Categorical.from_codes(codes, vector.levels, ordered=vector.kind == "ordered"))
    return labels.astype(object) if vector.kind == "text" else labels


def _choices_of(value: _Value) -> Vector:
    assert value.choices is not None
    return value.choices


def _look_up(values: Sequence[_Value], table: Floats) -> Step:
    sizes = [len(_choices_of(x).values) for x in values]
    return {"step": "lookUp", "of": [x.step for x in values], "sizes": sizes, "table": _listed(table)}


def _computed(call: Call, given: Sequence[_Value | None]) -> _Value:
    """A call with a number among its arguments. Those that are constants are None in `given`."""
    name, named = call.function, _arguments(call)
    known = {id(x): value for x, value in zip(call.arguments, given, strict=True)}

    def operand(argument: Expression) -> Step:
        if (value := known[id(argument)]) is None:
            return {"step": "number", "value": _constant(argument, name)}
        if value.is_label:
            raise RocsurvError(f"It uses {brief(argument)}, which has a label for every number.")
        if name == "ifelse" and value.choices is not None and value.choices.has_labels:
            raise RocsurvError(f"{brief(call)} mixes numbers with labels.")
        return _number(value)

    if name in _AS_LABELS and (value := known[id(named["x"])]) is not None and value.choices is None:
        return value._replace(is_label=True)
    if name == "as.numeric" and given[0] is not None:
        return _Value(_number(given[0]))
    if name.removesuffix(".int") in ("pmin", "pmax"):
        pairs = list(zip(call.keywords, call.arguments, strict=True))
        skips = any(keyword and argument == Constant(True) for keyword, argument in pairs)
        operands = [operand(argument) for keyword, argument in pairs if not keyword]
        return _Value({"step": name.removesuffix(".int") + "Known" * skips, "of": operands})
    if name in _OF_NUMBERS:
        return _Value(
            {"step": name, "of": [operand(named[x]) for x in FUNCTIONS[name].parameters if x in named]}
        )
    if name in ARITHMETIC or name in COMPARISONS:
        operands = [{"step": "number", "value": 0}] * (len(given) == 1) + list(map(operand, call.arguments))
        return _Value({"step": name, "of": operands}, _TRUTH if name in COMPARISONS else None)
    raise RocsurvError(f"It has no rule for {name}() of such values.")


def _constant(tree: Expression, function: str) -> float | str:
    vector = _evaluated(tree, [])
    if vector.has_labels and function == "ifelse":
        raise RocsurvError(f"It mixes numbers with the label {brief(tree)}.")
    is_date = function in COMPARISONS and holds_dates(vector)
    return _listed(written_days(vector.levels, None) if is_date else as_numbers(vector, brief(tree)))[0]


def _number(value: _Value) -> Step:
    if value.choices is None:
        return value.step
    return _look_up([value], np.append(as_numbers(value.choices, "A part of it"), np.nan))


def _code(value: _Value, covariate: Covariate, unlisted: float) -> Step:
    if value.choices is None:
        value = _located(value, [label_value(level) for level in covariate.levels])
    codes = match_levels(covariate, from_column(_column(_choices_of(value)), covariate.name)).values
    return _look_up([value], np.append(np.where(codes >= len(covariate.levels), unlisted, codes), np.nan))


def _listed(numbers: Floats) -> list[float | str]:
    """JSON has only finite numbers, so the others are spelt as JavaScript reads them."""
    spelt = {math.inf: "Infinity", -math.inf: "-Infinity"}
    return [x if math.isfinite(x) else spelt.get(x, "NaN") for x in numbers.tolist()]
