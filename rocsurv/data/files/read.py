"""read_data: a file of any kind as a data frame, with a report of what was decided."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.columns.bulk import AnyColumn
from rocsurv.data.files.columns.cells import Row, as_text, tidy
from rocsurv.data.files.columns.layout import columns_of
from rocsurv.data.files.columns.missing import point_out_oddities
from rocsurv.data.files.columns.typed import tidy_frame
from rocsurv.data.files.columns.values import typed_cells
from rocsurv.data.files.formats.decoding import as_utf8
from rocsurv.data.files.formats.delimited import split_rows
from rocsurv.data.files.formats.parquet import is_parquet, read_parquet, read_parquet_folder
from rocsurv.data.files.formats.rfiles import chosen_r_frame, is_r_file
from rocsurv.data.files.formats.statistical import program_of, read_statistical
from rocsurv.data.files.formats.workbooks import sheet_rows
from rocsurv.data.files.options import DateOrder, DecimalMark, MissingCode, Options
from rocsurv.data.files.report import Report
from rocsurv.data.files.unpacking import ZIP, local_bytes, unpacked
from rocsurv.errors import RocsurvError, say, warn

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_FOR_CELLS = ("sep", "decimal", "skiprows")
_MOST_WARNED = 20
Codes = MissingCode | Sequence[MissingCode]


def read_data(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    sep: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    skiprows: int | Sequence[int] | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    dates: DateOrder | None = None,
    text: str | Sequence[str] | None = None,
    labels: bool | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a table from a local file, and print what was decided about it.

    The file may be delimited text, an Excel workbook, or a file of SAS, Stata, SPSS, Parquet or R, and may
    be compressed. Its content says which. If it can be read in two ways, the error names the argument that
    decides, so none is needed at first.

    Rows that describe the columns, as from cBioPortal, TCGA or Qualtrics, are skipped. A cell merged down a
    column holds for each of its rows. A sheet's display formats count only for dates and durations, so a 7
    shown as 007 is 7, and a date saved as a serial number stays a number. Error cells in .xls are missing
    without remark. A file with rows to skip among its data is read several times more slowly.

    Parameters
    ----------
    path
        A file on this machine, never a URL. It may also be a folder of Parquet files that hold one table.
    table
        The sheet of a workbook, the data frame of an .RData file, or the file in a zip archive. A hidden
        sheet, or one of a single row or column, is read only by name.
    sep, decimal, encoding
        The separator (" " for any run of spaces), the decimal mark, and the encoding of the text. One
        decimal mark holds for the whole file. Unicode and Western European text need no `encoding`.
    skiprows
        The number of rows above the header, or a list of rows to leave out, counted from 0.
    na_values
        More codes for a missing value, such as [-99, "unknown", "1900-01-01"], or a dict of them by
        column. A date matches any time on that day, and a number matches a duration of that many days.
    dates
        "dmy", "mdy" or "ymd": the order in dates such as 03/04/2020. Months may be English names. A time
        with a zone becomes UTC, and a year of two digits is the latest that is not in the future. Stata's
        weeks, months and longer periods become their first days, and its business days stay codes.
    text
        Columns to keep as text, whatever they hold. Ids such as 007, or of over 15 digits, always are.
    labels
        False keeps the codes of Stata's and SPSS's labelled values, which otherwise become a factor in the
        order of the codes. SPSS's declared missing values are missing. SAS's labels are in another file, so
        its codes stay codes.
    quiet
        Print nothing. Decisions that bear on values are then a warning, as when a path is given to a fit.

    Returns
    -------
    pandas.DataFrame
        With R's row names as its index, if the file has them.

    Examples
    --------
    >>> from pathlib import Path
    >>> from rocsurv import read_data
    >>> _ = Path("labs.csv").write_text("id;day;bili\\n007;31.01.2020;1,5\\n008;03.02.2020;0,9\\n")
    >>> labs = read_data("labs.csv")
    labs.csv: 2 rows and 3 columns (UTF-8 text, separated by ';')
    - id: kept as text, as '007' would change as a number.
    - day: dates, read as day, month, year.
    - bili: read with a decimal comma.
    >>> labs.bili.tolist()
    [1.5, 0.9]
    """
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else path
    if not isinstance(name, str):
        raise RocsurvError(f"read_data() takes the path of a file, not {type(name).__name__}.")
    if not isinstance(quiet, bool):
        raise RocsurvError(f"quiet must be True or False, not {repr(quiet)[:60]}.")
    options = Options(table, sep, decimal, encoding, skiprows, na_values, dates, text, labels)
    report = Report()
    try:
        frame = _frame(name, options, report)
    except RocsurvError as error:
        raise RocsurvError(f"Cannot read {name[:300]!r}. {error}") from error.__cause__
    point_out_oddities(frame, report)
    if quiet:
        _warn_of_guesses(Path(name).name, report)
    else:
        say(report.text(Path(name).name, frame.shape))
    return frame


def _warn_of_guesses(name: str, report: Report) -> None:
    if lines := report.lines(only_guessed=True):
        if len(lines) > _MOST_WARNED:
            lines[_MOST_WARNED:] = [f"And {len(lines) - _MOST_WARNED:,} more, which read_data() prints."]
        warn("\n- ".join([f"In {name}, read_data() decided:", *lines]))


def _frame(path: str, options: Options, report: Report) -> pd.DataFrame:
    if os.path.isdir(folder := os.path.expanduser(path)):
        options.refuse("a folder", "table", "encoding", "labels", *_FOR_CELLS)
        return tidy_frame(read_parquet_folder(Path(folder), options, report), options, report)
    packed = local_bytes(path)
    limit = limits.unpacked_limit(len(packed))
    content, options = unpacked(packed, limit, options, report)
    if content.startswith((ZIP, _OLD_WORKBOOK)):
        options.refuse("a workbook", "sep", "encoding", "labels")
        return _from_rows(sheet_rows(content, limit, options, report), None, options, report)
    if program := program_of(content):
        options.refuse(f"a {program} file", "table", *_FOR_CELLS)
        return tidy_frame(read_statistical(content, program, options, report), options, report)
    if is_r_file(content):
        options.refuse("an R file", "encoding", "labels", *_FOR_CELLS)
        return tidy_frame(chosen_r_frame(content, options, report), options, report)
    if is_parquet(content):
        options.refuse("a Parquet file", "table", "encoding", "labels", *_FOR_CELLS)
        return tidy_frame(read_parquet(content, report), options, report)
    options.refuse("delimited text", "table", "labels")
    rows, text = split_rows(as_utf8(content, options.encoding, report), options, report)
    return _from_rows(rows, text, options, report)


def _from_rows(
    rows: Iterable[Row], text: tuple[bytes, str] | None, options: Options, report: Report
) -> pd.DataFrame:
    columns, row_names = columns_of(rows, text, options, report)
    names = [column.name for column in columns]
    options.check_columns(names)
    arrays = dict(enumerate(typed_cells(columns, text[1] if text else None, options, report)))
    return pd.DataFrame(arrays, None if row_names is None else _index(row_names)).set_axis(names, axis=1)


def _index(row_names: AnyColumn) -> pd.Index:
    """Row names are distinct, so their cells are in the order of the rows."""
    labels = [tidy(as_text(cell)) for cell in row_names.cells]
    are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", label) for label in labels)
    return pd.Index([int(label) for label in labels] if are_numbers else labels)
