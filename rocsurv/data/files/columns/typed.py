"""Finishing a frame from a file that declares its own types."""

import numpy as np
import pandas as pd

from rocsurv.data.files.columns.cells import Column, as_text, tidy
from rocsurv.data.files.columns.missing import series_without_codes
from rocsurv.data.files.columns.values import typed_texts
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report


def tidy_frame(frame: pd.DataFrame, options: Options, report: Report) -> pd.DataFrame:
    """Tidy the text, give dates pandas' own type, and make the caller's codes missing."""
    names = [tidy(str(name)) for name in frame.columns]
    options.check_columns(names)
    arrays, texts = {}, {}
    for position, (name, (_, series)) in enumerate(zip(names, frame.items(), strict=True)):
        kind = pd.api.types.infer_dtype(series)
        if kind == "string":
            texts[position] = Column.of(name, series)
        elif name in options.text_columns:
            cells = series if kind == "integer" else series_without_codes(name, series, options, report)
            texts[position] = Column.of(name, cells.astype(object).map(as_text, na_action="ignore"))
        else:
            if series.dtype == object and kind in ("integer", "date", "datetime"):
                series = _integers(series) if kind == "integer" else _dates(series)
            arrays[position] = series_without_codes(name, series, options, report).array
    arrays |= zip(texts, typed_texts(list(texts.values()), options, report), strict=True)
    result = pd.DataFrame(dict(sorted(arrays.items())), frame.index).set_axis(names, axis=1)
    result.attrs = frame.attrs
    return result


def _integers(series: pd.Series) -> pd.Series:
    """Convert whole numbers with gaps directly, since a step through floats would merge long ids."""
    known = series.notna().to_numpy()
    whole = np.zeros(len(series), np.uint64 if series[known].max() >= 2**63 else np.int64)
    whole[known] = series[known].to_numpy()
    return pd.Series(pd.arrays.IntegerArray(whole, ~known))


def _dates(series: pd.Series) -> pd.Series:
    # Microseconds reach the year 9999, which databases use for "not yet".
    return pd.Series(series.where(series.notna(), None).to_numpy().astype("datetime64[us]"))
