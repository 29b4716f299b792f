"""Moving the origin of time, or changing its unit, changes nothing but the times."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import brier, icon, importance, predict, profile, rocCurve, rocForest, rocTree, tuneForest
from tests.cohorts import COVARIATES, FORMULA, messy_cohort

TIMES = np.array([0.0, 0.3, 1.0, 1.25, 2.2, 3.5])
# As (unit, origin): ages, calendar years, days, and seconds since 1970.
CLOCKS = [(1, 2010), (1, 70), (365.25, 0), (86_400, 1.6e9)]
FEW = {"numTree": 30, "minSplitNode": 10, "minSplitTerm": 5}
MODELS = {
    "tree": (rocTree, {"ensemble": False, "control": {"minSplitTerm": 5}}),
    "by leaf": (rocTree, {"ensemble": False, "control": {"h": "node", "numFold": 0, "boundary": "kernel"}}),
    "forest": (rocForest, {"control": FEW | {"h": "cv", "weight": "pairs", "normalize": True}}),
    "function": (rocForest, {"control": FEW | {"h": lambda tau: tau / 7, "censoring": "cox"}}),
    "tuned": (tuneForest, {"control": {"numTree": 30, "mtry": 2, "refresh": 20}}),
}


def cohort(seed, is_tied):
    data = messy_cohort(seed, n=120)
    if not is_tied:
        last = ~data["id"].duplicated(keep="last")
        data.loc[last, "stop"] += np.random.default_rng(seed).uniform(0, 0.2, last.sum())
    return data


def results(data, model, unit=1, origin=0):
    """Everything that a fit gives, turned back to the first clock."""
    data = data.assign(start=data["start"] * unit + origin, stop=data["stop"] * unit + origin)
    fitting, options = MODELS[model]
    fit, times = fitting(FORMULA, data, "id", seed=1, n_jobs=1, **options), TIMES * unit + origin
    paths, rows = data[data["id"] <= 12], data[COVARIATES].head()
    frames = pd.concat(fit.Frame) if hasattr(fit, "inbag") else fit.Frame
    score = brier(fit)
    return {
        "trees": frames[["p", "cutOrd", "nd"]].fillna(0).to_numpy(float),
        "pruning": getattr(fit, "cptable", 0),
        "survival": predict(fit, paths, times=times).to_numpy(),
        "hazard": predict(fit, paths, "hazard", times=times).to_numpy() * unit,
        "landmark": predict(fit, paths, landmark=times[2], times=times).to_numpy(),
        "median": (predict(fit, paths).quantile(0.2) - origin) / unit,
        "rmst": predict(fit, paths).rmst(times[-1]) / unit,
        "rmst of rows": predict(fit, rows).rmst(times[-1]) / unit,
        "icon": [icon(fit).value, icon(fit, times=times[2:]).value, *rocCurve(fit, times[2:]).auc],
        "marker": icon("Surv(start, stop, event) ~ marker", data, id="id", times=times[2:]).value,
        "brier": [score.value, score.null, brier(fit, landmark=times[2:4], horizon=unit).value],
        "brier from the start": brier(fit, times=times).byTime["brier"],
        "calibration": score.calibration()[["predicted", "observed"]],
        "importance": importance(fit, seed=1).table.sort_index(),
        "profile": profile(fit, "marker").to_numpy() * unit,
    }


@pytest.mark.parametrize("is_tied", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_no_result_depends_on_the_clock(model, is_tied):
    data = cohort(len(model), is_tied)
    expected = results(data, model)
    for clock in CLOCKS[is_tied::2]:
        for name, found in results(data, model, *clock).items():
            np.testing.assert_allclose(found, expected[name], rtol=1e-7, atol=1e-8, err_msg=f"{name} {clock}")


def test_a_constant_hazard_is_found_on_calendar_time():
    lasted = np.random.default_rng(0).exponential(10, 3_000)
    data = pd.DataFrame({"entry": 2010.0, "exit": 2010 + np.minimum(lasted, 12), "e": lasted < 12, "x": 1})
    fit = rocTree("Surv(entry, exit, e) ~ x", data, ensemble=False, control={"maxNode": 1, "numFold": 0})
    assert fit.bandwidth < 1
    assert predict(fit, data.head(1), "hazard", times=[2015]).to_numpy() == pytest.approx(0.1, abs=0.02)


def test_times_a_minute_apart_stay_apart_on_calendar_time():
    data = pd.DataFrame({"entry": 2010.0, "exit": 2011 + np.arange(4) * 2e-6, "e": 1, "x": 1})
    fit = rocTree("Surv(entry, exit, e) ~ x", data, ensemble=False, control={"numFold": 0})
    assert len(predict(fit).times) == 4
