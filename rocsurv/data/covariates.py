"""Terms become a table of numbers: kinds and levels are learnt from training data, then held to."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rocsurv.data.cohort import Covariate
from rocsurv.data.columns import Columns
from rocsurv.data.evaluate import evaluate
from rocsurv.data.operators import fold
from rocsurv.data.schema import MAX_LEVELS
from rocsurv.data.syntax import Expression, Name, deparse
from rocsurv.data.vectors import (
    MISSING_MARKS,
    Floats,
    Integers,
    Vector,
    as_labels,
    as_numbers,
    holds_dates,
    is_mostly_numbers,
    label_value,
    plain_number,
    sorted_labels,
    spells_truth,
)
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

_BOOLEAN = ("FALSE", "TRUE")


def _learn(term: Expression, vector: Vector) -> tuple[Covariate, Floats]:
    name = term.name if isinstance(term, Name) else deparse(term)
    if vector.kind in ("number", "days"):
        return Covariate(name, "number"), vector.values
    if vector.kind in ("date", "text") and holds_dates(vector):
        text = deparse(term)
        raise RocsurvError(
            f"The covariate {name!r} holds dates. With columns from pandas.to_datetime, write a difference, "
            f"I({text} - birth), or as.numeric({text}) for calendar time. Or leave it out: ~ . - {text}."
        )
    if vector.kind == "logical" or spells_truth(vector):
        return Covariate(name, "ordered", _BOOLEAN), as_numbers(vector, name)
    if vector.kind == "text" and is_mostly_numbers(vector):
        advice = f"If they are categories, write factor({deparse(term)})."
        return Covariate(name, "number"), as_numbers(vector, f"The covariate {name!r}", advice)
    if vector.kind == "ordered":
        return Covariate(name, "ordered", vector.levels), vector.values
    vector = vector.with_levels(sorted_labels(vector.levels))
    return Covariate(name, "factor", vector.levels), vector.values


def learn_covariates(
    terms: Sequence[Expression], columns: Columns, rows: Integers
) -> tuple[tuple[Covariate, ...], Floats]:
    """The covariates and their values at `rows`. `keep_present_levels` finishes them once rows are dropped."""
    covariates = []
    by_covariate = np.empty((len(terms), len(rows)))
    for position, term in enumerate(terms):
        covariate, by_covariate[position] = _learn(term, evaluate(term, columns, rows))
        covariates.append(covariate)
    if repeated := [name for name, count in Counter(x.name for x in covariates).items() if count > 1]:
        raise RocsurvError(f"{repeated[0]!r} is both a column and a computed term. Rename the column.")
    return tuple(covariates), by_covariate.T


def keep_present_levels(covariates: Sequence[Covariate], values: Floats) -> tuple[Covariate, ...]:
    """Drop absent levels, recoding `values` in place. A boolean keeps both of its own."""
    finished = list(covariates)
    for position, covariate in enumerate(covariates):
        if covariate.kind == "number" or (covariate.kind, covariate.levels) == ("ordered", _BOOLEAN):
            continue
        vector = Vector("factor", values[:, position], covariate.levels)
        present = vector.present_levels()
        vector = vector.with_levels(sorted_labels(present) if covariate.kind == "factor" else present)
        _check_levels(covariate.name, vector.levels)
        values[:, position] = vector.values
        finished[position] = replace(covariate, levels=vector.levels)
    return tuple(finished)


def _check_levels(name: str, levels: Sequence[str]) -> None:
    if len(levels) > MAX_LEVELS:
        raise RocsurvError(
            f"The covariate {name!r} has {len(levels):,} levels ({first_few(map(repr, levels), 3)}), and the "
            f"limit is {MAX_LEVELS:,}. Group them, or leave it out of the formula if it identifies subjects."
        )
    alike = defaultdict(list)
    for label in levels:
        alike[fold(label)].append(repr(label))
    if groups := [" and ".join(labels) for labels in alike.values() if len(labels) > 1]:
        warn(
            f"The covariate {name!r} has levels that differ only in case or spaces: {first_few(groups)}. "
            "They are kept apart; clean the column if they are the same."
        )
    if marks := [label for label in levels if label.strip().lower() in MISSING_MARKS - {"-", "--"}]:
        warn(
            f"The covariate {name!r} has {first_few(map(repr, marks))} as a level. If that means missing, "
            f"read the file with na_values={marks!r}."
        )


def _match_levels(covariate: Covariate, vector: Vector) -> Floats:
    """By label, or else by the number that the label spells, so that 1, 1.0 and "1" are one level."""
    vector = as_labels(vector)
    by_label = {label: code for code, label in enumerate(covariate.levels)}
    spelt = [label_value(label) for label in covariate.levels]
    if not spells_truth(Vector("text", vector.values, covariate.levels)):
        spelt = [plain_number(label) for label in covariate.levels]
    repeats = Counter(spelt)
    by_value = {value: code for code, value in enumerate(spelt) if repeats[value] == 1 and value == value}
    codes = np.array([by_label.get(x, by_value.get(label_value(x), np.nan)) for x in vector.levels], float)
    if unseen := [vector.levels[code] for code in np.flatnonzero(np.isnan(codes) & (vector.counts() > 0))]:
        raise RocsurvError(
            f"The covariate {covariate.name!r} has {first_few(map(repr, unseen))}, which the fit has not seen."
            f"{did_you_mean(unseen[0][:200], covariate.levels)} Its levels are "
            f"{first_few(map(repr, covariate.levels), 10)}. Recode those rows, or leave them out."
        )
    return vector.look_up(codes)


def match_covariates(
    terms: Sequence[Expression], covariates: Sequence[Covariate], columns: Columns, rows: Integers
) -> Floats:
    """The values at `rows` of new data, coded as the fit's were."""
    by_covariate = np.empty((len(terms), len(rows)))
    for position, (term, covariate) in enumerate(zip(terms, covariates, strict=True)):
        vector = evaluate(term, columns, rows)
        if covariate.kind == "number":
            by_covariate[position] = as_numbers(vector, f"The covariate {covariate.name!r}")
        else:
            by_covariate[position] = _match_levels(covariate, vector)
    return by_covariate.T
