"""The deliberate differences from R's formulas and Surv that vignettes/coming-from-r.md lists."""

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.inputs import as_read
from rocsurv import RocsurvError, RocsurvWarning, Surv
from rocsurv.data.read import read_training


def in_r(code, **variables):
    return bridge.from_r(bridge.evaluate(f"suppressWarnings({code})", **variables))


def test_a_removed_columns_missing_values_lose_no_row():
    lung = COHORTS["lung"].data[["time", "status", "age", "inst"]]
    assert in_r("nrow(model.frame(Surv(time, status) ~ . - inst, lung))", lung=lung) == len(lung) - 1
    assert len(as_read("Surv(time, status) ~ . - inst", lung, na="drop")) == len(lung)


@pytest.mark.parametrize(
    ("columns", "missing_in_r", "message"),
    [
        ({"time": [1, 2, 3], "event": [0, 1, 2]}, 1, "must be 0/1, 1/2 or boolean"),
        ({"time": [0, 3], "time2": [1, 2], "event": [1, 1]}, 1, "stops before it starts"),
        ({"time": [-1, 2], "event": [1, 1]}, 0, "negative"),
    ],
)
def test_what_rs_surv_lets_through_is_refused(columns, missing_in_r, message):
    assert in_r("sum(is.na(do.call(Surv, columns)))", columns=pd.DataFrame(columns)) == missing_in_r
    with pytest.raises(RocsurvError, match=message):
        Surv(**columns)


def test_a_factor_status_is_read_by_its_labels():
    status = pd.Categorical(["0", "1"], ["1", "0"])
    assert in_r("attr(Surv(1:2, status), 'type')", status=status) == "mright"
    assert list(Surv([1, 2], status).to_frame()["status"]) == [0, 1]


@pytest.mark.parametrize(
    ("term", "x", "theirs", "ours"),
    [
        ("x == 1", ["1", "01", "1.0"], [1, 0, 0], [1, 1, 1]),
        ("x > 2", ["10", "3"], [0, 1], [1, 1]),
        ("as.logical(x)", ["1", "0"], [np.nan] * 2, [1, 0]),
        ("ifelse(TRUE | is.na(x), x, 0) == 5", pd.Categorical(["5", "7"]), [0, 0], [1, 0]),
        ("as.integer(x)", [3e9, 1], [np.nan, 1], [3e9, 1]),
        ("ordered(x) > '20'", ["5", "20", "100"], [1, 0, 0], [0, 0, 1]),
    ],
)
def test_values_that_differ(term, x, theirs, ours):
    data = pd.DataFrame({"time": np.arange(len(x)), "x": x})
    np.testing.assert_array_equal(in_r(f"with(data, as.numeric({term}))", data=data), theirs)
    assert list(read_training(f"Surv(time) ~ I({term})", data)[0].values[:, 0]) == ours


def test_a_date_time_counts_days():
    assert in_r("as.numeric(as.POSIXct('1970-01-02 12:00', 'UTC'))") == 1.5 * 86400
    data = {"time": [1], "x": pd.to_datetime(["1970-01-02 12:00"], utc=True)}
    assert read_training("Surv(time) ~ as.numeric(x)", data)[0].values == 1.5


def test_text_is_ordered_as_by_rs_radix_sort():
    data = pd.DataFrame({"time": [1, 2, 3], "x": ["a", "B", "c"]})
    levels = read_training("Surv(time) ~ ordered(x)", data)[1].covariates[0].levels
    assert list(levels) == list(in_r("sort(data$x, method = 'radix')", data=data)) == ["B", "a", "c"]


def test_levels_that_differ_by_rounding_stay_apart():
    data = pd.DataFrame({"time": [1, 2], "x": [0.3, 0.1 + 0.2]})
    assert in_r("length(unique(as.character(data$x)))", data=data) == 1
    with pytest.warns(RocsurvWarning, match="only by rounding: 0.3 and 0.30000000000000004"):
        assert len(read_training("Surv(time) ~ factor(x)", data)[1].covariates[0].levels) == 2


def test_a_tiny_unit_of_time_ties_nothing():
    time = np.array([1, 2, 3]) * 1e-9
    assert in_r("length(unique(aeqSurv(Surv(time))[, 1]))", time=time) == 1
    np.testing.assert_array_equal(Surv(time).to_frame()["time"], time)


@pytest.mark.parametrize(
    "term", ["scale(age)", "poly(age, 2)", "cut(age, 3)", "factor(trt, labels = 3:4)", "as.numeric(celltype)"]
)
def test_a_term_that_depends_on_the_other_rows_is_refused(term):
    assert in_r(f"NROW(with(veteran, {term}))") == 137
    with pytest.raises(RocsurvError):
        as_read(f"Surv(time, status) ~ {term}", COHORTS["veteran"].data)
