"""A code for a missing value is found in every type of column, and its label is no level."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest

from rocsurv import read_data
from tests.data.files.made import cells, workbook

DAY, NEVER = datetime.datetime(2020, 3, 4), datetime.datetime(1900, 1, 1)
LABELS = {1: "Dead", 99: "Refused", 0: "Alive", -9: "Unknown"}


@pytest.mark.parametrize(
    ("column", "code", "kept"),
    [
        (np.float32([99.9, 1.5]), 99.9, 1.5),
        (np.float32([99.9, 1.5]), "99.9", 1.5),
        (np.float16([99.9, 1.5]), [99.9, 1e9], 1.5),
        ([99.9, 1.5], Decimal("99.9"), 1.5),
        ([Decimal("99.90"), Decimal("1.50")], 99.9, 1.5),
        ([-9, 2**60 + 1], -9, 2**60 + 1),
        ([NEVER.date(), DAY.date()], "1900-01-01", DAY),
        ([NEVER, DAY], "01JAN1900", DAY),
        ([NEVER, DAY], NEVER.date(), DAY),
        ([NEVER, DAY], pd.Timestamp(NEVER), DAY),
        ([NEVER, DAY], np.datetime64("1900-01-01"), DAY),
        ([datetime.datetime(9999, 12, 31, 23, 59, 59), DAY], ["9999-12-31", -9, "lost"], DAY),
        (
            pd.Series([NEVER, DAY]).dt.tz_localize("Etc/GMT-9"),
            "1900-01-01",
            pd.Timestamp(DAY, tz="Etc/GMT-9"),
        ),
        ([datetime.timedelta(-99), datetime.timedelta(2)], -99, datetime.timedelta(2)),
        ([datetime.timedelta(-99), datetime.timedelta(2)], pd.Timedelta(days=-99), datetime.timedelta(2)),
        (pd.Categorical(["99", "1"]), 99, "1"),
        ([b"lost", b"a"], "lost", b"a"),
    ],
)
def test_na_values_in_parquet(tmp_path, report, column, code, kept):
    pyarrow.parquet.write_table(pyarrow.table({"x": column}), tmp_path / "a")
    assert cells(read_data(tmp_path / "a", na_values=code)) == {"x": [None, kept]}
    assert "read as missing" in report()


def test_na_values_in_statas_floats(tmp_path):
    pd.DataFrame({"x": np.float32([99.9, 1.5])}).to_stata(tmp_path / "a", write_index=False)
    assert cells(read_data(tmp_path / "a", na_values=99.9)) == {"x": [None, 1.5]}
    assert cells(read_data(tmp_path / "a", na_values=99.9, text="x")) == {"x": [None, "1.5"]}


@pytest.mark.parametrize("code", ["1900-01-01", NEVER.date()])
def test_a_date_matches_however_it_is_written(read, code):
    assert cells(read("n,x\n1,01JAN1900\n2,04MAR2020\n", na_values=code))["x"] == [None, DAY]
    assert cells(read(workbook(a=[["n", "x"], [1, NEVER], [2, DAY]]), na_values=code))["x"] == [None, DAY]


@pytest.mark.parametrize("codes", [[1.0, 0], [1.0, 0, -9, 99]], ids=["unused", "used"])
@pytest.mark.parametrize(
    ("write", "declared", "na_values"),
    [
        (pyreadstat.write_sav, {"missing_ranges": {"x": [-9, {"lo": 90, "hi": 99}]}}, None),
        (pyreadstat.write_sav, {}, [-9, 99]),
        (pyreadstat.write_dta, {}, {"x": [-9, "Refused"]}),
    ],
)
def test_the_label_of_a_missing_code_is_no_level(tmp_path, codes, write, declared, na_values):
    write(pd.DataFrame({"x": codes}), tmp_path / "a", variable_value_labels={"x": LABELS}, **declared)
    frame = read_data(tmp_path / "a", na_values=na_values)
    assert frame.x.cat.categories.tolist() == ["Alive", "Dead"]
    assert cells(frame)["x"] == ["Dead", "Alive", None, None][: len(codes)]


def test_an_unused_negative_code_does_not_become_the_level_for_censoring(tmp_path):
    pyreadstat.write_dta(pd.DataFrame({"x": [1.0, 0]}), tmp_path / "a", variable_value_labels={"x": LABELS})
    assert read_data(tmp_path / "a").x.cat.categories.tolist() == ["Alive", "Dead", "Refused"]
