"""Missing values: carried forward within a subject, dropped or refused, and always counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.schema import MissingRule
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.vectors import Booleans, Floats, Integers
from rocsurv.errors import counted, first_few


class Tally(NamedTuple):
    """A number of rows, and the number of subjects whose they are."""

    rows: int
    subjects: int

    @classmethod
    def of(cls, rows: Booleans, subject: Integers) -> "Tally":
        return cls(int(rows.sum()), len(np.unique(subject[rows])))

    def in_words(self, has_one_row_each: bool) -> str:
        return f"{counted(self.rows, 'row')} of " * (not has_one_row_each) + counted(self.subjects, "subject")


@dataclass(frozen=True)
class Completion:
    complete: Booleans  # by row
    filled: int
    counts: dict[str, Tally]  # of each column that has missing values
    kept: int  # cells left missing, for the model to deal with
    has_one_row_each: bool

    @property
    def where(self) -> str:
        worst_first = sorted(self.counts.items(), key=lambda item: -item[1].rows)
        return first_few(f"{name} ({x.in_words(self.has_one_row_each)})" for name, x in worst_first)

    def report(self, *lost: str) -> str:
        outcomes = []
        if self.filled:
            outcomes.append(f"{counted(self.filled, 'value')} filled in with the subject's last one")
        if not self.complete.all():
            outcomes.append(", ".join([f"{counted((~self.complete).sum(), 'row')} dropped", *lost]))
        return f"Missing values in {self.where}: {'; '.join(outcomes)}." if outcomes else ""


def are_equal(first: Floats, second: Floats) -> Booleans:
    """Cell by cell, with missing equal to missing."""
    return (first == second) | (np.isnan(first) & np.isnan(second))


def carried_forward(column: Floats, subject: Integers) -> Floats:
    """Fill each gap with the subject's last value. Rows are sorted by subject and time."""
    is_source = ~np.isnan(column)
    is_source[1:] |= subject[1:] != subject[:-1]
    return column[np.maximum.accumulate(np.where(is_source, np.arange(len(column)), 0))]


def complete_rows(
    values: Floats,
    covariates: Sequence[Covariate],
    unknown: dict[str, Booleans],
    subject: Integers,
    subjects: SubjectIds,
    na: MissingRule,
) -> Completion:
    """Apply `na`, filling `values` in place. Rows marked in `unknown` lack a time or status, so are lost."""
    absent = np.isnan(values)
    gapped = np.flatnonzero(absent.any(axis=0)).tolist()
    absent = absent[:, gapped]
    counts = {name: Tally.of(rows, subject) for name, rows in unknown.items() if rows.any()}
    counts |= {covariates[x].name: Tally.of(rows, subject) for x, rows in zip(gapped, absent.T, strict=True)}
    if na in ("carry", "split"):
        for position in gapped:
            values[:, position] = carried_forward(values[:, position], subject)
    still_absent = np.isnan(values[:, gapped])
    complete = ~np.any([still_absent.any(axis=1) & (na != "split"), *unknown.values()], axis=0)
    kept = int(still_absent[complete].sum())
    filled = int(absent[complete].sum()) - kept
    completion = Completion(complete, filled, counts, kept, bool(np.diff(subject).all()))
    if na == "fail":
        subjects.refuse(
            subject[~complete],
            f'With na="fail" nothing may be missing, but values are missing in {completion.where}',
            'Fill them in, or fit with control={"na": "carry"} or {"na": "drop"}.',
        )
    return completion
