"""Workbooks, and the files that declare their own types."""

import datetime
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest

from rocsurv import read_data, read_r
from tests.data.common import refused, warned
from tests.data.files.made import cells, workbook, zipped

R_FILES = Path(__file__).parent.parent / "tables" / "fixtures"
DAY = datetime.datetime(2020, 3, 4)
ROWS = [["id", "day", "x", "flag"], ["007", DAY, 1.125, True], [8, DAY.replace(hour=6), "2.5", False]]
EXPECTED = {"id": ["007", "8"], "day": [DAY, DAY.replace(hour=6)], "x": [1.125, 2.5], "flag": [True, False]}


def test_a_sheet_keeps_its_types_wherever_the_table_stands(read):
    moved = [[], *([None, *row] for row in ROWS)]
    assert cells(read(workbook(a=moved, empty=[]), quiet=True)) == EXPECTED


def test_several_sheets_need_a_name(read):
    content = workbook(labs=[["a", "b"], [1, 2]], patients=ROWS)
    with refused("several sheets: 'labs', 'patients'.*table='labs'"):
        read(content)
    with refused("table='lab' is not among its sheets"):
        read(content, table="lab")
    assert cells(read(content, table="patients")) == EXPECTED
    assert cells(read(zipped({"study.xlsx": content}), table="patients")) == EXPECTED


def test_a_sheet_of_notes_is_passed_over_aloud(read):
    with warned("Read the sheet 'data', and not 'notes'"):
        assert cells(read(workbook(notes=[["Read me"], ["first"]], data=ROWS), quiet=True)) == EXPECTED


@pytest.mark.parametrize(
    ("cell", "merged", "message", "value"),
    [
        ("#DIV/0!", [], "'#DIV/0!' read as missing", None),
        ("=1+1", [], "Formulas with no saved result", None),
        (None, ["B2:B3"], "merged down a column", 5),
    ],
)
def test_cells_that_only_look_empty(read, cell, merged, message, value):
    with warned(message):
        frame = read(workbook(merged, a=[["n", "x"], [1, 5], [2, cell]]), quiet=True)
    assert cells(frame)["x"] == [5, value]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    path, codes = tmp_path / "study", pd.DataFrame({"sex": [2.0, 1, 9], "age": [50.0, 60, 9]})
    labels = {"sex": {1: "male", 2: "female", 3: "other", 9: "unknown"}, "age": {9: "unknown"}}
    write(codes, path, variable_value_labels=labels)
    with warned("(?s)sex: read as labels .1 = 'male'.*age: the codes were kept.*9 = 'unknown'"):
        frame = read_data(path, quiet=True)
    assert cells(frame) == {"sex": ["female", "male", "unknown"], "age": [50, 60, 9]}
    assert frame.sex.cat.categories.tolist() == ["male", "female", "other", "unknown"]
    assert cells(read_data(path, labels=False, quiet=True)) == cells(codes)
    frame = read_data(path, na_values=9, labels=True, quiet=True)
    assert cells(frame) == {"sex": ["female", "male", None], "age": [50, 60, None]}


def test_the_missing_values_that_spss_declares(tmp_path):
    declared = {"x": [{"lo": 90, "hi": 99}, -1]}
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, 98, -1]}), tmp_path / "study", missing_ranges=declared)
    with warned("x: -1, 98 read as missing, as the file declares"):
        assert cells(read_data(tmp_path / "study", quiet=True)) == {"x": [1, None, None]}


def test_stata_keeps_single_precision(tmp_path):
    pd.DataFrame({"x": np.float32([0.1])}).to_stata(tmp_path / "study", write_index=False)
    assert read_data(tmp_path / "study").x.dtype == np.float32


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport])
def test_dates_ids_and_zeros_and_a_cut_file(tmp_path, read, write):
    given = {"id": ["007", "12", ""], "day": [DAY.date(), None, DAY.date()], "iso": ["2020-03-04"] * 3}
    write(pd.DataFrame(given | {"x": [0, 0.1, None]}), tmp_path / "whole")
    assert cells(read_data(tmp_path / "whole", quiet=True)) == {
        "id": ["007", "12", None],
        "day": [DAY, None, DAY],
        "iso": [DAY] * 3,
        "x": [0, 0.1, None],
    }
    with refused("cut short"):
        read((tmp_path / "whole").read_bytes()[:-70])


def test_parquet(tmp_path):
    given = {"id": [2**60 + 1, None], "site": ["NA", None], "day": [DAY.date(), None], "x": [-99.0, 1]}
    pyarrow.parquet.write_table(pyarrow.table(given), tmp_path / "study")
    frame = read_data(tmp_path / "study", na_values=-99, quiet=True)
    assert cells(frame) == given | {"day": [DAY, None], "x": [None, 1]}


def test_r_files_are_read_as_read_r_does():
    frame = read_data(R_FILES / "kinds.rds", quiet=True)
    pd.testing.assert_frame_equal(frame, read_r(R_FILES / "kinds.rds"))
    assert frame.attrs == {"difftime_units": {"wait": "weeks"}}
    with refused("several data frames.*table="):
        read_data(R_FILES / "several.RData")
    assert read_data(R_FILES / "several.RData", table="kept").age.to_dict() == {3: 70, 1: 50}


@pytest.mark.parametrize(
    ("module", "start"),
    [
        ("python_calamine", b"\xd0\xcf\x11\xe0"),
        ("pyreadstat", b"$FL2"),
        ("pyarrow.parquet", b"PAR1\x15"),
        ("rdata", b"X\n\0\0\0\3"),
    ],
)
def test_a_damaged_file_and_a_missing_library_are_named(read, monkeypatch, module, start):
    with refused("starts like .* but is damaged"):
        read(start + b"abc" * 300)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"rocsurv\[files\]"):
        read(start)
