"""What R's vectors mean, given their classes. Files and rpy2 both come through here, so they agree."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from rocsurv.data.tables import rtimes
from rocsurv.data.tables.cells import Unreadable, surv_cells

Storage = Literal["logical", "integer", "double", "character", "other"]

# The attributes that bear on a column's values.
ATTRIBUTES = ("class", "dim", "levels", "units", "tzone", "type", "na_values", "na_range")
# The key in a frame's `attrs` for the unit that each difftime column had in R.
R_UNITS = "difftime_units"
BAD_TEXT = Unreadable(
    "text that is not valid in its encoding", 'In R, convert it, as with iconv(x, "latin1", "UTF-8").'
)

# Classes whose stored numbers are the numbers that R computes with.
_PLAIN = {
    *("numeric", "double", "integer", "logical", "AsIs", "noquote", "matrix", "array", "table", "ts"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "avector"),
    *("impute", "units", "ITime", "Duration", "yearmon", "yearqtr", "cal.yr", "pillar_num", "pillar_vctr"),
}
# R's NaN and NA as bits, which code that takes an integer64 for a double leaves in it.
_DAMAGED_INTEGER64 = (0x7FF8000000000000, 0x7FF00000000007A2, 0x7FF80000000007A2)


@dataclass(frozen=True)
class RVector:
    """Numbers and logicals are floats with NaN for NA. Text is objects, with None for NA."""

    storage: Storage
    values: np.ndarray
    attributes: Mapping[str, "RVector"] = field(default_factory=dict)
    is_rounded: bool = False  # R's text format keeps 16 digits of a double

    def attribute(self, name: str) -> list:
        return self.attributes[name].values.tolist() if name in self.attributes else []

    @property
    def numbers(self) -> np.ndarray:
        return np.where(np.isnan(self.values), np.nan, self.values)  # R's NA is a signalling NaN


def _unreadable(what: str, remedy: str) -> Unreadable:
    return Unreadable(what, f"In R, {remedy}.")


def r_column(vector: RVector, length: int) -> pd.Series:
    column = _interpret(vector, length)
    if isinstance(column, Unreadable):
        return pd.Series([column] * length, dtype=object)
    if "difftime" in vector.attribute("class") and (units := vector.attribute("units")):
        column.attrs[R_UNITS] = {None: units[0]}
    return column


def _interpret(vector: RVector, length: int) -> pd.Series | Unreadable:
    classes = vector.attribute("class")
    if "Surv" in classes:
        return _surv(vector, length)
    if "POSIXlt" in classes:
        return _unreadable("R's POSIXlt date-times", "convert it with as.POSIXct()")
    if vector.storage == "other" or len(vector.values) != length:
        return _unreadable("an R matrix, list or other compound value", "make a plain column of each part")
    if vector.storage == "character":
        return pd.Series(np.where(_declared_missing(vector), np.array(None), vector.values))
    if "factor" in classes:
        return _factor(vector)
    if {"difftime", "Date", "POSIXct"}.intersection(classes):
        return _times(vector)
    if unknown := [name for name in classes if name not in _PLAIN and name != "integer64"]:
        return _unreadable(f"numbers of R's class {unknown[0]!r}", "convert it, as with as.numeric()")
    if "integer64" in classes:
        return _integer64(vector)
    column = pd.Series(np.where(_declared_missing(vector), np.nan, vector.numbers))
    if vector.storage == "double":
        return column
    if vector.storage == "logical":
        return column.astype("boolean" if column.hasnans else "bool")
    return column.astype("Int64" if column.hasnans else "int64")


def _declared_missing(vector: RVector) -> np.ndarray:
    """Find the values that SPSS declared missing, for which haven's is.na() is true."""
    if not {"haven_labelled_spss", "labelled_spss"}.intersection(vector.attribute("class")):
        return np.zeros(len(vector.values), dtype=bool)
    codes, bounds = vector.attribute("na_values"), vector.attribute("na_range")
    if vector.storage == "character":
        between = [x for x in vector.values if bounds and isinstance(x, str) and bounds[0] <= x <= bounds[1]]
        return pd.Series(vector.values).isin([*codes, *between]).to_numpy()
    low, high = bounds or (np.nan, np.nan)
    return np.isin(vector.numbers, codes) | ((vector.numbers >= low) & (vector.numbers <= high))


def _factor(vector: RVector) -> pd.Series | Unreadable:
    levels, codes = vector.attribute("levels"), vector.numbers
    if BAD_TEXT in levels:
        return BAD_TEXT
    if np.any((codes < 1) | (codes > len(levels))):
        return _unreadable("a factor with codes that have no level", "make it again with factor()")
    labels = np.array([*levels, None], dtype=object)
    cells = labels[np.nan_to_num(codes).astype(np.int64) - 1]
    is_ordered = "ordered" in vector.attribute("class")
    return pd.Series(pd.Categorical(cells, pd.Series(labels).dropna().unique(), ordered=is_ordered))


def _times(vector: RVector) -> pd.Series | Unreadable:
    classes = vector.attribute("class")
    if "Date" in classes:
        return rtimes.datetimes(vector.numbers, 86400)
    if "difftime" in classes:
        unit = next(iter(vector.attribute("units")), None)
        if unit not in rtimes.DAYS_IN:
            return _unreadable(f"a difftime in the unknown unit {unit!r}", "convert it with as.numeric()")
        return rtimes.durations(vector.numbers, unit)
    name = next(iter(vector.attribute("tzone")), None) or ""
    try:
        zone = rtimes.time_zone(str(name))
    except LookupError as error:
        remedy = 'set attr(x, "tzone") to one of OlsonNames()'
        return _unreadable(f"date-times in the unknown time zone {error}", remedy)
    return rtimes.datetimes(vector.numbers, 1, zone)


def _integer64(vector: RVector) -> pd.Series | Unreadable:
    """bit64 keeps each integer in the eight bytes of a double."""
    whole = np.array(vector.values, dtype=np.float64).view(np.int64)
    missing = whole == np.iinfo(np.int64).min
    if vector.is_rounded and np.any(((whole < 0) | (whole >= 10**15)) & ~missing):
        return _unreadable("integer64 values that ascii = TRUE has damaged", "save it without ascii = TRUE")
    if vector.storage != "double" or np.isin(whole, _DAMAGED_INTEGER64).any():
        return _unreadable("damaged integer64 values", "make it again with the package bit64 loaded")
    return pd.Series(pd.arrays.IntegerArray(whole, missing) if missing.any() else whole)


def _surv(vector: RVector, length: int) -> pd.Series | Unreadable:
    kind = next(iter(vector.attribute("type")), None)
    width = {"right": 2, "counting": 3}.get(str(kind))
    if width is None or vector.attribute("dim") != [length, width]:
        remedy = "make it Surv(time, status) or Surv(start, stop, event), with a status that is not a factor"
        return _unreadable(f"a Surv object of type {kind!r}", remedy)
    return pd.Series(surv_cells(vector.numbers.reshape(width, length).T), dtype=object)


def with_r_units(frame: pd.DataFrame, columns: Mapping[object, pd.Series]) -> pd.DataFrame:
    """Pass on the units of the columns that the frame was made of, so that a fit can name them."""
    units = {}
    for name, column in columns.items():
        known = column.attrs.get(R_UNITS, {})
        if unit := known.get(column.name):
            units[str(name)] = unit
    if units:
        frame.attrs[R_UNITS] = units
    return frame


def _printable(labels: RVector) -> list:
    return [repr(cell) if cell is BAD_TEXT else cell for cell in labels.values.tolist()]


def row_index(row_names: RVector | None) -> pd.Index:
    row_names = row_names or RVector("integer", np.empty(0))
    if row_names.storage == "character":
        return pd.Index(_printable(row_names))
    if np.isnan(row_names.values[:1]).any():  # R stores the row names 1 to n as NA and n
        return pd.RangeIndex(1, abs(int(row_names.values[1])) + 1)
    return pd.Index(row_names.values.astype(np.int64))


def r_frame(vectors: list[RVector], names: RVector | None, row_names: RVector | None) -> pd.DataFrame:
    """Make a data frame of R's columns. As in R, one without row names has no rows."""
    if names is None:
        return pd.DataFrame()
    index = row_index(row_names)
    columns = [r_column(vector, len(index)) for vector in vectors]
    labels = ["NA" if name is None else name for name in _printable(names)]
    frame = pd.DataFrame({place: column.array for place, column in enumerate(columns)}, index)
    return with_r_units(frame.set_axis(labels, axis=1), dict(zip(labels, columns, strict=True)))
