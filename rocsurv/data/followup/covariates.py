"""Covariates as a table of numbers. New data keep the kinds and levels that training data had."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rocsurv.data.followup.cohort import OTHER_LEVELS, Covariate
from rocsurv.data.followup.schema import MAX_LEVELS, Schema
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.operators import lookalike_labels
from rocsurv.data.formula.syntax import Call, Expression, Name, deparse, number_text
from rocsurv.data.formula.vectors import (
    MANY_LABELS,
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
    snapped,
    sorted_labels,
    spells_truth,
)
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

MAX_CELLS = 2 * 10**9

_BOOLEAN = ("FALSE", "TRUE")


def _may_be_numbers(term: Expression, vector: Vector) -> bool:
    """Whether labels may be misread numbers: text, or a factor of many fractions. Whole ones may be codes."""
    if vector.kind == "text":
        return not (isinstance(term, Call) and term.function == "as.character")
    has_many_levels = isinstance(term, Name) and vector.kind == "factor" and len(vector.levels) > MANY_LABELS
    return has_many_levels and not all(plain_number(label).is_integer() for label in vector.levels)


def _empty_table(n_covariates: int, n_rows: int) -> Floats:
    if n_covariates * n_rows > MAX_CELLS:
        raise RocsurvError(
            f"{n_rows:,} rows of {n_covariates:,} covariates would need {n_covariates * n_rows / 2**27:,.0f} "
            f"GiB of memory, and the limit is {MAX_CELLS:,} values. Use fewer covariates or rows."
        )
    return np.empty((n_covariates, n_rows))


def _learn(term: Expression, vector: Vector) -> tuple[Covariate, Floats]:
    name = term.name if isinstance(term, Name) else deparse(term)
    if vector.kind in ("number", "days") or np.isnan(vector.values).all():
        return Covariate(name, "number"), vector.values
    if (vector.kind in ("date", "text") or isinstance(term, Name)) and holds_dates(vector):
        text = deparse(term)
        raise RocsurvError(
            f"The covariate {name!r} holds dates. With columns from pandas.to_datetime, write a difference, "
            f"I({text} - birth), or as.numeric({text}) for calendar time. Or leave it out: ~ . - {text}."
        )
    if vector.kind == "logical" or spells_truth(vector):
        true_first = vector.kind == "factor" and [label_value(x) for x in vector.levels] == [1, 0]
        return Covariate(name, "ordered", _BOOLEAN, _BOOLEAN[::-1] if true_first else ()), as_numbers(
            vector, name
        )
    if _may_be_numbers(term, vector) and is_mostly_numbers(vector):
        advice = f"If they are categories, write factor({deparse(term)})."
        return Covariate(name, "number"), as_numbers(vector, f"The covariate {name!r}", advice)
    if vector.kind == "ordered":
        return Covariate(name, "ordered", vector.levels), vector.values
    declared = vector.levels if vector.kind == "factor" else ()
    vector = vector.with_levels(sorted_labels(vector.levels))
    return Covariate(name, "factor", vector.levels, declared), vector.values


def learn_covariates(
    terms: Sequence[Expression], columns: ModelFrame, rows: Integers
) -> tuple[tuple[Covariate, ...], Floats]:
    """Evaluate the terms at `rows`. A factor still has every level, since rows may yet be dropped."""
    covariates = []
    by_covariate = _empty_table(len(terms), len(rows))
    for position, term in enumerate(terms):
        covariate, by_covariate[position] = _learn(term, evaluate(term, columns, rows))
        covariates.append(covariate)
    if repeated := [name for name, count in Counter(x.name for x in covariates).items() if count > 1]:
        raise RocsurvError(f"{repeated[0]!r} is both a column and a computed term. Rename the column.")
    return tuple(covariates), by_covariate.T


def without_unobserved(
    terms: list[Expression], covariates: tuple[Covariate, ...], values: Floats, notes: list[str]
) -> tuple[list[Expression], tuple[Covariate, ...], Floats]:
    """Leave out the covariates that have no value at all, with a warning that is also added to `notes`."""
    empty = [j for j in np.flatnonzero(np.isnan(values[0])).tolist() if np.isnan(values[:, j]).all()]
    if not empty:
        return terms, covariates, values
    names = first_few(repr(covariates[j].name) for j in empty)
    problem = (
        f"The covariates {names} are never observed"
        if empty[1:]
        else f"The covariate {names} is never observed"
    )
    if len(empty) == len(covariates):
        raise RocsurvError(f"{problem}, and the formula has no other. Check the columns and any subset.")
    notes.append(f"{problem}, and so left out.")
    warn(notes[-1])
    kept = np.setdiff1d(np.arange(len(covariates)), empty)
    return [terms[j] for j in kept], tuple(covariates[j] for j in kept), values[:, kept]


def keep_present_levels(
    covariates: Sequence[Covariate], values: Floats, n_subjects: int
) -> tuple[Covariate, ...]:
    """Drop absent levels, recoding `values` in place. A boolean keeps both of its own."""
    finished = list(covariates)
    for position, covariate in enumerate(covariates):
        if covariate.kind == "number" or (covariate.kind, covariate.levels) == ("ordered", _BOOLEAN):
            continue
        vector = Vector("factor", values[:, position], covariate.levels)
        present = vector.present_levels()
        vector = vector.with_levels(sorted_labels(present) if covariate.kind == "factor" else present)
        _check_levels(covariate.name, vector.levels)
        if covariate.kind == "factor" and len(present) > max(MANY_LABELS, 0.9 * n_subjects):
            warn(
                f"The covariate {covariate.name!r} has {len(present):,} levels for {n_subjects:,} subjects. "
                "If it identifies them, leave it out of the formula or pass it as id=."
            )
        values[:, position] = vector.values
        declared = tuple(label for label in covariate.declared if label in vector.levels)
        finished[position] = replace(
            covariate, levels=vector.levels, declared=() if declared == vector.levels else declared
        )
    return tuple(finished)


def _check_levels(name: str, levels: Sequence[str]) -> None:
    if len(levels) > MAX_LEVELS:
        raise RocsurvError(
            f"The covariate {name!r} has {len(levels):,} levels ({first_few(map(repr, levels), 3)}), and the "
            f"limit is {MAX_LEVELS:,}. Group them, or leave it out of the formula if it identifies subjects."
        )
    if alike := lookalike_labels(levels):
        warn(
            f"The covariate {name!r} has levels that differ only in case or spaces, or some such detail: "
            f"{alike}. They are kept apart; clean the column if they are the same."
        )
    _warn_of_rounding(name, levels)
    if marks := [label for label in levels if label.strip().lower() in MISSING_MARKS - {"-", "--"}]:
        warn(
            f"The covariate {name!r} has {first_few(map(repr, marks))} as a level. If that means missing, "
            f"read the file with na_values={marks!r}."
        )


def _warn_of_rounding(name: str, levels: Sequence[str]) -> None:
    """R's factor() joins numbers that share 15 digits, such as 0.3 and 0.1 + 0.2."""
    near = defaultdict(set)
    for number in map(plain_number, levels):
        if abs(number) < 1e15:
            near[f"{number:.15g}"].add(number)
    if groups := [" and ".join(map(number_text, sorted(x))) for x in near.values() if len(x) > 1]:
        warn(
            f"The covariate {name!r} has levels that differ only by rounding: {first_few(groups)}. "
            "They are kept apart; round the column if they are the same."
        )


def match_levels(covariate: Covariate, vector: Vector) -> Vector:
    """Give labels the fit's codes, by text or else by value, so that 1, 1.0 and "1" are one level."""
    if vector.kind == "number" and vector.precision is not None:
        numbers = np.array([plain_number(level) for level in covariate.levels])
        vector = Vector("number", snapped(vector.values, numbers, vector.precision))
    vector = as_labels(vector)
    either_is_boolean = spells_truth(vector) or spells_truth(replace(vector, levels=covariate.levels))
    read = label_value if either_is_boolean else plain_number
    repeats = Counter(map(read, covariate.levels))
    by_value = {read(x): x for x in covariate.levels if not np.isnan(read(x)) and repeats[read(x)] == 1}
    known = set(covariate.levels)
    labels, declared = (
        tuple(label if label in known else by_value.get(read(label), label) for label in listed)
        for listed in (vector.levels, vector.declared)
    )
    matched = replace(vector, levels=labels, declared=declared)
    return matched.with_levels(list(dict.fromkeys(covariate.levels + labels)))


def _settle_unseen(covariate: Covariate, matched: Vector, codes: Floats) -> None:
    """Recode, in place, the levels that are declared along with the fit's. Refuse other unseen ones."""
    unseen = {matched.levels[int(x)]: x for x in np.unique(codes[codes >= len(covariate.levels)])}
    if not unseen:
        return
    is_pooled = covariate.levels[-1] == OTHER_LEVELS
    if is_pooled and covariate.kind == "ordered":
        stand_ins = _stand_ins(replace(covariate, levels=covariate.levels[:-1]), matched.declared)
    else:
        stand_ins = {} if is_pooled else _stand_ins(covariate, matched.declared)
    stand_ins = dict.fromkeys(unseen if is_pooled else (), len(covariate.levels) - 1.0) | stand_ins
    if undeclared := [label for label in unseen if label not in stand_ins]:
        raise RocsurvError(
            f"The covariate {covariate.name!r} has {first_few(map(repr, undeclared))}, which the fit has "
            f"not seen.{did_you_mean(undeclared[0][:200], covariate.levels)} Its levels are "
            f"{first_few(map(repr, covariate.levels), 10)}. Recode those rows, or leave them out."
        )
    recoded = [
        *range(len(covariate.levels)),
        *(stand_ins.get(x, 0) for x in matched.levels[len(covariate.levels) :]),
    ]
    codes[:] = replace(matched, values=codes).look_up(recoded)
    if covariate.kind == "ordered" or is_pooled:
        outcome = first_few(f"{x!r} is read as {covariate.levels[int(stand_ins[x])]!r}" for x in unseen)
    else:
        outcome = "it goes with the majority"
    verb, who = ("has", "fewer than five training subjects") if is_pooled else ("declares", "no training row")
    warn(
        f"The covariate {covariate.name!r} {verb} {first_few(map(repr, unseen))}, but {who} had that, so "
        f"{outcome}.{did_you_mean(next(iter(unseen))[:200], covariate.levels) * is_pooled}"
    )


def _stand_ins(covariate: Covariate, declared: tuple[str, ...]) -> dict[str, float]:
    """Choose a code for each level that was declared but not seen in training. NaN treats it as missing."""
    known = set(covariate.levels)
    shared = tuple(label for label in declared if label in known)
    if covariate.kind == "ordered" and shared == covariate.levels:
        # The next level up, as for a value between those of a discrete number.
        below = np.cumsum([label in known for label in declared])
        return dict(zip(declared, np.minimum(below, len(known) - 1).tolist(), strict=True))
    return dict.fromkeys(declared, np.nan) if covariate.kind == "factor" and set(shared) == known else {}


class NewValues:
    """The values at chosen rows of new data, coded as the fit's were. Unseen levels get further codes."""

    def __init__(self, schema: Schema, columns: ModelFrame, rows: Integers) -> None:
        self._covariates = schema.covariates
        self._factors: dict[int, Vector] = {}
        by_covariate = _empty_table(len(schema.terms), len(rows))
        for position, covariate in enumerate(schema.covariates):
            vector = evaluate(schema.expressions[position], columns, rows)
            if covariate.kind == "number":
                by_covariate[position] = as_numbers(vector, f"The covariate {covariate.name!r}")
            else:
                matched = match_levels(covariate, vector)
                by_covariate[position] = matched.values
                self._factors[position] = replace(matched, values=by_covariate[position])
        self.values = by_covariate.T

    def warn_of_unseen(self, used: Floats) -> None:
        """For a caller who keeps the further codes, and reads them through `curves/unseen.py`."""
        for position, matched in self._factors.items():
            covariate, codes = self._covariates[position], used[:, position]
            if unseen := [matched.levels[int(x)] for x in np.unique(codes[codes >= len(covariate.levels)])]:
                warn(
                    f"The covariate {covariate.name!r} has {first_few(map(repr, unseen))}, which the fit has "
                    f"not seen. Those subjects get the mean risk over its levels, "
                    f"{first_few(map(repr, covariate.levels), 10)}."
                    f"{did_you_mean(unseen[0][:200], covariate.levels)}"
                )

    def refuse_unseen(self, used: Floats) -> None:
        """Refuse undeclared levels, and recode declared ones in `used`.

        Only rows in use count: a level may be unseen just because its rows were incomplete in training.
        """
        for position, matched in self._factors.items():
            _settle_unseen(self._covariates[position], matched, used[:, position])
