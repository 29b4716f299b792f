"""The boosted part: its loops against naive versions, its symmetries, and its place in a blend."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, explain, importance, load, predict, rocBlend, rocLandmark, simu
from rocsurv.core.readers import Subjects
from rocsurv.engine.trees import MISSING_GOES_RIGHT
from rocsurv.learners.blend.controls import _own_controls
from rocsurv.learners.boosted.fitting import Booster, BoostingPlan
from rocsurv.learners.boosted.problem import BoostingProblem
from rocsurv.learners.boosted.saving import read_boosted, write_boosted

FORMULA, ALONE = "Surv(time, event) ~ x + y + site + noise", {"boostShare": 1}


def cohort(n, seed=1, n_sites=6):
    """x matters only early, and y only beside x. A missing y is a risk, as is every other site."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 3)), columns=["x", "y", "noise"])
    site, is_missing = random.integers(n_sites, size=n), random.random(n) < 0.2
    steady = np.where(is_missing, 1, 1.0 * (data.x * data.y > 0)) + site % 2 - 1
    early, late = (random.exponential(np.exp(-x)) for x in (steady + 1.5 * (data.x > 0) - 0.75, steady))
    time, censored = np.where(early < 0.4, early, 0.4 + late), random.exponential(4, n)
    return data.assign(
        y=data.y.mask(is_missing),
        site=[f"s{k}" for k in site],
        time=np.minimum(time, censored),
        event=time < censored,
    )


def boosted(data, formula=FORMULA, control=ALONE, n_jobs=1, **options):
    return rocBlend(formula, data, control=control, seed=1, n_jobs=n_jobs, **options)


def cumhaz(fit, new, times=(0.2, 1.0)):
    return predict(fit, new, "cumhaz", times=list(times)).to_numpy()


def leaves_of(model, values, period):
    """By tree, walked one row at a time on the real values."""
    found = []
    for root in model.trees.first_node[:-1]:
        node = root
        while (column := model.trees.nodes[node, 0]) >= 0:
            _, cut, left = model.trees.nodes[node]
            if column == len(model.cuts.columns):
                is_right = period + 1 > cut
            elif np.isnan(value := values[model.cuts.columns[column]]):
                is_right = model.trees.goes_right[-1 - cut, 0] if cut < 0 else cut > MISSING_GOES_RIGHT
            elif cut < 0:
                is_right = model.trees.goes_right[-1 - cut, int(value) + 1]
            else:
                is_right = value > np.append(model.cuts.of(column), np.inf)[cut % MISSING_GOES_RIGHT - 1]
            node = root + left + int(is_right)
        found.append(node)
    return found


DATA, NEW = cohort(500), cohort(30, 2).drop(columns=["time", "event"])


@pytest.fixture(scope="module")
def fit():
    return boosted(DATA)


def test_it_finds_an_effect_that_ends_an_interaction_a_set_of_levels_and_a_telling_gap():
    fit = boosted(cohort(8000))
    new = pd.DataFrame({"x": [-1, -1, -1, -1, 1], "y": [1, -1, np.nan, 1, -1], "noise": 0.0})
    early, middle, late = cumhaz(fit, new.assign(site=["s0", "s0", "s0", "s3", "s0"]), [0.3, 0.6, 1.2]).T
    np.testing.assert_allclose(np.log(early), np.array([0, 1, 1, 1, 1.5]) + np.log(0.3) - 1.75, atol=0.35)
    np.testing.assert_allclose(np.log(late - middle), np.array([0, 1, 1, 1, 0]) + np.log(0.6) - 1, atol=0.35)


@pytest.mark.parametrize("n_sites", [6, 300])
def test_the_grower_the_predictor_and_a_naive_walk_agree(n_sites):
    training = boosted(cohort(600, n_sites=n_sites))._model.training
    problem, values = BoostingProblem(training, 4), training.cohort.values[training.exposure.end > 0]
    booster = Booster(problem, BoostingPlan.of(training), np.zeros(len(values), dtype=bool), 1, 0)
    booster.run(12)
    model, rows = problem.predictor(booster.trees, 1.0), np.arange(len(values))
    assert len(model.trees.goes_right) and len(model.cuts.columns) in model.trees.nodes[:, 0]
    for period in range(4):
        read = model.log_risk(values, rows, np.full(len(rows), period))
        np.testing.assert_allclose(read, np.log(booster.risks.relative[period]), atol=1e-5)
        naive = [model.value[leaves_of(model, row, period)].sum(dtype=float) for row in values[:60]]
        np.testing.assert_allclose(read[:60], naive, atol=1e-12)


def test_the_held_out_fit_is_the_partial_likelihood_within_the_fold(fit):
    training = fit._model.training
    problem = BoostingProblem(training, 4)
    rows, is_out = problem.rows, problem.rows.unit % 3 == 0
    booster = Booster(problem, BoostingPlan.of(training), is_out, 1, 0)
    gain, naive = booster.run(), 0.0
    for case in np.flatnonzero(rows.is_case & is_out):
        risk = booster.risks.relative[rows.last_period[case]].astype(float)
        naive += np.log(risk[case] / risk[is_out & (rows.end >= rows.end[case])].mean())
    assert gain == pytest.approx(naive) and gain > 0


def test_a_model_does_not_depend_on_its_held_out_rows(fit):
    training, steps = fit._model.training, []
    for is_altered in (False, True):
        problem = BoostingProblem(training, 4)
        is_out = problem.rows.unit % 3 == 0
        problem.rows.is_case[is_out] ^= is_altered
        booster = Booster(problem, BoostingPlan.of(training), is_out, 1, 0)
        booster.run(), booster.run()
        steps.append(np.concatenate([tree.step for tree in booster.trees]))
    np.testing.assert_array_equal(*steps)


def test_noise_gains_nothing_held_out():
    data = cohort(1000).assign(time=np.random.default_rng(5).exponential(size=1000), event=True)
    gain, se = boosted(data).parts.loc["boosted", ["gain", "se"]]
    assert gain < 2 * se


def test_no_leaf_rests_on_fewer_than_five_clusters():
    data = cohort(900).assign(family=np.arange(900) // 30)
    data["noise"] = data.family  # so that a leaf could single out a family
    data["time"] *= np.exp(np.random.default_rng(3).normal(size=30))[data.family]
    model = boosted(data, FORMULA + " + cluster(family)")._model
    trees, values = model.parts[0].model.take(range(5)), model.training.cohort.values
    families = {}
    for row, first in zip(values, model.training.cohort.stop, strict=True):
        for period in range(1 + np.searchsorted(trees.breaks, first)):
            for leaf in leaves_of(trees, row, period):
                families.setdefault(leaf, set()).add(row[3])
    assert len(families) > 15 and min(map(len, families.values())) >= 5


def test_it_depends_on_no_row_order_thread_unit_or_scale_of_weights(fit):
    expected = cumhaz(fit, NEW)
    np.testing.assert_array_equal(cumhaz(boosted(DATA[::-1], n_jobs=2), NEW), expected)
    in_days = boosted(DATA.assign(time=365 * DATA.time, x=2.2 * DATA.x + 7))
    np.testing.assert_allclose(cumhaz(in_days, NEW.assign(x=2.2 * NEW.x + 7), [73, 365]), expected, 1e-9)
    weights = np.random.default_rng(1).integers(1, 4, len(DATA))
    weighted, rescaled = (cumhaz(boosted(DATA, weights=k * weights), NEW) for k in (1, 0.37))
    np.testing.assert_allclose(weighted, rescaled, 1e-6)
    assert not np.allclose(weighted, expected, 0.01)


def test_changing_covariates_give_the_same_fit_in_the_long_form_and_as_intervals():
    long = simu(80, 0.25, 2.1, seed=1)
    intervals = long.assign(start=long.groupby("id").Time.shift(fill_value=0.0))
    fits = (
        boosted(long, "Surv(Time, death) ~ z1 + z2", id="id"),
        boosted(intervals, "Surv(start, Time, death) ~ z1 + z2", id="id"),
    )
    np.testing.assert_array_equal(*(x._model.parts[0].model.value for x in fits))
    assert fits[0].parts.gain.iloc[0] > 0


@pytest.mark.parametrize(
    ("n", "control", "parts"),
    [
        (300, {}, ["additive", "forest"]),
        (700, {}, ["additive", "forest", "boosted"]),
        (700, {"boostShare": 0}, ["additive", "forest"]),
        (700, {"forestShare": 0.5}, ["additive", "forest"]),
        (700, {"forestShare": 0, "boostShare": "auto"}, ["additive", "boosted"]),
        (700, {"additive": "ridge"}, ["additive"]),
        (100, {"boostShare": 0.2}, ["additive", "forest", "boosted"]),
        (100, {"boostShare": 0.3, "forestShare": 0.7}, ["forest", "boosted"]),
    ],
)
def test_the_controls_and_the_number_of_events_say_whether_it_is_fitted(n, control, parts):
    fit = boosted(cohort(n), control=control | {"numTree": 10})
    assert list(fit.parts.index.drop("blend", errors="ignore")) == parts
    if isinstance(share := control.get("boostShare"), float):
        assert fit.parts.slope["boosted"] == share


def test_on_large_data_it_takes_the_place_of_the_forest_unless_one_is_asked_for(fit):
    small = fit._model.training.cohort
    large = replace(small, ids=np.arange(4000), values=np.zeros((500, 100)), event=np.ones(500, dtype=bool))
    for given, share in ({}, 0), ({"numTree": 9}, "auto"), ({"boostShare": 0}, "auto"):
        assert _own_controls(given, large)["forestShare"] == share
    assert _own_controls({}, replace(large, cluster=np.arange(4000) % 8))["forestShare"] == "auto"
    assert _own_controls(chosen := _own_controls({}, large), large) == chosen
    assert chosen["boostShare"] == _own_controls({}, small)["forestShare"] == "auto"


def test_shares_above_one_in_all_are_refused():
    with pytest.raises(RocsurvError, match=r"add up to 1\.2"):
        boosted(DATA, control={"boostShare": 0.6, "forestShare": 0.6})


def test_it_is_explained_ranked_and_given_limits(fit):
    explained = explain(fit, NEW, time=0.2)
    hazard = predict(fit, NEW, "hazard", times=0.2).to_numpy()[:, 0]
    np.testing.assert_allclose(explained.table.sum(axis=1) + explained.constant, np.log(hazard), atol=1e-9)
    assert explained.table.abs().mean().idxmin() == importance(fit, seed=1).table.index[-1] == "noise"
    risk = predict(fit, NEW, "risk", times=0.5, confInt=0.95)
    assert np.all((risk.lower < risk.to_numpy()) & (risk.to_numpy() < risk.upper))


def test_a_training_subject_is_read_from_the_model_of_its_own_fold(fit):
    (part,), training = fit._model.parts, fit._model.training
    rows = np.arange(20)
    read = part.log_risk(Subjects(training.intervals, 500, np.arange(500)), rows, 0 * rows)
    for row in rows:
        by_fold = part.model.value[leaves_of(part.model, training.cohort.values[row], 0)].reshape(5, -1)
        assert read[row] == pytest.approx(5 * by_fold[part.fold[row]].sum(dtype=float))


def test_it_is_saved_with_causes_and_landmarks_and_predicts_without_its_rows(fit, tmp_path):
    cause = pd.Categorical(DATA.event * (1 + (DATA.noise > 1)), [0, 1, 2])
    landmark = rocLandmark(
        FORMULA.replace("event", "cause"),
        DATA.assign(cause=cause),
        control=ALONE,
        horizon=1,
        landmarks=[0, 0.3],
    )
    for each in fit, landmark:
        each.save(tmp_path / "model")
        bare = type(each)(each._model.without_training())
        for back in load(tmp_path / "model"), pickle.loads(pickle.dumps(each)), bare:
            np.testing.assert_array_equal(*(predict(x, NEW, horizon=0.5).to_numpy() for x in (each, back)))


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("nodes", (0, 0), 9),
        ("nodes", (0, 1), 99),
        ("nodes", (0, 2), 0),
        ("cut_first", 1, 10**6),
        ("value", 3, np.nan),
    ],
)
def test_damaged_trees_are_refused(fit, name, place, value):
    arrays = {key: x.copy() for key, x in write_boosted(fit._model.parts[0].model).items()}
    arrays[f"boosted_{name}"][place] = value
    with pytest.raises(RocsurvError, match="damaged"):
        read_boosted(arrays, 4)


@pytest.mark.parametrize("n", [2, 6, 25])
def test_a_tiny_or_odd_cohort_gives_a_finite_fit(n):
    data = cohort(n).assign(event=True, noise=np.resize([np.inf, -np.inf, 0], n), time=np.arange(n) // 9 + 1)
    assert np.isfinite(cumhaz(boosted(data, "Surv(time, event) ~ x + noise"), data, [1])).all()
