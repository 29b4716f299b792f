"""Frames of many classes and compact forms that R makes up. Each cell is as R says, or is refused by name."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rocsurv
from r_reference import bridge
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.tables.frames import as_frame
from tests.data.common import refused

SOURCE = f"source('{Path(__file__).with_name('columns.R').as_posix()}', local = TRUE)"
FILES = [
    "saveRDS(frame, path)",
    "saveRDS(frame, path, version = 2)",
    "saveRDS(frame, path, compress = FALSE)",
    "saveRDS(frame, path, compress = 'bzip2')",
    "saveRDS(frame, path, ascii = TRUE)",
    "save(frame, file = path, compress = 'xz')",
    "save(frame, file = path, ascii = TRUE, version = 2, compress = 'gzip')",
    "writeBin(serialize(frame, NULL, xdr = FALSE), path)",
]


@pytest.fixture(autouse=True)
def packages():
    if reason := bridge.why_no_rscript("bit64", "haven"):
        pytest.skip(reason)


def made_up(seed, rows, write="NULL", path=""):
    """Written where it is made, since handing a frame back to R expands its compact forms."""
    return bridge.evaluate(
        f"{SOURCE}; frame <- made_up_frame({seed}, {rows}L); {write}; frame", path=str(path)
    )


def assert_cell(cell, kind, said, where):
    if said == "NA":
        assert pd.isna(cell), where
    elif kind == "text":
        assert cell == "".join(chr(int(code)) for code in said.split()), where
    elif kind == "whole":
        assert str(cell) == said, where
    elif kind == "clock":
        assert cell.tz_localize(None).to_datetime64() == np.datetime64(said), where
    elif kind == "seconds":
        assert cell.to_timedelta64() / np.timedelta64(1, "s") == pytest.approx(float(said), abs=1e-7), where
    elif kind == "surv":
        parts = [x for x in (cell.start, cell.stop, cell.status) if x is not None]
        np.testing.assert_array_equal(parts, [float(x.replace("NA", "nan")) for x in said.split()], where)
    else:
        assert float(cell) == float(said), where


def assert_as_r_says(ours, frame, also_refused=()):
    assert list(ours) == list(bridge.evaluate("names(frame)", frame=frame))
    readable = [name for name in ours if not name.startswith("no_") and name not in also_refused]
    code = f"{SOURCE}; lapply(unclass(frame)[unlist(readable)], described)"
    columns = ModelFrame(ours, "data")
    for name, (kind, *cells) in zip(
        readable, bridge.evaluate(code, frame=frame, readable=readable), strict=True
    ):
        for row, (cell, said) in enumerate(zip(ours[name], cells, strict=True)):
            assert_cell(cell, kind, said, f"{name}[{row + 1}] is {cell!r}, and R says {said}")
        if kind not in ("text", "surv"):  # a fit sees the same gaps
            assert np.isnan(columns.vector(name, None).values).tolist() == [x == "NA" for x in cells], name
    for name in set(ours).difference(readable):
        with refused(f"Cannot read the column '{name}', which holds .* In R, "):
            columns.vector(name, None)


@pytest.mark.parametrize(("seed", "write"), list(enumerate(FILES)))
def test_every_file_holds_what_r_reads_from_it(tmp_path, seed, write):
    path = str(tmp_path / "frame")
    made_up(seed, 25, write, path)
    frame = bridge.evaluate("get(load(path))" if write.startswith("save(") else "readRDS(path)", path=path)
    assert_as_r_says(rocsurv.read_r(path), frame, ["signed64"] if "ascii" in write else [])


@pytest.mark.parametrize("rows", [1, 2, 40])
def test_rpy2_and_a_file_give_the_same_frame(tmp_path, rows):
    path = tmp_path / "frame.rds"
    frame = made_up(rows, rows, "saveRDS(frame, path, compress = FALSE)", path)
    forms = ["compact_intseq", "compact_realseq", "deferred_string", "wrap_real", "wrap_integer"]
    for form in [*forms, "wrap_string", "wrap_logical"] if rows > 1 else []:
        assert form.encode() in path.read_bytes(), form
    ours, from_file = as_frame(frame), rocsurv.read_r(path)
    assert_as_r_says(ours, frame)
    assert ours.dtypes.equals(from_file.dtypes) and ours.map(repr).equals(from_file.map(repr))


def test_rpy2s_vectors_are_read_as_in_their_frame():
    frame = made_up(1, 9)
    whole = as_frame(frame).drop(columns=["no_matrix", "no_list", "no_frame", "no_complex"])
    apart = as_frame({name: bridge.evaluate(f"unclass(frame)[['{name}']]", frame=frame) for name in whole})
    assert apart.map(repr).equals(whole.map(repr).reset_index(drop=True)) and apart.attrs == whole.attrs


def test_a_date_time_without_a_zone_is_in_the_local_one(monkeypatch):
    monkeypatch.setenv("TZ", "America/Chicago")
    frame = as_frame(bridge.evaluate("data.frame(x = .POSIXct(0, ''))"))
    assert str(frame.x[1]) == "1969-12-31 18:00:00-06:00"
