"""Any table as a pandas DataFrame. Other libraries are used only through the objects they hand us."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files.read import read_data
from rocsurv.data.tables.rclasses import with_r_units
from rocsurv.data.tables.rsession import from_r_frame, from_r_vector
from rocsurv.errors import RocsurvError, first_few

EXACT_IN_FLOATS = 2**53  # from here on, neighbouring whole numbers share a float


def _library(thing: object) -> str:
    return type(thing).__module__.partition(".")[0]


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Read pandas, polars, Arrow and rpy2 tables, record arrays, dicts of columns, and files."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_data(data, quiet=True)
    if _library(data) == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return _from_mapping({column.name: column for column in data.get_columns()}, argument)
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return _with_exact_integers(data.to_pandas(), lambda name: _arrow_cells(data, name))
    if _library(data) == "rpy2" and "data.frame" in getattr(data, "rclass", ()):
        return from_r_frame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    if isinstance(data, pd.Series):  # one row, as from data.iloc[0]
        return data.to_frame().T
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return _from_mapping({name: data[name] for name in data.dtype.names}, argument)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return _with_exact_integers(pd.DataFrame(data), lambda name: [row.get(name) for row in data])
    advice = "For a file, give its path, or what rocsurv.read_data(path) returns."
    if isinstance(data, np.ndarray):
        advice = "Name an array's columns with pandas.DataFrame(array, columns=[...])."
    raise RocsurvError(
        f"{argument} must be a data frame (pandas, polars, Arrow or R) or a dict of columns, "
        f"not {type(data).__name__}. {advice}"
    )


def as_series(values: Any) -> pd.Series | None:
    """A one-dimensional sequence as a Series, or None for anything else."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not hasattr(values, "__len__"):
        return None
    if len(getattr(values, "shape", (0,))) != 1:
        return None
    if _library(values) == "polars":
        return _exact(_from_polars(values), values.to_list)
    if _library(values) == "pyarrow":
        return _exact(values.to_pandas(), values.to_pylist)
    if _library(values) == "rpy2":
        return from_r_vector(values)
    try:
        series = pd.Series(values)
    except (TypeError, ValueError, NotImplementedError, OverflowError):
        return None
    return _exact(series, values.tolist if isinstance(values, np.ndarray) else lambda: values)


def _exact(column: pd.Series, original: Callable[[], Iterable[Any]]) -> pd.Series:
    """A missing value turns integers into floats, which merges large ids. Take those from the original."""
    if column.dtype != np.float64 or not (column.abs() >= EXACT_IN_FLOATS).any():
        return column
    cells = [None if pd.isna(cell) else cell for cell in original()]
    if not any(isinstance(cell, int | np.integer) and abs(int(cell)) >= EXACT_IN_FLOATS for cell in cells):
        return column
    return pd.Series(cells, column.index, dtype=object, name=column.name)


def _with_exact_integers(frame: pd.DataFrame, original: Callable[[Any], Iterable[Any]]) -> pd.DataFrame:
    for place, (name, column) in enumerate(list(frame.items())):
        if (exact := _exact(column, partial(original, name))) is not column:
            frame.isetitem(place, exact)
    return frame


def _arrow_cells(table: Any, name: object) -> list[Any]:
    return table.column(str(name)).to_pylist() if table.column_names.count(str(name)) == 1 else []


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """Columns are matched by position, and a single value is repeated, as in R's data.frame()."""
    series = {name: as_series(values) for name, values in data.items()}
    columns = {name: column for name, column in series.items() if column is not None}
    if unusable := [name for name in data if name not in columns and not pd.api.types.is_scalar(data[name])]:
        raise RocsurvError(
            f"In {argument}, {first_few(map(repr, unusable))} must be a list of values or one value."
        )
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        found = first_few(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise RocsurvError(f"The columns of {argument} must have the same length, but {found}.")
    indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise RocsurvError(
            f"The Series in {argument} have different indexes. Match them by label with "
            "pandas.DataFrame(...), or by position with .to_numpy()."
        )
    index = indexes[0] if indexes else pd.RangeIndex(next(iter(lengths), 1))
    arrays = {name: columns[name].array if name in columns else data[name] for name in data}
    return with_r_units(pd.DataFrame(arrays, index), columns)


def _from_polars(column: Any) -> pd.Series:
    """Convert a polars column without its to_pandas(), which would need pyarrow."""
    kind = column.dtype.base_type().__name__
    if kind in ("Enum", "Categorical"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=kind == "Enum"), name=column.name)
    if column.dtype.is_nested() or kind in ("Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object, name=column.name)
    series = pd.Series(column.to_numpy(), name=column.name)
    zone = getattr(column.dtype, "time_zone", None)  # to_numpy gives UTC
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)
