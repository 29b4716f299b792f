"""The files of SAS, Stata and SPSS, with their value labels and declared missing values."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.columns.missing import series_without_codes
from rocsurv.data.files.libraries import failures_named, library
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report, quoted
from rocsurv.errors import RocsurvError, first_few

_FORMATS = {  # how the file starts, and pyreadstat's function
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta"),
    "SPSS": (rb"\$FL[23]", "read_sav"),
}


def program_of(content: bytes) -> str | None:
    return next((name for name, (start, _) in _FORMATS.items() if re.match(start, content)), None)


def read_statistical(content: bytes, program: str, options: Options, report: Report) -> pd.DataFrame:
    kind = f"a {program} file"
    read = getattr(library("pyreadstat", kind), _FORMATS[program][1])
    if program == "SAS transport":
        _check_transport(content)
    extra = {"encoding": options.encoding} | ({"user_missing": True} if program == "SPSS" else {})
    with failures_named(kind, "Save it again, or if its text is the cause, name its encoding=."):
        _, meta = read(io.BytesIO(content), metadataonly=True, **extra)
        limits.check_shape(meta.number_rows or 0, meta.number_columns)
        limits.check_bytes((meta.number_rows or 0) * sum(meta.variable_storage_width.values()))
        # Some files do not say how many rows they have.
        most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(meta.number_columns, 1))
        frame, meta = read(io.BytesIO(content), row_limit=0 if meta.number_rows else most + 1, **extra)
        limits.check_shape(*frame.shape)
    report.source.append(program)
    columns = {name: _column(name, frame[name], meta, options, report) for name in frame}
    return pd.DataFrame(columns, frame.index)


def _check_transport(content: bytes) -> None:
    """The format has no count of rows, so pyreadstat reads whatever follows as more of them."""
    if len(content) % 80:
        raise RocsurvError("It is a SAS transport file that is cut short. Copy it again.")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise RocsurvError("It is a SAS transport file of several data sets. Export each to its own file.")


def _column(name: str, series: pd.Series, meta: Any, options: Options, report: Report) -> pd.Series:
    if ranges := meta.missing_ranges.get(name):
        found = [x for x in series.dropna().unique() if any(r["lo"] <= x <= r["hi"] for r in ranges)]
        if found:
            report.judge(f"{quoted(sorted(found))} read as missing, as the file declares.", name)
            series = series.mask(series.isin(found))
    labels = meta.variable_value_labels.get(name)
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("integer", "mixed-integer-float"):
        series = series.astype(float)
    if labels and options.labels is not False:
        series = _labelled(name, series_without_codes(name, series, options, report), labels, options, report)
    if meta.readstat_variable_types.get(name) == "float" and series.dtype.kind == "f":
        return series.astype(np.float32)  # so that its 0.1 still equals a formula's
    return series


def _labelled(name: str, series: pd.Series, labels: dict[Any, str], options: Options, report: Report) -> Any:
    """A factor, if every value has a label of its own."""
    present = [code for code in series.dropna().unique().tolist() if code != ""]
    used = {code: str(labels[code]).strip() for code in sorted(present) if code in labels}
    if not used:
        return series
    pairs = first_few(f"{quoted([code])} = {quoted([label])}" for code, label in used.items())
    if len(set(used.values()) - {""}) < len(present):
        report.judge(
            f"the codes were kept, as not each has a label of its own ({pairs}). If one means missing, "
            "list it in na_values=.",
            name,
        )
        return series
    report.add(
        f"read as labels ({pairs}). labels=False keeps the codes.", name, judged=options.labels is None
    )
    # Labels that no row has are declared too, so that new data may have them.
    levels = dict.fromkeys(str(label).strip() for code, label in labels.items() if _is_like(code, present[0]))
    return pd.Series(pd.Categorical(series.map(used), [level for level in levels if level]), series.index)


def _is_like(code: object, other: object) -> bool:
    """Stata also labels its kinds of missing value, which are letters among numbers."""
    return isinstance(code, str) == isinstance(other, str)
