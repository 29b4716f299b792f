"""A forecast from a time uses what was measured at that time, or says what it left out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from rocsurv import Events, Measurements, explain, predict, rocBlend, rocLandmark
from tests.data.common import fit, in_form, intervals, rows_read, table, warned
from tests.data.joining.studies import RESPONSE, joined, naive_join, random_study

FORMULA = "Surv(tstart, tstop, event) ~ marker + drug"
TRAINING = intervals(80).rename(columns={"start": "tstart", "stop": "tstop"})
LABS = table("id day marker\n7 0 -2\n7 3 2\n8 0 0.5")
QUICK = {"control": {"numTree": 10}, "seed": 1, "n_jobs": 1}


@pytest.fixture(scope="module", params=["tree", "forest", "blend", "landmark"])
def model(request):
    if request.param == "landmark":
        return rocLandmark(FORMULA, TRAINING, id="id", horizon=3, landmarks=[0, 3, 6], **QUICK)
    if request.param == "blend":
        return rocBlend(FORMULA, TRAINING, id="id", **QUICK)
    return fit(FORMULA, TRAINING, request.param == "forest", id="id")


@pytest.fixture(scope="module")
def tree():
    return fit(FORMULA, TRAINING, id="id")


def patients(until, labs=LABS, event=0, **options):
    subjects = {"id": [7, 8], "time": until, "event": event, "drug": "ddI"}
    return joined("Surv(time, event)", subjects, Measurements(labs, "day"), **options)


def risks(model, data, landmark=3):
    return predict(model, data, "risk", landmark=landmark, horizon=3).to_numpy()


@pytest.mark.parametrize("landmark", [0, 3, "visits"])
def test_it_is_as_with_one_more_day_of_follow_up(model, landmark):
    expected = risks(model, patients(4), landmark)
    for data in (patients(3), patients(3, atEnd=True), patients(3).iloc[::-1].sort_values("id")):
        np.testing.assert_array_equal(risks(model, data, landmark), expected)
    assert risks(model, patients(3))[0] != risks(model, patients(3, LABS.drop(1)))[0]


def test_explanations_use_it():
    blend = rocBlend(FORMULA, TRAINING, id="id", **QUICK)
    found, expected = (explain(blend, patients(until), landmark=3) for until in (3, 4))
    assert_frame_equal(found.table, expected.table)


def test_one_path_without_an_id_and_renamed_times(tree):
    expected = risks(tree, patients(4))
    np.testing.assert_array_equal(risks(tree, patients(3).query("id == 7").drop(columns="id")), expected[:1])
    renamed = patients(3).rename(columns={"tstart": "start", "tstop": "stop"})
    other = fit("Surv(start, stop, event) ~ marker + drug", intervals(80), id="id")
    np.testing.assert_array_equal(risks(other, renamed), expected)


def test_the_visits_form_uses_it():
    formula, data, options = in_form("visits")
    tree = fit(formula, data, **options)
    visits = LABS.rename(columns={"day": "obstime"}).assign(drug="ddI", death=0)
    expected = risks(tree, visits.assign(Time=4))
    np.testing.assert_array_equal(risks(tree, visits.assign(Time=3)), expected)
    np.testing.assert_array_equal(risks(tree, patients(3).rename(columns={"tstart": "obstime"})), expected)


def test_a_fit_never_sees_it_and_nothing_is_forecast_from_an_event(tree):
    expected = rows_read(FORMULA, patients(3, LABS.drop(1), event=1), id="id")
    assert rows_read(FORMULA, patients(3, event=1), id="id") == expected
    with warned("1 zero-length interval"):
        assert rows_read(FORMULA, patients(3, event=1, atEnd=True), id="id") == expected
    for at_end in (False, True):
        assert np.isnan(risks(tree, patients(3, event=1, atEnd=at_end))).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: patients(2), "marker at 3 for id 7"),
        (lambda: patients(3).assign(marker=lambda d: d.marker / 2), "marker at 3 for id 7"),
    ],
)
def test_a_result_that_cannot_be_used_is_named_when_it_matters(tree, data, message):
    risks(tree, data(), landmark=2)
    with warned(message):
        risks(tree, data())


def test_a_column_computed_after_the_join_cannot_be_renewed():
    tree = fit("Surv(tstart, tstop, event) ~ twice", TRAINING.assign(twice=2 * TRAINING.marker), id="id")
    with warned("marker at 3 for id 7"):
        risks(tree, patients(3).assign(twice=lambda d: 2 * d.marker))


def test_forecasts_for_the_training_subjects_name_it():
    formula, data, options = in_form("visits")
    last = data.query("death == 0 and Time < 12").iloc[[-1]]
    tree = fit(formula, pd.concat([data, last.assign(obstime=last.Time, marker=9)]), **options)
    with warned(f"the values at {last.Time.item():g} for id {last.id.item()}"):
        tree.predict(landmark=last.Time.item(), horizon=0.1)


def test_an_instant_fills_the_gaps_of_the_next_row(tree):
    path = table("id tstart tstop marker drug\n7 0 3 -2 ddI\n7 3 3 2 ddI\n7 3 4 NA ddI")
    with warned("1 value filled in"):
        np.testing.assert_array_equal(risks(tree, path), risks(tree, patients(4))[:1])
    with warned(r"next row starts then too: the values at 3 \(id 7\)"):
        risks(tree, path.fillna(0))


@pytest.mark.parametrize("seed", range(12))
def test_the_closing_rows_are_those_of_a_longer_follow_up(seed):
    subjects, labs, diagnoses = random_study(seed, periods=1 + seed % 3)
    lag, count, repeats = seed % 2, seed % 4 > 1, ["last", "mean", "first"][seed // 4]
    tables = (
        Measurements(labs, "day", by="test", lag=lag, repeats=repeats),
        Events(diagnoses, "day", by="kind", lag=lag, count=count),
    )
    found = joined(RESPONSE, subjects, *tables, atEnd=True)
    resumes = subjects.exit == subjects.groupby("id").entry.shift(-1)
    longer = subjects.assign(exit=subjects.exit + 0.5 * ~resumes)
    expected = naive_join(longer, labs, diagnoses, lag=lag, count=count, repeats=repeats)
    expected = expected.assign(tstop=np.floor(expected.tstop)).drop(columns="status")
    is_instant = found.tstart == found.tstop
    assert is_instant.any() and not found.status[is_instant].any()
    values = expected.drop(columns=["tstart", "tstop"]).fillna(-99)
    is_news = (expected.tstart < expected.tstop) | (values != values.shift()).any(axis=1)
    expected = expected[is_news].reset_index(drop=True)
    assert_frame_equal(found.drop(columns="status"), expected, check_dtype=False)
    in_steps = joined(
        "Surv(tstart, tstop, status)", joined(RESPONSE, subjects, tables[0]), tables[1], atEnd=True
    )
    assert_frame_equal(in_steps, found)


def test_a_file_of_some_rows_holds_no_other_subjects_result():
    assert b"rocsurv.data" not in pickle.dumps(patients(3).query("id == 8"))
