"""Vectors and data frames of a running R, through rpy2.

Only rpy2's low-level view is used, which is the same whichever conversion rules the caller has switched on.
"""

from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.tables.rclasses import ATTRIBUTES, BAD_TEXT, RVector, Storage, r_column, r_frame

_NUMERIC: dict[str, Storage] = {"LGLSXP": "logical", "INTSXP": "integer", "REALSXP": "double"}


def _texts(vector: Any) -> np.ndarray:
    from rpy2.rinterface import NA_Character, StrSexpVector, baseenv

    plain = baseenv["as.vector"](baseenv["unclass"](vector))
    marks = np.array(list(baseenv["Encoding"](plain)), dtype=object)
    is_bad = (marks == "bytes") | ((marks != "latin1") & (_numbers(baseenv["validUTF8"](plain)) == 0))
    if not baseenv["l10n_info"]()[1][0]:  # outside a UTF-8 locale, unmarked text is in the locale's encoding
        is_bad &= (marks != "unknown") | (_numbers(baseenv["validEnc"](plain)) == 0)
    # R reads latin1 as Windows-1252, and rpy2 would not.
    strings = StrSexpVector(baseenv["enc2utf8"](plain))
    cells = (BAD_TEXT if bad else strings[row] for row, bad in enumerate(is_bad))
    return np.array([None if cell is NA_Character else cell for cell in cells], dtype=object)


def _numbers(vector: Any) -> np.ndarray:
    # A matrix's view has its shape, and R's own order is by column.
    stored = np.array(vector.memoryview()).ravel(order="F") if len(vector) else np.empty(0)
    if vector.typeof.name == "REALSXP":
        return stored
    return np.where(stored == np.iinfo(np.int32).min, np.nan, stored)


def _stored(vector: Any) -> tuple[Storage, np.ndarray]:
    kind = vector.typeof.name
    if kind == "STRSXP":
        return "character", _texts(vector)
    return (_NUMERIC[kind], _numbers(vector)) if kind in _NUMERIC else ("other", np.empty(0))


def _vector(vector: Any) -> RVector:
    present = set(vector.list_attrs()).intersection(ATTRIBUTES)
    return RVector(*_stored(vector), {name: RVector(*_stored(vector.do_slot(name))) for name in present})


def from_r_vector(vector: Any) -> pd.Series | None:
    """Convert an R vector to a column, or give None for a matrix or a list, which is not one column."""
    read = _vector(vector)
    classes = read.attribute("class")
    length = int(next(iter(read.attribute("dim")), len(read.values)))
    if "POSIXlt" in classes:
        from rpy2.rinterface import baseenv

        return r_column(read, int(baseenv["length"](vector)[0]))
    if read.storage == "other" or (length != len(read.values) and "Surv" not in classes):
        return None
    return r_column(read, length)


def from_r_frame(data: Any) -> pd.DataFrame:
    from rpy2.rinterface import ListSexpVector

    vectors = [_vector(column) for column in ListSexpVector(data)]
    present = set(data.list_attrs())
    names, row_names = (_vector(data.do_slot(x)) if x in present else None for x in ("names", "row.names"))
    return r_frame(vectors, names, row_names)
