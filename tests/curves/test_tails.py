"""Curves past the end of follow-up: against exact likelihoods and integrals, and with other features."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    coxph,
    export,
    load,
    predict,
    recalibrate,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
)

# Each as scipy has it, from two numbers that may take any value.
LIFETIMES = {
    "exponential": lambda a, _: stats.expon(scale=np.exp(a)),
    "weibull": lambda a, b: stats.weibull_min(np.exp(b), scale=np.exp(a)),
    "gompertz": lambda a, b: stats.gompertz(np.exp(b), scale=np.exp(a)),
    "lognormal": lambda a, b: stats.lognorm(np.exp(b), scale=np.exp(a)),
    "loglogistic": lambda a, b: stats.fisk(np.exp(b), scale=np.exp(a)),
}
NEW, FEW = pd.DataFrame({"x": [-1.0, 0.0, 1.5], "arm": ["a", "b", "a"]}), {"numTree": 30}


def trial(n=600, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=n)
    life, leaves = 6 * random.weibull(1.5, n) * np.exp(-x / 3), random.uniform(2, 9, n).clip(max=5)
    data = pd.DataFrame({"x": x, "time": np.minimum(life, leaves), "status": life <= leaves, "start": 0.0})
    return data.assign(arm=random.choice(["a", "b"], n), cause=data["status"] * random.integers(1, 3, n))


DATA = trial()
MODELS = {
    "coxph": lambda: coxph("Surv(time, status) ~ x", DATA),
    "strata": lambda: coxph("Surv(time, status) ~ x + strata(arm)", DATA.query("arm == 'a' or x > -1")),
    "causes": lambda: coxph("Surv(time, factor(cause)) ~ x", DATA),
    "blend": lambda: rocBlend("Surv(time, status) ~ x + arm", DATA, control=FEW, seed=1),
    "blend of causes": lambda: rocBlend("Surv(time, factor(cause)) ~ x + arm", DATA, control=FEW, seed=1),
    "calibrated": lambda: rocForest(
        "Surv(time, status) ~ x", DATA, control=FEW | {"calibrate": True}, seed=1
    ),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return MODELS[name]()


def survival(fit, times, new=NEW, tail="auto", **options):
    return predict(fit, new, times=times, tail=tail, **options).to_numpy()


def test_each_family_is_the_maximum_of_its_likelihood_with_the_relative_risks_held():
    data = DATA.assign(start=DATA["time"].clip(upper=2) * (DATA.index % 3 == 0) / 2)
    fit = coxph("Surv(start, time, status) ~ x", data)
    slope, aic = fit.coef["coef"].item(), {}
    risk, own = (np.exp(slope * (x - data["x"].mean())).to_numpy() for x in (data["x"], NEW["x"]))
    for family, lifetime in LIFETIMES.items():

        def loss(numbers, lifetime=lifetime):
            life = lifetime(*numbers)
            later = life.logsf(data["time"])
            return -(
                data["status"] @ (life.logpdf(data["time"]) - later)
                + risk @ (later - life.logsf(data["start"]))
            )

        best = optimize.minimize(
            loss, [1.5, 0.0], method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-3}
        )
        aic[family] = 2 * best.fun + 2 * (1 + (family != "exponential"))
        found = predict(fit, NEW, "cumhaz", times=[5, 9], tail=family).to_numpy()
        expected = -own * np.diff(lifetime(*best.x).logsf([5, 9]))
        np.testing.assert_allclose(np.diff(found)[:, 0], expected, rtol=0.02, err_msg=family)
    table, least = predict(fit, NEW, tail="auto").tails.set_index("family"), min(aic.values())
    np.testing.assert_allclose(table["dAIC"], [aic[x] - least for x in table.index], atol=1, rtol=0.05)


def test_an_exponential_tail_has_the_events_over_the_time_at_risk():
    fit, rate = coxph("Surv(time, status) ~ 1", DATA), DATA["status"].sum() / DATA["time"].sum()
    predicted = predict(fit, NEW[:1], "hazard", times=[6, 50], tail="exponential")
    np.testing.assert_allclose(predicted.to_numpy(), rate, rtol=1e-7)
    last, within = predicted.survFun(5), predict(fit, NEW[:1]).rmst(5)
    np.testing.assert_allclose(predicted.rmst(np.inf), within + last / rate)
    np.testing.assert_allclose(predicted.quantile(0.9), 5 + np.log(last / 0.1) / rate)


def test_auto_averages_the_families_survival_by_akaikes_weights():
    fit = coxph("Surv(time, status) ~ x", trial(150))
    table = predict(fit, NEW, tail="auto").tails.query("dAIC < 10")
    np.testing.assert_allclose(table["weight"], np.exp(-table["dAIC"] / 2) / np.exp(-table["dAIC"] / 2).sum())
    expected = sum(x.weight * survival(fit, [7, 20], tail=x.family) for x in table.itertuples())
    assert len(table) > 2
    np.testing.assert_allclose(survival(fit, [7, 20]), expected, atol=1e-12)


@each_model
def test_it_joins_without_a_jump_and_changes_nothing_before(name):
    fit, times = fitted(name), [1, 5, 5 + 1e-6, 8]
    predicted = predict(fit, NEW, times=times, tail="auto")
    values = predicted.to_numpy()
    np.testing.assert_array_equal(values[:, :2], predict(fit, NEW, times=times[:2]).to_numpy())
    np.testing.assert_allclose(values[:, 2], values[:, 1], atol=1e-6)
    assert np.all(values[:, 3] < 0.8 * values[:, 1])
    assert predicted.table["extrapolated"].tolist() == [False, False, True, True] * 3
    assert "The data cannot check a tail" in " ".join(str(predicted).split())
    np.testing.assert_allclose(survival(fit, 8, landmark=6), survival(fit, 8) / survival(fit, 6))
    assert np.isfinite(survival(fit, 8, None)).all()


@each_model
def test_means_quantiles_and_hazards_are_those_of_the_curve(name):
    fit, fine = fitted(name), np.linspace(5, 60, 5501)
    predicted, curve = predict(fit, NEW, tail="weibull"), survival(fit, fine, tail="weibull")
    area = predict(fit, NEW).rmst(5) + integrate.simpson(curve, x=fine)
    np.testing.assert_allclose(predicted.rmst([60, np.inf]), np.column_stack([area, area]), rtol=1e-4)
    np.testing.assert_array_equal(predicted.rmst(3), predict(fit, NEW).rmst(3))
    np.testing.assert_allclose(np.diag(predicted.survFun(predicted.quantile(0.99))), 0.01, rtol=1e-4)
    np.testing.assert_array_equal(predicted.quantile(0.1), predict(fit, NEW).quantile(0.1))
    slope = np.log(curve[:, 99] / curve[:, 101]) / 0.02
    np.testing.assert_allclose(predicted.hazFun(6), slope, rtol=1e-5)


def test_each_cause_has_its_tail():
    fit, fine = fitted("blend of causes"), np.linspace(5 + 1e-6, 15, 1001)
    each = [
        predict(fit, NEW, "incidence", cause=x, times=[5, 15], tail="auto").to_numpy() for x in fit.causes
    ]
    np.testing.assert_allclose(sum(each) + survival(fit, [5, 15]), 1, atol=1e-12)
    hazard = predict(fit, NEW, "hazard", cause=2, times=fine, tail="auto").to_numpy()
    expected = integrate.simpson(hazard * survival(fit, fine), x=fine)
    np.testing.assert_allclose(np.diff(each[1])[:, 0], expected, atol=1e-5)
    assert predict(fit, NEW, tail="auto").tails.groupby("cause")["weight"].sum().tolist() == pytest.approx(
        [1, 1]
    )


def test_a_stratum_goes_on_from_its_own_end():
    is_cut = (DATA["arm"] == "b") & (DATA["time"] > 3)
    data = DATA.assign(time=DATA["time"].mask(is_cut, 3), status=DATA["status"] & ~is_cut)
    predicted = predict(coxph("Surv(time, status) ~ strata(arm)", data), NEW[:2], times=[4, 9], tail="auto")
    assert predicted.table["extrapolated"].tolist() == [False, True, True, True]
    alone = coxph("Surv(time, status) ~ 1", data.query("arm == 'b'"))
    np.testing.assert_allclose(predicted.to_numpy()[1], survival(alone, [4, 9])[0], atol=1e-7)
    np.testing.assert_allclose(predicted.rmst(9)[1], predict(alone, NEW, tail="auto").rmst(9)[0], atol=1e-6)


def test_a_path_is_followed_into_the_tail_however_it_is_cut():
    fit = coxph("Surv(start, time, status) ~ x", DATA, id=DATA.index)
    path = pd.DataFrame({"x": [-1, -1, 1.5], "start": [0, 6, 7], "time": [6, 7, 30]})
    held = survival(fit, [7, 10])
    np.testing.assert_allclose(survival(fit, [7, 10], path)[0], held[0, 0] * held[2] / held[2, 0])


@pytest.mark.parametrize("call", [coxph, rocBlend])
def test_the_unit_and_origin_of_time_change_nothing(call):
    options = {} if call is coxph else {"control": {"additive": "ridge"}, "seed": 1}
    first, second = (
        call("Surv(start, time, status) ~ x", data, **options)
        for data in (DATA, DATA.eval("start = 2000\ntime = 2000 + 12 * time"))
    )
    np.testing.assert_allclose(survival(second, 2000 + 12 * 9), survival(first, 9), atol=1e-7)


def test_weights_count_as_copies_and_whole_years_do_no_harm():
    copies = 1 + 2 * (DATA["time"] > 3)
    weighted = coxph("Surv(time, status) ~ x", DATA, weights=copies, ties="breslow")
    with pytest.warns(RocsurvWarning, match="copies"):
        copied = coxph("Surv(time, status) ~ x", DATA.loc[DATA.index.repeat(copies)], ties="breslow")
    np.testing.assert_allclose(*(survival(x, 9, tail="weibull") for x in (weighted, copied)), atol=1e-3)
    life = 6 * np.random.default_rng(1).weibull(1.5, 20_000)
    yearly = coxph("Surv(time, status) ~ 1", {"time": np.ceil(life).clip(max=5), "status": life <= 5})
    assert survival(yearly, 10)[0, 0] == pytest.approx(np.exp(-((10 / 6) ** 1.5)), abs=0.01)


def test_repeated_events_go_on_at_their_rate():
    stops = np.random.default_rng(1).exponential(1, (200, 20)).cumsum(axis=1)
    data = pd.DataFrame({"id": np.arange(200).repeat(20), "stop": stops.ravel()})
    data = data.assign(start=data.groupby("id")["stop"].shift(fill_value=0), event=data["stop"] <= 3).query(
        "start < 3"
    )
    fit = coxph("Surv(start, stop, event) ~ 1", data.assign(stop=data["stop"].clip(upper=3)), "id")
    predicted = predict(fit, NEW[:1], "cumhaz", times=6, tail="auto")
    assert predicted.to_numpy().item() == pytest.approx(6, rel=0.1) and "cannot check" in str(predicted)


def test_the_printout_cautions_only_where_plausible_families_disagree():
    assert "Caution" in str(predict(coxph("Surv(time, status) ~ x", trial(150)), NEW, times=12, tail="auto"))
    assert "Caution" not in str(predict(fitted("coxph"), NEW, times=5.5, tail="auto"))


def test_the_caution_quotes_one_curve_under_its_own_stratums_families():
    fit = coxph("Surv(time, status) ~ strata(arm)", trial(300))
    words = " ".join(str(predict(fit, NEW[:2], times=12, tail="auto")).split())
    row, *quoted = re.search(r"for row (\d) is ([\d.]+) with (\w+) and ([\d.]+) with (\w+)", words).groups()
    for value, family in (quoted[:2], quoted[2:]):
        assert f"{survival(fit, 12, tail=family)[int(row), 0]:.2f}" == value


def test_a_tail_that_falls_too_slowly_has_no_mean():
    fit = fitted("coxph")
    with pytest.warns(RocsurvWarning, match="mean is infinite for 0"):
        means = predict(fit, {"x": [-4.0, 0.0]}, tail="log-logistic").rmst(np.inf)
    predicted = predict(fit, {"x": [0.0]}, tail="loglogistic")
    rest = integrate.quad(lambda u: predicted.survFun(np.exp(u)).item() * np.exp(u), np.log(5), 60)[0]
    np.testing.assert_allclose(means, [np.inf, predicted.rmst(5).item() + rest], rtol=1e-3)


def test_limits_grow_with_the_distance_from_the_data():
    fit = fitted("coxph")
    predicted = predict(fit, NEW[:1], times=[5, 10], tail="auto", confInt=0.95)
    widths = (predicted.upper - predicted.lower)[0]
    assert widths[1] > 1.5 * widths[0]
    assert predicted.lower[0, 0] == predict(fit, NEW[:1], times=5, confInt=0.95).lower.item()
    for table in (predicted.rmst(20, confInt=True), predicted.quantile(0.6, confInt=True)):
        (row,) = table.itertuples(index=False)
        assert row.extrapolated and row.lower < row[2] < row.upper


@each_model
def test_tails_are_saved_and_exported(name, tmp_path):
    fit = fitted(name)
    predicted = predict(fit, NEW, times=[7, 10], tail="auto")
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(survival(load(tmp_path / "fit"), [7, 10]), predicted.to_numpy())
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(predicted)).rmst(20), predicted.rmst(20))
    allowed = export(fit, tmp_path / "fit.json").percentile99 + 0.002  # a little more than before any tail
    theirs = predict(load(tmp_path / "fit.json"), NEW, times=[7, 10], tail="auto")
    np.testing.assert_allclose(theirs.to_numpy(), predicted.to_numpy(), atol=allowed)
    np.testing.assert_allclose(theirs.rmst(20), predicted.rmst(20), atol=20 * allowed)
    np.testing.assert_allclose(theirs.tails["dAIC"], predicted.tails["dAIC"], atol=1e-3)


def test_an_exported_tail_has_limits_and_no_patients_time(tmp_path):
    data = DATA.query("time < 5").assign(start=0.0123456)
    data = data[data["time"] > data["start"]]
    fit = coxph("Surv(start, time, status) ~ x", data)
    export(fit, tmp_path / "fit.json", confInt=0.95)
    assert f"{data['time'].max():.12f}"[:7] not in (tmp_path / "fit.json").read_text()
    export(fitted("coxph"), tmp_path / "fit.json", confInt=0.95)
    ours, theirs = (
        predict(x, NEW, times=8, tail="weibull", confInt=0.95)
        for x in (fitted("coxph"), load(tmp_path / "fit.json"))
    )
    np.testing.assert_allclose(theirs.upper - theirs.lower, ours.upper - ours.lower, rtol=0.3)


def test_a_recalibrated_model_has_the_new_cohorts_tail():
    slower = trial(seed=1).eval("time = 2 * time")
    expected = survival(coxph("Surv(time, status) ~ x", slower), 16, tail="weibull")
    np.testing.assert_allclose(
        survival(recalibrate(fitted("coxph"), slower), 16, tail="weibull"), expected, atol=0.01
    )


def test_a_sparse_cause_gets_an_exponential_tail():
    fit = coxph("Surv(time, factor(cause)) ~ x", DATA.assign(cause=DATA["status"] * (1 + (DATA.index < 12))))
    assert predict(fit, NEW, tail="auto").tails.query("cause == '2'")["family"].tolist() == ["exponential"]
    with pytest.raises(RocsurvError, match="needs 10 events"):
        predict(fit, NEW, tail="weibull")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: predict(fitted("coxph"), NEW, tail="gamma"), "tail must be one of"),
        (lambda: predict(fitted("coxph"), NEW).rmst(np.inf), "needs a tail"),
        (lambda: predict(fitted("coxph"), NEW, tail="auto").rmst(np.inf, confInt=0.9), "lifetime horizon"),
        (lambda: predict(fitted("causes"), NEW, "state", tail="auto"), "type='incidence'"),
        (lambda: survival(rocForest("Surv(time, status) ~ x", DATA, control=FEW), 9), "forest has none"),
        (lambda: survival(rocTree("Surv(time, status) ~ x", DATA, ensemble=False), 9), "tree has none"),
        (lambda: survival(rocLandmark("Surv(time, status) ~ x", DATA, horizon=2, control=FEW), 9), "no tail"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RocsurvError, match=message):
        call()
