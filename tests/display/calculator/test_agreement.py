"""In Chromium with its network off, the page gives what Python does from the exported file."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    RocsurvWarning,
    calculator,
    coxph,
    export,
    load,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
)
from tests.display.calculator.pages import COLUMNS, TERMS, cohort, complaints, enter
from tests.storage.exported.fits import KINDS

FEW = {"numTree": 12, "na": "split"}
OPTIONS = {"id": "id", "seed": 1, "n_jobs": 1}
HORIZON = 1.5
OF_COXPH = "ns(age, 3) * sex + is.na(bili) + ill:age + offset(age / 100) + strata(stage)"


def formula(status="event"):
    return f"Surv(start, stop, {status}) ~ {TERMS}"


def repeating(data):
    return data.assign(event=(data.event + (data.bili > 2)).clip(upper=1))


def at_entry(data):
    return data.groupby("id").agg({x: "first" for x in COLUMNS} | {"stop": "last", "event": "last"})


MODELS = {
    "blend": lambda x: rocBlend(formula(), x, control=FEW, **OPTIONS),
    "blend at entry": lambda x: rocBlend(f"Surv(stop, event) ~ {TERMS}", at_entry(x), control=FEW, seed=1),
    "causes": lambda x: rocBlend(formula("why"), x, control=FEW, **OPTIONS),
    "linear blend": lambda x: rocBlend(formula(), x, control=FEW | {"additive": "cox"}, **OPTIONS),
    "coxph": lambda x: coxph(f"Surv(start, stop, event) ~ {OF_COXPH}", x, "id"),
    "boosted": lambda x: rocBlend(formula(), x, control=FEW | {"boostShare": 0.4}, **OPTIONS),
    "repeated": lambda x: rocBlend(formula(), repeating(x), control=FEW | {"repeated": True}, **OPTIONS),
    "calibrated forest": lambda x: rocForest(formula(), x, control=FEW | {"calibrate": True}, **OPTIONS),
    "tree": lambda x: rocTree(formula(), x, ensemble=False, control={"numFold": 0, "na": "split"}, **OPTIONS),
    "tree of causes": lambda x: rocTree(
        formula("why"), x, ensemble=False, control={"numFold": 0, "na": "split"}, **OPTIONS
    ),
    "landmark": lambda x: rocLandmark(formula(), x, control=FEW, horizon=2, **OPTIONS),
    "landmark of causes": lambda x: rocLandmark(formula("why"), x, control=FEW, horizon=2, **OPTIONS),
}
CASES = [
    (name, False, None) for name in MODELS if name not in ("tree of causes", "repeated", "landmark", "coxph")
]
CASES += [("blend", True, None), ("landmark", True, None)]
CASES += [("tree of causes", True, 0.9), ("repeated", False, 0.95), ("coxph", False, 0.95)]


def pythons(model, rows, landmark, horizons, level, kind="risk"):
    """Landmarks x horizons x outcomes x the value and any limits."""
    found = [
        predict(model, rows, kind, landmark=landmark, horizon=horizons, cause=cause, confInt=level)
        for cause in [*model.causes, None]
    ]
    tables = [[x.to_numpy(), *[x.lower, x.upper] * bool(level)] for x in found]
    return np.transpose(tables, (2, 3, 0, 1))


@pytest.mark.parametrize(("name", "delayed", "level"), CASES)
def test_random_patients_get_pythons_risks(chromium, tmp_path, name, delayed, level):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RocsurvWarning)  # of the missing values
        export(MODELS[name](cohort(missing=0.15, delayed=delayed)), tmp_path / "model.json", confInt=level)
        model, labels = load(tmp_path / "model.json"), {} if name == "blend at entry" else {"start": "start"}
        chromium.open(calculator(model, tmp_path / "model.html", horizon=HORIZON, labels=labels))
        new = cohort(seed=2, n=4 if level else 12, missing=0.3, delayed=delayed)
        new = new[["id", "start", "stop", *COLUMNS]].assign(age=new.age * np.where(new.id % 3, 1, 3))
        if "landmark" not in name:
            new = new[new.start < new.start.min() + 2].groupby("id").tail(1)
        on_page = [enter(chromium, *rows.to_dict("records")) for _, rows in new.groupby("id")]
        if not labels:
            new = new.drop(columns=["start", "stop"])
        kind = "cumhaz" if name == "repeated" else "risk"
        expected = pythons(model, new, "visits" if labels else "entry", on_page[0]["times"], level, kind)
    assert np.isfinite(expected).all() and np.ptp(expected[:, -1, 0, 0]) > 0.02
    for seen, own in zip(on_page, np.split(expected, np.cumsum(new.groupby("id").size())[:-1]), strict=True):
        np.testing.assert_allclose(seen["figures"], own[-1, -1], rtol=0, atol=1e-6)
        np.testing.assert_allclose(seen["ahead"], own[-1], rtol=0, atol=1e-6)
        if len(own) > 1:
            np.testing.assert_allclose(seen["byVisit"], own[:, -1], rtol=0, atol=1e-6)
    assert complaints(chromium) == []


def test_a_landmark_with_a_baseline_of_its_own_agrees_within_and_past_the_landmarks(chromium, tmp_path):
    export(KINDS["peak"](), tmp_path / "model.json", confInt=0.9)
    assert json.loads((tmp_path / "model.json").read_text())["history"]["starts"] is not None
    chromium.open(calculator(model := load(tmp_path / "model.json"), tmp_path / "model.html", horizon=5))
    times = [0, 7.5, 20, 37, 39.3, 41, 55, 70]
    seen = enter(chromium, *({"x": 0.4, "Time of visit": time} for time in times))
    with pytest.warns(RocsurvWarning, match="go beyond what it learnt"):
        expected = pythons(model, pd.DataFrame({"x": [0.4]}), times, [5], 0.9)
    np.testing.assert_allclose(seen["byVisit"], expected[:, 0], rtol=0, atol=1e-6)


def test_events_at_time_zero_are_part_of_the_risk(chromium, tmp_path):
    data = at_entry(cohort()).assign(stop=lambda x: x.stop.where(x.stop > 0.4, 0.0))
    fit = rocBlend("Surv(stop, event) ~ age + bili", data, control=FEW, seed=1, n_jobs=1)
    export(fit, tmp_path / "model.json")
    chromium.open(calculator(fit, tmp_path / "model.html", horizon=1))
    patient = {"age": 60, "bili": 2}
    risks = predict(load(tmp_path / "model.json"), pd.DataFrame([patient]), "risk", times=[0, 1]).to_numpy()
    assert risks[0, 0] > 0.03 and enter(chromium, patient)["figures"] == [
        [pytest.approx(risks[0, 1], abs=1e-6)]
    ]


@pytest.mark.parametrize("time_var", [None, "day"])
def test_histories_agree_in_the_long_form_and_as_visits(chromium, tmp_path, time_var):
    data = cohort().assign(
        day=lambda x: x.start, stop=lambda x: x.stop if time_var else x.groupby("id").cumcount() + 1.0
    )
    if time_var:
        data[["stop", "event"]] = data.groupby("id")[["stop", "event"]].transform("last")
    fit = rocLandmark(
        "Surv(stop, event) ~ bili + age", data, control=FEW, horizon=2, timeVar=time_var, **OPTIONS
    )
    export(fit, tmp_path / "model.json")
    chromium.open(calculator(model := load(tmp_path / "model.json"), tmp_path / "model.html", horizon=2))
    rows = pd.DataFrame(
        {"id": 1, "age": 60, "bili": [0.4, 2, 2, 5], (clock := time_var or "stop"): [0.5, 1, 1.4, 2]}
    )
    seen = enter(chromium, *rows.rename(columns={clock: "Time of visit"}).to_dict("records"))
    rows["bili.measured"] = rows[clock]  # a value that is typed again was measured again
    expected = pythons(model, rows, list(rows[clock]), [2], None)
    np.testing.assert_allclose(seen["byVisit"], expected[:, 0], rtol=0, atol=1e-6)
