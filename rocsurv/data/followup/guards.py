"""Warn of values in new data that are unlike any in training, since they still get a confident risk."""

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.covariates import match_levels
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.missing import carried_forward
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.followup.summarising import plain_column
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.operators import fold
from rocsurv.data.formula.syntax import Name, names_in
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, Vector, spelt_values
from rocsurv.errors import first_few, warn

_MOST_WARNINGS = 20
_FEWEST_TO_COMPARE = 20  # subjects, for a median to show a unit
_OTHER_UNIT = 8.0  # a ratio of medians
_SUBJECTS_A_LEVEL = 10


def warn_of_unusual(
    schema: Schema, columns: ModelFrame, spans: Episodes, subjects: SubjectIds, values: Floats, kept: Integers
) -> None:
    """Warn once for each column. `values` are the terms at `spans`, of which the rows `kept` are in use."""
    terms = list(zip(schema.expressions, schema.covariates, values.T, strict=True))
    numbers = {term.name: own for term, x, own in terms if isinstance(term, Name) and not x.levels}
    # An unseen level of a factor has had its own error or warning.
    factors = {plain_column(term) for term, x, _ in terms if x.levels}
    factors.update(*(names_in(term) for term, x, own in terms if x.levels and (own >= len(x.levels)).any()))
    is_first, table, messages = spans.is_first, columns.argument, {}
    for seen in (seen for seen in schema.columns if seen.name in columns):
        if seen.name in numbers:
            vector = Vector("number", numbers[seen.name])
        else:
            vector = evaluate(Name(seen.name), columns, spans.row)
        found = []
        if seen.name not in factors and (odd := _unusual(seen, vector, len(schema.columns))).any():
            found.append(f"{_listed(vector, odd)} ({subjects.describe(spans.subject[odd])})")
        elif seen.name not in factors and (median := _median_in_another_unit(seen, vector, is_first)):
            found.append(f"a median of {median:.3g}, against {seen.quartiles[1]:.3g} in training")
        # A blank that is filled in, or whose row is dropped, has had its warning.
        if not seen.ever_missing and np.isnan(vector.values).any():
            blank = kept[np.isnan(carried_forward(vector.values, spans.subject)[kept])]
            found += [f"a blank ({subjects.describe(spans.subject[blank])})"] if len(blank) else []
        if found:
            messages[seen.name] = (
                f"In {table}, {seen.name!r} has {' and '.join(found)}. Training saw {_what_was_seen(seen)}. "
                "Check the entry, and its unit or coding: the model has not learnt from anything like it."
            )
    for message in list(messages.values())[:_MOST_WARNINGS]:
        warn(message)
    if others := list(messages)[_MOST_WARNINGS:]:
        warn(f"In {table}, {first_few(map(repr, others))} also have values unlike any in training.")


def _unusual(seen: ColumnSummary, vector: Vector, n_columns: int) -> Booleans:
    if seen.kind in ("factor", "boolean"):
        # Where some labels are rare, a new one is no surprise.
        if 1 in seen.counts or not 0 < _SUBJECTS_A_LEVEL * len(seen.levels) <= seen.n_observed:
            return np.zeros(len(vector.values), dtype=bool)
        matched = match_levels(Covariate(seen.name, "factor", seen.levels), vector)
        known = set(map(fold, seen.levels))  # a comparison itself warns of another case or spacing
        return np.asarray(matched.look_up([fold(label) not in known for label in matched.levels]) == 1)
    numbers = spelt_values(vector)
    if codes := seen.codes:  # to the precision of a float32
        is_code = np.any([np.abs(numbers - code) <= 1e-7 * abs(code) for code in codes], axis=0)
        odd = ~is_code & ~np.isnan(numbers)
    else:
        low, high = seen.bounds(n_columns)
        odd = (numbers < low) | (numbers > high)
    return np.asarray(odd & np.isfinite(numbers) if seen.ever_infinite else odd)


def _median_in_another_unit(seen: ColumnSummary, vector: Vector, is_first: Booleans) -> float | None:
    """A skewed marker's bounds are so wide that a whole cohort in another unit may lie within them."""
    if seen.low is None or seen.high is None:
        return None
    if seen.kind != "number" or seen.values or not seen.quartiles or seen.low < 0:
        return None
    at_entry = spelt_values(vector)[is_first]
    at_entry = at_entry[np.isfinite(at_entry)]
    if min(len(at_entry), seen.n_at_entry) < _FEWEST_TO_COMPARE or seen.quartiles[0] <= 0:
        return None
    if np.mean((at_entry < seen.low) | (at_entry > seen.high)) < 0.25:
        return None
    median = float(np.median(at_entry))
    return None if 1 / _OTHER_UNIT < median / seen.quartiles[1] < _OTHER_UNIT else median


def _text(number: float, is_date: bool) -> str:
    return str(np.datetime64(int(np.floor(number)), "D")) if is_date else f"{number:.7g}"


def _listed(vector: Vector, rows: Booleans) -> str:
    distinct = pd.unique(vector.values[rows]).tolist()
    if vector.has_labels:
        return first_few(repr(vector.levels[int(code)][:200]) for code in distinct)
    return first_few(_text(number, vector.kind == "date") for number in distinct)


def _what_was_seen(seen: ColumnSummary) -> str:
    if seen.levels:
        text = f"only {first_few(map(repr, seen.levels), 10)}"
    elif seen.low is None or seen.high is None:
        text = "other values"
    elif seen.codes or seen.low == seen.high:
        text = f"only {', '.join(_text(x, seen.kind == 'date') for x in seen.codes or [seen.low])}"
    else:
        text = " to ".join(_text(x, seen.kind == "date") for x in (seen.low, seen.high))
    return text if seen.ever_missing else f"{text}, and no blank"
