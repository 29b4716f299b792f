"""The control `monotone`: what it accepts, and that a blend keeps its promise."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, load, predict, rocBlend, rocForest, rocTree, tuneForest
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


def test_a_forest_with_nothing_to_see_does_not_flatten_the_effects():
    data, signs = cohort(150, 1), {"monotone": {"x": 1, "grade": 1}}
    usual, additive = (
        rocBlend("Surv(time, event) ~ x + grade", data, control=control, seed=1, n_jobs=1)
        for control in (signs, signs | {"forestShare": 0})
    )
    pd.testing.assert_frame_equal(usual.parts, additive.parts)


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


def worst_break(fit, new, signs, **options):
    """The most that a log hazard moves the wrong way in one step of a promised covariate, at any time."""
    steps = {
        "x": [-np.inf, -1e6, *np.linspace(-3, 3, 41), 1e6, np.inf],
        "arm": ["placebo", "drug"],
        "grade": ["low", "mid", "high"],
    }
    worst = 0.0
    for name, sign in signs.items():
        grid = pd.concat([new.assign(**{name: value}) for value in steps[name]], ignore_index=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RocsurvWarning)  # of values beyond those of training
            hazard = predict(fit, grid, "hazard", times=np.linspace(0.02, 1.5, 12), **options).to_numpy()
        log_hazard = np.log(hazard + 1e-300).reshape(len(steps[name]), len(new), -1)
        worst = max(worst, np.max(-sign * np.diff(log_hazard, axis=0)))
    return worst


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("parts", [{"boostShare": 1}, {"boostShare": 0.3}, {}], ids=str)
def test_no_random_fit_breaks_its_promise(parts, seed, tmp_path):
    random = np.random.default_rng(seed)
    data, new = cohort(int(random.integers(200, 900)), seed), cohort(12, 100 + seed).iloc[:, :5]
    signs = {name: int(random.choice([-1, 1])) for name in ("x", "arm", "grade")}
    data, new = (each.assign(z=each.z.mask(each.index % 5 == 0)) for each in (data, new))
    data["x"] = data.x.mask(random.random(len(data)) < 0.1 * (seed % 2))
    options = {}
    if seed >= 2:  # competing causes, and then tied times too
        data["event"] = pd.Categorical(data.event * random.choice([1, 1, 1, 2], len(data)), [0, 1, 2])
        data["time"], options = np.ceil(data.time * 10) / 10 if seed == 3 else data.time, {"cause": 1}
    weights = random.integers(1, 4, len(data)) if seed % 2 else None
    control = parts | {"monotone": signs, "numTree": 12}
    rocBlend(FORMULA, data, control=control, seed=seed, n_jobs=1, weights=weights).save(tmp_path / "fit")
    assert worst_break(load(tmp_path / "fit"), new, signs, **options) < 1e-10


def test_boosted_trees_alone_say_what_can_be_plotted():
    with pytest.raises(RocsurvError, match="Plot profile"):
        rocBlend(FORMULA, cohort(60, 1), control={"boostShare": 1}, seed=1, n_jobs=1).plot()


def test_boosted_trees_break_a_promise_that_was_not_made_and_still_learn_under_one():
    data, new = cohort(800, 1), cohort(12, 2).iloc[:, :5]
    free, bound = (
        rocBlend(FORMULA, data, control={"boostShare": 1, "monotone": signs}, seed=1, n_jobs=1)
        for signs in ({}, {"x": 1})
    )
    assert worst_break(free, new, {"x": 1}) > 0.05
    assert worst_break(bound, new, {"x": -1}) > 0.05
