"""The measures of `validate`, against survival, riskRegression and the published example."""

import numpy as np
import pytest

from r_reference import bridge
from r_reference.accuracy import stratos
from rocsurv import coxph, validate
from tests.evaluation.samples import ANY_EVENT, BY_CAUSE, sample

ERRORS = "errors <- function(e) c(ICI = mean(e), E50 = median(e), E90 = unname(quantile(e, 0.9)))\n"


def ask(code, **variables):
    found = bridge.from_r(bridge.evaluate(f"library(survival)\n{ERRORS}{code}", **variables))
    return np.asarray(found, dtype=float)


def ours(outcome, data, **options):
    table = validate(outcome, data, risk=data["good"], horizon=1, **options).table.set_index("measure")
    return table["estimate"], (table["upper"] - table["estimate"]) / 1.959963984540054


def test_the_example_of_the_guidance():
    rotterdam, gbsg = stratos.cohorts()
    fit = coxph(stratos.WITH_SPLINE, rotterdam)
    found = stratos.measured(fit, gbsg)
    assert {x: round(found[x], 2 if x == "scaled Brier" else 3) for x in found.index} == stratos.PUBLISHED
    assert not validate(fit, gbsg, horizon=5).notes


@pytest.mark.parametrize("decimals", [6, 1], ids=["distinct", "tied"])
@pytest.mark.parametrize("sampled", [False, True], ids=["plain", "weights and clusters"])
def test_one_kind_of_event(decimals, sampled):
    data = sample(3, decimals=decimals).eval("time = time.round(6)")
    data = data if sampled else data.assign(w=1.0, site=np.arange(len(data)))
    theirs = ask(
        """d$y <- Surv(pmin(d$time, 1), d$status > 0 & d$time <= 1); d$cll <- log(-log(1 - d$good))
        h <- concordance(y ~ good, d, weights = w, cluster = site, reverse = TRUE)
        u <- concordance(y ~ good, d, weights = w, reverse = TRUE, timewt = "n/G2")
        m <- coxph(y ~ cll, d, weights = w, cluster = site)
        risk <- function(s) 1 - summary(survfit(y ~ 1, s, weights = w), times = 1)$surv
        high <- d[d$good >= 0.4, ]
        c(h$concordance, u$concordance, risk(d) / weighted.mean(d$good, d$w), coef(m),
          sum(high$w) / sum(d$w) * (risk(high) - (1 - risk(high)) * 0.4 / 0.6), sqrt(c(h$var, m$var)))""",
        d=data,
    )
    value, se = ours(f"{ANY_EVENT} ~ cluster(site)", data, weights="w", thresholds=0.4)
    found = [*value[["Harrell", "Uno", "O/E", "slope", "net benefit"]], *se[["Harrell", "slope"]]]
    assert found == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize("decimals", [6, 1], ids=["distinct", "tied"])
def test_the_calibration_curve_and_its_errors(decimals):
    data = sample(4, n=200, decimals=decimals).eval("time = time.round(6)")
    theirs = ask(
        """d$y <- Surv(pmin(d$time, 1), d$status > 0 & d$time <= 1); d$cll <- log(-log(1 - d$good))
        k <- quantile(d$cll, c(0.1, 0.5, 0.9))
        m <- coxph(y ~ splines::ns(cll, knots = k[2], Boundary.knots = k[-2]), d)
        s <- summary(survfit(m, d[order(d$good), ]), times = 1)
        c(errors(abs(1 - s$surv - sort(d$good))), s$std.err)""",
        d=data,
    )
    found = validate(ANY_EVENT, data, risk=data["good"], horizon=1)
    assert found.table["estimate"][5:8].tolist() == pytest.approx(theirs[:3], abs=1e-7)
    # R's standard errors trust the model, and ours are robust.
    curve = found.calibrationCurve()
    assert np.median((curve["observed"] - curve["lower"]) / 1.96 / theirs[3:]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize("decimals", [6, 1], ids=["distinct", "tied"])
def test_competing_risks(cause, decimals):
    if reason := bridge.why_no_rscript("riskRegression"):
        pytest.skip(reason)
    data = sample(5, n=200, decimals=decimals).eval("time = time.round(6)").sort_values("time")
    data["good"] = data["good"] if cause == 1 else (1 - data["good"]) / 2
    theirs = ask(
        """suppressMessages({library(riskRegression); library(prodlim)})
        s <- Score(list(d$good), Hist(time, status) ~ 1, d, times = 1, cause = 1, summary = "ipa",
                   plots = "calibration", cens.method = "pseudo")
        d <- as.data.frame(d)  # Score may have made it a data.table, which takes no Surv column
        curve <- do.call(survfit, list(Surv(time, factor(status)) ~ 1, d))
        d$p <- pseudo(curve, times = 1, type = "pstate")[, 2]
        slope <- function(p, risk) coef(glm(p ~ log(-log(1 - risk)), family = gaussian(make.link("cloglog")),
                                            start = 0:1, control = list(epsilon = 1e-15, maxit = 99)))[2]
        smooth <- fitted(loess(p ~ good, d, degree = 1, span = 0.33, surface = "direct"))
        d$y <- with(d, Surv(ifelse(status == 2, 2, time), status == 1 & time <= 1))
        h <- concordance(y ~ good, d, reverse = TRUE)
        c(h$concordance, s$AUC$score$AUC, summary(curve, times = 1)$pstate[2] / mean(d$good),
          slope(d$p, d$good),
          errors(abs(smooth - d$good)), s$Brier$score$Brier[2], s$Brier$score$IPA[2], sqrt(h$var),
          with(s$Calibration$plotframe, slope(pseudovalue, risk)))""",
        d=data.assign(status=data["status"].replace({} if cause == 1 else {1: 2, 2: 1})),
    )
    value, se = ours(BY_CAUSE, data, cause=cause)
    assert [*value.drop("Uno"), se["Harrell"]] == pytest.approx(theirs[:-1], abs=1e-6)
    # riskRegression's pseudo-values leave each subject out, and survival's are their infinitesimal form.
    assert value["slope"] == pytest.approx(theirs[-1], abs=0.01)
