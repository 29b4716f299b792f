"""Each spelling of a response, a term, a subset and a missing value that should mean what it does in R."""

import numpy as np
import pandas as pd
import pytest

import rocsurv
from r_reference import bridge
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.compare import Pair, compare
from r_reference.validate.formulas import same_model_frame
from r_reference.validate.inputs import as_read
from rocsurv import RocsurvError, RocsurvWarning
from rocsurv.data.formula.syntax import parse
from rocsurv.data.read import read_training


def assert_agree(pairs):
    result = compare(pairs)
    assert result.agrees, result


@pytest.fixture
def data():
    """R's lung, with its missing values, and further columns of other kinds and awkward names."""
    lung = COHORTS["lung"].data
    random = np.random.default_rng(1)
    stage = random.choice(np.array(["low", "mid", "high", None]), len(lung))
    columns = {
        "entry": (lung["time"] / 3).round(),
        "outcome": np.where(lung["status"] == 2, "dead", "alive"),
        "censored": lung["status"] == 1,
        "x": random.integers(-40, 40, len(lung)) / 8,
        "flag": pd.array(random.choice([True, False, None], len(lung)), dtype="boolean"),
        "stage": pd.Categorical(stage, ["low", "mid", "high"], ordered=True),
        "arm": pd.Categorical(random.choice(["b", "a", "c"], len(lung)), ["c", "a", "b"]),
        "dose": pd.Categorical(random.choice(["5", "20", "100"], len(lung))),
        "CD4 count": random.integers(0, 500, len(lung)),
        "lambda": random.random(len(lung)),
        "âge": lung["age"] + 1,
    }
    return lung.assign(**columns)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, status)",
        "survival::Surv(time, status)",
        "Surv(time)",
        "Surv(time = time, event = status)",
        "Surv(event = status, time)",
        "Surv(time, time2 = status)",
        "Surv(time, ev = status)",
        'Surv(time, status, type = "right")',
        "Surv(entry, time, status)",
        "Surv(time2 = time, event = status, time = entry)",
        "Surv(event = status, entry, time)",
        'Surv(entry, time, status, type = "counting")',
        "Surv(time, status == 2)",
        "Surv(time, status != 2)",
        "Surv(time, status - 1)",
        "Surv(time, 2 - status)",
        "Surv(time, status %in% c(2, 3))",
        'Surv(time / 365.25, outcome == "dead")',
        "Surv(time, outcome != 'alive')",
        "Surv(time, !censored)",
        "Surv(time, flag)",
        "Surv(time, ph.ecog > 0)",
        "Surv(pmin(time, 365), status == 2 & time <= 365)",
        "Surv(age, age + time / 365.25, status)",
    ],
)
def test_responses(data, response):
    assert_agree(same_model_frame(f"{response} ~ sex", data))


TERMS = """
    ph.ecog; log(ph.ecog + 1); `CD4 count`; sqrt(`CD4 count`); lambda; âge; log(âge)
    factor(ph.ecog); as.factor(sex); C(arm); factor(x); factor(flag); factor(stage); factor(arm)
    ordered(ph.karno); ordered(x); ordered(arm); ordered(outcome); as.ordered(sex); stage; flag; outcome
    factor(sex, levels = 1:2, labels = c("m", "f")); factor(arm, c("a", "b", "c"), ordered = TRUE)
    I(x^2); I(-x^2); I(2^-x); I(2^x^2/1e6); I(x**2); I(x * 2 + 1); I(x - 1 - age); I(age/2/x); I(+x)
    I(x %% 3); I(x %/% -2); I(-x %% 3); I(x * 7 %% 4); I(x + 1e-3); I(x + 1L); I(x * pi); I(x + .5)
    I(x > 1 & age < 60); I(wt.loss > 1 & meal.cal < 900); I(wt.loss > 1 | flag); I(!flag); I(!x > 1)
    I(flag | x > 0 & sex == 1); I(flag == TRUE); I(flag == F); I(flag + TRUE); I(flag * x); age > 60
    I(stage >= "mid"); I(arm != "a"); I(dose == 20); I(ph.ecog %in% 1:2); I(stage %in% c("low", NA))
    sqrt(age); log10(age); log2(age); log1p(ph.ecog); log(age, 3); log(age, base = 2); log(ph.ecog); exp(x)
    abs(x); sign(x); floor(x); ceiling(x); round(x); round(x, 2); round(age/20, 1); round(age, -1)
    pmin(x, 0); pmax(x, wt.loss, 1); is.na(wt.loss); ifelse(flag, x, age); ifelse(x > 0, "up", "down")
    ifelse(is.na(wt.loss), 0, wt.loss); as.numeric(flag); as.integer(x); as.logical(x); as.character(x)
    as.numeric(as.character(dose)); cut(age, c(0, 60, Inf)); cut(x, c(-5, 0.5, 5), right = FALSE)
    cut(age, c(0, 60, 100), c("young", "old")); cut(age, c(39, 60, 82), include.lowest = TRUE)
    cut(age, c(39, 60, 82), include.lowest = TRUE, right = FALSE); floor(log(ph.karno * 10, 10))
    cut(age, c(0, 60, 70, Inf), labels = FALSE); cut(age, c(39, 60, 82), F, TRUE); ifelse(flag, x, NA_real_)
"""


@pytest.mark.parametrize("term", [x.strip() for line in TERMS.strip().splitlines() for x in line.split(";")])
def test_terms(data, term):
    pairs = same_model_frame(f"Surv(time, status) ~ {term}", data)
    # A term's name may be spelt otherwise, as x %% 3 is for R's x%%3.
    assert_agree(pair for pair in pairs if not pair.what.endswith(": names"))


@pytest.mark.parametrize(
    "text",
    [
        r"Z\u00fcrich",
        r"\u{fc}1\U0001F600\U{41}\u41",
        r"\ud83d\ude00",
        r"\a\b\f\n\r\t\v\\n\'\`\"\ ",
        r"\x41\1011\7",
    ],
)
def test_escapes(text):
    assert [ord(x) for x in parse(f'"{text}"').value] == list(bridge.evaluate(f'utf8ToInt("{text}")'))


@pytest.mark.parametrize("written", ["2020-07-01", "2020/7/1", "2020-07-01 03:00", "2020-07-01 02:59:59.5"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles"])
def test_a_written_date_is_in_the_columns_zone(zone, written):
    seconds = 1593561600.0 + 3600 * np.arange(-12, 13)
    entry = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone)
    ours, _ = read_training(f'Surv(time) ~ I(entry >= "{written}")', {"time": seconds, "entry": entry})
    # Left to itself, R takes the computer's zone.
    theirs = bridge.evaluate(f'seconds >= as.POSIXct("{written}", zone)', seconds=seconds, zone=zone)
    assert list(ours.values[ours.by_appearance, 0]) == list(theirs)


def test_a_value_outside_a_functions_range_is_missing(data):
    with pytest.warns(RocsurvWarning, match="undefined|Missing values"):
        ours, _ = read_training("Surv(time, status) ~ cut(age, c(50, 60, 70)) + sqrt(x)", data)
    theirs = bridge.evaluate("with(data, which(!is.na(cut(age, c(50, 60, 70))) & x >= 0))", data=data)
    assert sorted(ours.ids) == list(theirs)


@pytest.mark.parametrize(
    "terms",
    [
        ".",
        ". - inst",
        ". - inst - age + age",
        ". - (inst + meal.cal)",
        "sex + .",
        "age + sex + age",
        "(age + sex) - age",
        "age + sex - 1",
        "0 + age",
        "age - sex",
        "log(age) + sex - log(age)",
        "age +\n  sex",
    ],
)
def test_term_algebra(terms):
    assert_agree(same_model_frame(f"Surv(time, status) ~ {terms}", COHORTS["lung"].data))


@pytest.mark.parametrize("subset", ["age > 60", "wt.loss > 0", "flag", 'arm == "a" | !is.na(stage)'])
def test_subsets(data, subset):
    assert_agree(same_model_frame("Surv(time, status) ~ age + meal.cal", data, subset))


def test_the_status_coding_is_settled_before_the_subset(data):
    theirs = bridge.call("model_columns", data=data, formula="Surv(time, status) ~ age", subset="status == 1")
    assert not theirs["response"][:, 2].any()
    with pytest.raises(RocsurvError, match="no events"):
        as_read("Surv(time, status) ~ age", data, subset="status == 1")


@pytest.mark.parametrize("status", [[0, 1, 1], [1, 2, 1], [1, 1, 1], [2, 2, 2], [0, 0, 0], [1, np.nan, 2]])
def test_surv(status):
    data = pd.DataFrame({"time": [3, 0, 2.5], "status": status})
    theirs = bridge.call("surv_matrix", data=data, response="Surv(time, status)")
    assert_agree([Pair("matrix", rocsurv.Surv(data["time"], data["status"]).to_frame(), theirs)])


@pytest.mark.parametrize("term", ["age", "wt.loss", "log(meal.cal)", "is.na(wt.loss)", "flag", "stage"])
def test_na_fail(data, term):
    formula = f"Surv(time, status) ~ {term}"
    code = "inherits(try(model.frame(as.formula(f), data, na.action = na.fail), silent = TRUE), 'try-error')"
    if bridge.evaluate(code, f=formula, data=data)[0]:
        with pytest.raises(RocsurvError, match="nothing may be missing"):
            as_read(formula, data, na="fail")
    else:
        assert len(as_read(formula, data, na="fail")) == len(data)


def root_curve_and_survfits(response, data):
    fit = rocsurv.rocTree(f"{response} ~ x", data.assign(x=1), ensemble=False, control={"numFold": 0})
    code = f"unclass(survfit({response} ~ 1, data, ctype = 1, stype = 2))[c('time', 'surv')]"
    theirs = bridge.from_r(bridge.evaluate(code, data=data))
    return Pair("survival", fit.predict({"x": [1]}, times=theirs["time"]).to_numpy()[0], theirs["surv"])


def test_an_event_at_time_zero_counts():
    data = pd.DataFrame({"time": [0, 0, 0, 1, 2, 2], "status": [1, 1, 0, 1, 0, 1]})
    pair = root_curve_and_survfits("Surv(time, status)", data)
    assert pair.theirs[0] < 1
    assert_agree([pair])


def test_times_in_years_that_differ_by_rounding_are_tied(data):
    data = data.assign(years=(data["age"] + data["time"] / 365.25) - data["age"])
    assert data["years"].nunique() > data["time"].nunique()
    assert_agree([root_curve_and_survfits("Surv(years, status)", data)])


def test_delayed_entry(data):
    assert_agree([root_curve_and_survfits("Surv(entry, time, status)", data)])
