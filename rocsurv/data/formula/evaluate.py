"""Evaluate an expression against the columns and the fixed list of functions, and nothing else."""

import math
from dataclasses import replace

import numpy as np

from rocsurv.data.formula import operators
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.functions import FLAG_PARAMETERS, FUNCTIONS, LIST_PARAMETERS
from rocsurv.data.formula.operators import Operand
from rocsurv.data.formula.specials import special_of
from rocsurv.data.formula.syntax import (
    COMPARISONS,
    MAX_LISTED,
    STORED,
    Call,
    Constant,
    Expression,
    Name,
    brief,
    deparse,
    match_arguments,
    parts_of,
    too_many_values,
)
from rocsurv.data.formula.vectors import Integers, Vector, from_cells, with_true_zeros
from rocsurv.errors import RocsurvError, did_you_mean, warn

LONG_TERM = 1_000  # names, constants and operations
MAX_WORK = 10**9  # those of a long term, times rows

_SHORTHANDS: dict[str, float | None] = {"T": True, "F": False, "True": True, "False": False, "pi": math.pi}
_SHORTHANDS |= dict.fromkeys(("NA_real_", "NA_integer_", "NA_character_"))
_WRAPPERS = ("(", "I", "ordered", "as.ordered", "factor", "as.factor", "C")
_NO_SHAPE = "Trees find the shape of an effect themselves: write the plain column."
_ADVICE = {
    "strata": "Trees find interactions themselves: write the plain column, or fit each stratum with subset=.",
    "interaction": "Trees find interactions themselves: write a + b. In coxph, write a * b.",
    "offset": "A tree has no linear predictor to add it to: write the plain column.",
    "cluster": "It is a term of its own, as in ~ age + cluster(site).",
    "frailty": "Write cluster(x) to allow for the groups, or factor(x) to give each an effect.",
    "tt": "Trees find changes over time themselves: write the plain column. For coxph, cut follow-up into "
    "intervals, and compute the term for each.",
    "relevel": "Trees have no reference level: write the plain column.",
    "c": "It may follow %in%, or give levels, labels or breaks.",
    ":": "A range may follow %in%. Trees find interactions themselves: write a + b.",
    "~": "Write ! for 'not'.",
    "max": "For the largest in each row, write pmax(a, b), or pmax(a, b, na.rm = TRUE).",
    "min": "For the smallest in each row, write pmin(a, b), or pmin(a, b, na.rm = TRUE).",
    "Q": "Write a name with spaces or symbols in backticks.",
    "scale": "Write the plain column. For a hazard ratio in other units, divide it, as in I(age / 10).",
    **dict.fromkeys(("poly", "ns", "rcs"), _NO_SHAPE),
    **dict.fromkeys(("bs", "pspline", "s"), f"{_NO_SHAPE} For a spline in coxph, write ns() or rcs()."),
}


def fix_shorthands(tree: Expression, columns: ModelFrame) -> Expression:
    """Take in what a user typed. T, F, pi and the like are constants unless the data has such a column."""
    if (size := _size(tree)) > LONG_TERM and size * len(columns) > MAX_WORK:
        raise RocsurvError(
            f"{brief(tree)} has {size:,} parts, which is too many for {len(columns):,} rows. "
            "Compute it as a column of the data."
        )
    return _without_shorthands(tree, columns)


def _size(tree: Expression) -> int:
    """The parts that are worked out for every row, which those of a list are not."""
    return 1 + sum(map(_size, tree.arguments)) if isinstance(tree, Call) and tree.function != "c" else 1


def _without_shorthands(tree: Expression, columns: ModelFrame) -> Expression:
    if isinstance(tree, Call):
        parts = tuple(_without_shorthands(part, columns) for part in tree.arguments)
        return Call(tree.function, parts, tree.keywords)
    if isinstance(tree, Name) and tree.name in _SHORTHANDS and tree.name not in columns:
        return Constant(_SHORTHANDS[tree.name])
    return Name(tree.name) if isinstance(tree, Name) else tree


def refuse_unknown_functions(tree: Expression) -> None:
    for part in parts_of(tree):
        # An operator has no keywords, and a function has one, perhaps empty, for each argument.
        is_function = isinstance(part, Call) and len(part.keywords) == len(part.arguments)
        if isinstance(part, Call) and is_function and part.function not in (*FUNCTIONS, "c"):
            raise _unknown_function(part)


def fix_level_orders(tree: Expression, columns: ModelFrame) -> Expression:
    """The expression as a fit stores it."""
    return Call(STORED, (_with_level_orders(tree, columns),), ("",))


def _with_level_orders(tree: Expression, columns: ModelFrame) -> Expression:
    """Write out the order behind `grade > "II"`, since new data may hold text or another order."""
    if not isinstance(tree, Call):
        return tree
    parts = [_with_level_orders(part, columns) for part in tree.arguments]
    for position, part in enumerate(parts if tree.function in ("<", "<=", ">", ">=") else ()):
        if _is_one_column(part) and (vector := evaluate(part, columns)).kind == "ordered" and vector.levels:
            levels = Call("c", tuple(map(Constant, vector.levels)), ("",) * len(vector.levels))
            parts[position] = Call("ordered", (part, levels), ("", "levels"))
    return replace(tree, arguments=tuple(parts))


def _is_one_column(tree: Expression) -> bool:
    while isinstance(tree, Call) and tree.function in _WRAPPERS and len(tree.arguments) == 1:
        tree = tree.arguments[0]
    return isinstance(tree, Name)


def evaluate(tree: Expression, columns: ModelFrame, rows: Integers | None = None) -> Vector:
    """One value for each of `rows`, or for each row of the frame."""
    if isinstance(tree, Name):
        return _read(tree, columns, rows)
    with np.errstate(all="ignore"):
        vector = _Evaluator(columns, rows).operand(tree).vector
    count = len(columns if rows is None else rows)
    return replace(vector, values=np.broadcast_to(vector.values, count)).take(np.arange(count))


def _read(name: Name, columns: ModelFrame, rows: Integers | None) -> Vector:
    vector = columns.vector(name.name, rows)
    return replace(vector, zone=None, precision=None) if name.is_literal else with_true_zeros(vector)


def _constant(value: float | bool | str | None) -> Vector:
    if isinstance(value, str):
        return from_cells(np.array([0]), [value], "text")
    values = np.array([np.nan if value is None else value], dtype=float)
    return Vector("number" if isinstance(value, float) else "logical", values)


class _Evaluator:
    def __init__(self, columns: ModelFrame | None, rows: Integers | None = None) -> None:
        self.columns = columns  # None where only constants make sense
        self.rows = rows
        self.read: dict[str, Vector] = {}
        self.n_reads = 0
        self.is_literal = False

    def operand(self, tree: Expression) -> Operand:
        if isinstance(tree, Constant):
            return Operand(_constant(tree.value), brief(tree), is_constant=True)
        if isinstance(tree, Call):
            before = self.n_reads
            vector, uses_column = self.call(tree), self.n_reads > before
            return Operand(vector, brief(tree), uses_column=uses_column, is_computed=uses_column)
        if self.columns is None:
            raise RocsurvError(
                f'A list must be written out, as in c(1, 2) or c("a", "b"), and cannot use {tree.name!r}.'
            )
        if tree.name not in self.read:
            self.read[tree.name] = _read(tree, self.columns, self.rows)
        self.n_reads, self.is_literal = self.n_reads + 1, tree.is_literal
        return Operand(self.read[tree.name], brief(tree), uses_column=True)

    def call(self, call: Call) -> Vector:
        name, arguments = call.function, call.arguments
        if name == "(":
            return self.operand(arguments[0]).vector
        if name == "!":
            return Vector("logical", 1 - self.operand(arguments[0]).truth())
        if name in ("+", "-") and len(arguments) == 1:
            x = self.operand(arguments[0])
            return Vector("number", x.numbers() * (-1 if name == "-" else 1), precision=x.vector.precision)
        if name == "%in%":
            return operators.is_in(self.operand(arguments[0]), listed(arguments[1]))
        if name in COMPARISONS:
            return self.comparison(call)
        if name in ("&", "|"):
            return operators.logic(name, *map(self.operand, arguments))
        if name in operators.ARITHMETIC:
            left, right = map(self.operand, arguments)
            result = operators.arithmetic(name, left, right)
            if result.kind == "days" and self.columns is not None:
                self.columns.timedeltas[deparse(call)] = None
            return _note_undefined(call, result, [left, right])
        return self.function(call)

    def comparison(self, call: Call) -> Vector:
        left, right = map(self.operand, call.arguments)
        # Blank text is missing, so x == "" asks whether x is.
        if call.function in ("==", "!=") and not self.is_literal:
            for side, other in ((left, call.arguments[1]), (right, call.arguments[0])):
                if side.vector.has_labels and other == Constant(""):
                    return Vector("logical", 1.0 * (np.isnan(side.vector.values) == (call.function == "==")))
        return operators.compare(call.function, left, right)

    def function(self, call: Call) -> Vector:
        if call.function not in FUNCTIONS:
            raise _unknown_function(call)
        function = FUNCTIONS[call.function]
        if not function.parameters:
            named = list(zip(call.keywords, call.arguments, strict=True))
            values = [argument for name, argument in named if not name]
            if [name for name in call.keywords if name] not in ([], ["na.rm"]) or not values:
                raise RocsurvError(
                    f"In {brief(call)}: {call.function}() takes only unnamed values, and na.rm."
                )
            na_rm = any(_flag(call, name, argument) for name, argument in named if name)
            so_far = self.operand(values[0])
            for other in map(self.operand, values[1:] or values):
                uses_column = so_far.uses_column or other.uses_column
                so_far = Operand(function.apply(so_far, other, na_rm), so_far.text, uses_column=uses_column)
            return so_far.vector
        given: dict[str, Operand] = {}
        flags: dict[str, bool] = {}
        for name, argument in match_arguments(call, function.parameters, function.required).items():
            if name not in FLAG_PARAMETERS:
                given[name] = listed(argument) if name in LIST_PARAMETERS else self.operand(argument)
            else:
                flags[name.replace(".", "_")] = _flag(call, name, argument)
        result = function.apply(**given, **flags)
        if given.keys() & {"test", "levels"}:
            return result
        return _note_undefined(call, result, [given[name] for name in given if name not in LIST_PARAMETERS])


def _flag(call: Call, name: str, argument: Expression) -> bool:
    if not isinstance(argument, Constant) or not isinstance(argument.value, bool):
        raise RocsurvError(f"In {brief(call)}: {name} must be TRUE or FALSE.")
    return argument.value


def _note_undefined(call: Call, result: Vector, operands: list[Operand]) -> Vector:
    undefined = np.isnan(result.values)
    for operand in operands:
        undefined = undefined & ~np.isnan(operand.vector.values)
    if undefined.any():
        warn(f"{brief(call)} is undefined in {undefined.sum():,} of the rows, and is read as missing there.")
    return result


def listed(tree: Expression) -> Operand:
    """A list of constants: c(...), from:to, or one value."""
    if not isinstance(tree, Call) or tree.function not in ("c", ":", "("):
        return _Evaluator(None).operand(tree)
    if tree.function == ":":
        first, last = (listed(argument).numbers()[0] for argument in tree.arguments)
        if not abs(last - first) < MAX_LISTED:
            raise RocsurvError(
                f"The range {brief(tree)} may hold at most {MAX_LISTED:,} values. Use < and >."
            )
        steps = np.arange(int(abs(last - first)) + 1)
        return Operand(Vector("number", first + np.sign(last - first) * steps), brief(tree))
    parts, count = [], 0
    for argument in tree.arguments:
        parts.append(listed(argument))
        if (count := count + len(parts[-1].vector.values)) > MAX_LISTED:
            break
    if not 0 < count <= MAX_LISTED:
        raise too_many_values("c")
    kind, values, levels = operators.on_one_scale(parts)
    return Operand(Vector(kind, np.concatenate(values), levels), brief(tree))


def _unknown_function(call: Call) -> RocsurvError:
    name = call.function.rpartition("::")[2]
    advice = _ADVICE.get(name) or (
        f"A formula runs no other code: compute it as a column of the data."
        f"{did_you_mean(name[:200].rpartition('.')[2], FUNCTIONS)} "
        f"The functions are {', '.join(sorted(FUNCTIONS, key=str.lower))}."
    )
    if special_of(call):
        takers = "coxph, survfit and survdiff take" if name == "strata" else "coxph takes"
        advice += f" Only {takers} {name}(), and not inside another function."
    return RocsurvError(f"{brief(call)} cannot be used here. {advice}")
