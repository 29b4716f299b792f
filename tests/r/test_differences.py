"""The deliberate differences from R's formulas and Surv that vignettes/coming-from-r.md lists."""

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.inputs import as_read
from rocsurv import RocsurvError, Surv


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
