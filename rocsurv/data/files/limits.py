"""How large a file may be. Each limit is checked before the memory is taken."""

from rocsurv.errors import RocsurvError

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
MAX_FILES = 10_000  # in an archive or a folder
# Tables shrink by a factor of 3 to 30. A small file that grows far more is refused without unpacking it all.
MAX_GROWTH = 200
ANY_FILE_MAY_GROW_TO = 2**25

_REMEDY = "Save only the rows and columns that you need, or read it another way and pass the data frame."


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise RocsurvError(f"It holds {size:,} bytes, and the limit is {MAX_BYTES:,}. {_REMEDY}")


def check_shape(rows: int, columns: int) -> None:
    check_count(rows, MAX_ROWS, "rows")
    check_count(columns, MAX_COLUMNS, "columns")
    check_count(rows * columns, MAX_CELLS, "cells")


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise RocsurvError(f"It has {count:,} {what}, and the limit is {limit:,}. {_REMEDY}")


def unpacked_limit(packed_size: int) -> int:
    return min(MAX_BYTES, max(ANY_FILE_MAY_GROW_TO, MAX_GROWTH * packed_size))


def check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise RocsurvError(
            f"It unpacks to more than {limit:,} bytes, the limit for a compressed file of its size. {_REMEDY}"
        )
