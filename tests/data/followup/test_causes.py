"""A status that is a factor, for competing risks."""

import pandas as pd
import pytest

from rocsurv.data.followup.schema import read_cause
from rocsurv.data.read import read_paths, read_scoring, read_training
from tests.data.common import refused, warned

DATA = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "code": [2, 0, 1, 1, 0, 2], "x": [1, 2, 3, 4, 5, 6]})
WORDS = DATA.assign(code=DATA["code"].map({0: "censored", 1: "relapse", 2: "death"}))
FORMULA = "Surv(time, factor(code)) ~ x"


def categorical(data, *levels):
    return data.assign(code=pd.Categorical(data["code"], levels))


@pytest.mark.parametrize(
    ("response", "data", "causes"),
    [
        ("factor(code)", DATA, ("1", "2")),
        ('code, type = "mstate"', DATA, ("1", "2")),
        ('factor(code, 0:2, c("none", "b", "a"))', DATA, ("b", "a")),
        ("code", categorical(WORDS, "censored", "relapse", "death"), ("relapse", "death")),
    ],
)
def test_each_spelling_gives_the_causes_in_the_order_of_the_levels(response, data, causes):
    cohort, schema = read_training(f"Surv(time, {response}) ~ x", data)
    assert schema.causes == causes and cohort.cause.tolist() == DATA["code"].tolist()
    assert cohort.event.sum() == 4 and cohort.of_cause(2).event.tolist() == (DATA["code"] == 2).tolist()
    assert read_cause(schema, causes[1]) == 2


def test_a_cause_is_named_by_its_label():
    schema = read_training(FORMULA, DATA)[1]
    assert [read_cause(schema, x) for x in (None, 2, 2.0, "2")] == [1, 2, 2, 2]
    with refused("one of '1', '2', not '0'"):
        read_cause(schema, 0)


def test_rows_without_censoring_keep_their_causes_in_a_subset_and_in_new_data():
    assert read_training(FORMULA, DATA, subset="code > 0")[0].cause.tolist() == [2, 1, 1, 2]
    schema = read_training(FORMULA, DATA)[1]
    assert read_scoring(schema, DATA[DATA["code"] == 2]).cause.tolist() == [2, 2]
    assert read_paths(schema, DATA[2:4]).event_time.tolist() == [3, 4]
    with refused("has '3', but the fit knows"):
        read_scoring(schema, DATA.assign(code=3))


def test_visits_may_repeat_the_cause_but_not_change_it():
    visits = pd.concat([DATA.assign(at=0), DATA.assign(at=0.5, x=9)]).reset_index()
    cohort, _ = read_training(FORMULA, visits, id="index", time_var="at")
    assert cohort.cause[cohort.last_rows].tolist() == DATA["code"].tolist() and cohort.event.sum() == 4
    visits.loc[0, "code"] = 1
    with refused(r"two causes \(id 0\)"):
        read_training(FORMULA, visits, id="index", time_var="at")


def test_what_may_be_a_mistake_is_said():
    with refused(r"factor\(code\)"):
        read_training("Surv(time, code) ~ x", DATA)
    with warned("first level .* is 'death', which is read as censoring"):
        read_training("Surv(time, code) ~ x", categorical(WORDS, "death", "relapse", "censored"))
    with warned("the cause '3', which has no events"):
        assert read_training("Surv(time, code) ~ x", categorical(DATA, 0, 1, 2, 3))[1].causes == ("1", "2")
    with refused("the cause '1', which has no events"):
        read_training(FORMULA, DATA, subset="code != 1")


def test_a_status_that_censors_other_events_is_noted():
    assert "counts 0, 1 alike" in read_training("Surv(time, code == 2) ~ x", DATA)[1].risk_cautions[0]
    assert not read_training("Surv(time, code > 0) ~ x", DATA)[1].risk_cautions
