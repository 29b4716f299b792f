"""R's operators on vectors, with its logic of missing values. A constant is a vector of length one."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.data.formula.dates import written_days
from rocsurv.data.formula.vectors import (
    Floats,
    Kind,
    Precision,
    Vector,
    as_labels,
    as_numbers,
    holds_dates,
    holds_truth,
    label_value,
    plain_number,
    snapped,
    spelt_values,
)
from rocsurv.errors import RocsurvError, first_few, warn


class Operand(NamedTuple):
    vector: Vector
    text: str
    is_constant: bool = False  # written as one value
    uses_column: bool = False
    is_computed: bool = False  # from columns

    def numbers(self) -> Floats:
        return as_numbers(self.vector, repr(self.text))

    def truth(self) -> Floats:
        values = spelt_values(self.vector) if holds_truth(self.vector) else self.numbers()
        return np.where(np.isnan(values), np.nan, values != 0)


# At the edges these follow C and not R: Inf %/% 2 is missing, (-2)^Inf is Inf, and %% may differ in its last
# digits.
ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARE: dict[str, np.ufunc] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def refuse_text_for_dates(operands: Sequence[Operand]) -> None:
    """Where all must be dates, blame the text and not the dates."""
    texts = [x for x in operands if x.vector.has_labels]
    if texts and (
        any(x.vector.kind == "date" for x in operands) or all(holds_dates(x.vector) for x in operands)
    ):
        advice = "Convert it with pandas.to_datetime first."
        raise RocsurvError(
            f"{' and '.join(x.text for x in texts)} {'are' if texts[1:] else 'is'} text "
            f"({first_few(map(repr, texts[0].vector.levels), 2)}), where dates are needed. "
            + (advice if texts[0].uses_column else "Put the date in a column, with pandas.to_datetime.")
        )


def shared_precision(operands: Sequence[Operand]) -> Precision:
    """That of the columns, if they have the same. Constants take it on, as they do in pandas."""
    precisions = {operand.vector.precision for operand in operands if operand.uses_column}
    return precisions.pop() if len(precisions) == 1 else None


def _at_own_precision(left: Operand, right: Operand, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """So that a float32's 0.1 equals the constant 0.1."""
    if not right.uses_column:
        return snapped(first, second, left.vector.precision), second
    return first, second if left.uses_column else snapped(second, first, right.vector.precision)


def arithmetic(operator: str, left: Operand, right: Operand) -> Vector:
    if operator == "-":
        if left.vector.kind == right.vector.kind == "date":
            return Vector("days", left.vector.values - right.vector.values)
        refuse_text_for_dates([left, right])
    first, second = left.numbers(), right.numbers()
    if operator == "-" and not (left.is_computed or right.is_computed):
        first, second = _at_own_precision(left, right, first, second)
    return Vector("number", ARITHMETIC[operator](first, second), precision=shared_precision([left, right]))


def logic(operator: str, left: Operand, right: Operand) -> Vector:
    """NA & FALSE is FALSE, and NA | TRUE is TRUE."""
    first, second = left.truth(), right.truth()
    decisive = float(operator == "|")
    undecided = np.where(np.isnan(first + second), np.nan, 1 - decisive)
    return Vector("logical", np.where((first == decisive) | (second == decisive), decisive, undecided))


def fold(label: str) -> str:
    """A label without its case, spaces, closing full stop and choice of Unicode form."""
    return "".join(unicodedata.normalize("NFKC", label).split()).casefold().removesuffix(".")


def lookalike_labels(labels: Sequence[str]) -> str:
    """List, for a warning, the labels that differ only in case or spaces. It is empty if there are none."""
    alike = defaultdict(list)
    for label in labels:
        alike[fold(label)].append(repr(label))
    return first_few(" and ".join(group) for group in alike.values() if len(group) > 1)


def on_shared_levels(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    first, second = as_labels(first), as_labels(second)
    levels = list(dict.fromkeys(first.levels + second.levels))
    return first.with_levels(levels), second.with_levels(levels)


def _for_equality(left: Operand, right: Operand) -> tuple[Floats, Floats]:
    """Numbers that are equal where the two sides are: "2", 2 and 2.0 all match."""
    if left.vector.has_labels and right.vector.has_labels:
        _warn_of_near_matches(left, right)
        first, second = on_shared_levels(left.vector, right.vector)
        return first.values, second.values
    if right.vector.has_labels:
        return _for_equality(right, left)[::-1]
    if not left.vector.has_labels:
        return left.vector.values, right.vector.values
    read = label_value if holds_truth(left.vector) or right.vector.kind == "logical" else plain_number
    by_level = np.array([read(label) for label in left.vector.levels], dtype=float)
    if np.isnan(by_level).all() and len(by_level) and not np.isnan(right.vector.values).all():
        raise RocsurvError(
            f"Cannot compare {left.text}, which is text ({first_few(map(repr, left.vector.levels))}), with "
            f"{right.text}, which is not. Compare labels with a label in quotes, and numbers with a number."
        )
    return left.vector.look_up(
        np.where(np.isnan(by_level), -np.finfo(float).max, by_level)
    ), right.vector.values


def _warn_of_near_matches(left: Operand, right: Operand) -> None:
    exact = set(right.vector.levels)
    folded = set(map(fold, exact))
    near = [label for label in left.vector.present_levels() if label not in exact and fold(label) in folded]
    if near:
        warn(
            f"{left.text} has {first_few(map(repr, near))}, which differs from {right.text} only in case or "
            "spaces and does not match it. Clean the column if they are the same."
        )


def _as_days(side: Operand, other: Operand) -> Floats:
    if side.vector.kind == "date":
        return side.vector.values
    labels = as_labels(side.vector)
    try:
        return labels.look_up(written_days(labels.levels, other.vector.zone))
    except (ValueError, OverflowError, NotImplementedError):
        advice = 'Write it as "2020-12-31" or "2020-12-31 23:59".'
        if side.uses_column:
            advice = "Convert it with pandas.to_datetime first."
        raise RocsurvError(f"Cannot compare a date with {side.text}. {advice}") from None


def _for_order(left: Operand, right: Operand) -> tuple[Floats, Floats]:
    for scale, other in ((left, right), (right, left)):
        if scale.vector.kind != "ordered" or not (other.vector.has_labels or other.is_constant):
            continue
        levels = scale.vector.levels
        unknown = [label for label in as_labels(other.vector).present_levels() if label not in levels]
        if not unknown:
            first, second = (as_labels(side.vector).with_levels(levels).values for side in (left, right))
            return first, second
        if other.vector.has_labels:
            raise RocsurvError(
                f"{scale.text} has no level {first_few(map(repr, unknown))}. "
                f"Its levels are {first_few(map(repr, levels), 10)}."
            )
    advice = 'Labels have an order only in an ordered factor; otherwise write x %in% c("a", "b").'
    return as_numbers(left.vector, repr(left.text), advice), as_numbers(
        right.vector, repr(right.text), advice
    )


def _comparable(operator: str, left: Operand, right: Operand) -> tuple[Floats, Floats]:
    if "date" in (left.vector.kind, right.vector.kind):
        return _as_days(left, right), _as_days(right, left)
    first, second = _for_equality(left, right) if operator in ("==", "!=") else _for_order(left, right)
    return _at_own_precision(left, right, first, second)


def compare(operator: str, left: Operand, right: Operand) -> Vector:
    first, second = _comparable(operator, left, right)
    return Vector(
        "logical", np.where(np.isnan(first) | np.isnan(second), np.nan, _COMPARE[operator](first, second))
    )


def is_in(left: Operand, right: Operand) -> Vector:
    """Never missing, as in R: NA is in the set only if the set has NA."""
    values, members = _comparable("==", left, right)
    found = np.isin(values, members) | (np.isnan(values) & np.isnan(members).any())
    return Vector("logical", found.astype(float))


def on_one_scale(operands: list[Operand]) -> tuple[Kind, list[Floats], tuple[str, ...]]:
    """The kind, values and levels that vectors take when they are mixed, as by c() or ifelse()."""
    vectors = [operand.vector for operand in operands]
    if any(vector.has_labels for vector in vectors):
        vectors = [as_labels(vector) for vector in vectors]
        levels = tuple(dict.fromkeys(label for vector in vectors for label in vector.levels))
        code = {label: position for position, label in enumerate(levels)}
        return "text", [vector.look_up([code[x] for x in vector.levels]) for vector in vectors], levels
    kinds = {vector.kind for vector in vectors if not np.isnan(vector.values).all()}
    if len(kinds) == 1:
        return kinds.pop(), [vector.values for vector in vectors], ()
    return "number", [operand.numbers() for operand in operands], ()
