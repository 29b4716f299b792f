"""The `id` and `subset` arguments: whose each row is, and which rows count."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate, fix_shorthands
from rocsurv.data.formula.syntax import parse
from rocsurv.data.formula.vectors import (
    R_INTEGER_NA,
    Booleans,
    Integers,
    from_column,
    is_absent,
    spells_truth,
    spelt_values,
)
from rocsurv.data.tables.cells import refuse_unreadable
from rocsurv.data.tables.frames import EXACT_IN_FLOATS, as_series
from rocsurv.errors import RocsurvError, first_few, warn


@dataclass(frozen=True)
class SubjectIds:
    """Which subject each row of a table belongs to. Subjects are numbered in order of first appearance."""

    of_row: Integers  # -1 where the id is missing
    ids: np.ndarray
    has_id: bool
    name: str | None = None

    def describe(self, subjects: Integers) -> str:
        """'ids 3, 7 and 9', or the row labels if there is no id."""
        distinct = np.unique(subjects)
        noun = ("id" if self.has_id else "row") + "s" * (len(distinct) > 1)
        return f"{noun} {first_few(self.ids[distinct])}"

    def refuse(self, subjects: Integers, problem: str, remedy: str) -> None:
        """Raise an error that names these subjects, unless there are none."""
        if len(subjects):
            raise RocsurvError(f"{problem} ({self.describe(subjects)}). {remedy}")

    def sorted_ranks(self) -> Integers:
        """Each subject's place in sorted id order, or in row order without an id."""
        if not self.has_id:
            return np.arange(len(self.ids))
        try:
            order = np.argsort(self.ids, kind="stable")
        except TypeError:
            order = np.argsort([str(label) for label in self.ids], kind="stable")
        return np.argsort(order)


def by_row(given: object, argument: str, columns: ModelFrame) -> pd.Series:
    series = as_series(given)
    if series is None or len(series) != len(columns):
        found = repr(given)[:40] if series is None else f"{len(series):,} values"
        text = 'an expression such as "age > 50"' if argument == "subset" else "a column's name"
        raise RocsurvError(
            f"{argument} must be {text}, or one value for each of the {len(columns):,} rows, not {found}."
        )
    refuse_unreadable(series, argument)
    index = columns.frame.index
    if isinstance(given, pd.Series) and not given.index.equals(index) and set(given.index) == set(index):
        raise RocsurvError(
            f"{argument} is a Series whose index is in another order than that of {columns.argument}. "
            "Match it by label with .loc[data.index], or by position with .to_numpy()."
        )
    return series


def column_name(series: pd.Series, columns: ModelFrame) -> str | None:
    """Name the column that was passed as a Series, as in id=data.patient, or return None."""
    name = series.name
    is_column = isinstance(name, str) and name in columns and columns.series(name).array.equals(series.array)
    return str(name) if is_column else None


def read_subjects(id: object, columns: ModelFrame, chosen: Booleans | None = None) -> SubjectIds:
    """Read `id=`. Without it each row is a subject. An id that is on no `chosen` row counts as missing."""
    if id is None:
        return SubjectIds(np.arange(len(columns)), columns.row_labels(), has_id=False)
    if isinstance(id, str):
        name: str | None = id
        series = columns.series(id)
    else:
        series = by_row(id, "id", columns)
        # id=data.patient means the column, which `~ .` must leave out and newdata will have too.
        name = column_name(series, columns)
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise RocsurvError("Each id must be one number or label.") from None
    ids = np.asarray(distinct)
    _warn_of_rounded_ids(ids, name)
    if ids.dtype == object:
        absent = np.array([is_absent(label) for label in ids], dtype=bool)
    else:
        absent = (
            (ids == R_INTEGER_NA) | np.isnan(ids)
            if ids.dtype.kind in "if"
            else np.zeros(len(ids), dtype=bool)
        )
    if chosen is not None:
        absent |= ~np.isin(np.arange(len(ids)), codes[chosen])
    if ids.dtype == object:
        _warn_of_split_ids(ids[~absent])
    renumbered = np.append(np.where(absent, -1, np.cumsum(~absent) - 1), -1)
    return SubjectIds(renumbered[codes], ids[~absent], True, name)


def id_columns(id: object, subjects: SubjectIds, columns: ModelFrame) -> list[str]:
    """The columns that `~ .` leaves out as the id. An array may well be a column without its name."""
    if subjects.name is not None or id is None:
        return [] if subjects.name is None else [subjects.name]
    given = by_row(id, "id", columns)
    return [str(label) for label, column in columns.frame.items() if _same_cells(column, given)]


def _same_cells(first: pd.Series, second: pd.Series) -> bool:
    for rows in (slice(5), slice(None)):  # a few rows rule out nearly every column
        left, right = (np.asarray(x.array[rows], dtype=object) for x in (first, second))
        known = pd.notna(left) & pd.notna(right)
        if not known.any() or not all(map(np.isscalar, left[known])) or (left[known] != right[known]).any():
            return False
    return True


def _warn_of_rounded_ids(ids: np.ndarray, name: str | None) -> None:
    if ids.dtype == object:
        ids = np.array([label for label in ids if isinstance(label, float)])
    if ids.dtype.kind != "f":
        return
    limit = min(EXACT_IN_FLOATS, 2 ** (np.finfo(ids.dtype).nmant + 1))
    if (large := np.isfinite(ids) & (np.abs(ids) >= limit) & (ids != R_INTEGER_NA)).any():
        warn(
            f"The ids{'' if name is None else f' in {name!r}'} are floats too large to keep every digit "
            f"({first_few(ids[large], 3)}), so different subjects may have been merged. "
            'Read the column from its source as text, or with dtype="Int64".'
        )


def _warn_of_split_ids(ids: np.ndarray) -> None:
    texts = pd.Index([str(label).strip() for label in ids], dtype=object)
    if texts.has_duplicates:
        warn(
            f"The ids {first_few(map(repr, ids[texts.duplicated(keep=False)]), 6)} differ only in padding or "
            "type, and are read as different subjects. Clean the column if they are the same."
        )


def empty_rows(subjects: SubjectIds, columns: ModelFrame, chosen: Booleans) -> Booleans:
    """The chosen rows that hold nothing at all, as spreadsheets leave them. Every other needs an id."""
    nameless = chosen & (subjects.of_row < 0)
    if not nameless.any():
        return nameless
    filled = nameless.copy()
    if nameless.sum() < chosen.sum():
        cells = columns.frame[nameless].to_numpy(dtype=object)
        filled[nameless] = [not all(map(is_absent, row[pd.notna(row)])) for row in cells]
    if filled.any():
        raise RocsurvError(
            f"The id is missing in {columns.argument}, in rows {first_few(columns.row_labels()[filled])}. "
            "Fill it in on every row, or remove those rows."
        )
    return nameless


def read_subset(subset: object, columns: ModelFrame) -> Booleans:
    """The rows to use. Where the condition is missing the row is left out, as in R."""
    if subset is None:
        return np.ones(len(columns), dtype=bool)
    if isinstance(subset, str):
        vector = evaluate(fix_shorthands(parse(subset), columns), columns)
    else:
        vector = from_column(by_row(subset, "subset", columns), "subset")
    values = spelt_values(vector)
    if vector.kind != "logical" and not spells_truth(vector):
        raise RocsurvError(
            'subset must be true or false for each row, as "age > 50" or "treated == 1" is. '
            "To choose rows by position, pass data.iloc[rows] as the data."
        )
    if not (values == 1).any():
        raise RocsurvError(
            "subset selects no rows. Check the spelling and case of the labels it compares with."
        )
    if unknown := np.isnan(values).sum():
        warn(f"subset is missing in {unknown:,} of the rows, which are left out.")
    return values == 1
