"""A column of any dtype as one of R's few kinds of vector, and the rules for text that holds numbers."""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rocsurv.data.formula.dates import days_since_1970, shared_zone
from rocsurv.data.formula.syntax import number_text
from rocsurv.errors import RocsurvError, first_few

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Kind = Literal["number", "logical", "days", "date", "text", "factor", "ordered"]
Precision = type[np.float32] | type[np.float16] | None

R_INTEGER_NA = -(2**31)
SAS_ZERO = 16.0**-65  # what pandas.read_sas makes of a transport file's 0
MANY_LABELS = 50  # more than a designed set of numbered groups would have
MISSING_MARKS = {".", "..", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"}
TRUTH = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_PLAIN_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)", re.I | re.A)
_LOCAL_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]{0,30}(e[-+]?\d+)?", re.I)
_NUMBER_WITH_UNIT = re.compile(r"[<>≤≥=~$€£]{0,2} ?[-+−]?\d[\d.,]{0,30}(\D{0,12}| [^\d\s].{0,24})")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(\d\d)?|{_MONTH} \d\d?, \d{{4}})([ T:].*)?",
    re.I,
)


@dataclass(frozen=True)
class Vector:
    """NaN is missing. Text and factors hold codes into `levels`, and dates hold days since 1970."""

    kind: Kind
    values: Floats
    levels: tuple[str, ...] = ()
    declared: tuple[str, ...] = ()  # the levels that a factor may have, whether or not a row has them
    zone: datetime.tzinfo | None = None  # of dates
    precision: Precision = None  # of numbers that were held in fewer than 64 bits

    @property
    def has_labels(self) -> bool:
        return self.kind in ("text", "factor", "ordered")

    def look_up(self, by_level: Sequence[float] | np.ndarray) -> Floats:
        """Give each row its level's entry."""
        table = np.append(np.asarray(by_level, dtype=float), np.nan)
        return table[np.where(np.isnan(self.values), -1, self.values).astype(np.int64)]

    def counts(self) -> Integers:
        return np.bincount(self.values[~np.isnan(self.values)].astype(np.int64), minlength=len(self.levels))

    def with_levels(self, levels: Sequence[str]) -> "Vector":
        """Recode by label; other labels become missing."""
        code = {label: position for position, label in enumerate(levels)}
        recoded = self.look_up([code.get(label, np.nan) for label in self.levels])
        return replace(self, values=recoded, levels=tuple(levels))

    def present_levels(self) -> list[str]:
        return [label for label, count in zip(self.levels, self.counts(), strict=True) if count]

    def take(self, rows: Integers) -> "Vector":
        taken = replace(self, values=self.values[rows])
        # An ordered factor needs its absent levels to compare with.
        return taken.with_levels(taken.present_levels()) if self.kind in ("text", "factor") else taken


def is_absent(cell: object) -> bool:
    """Blank text and R's own NAs, which pandas does not take for missing."""
    if isinstance(cell, str):
        return not cell.strip()
    if type(cell).__module__.startswith("rpy2"):
        return type(cell).__name__.startswith("NA")
    return isinstance(cell, int | float | np.number) and bool(cell == R_INTEGER_NA)


def _label(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(cell).upper()
    if isinstance(cell, float | np.floating):
        return number_text(float(str(cell)))  # through text, so that a float32's 0.1 stays 0.1
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def from_cells(codes: np.ndarray, cells: Sequence[object], kind: Kind) -> Vector:
    """Label distinct cells, merging those with one label. A code of -1 is missing."""
    labels = [None if is_absent(cell) else _label(cell) for cell in cells]
    position = {label: code for code, label in enumerate(dict.fromkeys(filter(None, labels)))}
    table = np.array([position[label] if label else np.nan for label in labels] + [np.nan])
    return Vector(kind, table[codes], tuple(position))


def _from_objects(column: pd.Series) -> Vector:
    codes, distinct = pd.factorize(column)
    cells = distinct.tolist()
    present = [position for position, cell in enumerate(cells) if not is_absent(cell)]
    known = [cells[position] for position in present]
    table = np.full(len(cells) + 1, np.nan)
    kind: Kind
    if all(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in known) and known:
        kind, table[present] = "days", pd.to_timedelta(known) / pd.Timedelta(days=1)
    elif all(isinstance(cell, datetime.date | np.datetime64) for cell in known) and known:
        table[present] = days_since_1970(pd.Series(known))
        return Vector("date", table[codes], zone=shared_zone(known))
    elif all(isinstance(cell, bool | np.bool_) for cell in known) and known:
        kind, table[present] = "logical", known
    elif all(isinstance(cell, numbers.Real | decimal.Decimal | np.bool_) for cell in known):
        table[present] = [float(cell) for cell in known]
        types = {type(cell) for cell in known}
        return Vector("number", table[codes], precision=_precision(types.pop()) if len(types) == 1 else None)
    elif any(isinstance(cell, complex | tuple | frozenset) for cell in known):
        raise TypeError("complex numbers or sequences")
    else:
        return from_cells(codes, cells, "text")
    return Vector(kind, table[codes])


def _precision(dtype: object) -> Precision:
    held = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    held = held.type if isinstance(held, np.dtype) else held
    return np.float32 if held is np.float32 else np.float16 if held is np.float16 else None


def from_column(column: pd.Series, name: str) -> Vector:
    dtype = column.dtype
    try:
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):  # Arrow's factor
            return from_column(column.array.__arrow_array__().to_pandas(), name)
        if isinstance(dtype, pd.CategoricalDtype):
            kind: Kind = "ordered" if dtype.ordered else "factor"
            factor = from_cells(column.cat.codes.to_numpy(), dtype.categories.tolist(), kind)
            return replace(factor, declared=factor.levels, precision=_precision(dtype.categories.dtype))
        if isinstance(dtype, pd.DatetimeTZDtype):
            return Vector("date", days_since_1970(column), zone=dtype.tz)
        if dtype.kind not in "biuf":
            if dtype.kind == "M" and isinstance(dtype, np.dtype):
                return Vector("date", days_since_1970(column))
            if dtype.kind == "m" and isinstance(dtype, np.dtype):
                return Vector("days", column.to_numpy() / np.timedelta64(1, "D"))
            return _from_objects(column)
        if isinstance(dtype, np.dtype):
            values = column.to_numpy().astype(float, copy=False)
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
        raise RocsurvError(
            f"Cannot read the column {name!r} ({error}). Each cell must be one number, label or boolean."
        ) from None
    # R's real NA is a signalling NaN, at which NumPy's arithmetic warns.
    if (missing := np.isnan(values) | (values == R_INTEGER_NA)).any():
        values = np.where(missing, np.nan, values)
    return Vector("logical" if dtype.kind == "b" else "number", values, precision=_precision(dtype))


def plain_number(label: str) -> float:
    return float(label.strip()) if _PLAIN_NUMBER.fullmatch(label.strip()) else np.nan


def label_value(label: str) -> float:
    """The number or truth value that a label spells, or NaN."""
    return TRUTH.get(label.strip().lower(), plain_number(label))


def sorted_labels(labels: Sequence[str]) -> list[str]:
    if any(np.isnan(plain_number(label)) for label in labels):
        return sorted(labels)
    return sorted(labels, key=lambda label: (plain_number(label), label))


def _as_held(number: float, precision: type[np.floating]) -> object:
    """The narrow float that a fraction came from, which prints with fewer digits."""
    is_fraction = (
        np.isfinite(number) and not number.is_integer() and abs(number) < np.finfo(precision).max.item()
    )
    return precision(number) if is_fraction and float(precision(number)) == number else number


def as_labels(vector: Vector) -> Vector:
    if vector.has_labels:
        return vector
    if vector.kind == "logical":
        return Vector("text", vector.values, ("FALSE", "TRUE"))
    codes, distinct = pd.factorize(vector.values)
    cells = distinct.tolist()
    if vector.precision is not None:
        cells = [_as_held(cell, vector.precision) for cell in cells]
    return from_cells(codes, cells, "text")


def spells_truth(vector: Vector) -> bool:
    """Whether the labels are TRUE and FALSE. A lone F is more likely a sex."""
    spelt = {label.strip().lower() for label in vector.levels}
    return bool(spelt) and (spelt <= {"true", "false"} or spelt == {"t", "f"})


def holds_truth(vector: Vector) -> bool:
    """Whether every label can be a truth value, for places where nothing else would make sense."""
    return bool(vector.levels) and all(label.strip().lower() in TRUTH for label in vector.levels)


def spelt_values(vector: Vector) -> Floats:
    """The vector's numbers, or those that its labels spell. TRUE is 1, and any other word is missing."""
    return vector.look_up([label_value(x) for x in vector.levels]) if vector.has_labels else vector.values


def holds_dates(vector: Vector) -> bool:
    dates = sum(_DATE.fullmatch(label.strip()) is not None for label in vector.levels)
    return vector.kind == "date" or 2 * dates > len(vector.levels)


def is_mostly_numbers(vector: Vector) -> bool:
    """By cells or by distinct values, leaving aside marks such as "." for missing."""
    labels = [label.strip() for label in vector.levels]
    numeric = np.array([bool(_PLAIN_NUMBER.fullmatch(x) or _LOCAL_NUMBER.fullmatch(x)) for x in labels])
    if len(labels) > MANY_LABELS:  # a few such labels are groups, as "<65" and "10 mg" are
        numeric |= np.array([bool(_NUMBER_WITH_UNIT.fullmatch(label)) for label in labels])
    if not numeric.any():
        return False
    words = ~numeric & np.array([label.lower() not in MISSING_MARKS for label in labels])
    counts = vector.counts()
    return bool(numeric.sum() > words.sum() or counts[numeric].sum() > counts[words].sum())


def as_numbers(vector: Vector, what: str, advice: str = "") -> Floats:
    """The numbers in a vector, read from its labels if it has any."""
    if holds_dates(vector):
        problem = "holds dates, and a number is needed. Subtract"
        if vector.has_labels:
            problem = "holds dates as text. Convert it with pandas.to_datetime. For a number, then subtract"
        raise RocsurvError(
            f"{what} {problem} the date that time is counted from: "
            'data["days"] = data["end"] - data["begin"], or Surv(end - begin, status).'
        )
    if not vector.has_labels:
        return vector.values
    read = label_value if spells_truth(vector) else plain_number
    by_level = np.array([read(label) for label in vector.levels], dtype=float)
    bad = [vector.levels[code] for code in np.flatnonzero(np.isnan(by_level) & (vector.counts() > 0))]
    if not bad:
        return vector.look_up(by_level)
    if any(re.fullmatch(r"\s*-?[\d.]*,\d+([eE][-+]?\d+)?\s*", label) for label in bad):
        remedy = 'For decimal commas, read the file with decimal=","; for 1,000, with thousands=",".'
    elif marks := [label for label in bad if label.strip().lower() in MISSING_MARKS]:
        remedy = f"If {marks[0]!r} means missing, read the file with na_values=[{marks[0]!r}]."
    else:
        remedy = "Replace them with numbers or missing values."
    raise RocsurvError(
        f"{what} must hold numbers, but has the text {first_few(map(repr, bad))}. {remedy} {advice}".strip()
    )


def _is_sas_zero(values: Floats) -> np.ndarray:
    # A trip through a CSV file may change the last digits.
    size = np.abs(values)
    return np.asarray((size < SAS_ZERO * (1 + 1e-12)) & (size > SAS_ZERO * (1 - 1e-12)))


def _zeroed(labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("0" if "e-79" in x and _is_sas_zero(np.array(plain_number(x))) else x for x in labels)


def with_true_zeros(vector: Vector) -> Vector:
    if vector.kind == "number" and (is_zero := _is_sas_zero(vector.values)).any():
        return replace(vector, values=np.where(is_zero, 0.0, vector.values))
    vector = replace(vector, declared=_zeroed(vector.declared))
    if (labels := _zeroed(vector.levels)) == vector.levels:
        return vector
    return replace(vector, levels=labels).with_levels(list(dict.fromkeys(labels)))


def snapped(values: Floats, constants: Floats, precision: Precision) -> Floats:
    """Give a constant's exact value to the values that equal it at their own precision."""
    if precision is None:
        return values
    with np.errstate(over="ignore", under="ignore"):
        rounded, own = constants.astype(precision), values.astype(precision)
    usable = np.isfinite(rounded) & (rounded != 0)
    if not usable.any():
        return values
    rounded, first = np.unique(rounded[usable], return_index=True)
    nearest = np.searchsorted(rounded, own).clip(max=len(rounded) - 1)
    return np.where(rounded[nearest] == own, constants[usable][first][nearest], values)
