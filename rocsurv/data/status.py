"""Which rows are events, by R's rules, read from labels and never from category codes."""

from typing import Literal

import numpy as np

from rocsurv.data.syntax import Constant, deparse, number_text
from rocsurv.data.vectors import (
    MISSING_MARKS,
    Floats,
    Vector,
    as_numbers,
    holds_truth,
    is_mostly_numbers,
    plain_number,
    truth_values,
)
from rocsurv.errors import RocsurvError, first_few

Coding = Literal["0/1", "1/2"]

_EVENT_WORDS = ("dead", "death", "died", "deceased", "event", "yes", "y", "failed", "relapse")


def read_status(vector: Vector, text: str, coding: Coding | None = None) -> tuple[Floats, Coding]:
    """Return 1 for an event, 0 for none and NaN for unknown. Without a coding, the values settle it."""
    if vector.kind in ("date", "days"):
        raise RocsurvError(
            f"The status {text} holds times. If it is missing without an event, write !is.na({text})."
        )
    if vector.has_labels:
        vector = vector.with_levels(vector.present_levels())
    if vector.kind == "logical" or holds_truth(vector):
        return truth_values(vector) if vector.has_labels else vector.values, coding or "0/1"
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
    if len(distinct) > 10:
        raise RocsurvError(
            f"{found}. The order is Surv(time, status), or Surv(start, stop, event). For a count of events, "
            f"write {text} > 0."
        )
    raise RocsurvError(
        f"{found}, and must be 0/1, 1/2 or boolean. Say which is the event, as in "
        f"Surv(..., {text} == {number_text(distinct[-1])}); the others then count as censored."
    )


def _label_values(vector: Vector, text: str) -> Floats:
    labels = vector.levels
    words = sorted(label for label in labels if np.isnan(plain_number(label)))
    if marks := [word for word in words if word.strip().lower() in MISSING_MARKS]:
        raise RocsurvError(
            f"The status {text} has the labels {first_few(map(repr, sorted(labels)))}. If {marks[0]!r} "
            f"means missing, read the file with na_values=[{marks[0]!r}]."
        )
    if words and not is_mostly_numbers(vector):
        likely = [word for word in words if word.strip().lower() in _EVENT_WORDS]
        example = deparse(Constant((likely or [max(labels)])[0]))
        raise RocsurvError(
            f"The status {text} has the labels {first_few(map(repr, sorted(labels)))}. Say which is the "
            f"event, as in Surv(..., {text} == {example}); the others then count as censored."
        )
    return as_numbers(vector, f"The status {text}")
