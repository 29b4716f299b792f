"""Dense records: the summaries against their formulas, and what the choice of them promises."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    Measurements,
    RocsurvError,
    RocsurvWarning,
    explain,
    export,
    importance,
    join_data,
    load,
    predict,
    rocLandmark,
)
from rocsurv.engine.history import KINDS
from rocsurv.learners.landmark import baselines, choosing
from rocsurv.learners.landmark.history import Summaries
from rocsurv.models.fit import model_of

pytestmark = pytest.mark.filterwarnings("ignore:Missing values in")
FORMULA, TESTS = "Surv(tstart, tstop, dead) ~ .", ["pulse", "score", "swab"]


def records(seed, n=120):
    """Tests stop after day 2 of 12. A score often repeats, and a swab, always 1, is ordered for the ill."""
    random = np.random.default_rng(seed)
    ill, rows = random.normal(size=n), []
    for id in range(n):
        for test, count in zip(TESTS, [40, 8, random.poisson(np.exp(0.7 * ill[id]))], strict=True):
            days = np.sort(random.choice(97, min(count, 97), replace=False)) / 48
            noisy = ill[id] * days + random.normal(size=len(days))
            values = {"pulse": noisy, "score": noisy.round().clip(-1, 1), "swab": np.ones(len(days))}[test]
            rows.append(pd.DataFrame({"id": id, "day": days, "test": test, "value": values}))
    time = 2 + random.exponential(6 / np.exp(ill))
    patients = {"id": range(n), "age": random.normal(size=n), "time": time.clip(max=12), "dead": time < 12}
    return pd.DataFrame(patients), pd.concat(rows, ignore_index=True)


def joined(patients, results):
    tests = Measurements(results, "day", "value", by="test")
    return join_data("Surv(time, dead)", patients, tests, id="id", account="return")[0]


PATIENTS, RESULTS = records(1)
DATA = joined(PATIENTS, RESULTS)


def rich_fit(data=DATA, formula=FORMULA, control=None, **options):
    """As if the cohort had enough events for every summary."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choosing, "_RICH_EVIDENCE", 0)
        patch.setattr(choosing, "_EVENTS_A_COLUMN", 1)
        control = {"numTree": 30} | (control or {})
        return rocLandmark(formula, data, "id", control=control, seed=1, **({"horizon": 8} | options))


@pytest.fixture(scope="module")
def fit():
    return rich_fit()


def risks(fit, data, landmark=(0.3, 1.01, 2, 5)):
    return predict(fit, data, "risk", landmark=list(landmark), horizon=[2, 6]).to_numpy()


def by_formula(kind, memory, marker, times, values, now):
    if kind == "time since":
        return now - max(times, default=0)
    if not len(times):
        return 0 if kind in ("change", "trend", "spread", "count") else np.nan
    z, age = np.interp(values, marker.knots, marker.scores), (times - now) / memory
    w, lasted = np.exp(age), np.diff([*np.exp(age), 1])
    mean, past = np.average(z, weights=w), np.average(z, weights=lasted) if lasted.sum() else z[-1]
    centred = age - np.average(age, weights=w)
    return {
        "mean": np.interp(mean, marker.scores, marker.knots),
        "average": np.interp(past, marker.scores, marker.knots),
        "change": z[-1] - past,
        "trend": w @ (centred * (z - mean)) / (w[-1] + w @ centred**2),
        "spread": np.average((z - mean) ** 2, weights=w) ** 0.5,
        "count": w.sum(),
        "first": values[0],
        "lowest": min(values),
        "highest": max(values),
    }[kind]


def test_each_summary_is_its_formula_of_the_measurements_so_far(fit):
    kinds = set()
    for each in (fit, rich_fit(control={"monotone": {"score": 1}, "forestShare": 0})):
        model = model_of(each)
        summaries, copies, names = model.summaries, model.blend.training.cohort, model.design.schema.names
        markers = {marker.column: marker for marker in summaries.markers}
        ids = model.training.cohort.ids[copies.ids][copies.subject]
        for id, row in zip(ids[::23], copies.values[::23], strict=True):
            known = RESULTS[(RESULTS["id"] == id) & (RESULTS["day"] <= row[-1])]
            seen = {j: known[known["test"] == names[j]][["day", "value"]].to_numpy().T for j in markers}
            expected = [by_formula(k, m, markers[j], *seen[j], row[-1]) for k, j, m in summaries.columns]
            np.testing.assert_allclose(row[len(names) : -2], expected, atol=1e-7)
        kinds |= {column.kind for column in summaries.columns}
    assert kinds == set(KINDS)


def test_empty_cells_tell_of_measurements_as_join_data_does(fit):
    stamps = DATA[[f"{test}.measured" for test in TESTS]]
    sparse = DATA.drop(columns=list(stamps))
    sparse[TESTS] = sparse[TESTS].where(stamps.eq(DATA["tstart"], axis=0).to_numpy())
    np.testing.assert_allclose(risks(rich_fit(sparse), sparse), risks(fit, DATA), rtol=1e-9)


def test_rows_that_lack_the_times_of_measurement_are_warned_of(fit):
    with pytest.warns(RocsurvWarning, match="lack score.measured. A result that repeats"):
        risks(fit, DATA.drop(columns="score.measured"))


def test_nothing_after_a_landmark_matters_not_even_a_repeated_result(fit):
    earlier = joined(PATIENTS, RESULTS[RESULTS["day"] <= 1])
    np.testing.assert_array_equal(risks(fit, earlier, [0.5, 1]), risks(fit, DATA, [0.5, 1]))
    assert not np.allclose(risks(fit, earlier, [2]), risks(fit, DATA, [2]))


def test_a_patient_is_forecast_alike_alone_and_in_any_order(fit):
    everyone = risks(fit, DATA).reshape(len(PATIENTS), -1)
    np.testing.assert_allclose(risks(fit, DATA[DATA["id"] == 7].iloc[::-1]).ravel(), everyone[7], rtol=1e-12)


def test_the_unit_of_time_does_not_matter(fit):
    hours = joined(PATIENTS.assign(time=24 * PATIENTS["time"]), RESULTS.assign(day=24 * RESULTS["day"]))
    found = predict(rich_fit(hours, horizon=192), hours, "risk", landmark=48, horizon=[48, 144])
    np.testing.assert_allclose(found.to_numpy(), risks(fit, DATA, [2]), rtol=1e-6)


def test_a_saved_fit_keeps_the_repeated_results_of_its_own_subjects(fit, tmp_path):
    fit.save(tmp_path / "model")
    for newdata in (None, DATA):
        np.testing.assert_array_equal(risks(load(tmp_path / "model"), newdata), risks(fit, newdata))


def test_an_exported_model_reads_the_same_summaries(fit, tmp_path):
    export(fit, tmp_path / "model.json")
    assert np.nanmean(np.abs(risks(load(tmp_path / "model.json"), DATA) - risks(fit, DATA))) < 0.01


def test_importance_and_explanations_speak_of_the_covariates(fit):
    assert set(importance(fit, seed=1).table.index) == {"age", *TESTS}
    shares = explain(fit, DATA[DATA["id"] == 3], landmark=2).table
    assert set(shares.columns) == {"age", *TESTS, "(time since visit)"}


def test_landmarks_follow_the_visits_and_the_level_holds_at_each(fit):
    assert model_of(fit).baselines
    assert np.sum(fit.landmarks <= 2) >= 6 and 2 in fit.landmarks and fit.landmarks[-1] > 8
    for landmark in (0, 0.7, 2, 3.5):
        left = PATIENTS[PATIENTS["time"] > landmark]
        risk = predict(fit, DATA, "risk", landmark=landmark, horizon=8).to_numpy()
        assert np.nanmean(risk) == pytest.approx(np.mean(left["time"] <= landmark + 8), rel=0.08)


def test_few_events_get_few_summaries():
    fits = [
        rocLandmark(FORMULA, DATA, "id", horizon=8, landmarks=2, control={"forestShare": 0}, history=history)
        for history in ("auto", ["mean", "change", "elapsed"])
    ]
    assert model_of(fits[0]).summaries.columns == model_of(fits[1]).summaries.columns
    with pytest.raises(RocsurvError, match="Give it alone"):
        rich_fit(history=["auto", "mean"])


@pytest.mark.parametrize("history", ["auto", ["mean", "change", "elapsed"]])
@pytest.mark.filterwarnings("ignore:In newdata")
def test_raising_any_one_measurement_keeps_a_monotone_promise(history):
    """The promise on pulse is true, and that on score is false. Some are raised to equal a neighbour."""
    directions, random = {"pulse": 1, "score": -1}, np.random.default_rng(2)
    fit = rich_fit(control={"monotone": directions, "boostShare": 0.3}, history=history)
    assert fit.control["monotone"] == directions
    before, moved = risks(fit, DATA), 0
    for test, sign in [*directions.items()] * 2:
        raised = RESULTS.copy()
        rows = raised[raised["test"] == test].groupby("id").sample(random_state=random).index
        raised.loc[rows, "value"] = np.maximum(raised["value"].shift().fillna(0), raised["value"] + 1)[rows]
        change = sign * (risks(fit, joined(PATIENTS, raised)) - before)
        assert np.nanmin(change) > -1e-12
        moved += np.sum(change > 1e-6)
    assert moved > 100


def test_summaries_in_the_pickles_of_earlier_releases_are_read(fit):
    markers = model_of(fit).summaries.markers[:1]
    old = object.__new__(Summaries)
    vars(old).update(n_covariates=4, kinds=("mean", "elapsed"), markers=markers, dates=(), memory=2.0)
    back = pickle.loads(pickle.dumps(old))
    assert back.columns == (("mean", markers[0].column, 2.0),) and back.visits == (0, 1, 2, 3)


def test_baselines_from_a_sample_of_the_copies_keep_the_level(fit, monkeypatch):
    model = model_of(fit)
    exact = model.with_own_baselines(held_out=True).baselines[0].increments
    monkeypatch.setattr(baselines, "_MOST_VALUES_READ", 0)
    monkeypatch.setattr(baselines, "_READ_A_DOUBLING", 30)
    sampled = model.with_own_baselines(held_out=True).baselines[0].increments
    assert not np.allclose(sampled, exact) and sampled.sum() == pytest.approx(exact.sum(), rel=0.05)
