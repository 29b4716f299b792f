"""Delimited text as rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from rocsurv.data.files import limits
from rocsurv.data.files.columns.cells import Row, is_value
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report
from rocsurv.errors import RocsurvError

_SEPARATORS = "\t;|, "  # in order of preference
_ONE_COLUMN = "\0"  # which decoding has removed
_NEARLY = 0.85  # of the best separator's score
_SAMPLE_BYTES, _SAMPLE_ROWS, _SAMPLE_COLUMNS = 2**20, 200, 50


def split_rows(content: bytes, options: Options, report: Report) -> tuple[Iterator[Row], tuple[bytes, str]]:
    """Split UTF-8 text into rows, blank ones included, and also return that text with its separator."""
    if re.match(rb"\s*(<(\?xml|!doctype|html|table)|\{\s*\"|\[\s*\{)", content[:1000], re.I):
        raise RocsurvError("It is HTML, XML or JSON, not a table of delimited text. Save it as CSV or .xlsx.")
    limits.check_shape(max(_count(content, b"\n"), _count(content, b"\r")) - 1, 1)
    sep = options.sep
    if hint := re.match(rb'"?sep=([\t ,;:|])"?[,;\t]*(?=[\r\n])', content):  # as Excel reads
        sep, content = sep or hint[1].decode(), content[hint.end() :]
    sep = sep or _likeliest_separator(content, options)
    limits.check_count(_count(content, sep.encode(errors="replace")), limits.MAX_CELLS, "cells")
    if sep != _ONE_COLUMN:
        report.source.append(f"separated by {sep!r}")
    content = _with_standard_quotes(content, sep)
    return _checked_rows(content, sep), (content, sep)


def _count(content: bytes, part: bytes) -> int:
    """Count for a limit, which a short file cannot reach."""
    return content.count(part) if len(content) > limits.MAX_ROWS and part in content else 0


def _reader(content: bytes, sep: str, strict: bool) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", "ignore", newline="")
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


def _checked_rows(content: bytes, sep: str) -> Iterator[Row]:
    count = 0
    try:
        for row in _reader(content, sep, strict=True):
            count += 1
            yield row
    except csv.Error as error:
        raise RocsurvError(
            f"Row {count + 1:,} has a quotation mark that is not closed at the end of its cell, or a cell "
            f'of over {csv.field_size_limit():,} characters ({error}). Inside quotes, write " as "".'
        ) from None


def _parses(content: bytes, sep: str) -> bool:
    try:
        for _ in _reader(content, sep, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _with_standard_quotes(content: bytes, sep: str) -> bytes:
    """R's write.table puts a backslash before a quote, and aligned files put spaces after one."""
    if b'"' not in content:
        return content
    padding = rb'" +(?=' + re.escape(sep.encode(errors="replace")) + rb"|[\r\n]|\Z)"
    is_padded = sep != " " and re.search(padding, content)
    if not (is_padded or b'\\"' in content) or _parses(content, sep):
        return content
    unpadded = re.sub(padding, b'"', content) if is_padded else content
    return unpadded if _parses(unpadded, sep) else unpadded.replace(b'\\"', b'""')


def _likeliest_separator(content: bytes, options: Options) -> str:
    scores = {sep: _score(_sample(content, sep, options), sep) for sep in _SEPARATORS + _ONE_COLUMN}
    best = max(scores, key=scores.__getitem__)
    close = [sep for sep in _SEPARATORS.rstrip(" ") if scores[sep] > _NEARLY * scores[best]]
    if len(close) > 1:
        raise RocsurvError(
            f"Its rows split as well at {close[0]!r} as at {close[1]!r}. Name the separator, as in "
            f"read_data(path, sep={close[0]!r})."
        )
    return best if scores[best] else ","


def _sample(content: bytes, sep: str, options: Options) -> list[list[str]]:
    start, skipped, rows = min(options.header_row or 0, _SAMPLE_BYTES), options.skipped_rows, []
    try:
        for number, row in islice(enumerate(_reader(content[:_SAMPLE_BYTES], sep, False)), start, None):
            if number not in skipped and any(map(str.strip, row)):
                rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    except csv.Error:
        pass  # the rows so far are the sample; reading the whole file reports the fault
    return rows


def _score(rows: list[list[str]], sep: str) -> float:
    """Score a separator. The right one gives rows of one length, with numbers and no other separator."""
    width, agreeing = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
    if width < 2 - (sep == _ONE_COLUMN):
        return 0
    cells = [cell.strip() for row in rows for cell in row[:_SAMPLE_COLUMNS]]
    if sep == _ONE_COLUMN:  # "1 026" is more likely two cells than a table of one column
        cells = ["word" if re.fullmatch(r"[-+]?\d+( \d{3})+", cell) else cell for cell in cells]
    unsplit = re.compile(r'[;\t|",]' if sep in " " + _ONE_COLUMN else r'[;\t|"]')
    values = sum(map(is_value, cells))
    words = sum(not is_value(cell) and not unsplit.search(cell) for cell in cells)
    if sep == _ONE_COLUMN and values + words < len(cells):
        return 0
    # Above the data may stand a title, and a header that is one short for R's row names.
    share = min(1, (agreeing + (width > 2)) / len(rows))
    return share * (2 * values + words + 0.01) / len(cells)
