"""The AUC, calibration and net benefit, on cases worked on paper and on other models' predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from rocsurv import RocsurvError, RocsurvWarning, auc, brier
from tests.evaluation.samples import ANY_EVENT, sample

# The subject censored at 2 passes its weight on, so the last three each count 4/3.
FIVE = pd.DataFrame({"time": [1, 2, 3, 5, 6], "status": [1, 0, 1, 1, 0], "risk": [0.8, 0.5, 0.3, 0.3, 0.1]})
DATA = sample(1, n=80)


def test_the_auc_on_paper():
    result = auc(f"{ANY_EVENT} ~ risk", FIVE, horizon=4)
    assert result.value == pytest.approx((1 + 4 / 3 * 0.75) / (1 + 4 / 3))
    assert_allclose(result.curve[["FPR", "TPR"]], [[0, 0], [0, 3 / 7], [0.5, 1], [1, 1]])
    assert result.byTime[["cases", "controls"]].to_numpy().tolist() == [[2, 2]]


def test_net_benefit_and_the_ratio_on_paper():
    score = brier(ANY_EVENT, FIVE, risk=FIVE["risk"], times=4)
    table = score.netBenefit(thresholds=[0.3, 0.6])
    assert_allclose(table["benefit"], [(7 / 3 - 4 / 3 * 3 / 7) / 5, 1 / 5])
    assert_allclose(table["all"], [7 / 15 - 8 / 15 * 3 / 7, 7 / 15 - 8 / 15 * 1.5])
    assert_allclose(score.calibrationSummary()["estimate"][:3], [7 / 15, 0.4, 7 / 6])


def test_true_risks_are_calibrated_and_extreme_ones_are_not():
    random = np.random.default_rng(0)
    rate = np.exp(random.normal(size=4_000))
    event, censoring = random.exponential(1 / rate), random.exponential(2, len(rate))
    data, risk = {"time": np.minimum(event, censoring), "status": event < censoring}, -np.expm1(-rate / 2)
    true, extreme = (
        brier(ANY_EVENT, data, risk=x, times=0.5) for x in (risk, risk**2 / (risk**2 + (1 - risk) ** 2))
    )
    slopes = [x.calibrationSummary().set_index("measure").loc["slope"] for x in (true, extreme)]
    assert abs(slopes[0]["estimate"] - 1) < 3 * slopes[0]["se"]
    assert slopes[1]["estimate"] == pytest.approx(slopes[0]["estimate"] / 2, rel=0.02)
    curve = logit(true.calibrationCurve().drop(columns="Time"))  # the scale on which its limits are made
    assert np.all(abs(curve["observed"] - curve["predicted"]) < curve["upper"] - curve["lower"])


def test_an_array_a_function_and_a_labelled_frame_agree():
    data, times = DATA.assign(id=np.arange(80)[::-1] + 1), np.array([1.0, 0.5])
    risks = np.outer(data["good"], times)
    forms = risks, lambda rows, times, _: np.outer(rows["good"], times), pd.DataFrame(risks, data["id"])[::-1]
    first, *others = (brier(ANY_EVENT, data, id="id", risk=x, times=times).byTime for x in forms)
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        (np.full((2, 80), 0.5), "Transpose it"),
        (np.tile([0.9, 0.6], (80, 1)), "one minus survival"),
        (np.full((80, 2), 2.0), "outside 0 to 1"),
        (np.full((80, 2), np.nan), "is missing for subjects"),
        ("good", "array of numbers"),
        (lambda rows: rows["good"], r"risk is called with \(rows, times, landmark\)"),
    ],
)
def test_bad_risks(risk, message):
    with pytest.raises(RocsurvError, match=message):
        brier(ANY_EVENT, DATA, risk=risk, times=[0.5, 1])


def test_only_scores_of_the_same_subjects_and_times_are_paired():
    def area(data, horizon):
        return auc(f"{ANY_EVENT} ~ x", data, horizon=horizon)

    for other, message in [
        (area(DATA[1:], 1), "same subjects"),
        (area(DATA, 0.5), "same landmarks and times"),
    ]:
        with pytest.raises(RocsurvError, match=message):
            area(DATA, 1).minus(other)


@pytest.mark.parametrize("id", [None, "id"])
def test_risks_reach_their_own_subjects_in_whatever_order_they_come(id):
    data = DATA.assign(id=np.arange(80) * 7 + 100).set_axis(np.random.default_rng(0).permutation(80) + 1)
    forms = [
        lambda *_: data["good"].to_numpy(),  # worked out beforehand, in the data's order
        lambda rows, *_: rows["good"].sort_values(),
        data["good"].sort_values(),
    ]
    expected = auc(f"{ANY_EVENT} ~ good", data, horizon=1).value
    assert_allclose([auc(ANY_EVENT, data, id=id, risk=x, horizon=1).value for x in forms], expected)


def test_an_index_that_could_be_ids_or_row_labels_is_refused_unless_it_is_named():
    data = DATA.sample(frac=1, random_state=0).assign(id=np.arange(80))
    with pytest.raises(RocsurvError, match="could be the subjects' ids, or the rows' labels"):
        auc(ANY_EVENT, data, id="id", risk=data["good"], horizon=1)
    named = auc(ANY_EVENT, data, id="id", risk=data.set_index("id")["good"].sort_values(), horizon=1)
    assert named.value == pytest.approx(auc(f"{ANY_EVENT} ~ good", data, horizon=1).value)


def test_a_horizon_that_ends_before_most_subjects_enter_is_pointed_out():
    aged = DATA.assign(entry=np.where(np.arange(80) < 30, 50, 60)).eval("exit = entry + time")
    with pytest.warns(RocsurvWarning, match="first entry, at 50, and most subjects enter after its end, 51"):
        score = auc("Surv(entry, exit, status > 0) ~ good", aged, horizon=1)
    assert score.value == pytest.approx(auc(f"{ANY_EVENT} ~ good", DATA[:30], horizon=1).value)
    assert "Of the 80 subjects, 50 had not entered before 51" in score.notes[-1]
