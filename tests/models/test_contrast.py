"""contrast against the mean of what predict gives each arm."""

import pickle

import numpy as np
import pandas as pd
import pytest

from r_reference.accuracy.contrasts import trial
from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    contrast,
    coxph,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    survfit,
)
from rocsurv.models.fit import Fit, model_of

FEW = {"control": {"numTree": 10}, "seed": 1, "n_jobs": 1}
PLAIN = "Surv(time, status) ~ trt + x"


@pytest.fixture(scope="module")
def data():
    rows = trial(160, 0.4, 0)
    arm = pd.Categorical.from_codes(rows.trt, ["placebo", "drug"])
    return rows.assign(
        arm=arm, treated=rows.trt == 1, dose=1.0 + rows.trt, code=rows.status * (1 + rows.z), w=1 + rows.z
    )


def by_predict(fit, data, name, values, landmark=None, cause=None, weights=None):
    rows, found = data.drop(columns=["time", "status", "code"]), []
    for arm in (rows.assign(**{name: value}) for value in values):
        risks = predict(fit, arm, "risk", horizon=1, landmark=landmark, cause=cause).to_numpy()[:, 0]
        means = predict(fit, arm, horizon=1, landmark=landmark).rmst(1 + (landmark or 0))
        found.append(np.average([risks, means], axis=1, weights=weights))
    (risk0, mean0), (risk1, mean1) = found
    return [risk1 - risk0, risk1 / risk0, mean1 - mean0]


@pytest.mark.parametrize(
    ("terms", "name", "values"),
    [
        ("arm * x", "arm", ["placebo", "drug"]),
        ("strata(arm) + x", "arm", ["drug", "placebo"]),
        ("factor(trt) + ns(x, 2)", "trt", [0, 1]),
        ("log(dose) + x + I(dose * x)", "dose", [2, 1]),
        ("treated + x + I(treated * x)", "treated", [False, True]),
        ("I(arm == 'drug') + x", "arm", ["placebo", "drug"]),
    ],
)
def test_every_term_follows_the_column(data, terms, name, values):
    fit = coxph(f"Surv(time, status) ~ {terms}", data)
    for cohort in (None, data, data[["x"]]):
        found = contrast(fit, {name: values}, horizon=1, data=cohort, confInt=False)
        np.testing.assert_allclose(found.table.estimate, by_predict(fit, data, name, values))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda data: rocTree(PLAIN, data, ensemble=False, seed=1), {}),
        (lambda data: rocForest(PLAIN, data, **FEW), {"landmark": 0.5}),
        (lambda data: rocBlend("Surv(time, factor(code)) ~ trt + x", data, **FEW), {"cause": 2}),
        (lambda data: rocLandmark(PLAIN, data, horizon=1, landmarks=[0, 0.5], **FEW), {"landmark": 0.5}),
    ],
)
def test_every_model(data, make, options):
    fit, at_risk = make(data), data[data.time > options.get("landmark", 0)]
    for cohort in (None, data):
        found = contrast(fit, {"trt": [0, 1]}, horizon=1, data=cohort, confInt=False, **options)
        np.testing.assert_allclose(
            found.table.estimate, by_predict(fit, at_risk, "trt", [0, 1], **options), atol=1e-12
        )
    assert "causal only if" in repr(pickle.loads(pickle.dumps(found)))


def test_weights_and_a_model_without_its_subjects(data):
    fit = coxph(PLAIN, data, weights="w")
    expected = by_predict(fit, data, "trt", [0, 1], weights=data.w)
    np.testing.assert_allclose(
        contrast(fit, {"trt": [0, 1]}, horizon=1, confInt=False).table.estimate, expected
    )
    found = contrast(Fit(model_of(fit).without_training()), {"trt": [0, 1]}, horizon=1, data=data)
    np.testing.assert_allclose(found.table.estimate, expected)
    assert "no limits" in repr(found)


def test_limits_are_near_greenwoods_and_turn_with_the_order(data):
    fit = coxph("Surv(time, status) ~ strata(trt)", data)
    one, other = (contrast(fit, {"trt": x}, horizon=1).table for x in ([0, 1], [1, 0]))
    curves = survfit("Surv(time, status) ~ trt", data)
    np.testing.assert_allclose(
        one.se[[0, 2]], [np.hypot(*curves.summary(1).se), np.hypot(*curves.rmst(1).se)], rtol=0.03
    )
    np.testing.assert_allclose(other.upper, [-one.lower[0], 1 / one.lower[1], -one.lower[2]])


def test_a_cox_models_errors_are_those_of_its_predictions(data):
    fit, one = coxph(PLAIN, data), data[:1].assign(trt=1)
    arms = contrast(fit, {"trt": [0, 1]}, horizon=1, data=one[fit.vNames]).arms.set_index(
        ["value", "measure"]
    )
    expected = predict(fit, one).rmst(1, confInt=0.95)
    assert arms["se"][1, "rmst"] == pytest.approx((expected.rmst - expected.lower).item() / 1.96, rel=0.03)
    assert "refits" in repr(contrast(coxph(PLAIN, data, weights="w"), {"trt": [0, 1]}, horizon=1))


def test_time_gained_past_the_end_of_follow_up(data):
    fit = coxph("Surv(time, status) ~ strata(trt)", data)
    found = contrast(fit, {"trt": [0, 1]}, horizon=20, tail="auto")
    means = predict(fit, {"trt": [0, 1]}, tail="auto").rmst(20)
    gained = found.table.iloc[-1]
    assert gained.lower < gained.estimate == pytest.approx(np.diff(means).item()) and "cannot check" in repr(
        found
    )
    with pytest.warns(RocsurvWarning, match="stay flat"):
        assert "stay flat" in " ".join(repr(contrast(fit, {"trt": [0, 1]}, horizon=20)).split())


def test_the_arms_errors_cancel(data):
    found = contrast(coxph(PLAIN, data), {"x": [0, 0.01]}, horizon=1)
    assert found.table.se[0] < found.arms.se[0] / 20


@pytest.mark.parametrize("values", [["placebo", "Drug"], ["none", "placebo"], ["placebo", None]])
def test_a_misspelt_level_is_not_read_as_another(data, values):
    with pytest.raises(RocsurvError, match="its levels .'placebo', 'drug'"):
        contrast(coxph("Surv(time, status) ~ arm", data), {"arm": values}, horizon=1)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"trt": [0]}, {}, "two or more"),
        ({"trt": [0, "a"]}, {}, "numbers"),
        ({"tr": [0, 1]}, {}, "'trt'"),
        ("trt", {}, "one column"),
        ({"trt": [0, 1]}, {"landmark": 99}, "No subject is at risk"),
        ({"trt": [0, 1]}, {"cause": 1}, "competing risks"),
        ({"dose": [1, 2]}, {}, "Pass data="),
    ],
)
def test_refusals(data, vary, options, message):
    with pytest.raises(RocsurvError, match=message):
        contrast(coxph("Surv(time, status) ~ trt + I(dose * x)", data), vary, horizon=1, **options)
