"""Controls: their names, their defaults, and the errors for wrong ones."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, rocTree
from tests.cohorts import FORMULA, messy_cohort, two_groups

DATA = messy_cohort(0)


def fit_with(control, ensemble=True, **options):
    return rocTree(FORMULA, DATA, "id", ensemble=ensemble, control=control, **options)


def test_defaults_are_rs():
    data = two_groups(0, 80, 2)
    control = rocTree("Surv(time, status) ~ .", data).control
    expected = {"numTree": 500, "numFold": 10, "minSplitNode": 30, "minSplitTerm": 15, "maxNode": 500}
    expected |= {"K": 20, "nc": 200, "mtry": 2, "refresh": 20, "sizeAt": "first", "disc": ["x"]}
    assert {name: control[name] for name in expected} == expected
    assert control["tau"] == np.quantile(data["time"], 0.9)
    assert control["h"] == control["tau"] / 20


@pytest.mark.parametrize(("n", "refresh"), [(2000, "exact"), (2001, 20)])
def test_a_single_tree_ranks_exactly_up_to_2000_subjects(n, refresh):
    fit = rocTree("Surv(time, status) ~ x", two_groups(0, n, 2), ensemble=False, control={"numFold": 0})
    assert fit.control["refresh"] == refresh


def test_the_bandwidth_sees_events_on_times_in_whole_years():
    data = {"time": np.repeat([1, 2, 3, 4, 6], 8), "x": np.arange(40)}
    assert rocTree("Surv(time) ~ x", data, ensemble=False).control["h"] == 2


def test_rs_other_names_and_functions():
    control = fit_with(
        {"B": 3.0, "nflds": 4, "M": 9, "hN": lambda tau: tau / 4, "tau": max, "mtry": np.sqrt}
    ).control
    assert [control[name] for name in ("numTree", "numFold", "maxNode", "mtry")] == [3, 4, 9, 3]
    assert (control["tau"], control["h"]) == (DATA["stop"].max(), DATA["stop"].max() / 4)


def test_which_covariates_are_discrete():
    cycle = np.arange(63)
    columns = {"three": cycle % 3 / 2, "four": cycle % 4 / 2, "count": cycle % 20, "long": cycle % 21}
    data = pd.DataFrame(columns | {"age": 40 + cycle % 9, "flag": cycle > 9, "time": cycle + 1.0})

    def discrete(disc):
        return rocTree("Surv(time) ~ .", data, control={"disc": disc, "numTree": 1}).control["disc"]

    assert discrete("auto") == ["three", "count", "flag"]
    assert discrete(["age"]) == discrete("age") == discrete([0, 0, 0, 0, 1, 0]) == ["age", "flag"]
    assert discrete(False) == discrete([]) == ["flag"]


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"numtrees": 5}, "Did you mean 'numTree'"),
        ({"minsp": 5}, "rocTree 1.0.0.*minSplitNode"),
        ({"minsp2": 5}, "minSplitTerm"),
        ({"prune": True}, "numFold"),
        ({"parallel": True}, "n_jobs"),
        ({"parCluster": 2}, "n_jobs"),
        ({"B": 5, "numTree": 5}, "twice"),
        ({"numTree": 0}, "whole number from 1"),
        ({"numTree": 2.5}, "whole number"),
        ({"numTree": True}, "whole number"),
        ({"K": 501}, "from 1 to 500"),
        ({"nc": 5001}, "from 1 to 5,000"),
        ({"h": -1}, "above 0"),
        ({"h": float("nan")}, "above 0"),
        ({"h": "node"}, "single tree"),
        ({"tau": lambda times: 0}, "'tau' must be a number above 0"),
        ({"mtry": 6}, "from 1 to 5"),
        ({"sampling": "sub"}, "one of 'bootstrap'"),
        ({"sizeAt": "frist"}, "Did you mean 'first'"),
        ({"fsz": 10}, "sampling='subsample'"),
        ({"sampling": "honest", "fsz": 61}, "from 2 to 60"),
        ({"disc": ["makrer"]}, "Did you mean 'marker'"),
        ({"disc": [True, False]}, "each of the 5"),
        ({"weight": lambda time: -1}, "not negative"),
        ({"inbag": np.ones((2, 59))}, "60"),
        ({"inbag": np.full((2, 60), -1)}, "inbag"),
        ({"inbag": np.ones((2, 60)), "numTree": 3}, "Leave out 'numTree'"),
        ({"inbag": np.ones((2, 60)), "sampling": "honest"}, "Remove one"),
        ({"folds": np.arange(60) % 2}, "ensemble=False"),
        ([("numTree", 5)], "must be a dict"),
    ],
)
def test_a_wrong_control_for_a_forest(control, message):
    with pytest.raises(RocsurvError, match=message):
        fit_with(control)


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"sampling": "honest"}, "for forests"),
        ({"calibrate": True}, "for forests"),
        ({"folds": [1, 2]}, "each of the 60 subjects"),
        ({"folds": np.ones(60)}, "single label"),
        ({"folds": np.arange(60) % 2, "numFold": 3}, "Leave out 'numFold'"),
    ],
)
def test_a_wrong_control_for_a_tree(control, message):
    with pytest.raises(RocsurvError, match=message):
        fit_with(control, ensemble=False)


@pytest.mark.parametrize(
    "options", [{"splitBy": "gini"}, {"seed": -1}, {"seed": "a"}, {"n_jobs": 0}, {"ensemble": "no"}]
)
def test_a_wrong_argument_is_named(options):
    with pytest.raises(RocsurvError, match=next(iter(options))):
        fit_with(None, **options)


def test_rs_choices_match_by_prefix():
    assert [fit_with({"numTree": 1}, splitBy=typed).splitBy for typed in ("d", "C")] == ["dCON", "CON"]


def test_mtry_on_a_single_tree_is_not_ignored_silently():
    with pytest.warns(RocsurvWarning, match="for forests"):
        assert fit_with({"mtry": 2}, ensemble=False).control["mtry"] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "either"), ({"size": 2, "se": 1}, "either"), ({"size": 99}, "from 1 to"), ({"se": 1}, "numFold")],
)
def test_a_wrong_request_to_prune(options, message):
    with pytest.raises(RocsurvError, match=message):
        fit_with({"numFold": 0}, ensemble=False).prune(**options)
