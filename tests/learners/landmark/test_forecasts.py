"""What a landmark model predicts, and what cannot change it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from rocsurv import brier, predict, profile, rocLandmark
from rocsurv.models.fit import model_of
from tests.cohorts import COVARIATES, FORMULA, messy_cohort

DATA, NEW = messy_cohort(0, n=150), messy_cohort(1, n=40)


def fit_to(data=DATA, formula=FORMULA, control=None, horizon=2, **options):
    control = {"numTree": 30} | (control or {})
    return rocLandmark(formula, data, "id", control=control, horizon=horizon, seed=1, n_jobs=1, **options)


usual = cache(fit_to)


def risks(fit, data=NEW, landmark=2.1, horizon=(0.5, 2), **options):
    return predict(fit, data, "risk", landmark=landmark, horizon=horizon, **options).to_numpy()


def cut_at(data, time):
    """The same paths, with a row that starts at the time."""
    spans = data[(data["start"] < time) & (time < data["stop"])]
    return pd.concat(
        [data.drop(spans.index), spans.assign(stop=time, event=0), spans.assign(start=time)],
        ignore_index=True,
    )


@pytest.mark.filterwarnings("ignore:In newdata, .* has")
def test_nothing_after_the_landmark_matters():
    expected, known = risks(usual()), NEW[NEW["start"] <= 2.1]
    is_open = known["stop"] > 2.1
    died = known.assign(stop=known["stop"].mask(is_open, 2.2), event=known["event"].mask(is_open, 1))
    later = known[is_open].assign(start=2.100001, stop=9, marker=np.inf, count=7, event=1)
    went_on = known.assign(stop=known["stop"].mask(is_open, 2.100001), event=known["event"].mask(is_open, 0))
    assert known["id"].nunique() == 40 and np.isfinite(expected).sum() > 40
    for data in (died, went_on, pd.concat([went_on, later])):
        np.testing.assert_array_equal(risks(usual(), data), expected)


def test_no_value_after_the_last_landmark_is_learnt_from():
    data = DATA.assign(stop=DATA["stop"] - DATA["id"] / 10**4 * ~DATA["id"].duplicated(keep="last"))
    changed = data.assign(marker=data["marker"].mask(data["start"] > 3, 5 * data["event"]))
    np.testing.assert_array_equal(*(risks(fit_to(x, landmarks=[0, 1, 2, 3])) for x in (data, changed)))


def test_the_past_matters():
    path = pd.DataFrame(
        {"start": [0, 1, 2], "stop": [1, 2, 3], "age": 40, "count": 0, "arm": "a", "site": "s0"}
    )
    low, high = (risks(usual(), path.assign(marker=[past, past, 0])) for past in (-2, 2))
    assert np.all(np.abs(high / low - 1) > 0.01)


def test_cutting_rows_and_shuffling_them_changes_nothing():
    other = fit_to(cut_at(cut_at(DATA, 0.3), 1.7).sample(frac=1, random_state=0))
    np.testing.assert_allclose(risks(other, cut_at(NEW, 1.1).sort_values("id")), risks(usual()), rtol=1e-7)


@pytest.mark.parametrize(("unit", "origin"), [(365.25, 0), (0.1, 2000)])
def test_the_unit_and_origin_of_time_change_nothing(unit, origin):
    def moved(data):
        return data.assign(start=origin + unit * data["start"], stop=origin + unit * data["stop"])

    other = fit_to(moved(DATA), horizon=2 * unit)
    np.testing.assert_allclose(other.landmarks, origin + unit * usual().landmarks)
    found = risks(other, moved(NEW), origin + 2.1 * unit, [0.5 * unit, 2 * unit])
    np.testing.assert_allclose(found, risks(usual()), rtol=1e-6)


def test_landmarks_that_are_whole_numbers_are_not_taken_for_counts():
    landmarks, tenths = np.arange(5.0), DATA.assign(start=DATA["start"] / 10, stop=DATA["stop"] / 10)
    whole, other = fit_to(landmarks=landmarks), fit_to(tenths, horizon=0.2, landmarks=landmarks / 10)
    np.testing.assert_allclose(risks(other, tenths, 0.21, 0.2), risks(whole, DATA, 2.1, 2), rtol=1e-6)


def test_visits_are_read_as_intervals_are():
    visits = DATA.assign(end=DATA.groupby("id")["stop"].transform("max"))
    intervals = DATA.assign(stop=DATA.groupby("id")["start"].shift(-1).fillna(visits["end"]))
    with pytest.warns(UserWarning, match="delayed entry"):
        by_visit = fit_to(visits, FORMULA.replace("start, stop", "end"), timeVar="start")
    np.testing.assert_array_equal(
        risks(by_visit, NEW.drop(columns="event")), risks(fit_to(intervals), NEW.assign(event=0))
    )


def test_a_row_with_no_time_is_of_the_landmark():
    rows = NEW[COVARIATES].head(5)
    expected = risks(usual(), rows.assign(id=range(5), start=2.1, stop=3))
    np.testing.assert_array_equal(risks(usual(), rows), expected)
    found = profile(usual(), {"marker": [0.5]}, type="survival", landmark=2.1, times=[2.6, 4.1])
    steady = pd.DataFrame([found.held | {"marker": 0.5}])
    np.testing.assert_allclose(1 - found.to_numpy(), risks(usual(), steady))


def test_the_summaries_of_a_curve_agree_with_it():
    found = predict(usual(), NEW[NEW["id"] == 3], landmark=[0.5, 1])
    for row, landmark in enumerate(found.landmarks):
        times = landmark + np.arange(2000) / 1000
        curve = predict(usual(), NEW[NEW["id"] == 3], landmark=landmark, times=times).to_numpy()[0]
        assert found.rmst(2.25)[row] == pytest.approx(curve[times < 2.25].sum() / 1000, abs=1e-9)
        assert found.quantile(0.05)[row] == pytest.approx(times[np.argmax(curve <= 0.95)])
        assert np.isnan(found.quantile(0.999)[row])


def test_the_controls_and_seed_repeat_the_fit():
    np.testing.assert_array_equal(risks(fit_to(control=usual().control)), risks(usual()))


@pytest.mark.parametrize("term", ["", " + cluster(ward)"])
def test_samples_and_folds_are_of_subjects_or_clusters(term):
    model = model_of(fit_to(DATA.assign(ward=DATA["id"] % 30), FORMULA + term))
    ids = model.training.cohort.ids[model.blend.training.cohort.ids]
    draws = pd.DataFrame(
        np.vstack([model.blend.parts[1].forest.weights, model.blend.parts[0].additive.fold]).T
    )
    assert draws.groupby(ids % 30 if term else ids).nunique().eq(1).all(axis=None)
    assert draws.nunique().gt(1).all() and len(ids) > 5 * len(set(ids))


def yearly_visits(seed, n, rate, repeated=False):
    """Five years of six markers of noise, and events at a constant rate."""
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(random.normal(size=(5 * n, 6))).add_prefix("x")
    rows = rows.assign(id=np.repeat(range(n), 5), start=np.tile(np.arange(5.0), n))
    pieces = []
    while len(rows):
        wait, end = random.exponential(1 / rate, len(rows)), np.floor(rows["start"]) + 1
        pieces.append(
            rows.assign(stop=np.minimum(rows["start"] + wait, end), event=rows["start"] + wait < end)
        )
        rows = pieces[-1].query("event").assign(start=lambda x: x["stop"])
    data = pd.concat(pieces).sort_values(["id", "start"])
    return data if repeated else data[data.groupby("id")["event"].cumsum() - data["event"] == 0]


def test_noise_has_no_skill_held_out_or_on_new_subjects():
    fit = fit_to(yearly_visits(0, 600, 0.15), "Surv(start, stop, event) ~ .", landmarks=range(4))
    for data in (None, yearly_visits(1, 2000, 0.15)):
        assert abs(brier(fit, data, landmark=[0, 1, 2, 3], horizon=2).skill) < 0.01


def test_weights_count_by_their_ratios():
    data = DATA.assign(w=np.where(DATA.groupby("id")["event"].transform("max"), 1.0, 3.0))
    weighted = risks(fit_to(data, weights="w"))
    np.testing.assert_allclose(risks(fit_to(data, weights=2 * data["w"])), weighted)
    assert np.nanmean(weighted) < 0.7 * np.nanmean(risks(usual()))


@pytest.mark.filterwarnings("ignore:In newdata, .* has a blank")
def test_missing_values_drop_nobody():
    data = DATA.assign(marker=DATA["marker"].mask(DATA["id"] % 4 == 0))
    fit = fit_to(data)
    assert "150 subjects" in repr(fit) and fit.control["na"] == "split"
    unknown = risks(fit, NEW.assign(marker=np.nan, age=np.nan))
    np.testing.assert_array_equal(np.isnan(unknown), np.isnan(risks(fit)))


def test_competing_causes_share_the_risk():
    data = DATA.assign(cause=DATA["event"] * (1 + DATA["id"] % 2))
    fit = fit_to(data, FORMULA.replace("event", "factor(cause)"), landmarks=[0, 1, 2, 3])
    options = {"landmark": 2.1, "horizon": [0.5, 2]}
    first, second = (predict(fit, NEW, "incidence", cause=k, **options).to_numpy() for k in (1, 2))
    np.testing.assert_allclose(first + second, 1 - predict(fit, NEW, **options).to_numpy())
    alone = fit_to(
        data, FORMULA.replace("event", "cause == 2"), fit.control | {"forestShare": 0}, landmarks=range(4)
    )
    assert np.nanmean(second) < np.nanmean(risks(alone)) < 1.3 * np.nanmean(second)
    assert np.nanmean(second) < np.nanmean(risks(fit.cause(2)))


def test_repeated_events_give_the_expected_count():
    data = yearly_visits(0, 200, 0.5, repeated=True)
    fit = fit_to(data, "Surv(start, stop, event) ~ x0", {"repeated": True})
    count = predict(fit, data, "cumhaz", landmark=1, horizon=2).to_numpy()
    assert count.mean() == pytest.approx(2 * data["event"].sum() / (200 * 5), rel=0.05)
