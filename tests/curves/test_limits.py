"""Confidence limits, against standard errors worked on paper, and through every kind of outcome."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    load,
    predict,
    profile,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
)
from rocsurv.core.half_samples import draw_halves
from rocsurv.curves.spread import Spread
from rocsurv.learners.trees.forest import Forest
from tests.cohorts import FORMULA, messy_cohort, two_groups

N, TIMES, ANYONE = 400, np.array([0.2, 0.5, 1.0]), pd.DataFrame({"x": [0]})
# A standard deviation from 48 halves is itself uncertain by a tenth.
THREE_ERRORS = 0.3


def root(formula, data, **arguments):
    control = {"numFold": 0, "minSplitNode": 10**5} | arguments.pop("control", {})
    return rocTree(formula, data, ensemble=False, control=control, seed=1, n_jobs=1, **arguments)


def uncensored(n=N):
    random = np.random.default_rng(1)
    return pd.DataFrame({"time": random.exponential(size=n), "status": 1, "x": random.integers(2, size=n)})


def errors(fit, type="survival", **arguments):
    predicted = predict(fit, ANYONE, type, times=TIMES, confInt=0.95, **arguments)
    return (predicted.upper - predicted.lower)[0] / (2 * 1.96)


@cache
def plain_root():
    return root("Surv(time, status) ~ x", uncensored())


@cache
def forest():
    data = two_groups(1, 150, 3)
    return rocForest("Surv(time, status) ~ x + noise", data, control={"numTree": 64}, seed=1, n_jobs=1)


def test_one_curve_has_the_binomial_error():
    alive = (uncensored()["time"].to_numpy()[:, None] > TIMES).mean(axis=0)
    assert_allclose(errors(plain_root()), np.sqrt(alive * (1 - alive) / N), rtol=THREE_ERRORS)


def test_a_restricted_mean_has_the_error_of_a_mean():
    table = predict(plain_root(), ANYONE, confInt=0.95).rmst([0.5, 2], confInt=True)
    lived = np.minimum(uncensored()["time"].to_numpy()[:, None], [0.5, 2])
    assert_allclose((table.upper - table.lower) / 3.92, lived.std(axis=0) / N**0.5, rtol=THREE_ERRORS)


def test_a_quantiles_limits_are_where_those_of_survival_cross():
    predicted = predict(plain_root(), ANYONE, confInt=0.9)
    (row,) = predicted.quantile(0.5, confInt=True).itertuples()
    first_below = [predicted.times[each[0] <= 0.5][0] for each in (predicted.lower, predicted.upper)]
    assert [row.lower, row.upper] == first_below and row.lower < row.quantile < row.upper


def test_copies_within_a_cluster_add_no_precision():
    copies = pd.concat([uncensored().assign(site=range(N))] * 4, ignore_index=True)
    clustered = errors(root("Surv(time, status) ~ x + cluster(site)", copies))
    alive = np.exp(-TIMES)
    assert_allclose(clustered, np.sqrt(alive * (1 - alive) / N), rtol=THREE_ERRORS)
    with pytest.warns(RocsurvWarning, match="copies of another"):
        independent = root("Surv(time, status) ~ x", copies)
    assert_allclose(errors(independent), clustered / 2, rtol=2**0.5 * THREE_ERRORS)


def test_weights_give_the_error_of_a_weighted_share():
    data = uncensored().assign(w=np.where(np.arange(N) % 5, 1.0, 12.0))
    fit, share = root("Surv(time, status) ~ x", data, weights="w"), (data.w / data.w.sum()).to_numpy()
    alive = data["time"].to_numpy()[:, None] > TIMES
    assert_allclose(errors(fit), np.sqrt(share**2 @ (alive - share @ alive) ** 2), rtol=THREE_ERRORS)
    assert_allclose(errors(root("Surv(time, status) ~ x", data, weights=2 * data.w)), errors(fit))


def test_a_cause_has_its_own_errors():
    data = uncensored(1000)
    data["why"] = pd.Categorical.from_codes(1 + (np.arange(1000) % 5 == 0), ["censored", "common", "rare"])
    fit, times = root("Surv(time, why) ~ x", data), data["time"].to_numpy()
    had_it = (times[:, None] <= TIMES) & (data[["why"]] == "rare").to_numpy()
    at_risk = (times >= times[:, None]).sum(axis=1)
    assert_allclose(errors(fit, "incidence", cause="rare"), had_it.std(axis=0) / 1000**0.5, rtol=THREE_ERRORS)
    assert_allclose(errors(fit, "cumhaz", cause="rare"), np.sqrt(at_risk**-2.0 @ had_it), rtol=THREE_ERRORS)


def test_a_count_of_repeated_events_allows_for_frail_subjects():
    random, rows, counts = np.random.default_rng(1), [], []
    for subject in range(200):
        times = np.sort(random.random(random.poisson(12 * (subject % 2))))
        ends = np.append(times, 1.0)
        rows += [(subject, a, b, b < 1, subject % 3) for a, b in zip([0, *times], ends, strict=True)]
        counts.append((times[:, None] <= TIMES).sum(axis=0))
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x"])
    fit = root("Surv(start, stop, event) ~ x", data, id="id", control={"repeated": True})
    assert_allclose(errors(fit, "cumhaz"), np.std(counts, axis=0) / 200**0.5, rtol=THREE_ERRORS)


def test_the_noise_of_few_trees_is_taken_out_and_the_fits_own_put_back():
    random, spread = np.random.default_rng(1), Spread(np.zeros((500, 4)))
    for _ in range(48):
        shared = random.normal(size=(500, 4))
        spread.add([shared + random.normal(size=(500, 4)) for _ in range(2)], noise_share=0.1)
    assert spread.variance(scale=1).mean() == pytest.approx(1 + 0.1, rel=0.03)


def test_limits_nest_and_agree_between_types():
    ask = partial(predict, forest(), two_groups(2, 3, 3), times=np.linspace(0, 1, 30))
    narrow, usual, band = ask(confInt=0.8), ask(confInt=0.95), ask(confInt=0.95, band=True)
    bonferroni = ask(confInt=1 - 0.05 / 30)
    assert np.all(np.diff([x.lower[:, 1:] for x in (narrow, usual, band, bonferroni)], axis=0) < 0)
    assert np.all(band.lower[:, 0] == 1) and band.lower.min() >= 0 and band.upper.max() <= 1
    risk, cumhaz = ask(type="risk", confInt=0.95), ask(type="cumhaz", confInt=0.95)
    assert_allclose([1 - risk.upper, np.exp(-cumhaz.upper)], [usual.lower] * 2)
    assert "95% simultaneous confidence limits" in repr(band)


def test_limits_depend_on_no_other_subject_or_time_and_on_nothing_later():
    fit = rocForest(FORMULA, messy_cohort(0, 100), "id", control={"numTree": 16}, seed=1, n_jobs=1)
    new = messy_cohort(1, 20)
    changed = new.assign(marker=new.marker.where(new.start < 0.75, 9.0)).query("id <= 10")
    together, alone = (predict(fit, x, times=t, confInt=0.95) for x, t in ((new, [0.5, 3]), (changed, 0.5)))
    assert_allclose([together.lower[:10, :1], together.upper[:10, :1]], [alone.lower, alone.upper])


def test_a_second_call_refits_nothing(monkeypatch):
    first = predict(forest(), type="hazard", times=TIMES, confInt=0.95)
    assert np.all((first.lower <= first.to_numpy()) & (first.to_numpy() < first.upper))
    monkeypatch.setattr(Forest, "refit", None)
    assert_array_equal(predict(forest(), type="hazard", times=TIMES, confInt=0.95).upper, first.upper)


def test_a_profiles_limits_are_the_predictions():
    shown = profile(forest(), {"x": [0, 1]}, type="risk", times=TIMES, confInt=0.9)
    rows = pd.DataFrame({"x": [0, 1], "noise": shown.held["noise"]})
    expected = predict(forest(), rows, "risk", times=TIMES, confInt=0.9)
    assert_allclose([shown.lower, shown.upper], [expected.lower, expected.upper])
    assert_array_equal(shown.table["upper"], shown.upper.ravel())


def awkward_cohort():
    data, random = messy_cohort(0, n=120), np.random.default_rng(1)
    data["why"] = pd.Categorical.from_codes(data.event * (1 + data.id % 2), ["censored", "one", "two"])
    return data.assign(
        age=data.age.mask(data.id % 4 == 0), w=random.uniform(1, 3, 121)[data.id], pair=data.id // 2
    )


@pytest.mark.parametrize(
    "fit_to",
    [
        partial(rocTree, ensemble=False, control={"na": "split", "numFold": 2, "cause": "two"}),
        partial(
            rocForest, control={"na": "split", "numTree": 16, "calibrate": True, "sampling": "subsample"}
        ),
        partial(rocBlend, control={"numTree": 16}),
        partial(rocLandmark, control={"numTree": 16}, horizon=2, landmarks=[0.5, 1]),
    ],
    ids=["tree", "forest", "blend", "landmark"],
)
def test_every_outcome_at_once_and_from_a_file(fit_to, tmp_path, monkeypatch):
    monkeypatch.setattr("rocsurv.core.half_samples.N_HALVES", 10)  # for speed
    data, formula = awkward_cohort(), "Surv(start, stop, why) ~ marker + age + site + cluster(pair)"
    fit = fit_to(formula, data, "id", weights="w", seed=1, n_jobs=1)
    fit.save(tmp_path / "fit")
    new = data[data.id.isin(data.id[(data.start == 0) & (data.stop > 1)][:8])]
    ask = partial(predict, newdata=new, type="incidence", cause="two", landmark=1, horizon=2, confInt=0.95)
    made, loaded = ask(fit), ask(load(tmp_path / "fit", n_jobs=2))
    assert made.pred.eval("0 <= lower <= incidence < upper < 1").all()
    pd.testing.assert_frame_equal(loaded.pred, made.pred)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(made)).pred, made.pred)


def test_a_half_holds_whole_clusters():
    data = uncensored(60).assign(site=np.arange(60) % 20)
    design = root("Surv(time, status) ~ x + cluster(site)", data)._model.training
    for half in draw_halves(design):
        assert data.site[design.cohort.ids[half.kept]].value_counts().tolist() == [3] * 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: predict(plain_root(), confInt=95), "such as 0.95"),
        (lambda: predict(plain_root(), band=True), "Give their level"),
        (lambda: profile(plain_root(), "x", times=1, confInt=0.95, band=True), "only one"),
        (lambda: predict(plain_root(), type="node", confInt=0.95), "leaf's number"),
        (lambda: predict(plain_root()).rmst(1, confInt=True), "Give a level"),
        (
            lambda: errors(root("Surv(time, status) ~ x + cluster(c)", uncensored().eval("c = x"))),
            "2 clusters",
        ),
        (
            lambda: errors(root("Surv(time, status) ~ x", uncensored().assign(status=np.arange(N) < 4))),
            "need at least 5",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")
def test_what_cannot_be_given_is_refused(call, message):
    with pytest.raises(RocsurvError, match=message):
        call()
