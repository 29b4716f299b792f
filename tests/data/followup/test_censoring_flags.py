"""A status whose name says that it marks the censored."""

import pandas as pd
import pytest

from rocsurv import RocsurvError, Surv
from rocsurv.data.read import read_scoring, read_training
from tests.data.common import refused, warned


def read(status, name, cells):
    data = {"AVAL": range(1, len(cells) + 1), name: cells, "x": 0}
    return read_training(f"Surv(AVAL, {status.format(f'`{name}`')}) ~ x", data)


@pytest.mark.parametrize("cells", [[0, 1, 2], [0, 2, 3], list(range(12))])
def test_cdiscs_kinds_of_censoring_get_the_right_advice(cells):
    with refused(r"Surv\(..., CNSR == 0\)"):
        read("{}", "CNSR", cells)


@pytest.mark.parametrize(("cells", "event"), [(["Y", "N"], "N"), (["censored", "AIDS"], "AIDS")])
def test_the_label_advised_is_not_the_censored_one(cells, event):
    with refused(f'== "{event}"'):
        read("{}", "CNSR", cells)


@pytest.mark.parametrize(
    "name", ["CNSR", "os_cnsr", "PFSCNSR", "censored", "isCensored", "is censored", "censor"]
)
@pytest.mark.parametrize("status", ["{}", "as.numeric({})"])
def test_a_flag_for_censoring_is_warned_of_once(name, status):
    with warned("name suggests that 1 means censored.*== 0"):
        cohort, schema = read(status, name, [0, 1])
    assert list(cohort.event) == [False, True]
    assert list(read_scoring(schema, {"AVAL": [1], name: [1], "x": 0}).event) == [True]


def test_a_boolean_flag_is_warned_of():
    with warned("name suggests"):
        read("{}", "censored", [False, True])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("status", "name"),
    [
        *[(status, "CNSR") for status in ("{} == 0", "{} == 1", "1 - {}", "!{}", "as.numeric(!{})")],
        *[("{}", name) for name in ("cens", "uncensored", "not_censored", "isNotCensored", "os_uncensored")],
    ],
)
def test_no_warning_where_the_event_is_plain(status, name):
    assert read(status, name, [0, 1])[0].event.sum() == 1


def test_a_surv_object_reads_the_name_of_its_status():
    with pytest.raises(RocsurvError, match="CNSR == 0"):
        Surv([1, 2, 3], pd.Series([0, 1, 2], name="CNSR"))
