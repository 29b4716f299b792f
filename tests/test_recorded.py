"""Every result recorded from R rocTree, from both forms of the data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from r_reference.recorded import CASES, load_case, long_form
from rocsurv import predict, rocTree

FORMS = ["intervals", "long"]
TREES = [name for name in CASES if not load_case(name).is_forest]


@cache
def fitted(name, form):
    case = load_case(name)
    response, data = ("start, stop", case.data) if form == "intervals" else ("Time", long_form(case.data))
    formula = f"Surv({response}, death) ~ z1 + z2 + z3 + z4"
    return rocTree(formula, data, id="id", ensemble=case.is_forest, control=case.our_control)


def test_no_case_is_missing():
    assert CASES == ["forest_visits", "tree_baseline", "tree_controls", "tree_visits"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CASES)
def test_frames(name, form):
    case, fit = load_case(name), fitted(name, form)
    frames = fit.Frame if case.is_forest else [fit.Frame]
    for ours, theirs in zip(frames, case.expected["Frame"], strict=True):
        for column, values in pd.DataFrame(theirs).astype(float).items():
            np.testing.assert_allclose(ours[column].astype(float), values, rtol=0, atol=1e-12, err_msg=column)


@pytest.mark.parametrize("type", ["survival", "hazard"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CASES)
def test_curves(name, form, type):
    case = load_case(name)
    times = case.expected[type]["times"]
    newdata = case.newdata
    if form == "long":
        newdata = long_form(newdata, np.union1d(case.data.groupby("id")["stop"].max(), times))
    ours = predict(fitted(name, form), newdata, type, times=times).to_numpy()
    np.testing.assert_allclose(ours, case.expected[type]["values"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TREES)
def test_each_of_rs_pruned_trees_is_a_nested_subtree(name, form):
    for leaves in load_case(name).expected["prunedLeaves"]:
        frame = fitted(name, form).prune(size=len(leaves)).Frame
        assert sorted(frame.nd[frame["is.terminal"]]) == sorted(leaves)
