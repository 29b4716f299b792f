"""The quick way through a long text file: its cells stay bytes, and plain numbers are converted all at once.

Nothing is decided here. A file or a column that is at all unusual is left to the code that reads cell by
cell, and so is one cell of each pattern of digits, from which that code learns what it would from them all.
"""

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from rocsurv.data.files.columns.cells import Column, is_na_mark
from rocsurv.data.files.columns.missing import MissingCodes
from rocsurv.data.files.columns.numerals import is_id

_LONGEST_NUMBER = 32
_QUOTE, _RETURN, _NEWLINE = b'"\r\n'
_AS_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_PLAIN_NUMBER = re.compile(r" ?[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.A)


@dataclass(frozen=True)
class PlainNumbers:
    """A column's values, with the rows that stand for all the others when its type is decided."""

    values: np.ndarray
    marks: set[str]  # the decimal mark, if any cell has one
    sample: Column
    sampled_rows: np.ndarray


@dataclass(frozen=True)
class ByteColumn:
    """Where a column's cells are in the file. It serves as a `Column`, which it makes only if asked."""

    name: str
    content: bytes
    starts: np.ndarray
    ends: np.ndarray

    def texts(self, rows: Any = slice(None)) -> list[str]:
        places = zip(self.starts[rows].tolist(), self.ends[rows].tolist(), strict=True)
        return [_unquoted(self.content[start:end]) for start, end in places]

    @cached_property
    def decoded(self) -> Column:
        if (cells := self._padded()) is None:
            return Column.of(self.name, self.texts())
        codes, first = _distinct_rows(cells)
        distinct = Column.of(self.name, self.texts(first))  # "a" in quotes is also a
        return Column(self.name, distinct.codes[codes], distinct.cells)

    @property
    def cells(self) -> list[Any]:
        return self.decoded.cells

    @property
    def codes(self) -> np.ndarray:
        return self.decoded.codes

    def _padded(self) -> np.ndarray | None:
        """Give each cell a row of bytes, filled up with zeros to whole words, unless a cell is long."""
        lengths = self.ends - self.starts
        if (width := 8 * (int(lengths.max()) // 8 + 1)) > _LONGEST_NUMBER:
            return None
        cells = sliding_window_view(np.frombuffer(self.content, np.uint8), width)[self.starts]
        cells *= np.tri(width, k=-1, dtype=np.uint8).take(lengths, axis=0)
        return cells

    def plain_numbers(self, missing: MissingCodes) -> PlainNumbers | None:
        """Convert the column, or give None if a cell is neither missing nor a number without grouping."""
        if (cells := self._padded()) is None:
            return None
        patterns = np.frombuffer(bytearray(cells).translate(_AS_NINES), np.uint8).reshape(cells.shape)
        for at in range(3):  # a leading zero, even after a space and a sign, tells an id or a fraction
            patterns[cells[:, at] == ord("0"), at] = ord("0")
        pattern, first = _distinct_rows(patterns, hint=100)
        values, marks = np.full(len(cells), np.nan), set()
        for at, row in enumerate(first):
            cell = cells[row].tobytes().rstrip(b"\0").decode()
            if _PLAIN_NUMBER.fullmatch(cell) and not is_id(cell.strip()):
                marks |= {".", ","} & set(cell)
                rows = np.flatnonzero(pattern == at)
                values[rows] = _floats(cells.take(rows, axis=0), cell)
            elif (cell and not is_na_mark(cell)) or re.search(r"\d", cell):
                return None
        if len(marks) > 1 or ("," in marks and missing):
            return None
        is_sampled = np.isin(values, [x for x in missing.numbers if abs(x) < 1e308]) | np.isinf(values)
        is_sampled[first] = True
        ordered = np.sort(values)
        if (ordered[1:] == ordered[:-1]).any():  # two spellings of a number may be two ids, as 1.1 and 1.10
            same, first_same = _distinct_rows(values.view(np.uint8).reshape(-1, 8))
            differs = [word != word[first_same[same]] for word in cells.view(np.uint64).T]
            respelt = ~np.isnan(values) & np.any(differs, axis=0)
            is_sampled[respelt] = is_sampled[first_same[same[respelt]]] = True
        rows = np.flatnonzero(is_sampled)
        return PlainNumbers(values, marks, Column.of(self.name, self.texts(rows)), rows)


AnyColumn = Column | ByteColumn


def _floats(cells: np.ndarray, example: str) -> np.ndarray:
    """Convert cells of the example's pattern to the nearest floats, which pandas' quick parser may miss."""
    digits = [at for at, character in enumerate(example) if character.isdigit()]
    mark = example.replace(",", ".").find(".")
    if len(digits) > 15 or "e" in example.lower():
        if mark >= 0:
            cells[:, mark] = ord(".")
        with np.errstate(over="ignore"):
            return cells.view(f"S{cells.shape[1]}")[:, 0].astype(float)
    # The whole number and the power of ten are both exact, so that their ratio is rounded only once.
    whole = np.zeros(len(cells))
    for at in digits:
        whole *= 10
        whole += cells[:, at] - ord("0")
    return whole / float((-1 if "-" in example else 1) * 10 ** sum(at > mark >= 0 for at in digits))


def _distinct_rows(cells: np.ndarray, hint: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of bytes in the order that they come, and say where each first comes."""
    codes, *others = (pd.factorize(word, size_hint=hint)[0] for word in cells.view(np.uint64).T)
    for other in others:
        codes = pd.factorize(codes * len(cells) + other, size_hint=hint)[0]
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _unquoted(cell: bytes) -> str:
    return cell[1:-1].decode().replace('""', '"') if cell[:1] == b'"' else cell.decode().lstrip(" ")


def byte_columns(content: bytes, sep: str, first_row: int, width: int) -> list[ByteColumn] | None:
    """Split the rows from `first_row` on, or give None if one is empty, ragged or oddly quoted."""
    if not sep.isascii() or (b"\r" in content and content.count(b"\r") != content.count(b"\r\n")):
        return None
    content = b"".join([content, b"" if content.endswith(b"\n") else b"\n", bytes(_LONGEST_NUMBER)])
    text = np.frombuffer(content, np.uint8)
    breaks = np.flatnonzero(((text == ord(sep)) | (text == _NEWLINE))[:-_LONGEST_NUMBER])
    if b'"' in content:
        quotes = np.flatnonzero(text == _QUOTE)
        borders = [ord(sep), _NEWLINE, _RETURN, _QUOTE, 0]
        if len(quotes) % 2 or not np.isin(text[np.r_[quotes[::2] - 1, quotes[1::2] + 1]], borders).all():
            return None
        breaks = breaks[np.searchsorted(quotes, breaks) % 2 == 0]
    row_ends = np.flatnonzero(text[breaks] == _NEWLINE)[first_row - 1 :]
    if len(row_ends) < 2 or (np.diff(row_ends) != width).any():
        return None
    ends = breaks[row_ends[0] + 1 :].reshape(-1, width).T.copy()
    starts = np.vstack([breaks[row_ends[:-1]], ends[:-1]])
    starts += 1
    ends[-1] -= text[ends[-1] - 1] == _RETURN
    if (ends[-1] - starts[0]).max() > csv.field_size_limit() or (sep == " " and (starts == ends).any()):
        return None
    maybe_empty = np.arange(starts.shape[1])
    for column in starts:
        leading = text[column[maybe_empty] + (text[column[maybe_empty]] == _QUOTE)]
        maybe_empty = maybe_empty[(leading <= _QUOTE) | (leading > ord("~")) | (leading == ord(sep))]
    return None if len(maybe_empty) else [ByteColumn("", content, *x) for x in zip(starts, ends, strict=True)]
