"""Small joins worked by hand."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rocsurv import Events, Measurements, Surv, join_data
from tests.data.common import fit, rows_read, table, warned
from tests.data.joining.studies import joined, with_account

RESPONSE = "Surv(time, status)"
SUBJECTS = table("""
id time status age
 1   10      1  50
 2    8      0  60
""")
LABS = table("""
id day  x fate
 1  -9  1 too_old
 1  -3  2 replaced
 1  -1  3 baseline
 1   4  4 repeat
 1   4  5 within
 1  10  6 at_end
 1  11  7 after_end
 2   2 NA no_value
 2  NA  8 no_time
 2   3  9 within
 3   1  1 no_subject
NA   1  1 no_subject
 2   5 99 not_in_subset
""")
X = Measurements(LABS, "day", "x", lookback=5, subset="x != 99 | is.na(x)")
RESULT = table("""
id tstart tstop status age  x x.measured
 1      0     4      0  50  3         -1
 1      4    10      1  50  5          4
 2      0     3      0  60 NA         NA
 2      3     8      0  60  9          3
""")


def test_each_row_meets_its_fate():
    data, account = with_account(RESPONSE, SUBJECTS, X)
    pd.testing.assert_frame_equal(data, RESULT, check_dtype=False)
    assert account.fate.tolist() == ["used", "used", *LABS.fate.str.replace("_", " ")]
    assert account.table.tolist() == [0] * 2 + [1] * 13
    assert account.row.tolist() == [0, 1, *range(13)]


def test_the_account_is_printed_unless_it_is_returned(capsys):
    with_account(RESPONSE, SUBJECTS, X)
    assert capsys.readouterr().out == ""
    join_data(RESPONSE, SUBJECTS, X, id="id")
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith(
        "Joined 2 subjects into 4 intervals: Surv(tstart, tstop, status), where 0 is no event."
    )
    assert "no subject not in subset x 1 2 1 1 1 1 1 1 1 2 1 Repeats differ in value at 1 time," in text


def test_each_value_of_a_wide_row_has_its_own_fate():
    wide = pd.DataFrame({"id": 1, "day": [2, 12], "x": [1, None], "y": [None, 1]})
    _, account = with_account(RESPONSE, SUBJECTS, Measurements(wide, "day"))
    fates = account.query("table == 1").set_index(["column", "row"]).fate.to_dict()
    assert fates == {("x", 0): "within", ("x", 1): "no value", ("y", 0): "no value", ("y", 1): "after end"}


def test_a_value_at_the_event_is_not_used_whatever_the_rounding():
    subjects = {"id": [1], "time": [0.1 + 0.2], "status": [1]}
    data = joined(RESPONSE, subjects, Measurements({"id": 1, "day": [0, 0.3], "x": [1, 2]}, "day"))
    assert data.x.tolist() == [1]


def test_a_fit_finds_no_empty_interval_among_times_seconds_apart():
    days = 4000 - np.array([4000, 1e-1, 1e-3, 1e-5, 1e-7])
    subjects = {"id": [1, 2], "time": [4000, 5000], "status": 1}
    labs = {"id": [1] * 5 + [2], "day": [*days, 0], "x": range(6)}
    data = joined(RESPONSE, subjects, Measurements(labs, "day"))
    assert [row[-1] for row in rows_read("Surv(tstart, tstop, status) ~ x", data, id="id")] == [0, 1, 2, 5]


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        ([2, 1], [1, 2, 1, 1]),
        ([2, 0], [0, 2, 0, 0]),
        ([1, 1], [0, 1, 0, 1]),
        (["1", "0"], [0, 1, 0, 0]),
        ([True, False], [False, True, False, False]),
        (pd.Categorical(["death", "graft"], ["none", "graft", "death"]), ["none", "death", "none", "graft"]),
    ],
)
def test_earlier_intervals_are_censored_in_the_columns_own_coding(status, expected):
    found = joined(RESPONSE, SUBJECTS.assign(status=status), X).status
    assert found.tolist() == expected and type(found.tolist()[0]) is type(expected[0])
    if isinstance(status, pd.Categorical):
        assert found.cat.categories.tolist() == status.categories.tolist()


def test_a_computed_status_is_named_event_and_its_columns_go():
    for response, subjects in [
        ("Surv(time, status == 1)", SUBJECTS),
        ("y", SUBJECTS[["id", "age"]].assign(y=Surv(SUBJECTS.time, SUBJECTS.status))),
    ]:
        data = joined(response, subjects, X)
        assert list(data) == ["id", "tstart", "tstop", "event", "age", "x", "x.measured"]
        assert data.event.tolist() == [0, 1, 0, 0]


def test_subjects_without_follow_up_are_left_out_and_named():
    more = table("id time status age\n3 NA 1 1\n4 5 NA 1\n5 0 0 1")
    with warned("Left out 3 rows .*ids 3, 4, 5"):
        data, account = with_account(RESPONSE, pd.concat([SUBJECTS, more]), X)
    pd.testing.assert_frame_equal(data, RESULT, check_dtype=False)
    assert account.fate[:5].tolist() == ["used", "used", "no time", "no status", "no follow-up"]


def test_a_time_in_the_subjects_own_table_does_not_stay_as_a_covariate():
    subjects = SUBJECTS.assign(wait=[6, None], score=[2.5, None])
    data = joined(
        RESPONSE, subjects, Events(subjects, "wait", "graft"), Measurements(subjects, "wait", "score")
    )
    assert list(data)[4:] == ["age", "graft", "score", "score.measured"]
    assert data.graft.tolist() == [0, 1, 0]


def test_age_as_the_time_scale():
    labs = Measurements(LABS.iloc[:7], "age + day", "x")
    data = joined("Surv(age, age + time, status)", SUBJECTS, labs)
    assert data[["tstart", "tstop", "age"]].to_numpy().tolist() == [[50, 54, 50], [54, 60, 50], [60, 68, 60]]
    assert data["x.measured"][:2].tolist() == [49, 54]


def test_a_numeric_origin_is_taken_from_every_time():
    data = joined("Surv(time, status)", SUBJECTS.assign(zero=[4, 1]), X, origin="zero")
    assert data[["tstart", "tstop"]].to_numpy().tolist() == [[0, 6], [0, 2], [2, 7]]


def test_values_keep_their_kinds():
    grade = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    wide = {"id": 1, "day": [1, 1], "grade": grade, "ill": [True, False], "site": ["b", " "]}
    wide["dose"] = np.float32([0.1, 0.2])
    data = joined(RESPONSE, SUBJECTS, Measurements(wide, "day", ["grade", "ill", "dose"], repeats="max"))
    assert data.loc[1, ["grade", "ill", "dose"]].tolist() == ["high", True, np.float32(0.2)]
    assert (data.grade.dtype, data.ill.dtype, data.dose.dtype) == (grade.dtype, "boolean", np.float32)
    site = joined(RESPONSE, SUBJECTS, Measurements(wide, "day", "site")).site
    assert site.fillna("?").tolist() == ["?", "b", "?"]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_one_test_with_words_leaves_the_others_numbers(dtype):
    long = {"id": 1, "day": 0, "test": ["hb", "smoker"], "value": pd.Series(["12.5", "yes"], dtype=dtype)}
    data = joined(RESPONSE, SUBJECTS, Measurements(long, "day", by="test"))
    assert data.loc[0, ["hb", "smoker"]].tolist() == [12.5, "yes"]


def test_a_table_with_no_usable_row_still_makes_its_columns(capsys):
    none = LABS[:0].assign(kind=pd.Categorical([], ["mi"]))
    tables = Measurements(none, "day", "x"), Events(none, "day", by="kind"), Events(none, "day", by="fate")
    data = join_data(RESPONSE, SUBJECTS, *tables, id="id")
    assert data.x.isna().all() and data.mi.tolist() == [0, 0]
    assert "table 3, 0 rows" in capsys.readouterr().out


def test_the_result_fits_as_it_is_and_leaves_the_tables_alone():
    subjects, labs = SUBJECTS.copy(), LABS.iloc[:7].assign(id=[1, 2, 1, 1, 2, 1, 1])
    before = labs.copy()
    data = joined(RESPONSE, subjects, Measurements(labs, "day", "x"))
    assert list(fit("Surv(tstart, tstop, status) ~ .", data, id="id").vNames) == ["age", "x"]
    data.iloc[:, 1:] = 0
    assert subjects.equals(SUBJECTS) and labs.equals(before)


def test_rows_outside_the_subset_may_hold_anything():
    labs = {"id": [1, "2 "], "day": ["4", "unknown"], "x": [5, 6]}
    assert joined(RESPONSE, SUBJECTS, Measurements(labs, "day", subset="x == 5")).tstart.tolist() == [0, 4, 0]


def test_time_runs_from_a_date_of_entry_in_any_library():
    def date(day):
        return datetime.date(2020, 2, 27) + datetime.timedelta(day)

    subjects = pl.DataFrame({"id": ["a"], "begin": [date(0)], "end": [date(14)], "status": [1]})
    labs = {"who": pd.Categorical(["a", "a"]), "when": [date(-7), date(7)], "x": [1, 2]}
    data = joined("Surv(begin, end, status)", subjects, Measurements(labs, "when", id="who"), unit="weeks")
    assert data.to_numpy().tolist() == [["a", 0, 1, 0, 1, -1], ["a", 1, 2, 1, 2, 1]]
