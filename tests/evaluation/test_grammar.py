"""The arguments that the calls share: times and horizon, landmark="entry", confInt, and every `.table`."""

from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import rocsurv as rs
from tests.evaluation.samples import ANY_EVENT, sample

matplotlib.use("Agg")

DATA = sample(1, 120, decimals=1).assign(id=np.arange(120), age=lambda x: 40 + x["id"] % 17 / 10)
DATA = DATA.assign(exit=DATA["age"] + DATA["time"], event=DATA["status"] > 0)
BY_AGE, ROWS = "Surv(age, exit, event)", DATA[["x", "z"]][:3]
QUICK = {"horizon": 1, "folds": 2, "repeats": 1, "seed": 1, "n_jobs": 1}


def cox(outcome, data=DATA):
    return rs.rocBlend(f"{outcome} ~ x + z", data, control={"additive": "cox"}, seed=1, n_jobs=1)


@pytest.fixture(scope="module")
def fit():
    return cox(ANY_EVENT)


@pytest.fixture(scope="module")
def by_age():
    return cox(BY_AGE)


def test_times_and_horizons_name_the_same_moments(fit):
    for call in (
        partial(rs.auc, fit),
        partial(rs.profile, fit, "x", type="risk"),
        partial(rs.predict, fit, ROWS),
    ):
        for landmark, times in [(None, [0.5, 1]), (0.25, [0.75, 1.25])]:
            ahead, at = (
                call(landmark=landmark, horizon=[0.5, 1]).table,
                call(landmark=landmark, times=times).table,
            )
            pd.testing.assert_frame_equal(ahead[at.columns], at)
        with pytest.raises(rs.RocsurvError, match="not both"):
            call(times=1, horizon=1)
    with pytest.raises(rs.RocsurvError, match="give horizon= or times="):
        rs.auc(fit)


def test_landmark_entry_scores_what_predict_gives_on_the_clock_since_entry(by_age):
    steps = np.arange(1, 101) / 100
    risk = by_age.predict(DATA, "risk", horizon=steps).to_numpy()
    for ours, theirs in [
        (
            rs.brier(by_age, DATA, landmark="entry", horizon=1),
            rs.brier(ANY_EVENT, DATA, risk=risk, times=steps),
        ),
        (
            rs.auc(by_age, DATA, landmark="entry", horizon=1),
            rs.auc(ANY_EVENT, DATA, risk=risk[:, -1], times=1),
        ),
    ]:
        pd.testing.assert_frame_equal(ours.table, theirs.table)
        assert "own entry" in repr(ours)
    from_entry = by_age.predict(DATA, "risk", landmark="entry", horizon=steps)
    assert_allclose(from_entry.to_numpy(), risk)
    assert_allclose(from_entry.landmarks, DATA["age"])
    assert rs.brier(by_age, landmark="entry", times=42).value == rs.brier(by_age, times=42).value


def test_compare_takes_landmark_entry(by_age):
    def rule(rows, times, landmark):
        assert landmark == "entry"
        return np.outer(rows["good"], times)

    models = ["none", {"rule": lambda train: rule, "fixed": lambda train: by_age}, "cox"]
    table = rs.compare(f"{BY_AGE} ~ x + z", DATA, landmark="entry", models=models, **QUICK).table
    expected = [
        rs.brier(BY_AGE, DATA, risk=rule, landmark="entry", horizon=1).value,
        rs.brier(by_age, DATA, landmark="entry", horizon=1).value,
    ]
    assert_allclose(table["estimate"][1:3], expected)
    assert table["estimate"][3] < table["estimate"][0]


def test_profile_and_explain_take_landmark_entry(by_age):
    assert_allclose(
        rs.profile(by_age, "x", type="risk", landmark="entry", horizon=1).times, DATA["age"].median() + 1
    )
    one = DATA[5:6]
    assert rs.explain(by_age, one, landmark="entry").table.equals(
        rs.explain(by_age, one, landmark=40.5).table
    )
    with pytest.raises(rs.RocsurvError, match="enter at 17 times"):
        rs.explain(by_age, DATA, landmark="entry")
    with pytest.raises(rs.RocsurvError, match="or 'entry', not 'start'"):
        rs.brier(by_age, landmark="start")


def test_a_horizon_from_the_first_entry_warns_only_if_entries_differ(fit, by_age):
    calls = partial(rs.brier, by_age), partial(rs.auc, by_age), partial(rs.profile, by_age, "x")
    for call in (*calls, partial(rs.compare, f"{BY_AGE} ~ x", DATA, models=["none"])):
        with pytest.warns(rs.RocsurvWarning, match="counts from the first entry, at 40.*'entry'"):
            call(horizon=2)
    assert rs.brier(fit, horizon=1).value == rs.brier(fit, horizon=1, landmark="entry").value


@pytest.mark.parametrize(("confInt", "level"), [(0.8, 0.8), (True, 0.95)])
def test_every_score_takes_a_level(fit, confInt, level):
    width, options = 2 * norm.ppf((1 + level) / 2), {"confInt": confInt}
    scores = [call(fit, times=[0.5, 1], **options) for call in (rs.brier, rs.auc, rs.icon)]
    error, comparison = scores[0], rs.compare(f"{ANY_EVENT} ~ x", DATA, models=["cox"], **QUICK, **options)
    tables = [x.table for x in (*scores, comparison, rs.rocCurve(fit, 0.5, **options))]
    tables += [error.byLandmark, comparison.atHorizon, error.calibrationSummary().drop(index=2)]
    tables += [error.netBenefit(thresholds=0.3), error.minus(rs.brier(fit, DATA, times=[0.5, 1]))]
    found = rs.importance(fit, byTime=[0.5], seed=1, **options)
    for table in (*tables, found.table, found.byTime):
        assert_allclose(table["upper"] - table["lower"], width * table["se"])
    for score in scores:
        assert score.upper - score.lower == pytest.approx(width * score.se)
    for text in (
        *map(repr, (*scores, comparison)),
        comparison.plot().get_xlabel(),
        error.plot("smooth").get_ylabel(),
    ):
        assert f"{level:.0%} limits" in text


def test_calibration_takes_a_level_on_its_own_scale(fit):
    score, ratio = rs.brier(fit, times=1), norm.ppf(0.9) / norm.ppf(0.975)
    for table, scale in [
        (score.calibration, lambda p: np.log(-np.log(1 - p))),
        (score.calibrationCurve, lambda p: np.log(p / (1 - p))),
    ]:
        narrow, usual = (scale(x["observed"]) - scale(x["lower"]) for x in (table(confInt=0.8), table()))
        assert_allclose(narrow, ratio * usual)
    assert "limits" not in repr(rs.brier(fit, times=1, confInt=False))
    with pytest.raises(rs.RocsurvError, match="level between 0 and 1"):
        rs.auc(fit, times=1, confInt=95)


@pytest.mark.parametrize("summary", ["rmst", "quantile"])
def test_a_summary_of_a_curve_takes_a_level(fit, summary):
    plain, at_80, at_95 = (getattr(fit.predict(ROWS, times=1, confInt=x), summary) for x in (None, 0.8, 0.95))
    expected = at_80(0.5, confInt=True)
    assert expected.equals(plain(0.5, confInt=0.8)) and expected.equals(at_95(0.5, confInt=0.8))
    assert not expected.equals(at_95(0.5, confInt=True))
