"""Histories up to `asOf`, and forecasts from then."""

import datetime

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    Events,
    Measurements,
    RocsurvError,
    RocsurvWarning,
    join_data,
    predict,
    rocBlend,
    rocLandmark,
    rocTree,
)

ENTRY = pd.to_datetime(["2020-01-01", "2020-01-21", "2020-01-11"])
PEOPLE = pd.DataFrame({"id": [1, 2, 3], "entry": ENTRY, "age": [61, 54, 70]})
DATES = pd.to_datetime(["2019-12-30", "2020-01-06", "2020-01-21", "2020-01-22", "2020-01-21"])
LABS = pd.DataFrame({"id": [1, 1, 1, 1, 2], "date": DATES, "bili": [1.0, 2.0, 9.0, 5.0, 3.0]})


def today(people=PEOPLE, *tables, **options):
    options = {"asOf": "2020-01-21", "origin": "entry"} | options
    tables = tables or [Measurements(LABS, "date")]
    return join_data(None, people, *tables, id="id", account="return", **options)[0]


@pytest.mark.parametrize(
    "as_of",
    ["2020-01-21", datetime.date(2020, 1, 21), np.datetime64("2020-01-21"), ENTRY[1], "now", "day", "asOf"],
)
def test_histories_worked_on_paper(as_of):
    own = {"now": ENTRY[1], "day": [20, 0, 10], "asOf": ENTRY[1] - ENTRY}
    people = PEOPLE.assign(**{name: x for name, x in own.items() if name is as_of})
    found = today(people, asOf=as_of, unit="days")[["id", "tstart", "tstop", "asOf", "bili"]]
    expected = [
        [1, 0, 5, 20, 1],
        [1, 5, 20, 20, 2],
        [1, 20, 20, 20, 9],
        [2, 0, 0, 0, 3],
        [3, 0, 10, 10, np.nan],
    ]
    np.testing.assert_array_equal(found, expected)


def test_the_axis_follows_origin_unit_and_entry():
    people = PEOPLE.assign(birth=ENTRY - pd.Timedelta(days=700))
    found = today(people, origin="birth", entry="entry", unit="weeks").groupby("id").first()
    np.testing.assert_allclose(found[["tstart", "asOf"]] * 7, [[700, 720], [700, 700], [700, 710]])
    pd.testing.assert_frame_equal(today(origin=None, entry="entry"), today())
    assert set(today(asOf=5).asOf) == set(today(asOf=datetime.timedelta(days=5)).asOf) == {5}
    zoned = Measurements(LABS.assign(date=DATES.tz_localize("Asia/Tokyo")), "date")
    found = today(PEOPLE.assign(entry=ENTRY.tz_localize("Asia/Tokyo")), zoned)
    np.testing.assert_allclose(found[["tstop", "asOf", "bili"]], today()[["tstop", "asOf", "bili"]])


@pytest.mark.parametrize("labs", [LABS, LABS[:0]])
def test_a_lone_patient_with_no_measurement(labs):
    found = today(PEOPLE[2:], Measurements(labs, "date"), Events(labs, "date", "tested"))
    np.testing.assert_array_equal(found[["tstart", "tstop", "bili", "tested"]], [[0, 10, np.nan, 0]])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("as_of", ["2020-01-21", datetime.date(2020, 1, 21), "now"])
def test_a_plain_date_includes_its_whole_day(as_of, zone):
    stamps = (DATES + pd.to_timedelta([0, 0, 18, 0, 6], "h")).tz_localize(zone)
    people = PEOPLE.assign(entry=ENTRY.tz_localize(zone), now=ENTRY[1].tz_localize(zone))
    labs = Measurements(LABS.assign(date=stamps), "date")
    last = today(people, labs, asOf=as_of).groupby("id").last()
    np.testing.assert_allclose(last[["asOf", "bili"]], [[20.75, 9], [0.25, 3], [10, np.nan]])
    assert today(people, labs, asOf="2020-01-21 00:00").groupby("id").bili.last()[1] == 2


def test_someone_who_entered_earlier_today_has_a_history():
    last = today(PEOPLE.assign(entry=ENTRY + pd.Timedelta(hours=6))).groupby("id").last()
    np.testing.assert_allclose(last[["asOf", "bili"]][:2], [[19.75, 9], [0, 3]])


def test_a_day_of_25_hours():
    stamps = pd.to_datetime(["2020-10-24 00:00", "2020-10-25 23:30"]).tz_localize("Europe/Berlin")
    labs = Measurements(pd.DataFrame({"id": 1, "date": stamps, "bili": [1, 2]}), "date")
    assert today(PEOPLE[:1].assign(entry=stamps[0]), labs, asOf="2020-10-25").bili.iloc[-1] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"asOf": None}, "asOf= gives"),
        ({"asOf": "2020-01-15"}, r"before the start of follow-up \(id 2\)"),
        ({"asOf": "21/01/2020"}, "asOf must be"),
        ({"asOf": [1, 2, 3]}, "asOf must be"),
        ({"asOf": np.nan}, "is missing"),
        ({"origin": None}, "origin="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(RocsurvError, match=message):
        today(**options)


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(1), 150
    bili = rng.lognormal(0.7, 0.8, (n, 2))
    time = np.ceil(rng.exponential(150 / bili[:, 0])).clip(max=80)
    people = {"id": range(n), "time": time, "died": time < 80, "age": rng.uniform(40, 80, n)}
    labs = {
        "id": np.repeat(range(n), 2),
        "day": np.tile([0, 10], n),
        "bili": bili.ravel() * np.tile([1, 2], n),
    }
    return join_data("Surv(time, died)", people, Measurements(labs, "day"), id="id", account="return")[0]


def fitted(model, cohort, response="tstart, tstop"):
    options = {"horizon": 20} if model is rocLandmark else {}
    formula = f"Surv({response}, died) ~ age + bili"
    return model(formula, cohort, id="id", control={"numTree": 10}, seed=1, **options)


@pytest.mark.parametrize("model", [rocTree, rocBlend, rocLandmark])
def test_a_forecast_uses_that_days_results(model, cohort):
    fit = fitted(model, cohort)
    rows = {"id": [1, 1, 1, 2], "tstart": [0, 5, 20, 0], "tstop": [5, 20, 30, 30], "bili": [1, 2, 9, 3]}
    by_hand = predict(fit, rows | {"age": [61, 61, 61, 54]}, landmark={1: 20, 2: 0}, horizon=15)
    found = predict(fit, today(PEOPLE[:2].assign(died=1)), landmark="asOf", horizon=15)
    assert np.isfinite(found.to_numpy()).all()
    pd.testing.assert_frame_equal(found.pred, by_hand.pred)
    with pytest.warns(RocsurvWarning, match="bili.*id 3"):
        risks = predict(fit, today(), landmark="asOf", horizon=15).to_numpy()
    assert np.isnan(risks[:, 0]).tolist() == [False, False, model is rocTree]


def test_the_fit_may_name_or_convert_its_times_otherwise(cohort):
    those = today(PEOPLE[:2])
    expected = predict(fitted(rocTree, cohort), those, landmark="asOf", horizon=16).to_numpy()
    renamed = fitted(rocTree, cohort.rename(columns={"tstart": "a", "tstop": "b"}), "a, b")
    np.testing.assert_allclose(predict(renamed, those, landmark="asOf", horizon=16).to_numpy(), expected)
    halved = fitted(rocTree, cohort, "tstart / 2, tstop / 2")
    np.testing.assert_allclose(predict(halved, those, landmark="asOf", horizon=8).to_numpy(), expected)

    fixed = rocTree("Surv(tstop, died) ~ bili", cohort.groupby("id").last(), control={"numTree": 10}, seed=1)
    by_hand = predict(fixed, {"bili": [9, 3]}, landmark={0: 20, 1: 0}, horizon=16).to_numpy()
    np.testing.assert_allclose(predict(fixed, those, landmark="asOf", horizon=16).to_numpy(), by_hand)
    for newdata, message in [(None, "column of newdata"), (cohort, "no column 'asOf'")]:
        with pytest.raises(RocsurvError, match=message):
            predict(renamed, newdata, landmark="asOf")
    with pytest.raises(RocsurvError, match=r"changes within a subject \(id 1\)"):
        predict(renamed, those.assign(asOf=those.tstop), landmark="asOf")


def test_a_test_that_no_one_has_had_yet_is_blank(cohort):
    fit, labs = fitted(rocBlend, cohort), LABS.assign(test="bili")
    with pytest.warns(RocsurvWarning) as caught:
        wide, long = (
            predict(fit, today(PEOPLE[2:], table), landmark="asOf", horizon=15).to_numpy()
            for table in (Measurements(LABS, "date"), Measurements(labs[:0], "date", by="test"))
        )
    assert wide == long and any("'bili' as not yet measured" in str(x.message) for x in caught)
