"""Rows outside `subset` decide nothing, and the events lost with them are counted."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from rocsurv.data.read import read_training
from tests.data.common import (
    INTERVALS,
    as_visits,
    every_form,
    fit,
    in_form,
    intervals,
    rows_read,
    table,
    warned,
)

ENDS = "Surv(Time, death) ~ x"
SPANS = "Surv(start, Time, death) ~ x"


@pytest.mark.parametrize(
    ("formula", "options"),
    [(ENDS, {}), (SPANS, {}), (ENDS, {"timeVar": "start"})],
    ids=["long", "spans", "visits"],
)
def test_another_endpoints_row_is_no_part_of_follow_up(formula, options):
    overall = pd.DataFrame({"id": range(100), "start": 0, "Time": np.arange(1.0, 101), "death": 1, "x": 0})
    data = pd.concat([overall.assign(p="OS"), overall.assign(p="TRT", Time=0.8 * overall.Time)])
    root = fit(formula, data, control={"maxNode": 1}, id="id", subset='p == "OS"', **options)
    nelson_aalen = sum(1 / at_risk for at_risk in range(81, 101))
    np.testing.assert_allclose(root.predict(times=[20]).to_numpy(), np.exp(-nelson_aalen))


def test_baseline_visits_keep_every_event():
    visits = as_visits(intervals())
    read = rows_read("Surv(Time, death) ~ marker", visits, id="id", timeVar="obstime", subset="obstime == 0")
    first = visits[visits.obstime == 0]
    assert read == list(
        first[["id", "obstime", "Time", "death", "marker"]].itertuples(index=False, name=None)
    )


def test_a_visit_lasts_until_the_next_one_chosen():
    data = table("id Time obstime death x\n1 3 0 1 7\n1 3 1 1 8\n1 3 2 1 9")
    read = rows_read(ENDS, data, id="id", timeVar="obstime", subset="x != 8")
    assert read == [(1, 0, 2, False, 7), (1, 2, 3, True, 9)]


@pytest.mark.parametrize("other", [2, 9, "unknown"])
def test_the_chosen_rows_settle_the_status_coding(other):
    data = pd.DataFrame({"Time": [1, 2, 3], "death": [0, 1, other], "x": [0, 0, 1]})
    assert rows_read(ENDS, data, subset="x == 0") == [(0, 0, 1, False, 0), (1, 0, 2, True, 0)]


def test_the_chosen_rows_settle_which_times_are_tied():
    data = table("id Time death x\n1 1 1 0\n2 1.00001 1 0\n3 2 0 0\n3 1e9 0 1")
    assert [row[2] for row in rows_read(ENDS, data, id="id", subset="x == 0")] == [1, 1.00001, 2]


def test_subjects_are_listed_as_the_chosen_rows_show_them():
    data = table("id start Time death x\n1 0 1 0 1\n2 0 3 1 0\n1 1 2 1 0")
    assert fit(SPANS, data, id="id", subset="x == 0").predict(times=[2]).ids.tolist() == [2, 1]


@every_form
@pytest.mark.parametrize("coding", [(0, 1), (1, 2), ("F", "T")], ids=str)
def test_events_after_the_chosen_rows_are_counted(form, coding):
    formula, data, options = in_form(form)
    status, early = ("event", "stop <= 3") if form == "intervals" else ("death", "Time <= 3")
    if form == "visits":
        data["death"] *= ~data.duplicated("id", keep="last")
        early = "obstime == 0"
    data[status] = [coding[each] for each in data[status]]
    lost = intervals().query("stop > 3").event.sum()
    with warned(rf"losing {lost} events \(ids .*now censored\)\. "):
        tree = fit(formula, data, subset=early, **options)
    assert f"losing {lost} events" in " ".join(tree.summary().split())


def test_gaps_are_counted_with_the_events():
    rows = "1 0 1 0 0\n1 1 2 0 1\n1 2 3 1 0\n2 0 1 0 0\n2 1 2 1 1\n3 0 1 0 0\n3 2 3 0 0\n3 3 4 0 1\n4 0 1 1 1"
    data = table(f"id start Time death x\n{rows}")
    with warned(r"losing 1 event \(id 2, now censored\) and leaving gaps for 1 subject \(id 1\)"):
        rows_read(SPANS, data, id="id", subset="x == 0")
    with warned(r"losing 0 events and leaving gaps for 1 subject \(id 1\)"):
        rows_read(SPANS, data[data.id != 2], id="id", subset="x == 0")


def test_a_lost_event_is_counted_despite_rounding_and_unreadable_neighbours():
    data = pd.DataFrame({"id": [1, 1, 2, 2], "start": [0, 0.3, 0, 1], "Time": [0.1 + 0.2, 1, 1, 2]})
    data = data.assign(death=[0, 1, 1, "?"], x=[0, 1, 0, 1])
    with warned(r"losing 1 event \(id 1"):
        rows_read(SPANS, data, id="id", subset="x == 0")
    with warned("some rows of ids 1, 2.*not counted"):
        rows_read("Surv(start, Time, death + 0) ~ x", data, id="id", subset="x == 0")


def test_leaving_out_early_intervals_or_whole_subjects_loses_nothing():
    data = intervals()
    assert rows_read(INTERVALS, data, id="id", subset="start >= 3 & id > 5") == rows_read(
        INTERVALS, data.query("start >= 3 and id > 5"), id="id"
    )


def test_ids_outside_do_not_change_the_order_of_the_others_or_warn():
    data = pd.DataFrame({"id": [10, 9, "9"], "Time": [1, 2, 3], "death": 1, "x": [0, 0, 1]})
    cohort, _ = read_training(ENDS, data, id="id", subset="x == 0")
    assert cohort.ids[cohort.by_id].tolist() == [9, 10]


@pytest.mark.parametrize(
    ("term", "cells"),
    [
        ("I(y > '2020-01-15')", [date(2020, 1, 1), date(2020, 2, 1), "?"]),
        ("I(ordered(y) > '9')", ["9", "10", "?"]),
    ],
)
def test_the_chosen_rows_settle_a_covariates_kind_and_order(term, cells):
    data = pd.DataFrame({"Time": [1, 2, 3], "death": 1, "x": [0, 0, 1], "y": cells})
    formula = f"Surv(Time, death) ~ {term}"
    assert read_training(formula, data, subset="x == 0")[1] == read_training(formula, data[:2])[1]
    assert [row[-1] for row in rows_read(formula, data, subset="x == 0")] == [0, 1]
