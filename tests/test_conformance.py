"""What every kind of model must do. A new model joins by a line in MODELS."""

import copy
import pickle
from functools import cache, partial

import numpy as np
import pytest
from matplotlib.figure import Figure

from rocsurv import (
    brier,
    coxph,
    icon,
    importance,
    load,
    predict,
    profile,
    rocBlend,
    rocCurve,
    rocForest,
    rocLandmark,
    rocTree,
    tuneForest,
)
from tests.cohorts import COVARIATES, FORMULA, messy_cohort
from tests.toy import toy

MODELS = {
    "tree": partial(rocTree, ensemble=False, control={"numFold": 0}),
    "forest": partial(rocForest, control={"numTree": 40}),
    "calibrated": partial(rocForest, control={"numTree": 40, "calibrate": True}),
    "tuned": partial(tuneForest, control={"numTree": 40, "mtry": 2}),
    "blend": partial(rocBlend, control={"numTree": 40}),
    "cox": partial(rocBlend, control={"additive": "cox"}),
    "coxph": lambda *arguments, seed: coxph(*arguments),
    "landmark": partial(rocLandmark, horizon=3, landmarks=np.arange(5), control={"numTree": 40}),
}
DATA, NEW, TIMES = messy_cohort(0, n=250), messy_cohort(1, n=150), [2.25, 2.5, 3.0]
FEW = NEW[NEW["id"] <= 6]

every_model = pytest.mark.parametrize("name", MODELS)
also_the_toy = pytest.mark.parametrize("name", [*MODELS, "toy"])
with_a_hazard = pytest.mark.parametrize("name", [*(x for x in MODELS if x != "landmark"), "toy"])


@cache
def fitted(name):
    return MODELS.get(name, toy)(FORMULA, DATA, "id", seed=1)


def axes():
    return Figure().subplots()


def assert_same(one, other):
    assert type(one) is type(other) and repr(one) == repr(other) and one.summary() == other.summary()
    for newdata in (None, FEW):
        expected = predict(one, newdata, landmark=2, times=TIMES).to_numpy()
        np.testing.assert_array_equal(predict(other, newdata, landmark=2, times=TIMES).to_numpy(), expected)


@with_a_hazard
def test_it_predicts_along_paths(name):
    survival, cumhaz, hazard = (
        predict(fitted(name), FEW, type, times=TIMES) for type in ("survival", "cumhaz", "hazard")
    )
    values = survival.to_numpy()
    assert values.shape == (6, 3) and np.all((values > 0) & (values <= 1)) and np.all(np.diff(values) <= 0)
    np.testing.assert_allclose(values, np.exp(-cumhaz.to_numpy()))
    assert np.all(hazard.to_numpy() >= 0) and hazard.to_numpy().any()
    np.testing.assert_array_equal(survival.survFun(TIMES), values)
    assert np.all(survival.rmst(3) <= 3) and np.nanmin(survival.quantile(0.05)) > 0


@also_the_toy
def test_it_gives_confidence_limits(name):
    plain, limited = (predict(fitted(name), FEW, landmark=2, times=TIMES, confInt=x) for x in (None, 0.95))
    np.testing.assert_array_equal(limited.to_numpy(), plain.to_numpy())
    table = limited.pred.dropna()
    assert len(table) and plain.lower is None and limited.lower.shape == limited.upper.shape == (6, 3)
    assert table.eval("0 <= lower < Survival <= upper <= 1").all()
    assert 0.02 < (table["upper"] - table["lower"]).median() < 0.6


@also_the_toy
def test_a_subject_is_predicted_alike_in_any_company(name):
    together = predict(fitted(name), NEW, landmark=2, times=TIMES).to_numpy()
    np.testing.assert_allclose(predict(fitted(name), FEW, landmark=2, times=TIMES).to_numpy(), together[:6])


@also_the_toy
@pytest.mark.filterwarnings("ignore:In newdata, 'marker' has 9")
def test_a_forecast_reads_nothing_after_its_landmark(name):
    changed = NEW.copy()
    changed.loc[changed["start"] > 2, ["marker", "arm"]] = [9.0, "a"]
    before, after = (predict(fitted(name), x, landmark=2, times=TIMES).to_numpy() for x in (NEW, changed))
    np.testing.assert_array_equal(before, after)
    assert np.isfinite(before).any()


@also_the_toy
def test_it_forecasts_from_each_visit(name):
    updated = predict(fitted(name), FEW, "risk", landmark="visits", horizon=0.5)
    assert len(updated.ids) > 6 and updated.plot(ax=axes()).has_data()
    for id, landmark, risk in list(zip(updated.ids, updated.landmarks, updated.to_numpy(), strict=True))[:8]:
        alone = predict(fitted(name), FEW[FEW["id"] == id], landmark=landmark, times=landmark + 0.5)
        np.testing.assert_allclose(risk, 1 - alone.to_numpy()[0])


@with_a_hazard
@pytest.mark.parametrize("data", [None, NEW], ids=["training", "new"])
def test_its_hazard_is_scored(name, data):
    fit, lowest = fitted(name), 0.3 if name == "toy" else 0.55  # the toy's arm has no effect
    concordance, roc = icon(fit, data), rocCurve(fit, 2, data)
    assert lowest < concordance.value < 1
    assert roc.auc.iloc[0] == pytest.approx(icon(fit, data, times=2).value)
    assert concordance.measuredOn == roc.measuredOn == brier(fit, data, times=2).measuredOn


@also_the_toy
@pytest.mark.parametrize("data", [None, NEW], ids=["training", "new"])
def test_its_forecasts_are_scored(name, data):
    score = brier(fitted(name), data, landmark=[1, 2], horizon=1)
    assert 0 < score.value < 1.25 * score.null and (score.measuredOn == "new data") == (data is not None)
    assert score.calibration()["subjects"].sum() == score.byLandmark["subjects"].sum()


@also_the_toy
def test_it_is_explained(name):
    table = importance(fitted(name), NEW, seed=1).table
    assert sorted(table.index) == sorted(COVARIATES)
    low, high = profile(fitted(name), {"marker": [-1, 1]}, type="cumhaz", times=3).to_numpy()
    if name == "toy":
        assert low == high and not table["importance"].drop("arm").any()
    else:
        assert low < high and table.index[0] == "marker"


@also_the_toy
def test_it_prints(name):
    fit = fitted(name)
    for text in (repr(fit), fit.summary(), fit._repr_html_()):
        assert FORMULA in text and "250 subjects" in text
    assert "6 subjects" in repr(predict(fit, FEW, landmark=2, times=TIMES))


@every_model
def test_it_and_its_results_plot(name):
    fit = fitted(name)
    shown = [fit, predict(fit, FEW, landmark=2, times=TIMES), brier(fit), profile(fit, "marker")]
    shown += [] if name == "landmark" else [icon(fit), rocCurve(fit, 2)]
    for each in [*shown, importance(fit, seed=1)]:
        assert each.plot(ax=axes()).has_data()


@every_model
def test_it_and_its_results_are_pickled(name):
    fit = fitted(name)
    assert_same(fit, pickle.loads(pickle.dumps(fit)))
    assert_same(fit, copy.deepcopy(fit))
    prediction = predict(fit, FEW, landmark=2, times=TIMES)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(prediction)).rmst(3), prediction.rmst(3))


@every_model
def test_its_own_controls_are_accepted_by_predict(name):
    fit, when = fitted(name), {"landmark": 2, "times": TIMES}
    given = predict(fit, FEW, control=fit.control, **when)
    np.testing.assert_array_equal(given.to_numpy(), predict(fit, FEW, **when).to_numpy())


@every_model
def test_it_is_saved_and_loaded(name, tmp_path):
    fitted(name).save(tmp_path / "model")
    assert_same(fitted(name), load(tmp_path / "model"))
