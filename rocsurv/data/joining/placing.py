"""A table's rows, sorted and placed in their subjects' follow-up."""

import os
import re
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from rocsurv.data.followup.subjects import SubjectIds, read_subjects, read_subset
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse, names_in
from rocsurv.data.formula.terms import column_or_expression
from rocsurv.data.formula.vectors import Booleans, Floats, Integers
from rocsurv.data.joining.fates import Fate, Fates, decide, undecided
from rocsurv.data.joining.markers import ValueColumn, read_fields, refuse_long_as_wide, refuse_outcomes
from rocsurv.data.joining.periods import AtRisk, SubjectTable
from rocsurv.data.joining.sources import Measurements, Source
from rocsurv.data.tables.frames import as_frame
from rocsurv.errors import RocsurvError, first_few

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0*)?")


@dataclass(frozen=True)
class DatedRows:
    """The rows that can take effect, by subject, then time, then the table's own order."""

    row: Integers
    time: Floats
    period: Integers  # the first one in which it can hold
    effective: Floats  # from when, in that period

    def take(self, which: Booleans) -> "DatedRows":
        return DatedRows(*(getattr(self, part.name)[which] for part in fields(self)))


@dataclass(frozen=True)
class DatedTable:
    source: Source
    title: str
    time_columns: list[str]
    fields: list[ValueColumn]
    fates: Fates  # undecided for the rows in `placed`
    placed: DatedRows
    late: DatedRows  # from the end of a period, or after it


def is_same_table(first: object, second: object) -> bool:
    if isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike):
        return os.path.abspath(first) == os.path.abspath(second)
    return first is second


def read_table(source: Source, number: int, study: SubjectTable, id: str) -> DatedTable:
    title = f"table {number}"
    if isinstance(source.data, str | os.PathLike):
        title += f" ({os.path.basename(source.data)})"
    columns, id = ModelFrame(as_frame(source.data, title), title), source.id or id
    chosen = read_subset(source.subset, columns)
    own = read_subjects(id, columns, chosen)
    subject = _match_ids(own, study.subjects, title, may_lack_all=study.outcome is None)
    tree = column_or_expression(source.time, columns, "time", also=study.columns.names)
    time = np.full(len(columns), np.nan)
    time[chosen] = _times(tree, columns.only(np.flatnonzero(chosen)), subject[chosen], study)
    fields = read_fields(source, columns, {id, *names_in(tree)}, chosen)
    columns.warn_of_r_units()

    fates = undecided(len(columns))
    decide(fates, ~chosen, Fate.NOT_IN_SUBSET)
    decide(fates, np.append(study.periods.count, 0)[subject] == 0, Fate.NO_SUBJECT)
    decide(fates, np.isnan(time), Fate.NO_TIME)
    decide(fates, ~np.any([field.is_known for field in fields], axis=0), Fate.NO_VALUE)
    rows = np.flatnonzero(fates == Fate.USED)
    rows = rows[_order(subject[rows], time[rows])]
    subject, time = subject[rows], time[rows]
    if isinstance(source, Measurements) and source.value is None and source.by is None:
        refuse_outcomes(fields, study.spent, title)
        refuse_long_as_wide(fields, rows, (np.diff(subject) == 0) & (np.diff(time) == 0), title)
    period, effective, fates[rows] = _place(subject, time, source, study.periods)
    dated = DatedRows(rows, time, period, effective)
    placed, late = dated.take(fates[rows] == Fate.USED), _late(dated, source, study.periods)
    return DatedTable(source, title, names_in(tree), fields, fates, placed, late)


def _late(rows: DatedRows, source: Source, periods: AtRisk) -> DatedRows:
    """The rows that take effect as a period ends or before the next starts, under the period that ended."""
    lag, closes = float(source.lag), (periods.stop - periods.slack)[rows.period]
    entry = (periods.start + periods.slack)[periods.first[periods.subject]][rows.period]
    rows = rows.take((rows.time > entry) & ((rows.effective > rows.time + lag) | (rows.effective >= closes)))
    due, slack = rows.time + lag, periods.slack[rows.period]
    waits = due < periods.start[rows.period] - slack  # in a gap, for the next period
    ended = rows.period - waits
    stop = periods.stop[ended]
    late = DatedRows(rows.row, rows.time, ended, np.where(due <= stop + slack, stop, due))
    return late.take(due >= stop - slack)


def _times(tree: Expression, columns: ModelFrame, subject: Integers, study: SubjectTable) -> Floats:
    """An expression may also use the subjects' columns, as in age + days / 365.25."""
    own = [name for name in names_in(tree) if name in columns]
    if not own:
        raise columns.absent(names_in(tree)[0])
    if borrowed := [name for name in names_in(tree) if name not in own]:
        row = np.append(study.periods.row, -1)[np.append(study.periods.first, -1)[subject]]
        cells = {name: study.columns.series(name).array.take(row, allow_fill=True) for name in borrowed}
        cells |= {name: columns.series(name).array for name in own}
        columns = ModelFrame(pd.DataFrame(cells), columns.argument)
    what = f"The time {deparse(tree)} in {columns.argument}"
    time = study.clock.read(evaluate(tree, columns), subject, what)
    infinite = subject[np.isinf(time) & (subject >= 0)]
    study.subjects.refuse(infinite, f"{what} is infinite", "Make it missing if there is no such time.")
    return time


def _order(subject: Integers, time: Floats) -> Integers:
    """As numpy.lexsort, which is several times slower."""
    by_time = _stable_order(pd.factorize(time, sort=True)[0])
    return by_time[_stable_order(subject[by_time])]


def _stable_order(keys: Integers) -> Integers:
    """Each key carries its position in its low bits, since sorting values misses the cache far less."""
    bits = len(keys).bit_length()
    packed = keys.astype(np.int64, copy=False) << bits | np.arange(len(keys))
    packed.sort()
    return packed & ((1 << bits) - 1)


def _place(
    subject: Integers, time: Floats, source: Source, periods: AtRisk
) -> tuple[Integers, Floats, Fates]:
    period = periods.first[subject]
    age, slack = periods.start[period] - time, periods.slack[period]
    # As in tmerge, what is known at entry holds from entry, whatever the lag.
    is_late = age < -slack
    effective = np.where(is_late, time + float(source.lag), time)
    if (several := np.flatnonzero(is_late & (periods.count[subject] > 1))).size:
        # Complex numbers sort by their real part, and then by the other.
        own, ends = subject[several], periods.subject + 1j * periods.stop
        found = np.searchsorted(ends, own + 1j * (effective + slack)[several], side="right")
        period[several] = np.minimum(found, periods.first[own] + periods.count[own] - 1)
    start, beyond = periods.start[period], effective - periods.stop[period]
    fates = undecided(len(time))
    decide(fates, is_late & (beyond > slack), Fate.AFTER_END)
    decide(fates, is_late & (beyond >= -slack), Fate.AT_END)
    if source.lookback is not None:
        decide(fates, age > float(source.lookback) + slack, Fate.TOO_OLD)
    return period, np.where(effective - start > slack, effective, start), fates


def _plain(label: object) -> str:
    """An id without its type, padding, case or leading zeros."""
    text = str(label).strip().casefold()
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def _refuse_near_misses(unknown: np.ndarray, known: np.ndarray, table: str) -> None:
    if not len(unknown) or (unknown.dtype.kind in "iuf" and known.dtype.kind in "iuf"):
        return
    spelling = {_plain(label): label for label in known.tolist()}
    pairs = [f"{x!r} for {spelling[_plain(x)]!r}" for x in unknown.tolist() if _plain(x) in spelling]
    if pairs:
        raise RocsurvError(
            f"{table} writes ids differently from the subjects' table: {first_few(pairs, 3)}. Give both "
            "columns the same type, case, padding and leading zeros, or remove those rows if they are "
            "other people's."
        )


def _match_ids(own: SubjectIds, subjects: SubjectIds, table: str, may_lack_all: bool) -> Integers:
    """Each row's number among `subjects`, or -1. A few new patients may well have no row yet."""
    number = pd.Index(subjects.ids).get_indexer(pd.Index(own.ids))
    _refuse_near_misses(own.ids[number < 0], subjects.ids, table)
    if len(number) and (number < 0).all() and not may_lack_all:
        raise RocsurvError(
            f"No id in {table} ({first_few(own.ids[:3])}) is in the subjects' table "
            f"({first_few(subjects.ids[:3])}). Check that id= names the right column in each."
        )
    return np.append(number, -1)[own.of_row]
