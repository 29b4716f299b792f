"""What cannot be joined, or could be in two ways, is refused with its cause."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import Events, Measurements, join_data
from rocsurv.data.joining import join
from tests.data.common import refused, warned
from tests.data.joining.studies import joined

DATES = pd.to_datetime(["2020-01-01", "2020-02-01"])
SUBJECTS = pd.DataFrame({"id": [1, 2], "time": [10, 8], "status": [1, 0], "begin": DATES})
LABS = pd.DataFrame({"id": [1, 2], "day": [0, 3], "x": [5, 6]})
LONG = pd.DataFrame({"id": 1, "day": 0, "test": ["a", "b"], "value": [1, 2]})


def attempt(response="Surv(time, status)", subjects=None, labs=None, table=None, **options):
    table = table or Measurements(LABS.assign(**labs or {}), "day")
    return joined(response, SUBJECTS.assign(**subjects or {}), table, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"response": "Surv(time, status) ~ x"}, "with no ~ or covariates"),
        ({"response": SUBJECTS}, "subjects' table comes second"),
        ({"response": "Surv(futime, status)"}, "subjects has no column 'futime'"),
        ({"response": "Surv(time, time - 1, status)"}, r"ends before it starts \(ids 1, 2\)"),
        ({"response": "Surv(0 * time, time, status)", "subjects": {"id": 1}}, r"overlap .*\(id 1\)"),
        ({"subjects": {"id": 1}}, r"several rows for one id \(id 1\)"),
        ({"subjects": {"id": [1, None]}}, "id is missing in subjects"),
        ({"subjects": {"time": [0, 8]}}, r"moment of entry.*\(id 1\)"),
        ({"subjects": {"time": [5, -1]}}, r"before the origin \(id 2\)"),
        ({"subjects": {"time": [5, np.inf]}}, r"infinite \(id 2\)"),
        ({"subjects": {"time": np.nan}}, "No subject has"),
        ({"subjects": {"status": ["dead", "alive"]}}, 'status == "dead"'),
        ({"subjects": {"status": pd.Categorical(["Dead", "censored"])}}, "first level .* must be censoring"),
        ({"subjects": {"status": [1, 3]}}, "has the values 1, 3"),
        ({"subjects": {"status": [0, 0.5]}}, "has the values 0, 0.5"),
        ({"response": "Surv(time, CNSR)", "subjects": {"CNSR": [0, 1]}}, "CNSR == 0"),
        ({"subjects": {"x": 1}}, "several columns named 'x'"),
        ({"subjects": {"tstop": 1}}, "several columns named 'tstop'"),
        ({"labs": {"time": [10, 8]}}, "has 'time', like the follow-up"),
        ({"labs": {"x.measured": 1}}, "several columns named 'x.measured'"),
        ({"labs": {"id": ["1", "2"]}}, "'1' for 1"),
        ({"labs": {"id": ["a", "B "]}, "subjects": {"id": ["a", "b"]}}, "'B ' for 'b'"),
        ({"subjects": {"id": ["001", "002"]}}, "1 for '001'"),
        ({"labs": {"id": [7, 8]}}, "No id in table 1"),
        ({"labs": {"day": [0, np.inf]}}, r"day in table 1 is infinite \(id 2\)"),
        ({"labs": {"day": [True, False]}}, "true or false"),
        ({"labs": {"day": ["0", "week 2"]}}, "has the text 'week 2'"),
        ({"labs": {"day": ["2020-01-01", "2020-02-04"]}}, "dates as text"),
        ({"labs": {"day": DATES}}, "origin="),
        ({"labs": {"day": DATES}, "origin": "begin"}, "Say which unit"),
        ({"labs": {"day": DATES.tz_localize("Asia/Tokyo")}, "origin": "begin", "unit": "days"}, "time zone"),
        ({"unit": "years"}, "unit=365.25"),
        ({"unit": "decades"}, "unit must be"),
        ({"unit": 0}, "unit must be"),
        ({"origin": "Begin"}, "Did you mean 'begin'"),
        ({"response": "Surv(time - status, status)", "origin": "status"}, "already subtracts"),
        ({"id": [1, 2]}, "id must be the name"),
        ({"table": Measurements(LABS, "time")}, "table 1 has no column 'time'"),
        ({"table": Measurements(LABS, "day", id="patient")}, "table 1 has no column 'patient'"),
        ({"table": Measurements(LABS, "day", [1])}, "Each value must be the name"),
        ({"table": Measurements(LABS[["id", "day"]], "day")}, "use Events"),
        ({"table": Measurements(LONG, "day")}, "pass by='test'"),
        ({"table": Measurements(LONG.assign(unit="g"), "day", by="test")}, "one column of values"),
        ({"table": Measurements(LONG, "day", "value", repeats="fail")}, r"'value' has different .*\(id 1\)"),
        ({"table": Measurements(LONG, "day", "test", repeats="mean")}, "'test' must hold numbers"),
        ({"table": Events({"id": 1, "day": 0, "code": range(1001)}, "day", by="code")}, "1,001 columns"),
    ],
)
def test_a_join_is_refused(changes, message):
    with refused(message):
        attempt(**changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Events(LABS, "day"), "either a name"),
        (lambda: Events(LABS, "day", "a", by="x"), "not both"),
        (lambda: Events(LABS, "day", "a", count="yes"), "count must be"),
        (lambda: Measurements(LABS, LABS.day), "time must be the name"),
        (lambda: Measurements(LABS, "day", repeats="median"), "repeats must be"),
        *[(lambda x=x: Measurements(LABS, "day", lag=x), "lag must be") for x in (-1, np.nan, 10**400, "1")],
        (lambda: Measurements(LABS, "day", lookback=np.timedelta64(1, "D")), "lookback must be"),
        (lambda: join_data("Surv(time, status)", SUBJECTS, LABS, id="id"), "Say what table 1 holds"),
        (lambda: join_data("Surv(time, status)", SUBJECTS[:0], id="id"), "no rows"),
        (lambda: join_data("Surv(time, status)", SUBJECTS, id="id", account=True), "account must be"),
    ],
)
def test_an_argument_is_refused(call, message):
    with refused(message):
        call()


def test_too_large_a_result_is_refused(monkeypatch):
    monkeypatch.setattr(join, "MAX_CELLS", 20)
    with refused("3 rows of 7 columns"):
        attempt()


def test_repeats_that_agree_do_not_fail():
    assert attempt(table=Measurements(pd.concat([LABS, LABS]), "day", repeats="fail")).equals(attempt())


def test_tests_that_differ_only_in_case_get_a_warning():
    with warned("'A' and 'a'"):
        attempt(table=Measurements(LONG.assign(test=["a", "A"]), "day", by="test"))
