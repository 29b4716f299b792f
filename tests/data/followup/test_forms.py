import numpy as np
import pandas as pd
import pytest

from rocsurv.data.read import read_scoring, read_training
from tests.data.common import (
    INTERVALS,
    LONG,
    ONE_ROW,
    as_long,
    as_visits,
    baseline,
    every_form,
    fingerprint,
    fit,
    in_form,
    intervals,
    refused,
    rows_read,
    table,
    warned,
)

SPANS, ENDS = "Surv(start, stop, event) ~ x", "Surv(Time, death) ~ x"


@pytest.fixture(scope="module")
def expected():
    return fingerprint(INTERVALS, intervals(), id="id")


@pytest.mark.parametrize("seed", range(4))
def test_changing_covariates_give_one_fit_in_three_forms(seed):
    calls = [in_form(form, intervals(seed=seed)) for form in ("intervals", "long", "visits")]
    first, *others = [fingerprint(formula, data, **options) for formula, data, options in calls]
    assert others == [first, first]
    forests = [fit(formula, data, ensemble=True, **options) for formula, data, options in calls]
    for forest, (_, data, _) in zip(forests, calls, strict=True):
        np.testing.assert_allclose(
            forest.predict(data).to_numpy(), forests[0].predict(calls[0][1]).to_numpy()
        )


def test_constant_covariates_give_one_fit_in_four_forms():
    data = intervals()
    data["marker"] = data.groupby("id").marker.transform("first")
    one_row = as_visits(data).drop_duplicates("id")
    expected = fingerprint(LONG, one_row)
    assert fingerprint(LONG, one_row, id="id") == expected
    assert fingerprint("Surv(obstime, Time, death) ~ marker + drug", one_row) == expected
    assert fingerprint(LONG, data.rename(columns={"stop": "Time", "event": "death"}), id="id") == expected
    for form in ("intervals", "long", "visits"):
        formula, frame, options = in_form(form, data)
        assert fingerprint(formula, frame, **options) == expected


ARRANGEMENTS = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "reversed": lambda d: d[::-1],
    "text ids": lambda d: d.assign(id="p" + (1000 - d.id).astype(str)),
    "float ids": lambda d: d.assign(id=-d.id / 7),
    "huge ids": lambda d: d.assign(id=d.id + 2**62),
    "mixed ids": lambda d: d.assign(id=[x if x % 2 else f"p{x}" for x in d.id]),
    "category ids": lambda d: d.assign(id=pd.Categorical(d.id, np.arange(99, 0, -1))),
    "one index label": lambda d: d.set_axis(["a"] * len(d)),
    "id as index": lambda d: d.set_index("id"),
    "id in a MultiIndex": lambda d: d.set_index(["drug", "id"]),
    "columns reversed": lambda d: d[d.columns[::-1]],
}


@every_form
@pytest.mark.parametrize("arrange", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
def test_row_order_ids_and_index_change_nothing(form, arrange, expected):
    formula, data, options = in_form(form)
    assert fingerprint(formula, arrange(data), **options) == expected


def test_one_row_data_in_any_order_gives_one_fit():
    data = baseline()
    assert fingerprint(ONE_ROW, data.sample(frac=1, random_state=1)) == fingerprint(ONE_ROW, data)


@pytest.mark.parametrize("given", [lambda d: d.id, lambda d: d.id.to_numpy(), lambda d: list(d.id)])
def test_an_id_given_as_a_vector_is_no_covariate(given, expected):
    data = intervals()
    assert fingerprint("Surv(start, stop, event) ~ .", data, id=given(data)) == expected


def test_cutting_intervals_changes_nothing(expected):
    data = intervals()
    middle = (data.start + data.stop) / 2
    cut = pd.concat([data.assign(stop=middle, event=0), data.assign(start=middle)])
    assert fingerprint(INTERVALS, cut, id="id") == expected


@every_form
def test_the_callers_frame_is_never_changed(form):
    formula, data, options = in_form(form)
    data.loc[data.index[3::7], "marker"] = np.nan
    before = data.copy(deep=True)
    with warned("Missing values"):
        fit(formula, data, **options).predict(data)
    pd.testing.assert_frame_equal(data, before)


def test_delayed_entry_and_gaps_give_the_hand_worked_risk_sets():
    data = table("id start stop event x\n1 0 2 1 0\n2 0 1 0 0\n2 3 5 1 0\n3 2 4 1 0\n4 0 6 0 0")
    hazard = fit(SPANS, data, id="id").predict({"x": 0}, "cumhaz", times=[2, 4, 5]).to_numpy()
    np.testing.assert_allclose(hazard, [np.cumsum([1 / 2, 1 / 3, 1 / 2])])


def test_without_an_id_each_interval_is_a_subject():
    data = table("start stop event x\n0 2 1 5\n1 3 1 6")
    assert rows_read(SPANS, data) == [(0, 0, 2, True, 5), (1, 1, 3, True, 6)]


def test_a_long_form_row_reaches_back_to_the_row_before():
    data = table("id Time death x\n1 2 1 5\n2 2 0 6\n2 4 1 7")
    assert rows_read(ENDS, data, id="id") == [(1, 0, 2, True, 5), (2, 0, 2, False, 6), (2, 2, 4, True, 7)]


@pytest.mark.parametrize("status", ["1 1 1", "0 0 1", "NA NA 1"])
def test_a_visit_holds_until_the_next(status):
    rows = zip([0, 2, 5], status.split(), [7, 8, 9], strict=True)
    data = table("id Time obstime death x\n" + "\n".join(f"1 5 {t} {d} {x}" for t, d, x in rows))
    assert rows_read(ENDS, data, id="id", timeVar="obstime") == [(1, 0, 2, False, 7), (1, 2, 5, True, 8)]


def test_time_var_may_be_the_time_column():
    data = table("id Time death x\n1 0 0 7\n1 2 0 8\n1 5 1 9")
    assert rows_read(ENDS, data, id="id", timeVar="Time") == [(1, 0, 2, False, 7), (1, 2, 5, True, 8)]


def test_a_late_first_visit_is_delayed_entry():
    data = table("id Time obstime death x\n1 5 0 1 7\n2 6 2 1 8")
    with warned("after time 0 for id 2.*delayed entry"):
        assert rows_read(ENDS, data, id="id", timeVar="obstime")[1] == (2, 2, 6, True, 8)


def test_rows_at_only_some_follow_up_times_are_ambiguous():
    sparse = intervals().rename(columns={"stop": "Time", "event": "death"})
    with refused(r"ambiguous.*ids 2, 3, .*timeVar=.*Surv\(start, stop, death\)"):
        fit(LONG, sparse, id="id")
    with refused("ambiguous"):
        read_scoring(read_training(LONG, as_long(intervals()), id="id")[1], sparse)
    assert len(fit(LONG, as_long(intervals()), id="id").predict(sparse).ids) == 50


def test_a_repeated_time_asks_for_time_var():
    with refused(r"time repeats.*timeVar=.*Surv\(start, stop, death\)"):
        fit(LONG, as_visits(intervals()), id="id")


@every_form
def test_a_subset_of_subjects_is_the_same_in_every_form(form):
    formula, data, options = in_form(form)
    expected = fingerprint(INTERVALS, intervals().query("id < 45"), id="id")
    assert fingerprint(formula, data, subset="id < 45", **options) == expected


@pytest.mark.parametrize(
    "subset",
    [
        lambda d: "age > 45 & drug != 'none'",
        lambda d: 'age > 45 and not drug %in% c("none")',
        lambda d: (d.age > 45) & (d.drug != "none"),
        lambda d: ((d.age > 45) & (d.drug != "none")).astype("boolean"),
        lambda d: list((d.age > 45) & (d.drug != "none")),
    ],
)
def test_subset_is_an_expression_or_booleans(subset):
    data = baseline()
    expected = rows_read(ONE_ROW, data.query("age > 45 and drug != 'none'"))
    assert rows_read(ONE_ROW, data, subset=subset(data)) == expected


def test_rows_where_subset_is_missing_are_left_out():
    data = table("Time death x y\n1 1 1 1\n2 1 2 NA")
    with warned("subset is missing in 1"):
        assert rows_read(ENDS, data, subset="y > 0") == [(0, 0, 1, True, 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subset": "age"}, "true or false"),
        ({"subset": [0, 1] * 30}, "true or false"),
        ({"subset": [True] * 3}, "each of the 60 rows"),
        ({"subset": "age > 200"}, "selects no rows"),
        ({"subset": "agee > 50"}, "Did you mean 'age'"),
        ({"subset": "drug = 'ddI'"}, "Write == to compare"),
        ({"subset": (baseline().age > 50)[::-1]}, "another order"),
        ({"id": "patient"}, "no column 'patient'"),
        ({"id": 3}, "a column's name"),
        ({"id": [None, *range(59)]}, "id is missing in data, in rows 0"),
        ({"timeVar": "time"}, "needs id="),
        ({"timeVar": [0] * 60, "id": range(60)}, "name of the column"),
        ({"timeVar": "visit", "id": range(60)}, "no column 'visit'"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with refused(message):
        fit(ONE_ROW, baseline(), **options)


def test_intervals_take_no_time_var():
    with refused("Leave timeVar out"):
        fit(INTERVALS, intervals(), id="id", timeVar="start")


def test_ids_that_differ_only_in_padding_are_named():
    with warned("'a', 'a ' differ only in padding"):
        rows_read(ENDS, {"Time": [1, 2], "death": 1, "x": 0}, id=["a", "a "])


@pytest.mark.parametrize("at", ["start", "stop"])
def test_zero_length_intervals_without_an_event_are_dropped(at, expected):
    data = intervals()
    empty = data[:3].assign(start=data[at], stop=data[at], event=0, marker=99.0)
    with warned(r"Dropped 3 zero-length intervals without an event \(ids? 1"):
        assert fingerprint(INTERVALS, pd.concat([empty, data]), id="id") == expected


BAD_INTERVALS = {
    "7 0 3 0 1\n7 2 4 1 1": "overlap",
    "7 0 3 0 1\n7 0 3 0 1": "overlap",
    "7 0 9 0 1\n7 2 4 0 1": "overlap",
    "7 3 2 1 1": "stops before it starts",
    "7 0 2 0 1\n7 2 2 1 1": "zero-length",
    "7 -1 2 1 1": "start is negative",
    "7 0 inf 0 1": "stop is infinite",
    "7 0 2 1 1\n7 2 4 1 1": "more than one event",
    "7 0 2 1 1\n7 3 4 0 1": "rows after its event",
}


@pytest.mark.parametrize(("rows", "problem"), BAD_INTERVALS.items())
def test_impossible_intervals_are_refused_with_ids(rows, problem):
    good = table("id start stop event x\n1 0 5 1 0")
    bad = pd.concat([good, table(f"id start stop event x\n{rows}")])
    with refused(rf"{problem}.*\(id 7\)"):
        fit(SPANS, bad, id="id")
    with refused(rf"{problem}.*\(id 7\)"):
        fit(SPANS, good, id="id").predict(bad)


@pytest.mark.parametrize(
    ("rows", "time_var", "problem"),
    [
        ("7 0 -1 1 1", None, "negative"),
        ("7 0 inf 1 1", None, "infinite"),
        ("7 0 2 1 1\n7 0 4 1 1", None, "more than one event"),
        ("7 0 2 1 1\n7 0 4 0 1", None, "rows after its event"),
        ("7 0 4 1 1\n7 5 4 1 1", "obstime", "comes after"),
        ("7 0 4 1 1\n7 0 4 1 2", "obstime", "two rows for one visit"),
        ("7 -1 4 1 1", "obstime", "negative"),
        ("7 0 2 1 1\n7 2 4 0 2", "obstime", "rows after its event"),
        ("7 0 1 0 1\n7 1 2 1 1\n7 2 4 1 2", "obstime", "event before its last row"),
        ("7 4 4 1 1", "obstime", "never at risk"),
    ],
)
def test_impossible_long_and_visit_rows_are_refused_with_ids(rows, time_var, problem):
    with refused(rf"{problem}.*\(id 7\)"):
        fit(ENDS, table(f"id obstime Time death x\n1 0 5 1 0\n{rows}"), id="id", timeVar=time_var)
