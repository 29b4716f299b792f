"""A term of the formula as plain JSON, so that a reader in another language needs no parser of R."""

import math
from typing import Any

from rocsurv.data.formula.evaluate import listed
from rocsurv.data.formula.functions import FUNCTIONS, LIST_PARAMETERS
from rocsurv.data.formula.syntax import Call, Constant, Expression, Name, match_arguments

_AS_FACTOR = {"factor": None, "as.factor": None, "C": None, "ordered": True, "as.ordered": True}
_FLAGS = {"include.lowest": False, "right": True}


def as_tree(expression: Expression) -> Any:
    if isinstance(expression, Name):
        return ["column", expression.name]
    if isinstance(expression, Constant):
        return ["Inf"] if expression.value == math.inf else expression.value
    name, arguments = expression.function, expression.arguments
    if name in ("(", "I"):
        return as_tree(arguments[0])
    if name == "%in%":
        return [name, as_tree(arguments[0]), _listed(arguments[1])]
    if name not in FUNCTIONS:
        return [name, *map(as_tree, arguments)]
    function = FUNCTIONS[name]
    if not function.parameters:
        pairs = list(zip(expression.keywords, map(as_tree, arguments), strict=True))
        return [
            name.removesuffix(".int"),
            any(x for key, x in pairs if key),
            *(x for key, x in pairs if not key),
        ]
    given = match_arguments(expression, function.parameters, function.required)
    trees = {key: _listed(x) if key in LIST_PARAMETERS else as_tree(x) for key, x in given.items()}
    if name in _AS_FACTOR:
        trees, name = {"ordered": _AS_FACTOR[name]} | trees, "factor"
    return [name, *(trees.get(key, _FLAGS.get(key)) for key in FUNCTIONS[name].parameters)]


def _listed(expression: Expression) -> list[Any]:
    """Spell out c(...), from:to or one value as a flat list."""
    if not isinstance(expression, Call) or expression.function not in ("c", ":", "("):
        return ["c", as_tree(expression)]
    if expression.function == ":":
        return ["c", *listed(expression).numbers().tolist()]
    return ["c", *(x for argument in expression.arguments for x in _listed(argument)[1:])]
