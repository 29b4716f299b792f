"""Each cause keeps the bandwidth and the controls that were chosen for it."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import load, predict, rocBlend, rocForest, tuneForest

FORMULA, ONE = "Surv(time, status) ~ x", pd.DataFrame({"x": [0.0]})


def flat_and_peaked(order, n=500):
    random = np.random.default_rng(1)
    flat = random.exponential(20, n)
    peak = np.where(random.random(n) < 0.3, random.normal(5, 0.15, n), np.inf)
    status = np.where(np.minimum(flat, peak) > 10, "none", np.where(flat < peak, "flat", "peak"))
    columns = {"time": np.minimum(flat, peak).clip(max=10), "x": random.normal(size=n)}
    return pd.DataFrame(columns | {"status": pd.Categorical(status, ["none", *order])})


@pytest.mark.parametrize("call", [rocForest, rocBlend])
def test_the_order_of_causes_changes_no_hazard(call, tmp_path):
    hazards = []
    for order in ["flat", "peak"], ["peak", "flat"]:
        call(FORMULA, flat_and_peaked(order), control={"h": "cv", "numTree": 10}, seed=1).save(tmp_path / "a")
        fit = load(tmp_path / "a")
        own = {x: predict(fit.cause(x), ONE, "hazard", times=5).to_numpy().item() for x in order}
        for cause, expected in [*own.items(), (None, sum(own.values()))]:
            for control in None, {"h": "cv"}:
                found = predict(fit, ONE, "hazard", control, times=5, cause=cause).to_numpy().item()
                assert found == pytest.approx(expected, rel=1e-12)
        assert "Controls differ by cause (h)" in fit.summary(details=True)
        hazards.append([own["flat"], own["peak"], fit.bandwidth])
    np.testing.assert_allclose(*hazards, rtol=1e-9)
    assert fit.cause("peak").bandwidth < fit.cause("flat").bandwidth / 3


def test_tuning_says_which_controls_differ_by_cause():
    fit = tuneForest(FORMULA, flat_and_peaked(["flat", "peak"], 200), control={"numTree": 10}, seed=1)
    flat, peak = fit.cause("flat").control, fit.cause("peak").control
    assert fit.control.keys() == flat.keys()
    assert all(fit.control[name] == value for name, value in flat.items() if value == peak[name])
    assert fit.control["minSplitTerm"] != 15  # the default, which no cause used
    details = fit.summary(details=True)
    assert "fit.cause('flat').control" in details if flat != peak else "differ" not in details


def test_a_cox_model_names_its_reference_levels_and_its_indicators():
    data = flat_and_peaked(["flat", "peak"], 200).assign(status=lambda x: x.status != "none")
    data["size"] = pd.Categorical(np.resize(["small", "medium", "large"], 200), ["small", "medium", "large"])
    data.loc[:20, "x"] = np.nan
    fit = rocBlend(f"{FORMULA} + size", data, control={"additive": "cox"})
    assert list(fit.coef.index) == ["x", "x missing", "sizemedium", "sizesmall"]
    assert "Reference levels: size = large" in repr(fit)
    assert "indicator of missingness for x" in repr(fit) and '"na": "drop"' in repr(fit)
    assert fit.shapes.query("covariate == 'size'")["value"].tolist() == ["small", "medium", "large"]
    assert "indicator" not in repr(rocBlend(FORMULA, data.dropna(), control={"additive": "cox"}))
