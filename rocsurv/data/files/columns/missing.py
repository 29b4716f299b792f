"""Codes for missing values: those that the caller names, and numbers that may not be measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files.columns.cells import Cell, Column
from rocsurv.data.files.columns.numerals import number_in
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report, quoted

_USUAL_CODES = {float(digit * n) for digit in "98" for n in range(2, 8)}
_FEWEST_ROWS = 10  # in which an odd value can stand out


def without(column: Column, cells: Sequence[Cell], report: Report, judged: bool, remedy: str = "") -> Column:
    if not cells:
        return column
    report.add(f"{quoted(sorted(cells, key=str), 6)} read as missing.{remedy}", column.name, judged=judged)
    gone = set(cells)
    return column.recoded([None if cell in gone else cell for cell in column.cells])


def _numbers_among(codes: Sequence[Any]) -> set[float]:
    return {number for code in codes if (number := number_in(code, ".")) == number}


def without_codes(column: Column, options: Options, report: Report) -> Column:
    """A code matches by its text, or by its value: -99 is also -99.0 and -99,00."""
    if not (codes := options.missing_codes(column.name)):
        return column
    texts, numbers = {code.strip() for code in codes if isinstance(code, str)}, _numbers_among(codes)

    def is_coded(cell: Cell) -> bool:
        point, comma = number_in(cell, "."), number_in(cell, ",")
        return cell in texts or (comma if options.decimal == "," or np.isnan(point) else point) in numbers

    return without(column, list(filter(is_coded, column.cells)), report, judged=False)


def series_without_codes(name: str, series: pd.Series, options: Options, report: Report) -> pd.Series:
    """The same, for numbers and factors that their file has typed."""
    codes = options.missing_codes(name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        found = [label for label in series.cat.categories if label in codes]
        series = series.cat.remove_categories(found) if found else series
    elif series.dtype.kind in "iuf":
        found = [code for code in _numbers_among(codes) if (series == code).any()]
        series = series.mask(series.isin(found)) if found else series
    else:
        return series
    if found:
        report.note(f"{quoted(sorted(found, key=str), 6)} read as missing.", name)
    return series


def point_out_oddities(frame: pd.DataFrame, report: Report) -> None:
    """Nothing is changed: only the user can know what these numbers mean."""
    totals = []
    for name, series in frame.items():
        if series.dtype.kind not in "iuf" or len(series) < _FEWEST_ROWS:
            continue
        values = series.to_numpy(dtype=float, na_value=np.nan)
        finite = values[np.isfinite(values)]
        for code in _likely_codes(finite):
            report.judge(
                f"{code:.0f} was kept as a number. If it means missing, list it in na_values=.", str(name)
            )
        if np.isfinite(values[-1]) and _ends_in_total(finite):
            totals.append(str(name))
    for name in totals if len(totals) > 1 else ():
        report.judge("the last row is the sum of the others. If it is a total, list it in skiprows=.", name)


def _likely_codes(values: np.ndarray) -> list[float]:
    """A row of nines or eights at either end, far from all other values."""
    if not len(values) or (low := values.min()) == (high := values.max()):
        return []
    is_low = (low == -9 or -low in _USUAL_CODES) and values[values > low].min() >= 0
    is_high = high in _USUAL_CODES and values[values < high].max() < high / 3
    return [low] * int(is_low) + [high] * int(is_high)


def _ends_in_total(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.count_nonzero(values) > 3 and np.isclose(values[:-1].sum(), values[-1], 1e-6, 0))
