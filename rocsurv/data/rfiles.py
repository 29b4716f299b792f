"""Data frames from R's own files, without R."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.frames import from_r_values, r_frame
from rocsurv.errors import RocsurvError


def _classed(values: Any, attributes: Mapping[str, Any]) -> Any:
    return from_r_values(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), attributes)


def _column(values: Any) -> pd.Series | None:
    if isinstance(values, pd.Categorical | pd.Index):
        return pd.Series(values)
    if not hasattr(values, "dtype") or len(values) != values.size:
        return None
    cells = np.ma.asarray(values).ravel()
    if cells.dtype.kind not in "bi":
        return pd.Series(np.asarray(cells))
    column = pd.Series(np.asarray(cells))
    if not np.ma.is_masked(cells):
        return column
    return column.astype("boolean" if cells.dtype.kind == "b" else "Int64").mask(np.ma.getmaskarray(cells))


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    names = [str(name) for name in attributes.get("names", ())]
    if len(set(names)) < len(names):
        raise ValueError("a data frame has several columns of one name")
    labels = attributes["row.names"]
    # R stores the row names 1 to n as NA and n.
    index = pd.RangeIndex(1, abs(labels[1]) + 1) if np.ma.is_masked(labels) else pd.Index(labels.tolist())
    return r_frame(names, [_column(columns[name]) for name in names], index)


def read_r(path: str | os.PathLike[str]) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """Read the data frames in an .rds, .RData or .rda file. R itself is not needed.

    Factors keep their levels and order, NA stays missing, and dates and time differences become pandas'.
    A file with one data frame gives that frame, and one with several gives a dict of them by name.
    """
    try:
        import rdata
    except ImportError as error:
        raise ImportError("read_r() needs the package rdata: run `pip install rdata`.") from error
    if not isinstance(path, str | os.PathLike):
        raise RocsurvError(f"read_r() takes the path of a file, not {type(path).__name__}.")
    with open(os.path.expanduser(path), "rb") as file:
        content = file.read()
    constructors: dict[Any, Any] = dict.fromkeys(("factor", "Date", "POSIXct", "difftime"), _classed)
    try:
        with warnings.catch_warnings():
            # rdata remarks on every class that it passes over on its way to data.frame, such as a tibble's.
            warnings.filterwarnings("ignore", "Missing constructor|Unknown file type|Wrong extension")
            found = rdata.conversion.convert(
                parsed := rdata.parser.parse_data(content),
                constructors | {"data.frame": _data_frame},
                default_encoding=parsed.extra.encoding or "utf-8",
            )
    except Exception as error:  # rdata has no error class of its own
        raise RocsurvError(
            f"Cannot read {os.fspath(path)!r} as an R data file ({error}). It may be cut short or of "
            "another kind. In R, write the data frame alone with saveRDS()."
        ) from error
    objects = found if isinstance(found, Mapping) else {"": found}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise RocsurvError(f"{os.fspath(path)!r} holds no data frame. In R, write one with saveRDS().")
    return frames if len(frames) > 1 else next(iter(frames.values()))
