"""Which rows are events, by R's rules, read from labels and never from category codes."""

import re
from typing import Literal

import numpy as np

from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.operators import fold
from rocsurv.data.formula.syntax import Call, Constant, Expression, deparse, names_in, number_text, parts_of
from rocsurv.data.formula.vectors import (
    MISSING_MARKS,
    Floats,
    Vector,
    as_labels,
    as_numbers,
    holds_truth,
    is_mostly_numbers,
    label_value,
    plain_number,
    sorted_labels,
    spelt_values,
    with_true_zeros,
)
from rocsurv.errors import RocsurvError, first_few, warn

Coding = Literal["0/1", "1/2"]

_EVENT_WORDS = ("dead", "death", "died", "deceased", "event", "yes", "y", "failed", "relapse")
_MOST_CODES = 20
_NO_WORDS = ("n", "no")
_ALIVE = re.compile("cens|alive|living", re.I)
_ONE_COLUMN = re.compile(r"(?:(?:I|factor|as\.\w+)?\()*([\w.]+|`[^`]*`)\)*")
# Not `cens`, which is 1 for an event in GBSG2 and other well-known data.
_CENSORING = re.compile("cnsr|censor", re.I)
_NEGATED = re.compile(r"(?:(?<![a-z])(?:is)?|(?-i:(?=[UN])))(?:un|no[nt]?)[\W_]?(?:cnsr|censor)", re.I)


def means_alive(label: str) -> bool:
    return bool(_ALIVE.search(label))


def names_censoring(text: str, is_boolean: bool = False) -> bool:
    """Whether the status is one column whose name says that it marks the censored, as CDISC's CNSR does."""
    # scikit-survival's data has a boolean `censor` that is true for an event.
    column = None if is_boolean and text == "censor" else _ONE_COLUMN.fullmatch(text)
    return bool(column and _CENSORING.search(column[1]) and not _NEGATED.search(column[1]))


def read_status(vector: Vector, text: str, coding: Coding | None = None) -> tuple[Floats, Coding]:
    """Return 1 for an event, 0 for none and NaN for unknown. Without a coding, the values settle it."""
    status, settled = _read(with_true_zeros(vector), text, coding)
    if coding is None and names_censoring(text, vector.kind == "logical"):
        event = 1 + (settled == "1/2")
        warn(
            f"The status {text} is read as {event} for an event, but its name suggests that {event} means "
            f"censored. If so, write Surv(..., {text} == {event - 1}); if not, Surv(..., {text} == {event})."
        )
    return status, settled


def warn_of_absent_labels(status: Expression, columns: ModelFrame) -> None:
    """A status such as `vital != "Alive"` makes everyone an event if the data spell that label otherwise."""
    for call in parts_of(status):
        if not isinstance(call, Call) or call.function not in ("==", "!=", "%in%"):
            continue
        column, listed = sorted(call.arguments, key=lambda side: not names_in(side))
        if names_in(listed) or not names_in(column):
            continue
        is_list = isinstance(listed, Call) and listed.function == "c"
        parts = listed.arguments if isinstance(listed, Call) and is_list else [listed]
        wanted = [
            x for x in parts if isinstance(x, Constant) and isinstance(x.value, str | float) and x.value != ""
        ]
        vector = evaluate(column, columns)
        if not wanted or vector.kind in ("date", "days"):
            continue
        present = as_labels(vector).present_levels()
        # A label that differs only in case has its own warning.
        known = {form for label in (*present, *vector.declared) for form in (fold(label), label_value(label))}
        known.discard(np.nan)
        absent = [
            deparse(x)
            for x in wanted
            if not known & ({fold(x.value), plain_number(x.value)} if isinstance(x.value, str) else {x.value})
        ]
        # One value alone may be a cohort without censoring, and many are times rather than codes.
        are_wrong_codes = len(absent) == len(wanted) and len(present) <= _MOST_CODES
        if absent and len(present) > 1 and (vector.has_labels or are_wrong_codes):
            warn(
                f"The status compares {deparse(column)} with {first_few(absent)}, which no row has. Its "
                f"labels are {first_few(map(repr, sorted_labels(present)), 10)}. Check the spelling."
            )


def _read(vector: Vector, text: str, coding: Coding | None) -> tuple[Floats, Coding]:
    if vector.kind in ("date", "days"):
        raise RocsurvError(
            f"The status {text} holds times. If it is missing without an event, write !is.na({text})."
        )
    if vector.has_labels:
        vector = vector.with_levels(vector.present_levels())
    if vector.kind == "logical" or holds_truth(vector):
        return spelt_values(vector), coding or "0/1"
    values = _label_values(vector, text) if vector.has_labels else vector.values
    distinct = np.unique(values[~np.isnan(values)])
    settled = coding or ("1/2" if 2 in distinct else "0/1")
    censored = int(settled == "1/2")
    if np.isin(distinct, (censored, censored + 1)).all():
        return values - censored, settled
    found = f"The status {text} has the values {first_few(map(number_text, distinct))}"
    if coding:
        raise RocsurvError(
            f"{found}, but the fit read it as {censored} for censored and {censored + 1} for an event. "
            "Code it the same way, or as booleans."
        )
    if names_censoring(text) and 0 in distinct:
        raise RocsurvError(
            f"{found}, and must be 0/1, 1/2 or boolean. If 0 is the event and the others are kinds of "
            f"censoring, as in CDISC's CNSR, write Surv(..., {text} == 0)."
        )
    if len(distinct) > 10:
        raise RocsurvError(
            f"{found}. The order is Surv(time, status), or Surv(start, stop, event). For a count of events, "
            f"write {text} > 0."
        )
    raise RocsurvError(
        f"{found}, and must be 0/1, 1/2 or boolean. Say which is the event, as in "
        f"Surv(..., {text} == {number_text(distinct[-1])}); the others then count as censored."
        + f" For competing risks write Surv(..., factor({text})), with the lowest value for censoring."
        * (len(distinct) > 2)
    )


def _likely_event(words: list[str], text: str) -> str:
    known = _NO_WORDS + _EVENT_WORDS if names_censoring(text) else _EVENT_WORDS
    likely = [word for wanted in known for word in words if word.strip().lower() == wanted]
    return likely[0] if likely else max(words, key=lambda word: (not means_alive(word), word))


def _label_values(vector: Vector, text: str) -> Floats:
    labels = vector.levels
    words = sorted(label for label in labels if np.isnan(plain_number(label)))
    if marks := [word for word in words if word.strip().lower() in MISSING_MARKS]:
        raise RocsurvError(
            f"The status {text} has the labels {first_few(map(repr, sorted(labels)))}. If {marks[0]!r} "
            f"means missing, read the file with na_values=[{marks[0]!r}]."
        )
    if words and not is_mostly_numbers(vector):
        example = deparse(Constant(_likely_event(words, text)))
        raise RocsurvError(
            f"The status {text} has the labels {first_few(map(repr, sorted(labels)))}. Say which is the "
            f"event, as in Surv(..., {text} == {example}); the others then count as censored."
            + f" For competing risks write factor({text}, levels = c(...)), with censoring first."
            * (len(labels) > 2)
        )
    return as_numbers(vector, f"The status {text}")
