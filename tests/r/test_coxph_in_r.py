"""coxph, its terms, tests, residuals and curves against R's survival and rms."""

import numpy as np
import pytest

from r_reference import bridge
from r_reference.validate.coxph import CASES, cohort, differences, random_case
from rocsurv import RocsurvWarning, anova, coxph, predict
from rocsurv.learners.cox.bases import harrell_knots

VETERAN = "Surv(time, status) ~ "


def in_r(code, **variables):
    return bridge.from_r(bridge.evaluate(f"suppressWarnings({{{code}}})", **variables))


@pytest.mark.parametrize("case", [*CASES, *map(random_case, range(8))], ids=lambda case: case.formula)
def test_all_that_r_gives_agrees(case):
    found = differences(case)
    assert {"coef", "se", "tests", "martingale"} <= found.keys() and max(found.values()) < 1e-6, found


def test_anova():
    data, small, large = cohort("veteran"), VETERAN + "karno", VETERAN + "karno * celltype + age"
    fits = [coxph(formula, data) for formula in (small, large)]
    expected = in_r(f"as.matrix(anova(coxph({small}, d), coxph({large}, d)))", d=data)
    np.testing.assert_allclose(anova(*fits).table, expected, atol=1e-6)
    expected = in_r(f"as.matrix(anova(coxph({large}, d, x = TRUE, model = TRUE)))", d=data)
    np.testing.assert_allclose(anova(fits[1]).table, expected, atol=1e-6)


def test_an_infinite_coefficient_stops_where_rs_does():
    data, formula = cohort("veteran").assign(never=lambda x: 1 - x["status"]), VETERAN + "age + never"
    with pytest.warns(RocsurvWarning, match="may be infinite for never"):
        fit = coxph(formula, data)
    expected = in_r(f"f <- coxph({formula}, d); c(coef(f), sqrt(diag(f$var)), f$loglik)", d=data)
    np.testing.assert_allclose([*fit.coef["coef"], *fit.coef["se"], *fit.loglik], expected, rtol=1e-5)


def test_each_cause_has_the_estimates_of_rs_model_of_all():
    data = cohort("pbc").assign(state=lambda x: x["status"].astype(int).astype("category"))
    fit = coxph(formula := "Surv(time, state) ~ age + log(bili)", data, "id")
    expected = in_r(f"f <- coxph({formula}, d, id = id); c(coef(f), sqrt(diag(f$var)), f$loglik)", d=data)
    ours = np.concatenate([fit.cause(x).coef[name] for name in ("coef", "se") for x in fit.causes])
    np.testing.assert_allclose([*ours, *fit.loglik], expected, atol=1e-6)


def test_a_curve_along_a_path_that_changes_stratum():
    data, formula = cohort("heart"), "Surv(start, stop, event) ~ age + year + strata(transplant)"
    path, times = data[data["id"] == 7].sort_values("start"), [20, 60, 300]
    ours = predict(coxph(formula, data, "id"), path, "cumhaz", times=times, confInt=0.95)
    # R's own errors along a path are not its curve's derivative, which is therefore taken numerically.
    code = f"""fit <- coxph({formula}, d); b <- coef(fit)
        at <- function(b) {{
          fixed <- coxph({formula}, d, model = TRUE, init = b, iter.max = 0); fixed$var[] <- 0
          summary(survfit(fixed, path, id = id), times = times)
        }}
        slope <- apply(diag(1e-5, 2), 1, function(e) log(at(b - e)$surv / at(b + e)$surv) / 2e-5)
        s <- at(b); se <- sqrt((s$std.err / s$surv)^2 + rowSums(slope %*% fit$var * slope))
        rbind(-log(s$surv), -log(s$surv) + qnorm(0.975) * se)"""
    expected = in_r(code, d=data, path=path, times=np.array(times))
    np.testing.assert_allclose(np.vstack([ours.to_numpy(), ours.upper]), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_knots_are_those_of_rms(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=random.choice([30, 90, 110, 400])).round(random.choice([1, 3]))
    x, count = x.clip(random.choice([-9, -0.7]), random.choice([9, 1.0])), int(random.integers(3, 8))
    expected = in_r("Hmisc::rcspline.eval(x, nk = count, knots.only = TRUE)", x=x, count=count)
    np.testing.assert_allclose(harrell_knots(x, count), expected, atol=1e-12)
