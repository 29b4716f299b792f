"""Who is in a validation's table, what they lack, and how they differ from the training subjects."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.subjects import SubjectIds, read_subjects
from rocsurv.data.followup.summarising import summarise_columns
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Name, names_in, number_text
from rocsurv.data.formula.vectors import label_value
from rocsurv.engine.timeline import Integers

_QUARTILES_APART = 1.349  # in standard deviations of a normal variable
_MOST_VALUES = 3  # a number with no more is shown as levels


class CaseMix(NamedTuple):
    """A cohort in summary. It holds no subject's row."""

    n_subjects: int
    columns: tuple[ColumnSummary, ...]
    n_given: int = 0  # the subjects in the table, before any were left out
    missing: tuple[tuple[str, int], ...] = ()  # how many of those lack a value on some row, by column
    n_incomplete: int = 0  # and in any column


class Roster(NamedTuple):
    """A table, its subjects, and which of them the cohort's are."""

    columns: ModelFrame
    subjects: SubjectIds
    in_table: Integers

    @classmethod
    def of(cls, frame: pd.DataFrame, id: Any, cohort: Cohort) -> "Roster":
        """The row labels must be distinct if there is no id."""
        with warnings.catch_warnings(action="ignore"):  # they were given when the cohort was read
            subjects = read_subjects(id, columns := ModelFrame(frame, "data"))
        return cls(columns, subjects, pd.Index(subjects.ids).get_indexer(pd.Index(cohort.ids)))

    def case_mix(self, schema: Schema, has_covariates: bool) -> CaseMix:
        columns, of_row, response = self.columns, self.subjects.of_row, schema.response
        terms = schema.expressions if has_covariates else []
        read = [schema.visit, response.start, response.stop, response.status, *terms]
        with warnings.catch_warnings(action="ignore"):
            rows = np.flatnonzero(np.isin(of_row, self.in_table))
            clock = evaluate(schema.visit or response.start or response.stop, columns, rows).values
            rows = rows[np.lexsort((clock, of_row[rows]))]
            covariates = schema.covariates[: len(terms)]
            summaries = summarise_columns(terms, covariates, columns, rows, of_row[rows], {})
            lacking = {
                name: np.unique(of_row[np.isnan(evaluate(Name(name), columns).values) & (of_row >= 0)])
                for name in dict.fromkeys(name for tree in read for name in names_in(tree))
            }
        missing = tuple((name, len(who)) for name, who in lacking.items() if len(who))
        n_incomplete = len(np.unique(np.concatenate(list(lacking.values()))))
        return CaseMix(len(self.in_table), summaries, len(self.subjects.ids), missing, n_incomplete)


def counts_by_level(*summaries: ColumnSummary) -> dict[str, list[int]]:
    """Each level's count in each cohort, or nothing if they are better told by their quartiles."""
    if not all(x.counts for x in summaries):
        return {}
    if not any(x.levels for x in summaries) and len({v for x in summaries for v in x.values}) > _MOST_VALUES:
        return {}
    labels: dict[float | str, str] = {}
    counts: dict[str, list[int]] = {}
    for place, summary in enumerate(summaries):
        for label, count in zip(
            summary.levels or map(number_text, summary.values), summary.counts, strict=True
        ):
            value = label_value(label)  # so that 1, "1" and TRUE are one level
            label = labels.get(value, label) if place and label not in counts else label
            labels.setdefault(label if np.isnan(value) else value, label)
            counts.setdefault(label, [0] * len(summaries))[place] += count
    return counts


def paired_columns(training: CaseMix, new: CaseMix) -> list[tuple[ColumnSummary, ColumnSummary]]:
    known = {column.name: column for column in training.columns}
    return [(known[column.name], column) for column in new.columns if column.name in known]


def differences(training: CaseMix, new: CaseMix) -> pd.DataFrame:
    """Each column's median or each level's share in both cohorts, and the standardized difference."""
    rows: list[tuple[Any, ...]] = []
    for old, other in paired_columns(training, new):
        if counts := counts_by_level(old, other):
            shares = np.array(list(counts.values())) / np.maximum([old.n_at_entry, other.n_at_entry], 1)
            rows += [(old.name, x, *p, np.mean(p * (1 - p))) for x, p in zip(counts, shares, strict=True)]
        elif old.quartiles and other.quartiles:
            low, median, high = np.transpose([old.quartiles, other.quartiles])
            rows.append((old.name, "", *median, np.mean(((high - low) / _QUARTILES_APART) ** 2)))
    table = pd.DataFrame(rows, columns=["column", "level", "training", "new", "variance"])
    variance = table.pop("variance").astype(float)
    return table.assign(difference=(table["new"] - table["training"]) / np.sqrt(variance.where(variance > 0)))
