"""A sheet of an Excel workbook as rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from rocsurv.data.files import limits
from rocsurv.data.files.columns.cells import Cell, Row
from rocsurv.data.files.libraries import failures_named, library
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report, quoted
from rocsurv.data.files.unpacking import ZIP, open_zip, read_member
from rocsurv.errors import RocsurvError

_KIND = "an Excel workbook"
_CELL = rb"<(?:\w+:)?c\s"
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})""")
_ERROR_TYPE = re.compile(rb"(" + _CELL + rb"""[^<>]*?\bt=["'])e(?=["'])""")
_SHARED = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,12})""")
_NO_RESULT = re.compile(
    _CELL + rb"""(?![^<>]*\bt=["']str)[^<>]*><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)


def sheet_rows(content: bytes, limit: int, options: Options, report: Report) -> Iterator[Row]:
    calamine = library("python_calamine", _KIND)
    if content.startswith(ZIP):
        content = _checked_workbook(open_zip(content), limit, report)
    with failures_named(_KIND, "Save it again as .xlsx, with no password."):
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _chosen_sheet(workbook, calamine, options, report)
        rows = sheet.to_python(skip_empty_area=False)  # so that rows have their numbers in Excel
        _fill_merged(rows, sheet.merged_cell_ranges or [], report)
    _mend_durations(rows)
    report.source.append(f"Excel sheet {sheet.name!r}")
    return ([cell if type(cell) in (str, float) else _cell(cell) for cell in row] for row in rows)


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.timedelta):
        return value
    return float(value) if isinstance(value, int) else str(value)


def _mend_durations(rows: list[list[Any]]) -> None:
    """Without brackets in its format, a duration comes as a time of day or, from 24 hours, a date in 1900."""
    for at, cells in enumerate(zip(*rows, strict=True)):
        kinds = set(map(type, cells))
        if datetime.time not in kinds:
            continue
        years = {cell.year for cell in cells if isinstance(cell, datetime.date)}
        if years == {1900} or (not years and datetime.timedelta in kinds):
            for row in rows:
                if isinstance(row[at], datetime.time | datetime.date):
                    row[at] = _as_duration(row[at])


def _as_duration(cell: datetime.time | datetime.date) -> datetime.timedelta:
    moment = datetime.datetime.fromisoformat(
        f"1899-12-31 {cell}" if type(cell) is datetime.time else str(cell)
    )
    # Excel takes 1900 for a leap year.
    return moment - datetime.datetime(1899, 12, 31 if moment < datetime.datetime(1900, 3, 1) else 30)


def _chosen_sheet(workbook: Any, calamine: Any, options: Options, report: Report) -> Any:
    sheets = [x for x in workbook.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [x.name for x in sheets]
    if options.table is None and len(names) > 1:
        loaded = map(workbook.get_sheet_by_name, names)
        sides = {sheet.name: min(sheet.height, sheet.width) for sheet in loaded}  # 1 for a list of notes
        hidden = [x.name for x in sheets if x.visible != calamine.SheetVisibleEnum.Visible]
        if hidden and any(side > 1 for name, side in sides.items() if name not in hidden):
            report.note(f"Passed over what is hidden: {quoted(hidden)}. table= can name such a sheet.")
            names = [name for name in names if name not in hidden]
        filled = [name for name in names if sides[name]]
        names = [name for name in names if sides[name] > 1] or filled or names[:1]
        if notes := [name for name in filled if name not in names]:
            report.guess(
                f"Read the sheet {names[0]!r}, and not {quoted(notes)}, with a single row or column."
            )
    return workbook.get_sheet_by_name(options.choose_table(names, "sheets"))


def _fill_merged(rows: list[list[Any]], ranges: list[Any], report: Report) -> None:
    """A cell merged down a column, as a patient's id often is, holds for each of its rows."""
    tall = [(top, bottom, left) for (top, left), (bottom, right) in ranges if left == right and top < bottom]
    limits.check_count(
        sum(min(end, len(rows)) - top for top, end, _ in tall), limits.MAX_ROWS, "merged cells"
    )
    for top, bottom, left in tall:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
                report.guess("Cells merged down a column were read as the same value in each row.")


def _checked_workbook(archive: zipfile.ZipFile, limit: int, report: Report) -> bytes:
    """Check the sizes of a workbook's parts, and pack those again, so that calamine reads no others."""
    if "xl/workbook.xml" not in archive.namelist():
        raise RocsurvError("It is an .xlsb, .ods or other office file. Save it as .xlsx or CSV.")
    members = [member for member in archive.infolist() if member.filename.lower().endswith((".xml", ".rels"))]
    limits.check_unpacked(sum(member.file_size for member in members), limit)
    parts = {member.filename: read_member(archive, member) for member in members}
    shared = b"".join(part for name, part in parts.items() if name.lower().endswith("sharedstrings.xml"))
    lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as repacked:
        for name, part in parts.items():
            if b"sheetData" in part:
                _check_sheet(part, lengths)
                if b"<f" in part and _NO_RESULT.search(part):
                    report.guess(
                        "Formulas with no saved result are missing. Open and save the file in Excel."
                    )
                # calamine would give #DIV/0! as an empty cell.
                part = _ERROR_TYPE.sub(rb"\1str", part) if re.search(rb"""t=["']e["']""", part) else part
            repacked.writestr(name or "_", part)
    return packed.getvalue()


def _check_sheet(xml: bytes, shared_lengths: list[int]) -> None:
    """Refuse a huge sheet, since calamine allocates up to the furthest cell, and aborts if it cannot."""
    rows, columns = _extent(xml)
    if rows * columns > limits.MAX_CELLS or columns > limits.MAX_COLUMNS or rows > limits.MAX_ROWS:
        raise RocsurvError(
            f"A sheet reaches to row {rows:,} and column {columns:,}, and the limit is {limits.MAX_CELLS:,} "
            "cells. Delete any stray cells far from the table, or copy it to a new workbook."
        )
    if max(shared_lengths, default=0) * rows * columns > limits.MAX_BYTES:
        uses = (int(match[1]) for match in _SHARED.finditer(xml))
        limits.check_bytes(sum(shared_lengths[at] for at in uses if at < len(shared_lengths)))


def _extent(xml: bytes) -> tuple[int, int]:
    """Count a sheet's rows and columns, whether its cells state their places or just follow each other."""
    rows = columns = count = 0
    letters = {b""}
    for row in re.split(rb"<(?:\w+:)?row\b", xml):
        count += 1
        if places := _PLACE.findall(row):
            names, numbers = zip(*places, strict=True)
            letters.update(names)
            count = max(map(int, set(numbers)))
        if cells := row.count(b"</c>") + row.count(b":c>"):
            rows, columns = max(rows, count), max(columns, cells)
    furthest = 0
    for letter in max((name.upper() for name in letters), key=lambda name: (len(name), name)):
        furthest = 26 * furthest + letter - ord("A") + 1
    return rows, max(columns, furthest)
