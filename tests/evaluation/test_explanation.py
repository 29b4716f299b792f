"""`explain`, against Shapley values found by asking `predict` about every mixture of two subjects."""

import itertools
import pickle
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    explain,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    tuneForest,
)
from rocsurv.engine.forests import shapley
from rocsurv.evaluation import explanation
from tests.cohorts import COVARIATES, FORMULA, messy_cohort

DATA, NEW = messy_cohort(0, n=150), messy_cohort(1, n=40)
ROWS = NEW.drop_duplicates("id")[COVARIATES].head(3).assign(count=[0, 1, 2])
DEEP = {"numTree": 12, "minSplitNode": 6, "minSplitTerm": 3}
CALIBRATED = DEEP | {"calibrate": True}
FITS = {
    "calibrated": lambda: rocForest(FORMULA, DATA, "id", control=CALIBRATED, seed=1),
    "tuned": lambda: tuneForest(FORMULA, DATA, "id", control=DEEP | {"mtry": 2}, seed=1),
    "blend": lambda: rocBlend(FORMULA, DATA, "id", control=DEEP | {"forestShare": 0.4}, seed=1),
    "cox": lambda: rocBlend(FORMULA, DATA, "id", control={"additive": "cox"}, seed=1),
}


@cache
def fitted(name):
    return FITS[name]()


def at_risk(data, time):
    return data[(data["start"] < time) & (time <= data["stop"])]


def log_hazard(fit, rows, time, **options):
    return np.log(predict(fit, rows, "hazard", times=[time], **options).to_numpy()[:, 0])


def by_every_order(worth, names):
    """The mean, over all orders, of what each name adds to those before it."""
    orders, gains = list(itertools.permutations(names)), dict.fromkeys(names, 0.0)
    for order in orders:
        for place, name in enumerate(order):
            gains[name] += worth(frozenset(order[: place + 1])) - worth(frozenset(order[:place]))
    return np.column_stack([gains[name] for name in names]) / len(orders)


def brute_force(fit, rows, reference, time, weights=None, **options):
    pairs = rows[COVARIATES].merge(reference[COVARIATES], how="cross", suffixes=("_own", "_lent"))

    @cache
    def worth(kept):
        mixed = {name: pairs[f"{name}_{'own' if name in kept else 'lent'}"] for name in COVARIATES}
        values = log_hazard(fit, pd.DataFrame(mixed), time, **options).reshape(len(rows), -1)
        return np.average(values, axis=1, weights=weights)

    return by_every_order(worth, COVARIATES), worth(frozenset())[0]


def assert_brute_force(fit, rows, data, time, weights=None, **options):
    reference = at_risk(data, time)
    expected, constant = brute_force(fit, rows, reference, time, weights and reference[weights], **options)
    found = explain(fit, rows, time=time, **options)
    assert np.abs(expected).max(axis=0).min() > 1e-4
    np.testing.assert_allclose(found.table, expected, rtol=0, atol=1e-9)
    assert found.constant == pytest.approx(constant, abs=1e-9)


@pytest.mark.parametrize(("name", "time"), [*zip(FITS, [0.5, 1.3, 2.25, 1.0], strict=True), ("blend", 0.3)])
def test_contributions_are_shapley_values(name, time):
    assert_brute_force(fitted(name), ROWS, DATA, time)


def test_so_are_those_of_long_paths(monkeypatch):
    monkeypatch.setattr(shapley, "MOST_TABULATED", 1)
    assert_brute_force(fitted("calibrated"), ROWS, DATA, 1.0)


def test_a_path_may_have_more_covariates_than_are_tabulated():
    """Each rare trait marks a few early deaths, so a tree peels them off one after another."""
    trait = np.minimum(np.arange(400) // 8, 30)
    time = np.random.default_rng(1).exponential(np.where(trait < 30, 0.05, 1))
    data = pd.DataFrame({f"x{j}": 1 * (trait == j) for j in range(30)} | {"time": time})
    control = {"numTree": 6, "mtry": 30, "minSplitTerm": 2, "minSplitNode": 4, "calibrate": True}
    fit = rocForest("Surv(time) ~ .", data, control=control, seed=1)
    assert max(frame["nd"].max() for frame in fit.Frame) > 2 ** (shapley.MOST_TABULATED + 2)
    found, rows = explain(fit, time=0.02), data.drop(columns="time")
    np.testing.assert_allclose(
        found.table.sum(axis=1) + found.constant, log_hazard(fit, rows, 0.02), atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:In newdata, 'marker' has inf")
def test_with_missing_values_weights_and_competing_risks():
    random, data = np.random.default_rng(2), DATA.copy()
    for name in ("marker", "site", "count"):
        data[name] = data[name].mask(data["id"].isin(random.choice(150, 30)))
    data["event"] *= 1 + data["id"] % 2
    data["w"] = random.uniform(0.5, 3, 151)[data["id"]]
    formula, control = FORMULA.replace("event", "factor(event)"), DEEP | {"na": "split", "forestShare": 0.5}
    fit = rocBlend(formula, data, "id", control=control, weights="w", seed=1)
    rows = ROWS.assign(marker=[np.nan, 1, np.inf], site=["s1", None, "s2"], count=[np.nan, 1, 0])
    assert_brute_force(fit, rows, data, 1.5, "w", cause=2)
    first = explain(fit, rows, time=1.5)
    assert first.table.equals(explain(fit, rows, time=1.5, cause=1).table) and "cause 1" in repr(first)
    assert first.covariates.isna().sum().tolist() == [1, 0, 1, 0, 1]


@cache
def landmark_fit():
    """Everyone is seen at the same times, so two subjects' histories can be mixed column by column."""
    random, n = np.random.default_rng(3), 120
    visits = pd.DataFrame({"id": np.repeat(np.arange(n), 4), "day": np.tile([0.0, 1, 2, 3], n)})
    slope, arm = random.normal(size=n), random.choice(["a", "b", "c"], n)
    end = random.exponential(5 / np.exp(slope + (arm == "b"))).clip(0.1, 6)
    visits = visits.assign(
        marker=slope[visits["id"]] * visits["day"] + random.normal(size=4 * n),
        other=random.normal(size=4 * n),
        arm=arm[visits["id"]],
        end=end[visits["id"]],
        died=end[visits["id"]] < 6,
    ).query("day < end")
    options = {"control": DEEP | {"forestShare": 0.5}, "timeVar": "day", "seed": 1}
    formula = "Surv(end, died) ~ marker + other + arm"
    return rocLandmark(formula, visits, "id", horizon=2, landmarks=[0, 1, 2, 3], **options), visits


@pytest.mark.parametrize("time", [2.5, 3.7])
def test_a_marker_is_left_out_with_its_whole_history(time):
    (fit, visits), names = landmark_fit(), ["marker", "other", "arm"]
    seen = visits.query("end > 2.5 and day <= 2.5")[["id", "day", *names]]
    own = seen[seen["id"].isin(seen["id"].unique()[:2])]
    pairs = own.merge(seen, on="day", suffixes=("_own", "_lent"))
    pairs = pairs.assign(id=1000 * pairs["id_own"] + pairs["id_lent"]).sort_values(["id", "day"])

    @cache
    def worth(kept):
        mixed = pairs.assign(**{x: pairs[f"{x}_{'own' if x in kept else 'lent'}"] for x in names})
        return log_hazard(fit, mixed, time, landmark=2.5).reshape(2, -1).mean(axis=1)

    found = explain(fit, own, time=time, landmark=2.5)
    np.testing.assert_allclose(found.table[names], by_every_order(worth, names), rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.table.sum(axis=1) + found.constant, worth(frozenset(names)), atol=1e-9)
    assert found.covariates["marker"].tolist() == own.query("day == 2")["marker"].tolist()


def test_the_time_since_the_last_visit_has_a_column_of_its_own():
    fit = rocLandmark(FORMULA, DATA, "id", control=DEEP, horizon=1, landmarks=[0.5, 1.5], seed=1)
    found, expected = explain(fit, NEW, time=1.5, landmark=1.1), log_hazard(fit, NEW, 1.5, landmark=1.1)
    assert list(found.table) == [*COVARIATES, "(time since visit)"] and found.table.iloc[:, -1].std() > 0
    np.testing.assert_allclose(found.table.sum(axis=1, skipna=False) + found.constant, expected, atol=1e-9)


def test_a_landmark_model_is_explained_at_its_landmark_and_within_its_horizon():
    fit, visits = landmark_fit()
    found = explain(fit, visits, time=2)
    assert found.landmark == 2 and found.table.equals(explain(fit, visits, landmark=2).table)
    assert found.table.equals(explain(fit, visits.query("day <= 2"), time=2).table)
    assert 0 <= explain(fit).landmark <= 3
    with pytest.raises(RocsurvError, match="past the follow-up or the horizon"):
        explain(fit, visits, time=4.5, landmark=2)


@pytest.mark.parametrize("landmark", [None, 1.0])
def test_rows_sum_to_what_predict_gives_along_paths(landmark):
    fit = fitted("blend")
    found, expected = (
        explain(fit, NEW, time=1.25, landmark=landmark),
        log_hazard(fit, NEW, 1.25, landmark=landmark),
    )
    assert np.isnan(expected).any() and found.table.index.tolist() == list(range(1, 41))
    np.testing.assert_allclose(found.table.sum(axis=1, skipna=False) + found.constant, expected, atol=1e-9)


def test_the_reference_averages_zero_and_the_training_subjects_are_the_default():
    found, held = explain(fitted("blend"), time=1.25), at_risk(DATA, 1.25).set_index("id")
    pd.testing.assert_frame_equal(found.table, explain(fitted("blend"), DATA, time=1.25).table)
    np.testing.assert_allclose(found.table.loc[held.index].mean(), 0, atol=1e-12)
    assert (found.covariates.loc[held.index].astype(object) == held[COVARIATES]).all(axis=None)


def test_a_large_risk_set_is_thinned(monkeypatch):
    fit = fitted("blend")
    whole = explain(fit, ROWS, time=1)
    monkeypatch.setattr(explanation, "MOST_IN_REFERENCE", 60)
    thinned = explain(fit, ROWS, time=1)
    assert f"60 of the {len(at_risk(DATA, 1))} training" in repr(thinned)
    assert 0 < np.abs(thinned.table - whole.table).max(axis=None) < 0.2
    np.testing.assert_allclose(thinned.table.sum(axis=1) + thinned.constant, log_hazard(fit, ROWS, 1))


def test_threads_and_pickling_change_nothing():
    one, two = (
        explain(rocForest(FORMULA, DATA, "id", control=CALIBRATED | {"numTree": 70}, seed=1, n_jobs=n), NEW)
        for n in (1, 2)
    )
    again = pickle.loads(pickle.dumps(two))
    assert one.table.equals(again.table) and repr(one) == repr(again)


def test_a_forest_of_stumps_explains_nothing():
    fit = rocForest(FORMULA, DATA, "id", control=CALIBRATED | {"minSplitNode": 1000}, seed=1)
    assert (explain(fit, ROWS).table == 0).all(axis=None)


def test_a_time_far_from_any_event_is_told():
    fit = rocBlend(FORMULA, DATA, "id", control={"additive": "cox", "h": 0.05})
    with pytest.warns(RocsurvWarning, match="constant is -inf"):
        found = explain(fit, ROWS, time=1.125)
    assert np.isfinite(found.table).all(axis=None) and found.constant == -np.inf


@pytest.mark.parametrize("ensemble", [True, False])
def test_other_models_are_refused_with_the_remedy(ensemble):
    fit = rocTree(
        FORMULA, DATA, "id", ensemble=ensemble, control={"numTree": 3} if ensemble else None, seed=1
    )
    with pytest.raises(RocsurvError, match="rocBlend or tuneForest"):
        explain(fit, ROWS, time=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": 99}, "nobody to compare with"),
        ({"time": 99, "landmark": 1}, "Give an earlier time"),
        ({"time": 1, "landmark": 2}, "before the landmark"),
        ({"time": [1, 2]}, "time must be a number"),
        ({"cause": 1}, "one kind of event"),
        ({"id": "id"}, "Pass newdata too"),
        ({"newdata": NEW[NEW["start"] > 2], "time": 1}, "None of these subjects"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(RocsurvError, match=message):
        explain(fitted("cox"), **arguments)


def test_it_converts_for_shap():
    shap = pytest.importorskip("shap")
    found = explain(fitted("blend"), NEW, time=1.25)
    converted, known = found.to_shap(), found.table.dropna()
    assert isinstance(converted, shap.Explanation) and list(converted.feature_names) == COVARIATES
    np.testing.assert_array_equal(converted[:, "age"].values, known["age"])
    expected = log_hazard(fitted("blend"), NEW, 1.25)
    np.testing.assert_allclose(
        converted.values.sum(axis=1) + converted.base_values, expected[~np.isnan(expected)]
    )
    assert converted[0].display_data[-1] == found.covariates.loc[known.index[0], "site"]


def test_shap_is_named_if_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(ImportError, match="pip install shap"):
        explain(fitted("cox"), ROWS).to_shap()


def test_as_of_is_the_landmark_that_the_column_gives():
    fit = rocBlend(FORMULA, DATA, "id", control={"numTree": 5}, seed=1)
    explained = explain(fit, ROWS.assign(asOf=1.5), landmark="asOf")
    assert explained.landmark == 1.5 and explained.table.equals(explain(fit, ROWS, landmark=1.5).table)
    with pytest.raises(RocsurvError, match="3 values of asOf"):
        explain(fit, ROWS.assign(asOf=[1, 1.5, 2]), landmark="asOf")
