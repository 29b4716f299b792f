"""Competing risks: a status that is a factor whose first level is censoring, as in R."""

import re
import warnings
from contextlib import suppress

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.covariates import match_levels
from rocsurv.data.followup.status import names_censoring
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, Name, deparse, names_in
from rocsurv.data.formula.vectors import Floats, Vector, as_labels, label_value, sorted_labels
from rocsurv.errors import RocsurvError, RocsurvWarning, first_few, warn

MAX_CAUSES = 20

_CENSORED = re.compile(r"0|.*cens.*|alive.*|no|none|false|no.?event|.*free|ongoing|living|lost.*", re.I)


def _declared(vector: Vector) -> tuple[str, ...]:
    if vector.kind not in ("factor", "ordered"):
        return ()
    return vector.declared if set(vector.levels) <= set(vector.declared) else vector.levels


def learn_states(
    status: Expression, vector: Vector, whole_table: ModelFrame | None, fewest: int = 2
) -> tuple[str, ...]:
    """Return the level of censoring and then the causes that have events, or () if under `fewest` do.

    If `vector` is a subset's, the levels are those of the whole table, as in R. A cause with no events is
    left out with a warning. If one cause is left and the coding is unclear, the status is refused.
    """
    text, levels = deparse(status), _declared(vector)
    if levels and whole_table is not None:
        with suppress(RocsurvError), warnings.catch_warnings(action="ignore", category=RocsurvWarning):
            levels = _declared(evaluate(status, whole_table))
    if len(levels) <= fewest:
        return ()
    present = vector.present_levels()
    causes, absent = [x for x in levels[1:] if x in present], [x for x in levels[1:] if x not in present]
    no_events = f"The status {text} declares the cause {first_few(map(repr, absent))}, which has no events."
    if len(causes) > MAX_CAUSES:
        raise RocsurvError(
            f"The status {text} has {len(causes):,} causes, and the limit is {MAX_CAUSES}. "
            "Group the rare ones."
        )
    if len(causes) < fewest:
        if label_value(levels[0]) == 0 and all(label_value(x) == 1 for x in causes):
            if not np.isnan([label_value(x) for x in absent]).all():
                warn(f"{no_events} It is read as one kind of event.")
        elif causes and not (label_value(levels[0]) == 1 and label_value(causes[0]) == 2):
            raise RocsurvError(
                f"{no_events} For the one cause left, write Surv(..., {text} == {causes[0]!r})."
            )
        return ()
    if absent:
        warn(f"{no_events} It is left out.")
    if not _CENSORED.fullmatch(levels[0].strip()):
        warn(
            f"The first level of the status {text} is {levels[0]!r}, which is read as censoring, with "
            f"{first_few(map(repr, causes))} as causes. If it is an event, put the level for censoring "
            "first, as in factor(status, levels = c(0, 1, 2))."
        )
    return levels[0], *causes


def read_causes(vector: Vector, text: str, states: tuple[str, ...]) -> Floats:
    """0 for censoring, a cause's number from 1, or NaN."""
    matched = match_levels(Covariate(text, "factor", states), vector)
    if unseen := [label for label in matched.present_levels() if label not in states]:
        raise RocsurvError(
            f"The status {text} has {first_few(map(repr, unseen))}, but the fit knows {states[0]!r} for "
            f"censoring and the causes {first_few(map(repr, states[1:]))}. Code it the same way."
        )
    return matched.values


def merged_as_censored(
    status: Expression | None, is_censored: np.ndarray, columns: ModelFrame
) -> tuple[str, ...]:
    """The values that a status such as `code == 2` censors, if there are several: some may be events."""
    names = names_in(status)
    if len(names) != 1 or isinstance(status, Name) or names_censoring(deparse(Name(names[0]))):
        return ()
    vector = columns.vector(names[0], np.flatnonzero(is_censored))
    n_values = len(np.unique(vector.values[~np.isnan(vector.values)]))
    if vector.kind in ("date", "days") or not 1 < n_values <= MAX_CAUSES:
        return ()
    return tuple(sorted_labels(as_labels(vector).present_levels()))
