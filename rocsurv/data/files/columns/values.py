"""Columns of cells as numbers, dates, booleans or text."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.columns.bulk import AnyColumn, ByteColumn
from rocsurv.data.files.columns.cells import MISSING_AMONG_LABELS, Column, as_text, is_na_mark, is_value, tidy
from rocsurv.data.files.columns.dates import (
    ParsedDates,
    chosen_dates,
    looks_like_date,
    parse_dates,
    shared_order,
)
from rocsurv.data.files.columns.missing import MissingCodes, series_without_codes, set_missing
from rocsurv.data.files.columns.numerals import ParsedNumbers, decimal_mark, is_grouped, is_id
from rocsurv.data.files.options import DecimalMark, Options
from rocsurv.data.files.report import Report, quoted

_CELLS_TRIED = 1000
_MOST_BANDS = 10  # labels such as "<5" or "50%" may be categories, unless there are more


@dataclass(frozen=True)
class _ParsedColumn:
    """A column, the same without its marks for missing, and that one's cells as numbers or dates."""

    column: Column
    known: Column
    found: ParsedNumbers | ParsedDates | None = None
    has_durations: bool = False


def typed_cells(columns: Sequence[AnyColumn], sep: str | None, options: Options, report: Report) -> list[Any]:
    """Give a type to each column of a text file or a sheet, which declares none."""
    candidates, plain = [], {}
    for at, column in enumerate(columns):
        if isinstance(column, ByteColumn):
            is_text = column.name in options.text_columns
            if not is_text and (found := column.plain_numbers(MissingCodes.of(column.name, options))):
                plain[at] = column, found
            column = plain[at][1].sample if at in plain else column.decoded
        candidates.append(_parse(column, options, report, may_be_numbers=True))
    numerals = [x.found for x in candidates if isinstance(x.found, ParsedNumbers)]
    mark = options.decimal or decimal_mark(numerals, sep)
    for at, (column, found) in list(plain.items()):
        if found.marks - {mark}:  # so its 1.250 is no fraction
            candidates[at] = _parse(column.decoded, options, Report(), may_be_numbers=True)
            del plain[at]
    arrays = _typed(candidates, mark, options, report, is_typed=False)
    for at, (_, found) in plain.items():
        found.values[found.sampled_rows] = arrays[at]
        arrays[at] = _integers_if_whole(found.values)
    return arrays


def typed_texts(columns: Sequence[Column], options: Options, report: Report) -> list[Any]:
    """Tidy the columns that their file declares to be text. They stay text, unless they hold dates."""
    candidates = [_parse(column, options, report, may_be_numbers=False) for column in columns]
    return _typed(candidates, ".", options, report, is_typed=True)


def _parse(column: Column, options: Options, report: Report, may_be_numbers: bool) -> _ParsedColumn:
    column = _tidied(column, report)
    if codes := MissingCodes.of(column.name, options):
        column = set_missing(column, [cell for cell in column.cells if cell in codes], report, guessed=False)
    if column.name in options.text_columns:
        return _ParsedColumn(column, column)
    known = column.recoded([None if is_na_mark(cell) else cell for cell in column.cells])
    if datetime.timedelta in set(map(type, known.cells)):
        return _ParsedColumn(column, known, has_durations=True)
    tried = known.cells[:: len(known.cells) // _CELLS_TRIED + 1]
    if 2 * sum(isinstance(cell, str) and looks_like_date(cell) for cell in tried) > len(tried):
        parsed = parse_dates([as_text(cell) for cell in known.cells])
        return _ParsedColumn(column, known, parsed if parsed.impossible().mean() < 0.5 else None)
    if may_be_numbers and (not tried or any(is_value(x) or str(x).lower().endswith("inf") for x in tried)):
        numerals = ParsedNumbers.of(column.name, known.cells)
        is_number = numerals.is_number()
        alike = np.array([x or is_value(cell) for x, cell in zip(is_number, known.cells, strict=True)])
        is_measured = is_number.any() or len(known.cells) > _MOST_BANDS
        counts = known.counts()
        # Most of the distinct cells, or most of the rows, must look like numbers.
        if is_number.all() or (is_measured and (alike.mean() > 0.5 or 2 * counts @ alike > counts.sum())):
            return _ParsedColumn(column, known, numerals)
    return _ParsedColumn(column, known)


def _tidied(column: Column, report: Report) -> Column:
    cells = [(tidy(cell) or None) if isinstance(cell, str) else cell for cell in column.cells]
    tidied = column.recoded(cells)
    if any(
        new is not None and new != old and not is_value(new)
        for new, old in zip(cells, column.cells, strict=True)
    ):
        merges = len(tidied.cells) < len(cells) - cells.count(None)
        ending = ", which made some labels the same." if merges else "."
        report.add(f"spaces and accents were tidied{ending}", column.name, guessed=merges)
    return tidied


def _typed(
    candidates: Sequence[_ParsedColumn], mark: DecimalMark, options: Options, report: Report, is_typed: bool
) -> list[Any]:
    dated = [x.found for x in candidates if isinstance(x.found, ParsedDates)]
    order, arrays = shared_order([x for x in dated if not x.impossible().any()]), []
    for each in candidates:
        column, found = each.column, each.found
        if isinstance(found, ParsedNumbers):
            arrays.append(
                _numbers(_without_marks(column, report), found.by_mark[mark], mark, options, report)
            )
        elif isinstance(found, ParsedDates) and not found.impossible().any():
            dates = chosen_dates(column.name, found, options.dates, order, report)
            series = pd.Series(_without_marks(column, report).by_row(dates, np.datetime64("NaT", "us")))
            arrays.append(series_without_codes(column.name, series, options, report).to_numpy())
        elif each.has_durations:
            arrays.append(_durations(column, each.known, report))
        elif isinstance(found, ParsedDates):
            _left_as_text(each.known, found.impossible(), "dates", report)
            arrays.append(_text(column))
        elif is_typed or column.name in options.text_columns:
            arrays.append(_text(column))
        elif {str(cell).lower() for cell in each.known.cells} <= {"true", "false"}:
            arrays.append(_booleans(_without_marks(column, report)))
        else:
            # Among labels, few marks are missing, since "-" and "Na" can be results and tests.
            marks = [cell for cell in column.cells if cell in MISSING_AMONG_LABELS]
            remedy = " To keep it, name the column in text=."
            arrays.append(_text(set_missing(column, marks, report, guessed=True, remedy=remedy)))
    return arrays


def _without_marks(column: Column, report: Report) -> Column:
    marks = [cell for cell in column.cells if is_na_mark(cell)]
    return set_missing(column, marks, report, guessed=not set(marks) <= {"NA", "NaN"})


def _numbers(column: Column, numbers: np.ndarray, mark: DecimalMark, options: Options, report: Report) -> Any:
    name, is_number = column.name, ~np.isnan(numbers)
    written = [cell for cell, x in zip(column.cells, is_number, strict=True) if x and isinstance(cell, str)]
    if code := next(filter(is_id, column.cells), None):
        report.note(f"kept as text, as {quoted([code])} would change as a number.", name)
        return _text(column)
    spelling = "\n".join(written)
    if mark == "," and "," in spelling:
        report.add("read with a decimal comma.", name, guessed=options.decimal is None)
    if is_grouped(spelling, mark):
        example = next(cell for cell in written if is_grouped(cell, mark))
        value = numbers[column.cells.index(example)]
        report.add(f"{quoted([example])} was read as {value:.15g}.", name, guessed=options.decimal is None)
    if not is_number.all():
        _left_as_text(column, ~is_number, "numbers", report)
        # Whoever reads the numbers among them later expects a decimal point.
        is_plain = mark == "." and not is_grouped(spelling, mark)
        cells = [x if is_plain or np.isnan(y) else y for x, y in zip(column.cells, numbers, strict=True)]
        return _text(column.recoded(cells))
    _check_merged(column, numbers, mark, report)
    return _integers_if_whole(column.by_row(numbers, np.nan))


def _integers_if_whole(values: np.ndarray) -> np.ndarray:
    is_whole = len(values) and np.all((np.abs(values) < 2**53) & (values == np.trunc(values)))
    return values.astype(np.int64) if is_whole else values


def _check_merged(column: Column, numbers: np.ndarray, mark: DecimalMark, report: Report) -> None:
    """Point out cells such as 1.1 and 1.10, which are one number but may be two ids."""
    first: dict[float, str] = {}
    for at in np.flatnonzero(pd.Series(numbers).duplicated(keep=False) & (numbers != 0)):
        cell = column.cells[at]
        is_spelt_out = isinstance(cell, str) and (mark in cell or "e" in cell.lower())
        if is_spelt_out and first.setdefault(numbers[at], cell) != cell:
            pair = quoted([first[numbers[at]], cell])
            report.guess(f"{pair} were read as one number. For ids, name the column in text=.", column.name)
            return


def _left_as_text(column: Column, is_other: np.ndarray, kind: str, report: Report) -> None:
    others = [column.cells[at] for at in np.flatnonzero(is_other)]
    report.guess(
        f"kept as text, since among its {kind} it has {quoted(others)}. Correct such cells, or list them in "
        "na_values= if they mean missing.",
        column.name,
    )


def _durations(column: Column, known: Column, report: Report) -> np.ndarray:
    is_other = np.array([not isinstance(cell, datetime.timedelta) for cell in known.cells])
    if is_other.any():
        _left_as_text(known, is_other, "durations", report)
        return _text(column)
    report.note("durations.", column.name)
    return _without_marks(column, report).by_row(np.array(known.cells, "m8[us]"), np.timedelta64("NaT", "us"))


def _booleans(column: Column) -> Any:
    truth = column.by_row(np.array([cell.lower() == "true" for cell in column.cells], dtype=bool), False)
    return pd.arrays.BooleanArray(truth, column.codes < 0) if (column.codes < 0).any() else truth


def _text(column: Column) -> np.ndarray:
    cells = [as_text(cell) for cell in column.cells]
    limits.check_bytes(int(column.counts() @ np.array([len(cell) for cell in cells], dtype=np.int64)))
    return column.by_row(np.array(cells, dtype=object), None)
