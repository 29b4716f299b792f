"""Rows of cells as named columns: titles, empty rows, footers and row names are told from the data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from rocsurv.data.files import limits
from rocsurv.data.files.columns.bulk import AnyColumn, byte_columns
from rocsurv.data.files.columns.cells import Column, Row, as_text, is_value, tidy
from rocsurv.data.files.columns.header import Numbered, find_header, shown
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report
from rocsurv.errors import RocsurvError, counted, first_few

_TOP_ROWS, _FOOTER_ROWS, _CELLS_AT_ONCE, _MOST_RAGGED = 200, 10, 200_000, 50
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale?|totaal|mean|average|median) ?:?", re.I)
_RULE = re.compile(r"[-=+:\s]*")
_FIELD_ID = re.compile(r'CDE_ID:\d*|\{"ImportId":.*')
_CLOCK = re.compile(r"\d\d:\d\d:\d\d")


def columns_of(
    rows: Iterable[Row], text: tuple[bytes, str] | None, options: Options, report: Report
) -> tuple[list[AnyColumn], AnyColumn | None]:
    """Find a table's columns and any row names. `text` is a text file's content and separator."""
    filled = _nonempty_rows(rows, options, report)
    top = list(islice(filled, _TOP_ROWS))
    if not top:
        raise RocsurvError(
            "It is empty." if options.skiprows is None else "skiprows leaves none of its rows."
        )
    top_numbers = {number for number, _ in top}
    limits.check_shape(1, max(len(row) for _, row in top))
    top = _without_rules(top, report) if options.header_row is None else top
    top = _without_descriptions(top, report)
    at = (
        0
        if options.header_row is not None
        else find_header([(n, _tidied(x)) for n, x in top], options, report)
    )
    if at:
        report.guess(f"Skipped {counted(at, 'row')} above the header, starting with {shown(top[0][1])}.")
    header, below = top[at][1], top[at + 1 :]
    names = [as_text(cell) for cell in _tidied(header)]
    if names != [as_text(cell) for cell in header]:
        report.note("Spaces and accents in the names were tidied.")
    width = _width(names, [row for _, row in below])
    if text and below and len(top_numbers) == _TOP_ROWS:
        columns, empty = _split_at_once(*text, header, below, width, options)
        if columns:
            empty += len({*range(options.header_row or 0, below[0][0])} - top_numbers - options.skipped_rows)
            _note_empty_rows(empty, report)
            return _named(columns, names, report)
    body = _without_footer(_without_repeats(chain(below, filled), header, report), below, width, report)
    return _named(_as_columns(body, width, options), names, report)


def _split_at_once(
    content: bytes, sep: str, header: Row, below: list[Numbered], width: int, options: Options
) -> tuple[Sequence[AnyColumn], int]:
    """Give the columns, if no row among the data has to be skipped, and count the empty rows at the end."""
    first = below[0][0]
    if below[-1][0] - first >= len(below) or max(options.skipped_rows, default=0) > first:
        return [], 0
    last_lines = content[-1000:]
    ending = last_lines[len(last_lines.rstrip(b"\r\n")) :]
    empty = max(ending.count(b"\n") - 1, 0)
    if empty and ending.count(b"\r") == ending.count(b"\r\n"):
        content = content[: -len(ending)]
    if not (columns := byte_columns(content, sep, first, width)):
        return [], 0
    count, start = len(columns[0].starts), int(columns[0].starts[0])
    limits.check_shape(first + count - 1, width)
    names = sorted((str(name).partition('"')[0].encode() for name in header), key=len, reverse=True)
    may_repeat_header = all(content.find(part, start) >= 0 for x in names for part in (x[:1], x))
    last_row = (first + count - 1, [column.texts([-1])[0] for column in columns])
    return [] if may_repeat_header or _is_footer(last_row, below, width) else columns, empty


def _tidied(row: Row) -> Row:
    return [tidy(cell) if isinstance(cell, str) else cell for cell in row]


def _nonempty_rows(rows: Iterable[Row], options: Options, report: Report) -> Iterator[Numbered]:
    first, skipped, empty = options.header_row or 0, options.skipped_rows, 0
    for number, row in enumerate(rows):
        if number < first or number in skipped:
            continue
        if row and (_has_content(row[0]) or any(map(_has_content, row))):
            yield number, row
        else:
            empty += 1
    _note_empty_rows(empty, report)


def _note_empty_rows(count: int, report: Report) -> None:
    if count:
        report.note(f"Skipped {counted(count, 'empty row')}.")


def _has_content(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell and not cell.isspace())


def _without_rules(top: list[Numbered], report: Report) -> list[Numbered]:
    """A row of nothing but dashes underlines the header, or says that the columns have no units."""
    rules = [number for number, row in top[1:] if all(_RULE.fullmatch(str(cell)) for cell in row)]
    if not rules or len(top[0][1]) == len(top[-1][1]) == 1:
        return top
    report.guess(f"Skipped row {first_few(number + 1 for number in rules)}, with nothing but dashes.")
    return [(number, row) for number, row in top if number not in rules]


def _without_descriptions(top: list[Numbered], report: Report) -> list[Numbered]:
    """Below the names, TCGA and Qualtrics write a row of other names, and then a row of the fields' ids."""
    for at, (_, row) in enumerate(top[1:_FOOTER_ROWS], 1):
        if 2 * sum(bool(_FIELD_ID.fullmatch(str(cell))) for cell in row) > len(row):
            # Two rows up is the header, unless it is a title, which has few cells.
            has_both = at > 1 and 2 * sum(map(_has_content, top[at - 2][1])) > len(row)
            numbers = first_few(number + 1 for number, _ in top[at - has_both : at + 1])
            report.guess(f"Skipped row {numbers}, as descriptions of the columns: {shown(row)}.")
            return top[: at - has_both] + top[at + 1 :]
    return top


def _width(names: list[str], rows: list[Row]) -> int:
    """Count the cells in a row of data. Row names add one to the header's, and empty names may not count."""
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    return usual if usual <= len(names) + (len(names) > 1) and not any(names[usual:]) else len(names)


def _without_repeats(rows: Iterable[Numbered], header: Row, report: Report) -> Iterator[Numbered]:
    repeats = []
    for numbered in rows:
        if numbered[1] == header and len(header) > 1:
            repeats.append(numbered[0] + 1)
        else:
            yield numbered
    if repeats:
        report.guess(f"Skipped the header where it is repeated, in row {first_few(repeats)}.")


def _without_footer(
    rows: Iterator[Numbered], top: list[Numbered], width: int, report: Report
) -> Iterator[list[Numbered]]:
    """Give the rows in batches, but hold back the last few, since they may be totals or remarks."""
    held: list[Numbered] = []
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        held += batch
        yield held[:-_FOOTER_ROWS]
        held = held[-_FOOTER_ROWS:]
    footer: list[Numbered] = []
    while len(held) > 1 and _is_footer(held[-1], top, width):
        footer.append(held.pop())
    for number, row in reversed(footer):
        report.guess(f"Skipped row {number + 1:,}, as a total or a remark below the table: {shown(row)}.")
    yield held


def _is_footer(last: Numbered, top: list[Numbered], width: int) -> bool:
    number, row = last[0], _tidied(last[1][: limits.MAX_COLUMNS])
    filled = [position for position, cell in enumerate(row) if cell != ""]
    if not filled or width == 1 or is_value(first := row[filled[0]]):
        return False
    above = _tidied([x[filled[0]] for n, x in top if n < number and len(x) > filled[0]])
    if first in above:
        return False
    is_out_of_place = len(row) == 1 or 2 * sum(map(is_value, above)) > len(above)
    return bool(_SUMMARY.fullmatch(str(first))) or (len(filled) == 1 and is_out_of_place)


def _as_columns(batches: Iterator[list[Numbered]], width: int, options: Options) -> list[Column]:
    parts: list[list[Column]] = [[] for _ in range(width)]
    for batch in filter(None, batches):
        if any(len(row) != width for _, row in batch):
            ragged = (x for x in chain(batch, chain.from_iterable(batches)) if len(x[1]) != width)
            raise _ragged(list(islice(ragged, _MOST_RAGGED + 1)), width, options)
        limits.check_shape(batch[-1][0], width)
        grid = np.array([row for _, row in batch], dtype=object)
        for position, part in enumerate(parts):
            part.append(Column.of("", grid[:, position]))
    return [Column.joined("", part) for part in parts]


def _ragged(rows: list[Numbered], width: int, options: Options) -> RocsurvError:
    (number, row), *others = rows
    cause = "A cell that holds the separator needs quotes" if len(row) > width else "It may be cut short"
    remedy = "Correct the row, leave it out"
    if others:
        remedy = f"With the {counted(len(others), 'other row')} of the wrong length, correct it, leave it out"
    remedy += f" with read_data(path, {options.also_skipping(number for number, _ in rows)})"
    if len(rows) > _MOST_RAGGED:
        remedy = f"Over {_MOST_RAGGED} rows have the wrong length. Correct them"
    return RocsurvError(
        f"Row {number + 1:,} has {counted(len(row), 'cell')} ({shown(row[:100])}), where the table has "
        f"{width}. {cause}. {remedy}, or name another separator with sep=."
    )


def _is_empty(column: AnyColumn) -> bool:
    return not any(map(_has_content, column.cells))


def _is_distinct(column: AnyColumn) -> bool:
    return len(column.cells) == len(column.codes) and all(map(_has_content, column.cells))


def _named(
    columns: Sequence[AnyColumn], names: list[str], report: Report
) -> tuple[list[AnyColumn], AnyColumn | None]:
    if len(columns) > len(names):
        names = _with_one_more(columns, names, report)
    kept = [
        replace(x, name=name) for x, name in zip(columns, names, strict=False) if name or not _is_empty(x)
    ]
    if len(kept) < len(columns):
        report.note(f"Skipped {counted(len(columns) - len(kept), 'empty column')} with no name.")
    row_names = None
    if len(kept) > 1 and not kept[0].name and _is_distinct(kept[0]):
        row_names = kept.pop(0)
        report.note("The first column has no name, and was read as the row names.")
    for position, column in enumerate(kept):
        if not column.name:
            kept[position] = replace(column, name=f"V{position + 1}")
            report.guess("named by position, as the header has no name there.", kept[position].name)
    for name, count in Counter(column.name for column in kept).items():
        if count > 1:
            report.note("several columns have this name, so a formula cannot use it.", name)
    return kept, row_names


def _with_one_more(columns: Sequence[AnyColumn], names: list[str], report: Report) -> list[str]:
    """Add the name that the header lacks: the first if R wrote row names, or else an empty last one."""
    if _is_empty(columns[-1]):
        report.guess("Each row has one cell more than the header. The last, which is empty, was skipped.")
        return [*names, ""]
    has_clock = any(_CLOCK.fullmatch(str(column.cells[0])) for column in columns)
    if has_clock or not _is_distinct(columns[0]):
        raise RocsurvError(
            f"Its header has {counted(len(names), 'name')}, but its rows have {len(columns)} cells. Add the "
            "missing name, put quotes round cells that hold the separator, or name another with sep=."
        )
    report.guess("The header is one name short, so the first cell of each row is its name, as in R.")
    return ["", *names]
