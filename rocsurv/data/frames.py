"""Any table as a pandas DataFrame. Other libraries are used only through the objects they hand us."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.errors import RocsurvError, first_few

_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _library(thing: object) -> str:
    return type(thing).__module__.partition(".")[0]


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Read pandas, polars, Arrow and rpy2 tables, record arrays, and dicts of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if _library(data) == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return _from_mapping({column.name: column for column in data.get_columns()}, argument)
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas()
    if _library(data) == "rpy2" and "data.frame" in getattr(data, "rclass", ()):
        return _from_r_frame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    if isinstance(data, pd.Series):  # one row, as from data.iloc[0]
        return data.to_frame().T
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return _from_mapping({name: data[name] for name in data.dtype.names}, argument)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    advice = "Read a file with pandas.read_csv or rocsurv.read_r first."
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
        return _from_polars(values)
    if _library(values) == "pyarrow":
        return values.to_pandas()
    if _library(values) == "rpy2":
        return _from_r_vector(values)
    try:
        return pd.Series(values)
    except (TypeError, ValueError, NotImplementedError, OverflowError):
        return None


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
    return pd.DataFrame(
        {name: columns[name].array if name in columns else data[name] for name in data}, index
    )


def _from_polars(column: Any) -> pd.Series:
    """Without to_pandas(), which needs pyarrow."""
    kind = column.dtype.base_type().__name__
    if kind in ("Enum", "Categorical"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=kind == "Enum"), name=column.name)
    if column.dtype.is_nested() or kind in ("Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object, name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)


def from_r_values(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """Apply an R class (factor, Date, POSIXct or difftime) to numbers that hold NaN for NA."""
    classes = list(attributes.get("class", ()))
    values = np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN
    if "factor" in classes:
        labels = np.array([*attributes["levels"], None], dtype=object)
        cells = labels[np.nan_to_num(values).astype(np.int64) - 1]
        return pd.Categorical(cells, pd.Series(labels).dropna().unique(), ordered="ordered" in classes)
    if "difftime" in classes:
        return pd.to_timedelta(values * _DAYS_IN[str(attributes["units"][0])], unit="D")
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(values * (86400 if "Date" in classes else 1), unit="s")
    return values


def _from_r_vector(vector: Any) -> pd.Series | None:
    from rpy2 import rinterface

    def texts(strings: Any) -> list[str | None]:
        return [
            None if cell is rinterface.NA_Character else cell for cell in rinterface.StrSexpVector(strings)
        ]

    kind = vector.typeof.name
    slots = tuple(vector.list_attrs())
    if kind not in ("STRSXP", "REALSXP", "INTSXP", "LGLSXP") or (
        "dim" in slots and vector.do_slot("dim")[0] != len(vector)
    ):
        return None
    if kind == "STRSXP":
        return pd.Series(texts(vector), dtype=object)
    stored = np.array(vector.memoryview()).ravel() if len(vector) else np.empty(0)
    values = stored if kind == "REALSXP" else np.where(stored == np.iinfo(np.int32).min, np.nan, stored)
    if kind == "LGLSXP":
        return pd.Series(values).astype("boolean")
    attributes = {name: texts(vector.do_slot(name)) for name in ("class", "levels", "units") if name in slots}
    if kind == "INTSXP" and not attributes:
        return pd.Series(values).astype("Int64")
    return pd.Series(from_r_values(values, attributes))


def _from_r_frame(data: Any) -> pd.DataFrame:
    from rpy2 import rinterface

    # The low-level view is the same whichever conversion rules the caller has switched on.
    columns = [_from_r_vector(column) for column in rinterface.ListSexpVector(data)]
    names = list(data.do_slot("names")) if columns else []
    return r_frame(names, columns, pd.Index(list(rinterface.baseenv["attr"](data, "row.names"))))


def r_frame(names: Sequence[str], columns: Sequence[pd.Series | None], index: pd.Index) -> pd.DataFrame:
    """A matrix or list column, given as None, gets cells that are refused only if a formula uses them."""
    unusable = pd.Series([["an R matrix or list"]] * len(index), dtype=object)
    arrays = [(unusable if column is None else column).array for column in columns]
    return pd.DataFrame(dict(enumerate(arrays)), index).set_axis(list(names), axis=1)
