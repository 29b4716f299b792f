import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

from rocsurv import read_r
from tests.data.common import ONE_ROW, baseline, fingerprint, fit, refused, rows_read, warned

FIXTURES = Path(__file__).parent / "fixtures"


def test_every_kind_of_column_keeps_its_values_and_its_na():
    frame = read_r(FIXTURES / "kinds.rds")
    assert frame.index.tolist() == ["a", "b", "c"] and frame.loc["b"].isna().all()
    assert frame.drop("b").to_dict("list") == {
        "number": [1.5, np.inf],
        "count": [1, 3],
        "flag": [True, False],
        "text": ["café", "NA"],
        "drug": ["ddI", "ddC"],
        "grade": ["low", "high"],
        "day": [pd.Timestamp("2020-01-31"), pd.Timestamp("1960-01-01")],
        "moment": [pd.Timestamp("2020-01-31 12:00"), pd.Timestamp("1960-01-01")],
        "wait": [pd.Timedelta(days=7), pd.Timedelta(days=3.5)],
        "latin": ["âge", "x"],
    }
    assert frame.drug.cat.categories.tolist() == ["ddI", "unused", "ddC"] and not frame.drug.cat.ordered
    assert frame.grade.cat.categories.tolist() == ["low", "high"] and frame.grade.cat.ordered


def test_a_workspace_gives_its_data_frames_by_name():
    frames = read_r(str(FIXTURES / "several.RData"))
    assert sorted(frames) == ["kept", "tibble"]
    assert frames["kept"].age.to_dict() == {3: 70, 1: 50}
    with warned(r"status \(1 subject\)"):
        rows = rows_read("Surv(time, status) ~ age", frames["tibble"])
    assert rows == [(1, 0, 1, True, 50), (2, 0, 2, False, 60), (3, 0, 3, True, 70)]
    for name in ("y", "notes"):
        with refused(f"Cannot read the column '{name}'"):
            fit(f"Surv(time, status) ~ {name}", frames["tibble"])


@pytest.mark.parametrize("file_name", ["cohort.rds", "cohort.rda"])
def test_a_file_with_one_frame_gives_the_same_fit(tmp_path, file_name):
    data, path = baseline().astype({"drug": object}), tmp_path / file_name
    if path.suffix == ".rds":
        rdata.write_rds(path, data)
    else:
        rdata.write_rda(path, {"cohort": data})
    assert fingerprint(ONE_ROW, read_r(path)) == fingerprint(ONE_ROW, data)


@pytest.mark.parametrize(
    "content", [b"", b"time,status\n1,0\n", (FIXTURES / "kinds.rds").read_bytes()[:200]], ids=len
)
def test_a_foreign_or_cut_file_is_refused(tmp_path, content):
    (tmp_path / "x.rds").write_bytes(content)
    with refused("Cannot read .*x.rds.*saveRDS"):
        read_r(tmp_path / "x.rds")


def test_a_file_without_a_data_frame_is_refused(tmp_path):
    rdata.write_rds(tmp_path / "x.rds", np.arange(3.0))
    with refused("holds no data frame"):
        read_r(tmp_path / "x.rds")


def test_the_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="pip install rdata"):
        read_r(FIXTURES / "kinds.rds")


@pytest.fixture
def classes():
    return read_r(FIXTURES / "classes.rds")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("falling", [3, 2, 1]),
        ("deferred", ["0.3", None, "1e+05"]),
        ("big", [74, -5, None]),
        ("id", [2**60 + 1, 2**60 + 2, 2**60 + 3]),
        ("spss", [1, 2, None]),
        ("latin", ["Crohn’s", "€", "a"]),
        ("far", [datetime(9999, 12, 31), datetime(1500, 1, 1), None]),
    ],
)
def test_rs_classes_and_compact_forms_keep_their_values(classes, name, cells):
    assert [None if pd.isna(cell) else cell for cell in classes[name]] == cells


@pytest.mark.parametrize(("name", "reason"), [("money", "class 'money'"), ("endless", "infinite")])
def test_a_column_without_a_faithful_reading_is_refused_only_if_used(classes, name, reason):
    assert len(rows_read("Surv(time, status) ~ k", classes)) == 3
    for formula, options in [(f"as.numeric({name})", {}), ("k", {"id": name})]:
        with refused(f"'{name}', which holds .*{reason}"):
            rows_read(f"Surv(time, status) ~ {formula}", classes, **options)


def test_a_date_time_keeps_its_zone(classes):
    assert (
        str(classes.berlin.dt.tz) == "Europe/Berlin" and str(classes.berlin[2]) == "2020-07-01 00:30:00+02:00"
    )


@pytest.mark.parametrize(
    "change",
    [lambda d: d, lambda d: d[d.k > 1].copy(), dict, lambda d: d.assign(w=d.weeks).drop(columns="weeks")],
    ids=["as read", "filtered", "dict", "renamed"],
)
def test_a_difftime_that_r_did_not_keep_in_days_is_announced(classes, change):
    data = change(classes)
    name = "weeks" if "weeks" in data else "w"
    with warned(rf"read in days.*'{name}' \(.*weeks\)"):
        assert rows_read(f"Surv({name}, status) ~ k", data)[-1][2] == 21
    with warned("read in days"):
        rows_read("Surv(time, status) ~ k", data, subset=f"{name} > 2")
    assert rows_read("Surv(days, status) ~ k", data)[-1][2] == 3


def test_rs_surv_column_is_a_response(classes):
    assert rows_read("y ~ falling", classes[1:]) == [(2, 1, 6, False, 2), (3, 2, 7, True, 1)]


@pytest.mark.parametrize("wrap", [dict, lambda frames: {"n": np.arange(2.0), **frames}])
def test_a_named_list_gives_its_data_frames(tmp_path, wrap):
    rdata.write_rds(
        tmp_path / "x.rds", wrap({"a": pd.DataFrame({"x": [1.5]}), "b": pd.DataFrame({"x": [2.5]})})
    )
    assert {name: x.x.tolist() for name, x in read_r(tmp_path / "x.rds").items()} == {"a": [1.5], "b": [2.5]}
