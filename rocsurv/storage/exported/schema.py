"""What an exported model says of its columns: no rare level, no exact range, and no note on a subject."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.data.followup.cohort import OTHER_LEVELS, Covariate
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.newdata import IN_DAYS
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.states import MOVES_WITH_STATE
from rocsurv.data.followup.summarising import plain_column
from rocsurv.data.followup.units import notes_stating, unit_of_time
from rocsurv.data.formula.syntax import STORED, Call, Constant, Expression, deparse, number_text, parts_of
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.storage.exported.rounding import FEWEST, SortedValues, are_enough, roundest

_BOOLEAN = ("FALSE", "TRUE")
_OF_RANGE, _OF_QUARTILES = 0.1, 0.03  # how far their ends may move, as shares of their lengths


class CohortValues:
    """The covariates of the cohort that a model or a refit was fitted to."""

    def __init__(self, values: Floats, subject: Integers) -> None:
        """In a landmark model's stack, `subject` is the same for all copies."""
        self.values, self.subject = values, subject
        self._columns: dict[int, SortedValues] = {}

    def column(self, j: int) -> SortedValues:
        if j not in self._columns:
            self._columns[j] = SortedValues(self.values[:, j], self.subject)
        return self._columns[j]

    def subjects_by_level(self, j: int, n_levels: int) -> Integers:
        column = self.column(j)
        return np.bincount(column.distinct.astype(np.int64), column.n_subjects, n_levels).astype(np.int64)


class Levels(NamedTuple):
    """The levels of a factor that the file names. Any others are pooled, under a last level of their own."""

    source: Covariate
    named: Integers  # their codes in the fit

    @property
    def are_pooled(self) -> bool:
        return len(self.named) < len(self.source.levels)

    @property
    def covariate(self) -> Covariate:
        labels, other = [self.source.levels[k] for k in self.named], [OTHER_LEVELS] * self.are_pooled
        declared = [x for x in self.source.declared if x in labels] + other * bool(self.source.declared)
        return replace(self.source, levels=(*labels, *other), declared=tuple(declared))

    def recoded(self, codes: Floats) -> Floats:
        """Return the file's codes. A pooled level of an ordered factor is read as the next one up."""
        every = np.arange(len(self.source.levels))
        new = np.searchsorted(self.named, every).clip(max=max(len(self.named) - 1, 0))
        if self.source.kind != "ordered":
            new[~np.isin(every, self.named)] = len(self.named)
        return np.where(np.isnan(codes), np.nan, new[np.nan_to_num(codes).astype(np.int64)])

    def shares(self, rows: CohortValues, j: int) -> Floats:
        """Return for each of the file's levels the mixture of the fit's levels whose effect it gets.

        A rare level of an ordered factor gets its nearest common one. Other rare levels get their mean if
        they have five subjects between them, and otherwise the mean of the common ones.
        """
        counts = rows.subjects_by_level(j, len(self.source.levels))
        is_rare, column = counts < FEWEST, rows.column(j)
        pooled = (
            counts * is_rare
            if are_enough(column.subject[is_rare[column.values.astype(int)]])
            else counts * ~is_rare
        )
        table = np.tile(pooled / max(pooled.sum(), 1), (len(self.named) + self.are_pooled, 1))
        common = np.flatnonzero(~is_rare)
        for row, code in enumerate(self.named):
            if not is_rare[code] or (self.source.kind == "ordered" and len(common)):
                table[row] = np.arange(len(counts)) == common[np.abs(common - code).argmin()]
        return table


def levels_to_name(schema: Schema, rows: CohortValues) -> dict[int, Levels]:
    """By column. A rare level keeps its label only if that comes from the formula, and not from the data."""
    found = {}
    for j, (covariate, term) in enumerate(zip(schema.covariates, schema.expressions, strict=True)):
        if covariate.levels:
            parts = parts_of(term)
            is_made = covariate.levels == _BOOLEAN or any(getattr(x, "function", "") == "cut" for x in parts)
            written = [_label(x) for x in parts if isinstance(x, Constant)]
            is_common = rows.subjects_by_level(j, len(covariate.levels)) >= FEWEST
            is_named = is_common | is_made | np.isin(covariate.levels, written)
            is_named &= is_named.all() | (np.array(covariate.levels) != OTHER_LEVELS)
            found[j] = Levels(covariate, np.flatnonzero(is_named))
    return found


def _label(constant: Constant) -> str:
    return number_text(constant.value) if isinstance(constant.value, float) else str(constant.value)


def public_schema(schema: Schema, rows: CohortValues, levels: dict[int, Levels]) -> Schema:
    n_subjects, plain = (
        len(np.unique(rows.subject)),
        {plain_column(x): j for j, x in enumerate(schema.expressions)},
    )
    columns, hidden = [], set()
    for summary in schema.columns:
        j = plain.get(summary.name)
        columns.append(
            public := _public_column(summary, _ever(summary, schema, rows, j), n_subjects, j in levels)
        )
        hidden |= {label for label in summary.levels if label not in public.levels}
    hidden = {label for label in hidden if deparse(Constant(label))[1:-1] not in schema.formula}
    return replace(
        schema,
        terms=tuple(
            text if (own := _without(term, hidden)) is term else deparse(Call(STORED, (own,), ("",)))
            for text, term in zip(schema.terms, schema.expressions, strict=True)
        ),
        covariates=tuple(levels[j].covariate if j in levels else x for j, x in enumerate(schema.covariates)),
        notes=(
            *notes_stating(unit_of_time(schema.stop, schema.notes)),
            *(x for x in schema.notes if x.startswith((IN_DAYS, MOVES_WITH_STATE))),
        ),
        merged=("several values",) * bool(schema.merged),
        columns=tuple(columns),
    )


def _without(tree: Expression, labels: set[str]) -> Expression:
    """Take rare labels out of the order of levels that a fit writes into a comparison."""
    if not isinstance(tree, Call) or not labels:
        return tree
    parts = [_without(x, labels) for x in tree.arguments]
    if tree.function == "c" and any(isinstance(x, Constant) and x.value in labels for x in parts):
        parts = [x for x in parts if not (isinstance(x, Constant) and x.value in labels)]
        return Call("c", tuple(parts or [Constant(OTHER_LEVELS)]), ("",) * max(len(parts), 1))
    is_same = all(new is old for new, old in zip(parts, tree.arguments, strict=True))
    return tree if is_same else replace(tree, arguments=tuple(parts))


def _ever(summary: ColumnSummary, schema: Schema, rows: CohortValues, j: int | None) -> Integers:
    """For each of a column's levels or few values: how many subjects are known to have had it."""
    labels = summary.levels or tuple(map(number_text, summary.values))
    at_entry = np.array(summary.counts or [0] * len(labels), dtype=np.int64)
    if j is None or not labels:
        return at_entry
    column, own = rows.column(j), schema.covariates[j].levels
    seen = [own[int(x)] if own else number_text(x) for x in column.distinct]
    counts = dict(zip(seen, column.n_subjects.tolist(), strict=True))
    return np.maximum(at_entry, [counts.get(label, 0) for label in labels])


def _public_column(summary: ColumnSummary, ever: Integers, n_subjects: int, is_factor: bool) -> ColumnSummary:
    if summary.n_observed < FEWEST:
        return ColumnSummary(summary.name, summary.kind, ever_missing=summary.ever_missing)
    is_common, counts = ever >= FEWEST, np.array(summary.counts or [0] * len(ever), dtype=np.int64)
    totals = np.array([summary.n_observed, summary.n_at_entry])
    every = np.concatenate([counts, totals, n_subjects - totals, np.diff(totals[::-1])])
    if np.any((every > 0) & (every < FEWEST)) or not is_common.all():
        counts, totals = (FEWEST * np.round(x / FEWEST).astype(np.int64) for x in (counts, totals))
    public = replace(summary, n_observed=int(totals[0]), n_at_entry=int(totals[1]), ever_infinite=False)
    if summary.kind == "boolean" or is_common.all():
        public = replace(public, counts=tuple(counts.tolist()) * bool(summary.counts))
    elif summary.levels:
        is_common &= np.array(summary.levels) != OTHER_LEVELS
        labels = [x for x, common in zip(summary.levels, is_common, strict=True) if common]
        rest = FEWEST * round(sum(np.compress(~is_common, summary.counts or counts)) / FEWEST)
        public = replace(public, levels=(*labels, OTHER_LEVELS), counts=(*counts[is_common].tolist(), rest))
    else:  # a list of the common numbers alone would make the rest look like errors
        kept = is_common & is_factor
        values = np.compress(kept, summary.values)
        public = replace(public, values=tuple(values.tolist()), counts=tuple(counts[kept].tolist()))
        if len(values):  # a rare code is a level, which the range would give away
            low, high = float(values.min()), float(values.max())
            quartiles = tuple(min(max(x, low), high) for x in public.quartiles)
            public = replace(public, low=low, high=high, quartiles=quartiles)
    return _with_round_range(public)


def _with_round_range(summary: ColumnSummary) -> ColumnSummary:
    low, high, values = summary.low, summary.high, summary.values
    if low is None or high is None:
        return summary
    leeway = _OF_RANGE * (high - low or abs(high))
    # A positive column stays positive, since a new value is judged by its ratio to the least.
    lowest = low if low in values else roundest(max(low - leeway, low / 2 if low > 0 else -np.inf), low, low)
    highest = high if high in values else roundest(high, high + leeway, high)
    quartiles = summary.quartiles if summary.n_at_entry >= 2 * FEWEST else ()
    reach = _OF_QUARTILES * (np.ptp(quartiles) or (high - low) / 100) if quartiles else 0.0
    quartiles = tuple(x if x in values else roundest(max(x - reach, lowest), x + reach, x) for x in quartiles)
    return replace(
        summary, low=lowest, high=highest, quartiles=tuple(sorted(min(x, highest) for x in quartiles))
    )


def recoded(values: Floats, levels: dict[int, Levels]) -> Floats:
    """Return the fit's rows with the file's codes for levels."""
    pooled = {j: each for j, each in levels.items() if each.are_pooled}
    values = values.copy() if pooled else values
    for j, each in pooled.items():
        values[:, j] = each.recoded(values[:, j])
    return values
