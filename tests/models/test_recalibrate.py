"""Updating a model at a hospital that has twice the hazard and weaker effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import rocsurv
from rocsurv import RocsurvError, RocsurvWarning, explain, export, load, predict, recalibrate, rocBlend

FORMULA, FEW = "Surv(time, status) ~ x + z + site", {"numTree": 20}
CAUSES = "Surv(time, factor(cause)) ~ x + z + site"


def hospital(seed, n, level=1.0, strength=1.0, sites="ab", rounded=np.asarray, peak=0.0):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, n))
    first = random.exponential(np.exp(-strength * (x + z / 2)) / (0.1 * level))
    first = np.where(random.random(n) < peak * level, first.clip(max=random.uniform(2, 2.1, n)), first)
    second = random.exponential(np.exp(0.8 * x) / 0.1)
    table = pd.DataFrame({"x": x, "z": z, "site": random.choice(list(sites), n)})
    time, soonest = rounded(first), rounded(np.minimum(first, second))
    cause = np.where(first < second, 1, 2) * (soonest <= 6)
    return table.assign(time=time.clip(max=6), status=time <= 6, soonest=soonest.clip(max=6), cause=cause)


HERE, THERE, LATER = hospital(1, 800), hospital(2, 3000, 2, 0.6), hospital(3, 6000, 2, 0.6)


def cox(formula=FORMULA, data=HERE):
    return rocBlend(formula, data, control={"additive": "cox"}, seed=1)


def risks(fit, data, time, **options):
    return predict(fit, data[["x", "z", "site"]], "risk", times=time, **options).to_numpy()[:, 0]


FITS = {
    "cox": cox,
    "blend": lambda: rocBlend(FORMULA, HERE, control=FEW, seed=1),
    "calibrated": lambda: rocsurv.rocForest(FORMULA, HERE, control=FEW | {"calibrate": True}, seed=1),
}


@pytest.mark.parametrize("name", FITS)
def test_further_subjects_get_the_right_level_and_slope(name, tmp_path):
    fit, observed = FITS[name](), np.mean(LATER.time <= 3)
    assert observed / risks(fit, LATER, 3).mean() > 1.3
    export(fit, tmp_path / "here.json")
    updated = recalibrate(load(tmp_path / "here.json"), THERE)
    risk = risks(updated, LATER, 3)
    assert observed / risk.mean() == pytest.approx(1, abs=0.05)
    cut = pd.DataFrame({"time": LATER.time.clip(upper=3), "status": LATER.time <= 3, "risk": risk})
    slope = rocsurv.coxph("Surv(time, status) ~ log(-log(1 - risk))", cut).coef["coef"].item()
    assert slope == pytest.approx(1, abs=0.1)
    assert "updated on 3,000 new subjects" in repr(updated) and f"slope {updated.slope:.2f}" in repr(updated)
    export(updated, tmp_path / "there.json")
    for same in recalibrate(fit, THERE), load(tmp_path / "there.json"), pickle.loads(pickle.dumps(updated)):
        np.testing.assert_allclose(risks(same, LATER[:50], 3), risk[:50], rtol=1e-9)


def test_the_slope_is_coxs_coefficient_of_the_log_risk_with_entry_and_weights():
    fit = cox("Surv(entry, time, status) ~ x + z", HERE.assign(entry=0.0))
    data = THERE[:600].assign(entry=np.resize([0, 0.5, 1], 600), w=np.resize([1, 2], 600))
    data = data[data.time > data.entry]
    copies = data.loc[data.index.repeat(data.w)]
    score = copies[["x", "z"]] @ fit.coef["coef"]
    expected = PHReg(copies.time, score, copies.status, entry=copies.entry).fit().params[0]
    assert recalibrate(fit, data, weights="w").slope == pytest.approx(expected, rel=3e-3)


def test_without_a_slope_only_the_level_changes():
    fit, new = cox(), LATER[:20]
    updated = recalibrate(fit, THERE, slope=False)
    ratios = np.log1p(-risks(updated, new, 3)) / np.log1p(-risks(fit, new, 3))
    assert updated.slope == 1 and "slope" not in repr(updated)
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=2e-3)


@pytest.mark.parametrize("rounded", [np.asarray, np.ceil], ids=["exact times", "whole years"])
def test_each_cause_gets_its_own(rounded):
    there = hospital(2, 3000, 2, 0.6, rounded=rounded).assign(time=lambda x: x.soonest)
    updated = recalibrate(cox(CAUSES, HERE.assign(time=HERE.soonest)), there)
    np.testing.assert_allclose(updated.slope, [0.6, 1], atol=0.2)
    assert updated.cause(2).slope == updated.slope["2"]
    for cause in 1, 2:
        observed = np.mean((there.time <= 3) & (there.cause == cause))
        assert risks(updated, there, 3, cause=cause).mean() == pytest.approx(observed, abs=0.015)


@pytest.mark.parametrize("peak", [0, 0.15])
def test_a_landmark_model_is_right_from_each_landmark(peak, tmp_path):
    fit = rocsurv.rocLandmark(FORMULA, hospital(1, 800, peak=peak), control=FEW, horizon=1, seed=1)
    there = hospital(2, 3000, 2, 0.6, peak=peak)
    recalibrate(fit, there).save(tmp_path / "model.json")
    for start in 0.5, 1.5, 2.5:
        alive = there[there.time > start]
        risk = risks(load(tmp_path / "model.json"), alive, start + 1, landmark=start)
        assert risk.mean() == pytest.approx(np.mean(alive.time <= start + 1), abs=0.025)


def test_repeated_events_get_their_count():
    def visits(seed, rate):
        random, start = np.random.default_rng(seed), np.tile(np.arange(5), 300)
        x = random.normal(size=300).repeat(5)
        event = random.random(1500) < rate * np.exp(x / 4)
        return pd.DataFrame(
            {"id": np.arange(1500) // 5, "start": start, "stop": start + 1, "x": x, "n": event}
        )

    control, there = {"additive": "ridge", "repeated": True}, visits(2, 0.4)
    updated = recalibrate(rocBlend("Surv(start, stop, n) ~ x", visits(1, 0.2), "id", control=control), there)
    counts = predict(updated, there, "cumhaz", times=5).to_numpy()
    assert counts.mean() == pytest.approx(5 * there.n.mean(), rel=0.01)


@pytest.mark.parametrize(
    "column, times, words",
    [("time", 365.25, "unit of training"), ("time", 1 / 12, "unit of training"), ("x", 100, "In data, 'x'")],
)
def test_a_column_in_another_unit_is_warned_of(column, times, words):
    with pytest.warns(RocsurvWarning, match=words):
        recalibrate(cox(), THERE.assign(**{column: THERE[column] * times}), slope=False)


def test_an_unseen_level_has_the_mean_risk_of_the_training_levels():
    fit = cox(data=HERE.assign(time=HERE.time * np.where(HERE.site == "a", 0.5, 1)))
    with pytest.warns(RocsurvWarning, match="site"):
        updated = recalibrate(fit, THERE.assign(site="new"))
    hazards = [-np.log1p(-risks(updated, THERE.assign(site=site), 3)) for site in "ab"]
    assert np.mean(-np.expm1(-np.mean(hazards, axis=0))) == pytest.approx(np.mean(THERE.time <= 3), abs=0.01)
    with pytest.raises(RocsurvError, match="new"):
        risks(updated, THERE.assign(site="new"), 3)


def test_a_score_on_the_updating_cohort_is_apparent_even_at_a_new_centre():
    there = THERE[:300].assign(site="new")
    with pytest.warns(RocsurvWarning, match="site"):
        assert "(apparent)" in repr(rocsurv.validate(recalibrate(cox(), there), there, horizon=3))


def test_it_is_explained_and_validated_and_its_file_has_no_patient(tmp_path):
    fit, new, planted = FITS["blend"](), LATER[:5], THERE.copy()
    planted.loc[0, ["x", "time", "status"]] = 1.2345678, 2.3456789, True
    updated = recalibrate(fit, planted)
    explained = explain(updated, new, time=2)
    hazard = predict(updated, new, "hazard", times=2).to_numpy()[:, 0]
    np.testing.assert_allclose(explained.table.sum(axis=1) + explained.constant, np.log(hazard), atol=1e-4)
    table = rocsurv.validate(updated, LATER[:1500], horizon=3).table.set_index("measure")
    assert table.lower["O/E"] < 1 < table.upper["O/E"]
    updated.save(tmp_path / "model.json")
    assert not any(x in (tmp_path / "model.json").read_text() for x in ("1.234567", "2.345678"))


@pytest.mark.parametrize("formula", [FORMULA, CAUSES])
def test_it_has_no_limits_although_it_keeps_the_new_cohort(formula):
    updated = recalibrate(cox(formula), THERE[:300])
    for model in updated, *map(updated.cause, updated.causes):
        with pytest.raises(RocsurvError, match="recalibrated model has no limits"):
            risks(model, LATER[:2], 3, confInt=0.95)
    table = rocsurv.contrast(updated, {"site": ["a", "b"]}, horizon=3).table
    assert table["estimate"].notna().all() and table["lower"].isna().all()


def test_what_cannot_be_updated_is_refused():
    for ensemble in True, False:
        with pytest.raises(RocsurvError, match="calibrate"):
            recalibrate(rocsurv.rocTree(FORMULA, HERE[:200], ensemble=ensemble, control=FEW), THERE)
    with pytest.raises(RocsurvError, match="Fewer than 5 subjects of data had an event"):
        recalibrate(cox(), THERE.assign(status=THERE.index < 4))
    with pytest.warns(RocsurvWarning, match="does not rank"):
        recalibrate(cox(), THERE.assign(x=-THERE.x, z=-THERE.z))
