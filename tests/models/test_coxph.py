"""coxph without R: its symmetries, limits, refusals and files. tests/r checks its numbers."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    anova,
    brier,
    compare,
    cox_zph,
    coxph,
    explain,
    importance,
    load,
    predict,
    profile,
)
from rocsurv.models.fit import model_of

Y, TIMES = "Surv(time, status) ~ ", [0.2, 0.6, 1.0]


def cohort(seed=0, n=200):
    random = np.random.default_rng(seed)
    x, z, arm = random.normal(size=n), random.uniform(size=n), random.choice(["b", "a", "c"], n)
    event, end = random.exponential(size=n) * np.exp(-0.5 * x - 0.4 * (arm == "a")), random.uniform(0.5, 3, n)
    status, site = 1 * (event < end), random.integers(2, size=n)
    columns = {"time": np.minimum(event, end).round(2) + 0.01, "status": status, "x": x, "z": z, "site": site}
    state = pd.Categorical(status * random.integers(1, 3, n))
    return pd.DataFrame(columns | {"arm": pd.Categorical(arm, ["b", "a", "c"]), "state": state})


DATA = cohort()
NEW = DATA[["x", "z", "arm", "site"]].head(4)
RICH = "x * arm + ns(z, 2) + strata(site) + offset(z / 2)"


@pytest.mark.filterwarnings("ignore:The coefficient is NaN")
@pytest.mark.parametrize(
    ("term", "aliased"),
    [
        ("cut(site, c(-2, -1, 0, 1))", [False, True]),
        ("cut(site, c(-1, 0, 1, 2), labels = c('a', 'b', 'c'))", [False, True]),
        ("factor(site, levels = c(0, 5, 1))", [True, False]),
        ("factor(site, c(0, 5, 1))", [True, False]),
        ("as.factor(spare)", [True, False]),
        ("factor(spare)", [False]),
    ],
)
def test_an_empty_level_has_a_coefficient_where_it_has_in_r(term, aliased):
    data = DATA.assign(spare=pd.Categorical(DATA["site"], [0, 5, 1]))
    fit, plain = coxph(Y + term, data), coxph(Y + "site", data)
    assert fit.coef["coef"].isna().tolist() == aliased
    np.testing.assert_allclose(*(predict(x, data.head(6), times=TIMES).to_numpy() for x in (fit, plain)))


def test_terms_have_rs_names_and_order_and_covariates_their_own():
    fit = coxph(Y + "x:arm + " + RICH, DATA)
    assert list(fit.coef.index) == ["x", "arma", "armc", "ns(z, 2)1", "ns(z, 2)2", "x:arma", "x:armc"]
    assert fit.vNames == ["x", "arm", "z", "site", "z/2"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("ns(z, knots = c(0.3, 0.6), Boundary.knots = c(0.1, 0.9))", "rcs(z, c(0.1, 0.3, 0.6, 0.9))"),
        ("poly(z, 3)", "z + I(z^2) + I(z^3)"),
        ("x * arm", 'relevel(arm, "c")/x'),
        ("ordered(arm) + I(1e6 * x + 1e7)", "arm + x"),
    ],
)
@pytest.mark.filterwarnings("ignore:In newdata")
def test_two_codings_of_one_model_predict_alike_within_and_past_the_knots(one, other):
    new = NEW.assign(z=[-0.05, 0.2, 0.7, 1.05])
    first, second = (predict(coxph(Y + x, DATA), new, times=TIMES, confInt=0.9).table for x in (one, other))
    pd.testing.assert_frame_equal(first, second, atol=1e-8)


def test_whole_weights_count_as_rows():
    weights = 1 + DATA.index % 3
    weighted = coxph(Y + "x + arm", DATA, weights=weights, ties="breslow")
    with pytest.warns(RocsurvWarning, match="copies"):
        copied = coxph(Y + "x + arm", DATA.loc[DATA.index.repeat(weights)], ties="breslow")
    pd.testing.assert_frame_equal(weighted.coef, copied.coef, atol=1e-9)
    np.testing.assert_allclose(weighted.loglik, copied.loglik)
    doubled, plain = (coxph(Y + "x", DATA, weights=np.full(200, k), ties="breslow").coef for k in (4, 1))
    np.testing.assert_allclose(2 * doubled["se"], plain["se"])


def test_cutting_and_shuffling_rows_changes_only_whose_residual_is_whose():
    whole = DATA.assign(id=DATA.index, start=0.0)
    cut = pd.concat([whole.assign(time=whole["time"] / 2, status=0), whole.assign(start=whole["time"] / 2)])
    cut = cut.set_axis([f"r{k}" for k in range(400)]).sample(frac=1, random_state=0)
    first, second = (coxph("Surv(start, time, status) ~ " + RICH, x, "id", robust=True) for x in (whole, cut))
    pd.testing.assert_frame_equal(first.coef, second.coef, atol=1e-9)
    assert list(second.residuals().index) == list(cut.index)
    np.testing.assert_allclose(second.residuals().groupby(cut["id"]).sum(), first.residuals(), atol=1e-9)


def test_standard_errors_use_every_case():
    random, n = np.random.default_rng(1), 9_000  # past the size at which the solver would thin its cases
    x = random.normal(size=(n, 30))
    fit = coxph("Surv(time) ~ .", pd.DataFrame(x).add_prefix("x").assign(time=np.arange(n, 0, -1)))
    risk = np.exp(x @ fit.coef["coef"].to_numpy())
    means = np.cumsum(risk[:, None] * x, axis=0) / np.cumsum(risk)[:, None]
    expected = risk * np.cumsum(1 / np.cumsum(risk)[::-1])[::-1]
    np.testing.assert_allclose(np.linalg.inv(fit.vcov), (x.T * expected) @ x - means.T @ means, atol=1e-6)


@pytest.mark.parametrize("what", ["incidence", "rmst"])
def test_limits_of_competing_risks_are_the_numerical_delta_methods(what):
    data, row = cohort(2, 40).assign(time=np.arange(1, 41) / 20), NEW.head(1)
    fit = coxph("Surv(time, state) ~ x", data, robust=False)
    variance, steps, slopes = 0.0, [], []
    for cause in (1, 2):
        beta = fit.cause(cause).coef["coef"].iloc[0]
        risk = np.exp(beta * (data["x"] - row["x"][0]))
        at_risk, moment = (x[::-1].cumsum()[::-1] for x in (risk, risk * (row["x"][0] - data["x"])))
        steps.append((data["state"] == cause) / at_risk)
        slopes.append(steps[-1] * moment / at_risk * fit.cause(cause).coef["se"].iloc[0])

    def value(steps):
        total = steps.sum(axis=0)[:30]
        survival = np.exp(-np.append(0, total.cumsum()))
        if what == "rmst":
            return survival[:30].sum() / 20
        return -np.diff(survival) @ (steps[1, :30] / np.where(total > 0, total, 1))

    steps = np.array(steps)
    for cause, own in itertools.product(range(2), [None, *range(40)]):
        move = np.zeros((2, 40))
        move[cause] = slopes[cause] if own is None else steps[cause] * (np.arange(40) == own)
        variance += ((value(steps + 1e-6 * move) - value(steps - 1e-6 * move)) / 2e-6) ** 2
    if what == "rmst":
        ours, expected = predict(fit, row).rmst(1.5, confInt=0.95), value(steps) - 1.959964 * variance**0.5
    else:
        ours = predict(fit, row, "incidence", cause=2, times=1.5, confInt=0.95).table
        expected = value(steps) * np.exp(-1.959964 * variance**0.5 / value(steps))
    assert ours["lower"].iloc[0] == pytest.approx(expected, rel=1e-6)


def test_explanations_are_shapley_values_that_add_up_to_the_log_hazard():
    fit = coxph(Y + "x * z * arm + strata(site)", DATA, control={"h": 0.5})
    explained, hazard = explain(fit, NEW, time=0.5), predict(fit, NEW, "hazard", times=0.5).to_numpy()[:, 0]
    np.testing.assert_allclose(explained.table.sum(axis=1) + explained.constant, np.log(hazard))
    pair, at_risk = coxph(Y + "x:z", DATA), DATA[DATA["time"] >= 1.5]
    x, z = at_risk["x"], at_risk["z"]
    expected = (NEW["x"] * z.mean() - (x * z).mean() + NEW["z"] * (NEW["x"] - x.mean())) / 2
    np.testing.assert_allclose(explain(pair, NEW, time=1.5).table["x"], expected * pair.coef["coef"].iloc[0])


def test_a_stratum_has_the_curves_of_its_own_rows():
    together = predict(coxph(Y + "x * strata(site)", DATA), NEW, times=TIMES, confInt=0.95)
    for k, site in enumerate(NEW["site"]):
        alone = predict(coxph(Y + "x", DATA[DATA["site"] == site]), NEW[k : k + 1], times=TIMES, confInt=0.95)
        np.testing.assert_allclose([together.lower[k], together.upper[k]], [*alone.lower, *alone.upper])


def test_a_stratified_fit_is_scored_profiled_and_refitted():
    fit = coxph(Y + RICH, DATA)
    assert brier(fit, cohort(1), times=1).value < brier(fit, cohort(1), times=1).null
    assert importance(fit, cohort(1), seed=1).table.index[0] == "x"
    assert np.all(np.diff(profile(fit, {"x": [-1, 1]}, type="risk", times=1).to_numpy().ravel()) > 0)
    band, pointwise = (predict(fit, NEW, times=TIMES, confInt=0.95, band=x) for x in (True, False))
    assert 1 < np.mean((band.upper - band.lower) / (pointwise.upper - pointwise.lower)) < 2


@pytest.mark.parametrize("formula", [Y + RICH, Y + "1", Y + "strata(arm)", "Surv(time, state) ~ " + RICH])
def test_it_is_saved_whole(formula, tmp_path):
    fit = coxph(formula, DATA.set_axis([f"p{k}" for k in range(200)]), weights=1.5 + DATA["site"].to_numpy())
    fit.save(tmp_path / "fit")
    expected = predict(fit, NEW, times=TIMES, confInt=0.95).table
    for other in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert other.summary() == fit.summary()
        pd.testing.assert_frame_equal(predict(other, NEW, times=TIMES, confInt=0.95).table, expected)
        pd.testing.assert_series_equal(*((x.cause(2) if x.causes else x).residuals() for x in (fit, other)))
    bare = type(fit)(model_of(fit).without_training())
    np.testing.assert_array_equal(predict(bare, NEW, times=TIMES).table["Survival"], expected["Survival"])


def test_the_null_model_is_anovas_first_row():
    null, fit = coxph(Y + "1", DATA), coxph(Y + "arm", DATA)
    np.testing.assert_allclose(anova(null, fit).table, anova(fit).table)
    np.testing.assert_allclose(anova(fit, null).table.iloc[1, 1:], fit.tests.iloc[0])


def test_aliased_terms_and_heavy_ties_are_told():
    with pytest.warns(RocsurvWarning, match=r"NaN for I\(2 \* x\), site"):
        fit = coxph(Y + "x + I(2 * x) + site + strata(site)", DATA)
    assert fit.coef.iloc[1:].isna().all(axis=None) and "aliased" in repr(fit) and "heavy" not in repr(fit)
    assert fit.coef["coef"].iloc[0] == pytest.approx(coxph(Y + "x + strata(site)", DATA).coef["coef"].iloc[0])
    assert "Ties are heavy" in repr(coxph("Surv(ceiling(time), status) ~ x", DATA))


def test_the_forest_plot_tells_a_ratio_near_1_from_its_limits():
    fit = coxph(Y + "I(1000 * x)", DATA)
    label = fit.plot(ax=Figure().subplots()).child_axes[0].get_yticklabels()[0].get_text()
    assert label.startswith("{HR:.4f} ({lower:.4f} to {upper:.4f})".format(**fit.coef.iloc[0]))


def test_plots_draw_the_estimates():
    fit, ax = coxph(Y + "x + arm", DATA), Figure().subplots()
    np.testing.assert_allclose(fit.plot(ax=ax).lines[1].get_xdata(), fit.coef["HR"])
    dots = cox_zph(fit).plot(ax=Figure().subplots(), terms="x").lines[0].get_ydata()
    assert len(dots) == DATA["status"].sum() and dots.mean() == pytest.approx(fit.coef["coef"]["x"])


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x^2", r"I\(x\^2\)"),
        ("x/10", r"I\(x/10\)"),
        ("log(ns(z, 2))", "not inside another function"),
        ("x:offset(z)", "term of its own"),
        ("x:cluster(site)", "term of its own"),
        ("ns(arm, 2)", "needs numbers"),
        ("ns(z, 2.5)", "whole number"),
        ("ns(z, knots = 7)", "strictly between"),
        ("ns(z, 2, intercept = TRUE)", "cannot use the argument 'intercept'"),
        ("poly(site, 2)", "distinct values"),
        ("rcs(site)", "three or more knots"),
        ("relevel(arm, 'd')", "ref must be one of"),
        ("relevel(site, 1)", "unordered factor"),
        ("strata(site, na.group = TRUE)", "only columns"),
        ("x:strata(site, arm)", "one column"),
        ("log(site)", "infinite"),
        ("ns(time, 2)", "part of the outcome"),
        ("scale(x)", "other units"),
        ("tt(x)", "For coxph, cut follow-up"),
        ("interaction(arm, site)", r"In coxph, write a \* b"),
        ("x + frailty(site)", r"Write cluster\(x\)"),
    ],
)
def test_terms_that_cannot_be_fitted(right, message):
    with pytest.raises(RocsurvError, match=message):
        coxph(Y + right, DATA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coxph(Y + "x", DATA, control={"numTree": 5}), "no use for control 'numTree'"),
        (lambda: coxph(Y + "x", DATA, control={"na": "split"}), "complete rows"),
        (lambda: coxph(Y + "x", DATA, ties="exact"), "efron"),
        (lambda: anova(coxph(Y + "x", DATA), coxph(Y + "x + z", DATA[1:])), "different rows"),
        (lambda: anova(coxph(Y + "x", DATA), coxph(Y + "x + strata(site)", DATA)), "strata"),
        (lambda: anova(coxph(Y + "x", DATA, robust=True)), "robust"),
        (lambda: coxph("Surv(time, state) ~ poly(x, 4)", DATA[:9]), "too few for 4 coefficients"),
        (lambda: explain(coxph(Y + "1", DATA), NEW), "nothing to explain"),
        (lambda: cox_zph(coxph("Surv(time, state) ~ x", DATA)), "one cause at a time"),
        (lambda: predict(coxph(Y + "x + strata(site)", DATA), NEW.assign(site=0.5)), "stratum site=0.5"),
    ],
)
@pytest.mark.filterwarnings("ignore:In newdata")
def test_calls_that_are_refused(call, message):
    with pytest.raises(RocsurvError, match=message):
        call()


@pytest.mark.parametrize("outcome", [Y, "Surv(time, state) ~ "])
def test_compare_fits_it_by_name_with_its_terms(outcome):
    formula = outcome + "log(z) * relevel(arm, 2) + ns(x, 2) + strata(site) + offset(z / 2)"
    models = ["coxph", {"own": lambda train: coxph(formula, train)}]
    table = compare(formula, DATA, horizon=1, models=models, folds=2, repeats=1, seed=1, n_jobs=1).table
    np.testing.assert_allclose(*table["estimate"].groupby(table["model"]).agg(list))
    with pytest.raises(RocsurvError, match="use coxph"):
        compare(formula, DATA, horizon=1, models=["coxph", "blend"])


def test_a_covariate_that_is_never_observed_is_left_out_with_its_terms():
    data, options = DATA.assign(q=np.nan), {"horizon": 1, "folds": 2, "repeats": 1, "seed": 1, "n_jobs": 1}
    with_it, without = Y + "q * x + ns(q, 2) + offset(q) + z + strata(q, site)", Y + "x + z + strata(site)"
    with pytest.warns(RocsurvWarning, match="'q' is never observed"):
        pd.testing.assert_frame_equal(coxph(with_it, data).coef, coxph(without, data).coef)
        found = [compare(x, data, models=["coxph"], **options).table for x in (with_it, without)]
    pd.testing.assert_frame_equal(*found)


def test_compare_says_how_it_predicts_incomplete_subjects():
    data = DATA.assign(z=DATA["z"].mask(DATA.index < 9))
    found = compare(Y + "x + z", data, horizon=1, models=["cox", "coxph"], folds=2, repeats=1, seed=1)
    assert "For the 9 subjects with missing values of z, it predicts from the median" in " ".join(found.notes)
    assert found.table["estimate"].notna().all() and found.table["difference"].abs().max() < 0.03
