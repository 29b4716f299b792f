"""Every kind of confidence limit is as wide as it should be.

A width is set against the spread of its estimate over new cohorts, or against a formula. The ratios that
pass span a factor of two, so a width that passes must fail once it is halved, and once it is doubled.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.stats import chi2

import rocsurv as rs

pytestmark = pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")

Z, TIMES = 1.959964, [0.2, 0.5, 1.0]
OUTCOME = "Surv(time, status)"
FORMULA = f"{OUTCOME} ~ x + z + arm"
QUIET = {"n_jobs": 1, "progress": False}
TREES = {"numTree": 32, "h": 0.4}


@cache
def cohort(seed, n=200):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.normal(size=n), "z": random.normal(size=n)})
    data["arm"] = random.choice(["a", "b"], n)
    death = random.exponential(np.exp(-0.7 * data["x"] - 0.5 * data["z"] - 0.5 * (data["arm"] == "b")))
    censoring = random.uniform(0.5, 5, n)
    data = data.assign(time=np.minimum(death, censoring), status=1 * (death <= censoring))
    codes = data["status"] * random.integers(1, 3, n)
    return data.assign(cause=pd.Categorical.from_codes(codes, ["censored", "one", "two"]))


NEW = cohort(999, 30)[["x", "z", "arm"]]


def assert_fits_spread(half_widths, estimates, critical=Z):
    """`estimates` has a row for each cohort. Half widths are of the same cells, from any of the cohorts."""
    ratio = np.sqrt(np.nanmean(np.square(half_widths)) / np.var(estimates, axis=0, ddof=1).mean()) / critical
    assert 2**-0.5 < ratio < 2**0.5


def half_width(result):
    return (np.asarray(result.upper, float) - np.asarray(result.lower, float)) / 2


# Curves, and what is read from them.

MODELS = {
    "tree": partial(rs.rocTree, FORMULA, ensemble=False, control={"numFold": 0, "maxNode": 7}),
    "forest": partial(rs.rocForest, FORMULA, control=TREES),
    "calibrated": partial(rs.rocForest, FORMULA, control=TREES | {"calibrate": True}),
    "blend": partial(rs.rocBlend, FORMULA, control=TREES | {"forestShare": 0.5}),
    "ridge": partial(rs.rocBlend, FORMULA, control={"additive": "ridge"}),
    "cox": partial(rs.rocBlend, FORMULA, control={"additive": "cox", "h": 0.4}),
    "landmark": partial(
        rs.rocLandmark, FORMULA, control={"additive": "ridge"}, horizon=1, landmarks=[0, 0.3]
    ),
    "causes": partial(rs.rocBlend, FORMULA.replace("status", "cause"), control={"additive": "cox"}),
}


@cache
def fits(model):
    """A model without trees has few numbers to vary, so its spread takes more cohorts to measure."""
    seeds = range(32 if model in ("cox", "ridge", "landmark") else 16)
    return [MODELS[model](data=cohort(seed), seed=seed, **QUIET) for seed in seeds]


@pytest.mark.parametrize(
    ("model", "type"),
    [
        *((model, "incidence" if model == "causes" else "survival") for model in MODELS),
        *((model, type) for model in ("forest", "cox") for type in ("hazard", "cumhaz")),
    ],
)
def test_curves(model, type):
    when = {"times": TIMES} | ({"landmark": 0.1} if model == "landmark" else {})
    estimates = [fit.predict(NEW, type, **when).to_numpy() for fit in fits(model)]
    some = fits(model)[: 3 if model in ("ridge", "landmark") else 1]
    assert_fits_spread([half_width(fit.predict(NEW, type, confInt=0.95, **when)) for fit in some], estimates)


def test_a_hazard_with_no_event_nearby_has_the_upper_limit_of_a_poisson_count_of_zero():
    late = cohort(0).eval("time = time + 2")
    found = MODELS["cox"](data=late, seed=0, **QUIET).predict(NEW, "hazard", times=1, confInt=0.95)
    exposure = len(late) * 0.4 / 0.6  # the kernel's square has the integral 0.6
    assert_allclose(found.upper, Z**2 / exposure, rtol=1e-6)


def test_a_band():
    times = np.linspace(0.05, 1.5, 12)
    estimates = np.array([fit.predict(NEW, times=times).to_numpy() for fit in fits("cox")])
    standard = (estimates - estimates.mean(axis=0)) / estimates.std(axis=0, ddof=1)
    band, pointwise = (fits("cox")[0].predict(NEW, times=times, confInt=0.95, band=x) for x in (True, False))
    assert_fits_spread(half_width(band), estimates, critical=np.quantile(abs(standard).max(axis=2), 0.95))
    assert (half_width(band) > half_width(pointwise)).all()


@pytest.mark.parametrize(("summary", "at"), [("rmst", 1.5), ("quantile", 0.25)])
def test_summaries_of_a_curve(summary, at):
    usual = NEW[NEW["x"].abs() < 1]  # whose quantile is always reached
    estimates = [getattr(fit.predict(usual, times=1), summary)(at) for fit in fits("cox")]
    found = getattr(fits("cox")[0].predict(usual, times=1, confInt=0.95), summary)(at, confInt=True)
    assert_fits_spread(half_width(found), estimates)


@pytest.mark.parametrize("average", [False, True])
def test_profiles(average):
    # Limits take the values that are held as given, so those must not change with the cohort.
    vary = {"x": [-1, 0, 1]} | ({} if average else {"z": [0], "arm": ["a"]})
    profile = partial(rs.profile, vary=vary, type="risk", times=TIMES, average=average)
    estimates = [profile(fit).to_numpy() for fit in fits("cox")]
    assert_fits_spread(half_width(profile(fits("cox")[0], confInt=0.95)), estimates)


@pytest.mark.parametrize("model", ["cox", "ridge", "blend"])
def test_shapes(model):
    def read(fit, column):
        of_each = (fit.shapes.query(f"covariate == '{name}'") for name in ("x", "z"))
        curves = [np.interp([-1.5, -0.5, 0.5, 1.5], x["value"].astype(float), x[column]) for x in of_each]
        return np.concatenate([*curves, fit.shapes.query("covariate == 'arm'")[column]])

    estimates, errors = (np.array([read(fit, name) for fit in fits(model)]) for name in ("effect", "se"))
    assert_fits_spread(Z * errors, estimates)


@pytest.mark.parametrize(("table", "column"), [("coef", "coef"), ("parts", "gain")])
def test_a_cox_models_tables(table, column):
    tables = [getattr(fit, table) for fit in fits("cox")]
    assert_fits_spread([Z * x["se"] for x in tables], [x[column] for x in tables])


# Scores. The risks are fixed, and the subjects are new.


def risk_from(weight):
    def risk(rows, times, landmark):
        hazard = np.exp(0.7 * rows["x"] + weight * rows["z"]).to_numpy()[:, None]
        return -np.expm1(-hazard * (np.asarray(times) - (landmark or 0)))

    return risk


def limits_in(table, column):
    return np.array([table[column], half_width(table)], dtype=float).reshape(2, -1)


def limits_of(score):
    return np.array([[score.value], [half_width(score)]])


@cache
def scores(seed):
    data, marker = cohort(seed, 300), f"{OUTCOME} ~ x"
    brier, worse = (rs.brier(OUTCOME, data, risk=risk_from(x), times=[0.5, 1]) for x in (0.5, 0))
    auc, icon = rs.auc(marker, data, horizon=[0.5, 1]), rs.icon(marker, data, times=[0.3, 0.8], h=0.25)
    roc, curve = rs.rocCurve(marker, [0.3, 0.8], data, h=0.25), brier.calibrationCurve(0.5)
    summary = brier.calibrationSummary().set_index("measure")
    return {
        "brier": limits_of(brier),
        "brier by time": limits_in(brier.byTime, "brier"),
        "brier by landmark": limits_in(brier.byLandmark, "brier"),
        "skill": np.array([[brier.skill], [Z * brier.skillSe]]),
        "paired difference": limits_in(brier.minus(worse), "difference"),
        "auc": limits_of(auc),
        "auc by time": limits_in(auc.byTime, "AUC"),
        "icon": limits_of(icon),
        "icon by time": limits_in(icon.byTime, "CON"),
        "area under a ROC curve": np.array([roc.auc, half_width(roc)]),
        "calibration in groups": limits_in(brier.calibration(groups=4), "observed"),
        "calibration curve": np.array(
            [np.interp([0.2, 0.4, 0.6], curve["predicted"], x) for x in limits_in(curve, "observed")]
        ),
        **{name: limits_in(summary.loc[name], "estimate") for name in summary.index},
        "net benefit": limits_in(brier.netBenefit(thresholds=[0.3, 0.5, 0.7]), "benefit"),
    }


@pytest.mark.parametrize(
    "name",
    [
        *("brier", "brier by time", "brier by landmark", "skill", "paired difference", "net benefit"),
        *("auc", "auc by time", "icon", "icon by time", "area under a ROC curve"),
        *("calibration in groups", "calibration curve", "observed", "expected", "ratio", "slope"),
    ],
)
def test_scores(name):
    estimates, half_widths = np.swapaxes([scores(seed)[name] for seed in range(60)], 0, 1)
    assert_fits_spread(half_widths, estimates)


def test_a_comparison():
    models = {"better": lambda rows: risk_from(0.5), "worse": lambda rows: risk_from(0)}
    compare = partial(rs.compare, FORMULA, horizon=1, models=models, folds=2, **QUIET)
    table = pd.concat(compare(cohort(seed), seed=seed).table for seed in range(40)).query("model == 'worse'")
    for _, rows in table.groupby("measure"):
        assert_fits_spread(half_width(rows), rows["estimate"])
        assert_fits_spread((rows["differenceUpper"] - rows["differenceLower"]) / 2, rows["difference"])


def test_importance():
    found = [rs.importance(fits("cox")[0], cohort(100 + seed), seed=seed) for seed in range(25)]
    tables = [each.table.sort_index() for each in found]
    assert_fits_spread([Z * x["se"] for x in tables], [x["importance"] for x in tables])
    (bars,) = found[0].plot().collections
    pyplot.close("all")
    assert_allclose(
        [np.ptp(bar[:, 0]) / 2 for bar in bars.get_segments()], Z * found[0].table["se"], rtol=0.03
    )


# A tree's leaves, on paper. With one leaf and no censoring the estimates are plain means.


def one_leaf(outcome, data, **arguments):
    control = {"numFold": 0, "maxNode": 1}
    return rs.rocTree(f"{outcome} ~ x", data, ensemble=False, control=control, **arguments, **QUIET)


def drawn_band(fit, type, time, **options):
    ax = fit.plot(type, **options)
    pyplot.close(ax.figure)
    corners = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    heights = corners[corners[:, 0] == corners[np.argmin(abs(corners[:, 0] - time)), 0], 1]
    return np.ptp(heights) / 2


UNCENSORED = cohort(0, 1000).query("status == 1").assign(w=lambda x: np.where(x["arm"] == "a", 1.0, 6.0))


def test_a_leafs_rate_has_poissons_exact_limits():
    data = cohort(0)
    (leaf,) = one_leaf(OUTCOME, data).leaves.itertuples()
    exact = chi2.ppf([0.025, 0.975], 2 * data["status"].sum() + np.array([0, 2])) / (2 * data["time"].sum())
    assert_allclose([leaf.lower, leaf.upper], exact)


def test_a_leafs_weighted_rate_has_the_error_of_a_ratio():
    w, time = UNCENSORED["w"], UNCENSORED["time"]
    error = np.linalg.norm(w * (1 - time * w.sum() / (w @ time))) / (w @ time)
    assert_allclose(half_width(one_leaf(OUTCOME, UNCENSORED, weights="w").leaves), Z * error, rtol=0.01)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("type", ["survival", "incidence", "hazard"])
def test_a_leafs_curves(type, weights):
    time, share = UNCENSORED["time"].to_numpy(), UNCENSORED["w"].to_numpy() ** (weights is not None)
    share = share / share.sum()
    if type == "hazard":  # a kernel sum of Poisson jumps, each of its weight over the weight at risk
        jumps = share / ((time >= time[:, None]) @ share)
        error = np.linalg.norm(jumps * 0.75 * np.maximum(1 - ((time - 0.6) / 0.3) ** 2, 0) / 0.3)
    else:
        has_had = (time <= 0.6) & ((UNCENSORED["cause"] == "one").to_numpy() | (type == "survival"))
        error = np.linalg.norm(share * (has_had - share @ has_had))
    fit = one_leaf("Surv(time, cause)" if type == "incidence" else OUTCOME, UNCENSORED, weights=weights)
    options = {"survival": {}, "incidence": {"cause": "one"}, "hazard": {"ghN": 0.3}}[type]
    assert drawn_band(fit, type, 0.6, **options) == pytest.approx(Z * error, rel=0.1)
