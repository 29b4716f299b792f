"""Which of the top rows holds the names of the columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from rocsurv.data.files.columns.cells import Row, as_text, is_na_mark, is_value
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report, quoted
from rocsurv.errors import RocsurvError

Numbered = tuple[int, Row]  # counted from 0, as skiprows counts
_COLUMNS_SEEN = 200


@dataclass(frozen=True)
class _DataRows:
    """What the rows of data look like, judged by the lower half of the top rows."""

    width: int
    filled: list[int]  # the columns that mostly have a cell
    numeric: list[int]  # the columns whose cells are mostly numbers or dates

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "_DataRows":
        lower = rows[len(rows) // 2 :]
        width = Counter(map(len, lower)).most_common(1)[0][0]
        columns = zip(*(row[:_COLUMNS_SEEN] for row in lower if len(row) == width), strict=True)
        filled, numeric = [], []
        for position, cells in enumerate(columns):
            known = [cell for cell in cells if cell != "" and not is_na_mark(cell)]
            filled += [position] * (2 * sum(cell != "" for cell in cells) > len(cells))
            numeric += [position] * (2 * sum(map(is_value, known)) > len(known))
        return cls(width, filled, numeric)

    def _at(self, row: Row, positions: list[int]) -> Row:
        aligned = ["", *row] if 1 < len(row) == self.width - 1 else row  # R's row names have no header
        return [aligned[at] for at in positions if at < len(aligned) and aligned[at] != ""]

    def fill(self, row: Row) -> int:
        """Count the row's cells in the columns that data fills, but for the first, which may be unnamed."""
        usual = [at for at in self.filled if at]
        return len(self._at(row, usual or list(range(self.width))))

    def is_half_full(self, row: Row) -> bool:
        return 2 * sum(cell != "" for cell in row) > self.width

    def words(self, row: Row) -> int:
        return sum(not is_value(cell) and not is_na_mark(cell) for cell in self._at(row, self.numeric))

    def values(self, row: Row) -> int:
        return sum(map(is_value, self._at(row, self.numeric)))

    def is_names(self, row: Row) -> bool:
        return not self.numeric or (self.words(row) > 0 and self.values(row) == 0)


def find_header(top: Sequence[Numbered], options: Options, report: Report) -> int:
    """Find the header's position among the top rows, which must be tidied and not empty."""
    rows = [row for _, row in top]
    if len(rows) == 1:
        return 0
    if comments := _comments_above_names(rows):
        return comments + find_header(top[comments:], options, report)
    profile = _DataRows.of(rows)
    fills = [profile.fill(row) for row in rows]
    wide = [at for at, row in enumerate(rows) if 2 * fills[at] > max(fills) or profile.is_half_full(row)]
    wide = wide or [0]
    first_full = fills.index(max(fills))
    # Below the first full row, only the rows up to the first with a value can be the header.
    end = next((at for at in range(first_full, len(rows)) if profile.values(rows[at])), len(rows))
    named = [at for at in wide if at < end and profile.is_names(rows[at])]
    if not profile.numeric:
        return next(at for at in wide if fills[at] >= max(fills) - (max(fills) > 2))
    if not named:
        return _header_with_values(top, wide[0], profile, report)
    header = max(named, key=fills.__getitem__)
    below = takewhile(lambda x: x[1] != rows[header] and profile.is_names(x[1]), top[header + 1 :])
    if others := list(below):
        _refuse_several_headers(top[header], others, options)
    return header


def _comments_above_names(rows: Sequence[Row]) -> int:
    """Count the first rows that start with #, unless the last of them may be the header itself.

    cBioPortal writes four that are as wide as the table, and would otherwise pass for headers or data.
    """
    comments = list(takewhile(lambda row: as_text(row[0]).startswith("#"), rows))
    if len(comments) < 2 or len(rows) - len(comments) < 2:
        return 0
    profile = _DataRows.of(rows[len(comments) :])
    if profile.numeric:
        return len(comments) * profile.is_names(rows[len(comments)])
    return len(comments) * (sum(map(profile.is_half_full, comments)) > 1)


def _header_with_values(top: Sequence[Numbered], at: int, profile: _DataRows, report: Report) -> int:
    """Accept a header that has some numbers or dates, since a wide table may name columns by visit times."""
    number, row = top[at]
    if not profile.words(row):
        raise RocsurvError(
            f"Row {number + 1} looks like data ({shown(row)}), and no row above it names the columns. Add a "
            f"header, or if these are the names, use read_data(path, skiprows={number})."
        )
    report.guess(f"Row {number + 1} is the header, though it has numbers or dates: {shown(row)}.")
    return at


def _refuse_several_headers(upper: Numbered, lower: list[Numbered], options: Options) -> None:
    numbers = [number for number, _ in lower]
    raise RocsurvError(
        f"Both row {upper[0] + 1} ({shown(upper[1])}) and row {numbers[0] + 1} ({shown(lower[0][1])}) look "
        f"like a header{f', as do all down to row {numbers[-1] + 1}' * (len(lower) > 1)}. If the first holds "
        f"the names, above units or descriptions, use read_data(path, {options.also_skipping(numbers)}). "
        f"If the last holds the names, use skiprows={numbers[-1]}; if all below the first is data, "
        f"skiprows={upper[0]}."
    )


def shown(row: Row) -> str:
    return quoted([as_text(cell) for cell in row if cell != ""], 4)
