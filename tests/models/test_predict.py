"""Predictions, mostly on a cohort small enough to work on paper."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, predict, rocForest, rocTree
from tests.cohorts import FORMULA, messy_cohort

# Subject 3 moves from x = 0 to x = 1 at time 2. dH is 1/4 at time 1 and 1/2 at time 5 where x = 0,
# and 2/3 at time 2 and 1/2 at time 3 where x = 1.
PAPER = pd.DataFrame(
    [(1, 0, 1, 1, 0), (2, 0, 5, 1, 0), (3, 0, 2, 0, 0), (3, 2, 4, 0, 1), (4, 0, 6, 0, 0)]
    + [(5, 0, 2, 1, 1), (6, 0, 2, 1, 1), (7, 0, 3, 1, 1)],
    columns=["id", "start", "stop", "event", "x"],
)
LOW, HIGH = np.cumsum([1 / 4, 0, 0, 1 / 2]), np.cumsum([0, 2 / 3, 1 / 2, 0])
BOTH = pd.DataFrame({"x": [0, 1]}, index=["low", "high"])


@pytest.fixture(scope="module")
def tree():
    control = {"minSplitNode": 2, "minSplitTerm": 1, "numFold": 0, "h": 2}
    return rocTree("Surv(start, stop, event) ~ x", PAPER, "id", ensemble=False, control=control)


def path(*rows):
    return pd.DataFrame(rows, columns=["start", "stop", "x"])


def test_rows_without_times_are_subjects(tree):
    result = predict(tree, BOTH, "cumhaz")
    assert list(result.times) == [1, 2, 3, 5] and list(result.ids) == ["low", "high"]
    np.testing.assert_allclose(result.to_numpy(), [LOW, HIGH])
    assert list(result.pred) == ["row", "Time", "cumhaz"] and len(result.pred) == 8


def test_one_path_has_rs_table_and_times(tree):
    result = predict(tree, path((0, 2, 0), (2, 4, 1)))
    expected = pd.DataFrame({"Time": [2.0, 4.0], "Survival": np.exp([-1 / 4, -3 / 4])})
    pd.testing.assert_frame_equal(result.pred, expected)
    assert result.survFun(1.5) == pytest.approx(np.exp(-1 / 4))
    hazard = predict(tree, path((0, 2, 0), (2, 4, 1)), "haz")
    np.testing.assert_allclose(hazard.times, np.linspace(2.1, 3.9, 20))


def test_values_carry_through_gaps_and_past_the_end(tree):
    result = predict(tree, path((0, 1, 1), (3, 4, 0)), "cumhaz", times=[3, 6])
    np.testing.assert_allclose(result.to_numpy(), [[2 / 3 + 1 / 2, 2 / 3 + 1]])


def test_a_late_path_is_conditional_on_its_start(tree):
    result = predict(tree, path((2, 4, 1)), "cumhaz", times=[1, 2, 3])
    np.testing.assert_allclose(result.to_numpy(), [[np.nan, 0, 1 / 2]])
    np.testing.assert_allclose(result.rmst(4), [1 + np.exp(-1 / 2)])


def test_hazard_on_paper(tree):
    # The centre is 3, or at time 0 moved up to h = 2. Kernel weights are 0.75 (1 - d^2 / 4) / 2.
    expected = [[0, 9 / 32 / 4], [9 / 32 * 2 / 3 + 3 / 8 / 2, 3 / 8 * 2 / 3 + 9 / 32 / 2]]
    np.testing.assert_allclose(predict(tree, BOTH, "hazard", times=[3, 0]).to_numpy(), expected)
    np.testing.assert_allclose(predict(tree, BOTH).hazFun([3, 0]), expected)


def test_nodes_follow_the_path(tree):
    assert predict(tree, PAPER[PAPER.id == 3], "node", times=[2, 2.5]).pred.node.tolist() == [2, 3]


def test_summaries_use_the_whole_curve(tree):
    result = predict(tree, BOTH, times=[1])
    np.testing.assert_array_equal(result.quantile(0.5), [5, 3])
    np.testing.assert_array_equal(result.quantile([0.2, 0.6]), [[1, np.nan], [2, 3]])
    np.testing.assert_allclose(result.rmst(4), [1 + 3 * np.exp(-1 / 4), 2 + np.exp(-HIGH[1:3]).sum()])


def test_past_follow_up_survival_is_flat_and_the_hazard_unknown(tree):
    with pytest.warns(RocsurvWarning, match="ends at 6.*flat"):
        np.testing.assert_allclose(
            predict(tree, BOTH, "cumhaz", times=9).to_numpy()[:, 0], [LOW[-1], HIGH[-1]]
        )
    with pytest.warns(RocsurvWarning, match="NaN"):
        assert np.isnan(predict(tree, BOTH, "hazard", times=9).to_numpy()).all()


def test_a_time_off_by_rounding_counts_as_the_event_time(tree):
    assert predict(tree, BOTH, "cumhaz", times=[np.nextafter(2, 0)]).to_numpy()[1, 0] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "odds"}, "type must be one of"),
        ({"type": "cum"}, "type must be one of"),
        ({"times": [-1]}, "not negative"),
        ({"times": []}, "list of numbers"),
        ({"times": ["a"]}, "list of numbers"),
        ({"control": {"nc": 5}}, "Refit"),
        ({"landmark": -1}, "landmark"),
        ({"id": "id"}, "Pass newdata"),
        ({"newdata": PAPER.drop(columns="id")}, "id="),
    ],
)
def test_a_wrong_request(tree, options, message):
    with pytest.raises(RocsurvError, match=message):
        predict(tree, **options)


@pytest.fixture(scope="module")
def forest():
    return rocForest(FORMULA, messy_cohort(0, n=150), "id", control={"numTree": 40}, seed=1)


@pytest.mark.parametrize("type", ["survival", "hazard"])
def test_a_subject_gets_the_same_curve_alone_as_among_thousands(forest, type):
    newdata = messy_cohort(1, n=2500)
    together = predict(forest, newdata, type).to_numpy()
    for id in (1, 1234, 2500):
        np.testing.assert_array_equal(
            predict(forest, newdata[newdata.id == id], type).to_numpy()[0], together[id - 1]
        )


def test_a_forest_has_no_nodes_to_predict(forest):
    with pytest.raises(RocsurvError, match="single tree"):
        predict(forest, type="node")


def test_a_subject_in_every_sample_has_no_out_of_bag_curve():
    fit = rocForest("Surv(start, stop, event) ~ x", PAPER, "id", control={"inbag": [[0, 1, 1, 1, 1, 1, 2]]})
    with pytest.warns(RocsurvWarning, match="Subjects 2, 3, 4, 5, 6 and 1 more"):
        curves = predict(fit, type="cumhaz", times=[2]).to_numpy()
    np.testing.assert_allclose(curves[:, 0], [2 / 7] + [np.nan] * 6)


def test_default_times_are_thinned_to_1000():
    fit = rocTree("Surv(time) ~ x", {"time": np.arange(1.0, 3001), "x": np.ones(3000)}, ensemble=False)
    times = predict(fit, {"x": [1]}).times
    assert (len(times), times[0], times[-1]) == (1000, 1, 3000)
