"""Reading multi-state histories, and refusing impossible ones."""

import numpy as np
import pandas as pd
import pytest

from r_reference.accuracy.states import cohort
from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    coxph,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    survfit,
)

FORMULA, STATES = "Surv(start, stop, state) ~ x", {"multistate": True}
DATA = cohort(120, 1)


def with_rows(*rows, data=DATA):
    added = pd.DataFrame(rows, columns=["id", "start", "stop", "now", "state"]).assign(x=0.0)
    return pd.concat([data, added.astype(data.dtypes[list(added)])], ignore_index=True)


@pytest.mark.parametrize("call", [coxph, rocBlend, survfit])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(900, 0, 1, "well", "dead"), (900, 1, 2, None, "censored")], r"after entering 'dead'.*id 900"),
        ([(900, 0, 1, "well", "ill"), (900, 1, 2, None, "ill")], r"already in \(id 900"),
        ([(900, 0, 1, "well", "ill"), (900, 1, 2, "well", "dead")], r"earlier rows lead to \(id 900"),
        ([(900, 0, 1, "well", None), (900, 1, 2, None, "dead")], r"later states are unknown \(id 900"),
        ([(900, 0, 1, None, "ill")], r"starting state.*id 900"),
        ([(900, 0, 2, "well", "ill"), (900, 1, 3, "ill", "dead")], r"overlap.*id 900"),
        ([(900, 0, 2, "well", "ill"), (900, 2, 2, "ill", "dead")], r"zero-length.*id 900"),
    ],
)
def test_an_impossible_history_is_named(call, rows, message):
    with pytest.raises(RocsurvError, match=message):
        call(FORMULA.replace("x", "I(x > 0)"), with_rows(*rows), "id", istate="now")


def test_a_state_that_nearly_nobody_goes_on_from_is_absorbing_unless_told_otherwise():
    data = with_rows((900, 0, 1, "well", "dead"), (900, 1, 2, "dead", "censored"))
    for name in ("now", "state"):
        data[name] = data[name].cat.rename_categories({"dead": "failed"})
    with pytest.raises(RocsurvError, match=r"after entering 'failed'.*id 900.*'absorbing'"):
        coxph(FORMULA, data, "id", istate="now")
    fit = coxph(FORMULA, data, "id", control={"absorbing": []}, istate="now")
    assert fit.transitions.loc["failed", "(censored)"] == 1
    with pytest.raises(RocsurvError, match="after entering 'ill'"):
        coxph(FORMULA, DATA, "id", control={"absorbing": "ill"}, istate="now")


def test_a_state_is_absorbing_by_its_words_and_not_against_the_users():
    data = DATA.assign(**{x: DATA[x].cat.rename_categories({"ill": "studied"}) for x in ("now", "state")})
    assert "studied" in coxph(FORMULA, data, "id", istate="now").transitions.index
    with pytest.warns(RocsurvWarning, match="Nobody is followed in 'dead'"):
        fit = coxph(FORMULA, data, "id", control={"absorbing": []}, istate="now")
    with pytest.raises(RocsurvError, match="No state ends follow-up"):
        predict(fit, {"x": [0.0]})


def test_the_starting_state_may_be_on_every_row_on_the_first_or_the_current_one():
    late = DATA[DATA["stop"] > 1].assign(start=lambda d: d["start"].clip(lower=1))
    first = late.groupby("id")["now"].transform("first")
    fits = [
        coxph(FORMULA, late.assign(now=now), "id", istate="now")
        for now in (late["now"], first, first.mask(late.duplicated("id")))
    ]
    moves = late[late["state"] != "censored"]
    assert fits[0].transitions.loc["ill", "well"] == np.sum(
        (moves["now"] == "ill") & (moves["state"] == "well")
    )
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit.transitions, fits[0].transitions)
    with pytest.raises(RocsurvError, match="started in several states.*'now'.*fromState"):
        predict(fits[0], {"x": [0.0]}, "state")
    given, asked = (
        predict(fits[0], {"x": [0.0]} | columns, "state", **options).to_numpy()
        for columns, options in [({"now": ["ill"]}, {}), ({}, {"fromState": "ill"})]
    )
    np.testing.assert_array_equal(given, asked)


def test_a_row_dropped_for_a_missing_value_still_moves_its_subject():
    data = with_rows((900, 0, 1, "well", "ill"), (900, 1, 2, None, "dead"))
    data.loc[data.index[-2], "x"] = np.nan
    with pytest.warns(RocsurvWarning, match="1 event"):
        fit = coxph(FORMULA, data, "id", istate="now")
    assert predict(fit, {"x": [0.0]}, "state", times=0).to_numpy().tolist() == [[[1, 0, 0]]]
    gained = fit.transitions - coxph(FORMULA, DATA, "id", istate="now").transitions
    assert gained.loc["ill", "dead"] == gained.to_numpy().sum() == 1


def test_a_subset_may_end_histories_early_but_not_skip_a_transition():
    with pytest.raises(RocsurvError, match="leaves out a transition"):
        coxph(FORMULA, DATA, "id", "start > 0", STATES)
    whole = coxph(FORMULA, DATA, "id", "x > -1", istate="now")
    pd.testing.assert_frame_equal(
        whole.transitions, coxph(FORMULA, DATA.query("x > -1"), "id", istate="now").transitions
    )


def test_the_dot_leaves_out_the_starting_states():
    assert coxph("Surv(start, stop, state) ~ .", DATA, "id", istate="now").vNames == ["x", "z", "treated"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coxph(FORMULA, DATA, "id"), "'multistate': True"),
        (lambda: rocBlend(FORMULA, DATA, "id"), "'multistate': True"),
        (
            lambda: survfit("Surv(start, stop, state) ~ 1", DATA, "id", control={"multistate": False}),
            "two causes",
        ),
        (lambda: coxph(FORMULA, DATA, control=STATES), "needs id="),
        (lambda: coxph("Surv(stop, state) ~ x", DATA, "id", control=STATES), "needs intervals"),
        (
            lambda: coxph("Surv(start, stop, state == 'ill') ~ x", DATA, "id", control=STATES),
            "needs a factor",
        ),
        (lambda: coxph(FORMULA, DATA, "id", control=STATES | {"repeated": True}), "cannot repeat"),
        (lambda: coxph(FORMULA, DATA, "id", control={"multistate": False}, istate="now"), "Set 'multistate'"),
        (lambda: coxph(FORMULA, DATA, "id", istate="x"), "limit is 21"),
        (lambda: rocForest(FORMULA, DATA, "id", control=STATES), "Only rocBlend, coxph and survfit"),
        (lambda: rocTree(FORMULA, DATA, "id", ensemble=False, control=STATES), "Only rocBlend"),
        (lambda: rocLandmark(FORMULA, DATA, "id", horizon=1, control=STATES), "Only rocBlend"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RocsurvError, match=message):
        call()
