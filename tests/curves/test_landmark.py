"""predict(..., landmark=s) in each of the four data forms."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, predict, rocForest, rocTree

VISITS = np.arange(6.0)
TIMES = np.array([3.0, 3.7, 4.5])
CONTROL = {"numTree": 12, "minSplitNode": 10, "minSplitTerm": 5}
CALLS = {
    "one row": {"formula": "Surv(Time, death) ~ z + w"},
    "intervals": {"formula": "Surv(start, stop, event) ~ z + w", "id": "id"},
    "long": {"formula": "Surv(Time, death) ~ z + w", "id": "id"},
    "visits": {"formula": "Surv(Time, death) ~ z + w", "id": "id", "timeVar": "measured"},
}
CHANGING = ["intervals", "long", "visits"]


def cohort_in(form):
    """90 subjects whose z is drawn anew at each visit. `measured` is when a row's values became known."""
    random = np.random.default_rng(3)
    z, w = random.normal(size=(90, len(VISITS))), random.normal(size=90)
    failure = random.exponential(4 * np.exp(-z[:, 0] - w / 2))
    end = np.minimum(failure, random.uniform(2, 6, size=90))
    rows = []
    for i in range(90):
        died = int(failure[i] == end[i])
        dates = np.sort(end[end <= end[i]]) if form == "long" else VISITS[end[i] > VISITS]
        for date in dates[:1] if form == "one row" else dates:
            row = {"id": i, "measured": date, "z": z[i, int(date)], "w": w[i], "Time": end[i], "death": died}
            if form == "long":
                row |= {"Time": date, "death": died * (date == end[i])}
            if form == "intervals":
                row |= {"start": date, "stop": min(date + 1, end[i]), "event": died * (date + 1 >= end[i])}
            rows.append(row)
    return pd.DataFrame(rows), np.where(failure == end, end, np.inf)


@pytest.fixture(scope="module", params=CALLS)
def case(request):
    data, event_time = cohort_in(request.param)
    fit = rocForest(data=data, control=CONTROL, seed=1, n_jobs=1, **CALLS[request.param])
    return fit, data, event_time


def known_at(data, landmark):
    return data[data.measured <= landmark].groupby("id")[["z", "w"]].last()


def survival(fit, newdata, **options):
    return predict(fit, newdata, times=TIMES, **options).to_numpy()


@pytest.mark.parametrize("landmark", [0.5, 2.0, 2.0001, 2.9])
def test_it_is_survival_with_the_last_values_held_given_survival_so_far(case, landmark):
    fit, data, event_time = case
    held = predict(fit, known_at(data, landmark), times=[landmark, *TIMES]).to_numpy()
    expected = np.where(event_time[:, None] <= landmark, np.nan, held[:, 1:] / held[:, :1])
    assert 0 < np.isnan(expected[:, 0]).sum() < 80
    np.testing.assert_allclose(survival(fit, data, landmark=landmark), expected, rtol=1e-12)


@pytest.mark.parametrize("form", CHANGING)
def test_later_measurements_change_nothing(form):
    data, _ = cohort_in(form)
    fit = rocForest(data=data, control=CONTROL, seed=1, n_jobs=1, **CALLS[form])
    altered = data.assign(z=np.where(data.measured > 2.5, 9.0, data.z))
    np.testing.assert_array_equal(survival(fit, altered, landmark=2.5), survival(fit, data, landmark=2.5))
    assert not np.allclose(survival(fit, altered), survival(fit, data))


@pytest.mark.parametrize("form", CALLS)
@pytest.mark.parametrize("landmark", [0.0, 1.0, 2.0, 2.0001, 2.5])
def test_training_subjects_are_read_as_they_would_be_in_newdata(form, landmark):
    data, _ = cohort_in(form)
    tree = rocTree(data=data, ensemble=False, control={"numFold": 0}, seed=1, n_jobs=1, **CALLS[form])
    np.testing.assert_allclose(
        survival(tree, None, landmark=landmark), survival(tree, data, landmark=landmark), rtol=1e-12
    )


def test_an_event_at_the_landmark_is_already_past(case):
    fit, data, event_time = case
    subject = np.argsort(event_time)[20]
    at, before = (survival(fit, data, landmark=event_time[subject] - gap) for gap in (0, 1e-4))
    assert np.isnan(at[subject]).all()
    assert not np.isnan(before[subject]).any()


def test_every_curve_and_summary_starts_at_the_landmark(case):
    fit, data, event_time = case
    alive = event_time > 2
    prediction = predict(fit, data, times=[1.0, 2.0, 3.0], landmark=2)
    curves = prediction.to_numpy()[alive]
    assert np.isnan(curves[:, 0]).all()
    np.testing.assert_array_equal(curves[:, 1], 1)
    cumhaz = predict(fit, data, "cumhaz", times=3, landmark=2).to_numpy()[alive, 0]
    np.testing.assert_allclose(np.exp(-cumhaz), curves[:, 2])

    held = predict(fit, known_at(data, 2), "hazard", times=3).to_numpy()[alive, 0]
    np.testing.assert_allclose(prediction.hazFun(3)[alive], held)
    steps = np.concatenate([[2], np.sort(event_time[alive & (event_time < 4)]), [4]])
    areas = prediction.survFun(steps[:-1]) @ np.diff(steps)
    np.testing.assert_allclose(prediction.rmst(4), areas)
    assert np.nanmin(prediction.quantile(0.1)) > 2


@pytest.fixture(scope="module")
def root():
    """Nelson-Aalen by hand: increments of 1/5 at time 0, 1/4 at 1, 1/3 at 2 and 1/2 at 3."""
    data = pd.DataFrame({"time": [0, 1, 2, 3, 4], "event": [1, 1, 1, 1, 0], "z": 1.0})
    return rocTree("Surv(time, event) ~ z", data, ensemble=False, control={"numFold": 0}, n_jobs=1)


@pytest.mark.parametrize(
    ("landmark", "cumhaz"), [(0, 1 / 4 + 1 / 3 + 1 / 2), (1, 1 / 3 + 1 / 2), (1.5, 1 / 3 + 1 / 2), (3, 0)]
)
def test_events_up_to_the_landmark_are_left_out_of_the_curve(root, landmark, cumhaz):
    predicted = predict(root, {"z": [1.0]}, "cumhaz", times=3, landmark=landmark).to_numpy()
    assert predicted[0, 0] == pytest.approx(cumhaz)


def test_late_entry_gaps_and_the_end_of_a_path():
    data, _ = cohort_in("intervals")
    fit = rocForest(data=data, control=CONTROL, seed=1, n_jobs=1, **CALLS["intervals"])
    rows = [
        ("enters later", 2.5, 4, 1.0),
        ("enters just then", 2, 4, 1.0),
        ("in a gap", 0, 1, 1.0),
        ("in a gap", 2.5, 4, -1.0),
        ("last seen earlier", 0, 1, 1.0),
        ("measured at 2 but for rounding", 0, 2 + 1e-15, -1.0),
        ("measured at 2 but for rounding", 2 + 1e-15, 4, 1.0),
    ]
    paths = pd.DataFrame(rows, columns=["id", "start", "stop", "z"]).assign(w=0.0)
    curves = survival(fit, paths, landmark=2)
    high, low = survival(fit, {"z": [1.0, -1.0], "w": 0.0}, landmark=2)
    assert not np.allclose(high, low)
    assert np.isnan(curves[0]).all()
    np.testing.assert_allclose(curves[1:], [high] * 4)


@pytest.mark.parametrize("landmark", [-1, np.nan, True])
def test_a_landmark_is_a_time(root, landmark):
    with pytest.raises(RocsurvError, match="landmark must be a number"):
        predict(root, landmark=landmark)
