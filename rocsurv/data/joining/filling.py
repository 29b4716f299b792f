"""The result's new columns: the value in force on each interval, or the events so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, as_numbers, from_column, plain_number
from rocsurv.data.joining.fates import Fate, Fates
from rocsurv.data.joining.intervals import JoinedRows
from rocsurv.data.joining.markers import ValueColumn
from rocsurv.data.joining.placing import DatedTable
from rocsurv.data.joining.sources import Events, Measurements, Repeats


@dataclass
class Filled:
    """The joined columns made from one column of values, and the fate of each of its rows."""

    field: ValueColumn
    fates: Fates
    columns: dict[str, Any]
    n_differing: int = 0  # times at which repeated values differ


def new_names(table: DatedTable) -> list[str]:
    endings = ("", MEASURED) if isinstance(table.source, Measurements) else ("",)
    return [name + ending for field in table.fields for name in field.names for ending in endings]


def fill(
    table: DatedTable, field: ValueColumn, interval: Integers, intervals: JoinedRows, subjects: SubjectIds
) -> Filled:
    """Make the joined columns for one column of values. `interval` is where each dated row takes effect."""
    filled, source = Filled(field, table.fates.copy(), {}), table.source
    # In a wide table a row with other values is placed, or too old or late, even if this one is missing.
    filled.fates[~field.is_known & (table.fates < Fate.NO_VALUE)] = Fate.NO_VALUE
    for name, own in _by_name(field, table.placed.row):
        rows, at = table.placed.row[own], interval[own]
        fates = np.where(intervals.is_first[at], np.int8(Fate.BASELINE), np.int8(Fate.WITHIN))
        if isinstance(source, Events):
            filled.columns[name] = _so_far(at, intervals, source.count)
            if not source.count:
                fates[np.diff(intervals.subject[at], prepend=-1) == 0] = Fate.REPEAT
        else:
            marker = _Marker(name, _own_values(field, rows, source), table.placed.time[own], at, intervals)
            filled.n_differing += marker.count_differing(source.repeats, subjects, table.title)
            filled.columns |= marker.columns(source.repeats, fates)
        filled.fates[rows] = fates
    return filled


def _by_name(field: ValueColumn, rows: Integers) -> Iterator[tuple[str, Integers]]:
    """For each name, the positions in `rows` that have a value for it, in order."""
    code = np.where(field.is_known[rows], field.code[rows], len(field.names)).astype(np.int16)
    ends = np.cumsum(np.bincount(code, minlength=len(field.names)))
    return zip(field.names, np.split(np.argsort(code, kind="stable"), ends), strict=False)


def _so_far(at: Integers, intervals: JoinedRows, count: bool) -> Integers:
    subject, last = intervals.subject[at], np.flatnonzero(np.diff(at, append=-1))
    so_far = last + 1 - np.searchsorted(subject, subject[last])
    return intervals.carried(at[last], so_far if count else np.minimum(so_far, 1), before=0)


def _own_values(field: ValueColumn, rows: Integers, source: Measurements) -> pd.Series:
    """A long table's column is text if any test's results are, but the other tests still give numbers."""
    assert field.values is not None
    values = field.values.iloc[rows]
    if source.by is None:
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_unused_categories()
    vector = from_column(values, "value").take(np.arange(len(values)))
    numbers = np.array([plain_number(label) for label in vector.levels])
    if vector.has_labels and not np.isnan(numbers).any():
        return pd.Series(vector.look_up(numbers))
    return values


class _Marker:
    """One marker's values, by subject and time. A group is a run of them at one time."""

    def __init__(
        self, name: str, values: pd.Series, time: Floats, at: Integers, intervals: JoinedRows
    ) -> None:
        self.name, self.values, self.time, self.at, self.intervals = name, values, time, at, intervals
        self.opens: Booleans = np.diff(at, prepend=-1) != 0
        self.opens[1:] |= np.diff(time) > intervals.slack[at[1:]]
        self.firsts = np.flatnonzero(self.opens)
        self.sizes = np.diff(self.firsts, append=len(at))

    def count_differing(self, rule: Repeats, subjects: SubjectIds, table: str) -> int:
        later = np.flatnonzero(~self.opens)
        cells = self.values.array
        later = later[np.asarray(cells.take(later) != cells.take(later - 1), dtype=bool)]
        if rule == "fail":
            subjects.refuse(
                self.intervals.subject[self.at[later]],
                f"{self.name!r} has different values at one time in {table}",
                'Correct them, or say which to keep, as in repeats="mean".',
            )
        return len(np.unique(np.searchsorted(self.firsts, later, side="right")))

    def _settled(self, rule: Repeats) -> tuple[Any, Integers]:
        """Each group's value, and the position of the row that stands for it."""
        lasts = self.firsts + self.sizes - 1
        if rule in ("first", "last", "fail"):
            kept = self.firsts if rule == "first" else lasts
            return self.values.array.take(kept), kept
        vector = from_column(self.values, self.name)
        is_ranked = rule != "mean" and vector.kind in ("ordered", "logical", "date", "days")
        what = f'For repeats="{rule}", {self.name!r}'
        numbers = vector.values if is_ranked else as_numbers(vector, what, 'Or use repeats="last".')
        # In order of size, so that not even the rounding of a mean depends on the order of the rows.
        order, shared = np.arange(len(numbers)), np.flatnonzero(np.repeat(self.sizes > 1, self.sizes))
        order[shared] = shared[np.lexsort((numbers[shared], np.cumsum(self.opens)[shared]))]
        if rule == "mean":
            return pd.Series(np.add.reduceat(numbers[order], self.firsts) / self.sizes).array, lasts
        kept = order[self.firsts if rule == "min" else lasts]
        return self.values.array.take(kept), kept

    def columns(self, rule: Repeats, fates: Fates) -> dict[str, Any]:
        """The values and their times. The rows that are never in force are marked in `fates`."""
        values, kept = self._settled(rule)
        at = self.at[kept]
        holds = np.diff(at, append=-1) != 0
        fates[kept[~holds]] = Fate.REPLACED
        is_repeat = np.ones(len(fates), dtype=bool)
        is_repeat[kept] = False
        fates[is_repeat] = Fate.REPEAT

        group = self.intervals.carried(at[holds], np.flatnonzero(holds), before=-1)
        measured = np.minimum(self.time[kept], self.intervals.start[at])
        return {
            self.name: values.take(group, allow_fill=True),
            self.name + MEASURED: np.append(measured, np.nan)[group],
        }
