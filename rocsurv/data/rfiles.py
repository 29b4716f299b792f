"""Data frames from R's own files, without R."""

import importlib
import os
import warnings
from collections.abc import Iterator, Mapping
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


def _classes(item: Any) -> list[str]:
    from rdata.conversion import convert

    for name, value in _pairs(item.attributes):
        if name == "class":
            return list(convert(value))
    return []


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and unconverted values in one of R's pair lists."""
    from rdata.conversion import convert
    from rdata.parser import RObjectType

    while node is not None and node.info.type is RObjectType.LIST:
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _frames_in(content: bytes) -> dict[str, pd.DataFrame]:
    import rdata

    parsed = rdata.parser.parse_data(content)
    constructors: dict[Any, Any] = dict.fromkeys(("factor", "Date", "POSIXct", "difftime"), _classed)
    constructors["data.frame"] = _data_frame

    def convert(item: Any) -> Any:
        return rdata.conversion.convert(item, constructors, default_encoding=parsed.extra.encoding or "utf-8")

    if workspace := dict(_pairs(parsed.object)):
        # A workspace also holds functions and models, which rdata cannot convert.
        found = {name: convert(item) for name, item in workspace.items() if "data.frame" in _classes(item)}
    else:
        found = convert(parsed.object)
    objects = found if isinstance(found, Mapping) else {"": found}
    return {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}


def read_r(path: str | os.PathLike[str]) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """Read the data frames in an .rds, .RData or .rda file. R itself is not needed.

    Factors keep their levels and order, NA stays missing, and dates and time differences become pandas'.
    A file with one data frame gives that frame, and one with several gives a dict of them by name.
    """
    try:
        importlib.import_module("rdata")
    except ImportError as error:
        raise ImportError("read_r() needs the package rdata: run `pip install rdata`.") from error
    if not isinstance(path, str | os.PathLike):
        raise RocsurvError(f"read_r() takes the path of a file, not {type(path).__name__}.")
    with open(os.path.expanduser(path), "rb") as file:
        content = file.read()
    try:
        with warnings.catch_warnings():
            # rdata remarks on every class that it passes over on its way to data.frame, such as a tibble's.
            warnings.filterwarnings("ignore", "Missing constructor|Unknown file type|Wrong extension")
            frames = _frames_in(content)
    except Exception as error:  # rdata has no error class of its own
        raise RocsurvError(
            f"Cannot read {os.fspath(path)!r} as an R data file ({error}). It may be cut short or of "
            "another kind. In R, write the data frame alone with saveRDS()."
        ) from error
    if not frames:
        raise RocsurvError(f"{os.fspath(path)!r} holds no data frame. In R, write one with saveRDS().")
    return frames if len(frames) > 1 else next(iter(frames.values()))
