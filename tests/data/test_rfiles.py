import sys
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
    with warned(r"status \(1\)"):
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
