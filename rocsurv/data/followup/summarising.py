"""Summarise the columns that the covariates read, from a table or from an older fit's cohort."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.data.followup.column_summary import FEW_VALUES, ColumnSummary
from rocsurv.data.followup.schema import MAX_LEVELS, Schema
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Call, Expression, Name, names_in
from rocsurv.data.formula.vectors import (
    Floats,
    Integers,
    Vector,
    plain_number,
    sorted_labels,
    spells_truth,
    spelt_values,
)

_BOOLEAN = ("FALSE", "TRUE")
_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda x: 10**x,
    "sqrt": np.square,
}


def plain_column(term: Expression) -> str | None:
    """The column's name, if the term is that column as it stands or as a factor."""
    is_factor = isinstance(term, Call) and term.function in ("factor", "as.factor", "ordered", "as.ordered")
    inner = term.arguments[0] if isinstance(term, Call) and is_factor and len(term.arguments) == 1 else term
    return inner.name if isinstance(inner, Name) else None


def summarise_columns(
    terms: Sequence[Expression],
    covariates: Sequence[Covariate],
    columns: ModelFrame,
    rows: Integers,
    subject: Integers,
    numbers: Mapping[str, Floats],
) -> tuple[ColumnSummary, ...]:
    """`rows` are sorted by subject and time. `numbers` has the columns that need not be read again."""
    owners, summaries = _Owners(subject), []
    factors = {plain_column(term) for term, x in zip(terms, covariates, strict=True) if x.levels}
    for name in dict.fromkeys(name for term in terms for name in names_in(term)):
        vector = Vector("number", numbers[name]) if name in numbers else evaluate(Name(name), columns, rows)
        is_text = vector.kind == "text" and name not in factors
        if is_text and not any(np.isnan(plain_number(label)) for label in vector.levels):
            vector = Vector("number", spelt_values(vector))
        summaries.append(_summary(name, vector, owners))
    return tuple(summaries)


def with_columns_of(schema: Schema, cohort: Cohort) -> Schema:
    """For a fit that was saved without summaries: those of the columns that can be had back from a term."""
    if schema.columns:
        return schema
    owners, found = _Owners(cohort.subject), {}
    for term, covariate, values in zip(schema.expressions, schema.covariates, cohort.values.T, strict=True):
        if (name := plain_column(term)) is not None:
            vector = Vector("factor" if covariate.levels else "number", values, covariate.levels)
            vector = vector.with_levels(covariate.declared) if covariate.declared else vector
            found[name] = _summary(name, vector, owners)
        elif isinstance(term, Call) and term.function in _INVERSES and len(term.arguments) == 1:
            inner = term.arguments[0]
            if isinstance(inner, Name) and inner.name not in found:
                with np.errstate(all="ignore"):
                    raw = _INVERSES[term.function](values)
                    raw = np.where(np.abs(raw - raw.round(6)) < 1e-12 * np.abs(raw), raw.round(6), raw)
                found[inner.name] = _summary(inner.name, Vector("number", raw), owners)
    return replace(schema, columns=tuple(found.values()))


class _Owners:
    """Whose each row is, worked out once for all columns."""

    def __init__(self, subject: Integers) -> None:
        self.subject = subject
        self.continues = subject[1:] == subject[:-1]
        self.first = np.flatnonzero(np.append(True, ~self.continues))


def _summary(name: str, vector: Vector, owners: _Owners) -> ColumnSummary:
    is_boolean = vector.kind == "logical" or spells_truth(vector)
    if is_boolean:
        vector = Vector("factor", spelt_values(vector), _BOOLEAN)
    elif vector.has_labels:
        present = vector.present_levels()
        vector = vector.with_levels(sorted_labels(present) if vector.kind == "text" else present)
    known, at_entry, continues = vector.values, vector.values[owners.first], owners.continues
    n_observed = len(at_entry)
    if ever_missing := bool((is_blank := np.isnan(known)).any()):
        known, at_entry, subject = known[~is_blank], at_entry[~np.isnan(at_entry)], owners.subject[~is_blank]
        continues = subject[1:] == subject[:-1]
        n_observed = len(known) - int(continues.sum())
    shared: dict[str, Any] = {
        "n_observed": n_observed,
        "n_at_entry": len(at_entry),
        "ever_missing": ever_missing,
        "changes": len(known) > n_observed and bool((continues & (known[1:] != known[:-1])).any()),
    }
    if not vector.has_labels:
        kind: Any = "date" if vector.kind == "date" else "number"
        return ColumnSummary(name, kind, **shared, **_of_numbers(known, np.sort(at_entry)))
    if len(vector.levels) <= MAX_LEVELS:
        counts = replace(vector, values=at_entry).counts()
        shared |= {"levels": vector.levels, "counts": tuple(counts.tolist())}
    return ColumnSummary(name, "boolean" if is_boolean else "factor", **shared)


def _of_numbers(known: Floats, at_entry: Floats) -> dict[str, Any]:
    """`at_entry` is sorted."""
    found: dict[str, Any] = {}
    if not (is_finite := np.isfinite(known)).all():
        known, at_entry, found = known[is_finite], at_entry[np.isfinite(at_entry)], {"ever_infinite": True}
    if not len(known):
        return found
    found |= {"low": float(known.min()), "high": float(known.max())}
    found["is_whole"] = bool((known == np.rint(known)).all())
    if len(at_entry):
        found["quartiles"] = tuple(_quantile(at_entry, share) for share in (0.25, 0.5, 0.75))
    # Most columns show at entry that they have many values, which saves sorting all rows.
    is_few = np.count_nonzero(at_entry[1:] != at_entry[:-1]) < FEW_VALUES
    if is_few and len(values := np.unique(known)) <= FEW_VALUES:
        counts = np.searchsorted(at_entry, values, side="right") - np.searchsorted(at_entry, values)
        found |= {"values": tuple(values.tolist()), "counts": tuple(counts.tolist())}
    return found


def _quantile(ordered: Floats, share: float) -> float:
    """As numpy.quantile, whose overhead tells with thousands of columns."""
    place, part = divmod(share * (len(ordered) - 1), 1)
    below, above = float(ordered[int(place)]), float(ordered[int(place) + (part > 0)])
    return below if below == above else (1 - part) * below + part * above
