"""Several landmarks, horizons and risks, against forecasts from one landmark at a time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from rocsurv import RocsurvError, predict, rocForest, rocTree
from tests.curves.test_landmark import CALLS, TIMES, cohort_in

CONTROL = {"numTree": 40}
DATA, _ = cohort_in("visits")
FEW = DATA[DATA["id"] < 4]


@pytest.fixture(scope="module")
def fit():
    return rocForest(data=DATA, control=CONTROL, seed=1, n_jobs=1, **CALLS["visits"])


@pytest.mark.parametrize("form", CALLS)
@pytest.mark.parametrize("type", ["survival", "hazard", "node"])
def test_a_list_is_each_landmark_in_turn(form, type):
    data, _ = cohort_in(form)
    kind = {"control": {"numFold": 0}, "ensemble": False} if type == "node" else {"control": CONTROL}
    fit = rocTree(data=data, seed=1, n_jobs=1, **kind, **CALLS[form])
    for newdata in (None, data):
        at_times = predict(fit, newdata, type, landmark=[2, 0.5], times=TIMES).to_numpy()
        ahead = predict(fit, newdata, type, landmark=[2, 0.5], horizon=[1, 0.25]).to_numpy()
        for k, s in enumerate([2, 0.5]):
            expected = predict(fit, newdata, type, landmark=s, times=[*TIMES, s + 1, s + 0.25]).to_numpy()
            np.testing.assert_allclose(np.hstack([at_times, ahead])[k::2], expected, rtol=1e-12)


@pytest.mark.parametrize("spelt", [dict, pd.Series])
def test_times_by_id_are_matched_by_id(fit, spelt):
    own = {3: 0.5, 0: 0.0, 2: 1.0, 1: 0.25}
    prediction = predict(fit, FEW, landmark=spelt(own), horizon=2)
    expected = [predict(fit, FEW, landmark=own[i], times=own[i] + 2).to_numpy()[i] for i in range(4)]
    np.testing.assert_allclose(prediction.to_numpy(), expected)
    assert prediction.landmarks.tolist() == [0, 0.25, 1, 0.5]
    assert prediction.times.tolist() == [[2], [2.25], [3], [2.5]]
    assert list(prediction.pred) == ["id", "landmark", "horizon", "Time", "Survival"]


@pytest.mark.parametrize("form", ["visits", "intervals"])
def test_visits_are_the_times_of_measurement(form):
    data, _ = cohort_in(form)
    fit = rocForest(data=data, control=CONTROL, seed=1, n_jobs=1, **CALLS[form])
    for newdata in (None, data):
        found = predict(fit, newdata, landmark="visits", horizon=0.5)
        np.testing.assert_array_equal(found.pred[["id", "landmark"]], data[["id", "measured"]])
        by_id = predict(fit, newdata, landmark=data.set_index("id")["measured"], horizon=0.5)
        assert np.isfinite(found.to_numpy()).all() and found.pred.equals(by_id.pred)


def test_one_path_has_a_row_for_each_visit(fit):
    path = {"measured": [0, 1, 2], "z": [0.0, 1, 1], "w": 0.0}
    prediction = predict(fit, path, "risk", landmark="visits", horizon=1)
    assert list(prediction.pred) == ["landmark", "horizon", "Time", "risk"]
    np.testing.assert_allclose(np.diag(prediction.survFun([1, 2, 3])), 1 - prediction.to_numpy()[:, 0])
    assert pickle.loads(pickle.dumps(prediction)).pred.equals(prediction.pred)


def test_a_horizon_without_a_landmark_counts_from_each_start(fit):
    late = pd.DataFrame({"id": [1, 2], "measured": [0, 1.5], "z": 1.0, "w": 0.0})
    expected = np.diag(predict(fit, late, times=[1, 2.5]).to_numpy())
    np.testing.assert_array_equal(predict(fit, late, horizon=1).to_numpy()[:, 0], expected)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"landmark": "2"}, "a list of times for everyone"),
        ({"landmark": []}, "a number or a list"),
        ({"landmark": {0: 1, 1: 1}}, "no time for id 2"),
        ({"landmark": dict.fromkeys(range(4), np.nan)}, "finite"),
        ({"landmark": DATA["measured"]}, "not among the subjects"),
        ({"landmark": 1, "horizon": -1}, "horizon must be"),
        ({"horizon": 1, "times": 2}, "not both"),
    ],
)
def test_what_could_be_misread_is_refused(fit, given, words):
    with pytest.raises(RocsurvError, match=words):
        predict(fit, FEW, **given)


def test_the_caution_needs_a_landmark_and_markers_that_change(fit):
    fixed = rocForest("Surv(Time, death) ~ w", DATA, "id", control=CONTROL, timeVar="measured", n_jobs=1)
    assert "held still" in predict(fit, FEW, landmark=1)._repr_html_()
    assert "held still" not in repr(predict(fit, FEW)) + repr(predict(fixed, FEW, landmark=1))


def test_the_plot_shows_the_markers_that_change_over_the_risks(fit):
    patient = DATA[DATA["id"] == DATA["id"].value_counts().idxmax()].head(4)
    prediction = predict(fit, patient, "risk", landmark="visits", horizon=1)
    ax = prediction.plot()
    panel, _ = ax.figure.axes
    pyplot.close(ax.figure)
    assert panel.get_title("left") == "z" and ax.get_ylabel() == "Risk within 1"
    np.testing.assert_array_equal(panel.lines[0].get_xydata(), patient[["measured", "z"]])
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), prediction.pred[["landmark", "risk"]])
