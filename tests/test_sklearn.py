import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars
import pytest
import scipy.sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, RFECV, SelectFromModel
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv import metrics
from sksurv.functions import StepFunction
from sksurv.util import Surv

from rocsurv import RocsurvError, RocsurvWarning, datasets, importance, predict, rocBlend, rocForest
from rocsurv.models.scores.brier import brier
from rocsurv.sklearn import RocBlendEstimator, RocForestEstimator

TIMES = [0.2, 0.5, 1.0]


def baseline(seed, n=150):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(random.normal(size=(n, 2)), columns=["z", "CD4 count"])
    X["arm"] = pd.Categorical(random.choice(["a", "b", "c"], n))
    failure, censoring = random.exponential(np.exp(-X.z - (X.arm == "b"))), random.uniform(0, 3, n)
    return X, Surv.from_arrays(failure < censoring, np.minimum(failure, censoring))


def estimator(**parameters):
    return RocForestEstimator(**{"numTree": 20, "random_state": 1} | parameters)


X, y = baseline(1)
NEW_X, NEW_Y = baseline(2)


@pytest.fixture(scope="module")
def model():
    return estimator().fit(X, y)


@pytest.fixture(scope="module")
def aids():
    data = datasets.simu_aids(150, seed=1)
    return data, data[["karnofsky", "CD4", "drug"]], data[["event", "start", "stop", "patient"]]


def test_it_is_the_forest_that_rocForest_grows():
    control = {"numTree": 20, "mtry": 1, "minSplitNode": 12, "minSplitTerm": 5, "maxNode": 9}
    model = estimator(**control, splitBy="CON", control={"K": 7}).fit(X, y)
    data = X.assign(time=y["time"], event=y["event"])
    forest = rocForest("Surv(time, event) ~ .", data, None, None, "CON", control | {"K": 7}, seed=1, n_jobs=1)
    np.testing.assert_array_equal(model.unique_times_, np.unique(y["time"]))
    survival = predict(forest, NEW_X, times=model.unique_times_).to_numpy()
    np.testing.assert_array_equal(model.predict_survival_function(NEW_X, return_array=True), survival)
    cumhaz = model.predict_cumulative_hazard_function(NEW_X, return_array=True)
    np.testing.assert_allclose(np.exp(-cumhaz), survival)
    is_event = y["event"][np.argsort(y["time"])]
    np.testing.assert_allclose(model.predict(NEW_X), cumhaz[:, is_event].sum(axis=1))


def test_predicting_in_batches_changes_nothing(model, monkeypatch):
    whole = model.predict(NEW_X)
    monkeypatch.setattr("rocsurv.sklearn.base._CELLS_PER_BATCH", 5_000)
    np.testing.assert_array_equal(model.predict(NEW_X), whole)


def test_step_functions_read_like_those_of_scikit_survival(model):
    for method, start in [
        (model.predict_survival_function, 1),
        (model.predict_cumulative_hazard_function, 0),
    ]:
        functions, table = method(NEW_X[:3]), method(NEW_X[:3], return_array=True)
        assert functions.shape == (3,)
        for ours, row in zip(functions, table, strict=True):
            theirs, times = StepFunction(model.unique_times_, row), [*TIMES, *model.unique_times_]
            np.testing.assert_array_equal(ours(times), theirs(times))
            assert (ours(0.5), ours.domain, ours.a, ours.b) == (theirs(0.5), theirs.domain, 1, 0)
            assert np.ndim(ours(0.5)) == 0 and ours(0) == start
    with pytest.warns(RocsurvWarning, match="stay flat"):
        assert ours(99) == ours.y[-1]


@pytest.mark.parametrize("decimals", [1, 10])
def test_score_is_harrells_concordance(model, decimals):
    tied = Surv.from_arrays(NEW_Y["event"], NEW_Y["time"].round(decimals))
    expected = metrics.concordance_index_censored(tied["event"], tied["time"], model.predict(NEW_X))[0]
    assert model.score(NEW_X, tied) == pytest.approx(expected, abs=1e-12)
    assert expected > 0.65


def test_scikit_survivals_scorers_drive_a_search():
    for scorer, least in [
        (metrics.as_integrated_brier_score_scorer(estimator(), TIMES), -0.25),
        (metrics.as_cumulative_dynamic_auc_scorer(estimator(), TIMES), 0.65),
        (metrics.as_concordance_index_ipcw_scorer(estimator(), tau=1), 0.65),
    ]:
        search = GridSearchCV(scorer, {"estimator__maxNode": [1, 50]}, cv=2, error_score="raise")
        search.fit(X[y["time"] < 2], y[y["time"] < 2])
        assert search.best_params_ == {"estimator__maxNode": 50}
        assert search.best_score_ > least


def test_pipelines_take_arrays_and_frames(model):
    numbers = ["z", "CD4 count"]
    scaled = make_pipeline(StandardScaler(), estimator()).fit(X[numbers].to_numpy(), y)
    plain = estimator().fit(X[numbers], y)  # ranks ignore the scale
    np.testing.assert_allclose(scaled.predict(NEW_X[numbers].to_numpy()), plain.predict(NEW_X[numbers]))
    for output in ("default", "pandas"):
        columns = make_column_transformer((StandardScaler(), numbers), remainder="passthrough")
        mixed = make_pipeline(columns.set_output(transform=output), estimator()).fit(X, y)
        assert mixed.score(NEW_X, NEW_Y) == pytest.approx(model.score(NEW_X, NEW_Y))
    losses = permutation_importance(model, NEW_X, NEW_Y, n_repeats=1, random_state=1).importances_mean
    assert losses.argmax() == 0


@pytest.mark.parametrize("layout", ["csr_matrix", "csc_array", "coo_array", "dok_matrix"])
def test_sparse_input_is_read_as_dense(layout):
    dense = pd.get_dummies(X).to_numpy(dtype=float)
    sparse = getattr(scipy.sparse, layout)(dense)
    expected = estimator().fit(dense, y).predict(dense)
    np.testing.assert_array_equal(estimator().fit(sparse, y).predict(sparse), expected)


def test_a_sparse_table_too_large_to_fill_in_is_refused():
    with pytest.raises(RocsurvError, match="sparse X of 1,000,000 x 10,000,000.*no encoding"):
        estimator().fit(scipy.sparse.coo_array((10**6, 10**7)), y)


def test_a_pipeline_that_encodes_and_routes_metadata():
    pipeline = make_pipeline(OneHotEncoder(), estimator()).fit(X[["arm"]], y)
    expected = pipeline.score(NEW_X[["arm"]], NEW_Y)
    with config_context(enable_metadata_routing=True):
        assert pipeline.score(NEW_X[["arm"]], NEW_Y) == expected > 0.55


def test_a_search_scores_with_the_weights_that_it_fits_with():
    weights, (train, test) = 1.0 + np.arange(len(X)) % 3, np.array_split(np.arange(len(X)), 2)
    search = GridSearchCV(estimator(), {"mtry": [1]}, cv=[(train, test)], error_score="raise")
    search.fit(X, y, sample_weight=weights)
    risk = estimator(mtry=1).fit(X.iloc[train], y[train], weights[train]).predict(X.iloc[test])
    time, event, weight = y["time"][test], y["event"][test], weights[test]
    outlives = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    pairs = np.outer(weight * event, weight) * outlives
    expected = np.average((np.sign(risk[:, None] - risk) + 1) / 2, weights=pairs)
    assert search.best_score_ == pytest.approx(expected)


def test_a_model_of_repeated_events_is_scored_on_them_all():
    outcomes = pd.DataFrame({"event": True, "start": [0, 1, 0, 2], "stop": [1, 3, 2, 4], "id": [1, 1, 2, 2]})
    covariates = pd.DataFrame({"x": [1, 1, 0, 0]})
    model = RocBlendEstimator(additive="cox", control={"repeated": True}).fit(covariates, outcomes)
    assert model.score(covariates, outcomes) == pytest.approx(2 / 3)


def test_importances_follow_the_columns_and_are_never_negative():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 8))).add_prefix("noise ")
    wide, model = noise.join(X).assign(constant=1), estimator(numTree=40)
    assert not hasattr(model, "feature_importances_")
    signed = importance(model.fit(wide, y).forest_, seed=1).table["importance"]
    assert signed.min() < 0
    np.testing.assert_array_equal(model.feature_importances_, [max(signed[name], 0) for name in wide])
    assert wide.columns[model.feature_importances_.argmax()] == "z"
    assert model.fit(X, y).feature_importances_.shape == (3,)


@pytest.mark.parametrize("form", ["records", "frame", "intervals"])
def test_selectors_keep_the_covariate_that_matters(form):
    frame, numbers = pd.DataFrame(y), X[["CD4 count", "z"]].assign(constant=1)
    intervals = frame.assign(start=0, id=[f"s{i}" for i in range(150)])[["event", "start", "time", "id"]]
    outcomes = {"records": y, "frame": frame, "intervals": intervals}[form]
    for selector in (RFE(estimator(), n_features_to_select=1), SelectFromModel(estimator())):
        assert list(selector.fit(numbers, outcomes).get_feature_names_out()) == ["z"]
    search = RFECV(estimator(numTree=40), cv=2, scoring=RocForestEstimator.score).fit(numbers, outcomes)
    assert search.support_[1]


def test_ids_that_a_selector_would_merge_are_refused():
    outcomes = pd.DataFrame({"event": y["event"] * 1, "start": 0, "stop": y["time"], "id": X.index + 2**60})
    with pytest.raises(RocsurvError, match="ids are too large"):
        RFE(estimator()).fit(X[["z", "CD4 count"]], outcomes)


@pytest.mark.parametrize("start", [0, 0.001])
@pytest.mark.parametrize("events", [y["event"], y["event"] + 1, 1], ids=["0/1", "1/2", "all"])
@pytest.mark.parametrize("order", ["start stop event", "start stop event id", "id start stop event"])
def test_outcomes_in_the_order_of_surv_are_told_that_the_event_comes_first(start, events, order):
    outcomes = pd.DataFrame({"start": start, "stop": 0.01 + y["time"] / 4, "event": events, "id": X.index})
    with pytest.raises(RocsurvError, match="the event comes first"):
        estimator().fit(X, outcomes[order.split()])


def test_other_containers_give_the_same_fit(model):
    expected = model.predict(NEW_X)
    shuffled_index = pd.DataFrame(y).astype({"event": int}).set_axis(X.index[::-1])
    np.testing.assert_array_equal(estimator().fit(X, shuffled_index).predict(NEW_X), expected)
    from_polars = estimator().fit(polars.from_pandas(X), polars.from_pandas(pd.DataFrame(y)))
    np.testing.assert_array_equal(from_polars.predict(NEW_X), expected)
    unnamed = estimator().fit(X.to_numpy().tolist(), y)
    np.testing.assert_array_equal(unnamed.predict(NEW_X.set_axis(range(3), axis=1)), expected)


def test_clone_and_pickle(model):
    copy = clone(model)
    assert copy.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        copy.predict(X)
    np.testing.assert_array_equal(copy.fit(X, y).predict(NEW_X), model.predict(NEW_X))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(NEW_X), model.predict(NEW_X))
    function = model.predict_survival_function(NEW_X)[0]
    assert pickle.loads(pickle.dumps(function))(0.5) == function(0.5)
    seeds = [estimator(random_state=np.random.RandomState(s)).fit(X, y).forest_.seed for s in (1, 1, 2)]
    assert seeds[0] == seeds[1] != seeds[2]


def test_intervals_with_grouped_folds(aids):
    data, X, y = aids
    folds = list(GroupKFold(3).split(X, groups=data.patient))
    scores = cross_val_score(estimator(), X, y, groups=data.patient, cv=GroupKFold(3), error_score="raise")
    train, test = (data.iloc[rows] for rows in folds[0])
    formula = "Surv(start, stop, event) ~ karnofsky + CD4 + drug"
    forest = rocForest(formula, train, "patient", control={"numTree": 20}, seed=1, n_jobs=1)
    events = np.unique(train.stop[train.event == 1])
    test = test.assign(risk=predict(forest, test[X.columns], "cumhaz", times=events).to_numpy().sum(axis=1))
    pairs = []
    for case in test[test.event == 1].itertuples():
        outlives = (test.stop > case.stop) | ((test.stop == case.stop) & (test.event == 0))
        pairs += list(np.sign(case.risk - test.risk[outlives & (test.start < case.stop)]))
    assert scores[0] == pytest.approx((1 + np.mean(pairs)) / 2)

    inner = estimator().fit(train[X.columns], train[y.columns]).forest_
    assert brier(inner, test, landmark=4).value == brier(forest, test, landmark=4).value


@pytest.mark.parametrize("name", ["start", "Stop", "patient", "risk score"])
def test_a_covariate_may_share_a_name_with_the_outcome(aids, name):
    _, X, y = aids
    renamed = X.rename(columns={"CD4": name})
    assert estimator().fit(renamed, y).score(renamed, y) == estimator().fit(X, y).score(X, y)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (X, y["time"], "structured array or a data frame"),
        (X, y[["time", "event"]], "first field, 'time'"),
        (X, y[["event"]], "but it has event"),
        (X, y[:10], "150 rows and y has 10"),
        (X.assign(time=y["time"]), y, "gives the outcome away"),
        (X[:0], y[:0], "no rows"),
    ],
)
def test_bad_data_says_what_to_do(X, y, message):
    with pytest.raises(RocsurvError, match=message):
        estimator().fit(X, y)


def test_bad_settings_and_columns(model):
    with pytest.raises(RocsurvError, match="also sets the parameter numTree"):
        estimator(control={"B": 5}).fit(X, y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(X.iloc[:, ::-1])
    with pytest.warns(RocsurvWarning, match="NaN"):
        risks = model.predict(X.assign(z=X.z.mask(X.index == 2)))
    assert list(np.flatnonzero(np.isnan(risks))) == [2]


@pytest.mark.parametrize(
    ("absent", "said"), [("sklearn", "pip install scikit-learn"), ("sksurv", "imported")]
)
def test_it_needs_scikit_learn_only(absent, said):
    code = f"import sys; sys.modules[{absent!r}] = None; import rocsurv.sklearn; print('imported')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert said in (result.stdout or result.stderr).splitlines()[-1]


def test_the_blend_estimator_is_the_blend():
    weights = 1.0 + np.arange(len(X)) % 3
    model = RocBlendEstimator(20, forestShare=0.4, random_state=1).fit(X, y, sample_weight=weights)
    data, control = X.assign(time=y["time"], event=y["event"]), {"numTree": 20, "forestShare": 0.4}
    blend = rocBlend("Surv(time, event) ~ .", data, control=control, seed=1, weights=weights)
    expected = predict(blend, NEW_X, times=model.unique_times_).to_numpy()
    np.testing.assert_array_equal(model.predict_survival_function(NEW_X, return_array=True), expected)
    assert pickle.loads(pickle.dumps(model)).score(NEW_X, NEW_Y) > 0.65
    assert model.feature_importances_.argmax() == 0


def test_a_search_chooses_among_blends():
    search = GridSearchCV(RocBlendEstimator(20, random_state=1), {"additive": ["smooth", "cox"]}, cv=2).fit(
        X, y
    )
    assert search.cv_results_["mean_test_score"].min() > 0.65
    assert search.best_estimator_.blend_.control["additive"] == search.best_params_["additive"]


def test_every_column_is_used_whatever_its_name():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"b": rng.normal(size=60), "b.measured": -rng.random(60)})
    y = pd.DataFrame({"event": True, "time": rng.exponential(size=60)})
    assert estimator().fit(X, y).forest_.vNames == ["b", "b.measured"]
