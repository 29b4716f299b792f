"""A Parquet file, or a folder of them that holds one table, as a data frame."""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.columns.cells import Column
from rocsurv.data.files.columns.values import typed_cells
from rocsurv.data.files.libraries import failures_named, library
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report
from rocsurv.data.files.unpacking import local_bytes
from rocsurv.errors import RocsurvError, counted

_KIND = "a Parquet file"
_ONE_FILE = "Give the path of one file."


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1"


def read_parquet(content: bytes, report: Report) -> pd.DataFrame:
    report.source.append("Parquet")
    return _stacked(*_tables([content]), report)


def read_parquet_folder(folder: Path, options: Options, report: Report) -> pd.DataFrame:
    """Stack the parts that Spark or Arrow wrote. A subfolder named `site=A` gives its rows that value."""
    parts = _parts(folder)
    tables, texts = _tables(_part_content(folder, part) for part in parts)
    keys = [dict(unquote(x).split("=", 1) for x in part.parent.parts if "=" in x) for part in parts]
    for part, table, key in zip(parts, tables, keys, strict=True):
        if {*table.column_names, *key} != {*tables[0].column_names, *keys[0]}:
            raise RocsurvError(
                f"Its files {str(parts[0])!r} and {str(part)!r} have different columns. {_ONE_FILE}"
            )
    frame = _stacked(tables, texts, report)
    names = [name for name in keys[0] if name not in frame]
    values = [Column.of(x, [key[x].replace("__HIVE_DEFAULT_PARTITION__", "") for key in keys]) for x in names]
    for name, by_part in zip(names, typed_cells(values, ",", options, report), strict=True):
        frame[name] = by_part[np.repeat(np.arange(len(parts)), [len(table) for table in tables])]
    report.source.append(f"a folder of {counted(len(parts), 'Parquet file')}")
    return frame


def _parts(folder: Path) -> list[Path]:
    """List the files in the order of their numbers. Names that start with _ or . are the writer's records."""
    if (folder / "_delta_log").exists():
        raise RocsurvError("It is a Delta table, whose files may hold deleted rows. Export it as Parquet.")
    parts: list[Path] = []
    for parent, folders, files in os.walk(folder, onerror=_refuse_closed_folder, followlinks=True):
        folders[:] = [name for name in folders if "=" in name or not name.startswith(("_", "."))]
        parts += [Path(parent, name).relative_to(folder) for name in files if not name.startswith(("_", "."))]
        limits.check_count(len(parts), limits.MAX_FILES, "files or more in its folder")
    if not parts:
        raise RocsurvError(f"It is a folder with no Parquet files. {_ONE_FILE}")
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(part)))


def _refuse_closed_folder(error: OSError) -> None:
    raise RocsurvError(f"The folder {error.filename!r} cannot be opened ({error.strerror}).")


def _part_content(folder: Path, part: Path) -> bytes:
    if not is_parquet(content := local_bytes(str(folder / part))):
        raise RocsurvError(f"It is a folder, and {str(part)!r} is not Parquet. {_ONE_FILE}")
    return content


def _tables(contents: Iterable[bytes]) -> tuple[list[Any], set[str]]:
    """Read Arrow tables, within the limits on their total size, and name their columns of text."""
    tables, texts, rows, cells, size = [], set(), 0, 0, 0
    for content in contents:
        parquet = library("pyarrow.parquet", _KIND)
        with failures_named(_KIND):
            file = parquet.ParquetFile(io.BytesIO(content))
            meta = file.metadata
            limits.check_shape(rows := rows + meta.num_rows, meta.num_columns)
            groups = [meta.row_group(at) for at in range(meta.num_row_groups)]
            chunks = [group.column(at) for group in groups for at in range(meta.num_columns)]
            limits.check_count(cells := cells + sum(x.num_values for x in chunks), limits.MAX_CELLS, "cells")
            limits.check_bytes(size := size + sum(chunk.total_uncompressed_size for chunk in chunks))
            # As a dictionary, a long text that many rows share is held once until its size has been checked.
            names = [
                field.name for field in file.schema_arrow if str(field.type) in ("string", "large_string")
            ]
            # In nanoseconds, which is the default, the old INT96 dates wrap round beyond the year 2262.
            file = parquet.ParquetFile(
                io.BytesIO(content), read_dictionary=names, coerce_int96_timestamp_unit="us"
            )
            tables.append(file.read())
            texts.update(names)
    return tables, texts


def _stacked(tables: list[Any], texts: set[str], report: Report) -> pd.DataFrame:
    with failures_named(_KIND):
        table = tables[0]
        if len(tables) > 1:
            table = library("pyarrow", _KIND).concat_tables(tables, promote_options="permissive")
        # As floats, long ids would merge. Python's own dates end with the year 9999.
        frame = table.to_pandas(integer_object_nulls=True, date_as_object=False)
    for at, (name, column) in enumerate(list(frame.items())):
        if column.dtype == "datetime64[ms]":
            days = column.to_numpy()
            if count := (far := (days < np.datetime64("0001")) | (days >= np.datetime64("10000"))).sum():
                report.guess(f"{counted(count, 'date')} beyond the years 1 to 9999 read as missing.", name)
            frame.isetitem(at, column.mask(far).astype("datetime64[us]"))
    for name in texts & set(frame.columns):
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            counts = frame[name].value_counts()
            limits.check_bytes(sum(len(text) * count for text, count in counts.items()))
            frame[name] = frame[name].astype(object)
    return frame
