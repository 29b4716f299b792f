"""The functions a formula may call. Each works row by row, so a row of newdata means the same alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.data.formula.operators import Operand, on_one_scale, refuse_text_for_dates, shared_precision
from rocsurv.data.formula.syntax import number_text
from rocsurv.data.formula.vectors import Floats, Vector, as_labels, snapped, sorted_labels
from rocsurv.errors import RocsurvError, first_few, warn


class Function(NamedTuple):
    apply: Callable[..., Vector]
    parameters: tuple[str, ...] = ("x",)  # empty for any number of unnamed arguments, taken two at a time
    required: int = 1


LIST_PARAMETERS = ("levels", "labels", "breaks")
FLAG_PARAMETERS = ("ordered", "include.lowest", "right")


def _elementwise(function: Callable[[Floats], Floats]) -> Function:
    return Function(lambda x: Vector("number", function(x.numbers()), precision=x.vector.precision))


def _extreme(keeping_missing: np.ufunc, skipping_missing: np.ufunc) -> Function:
    def apply(first: Operand, second: Operand, na_rm: bool = False) -> Vector:
        pick = skipping_missing if na_rm else keeping_missing
        # A column with no values at all has lost its type, as when nobody has a date of relapse.
        are_dates = [x.vector.kind == "date" for x in (first, second)]
        are_empty = [np.isnan(x.vector.values).all() for x in (first, second)]
        if any(are_dates) and np.logical_or(are_dates, are_empty).all():
            zone = first.vector.zone or second.vector.zone
            return Vector("date", pick(first.vector.values, second.vector.values), zone=zone)
        refuse_text_for_dates([first, second])
        precision = shared_precision([first, second])
        return Vector("number", pick(first.numbers(), second.numbers()), precision=precision)

    return Function(apply, ())


def _log(x: Operand, base: Operand | None = None) -> Vector:
    values = x.numbers()
    if base is None:
        return Vector("number", np.log(values))
    # As in R, these two bases are exact, so that floor(log(1000, 10)) is 3.
    bases = base.numbers()
    exact = [np.log10(values), np.log2(values)]
    return Vector("number", np.select([bases == 10, bases == 2], exact, np.log(values) / np.log(bases)))


def _round(x: Operand, digits: Operand | None = None) -> Vector:
    """R's rule: the nearer of the two candidates as floats, and the even one on a tie."""
    values = x.numbers()
    powers, which = np.unique(
        [0.0] if digits is None else np.floor(digits.numbers() + 0.5), return_inverse=True
    )
    # One at a time, since on some processors NumPy's power of an array misses 0.1 by a bit.
    scale = np.array([np.float64(10) ** power for power in powers])[which]
    below = np.floor(values * scale)
    down, up = below / scale, np.ceil(values * scale) / scale
    goes_down = (values - down < up - values) | ((values - down == up - values) & (below % 2 == 0))
    return Vector("number", np.where(np.isinf(values * scale), values, np.where(goes_down, down, up)))


def _ifelse(test: Operand, yes: Operand, no: Operand) -> Vector:
    kind, (if_true, if_false), levels = on_one_scale([yes, no])
    truth = test.truth()
    values = np.where(np.isnan(truth), np.nan, np.where(truth == 1, if_true, if_false))
    precision = None if levels else shared_precision([yes, no])
    return Vector(kind, values, levels, zone=yes.vector.zone or no.vector.zone, precision=precision)


def _as_numeric(x: Operand) -> Vector:
    if x.vector.kind in ("factor", "ordered"):
        raise RocsurvError(
            f"{x.text} is a factor, and R would give its category codes, which differ from one data set to "
            f"the next. Write as.numeric(as.character({x.text})) for its labels, or ordered({x.text})."
        )
    values = x.vector.values if x.vector.kind == "date" else x.numbers()
    return Vector("number", values, precision=x.vector.precision)


def _labelled(x: Operand) -> Vector:
    if x.vector.kind == "date":
        raise RocsurvError(
            f"{x.text} holds dates, which cannot be labels. Compute a column such as the year."
        )
    return as_labels(x.vector)


def _listed(listed: Operand) -> list[str]:
    vector = _labelled(listed)
    if np.isnan(vector.values).any():
        raise RocsurvError(f"{listed.text} must not hold NA or blank text.")
    return [vector.levels[int(code)] for code in vector.values]


def _relabel(vector: Vector, labels: Operand | None) -> Vector:
    if labels is None:
        return vector
    names = _listed(labels)
    if len(names) != len(vector.levels):
        raise RocsurvError(f"labels = {labels.text} needs one label for each of {first_few(vector.levels)}.")
    distinct = tuple(dict.fromkeys(names))
    return replace(vector, levels=tuple(names), declared=distinct).with_levels(distinct)


def _factor(
    x: Operand, levels: Operand | None = None, labels: Operand | None = None, ordered: bool | None = None
) -> Vector:
    vector = _labelled(x)
    if levels is not None:
        if x.vector.kind == levels.vector.kind == "number":
            exact = snapped(x.vector.values, levels.vector.values, x.vector.precision)
            vector = as_labels(Vector("number", exact))
        wanted = list(dict.fromkeys(_listed(levels)))
        if left_out := [label for label in vector.present_levels() if label not in wanted]:
            warn(f"{x.text} has {first_few(map(repr, left_out))}, not in {levels.text}: read as missing.")
        vector = replace(vector, declared=tuple(wanted))
    elif labels is not None:
        raise RocsurvError(
            f"Give levels = c(...) with labels for {x.text}, so that new data gets the same ones."
        )
    else:
        # A categorical's own order counts, as it does in R.
        wanted = sorted_labels(vector.levels) if vector.kind == "text" else list(vector.levels)
    is_ordered = vector.kind == "ordered" if ordered is None else ordered
    return replace(_relabel(vector.with_levels(wanted), labels), kind="ordered" if is_ordered else "factor")


def _ordered(x: Operand, levels: Operand | None = None, labels: Operand | None = None) -> Vector:
    return _factor(x, levels, labels, ordered=True)


def _cut(
    x: Operand,
    breaks: Operand,
    labels: Operand | None = None,
    include_lowest: bool = False,
    right: bool = True,
) -> Vector:
    edges = np.unique(breaks.numbers())
    if len(edges) < 2 or np.isnan(edges).any():
        raise RocsurvError(
            f"List the breaks, as in cut({x.text}, c(0, 50, Inf)), so that new data gets the same ones."
        )
    values = snapped(x.numbers(), edges, x.vector.precision)
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    layout = "({},{}]" if right else "[{},{})"
    levels = list(map(layout.format, map(number_text, edges), map(number_text, edges[1:])))
    if include_lowest:
        outer = 0 if right else len(levels) - 1
        codes[values == edges[0 if right else -1]] = outer
        levels[outer] = f"[{levels[outer][1:-1]}]"
    inside = (codes >= 0) & (codes < len(levels))
    bands = Vector("factor", np.where(inside, codes, np.nan), tuple(levels), declared=tuple(levels))
    if labels is not None and labels.vector.kind == "logical" and labels.vector.values.tolist() == [0]:
        return Vector("number", bands.values + 1)
    return _relabel(bands, labels)


FUNCTIONS: dict[str, Function] = {
    "I": Function(lambda x: x.vector),
    "abs": _elementwise(np.abs),
    "ceiling": _elementwise(np.ceil),
    "exp": _elementwise(np.exp),
    "floor": _elementwise(np.floor),
    "log": Function(_log, ("x", "base")),
    "log10": _elementwise(np.log10),
    "log1p": _elementwise(np.log1p),
    "log2": _elementwise(np.log2),
    "sign": _elementwise(np.sign),
    "sqrt": _elementwise(np.sqrt),
    "round": Function(_round, ("x", "digits")),
    **dict.fromkeys(("pmin", "pmin.int"), _extreme(np.minimum, np.fmin)),
    **dict.fromkeys(("pmax", "pmax.int"), _extreme(np.maximum, np.fmax)),
    "ifelse": Function(_ifelse, ("test", "yes", "no"), 3),
    "is.na": Function(lambda x: Vector("logical", np.isnan(x.vector.values).astype(float))),
    "as.numeric": Function(_as_numeric),
    # R's is NA beyond 2^31, the limit of its integers. This one has no limit.
    "as.integer": Function(lambda x: Vector("number", np.trunc(_as_numeric(x).values))),
    "as.logical": Function(lambda x: Vector("logical", x.truth())),
    "as.character": Function(lambda x: replace(_labelled(x), kind="text")),
    "factor": Function(_factor, ("x", "levels", "labels", "ordered")),
    "as.factor": Function(_factor),
    "C": Function(_factor),  # as in Python's formulas; R's needs a factor already
    "ordered": Function(_ordered, ("x", "levels", "labels")),
    "as.ordered": Function(_ordered),
    "cut": Function(_cut, ("x", "breaks", "labels", "include.lowest", "right"), 2),
}
