"""The files of SAS, Stata and SPSS, with their value labels and declared missing values."""

import codecs
import io
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.columns.missing import MissingCodes, series_without_codes
from rocsurv.data.files.formats.times import formatted_times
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
# pyreadstat hands the name of an encoding to iconv, which spells some otherwise than Python does.
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "mac-latin2": "MAC-CENTRALEUROPE", "utf-8-sig": "UTF-8"}
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>1(1[89]|[2-9])")


def program_of(content: bytes) -> str | None:
    return next((name for name, (start, _) in _FORMATS.items() if re.match(start, content)), None)


def read_statistical(content: bytes, program: str, options: Options, report: Report) -> pd.DataFrame:
    if program == "SAS transport":
        _check_transport(content)
    read = None
    if options.encoding and _UNICODE_STATA.match(content):
        with suppress(RocsurvError):  # an old file that was saved again keeps its old bytes
            read = _numbers_and_texts(content, program, None)
            report.note("The file's text is UTF-8, as it declares, so encoding= was not needed.")
    frame, meta = read or _numbers_and_texts(content, program, options.encoding)
    report.source.append(program)
    columns = {name: _column(frame[name], program, meta, options, report) for name in frame}
    return pd.DataFrame(columns, frame.index)


def _numbers_and_texts(content: bytes, program: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """Dates are left as numbers, since pyreadstat knows few of their formats, and wraps durations."""
    kind = f"a {program} file"
    read = getattr(library("pyreadstat", kind), _FORMATS[program][1])
    if encoding:
        encoding = codecs.lookup(encoding).name
        encoding = _ICONV_NAMES.get(encoding, re.sub("^iso(?=\\d)", "iso-", encoding).replace("euc_", "euc-"))
    extra: dict[str, Any] = {"encoding": encoding, "disable_datetime_conversion": True}
    extra |= {"user_missing": True} if program == "SPSS" else {}
    with failures_named(kind, "Save it again, or if its text is the cause, name its encoding=."):
        _, meta = read(io.BytesIO(content), metadataonly=True, **extra)
        limits.check_shape(meta.number_rows or 0, meta.number_columns)
        limits.check_bytes((meta.number_rows or 0) * sum(meta.variable_storage_width.values()))
        # Some files do not say how many rows they have.
        most = min(limits.MAX_ROWS, limits.MAX_CELLS // max(meta.number_columns, 1))
        frame, meta = read(io.BytesIO(content), row_limit=0 if meta.number_rows else most + 1, **extra)
        limits.check_shape(*frame.shape)
    return frame, meta


def _check_transport(content: bytes) -> None:
    """The format has no count of rows, so pyreadstat reads whatever follows as more of them."""
    if len(content) % 80:
        raise RocsurvError("It is a SAS transport file that is cut short. Copy it again.")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise RocsurvError("It is a SAS transport file of several data sets. Export each to its own file.")


def _column(series: pd.Series, program: str, meta: Any, options: Options, report: Report) -> pd.Series:
    name = str(series.name)
    ranges = meta.missing_ranges.get(name, [])

    def is_declared_missing(code: Any) -> bool:
        return any(_is_like(code, x["lo"]) and x["lo"] <= code <= x["hi"] for x in ranges)

    if ranges and (found := list(filter(is_declared_missing, series.dropna().unique().tolist()))):
        report.guess(f"{quoted(sorted(found))} read as missing, as the file declares.", name)
        series = series.mask(series.isin(found))
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("integer", "mixed-integer-float"):
        series = series.astype(float)
    labels = meta.variable_value_labels.get(name, {})
    times = formatted_times(series, program, meta.original_variable_types.get(name) or "", report)
    if times is not None:
        if labelled := [label for code, label in labels.items() if (series == code).any()]:
            report.guess(f"the values labelled {quoted(labelled)} were read as times, like the rest.", name)
        return times
    if meta.readstat_variable_types.get(name) == "float" and series.dtype.kind == "f":
        series = series.astype(np.float32)  # so that its 0.1 still equals a formula's
    if not labels or options.labels is False:
        return series
    codes = MissingCodes.of(name, options)
    missing = [
        x for x, label in labels.items() if is_declared_missing(x) or x in codes or label in codes.texts
    ]
    series = series_without_codes(name, series, options, report)
    if found := [labels[code] for code in missing if (series == code).any()]:
        report.note(f"{quoted(found, 6)} read as missing.", name)
        series = series.mask(series.isin(missing))
    return _labelled(name, series, {x: labels[x] for x in labels if x not in missing}, options, report)


def _labelled(name: str, series: pd.Series, labels: dict[Any, str], options: Options, report: Report) -> Any:
    """Make a factor, with its levels in the order of their codes, if every value has a label of its own."""
    present = [code for code in series.dropna().unique().tolist() if code != ""]
    used = {code: str(labels[code]).strip() for code in sorted(present) if code in labels}
    if not used:
        return series
    pairs = first_few(f"{quoted([code])} = {quoted([label])}" for code, label in used.items())
    if len(set(used.values()) - {""}) < len(present):
        report.guess(
            f"the codes were kept, as not each has a label of its own ({pairs}). If one means missing, "
            "list it in na_values=.",
            name,
        )
        return series
    report.add(
        f"read as labels ({pairs}). labels=False keeps the codes.", name, guessed=options.labels is None
    )
    # Labels that no row has are declared too, so that new data may have them. Not so a negative code, which
    # by custom is a kind of missing value, and as the first level of a status would be taken for censoring.
    codes = sorted(
        x for x in labels if _is_like(x, present[0]) and (x in used or isinstance(x, str) or x >= 0)
    )
    levels = dict.fromkeys(str(labels[code]).strip() for code in codes)
    return pd.Series(pd.Categorical(series.map(used), [level for level in levels if level]), series.index)


def _is_like(code: object, other: object) -> bool:
    """Say if both codes are text or both numbers. Stata also labels its missing values, .a to .z."""
    return isinstance(code, str) == isinstance(other, str)
