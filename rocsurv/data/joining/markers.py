"""What the rows of a table say: which of the result's columns each feeds, and with what value."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from rocsurv.data.followup.schema import MAX_LEVELS
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.operators import lookalike_labels
from rocsurv.data.formula.vectors import (
    Booleans,
    Integers,
    Vector,
    as_labels,
    from_column,
    sorted_labels,
    with_true_zeros,
)
from rocsurv.data.joining.sources import Events, Measurements, Source, check_name
from rocsurv.data.tables.frames import as_series
from rocsurv.errors import RocsurvError, first_few, warn


@dataclass(frozen=True)
class ValueColumn:
    """One column of values. A wide table has one for each marker, and a long table one for them all."""

    names: list[str]
    code: Integers  # for each row, its place in `names`, or -1
    is_known: Booleans
    values: pd.Series | None = None  # None for events
    column: str | None = None  # that they came from


def read_fields(source: Source, columns: ModelFrame, taken: set[str], chosen: Booleans) -> list[ValueColumn]:
    """Find the table's columns of values, which are never the columns of ids and times in `taken`."""
    alike = np.broadcast_to(np.int64(0), len(columns))
    if isinstance(source, Events):
        if source.by is None:
            return [ValueColumn([str(source.name)], alike, alike == 0)]
        names, code = _kinds(source.by, columns, chosen, keep_unused=source.subset is None)
        return [ValueColumn([f"{name}.count" if source.count else name for name in names], code, code >= 0)]
    listed = _value_columns(source, columns, taken)
    if source.by is None:
        return [ValueColumn([name], alike, *_values(name, columns), name) for name in listed]
    if len(listed) > 1:
        raise RocsurvError(
            f"With by={source.by!r}, {columns.argument} needs one column of values. Choose among "
            f"{first_few(map(repr, listed))}, as in value={listed[0]!r}."
        )
    names, code = _kinds(source.by, columns, chosen, keep_unused=False)
    is_known, values = _values(listed[0], columns)
    return [ValueColumn(names, code, is_known & (code >= 0), values, listed[0])]


def _value_columns(source: Measurements, columns: ModelFrame, taken: set[str]) -> list[str]:
    if source.value is None:
        listed = [name for name in columns.names if name not in taken and name != source.by]
    else:
        series = as_series(source.value)
        listed = [cast(str, source.value)] if series is None else series.tolist()
    for name in listed:
        check_name(name, "Each value")
    if not listed:
        raise RocsurvError(f"{columns.argument} has no column of values. If its rows are events, use Events.")
    return listed


def _values(name: str, columns: ModelFrame) -> tuple[Booleans, pd.Series]:
    vector, series = with_true_zeros(columns.vector(name, None)), columns.series(name)
    if vector.kind == "number":
        series = pd.Series(vector.values.astype(vector.precision or float, copy=False), copy=False)
    elif vector.kind == "logical":
        series = pd.Series(vector.values).astype("boolean")
    return ~np.isnan(vector.values), series


def _kinds(by: str, columns: ModelFrame, chosen: Booleans, keep_unused: bool) -> tuple[list[str], Integers]:
    vector = columns.vector(by, None)
    if vector.kind in ("date", "days"):
        raise RocsurvError(f"by={by!r} holds times, and must name each row's test or kind of event.")
    vector = as_labels(vector)
    present = Vector("text", vector.values[chosen], vector.levels).present_levels()
    if vector.kind == "text":
        names = sorted_labels(present)
    else:
        names = list(vector.levels) if keep_unused else present
    if len(names) > MAX_LEVELS:
        raise RocsurvError(
            f"by={by!r} would make {len(names):,} columns from {columns.argument}, and the limit is "
            f"{MAX_LEVELS:,}. Group its labels, or choose some with subset=."
        )
    if alike := lookalike_labels(names):
        warn(
            f"In {columns.argument}, {by!r} has labels that differ only in case or spaces: {alike}. "
            "Each makes its own column; clean them if they are the same."
        )
    return names, np.nan_to_num(vector.with_levels(names).values, nan=-1).astype(np.int64)


def refuse_outcomes(fields: list[ValueColumn], outcomes: set[str], table: str) -> None:
    """A table of visits often repeats the end of follow-up, which would predict itself."""
    if copies := [field.column for field in fields if field.column in outcomes]:
        raise RocsurvError(
            f"{table} has {first_few(map(repr, copies))}, like the follow-up in the subjects' table. "
            "List the columns that are measurements with value=[...]."
        )


def refuse_long_as_wide(fields: list[ValueColumn], rows: Integers, is_tied: Booleans, table: str) -> None:
    """Many rows share a subject and a time, and a column of labels tells them apart.

    `is_tied` is true where one of `rows` has the subject and time of the next.
    """
    if len(fields) < 2 or 10 * is_tied.sum() <= len(rows):
        return
    for field in fields:
        if field.values is not None and (vector := from_column(field.values, field.names[0])).has_labels:
            codes = np.nan_to_num(vector.values[rows], nan=-1)
            if 2 * np.sum(is_tied & (codes[1:] != codes[:-1])) > is_tied.sum():
                name = field.names[0]
                raise RocsurvError(
                    f"{table} looks like a long table: rows for one subject and time differ in {name!r}. "
                    f"If that names the test, pass by={name!r}. If not, list the columns with value=[...]."
                )
