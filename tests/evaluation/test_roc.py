import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rocsurv import RocsurvWarning, icon, rocCurve, rocForest, rocTree
from tests.evaluation.pairs import OUTCOME, cases_and_controls, censoring_weight, messy_cohort


def area(curve):
    return np.sum(np.diff(curve.FPR) * (curve.TPR[1:].to_numpy() + curve.TPR[:-1].to_numpy()) / 2)


def test_a_discrete_markers_points_are_joined_by_straight_lines():
    # Thresholds 2 and 1 catch 2/4 and 3/4 of the cases, and 1/5 and 2/5 of the controls.
    data = pd.DataFrame({"t": [1] * 4 + [2] * 5, "d": [1] * 4 + [0] * 5, "m": [2, 2, 1, 0, 2, 1, 0, 0, 0]})
    roc = rocCurve("Surv(t, d) ~ m", 1, data)
    assert_allclose(roc.curve, [[1, 0, 0], [1, 0.2, 0.5], [1, 0.4, 0.75], [1, 1, 1]])
    assert roc.auc.to_dict() == {1: pytest.approx(0.7)}


@pytest.mark.parametrize("censoring", ["none", "cox"])
@pytest.mark.parametrize("marker", ["x", "g"])
def test_the_curve_equals_a_count_of_controls(marker, censoring):
    data, t, h = messy_cohort(5), 1.2, 0.75
    weight = censoring_weight(data, [marker]) if censoring == "cox" else lambda row, time: 1.0
    rates = np.random.default_rng(0).random(50)
    caught, weights = [], []
    for time, (m, w), controls in cases_and_controls(data, lambda row, time: getattr(row, marker), weight):
        total = sum(v for _, v in controls)
        above = sum(v for other, v in controls if other > m) / total
        tied = sum(v for other, v in controls if other == m) / total
        caught.append(np.clip((rates - above) / tied, 0, 1) if tied else rates > above)
        weights.append(w * max(1 - ((time - t) / h) ** 2, 0))
    roc = rocCurve(f"{OUTCOME} ~ {marker}", t, data, id="id", h=h, censoring=censoring)
    expected = np.average(caught, axis=0, weights=weights)
    assert_allclose(np.interp(rates, roc.curve.FPR, roc.curve.TPR), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_rises_from_corner_to_corner_over_an_area_of_con(seed):
    control = {"numTree": 30, "minSplitNode": 8, "minSplitTerm": 4}
    fit = rocForest(f"{OUTCOME} ~ x + g", messy_cohort(seed), "id", control=control, seed=seed, n_jobs=1)
    roc = rocCurve(fit, [1.5, 0.7], h=0.6)
    assert roc.measuredOn == "out of bag"
    assert_allclose(roc.auc, icon(fit, times=[1.5, 0.7], h=0.6).byTime["CON"])
    for time, curve in roc.curve.groupby("Time"):
        points = curve[["FPR", "TPR"]].to_numpy()
        assert points[[0, -1]].tolist() == [[0, 0], [1, 1]] and (np.diff(points, axis=0) >= 0).all()
        assert area(curve) == pytest.approx(roc.auc[time], abs=1e-10)


def test_a_root_gives_the_diagonal():
    fit = rocTree(f"{OUTCOME} ~ x", messy_cohort(0), "id", ensemble=False, seed=1, n_jobs=1).prune(size=1)
    roc = rocCurve(fit, 1.0)
    assert roc.curve.to_numpy().tolist() == [[1, 0, 0], [1, 1, 1]]
    assert roc.auc.tolist() == [0.5] and "(apparent)" in repr(roc)


def test_a_time_without_events_has_no_curve():
    with pytest.warns(RocsurvWarning, match="times 50"):
        roc = rocCurve(f"{OUTCOME} ~ x", [1, 50, 1], messy_cohort(0), id="id")
    assert roc.auc.isna().to_dict() == {1: False, 50: True} and set(roc.curve.Time) == {1}
