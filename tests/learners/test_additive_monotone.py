"""The additive Cox model keeps a monotone promise, and is the best fit that does."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.sparse import csr_array

from rocsurv import predict, rocBlend
from rocsurv.core.cone import Cone
from rocsurv.core.half_samples import draw_halves
from rocsurv.models.fit import model_of
from tests.learners.test_additive import additive, normals, outcomes, shape

GRADES = ["none", "low", "mid", "rare", "high"]


def tempting(n, n_idle, seed):
    """Effects that turn back, and that reverse with time. The grades "none" and "rare" are never at risk."""
    random = np.random.default_rng(seed)
    z = normals(n, 2 + n_idle, seed)
    z = z.add(z.z1, axis=0).assign(z1=np.exp(z.z1))
    z["grade"] = pd.Categorical(random.choice(["low", "mid", "high"], n), GRADES, ordered=True)
    z["arm"] = pd.Categorical(random.choice(["placebo", "drug"], n), ["placebo", "drug"])
    log_risk = np.sin(2 * z.z0) + np.abs(z.z0) + (z.grade == "mid") + (z.arm == "drug") - np.log(z.z1) / 2
    early, late = outcomes(z, log_risk, seed), outcomes(z, -log_risk, seed + 1).eval("time = time + 0.3")
    data = early.where(early["time"] < 0.3, late)
    data.loc[[0, 1], ["time", "status"]], data.loc[[0, 1], "grade"] = (1e-9, False), ["none", "rare"]
    return data.assign(z0=z.z0.mask(random.random(n) < 0.1))


@pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("form", "n", "n_idle"),
    [("smooth", 300, 2), ("ridge", 150, 2), ("cox", 150, 2), ("smooth", 500, 80), ("smooth", 50, 80)],
)
def test_no_fit_or_refit_breaks_a_promise_at_any_time(form, n, n_idle, seed):
    data, names = tempting(n, n_idle, seed), ["z0", "z1", "grade", "arm"]
    signs = dict(zip(names, np.random.default_rng(seed).choice([-1, 1], 4).tolist(), strict=True))
    fit = additive(data, additive=form, monotone=signs, na="split")
    numbers = np.concatenate([[-50], np.linspace(-5, 8, 100), [50]])
    rising = {"z0": numbers, "z1": numbers, "grade": GRADES, "arm": ["placebo", "drug"]}
    for name, values in rising.items():
        new = data.iloc[[0] * len(values)].assign(**{name: values}).reset_index(drop=True)
        cumulative = predict(fit, new, "cumhaz", times=np.quantile(data["time"], np.linspace(0, 0.95, 20)))
        hazard = np.diff(cumulative.to_numpy())
        assert np.all(signs[name] * np.diff(hazard, axis=0) >= -1e-10 * cumulative.to_numpy()[1:, 1:])
    model = model_of(fit)
    half = model.refit(draw_halves(model.training)[0]).twins[0]
    for fitted in (model.parts[0].additive, half.parts[0].additive):
        first = fitted.basis.knots.first
        for j, covariate in enumerate(model.training.schema.covariates):
            sign = signs.get(covariate.name, 0) * (-1 if covariate.name == "arm" else 1)  # "drug" is code 0
            steps = np.diff(fitted.shapes[:, first[j] + 1 : first[j + 1]], axis=1)  # of the folds too
            assert np.all(sign * (steps[..., :1] + steps[..., 1:] * fitted.phase) >= -1e-11)


def test_a_promised_shape_is_fitted_where_it_rises_and_level_where_it_would_fall():
    z = normals(2_000, 1)
    found = shape(additive(outcomes(z, np.where(z.z0 < 0, -0.2, 1) * z.z0), monotone={"z0": 1}), "z0")
    low, middle, high = np.interp([-2, -0.3, 1.5], found["value"], found["effect"])
    assert 0 <= middle - low < 0.15 and high - middle == pytest.approx(1.4, abs=0.25)


def test_a_cox_model_drops_a_covariate_only_if_it_goes_against_its_promise():
    z = normals(200, 3)
    data = outcomes(z.assign(z1=z.z1 + z.z0), z.z0 - z.z2)
    bound = additive(data, additive="cox", monotone={"z0": -1, "z2": -1}).coef["coef"]
    without = rocBlend("Surv(time, status) ~ z1 + z2", data, control={"additive": "cox"}).coef["coef"]
    assert bound["z0"] == 0
    np.testing.assert_allclose(bound[["z1", "z2"]], without, atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_point_of_a_cone_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    rows, root, point = random.normal(size=(12, 5)) + 1, random.normal(size=(8, 5)), random.normal(size=5)
    found = Cone(csr_array(rows), np.arange(12) % 2).nearest(point, np.linalg.inv(root.T @ root))
    constraint = {"type": "ineq", "fun": lambda x: rows @ x}
    best = minimize(lambda x: np.sum((root @ (x - point)) ** 2), 0 * point, constraints=constraint, tol=1e-12)
    np.testing.assert_allclose(found, best.x, atol=1e-5)
