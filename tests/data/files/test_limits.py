"""Small files that would grow past the limits."""

import gzip
import struct

import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from rocsurv import read_data
from rocsurv.data.files import limits
from tests.data.common import refused
from tests.data.files.made import unzipped, workbook, zipped

SHEET = "xl/worksheets/sheet1.xml"
BULK = b"0" * (limits.ANY_FILE_MAY_GROW_TO + 1)


def workbook_with(old, new, **more):
    parts = unzipped(workbook(a=[["a", "b"], [1, 2]]))
    assert old in parts[SHEET]
    return zipped(parts | {SHEET: parts[SHEET].replace(old, new)} | more)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(BULK, 6),
        lambda: gzip.compress(gzip.compress(BULK, 6)),
        lambda: gzip.compress(b"X\n\0\0\0\3" + BULK, 6),
        lambda: zipped({"a.csv": BULK}),
        lambda: workbook_with(b"<v>2", b"<v>" + BULK),
    ],
    ids=["gzip", "twice", "rds", "zip", "xlsx"],
)
def test_a_bomb_is_refused(read, make):
    with refused("unpacks to more than 33,554,432 bytes"):
        read(make())


def test_a_zip_that_understates_its_size_is_not_unpacked_beyond_it(read):
    content = zipped({"a.csv": BULK}).replace(struct.pack("<I", len(BULK)), struct.pack("<I", 10))
    with refused("damaged"):
        read(content)


def test_endless_layers_are_refused(read):
    with refused("more than 2 times"):
        read(gzip.compress(gzip.compress(gzip.compress(b"a\n1\n"))))


@pytest.mark.parametrize("place", [b'r="XFD1048576"', b"r = 'xfd1048576'"])
def test_a_stray_cell_in_the_far_corner_of_a_sheet(read, place):
    with refused("row 1,048,576 and column 16,384.*stray cells"):
        read(workbook_with(b'r="B2"', place))


def test_one_long_text_in_many_cells_of_a_sheet(read):
    rows = b'<row><c t="s"><v>0</v></c></row>' * 2000 + b"</sheetData>"
    shared = {"xl/sharedStrings.xml": b"<sst><si><t>" + b"x" * 10**6 + b"</t></si></sst>"}
    with refused("bytes, and the limit is 1,073,741,824"):
        read(workbook_with(b"</sheetData>", rows, **shared))


def test_one_long_text_in_many_rows_of_a_parquet_file(tmp_path):
    column = pyarrow.DictionaryArray.from_arrays([0] * 2000, ["x" * 10**6])
    pyarrow.parquet.write_table(pyarrow.table({"x": column}), tmp_path / "study", store_schema=False)
    with refused("bytes, and the limit is 1,073,741,824"):
        read_data(tmp_path / "study")


def test_an_r_file_that_claims_two_billion_rows(read, tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "x.rds", pd.DataFrame({"x": [1.5] * 3}, range(1, 4)), compression=None)
    content, count = (tmp_path / "x.rds").read_bytes(), struct.pack(">ii", -(2**31), -3)
    assert count in content
    with refused("2,000,000,000 rows"):
        read(content.replace(count, struct.pack(">ii", -(2**31), -2 * 10**9)))


def test_a_file_that_is_too_large_is_not_opened(tmp_path):
    with open(tmp_path / "study", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with refused("1,073,741,825 bytes"):
        read_data(tmp_path / "study")


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_ROWS", "4 rows"), ("MAX_COLUMNS", "4 columns"), ("MAX_CELLS", "cells")]
)
@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_stata", "to_parquet"])
def test_every_format_has_the_limits_on_its_shape(tmp_path, monkeypatch, write, limit, message):
    path = tmp_path / "study.xlsx"
    getattr(pd.DataFrame([[1, 2, 3, 4]] * 4, columns=list("abcd")), write)(
        path, **{"write_index" if write == "to_stata" else "index": False}
    )
    monkeypatch.setattr(limits, limit, 3)
    with refused("A sheet reaches" if write == "to_excel" else f"{message}, and the limit is 3"):
        read_data(path)
