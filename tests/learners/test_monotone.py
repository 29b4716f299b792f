"""The control `monotone`: what it accepts, and that a blend keeps its promise."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, rocBlend, rocForest, rocTree, tuneForest
from rocsurv.core.monotone import monotone_signs

FORMULA = "Surv(time, event) ~ x + z + arm + grade + site"


def cohort(n, seed):
    """The hazard rises and then falls with x, so a fit is tempted to break any promise about it."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.normal(size=n), "z": random.normal(size=n)})
    data["arm"] = pd.Categorical(random.choice(["placebo", "drug"], n), ["placebo", "drug"])
    data["grade"] = pd.Categorical(random.choice(["low", "mid", "high"], n), ["low", "mid", "high"], True)
    data["site"] = random.choice(list("abc"), n)
    log_risk = np.sin(2 * data.x) + data.x * data.z + (data.grade == "mid") + data.z * (data.arm == "drug")
    time, censored = random.exponential(np.exp(-log_risk)), random.exponential(3, n)
    return data.assign(time=np.minimum(time, censored), event=time < censored)


def test_the_forest_part_does_not_split_on_a_promised_covariate():
    control = {"monotone": {"grade": 1, "arm": -1, "x": 1.0}, "numTree": 20}
    fit = rocBlend(FORMULA, cohort(150, 1), control=control, seed=1, n_jobs=1)
    assert list(fit.control["monotone"].items()) == [("x", 1), ("arm", -1), ("grade", 1)]
    # "drug" is the second level declared, but has the first code.
    assert monotone_signs(fit._model.design).tolist() == [1, 0, 1, 1, 0]
    assert fit._model.parts[1].columns_used().tolist() == [1, 4]


@pytest.mark.parametrize(
    ("formula", "control", "message"),
    [
        (FORMULA, {"monotone": ["x"]}, "must be a dict"),
        (FORMULA, {"monotone": {"x": 2}}, "gives 'x' the direction 2"),
        (FORMULA, {"monotone": {"x": True}}, "the direction True"),
        (FORMULA, {"monotone": {"grad": 1}}, "no covariate.*'grade'"),
        (FORMULA, {"monotone": {"site": 1}}, "3 levels have no order"),
        (FORMULA, {"monotone": {"x": 1}, "forestShare": 1}, "would have no effect"),
        (FORMULA + " + I(x^2)", {"monotone": {"x": 1}}, "could undo the promise"),
    ],
)
def test_a_promise_that_cannot_be_kept_is_refused(formula, control, message):
    with pytest.raises(RocsurvError, match=message):
        rocBlend(formula, cohort(60, 1), control=control)


@pytest.mark.parametrize("call", [rocTree, rocForest, tuneForest])
def test_trees_and_forests_refuse_the_control(call):
    with pytest.raises(RocsurvError, match="'monotone' is for blends.*rocBlend"):
        call(FORMULA, cohort(60, 1), control={"monotone": {"x": 1}, "calibrate": True})
