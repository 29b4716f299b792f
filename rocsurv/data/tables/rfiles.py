"""Data frames from R's own files, without R."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from rocsurv.data.tables.rclasses import r_frame
from rocsurv.data.tables.rnodes import NodeReader
from rocsurv.errors import RocsurvError

COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {  # how a file starts, and what opens it
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


def data_frame(node: Any, reader: NodeReader) -> pd.DataFrame:
    attributes = reader.attributes(node)
    names, row_names = (
        reader.vector(attributes[x]) if x in attributes else None for x in ("names", "row.names")
    )
    return r_frame([reader.vector(column) for column in reader.items(node)], names, row_names)


def _objects(top: Any, reader: NodeReader) -> dict[str, Any]:
    """Name the objects in a workspace, an environment or a named list. Anything else is one object."""
    if top.info.type.name == "ENV":
        chains = [top.value.frame, *reader.items(top.value.hash_table)]
        return {name: node for chain in chains for name, node in reader.pairs(chain)}
    if workspace := dict(reader.pairs(top)):
        return workspace
    names = reader.attributes(top).get("names")
    if names is None or "data.frame" in reader.classes(top):
        return {"": top}
    return dict(zip(map(str, reader.vector(names).values), reader.items(top), strict=False))


def frame_nodes(content: bytes, kind: type[NodeReader] = NodeReader) -> tuple[dict[str, Any], NodeReader]:
    """Find the data frames in an uncompressed file, by name, without converting them yet."""
    import rdata

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown file type|Wrong extension")
        parsed = rdata.parser.parse_data(content, expand_altrep=False)
    reader = kind(parsed.extra.encoding or "utf-8", is_ascii=content.startswith((b"A", b"RDA")))
    objects = _objects(parsed.object, reader)
    return {name: node for name, node in objects.items() if "data.frame" in reader.classes(node)}, reader


def _frames_in(content: bytes) -> dict[str, pd.DataFrame]:
    for start, unpack in COMPRESSIONS.values():
        if re.match(start, content):
            content = unpack(io.BytesIO(content)).read()
    nodes, reader = frame_nodes(content)
    return {name: data_frame(node, reader) for name, node in nodes.items()}


def read_r(path: str | os.PathLike[str]) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """Read the data frames in an .rds, .RData or .rda file. R itself is not needed.

    Factors keep their levels and order, NA stays missing, and dates and time differences become pandas'.
    A date-time with no zone takes this machine's. integer64 keeps every digit, and classes such as ts and
    units keep their numbers. haven's labelled values stay codes, and are missing where is.na says so, as is
    a level made by addNA. A column that cannot be read faithfully, such as a list, a matrix or POSIXlt, is
    refused by name when it is used.

    Parameters
    ----------
    path
        The file, of any size. If a workspace cannot be read, save the frame alone with saveRDS.

    Returns
    -------
    pandas.DataFrame or dict
        The file's one data frame or, if it has several, a dict of them by name.

    Examples
    --------
    >>> import pandas, rdata
    >>> from rocsurv import read_r
    >>> rdata.write_rds("trial.rds", pandas.DataFrame({"time": [5.0, 8.0]}))  # as R's saveRDS would
    >>> read_r("trial.rds").time.tolist()
    [5.0, 8.0]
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
        frames = _frames_in(content)
    except Exception as error:  # rdata has no error class of its own
        if "RAW" in str(error):
            raise RocsurvError(
                f"Cannot read {os.fspath(path)!r}, which holds a raw vector. In R, find such columns with "
                "sapply(data, is.raw), drop or convert them, and write the data frame alone with saveRDS()."
            ) from error
        raise RocsurvError(
            f"Cannot read {os.fspath(path)!r} as an R data file ({error}). It may be cut short or of "
            "another kind. In R, write the data frame alone with saveRDS()."
        ) from error
    if not frames:
        raise RocsurvError(f"{os.fspath(path)!r} holds no data frame. In R, write one with saveRDS().")
    return frames if len(frames) > 1 else next(iter(frames.values()))
