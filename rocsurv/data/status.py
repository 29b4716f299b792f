"""Which rows are events, by R's rules, read from labels and never from category codes."""

from typing import Literal

import numpy as np

from rocsurv.data.syntax import Constant, deparse, number_text
from rocsurv.data.vectors import TRUTH, Floats, Vector, label_value, plain_number
from rocsurv.errors import RocsurvError, first_few

Coding = Literal["0/1", "1/2"]

_EVENT_WORDS = ("dead", "death", "died", "deceased", "event", "yes", "y", "failed", "relapse")


def _is_boolean(vector: Vector) -> bool:
    return vector.has_labels and {label.strip().lower() for label in vector.levels} <= TRUTH.keys()


def read_status(vector: Vector, text: str, coding: Coding | None = None) -> tuple[Floats, Coding]:
    """Return 1 for an event, 0 for none and NaN for unknown. Without a coding, the values settle it."""
    if vector.kind in ("date", "days"):
        raise RocsurvError(
            f"The status {text} holds times. If it is missing without an event, write !is.na({text})."
        )
    values = _label_values(vector, text) if vector.has_labels else vector.values
    if vector.kind == "logical" or _is_boolean(vector):
        return values, coding or "0/1"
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
        raise RocsurvError(f"{found}. The order is Surv(time, status), or Surv(start, stop, event).")
    raise RocsurvError(
        f"{found}, and must be 0/1, 1/2 or boolean. Say which is the event, as in "
        f"Surv(..., {text} == {number_text(distinct[-1])}); the others then count as censored."
    )


def _label_values(vector: Vector, text: str) -> Floats:
    labels = vector.present_levels()
    read = label_value if _is_boolean(vector) else plain_number
    if words := sorted(label for label in labels if np.isnan(read(label))):
        likely = [word for word in words if word.strip().lower() in _EVENT_WORDS]
        example = deparse(Constant((likely or [max(labels)])[0]))
        raise RocsurvError(
            f"The status {text} has the labels {first_few(map(repr, sorted(labels)))}. Say which is the "
            f"event, as in Surv(..., {text} == {example}); the others then count as censored."
        )
    return vector.look_up([read(label) for label in vector.levels])
