import numpy as np
import pandas as pd
import pytest
from sksurv.metrics import brier_score, integrated_brier_score
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

from rocsurv import RocsurvError, RocsurvWarning, datasets, predict, rocForest, rocTree
from rocsurv.models.scores.brier import brier
from rocsurv.models.scores.concordance import icon

BASELINE, INTERVALS = "Surv(time, event) ~ z + w", "Surv(start, stop, event) ~ z"
TIMES = np.array([0.2, 0.35, 0.6, 1.0])


def baseline(seed, n=200):
    random = np.random.default_rng(seed)
    z, w = random.normal(size=(2, n))
    failure, censoring = random.exponential(np.exp(-z)), random.uniform(0, 3, n)
    return pd.DataFrame(
        {"time": np.minimum(failure, censoring), "event": failure < censoring, "z": z, "w": w}
    )


def forest(formula, data, trees=40, **arguments):
    return rocForest(formula, data, control={"numTree": trees}, seed=1, n_jobs=1, **arguments)


def tree(formula, data, **arguments):
    return rocTree(formula, data, ensemble=False, control={"numFold": 0}, n_jobs=1, **arguments)


def outcomes(data):
    return Surv.from_dataframe("event", "time", data)


def intervals(*rows):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event"]).assign(z=1.0)


@pytest.fixture(scope="module")
def fit():
    return forest(BASELINE, baseline(1))


@pytest.mark.parametrize("seed", [None, 2, 3, 4])
def test_it_equals_scikit_survival_on_baseline_data(fit, seed):
    given = None if seed is None else baseline(seed)
    data = baseline(seed or 1)
    y = outcomes(data)
    times = np.sort(data.time)[5:-5:3]  # event and censoring times themselves
    times = np.sort(np.append(times, TIMES))
    survival = predict(fit, given, times=times).to_numpy()
    score = brier(fit, given, times=times)
    assert np.abs(score.byTime.brier - brier_score(y, y, survival, times)[1]).max() < 1e-10
    assert score.value == pytest.approx(integrated_brier_score(y, y, survival, times), abs=1e-10)

    steps, curve = kaplan_meier_estimator(data.event, data.time)
    plain = np.tile(curve[np.searchsorted(steps, times, side="right") - 1], (len(data), 1))
    assert score.null == pytest.approx(integrated_brier_score(y, y, plain, times), abs=1e-10)
    assert score.skill == pytest.approx(1 - score.value / score.null)
    assert list(score.byTime.atRisk) == [(data.time >= time).sum() for time in times]


def test_a_landmark_equals_scikit_survival_on_those_still_at_risk():
    data = datasets.simu_aids(300, seed=1)
    jitter = np.random.default_rng(1).uniform(0, 1e-3, 301)[data.patient]
    data["stop"] += jitter * ~data.patient.duplicated(keep="last")  # no ties
    fit = forest("Surv(start, stop, event) ~ karnofsky + CD4", data, id="patient")
    ends = data.groupby("patient").last().assign(time=lambda x: x.stop)
    times = np.array([5.0, 7.5, 11.0])
    score = brier(fit, landmark=[6, 4, 3], times=times)
    for landmark, row in zip([3, 4, 6], score.byLandmark.itertuples(), strict=True):
        later, alive = times[times > landmark], (ends.time > landmark).to_numpy()
        y, survival = outcomes(ends[alive]), predict(fit, times=later, landmark=landmark).to_numpy()[alive]
        assert row.brier == pytest.approx(integrated_brier_score(y, y, survival, later), abs=1e-10)
        assert (row.landmark, row.subjects) == (landmark, alive.sum())
        assert row.events == ends.event[alive & (ends.time <= 11)].sum()
    assert score.value == pytest.approx(score.byLandmark.brier.mean())


def test_ties_and_the_close_of_follow_up_on_paper():
    """The event at 2 is weighed by G(2-) = 1, and those who outlive 2 by G(2) = 2/3."""
    data = pd.DataFrame({"time": [1, 2, 2, 3, 3], "event": [1, 1, 0, 1, 0], "z": 1})
    score = brier(tree("Surv(time, event) ~ z", data), times=[2, 3]).byTime
    at_2, at_3 = np.exp(-np.cumsum([1 / 5 + 1 / 4, 1 / 2]))
    expected = [(2 * at_2**2 + 3 * (1 - at_2) ** 2) / 5, (3.5 * at_3**2 + 1.5 * (1 - at_3) ** 2) / 5]
    np.testing.assert_allclose(score.brier, expected)
    np.testing.assert_allclose(score.null, [0.6 * 0.4, 0.3 * 0.7])


@pytest.mark.parametrize("seed", range(5))
def test_with_ties_the_weights_still_give_back_kaplan_meier(seed):
    data = baseline(seed).assign(time=lambda x: np.floor(4 * x.time.clip(upper=2)))  # events at 0 too
    times, curve = kaplan_meier_estimator(data.event, data.time)
    score = brier(tree(BASELINE, data), times=times)
    np.testing.assert_allclose(score.byTime.null, curve * (1 - curve), atol=1e-12)


def test_delayed_entry_on_paper():
    """At 5: a is weighed by 1, b and d by 1 / (2/3) for c's censoring at 3, and e, who came later, by 1."""
    rows = ("a", 0, 2, 1), ("b", 0, 6, 0), ("c", 1, 3, 0), ("d", 2.5, 4, 1), ("e", 3, 7, 1), ("f", 5, 8, 0)
    score = brier(tree(INTERVALS, intervals(*rows), id="id"), times=5)
    for value, from_0, from_2 in [(score.value, np.exp(-2 / 3), np.exp(-1 / 3)), (score.null, 4 / 9, 2 / 3)]:
        expected = from_0**2 + 1.5 * (1 - from_0) ** 2 + 1.5 * from_2**2 + (1 - from_2) ** 2
        assert value == pytest.approx(expected / 5)
    assert score.byLandmark.subjects[0] == 5


def test_with_delayed_entry_censoring_does_not_move_the_score():
    random = np.random.default_rng(1)
    z, start = random.integers(2, size=40_000), random.uniform(0, 1.5, 40_000).round(3)
    failure = (start + 0.001 + random.exponential(np.exp(1 - 1.5 * z))).round(3)
    censoring = start + 0.0005 + random.exponential(2, len(z)).round(3)
    full = pd.DataFrame({"start": start, "stop": failure, "event": True, "z": z})
    censored = full.assign(stop=np.minimum(failure, censoring), event=failure < censoring)
    fit = tree(INTERVALS, censored[:500])
    rows = full[500:][lambda x: x.start < 1.2]
    truth = np.mean((predict(fit, rows, times=1.2).to_numpy()[:, 0] - (rows.stop > 1.2)) ** 2)
    assert brier(fit, full[500:], times=1.2).value == pytest.approx(truth, abs=1e-10)
    assert brier(fit, censored[500:], times=1.2).value == pytest.approx(truth, abs=0.003)


def test_a_gap_censors_and_a_landmark_takes_only_those_under_observation():
    others = ("b", 0, 2, 1), ("c", 0, 6, 0), ("d", 0, 4, 1), ("e", 0, 7, 1)
    fit = tree(INTERVALS, intervals(("a", 0, 1, 0), ("a", 3, 5, 1), *others), id="id")
    score = brier(fit, times=5.5)
    assert score.value == pytest.approx(brier(fit, intervals(("a", 0, 1, 0), *others), times=5.5).value)
    assert "Subjects a count as censored" in score.notes[-1]
    by_landmark = brier(fit, landmark=[1, 2.5, 3], times=5.5).byLandmark
    assert list(by_landmark.subjects) == [4, 3, 4]
    assert list(by_landmark.events) == [2, 1, 2]


def telltale(form, seed):
    """z is noise, until its last reading gives a death away."""
    data = baseline(seed, 120).rename_axis("id").reset_index()
    if form == "long":
        rows = data.merge(data[["time"]].rename(columns={"time": "at"}), how="cross").query("at <= time")
        rows = rows.assign(time=rows["at"], event=rows.event & (rows["at"] == rows.time))
        tells = rows.event & (rows.time > rows.time.min())  # the first row is all that is known of entry
        return rows.assign(z=np.where(tells, 9.0, rows.w)), "Surv(time, event) ~ z", {}
    first = data.assign(at=0.0, stop=data.time - 1e-5, died=False, z=data.w)
    last = data.assign(at=first.stop, stop=data.time, died=data.event, z=np.where(data.event, 9.0, data.w))
    if form == "visits":
        return pd.concat([first, last]), "Surv(time, event) ~ z", {"timeVar": "at"}
    return pd.concat([first, last]), "Surv(at, stop, died) ~ z", {}


@pytest.mark.parametrize("form", ["intervals", "long", "visits"])
@pytest.mark.parametrize("is_landmark_model", [False, True])
def test_a_path_that_ends_at_death_cannot_leak_the_outcome(form, is_landmark_model):
    training, formula, arguments = telltale(form, 1)
    data = telltale(form, 2)[0]
    control = {"numTree": 20, "minSplitTerm": 1, "minSplitNode": 2}
    fit = rocForest(formula, training, "id", control=control, seed=1, n_jobs=1, **arguments)
    deaths = np.sort(baseline(2, 120).query("event").time)
    landmark = deaths[10] - 2e-5 if is_landmark_model else None  # the next reading gives a death away
    times = deaths[10:50:5]

    honest = data.assign(z=data.w)
    leaks = predict(fit, data, times=times).to_numpy() - predict(fit, honest, times=times).to_numpy()
    assert np.abs(leaks).max() > 0.05
    scores = [brier(fit, rows, landmark=landmark, times=times).byTime for rows in (data, honest)]
    pd.testing.assert_frame_equal(*scores, check_exact=True)


def test_the_long_form_is_read_at_a_landmark_as_predict_reads_it():
    data, formula, _ = telltale("long", 1)
    data["z"] = np.random.default_rng(1).normal(size=len(data))
    fit, ends = tree(formula, data, id="id"), baseline(1, 120)
    for landmark in (0.1, np.sort(ends.time)[30]):
        alive = (ends.time > landmark).to_numpy()
        y, survival = outcomes(ends[alive]), predict(fit, data, times=1, landmark=landmark).to_numpy()[alive]
        expected = brier_score(y, y, survival, 1)[1][0]
        assert brier(fit, landmark=landmark, times=1).value == pytest.approx(expected, abs=1e-10)


def test_a_long_form_whose_first_rows_are_dated_at_several_events_says_so():
    data = pd.DataFrame({"id": [1, 2, 3, 3, 4, 4], "time": [1, 1, 1, 2, 1, 2], "event": [1, 1, 0, 1, 0, 0]})
    fit = tree("Surv(time, event) ~ z", data.assign(z=range(6)), id="id")
    assert "first covariates are dated 1" in brier(fit, times=2).notes[-1]
    assert "long form" not in repr(brier(fit, times=2, landmark=1))
    assert "long form" not in repr(brier(fit, data.assign(z=data.id), times=2))


def test_it_says_what_it_was_measured_on_as_icon_does(fit):
    training, single = baseline(1), tree(BASELINE, baseline(1))
    cases = [(fit, None, "out of bag"), (fit, training, "apparent"), (fit, baseline(2)[:50], "new data")]
    for model, data, words in [*cases, (single, None, "apparent")]:
        score = brier(model, data)
        assert score.measuredOn == icon(model, data).measuredOn == words
        assert words in repr(score).splitlines()[0]
        assert "too high" not in repr(score)
    assert brier(fit, training).value < brier(fit).value < brier(fit).null
    assert "cptable" in repr(brier(single))


def test_a_calibrated_forest_is_scored_by_its_own_curves_and_called_optimistic():
    data = baseline(1)
    fit = rocForest(BASELINE, data, control={"numTree": 40, "calibrate": True}, seed=1, n_jobs=1)
    score, y = brier(fit, times=TIMES), outcomes(data)
    expected = integrated_brier_score(y, y, predict(fit, times=TIMES).to_numpy(), TIMES)
    assert score.value == pytest.approx(expected, abs=1e-10)
    assert score.measuredOn == "out of bag, optimistic"


def test_subjects_without_a_tree_are_left_out_and_named():
    data = baseline(1)
    fit = forest(BASELINE, data, trees=3)
    kept = (fit.inbag == 0).any(axis=0)
    with pytest.warns(RocsurvWarning, match="every tree's sample"):
        survival = predict(fit, times=TIMES).to_numpy()[kept]
    score, y = brier(fit, times=TIMES), outcomes(data[kept])
    assert score.value == pytest.approx(integrated_brier_score(y, y, survival, TIMES), abs=1e-10)
    assert "left out" in repr(score)


def test_default_times_and_horizons(fit):
    end = np.quantile(baseline(1).time, 0.9)
    np.testing.assert_allclose(brier(fit).byTime.Time, np.arange(1, 101) * end / 100)
    score = brier(fit, landmark=[0.5, 0], horizon=1)
    assert list(score.byLandmark.until) == [1, 1.5]
    assert score.byLandmark.brier[0] == pytest.approx(brier(fit, times=np.arange(1, 101) / 100).value)
    assert "Mean over 2 landmarks" in repr(score)


def test_neither_row_order_nor_the_unit_of_time_matters():
    data, formula = datasets.simu_aids(150, seed=2), "Surv(start, stop, event) ~ karnofsky + CD4"
    other = data.sample(frac=1, random_state=1).assign(start=data.start / 12, stop=data.stop / 12)
    months = brier(forest(formula, data, id="patient"), landmark=[2, 4], horizon=6)
    years = brier(forest(formula, other, id="patient"), landmark=[1 / 6, 1 - 2 / 3], horizon=0.5)
    np.testing.assert_allclose(years.byTime[["brier", "null"]], months.byTime[["brier", "null"]], atol=1e-12)


def test_calibration_is_kaplan_meier_within_groups_of_like_risk(fit):
    data, risk = baseline(1), 1 - predict(fit, times=0.6).to_numpy()[:, 0]
    table = brier(fit, times=TIMES).calibration(time=0.6, groups=4)
    for row, members in zip(table.itertuples(), np.split(np.argsort(risk), 4), strict=True):
        part = data.iloc[members]
        steps, curve, limits = kaplan_meier_estimator(part.event, part.time, conf_type="log-log")
        last = np.searchsorted(steps, 0.6, side="right") - 1
        expected = [50, risk[members].mean(), 1 - curve[last], 1 - limits[1, last], 1 - limits[0, last]]
        np.testing.assert_allclose(
            [row.subjects, row.predicted, row.observed, row.lower, row.upper], expected
        )


def test_calibration_keeps_equal_predictions_together():
    data = baseline(1).assign(z=lambda x: x.z > 1)
    table = brier(tree("Surv(time, event) ~ z", data), times=0.3).calibration(groups=10)
    assert list(table.subjects) == [(~data.z).sum(), data.z.sum()]


def test_times_past_training_warn(fit):
    longer = baseline(2).assign(time=lambda x: 3 * x.time)
    with pytest.warns(RocsurvWarning, match="stay flat"):
        brier(fit, longer, times=4)
    score = brier(fit, longer)
    assert score.byTime.Time.max() == baseline(1).time.max()
    assert score.notes == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 1, "horizon": 1}, "Give one of them"),
        ({"times": [0.5, 2], "landmark": 1}, "must come after the landmark 1"),
        ({"times": 0.5, "landmark": [0, 1]}, "No time comes after the landmark 1"),
        ({"times": [1, 50]}, "Nobody is under observation at times 50"),
        ({"horizon": 50}, "shorten the horizon"),
        ({"horizon": 0}, "horizon must be a number above 0"),
        ({"landmark": 50}, "No subject is under observation"),
        ({"landmark": [-1]}, "landmark must be finite and not negative"),
        ({"id": "z"}, "Pass data too"),
        ({"data": baseline(2).drop(columns="event")}, "no column 'event'"),
    ],
)
def test_bad_input_says_what_to_do(fit, arguments, message):
    with pytest.raises(RocsurvError, match=message):
        brier(fit, **arguments)


def test_a_formula_has_no_curves_and_calibration_needs_a_scored_time(fit):
    with pytest.raises(RocsurvError, match="Expected a fit"):
        brier("Surv(time, event) ~ z", baseline(1))
    score = brier(fit, times=TIMES)
    with pytest.raises(RocsurvError, match="such as 0.35, 0.6"):
        score.calibration(time=0.5)
    with pytest.raises(RocsurvError, match="landmark 0.1 was not scored"):
        score.calibration(landmark=0.1)
