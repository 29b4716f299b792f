"""The status and the times."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import Surv
from rocsurv.data.read import read_scoring, read_training
from tests.data.common import (
    INTERVALS,
    ONE_ROW,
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

CODINGS = [(0, 1), (1, 2), (0.0, 1.0), (1.0, 2.0), (False, True), ("0", "1"), ("1", "2"), ("1.0", "2.0")]
CODINGS += [(" 0", "1 "), ("FALSE", "TRUE"), ("False", "True"), ("false", "true"), ("F", "T")]
HOLDERS = {
    "plain": lambda cells, _: cells,
    "object": lambda cells, _: pd.Series(cells, dtype=object),
    "nullable": lambda cells, _: pd.Series(cells).convert_dtypes(),
    "arrow": lambda cells, _: pd.Series(cells).convert_dtypes(dtype_backend="pyarrow"),
    "category": lambda cells, coding: pd.Categorical(cells, coding),
    "reversed category": lambda cells, coding: pd.Categorical(cells, coding[::-1], ordered=True),
}


@pytest.fixture(scope="module")
def expected():
    return fingerprint(ONE_ROW, baseline())


@pytest.mark.parametrize("coding", CODINGS, ids=str)
def test_every_coding_of_the_status_gives_one_fit(coding, expected):
    data = baseline()
    cells = [coding[status] for status in data.status]
    assert fingerprint(ONE_ROW, data.assign(status=cells)) == expected
    for hold in HOLDERS.values():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*is a factor whose level '1' is read as censoring")
            assert rows_read(ONE_ROW, data.assign(status=hold(cells, coding))) == rows_read(ONE_ROW, data)


@pytest.mark.parametrize("coding", [(0, 1), (1, 2), (False, True), ("F", "T")], ids=str)
def test_a_status_category_that_no_row_has_is_ignored(coding):
    status = pd.Categorical(coding, [*coding, "unknown"])
    assert Surv([1, 2], status).to_frame().status.tolist() == [0, 1]


def test_a_subset_of_the_censored_does_not_make_them_events():
    data = baseline().eval("status = status + 1")
    with refused(r"no events.*read as 1/2"):
        fit(ONE_ROW, data, subset="status == 1")


def test_the_coding_stays_with_the_fit():
    data = baseline().eval("status = status + 1")
    _, schema = read_training(ONE_ROW, data)
    assert not read_scoring(schema, data[data.status == 1]).event.any()
    assert read_scoring(schema, data.assign(status=True)).event.all()
    with refused("the fit read it as 1 for censored"):
        read_scoring(schema, baseline())


def test_a_path_coded_1_throughout_has_no_event():
    data = intervals().eval("event = event + 1")
    path = table("start stop event marker drug\n0 3 1 0.1 ddI\n3 6 1 0.2 ddI")
    assert fit(INTERVALS, data, id="id").predict(path, times=[7], landmark=6.5).to_numpy()[0, 0] > 0


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([0, 1, 2], "status == 2"),
        (["0", "1", "2"], "status == 2"),
        ([1, 2, 3], "status == 3"),
        ([0, 2, 2], "status == 2"),
        ([-1, 1, 1], "status == 1"),
        ([0, 0.5, 1], "status == 1"),
        (["alive", "dead", "lost"], 'status == "dead"'),
        (pd.Categorical(["Dead", "Alive", "Dead"]), 'status == "Dead"'),
        (["no", "yes", "no"], 'status == "yes"'),
        (["0", "1", "."], r"na_values=\['.'\]"),
        (["0,0", "1,0", "1,0"], 'decimal=","'),
        (["0", "1", "status"], "must hold numbers.*'status'"),
        (pd.to_datetime(["2020-01-01", None, None]), r"!is.na\(status\)"),
    ],
)
def test_an_unclear_status_is_refused_with_what_to_write(cells, message):
    data = {"time": [1, 2, 3], "status": cells, "x": 0}
    with refused(message):
        fit("Surv(time, status) ~ x", data)
    with refused("newdata needs no status column"):
        fit("Surv(time, status) ~ x", data | {"status": 1}).predict(data)


def test_a_label_that_nearly_matches_is_reported():
    data = {"time": [1, 2], "outcome": ["dead", "Dead "], "x": 0}
    with warned("'Dead ', which differs"):
        fit("Surv(time, outcome == 'dead') ~ x", data)


@pytest.mark.parametrize("status", ["none", "status == 7", "status > 0 & FALSE"])
def test_no_events_is_refused(status):
    with refused("no events"):
        fit(f"Surv(time, {status}) ~ age", baseline().assign(none=0))


@every_form
@pytest.mark.parametrize("unit", [1 / 365.25, 0.1, 86_400e3, 1e-12])
def test_neither_the_unit_of_time_nor_rounding_changes_a_tree(form, unit):
    formula, data, options = in_form(form)
    expected, rng = fingerprint(formula, data, **options), np.random.default_rng(0)
    for name in data.columns.intersection(["start", "stop", "Time", "obstime"]):
        data[name] = (data[name] + rng.uniform(-1e-12, 1e-12, len(data))) * unit
    assert fingerprint(formula, data, **options) == expected


def test_a_unit_may_be_changed_in_the_formula(expected):
    assert fingerprint(ONE_ROW.replace("time", "time / 365.25"), baseline()) == expected


def test_times_equal_but_for_rounding_are_tied():
    data = {"time": [0.1 + 0.2, 0.3, 0.3000001, 1], "status": [1, 0, 0, 0], "x": 0}
    hazard = fit("Surv(time, status) ~ x", data).predict({"x": 0}, "cumhaz", times=[0.5])
    assert hazard.to_numpy()[0, 0] == pytest.approx(1 / 4)
    assert Surv(data["time"]).to_frame().time.tolist() == [0.3, 0.3, 0.3000001, 1]


def test_tiny_times_stay_apart():
    times = [0, 1e-12, 1e-10, 5]
    assert Surv(times).to_frame().time.tolist() == times


def test_a_new_path_is_tied_to_the_training_times():
    data = intervals().eval("start = start / 10").eval("stop = stop / 10")
    tree = fit(INTERVALS, data, id="id")
    nudged = data.assign(start=data.start * (1 - 1e-13), stop=data.stop * (1 - 1e-13))
    np.testing.assert_array_equal(tree.predict(nudged).to_numpy(), tree.predict(data).to_numpy())


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: pd.to_timedelta(days, unit="D"),
        lambda days: pd.to_timedelta(days, unit="D").astype("timedelta64[s]"),
        lambda days: pd.to_timedelta(days, unit="D").astype("duration[ms][pyarrow]"),
        lambda days: pd.Series([datetime.timedelta(x) for x in days], dtype=object),
    ],
)
def test_timedeltas_become_days(convert):
    data = baseline()
    deltas = data.assign(time=convert(data.time))
    assert rows_read(ONE_ROW, deltas) == rows_read(ONE_ROW, data)
    tree = fit(ONE_ROW, deltas)
    assert "converted to days: time" in tree.summary()
    np.testing.assert_array_equal(tree.predict(deltas).to_numpy(), tree.predict(data).to_numpy())


def test_timedeltas_in_newdata_alone_are_reported():
    data = intervals()
    deltas = data.assign(**{name: pd.to_timedelta(data[name], unit="D") for name in ("start", "stop")})
    with warned("converted to days in newdata.*the fit's unit"):
        fit(INTERVALS, data, id="id").predict(deltas)


DATES = {
    "datetime64": lambda x: x,
    "zoned": lambda x: x.dt.tz_localize("UTC"),
    "objects": lambda x: x.dt.date,
    "arrow": lambda x: x.astype("timestamp[s][pyarrow]"),
    "ISO text": lambda x: x.dt.strftime("%Y-%m-%d"),
    "European text": lambda x: x.dt.strftime("%d.%m.%Y"),
    "US text": lambda x: x.dt.strftime("%m/%d/%y"),
    "SAS text": lambda x: x.dt.strftime("%d%b%Y").str.upper(),
    "Excel text": lambda x: x.dt.strftime("%d-%b-%y"),
    "periods": lambda x: x.dt.to_period("D"),
    "categories": lambda x: x.astype("category"),
}


@pytest.mark.parametrize("convert", DATES.values(), ids=DATES)
def test_dates_are_refused_with_the_subtraction_to_write(convert):
    data = baseline()
    dates = convert(pd.Timestamp("2020-01-01") + pd.to_timedelta(data.time, unit="D"))
    with refused(r"holds dates.*Surv\(end - begin, status\)"):
        fit(ONE_ROW, data.assign(time=dates))
    with refused("'age' holds dates"):
        fit(ONE_ROW, data.assign(age=dates))
    with refused("'age' holds dates"):
        fit(ONE_ROW, data).predict(data.assign(age=dates))


def test_dates_may_be_subtracted_and_compared_in_the_formula(expected):
    data = baseline()
    data["begin"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index, unit="D")
    data["end"] = data.begin + pd.to_timedelta(data.time, unit="D")
    assert fingerprint(ONE_ROW.replace("time", "end - begin"), data) == expected
    assert "converted to days: end - begin" in fit("Surv(end - begin) ~ age", data).summary()
    assert rows_read(ONE_ROW, data, subset="begin >= '2020-01-11'") == rows_read(ONE_ROW, data[10:])


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("id", [None, range(4)])
def test_an_event_at_time_zero_is_kept(ensemble, id):
    data = {"time": [0, 0, 1, 2], "status": [1, 0, 1, 0], "x": 0}
    control = {"inbag": np.ones((4, 4))} if ensemble else {}
    model = fit("Surv(time, status) ~ x", data, ensemble, control, id=id)
    np.testing.assert_allclose(model.predict({"x": 0}, "cumhaz", times=[0, 1]).to_numpy(), [[0.25, 0.75]])


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"time": [1.5, 2]}, "1.5, 2"),
        ({"time": [1, 2, None], "event": [2, 1, None]}, "1, 2+, NA?"),
        ({"time": [1, 2], "time2": [False, True]}, "1+, 2"),
        ({"time": [0, 2], "time2": [2, 5], "event": ["0", "1"]}, "(0,2+], (2,5]"),
        ({"time": np.ones(25)}, "1, " * 19 + "1 and 5 more"),
    ],
)
def test_surv_prints_as_it_was_read(arguments, text):
    surv = Surv(**arguments)
    assert (repr(surv), len(surv)) == (f"Surv: {text}", len(arguments["time"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "same length"),
        (([1, -2], [1, 1]), r"negative \(row 1\)"),
        (([3], [2], [1]), "stops before"),
        (([1, 2, 3], [0, 1, 2]), "status == 2"),
        (("time", "status"), "formula"),
    ],
)
def test_surv_refuses_what_a_formula_refuses(arguments, message):
    with refused(message):
        Surv(*arguments)
