"""timeVar as an expression, and the times of measurements under `~ .`."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import icon, load
from rocsurv.data.followup.schema import Schema
from rocsurv.data.read import read_training
from tests.data.common import LONG, as_visits, fit, intervals, refused, rows_read

VISITS = as_visits(intervals())
ENTRY = pd.Timestamp("2020-01-01") + pd.to_timedelta(VISITS.id, unit="D")
DATED = VISITS.assign(entry=ENTRY, seen=ENTRY + pd.to_timedelta(VISITS.obstime, unit="D")).drop(
    columns="obstime"
)


@pytest.mark.parametrize("subset", [None, "id > 5"])
def test_a_difference_of_dates_reads_as_its_days_and_stays_out_of_the_dot(subset):
    found = rows_read("Surv(Time, death) ~ .", DATED, "seen - entry", id="id", subset=subset)
    assert found == rows_read(LONG, VISITS, "obstime", id="id", subset=subset)


def test_a_saved_fit_computes_it_in_new_data(tmp_path):
    fit(LONG, DATED, id="id", timeVar="seen - entry").save(tmp_path / "fit")
    dated, plain = load(tmp_path / "fit"), fit(LONG, VISITS, id="id", timeVar="obstime")
    np.testing.assert_array_equal(dated.predict(DATED).to_numpy(), plain.predict(VISITS).to_numpy())
    assert str(icon(dated, DATED)) == str(icon(plain, VISITS))
    with refused("no column 'seen'"):
        dated.predict(DATED.drop(columns="seen"))


@pytest.mark.parametrize("name", ["Time - 1", "visit (months)", "T"])
def test_a_columns_name_is_never_read_as_an_expression(name):
    data = VISITS.rename(columns={"obstime": name})
    assert rows_read(LONG, data, name, id="id") == rows_read(LONG, VISITS, "obstime", id="id")
    saved = read_training(LONG, data, id="id", time_var=name)[1].to_dict()
    del saved["computed_visit"]  # as the first release wrote it
    assert Schema.from_dict(saved).column_names == {name, "id", "Time", "death", "marker", "drug"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seen - entri", "no column 'entri'. Did you mean 'entry'"),
        ("seen -", "ends too early"),
        ("seen", "holds dates"),
        ("3", "no column '3'"),
        ("", "no column ''"),
        ("system(seen)", "cannot be used here"),
    ],
)
def test_a_bad_expression_is_refused(text, message):
    with refused(message):
        rows_read(LONG, DATED, text, id="id")


@pytest.mark.parametrize(
    "damage", [{"computed_visit": "system(x)"}, {"computed_visit": 1}, {"time_var": None}]
)
def test_a_damaged_expression_is_refused_on_loading(damage):
    saved = read_training(LONG, DATED, id="id", time_var="seen - entry")[1].to_dict()
    with refused("damaged"):
        Schema.from_dict(saved | damage)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (".", ["marker", "drug", "other.measured"]),
        (". - marker", ["drug", "other.measured"]),
        (". + marker.measured", ["marker", "drug", "other.measured", "marker.measured"]),
    ],
)
def test_the_dot_leaves_out_when_a_column_was_measured(right, expected):
    data = intervals().assign(**{"marker.measured": 0.0, "other.measured": 1.0})
    assert read_training(f"Surv(start, stop, event) ~ {right}", data, id="id")[1].names == expected
