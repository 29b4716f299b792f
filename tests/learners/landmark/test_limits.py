"""What a landmark model chooses for itself, and what it says when asked for more than it has learnt."""

from functools import cache

import numpy as np
import pytest

from rocsurv import RocsurvError, RocsurvWarning, brier, icon, predict, rocCurve, rocLandmark
from rocsurv.core.machine.allowance import OVERRIDE
from tests.cohorts import FORMULA, messy_cohort, two_groups

DATA = messy_cohort(0, n=100)
FEW = DATA[DATA["id"] <= 3]


def fit_to(data=DATA, formula=FORMULA, id="id", **options):
    return rocLandmark(
        formula, data, id, **{"horizon": 2, "control": {"forestShare": 0}, "seed": 1} | options
    )


@cache
def fitted():
    return fit_to(landmarks=[1, 2, 3])


def test_default_landmarks_cover_nine_events_in_ten_on_the_data_s_own_times():
    landmarks, events = fit_to().landmarks, DATA["stop"][DATA["event"] == 1]
    assert landmarks[0] == 0 and len(landmarks) == 13 and np.all(landmarks % 0.25 == 0)
    assert np.mean(events > landmarks[-1]) <= 0.1 <= np.mean(events >= landmarks[-1])


def test_a_short_horizon_gets_more_landmarks():
    fit = fit_to(two_groups(0, 500, 2), "Surv(time, status) ~ x", None, horizon=0.1)
    assert len(fit.landmarks) > 20 and np.diff(fit.landmarks).max() < 0.1


def test_past_the_horizon_is_nan():
    with pytest.warns(RocsurvWarning, match="horizon of 2 after a landmark, so at times 3.01"):
        found = predict(fitted(), FEW, landmark=1, times=[3, 3.01])
    assert np.isfinite(found.to_numpy()[:, 0]).any() and np.isnan(found.to_numpy()[:, 1]).all()
    with pytest.warns(RocsurvWarning, match="horizon of 2"):
        assert np.isnan(found.rmst(4)).all()
    with pytest.raises(RocsurvError, match="horizon|ahead"):
        brier(fitted(), landmark=1, horizon=3)


@pytest.mark.parametrize(("landmark", "nearest"), [(0.5, 1), (5, 3)])
def test_beyond_the_landmarks_it_warns_and_takes_the_nearest(landmark, nearest):
    rows = FEW.drop(columns=["id", "start", "stop", "event"])
    with pytest.warns(RocsurvWarning, match=f"between 1 and 3, so forecasts from {landmark} go beyond"):
        found = predict(fitted(), rows, landmark=landmark, horizon=2).to_numpy()
    np.testing.assert_array_equal(found, predict(fitted(), rows, landmark=nearest, horizon=2).to_numpy())


def test_without_times_it_goes_to_the_horizon():
    assert predict(fitted(), FEW, landmark=1).times[[0, -1]].tolist() == [1, 3]
    assert predict(fitted(), FEW, landmark=[1, 2]).pred["Time"].unique().tolist() == [3, 4]


def test_a_horizon_past_follow_up_is_pointed_out():
    with pytest.warns(RocsurvWarning, match="Shorten the horizon"):
        fit = fit_to(horizon=365)
    with pytest.warns(RocsurvWarning, match="stay flat"):
        predict(fit, FEW, landmark=1, horizon=100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_to(horizon=0), "horizon must be a number above 0"),
        (lambda: fit_to(horizon=0.01, landmarks=1), "No event comes within the horizon"),
        (lambda: fit_to(landmarks=[1, 50]), "under observation just after the landmarks 50"),
        (lambda: fit_to(landmarks=[]), "landmarks must be a number or a list"),
        (lambda: fit_to(history="slope"), "history must be one of 'mean'"),
        (lambda: fit_to(control={"inbag": np.ones((2, 100))}), "Remove control 'inbag'"),
        (lambda: fit_to({"t": [0, 0, 1], "d": [1, 1, 0], "x": [1, 2, 3]}, "Surv(t, d) ~ x", None), "time 0"),
        (lambda: predict(fitted(), FEW), "give landmark="),
        (lambda: predict(fitted(), FEW, "node", landmark=1), "single tree"),
        (lambda: icon(fitted()), "brier or auc"),
        (lambda: rocCurve(fitted(), 2), "brier or auc"),
    ],
)
def test_refusals_name_the_remedy(call, message):
    with pytest.raises(RocsurvError, match=message):
        call()


@pytest.mark.parametrize(
    ("count", "message"), [(100_000, "is too large to fit"), (9_000, "would need about")]
)
def test_too_many_landmarks_are_refused_before_the_stack_is_made(monkeypatch, count, message):
    monkeypatch.setenv(OVERRIDE, "0.1")
    monkeypatch.setattr("rocsurv.learners.landmark.fitting.rows_at", None)
    with pytest.raises(RocsurvError, match=f"from {count:,} landmarks {message}.*give fewer"):
        fit_to(landmarks=np.linspace(0, 3, count))


def test_a_cause_that_no_landmark_sees_is_named():
    data = DATA.assign(cause=DATA["event"] * (1 + (DATA["stop"] > 3)))
    with pytest.raises(RocsurvError, match="No event of the cause '2'"):
        fit_to(data, FORMULA.replace("event", "factor(cause)"), landmarks=[0, 1])


def test_only_thirty_markers_are_summarized_and_the_printout_says_so():
    noise = np.random.default_rng(0).normal(size=(32, len(DATA)))
    data = DATA.assign(**{f"x{j}": column for j, column in enumerate(noise)})
    fit = fit_to(data, "Surv(start, stop, event) ~ .", history="mean", control={"additive": "ridge"})
    assert "mean of the first 30 covariates" in fit.summary(details=True)
    assert fit.coef.index.str.endswith("mean").sum() == 30


def test_a_bandwidth_is_chosen_on_the_landmark_s_clock():
    def hazard(fit, **control):
        return predict(fit, FEW, "hazard", control, landmark=1, horizon=1).to_numpy()

    chosen = fit_to(landmarks=[1, 2, 3], control={"forestShare": 0, "h": "cv"})
    np.testing.assert_array_equal(hazard(fitted(), h="cv"), hazard(chosen))
    np.testing.assert_array_equal(hazard(fitted(), h=lambda span: span / 4), hazard(fitted(), h=0.5))
