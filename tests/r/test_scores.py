"""Scores and their standard errors, against survival and riskRegression."""

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import auc, brier, compare, icon
from tests.cohorts import messy_cohort
from tests.evaluation.samples import ANY_EVENT, BY_CAUSE, sample


def ask(code, **variables):
    return bridge.from_r(bridge.evaluate(code, **variables))


@pytest.mark.parametrize("kind", ["rows", "intervals", "repeated"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("unit", ["id", "family"])
def test_concordance_and_its_standard_error(kind, weighted, unit):
    data = messy_cohort(1, n=200).eval("family = id // 3")
    random = np.random.default_rng(0)
    data["w"] = random.uniform(0.2, 3, len(data)) if weighted else 1.0
    if kind == "rows":
        data = data.drop_duplicates("id", keep="last")
    if kind == "repeated":
        data["event"] |= (random.random(len(data)) < 0.2) & (data["marker"] > 0)
    formula = f"Surv({'' if kind == 'rows' else 'start, '}stop, event) ~ marker"
    call = f"concordance({formula}, d, weights = w, cluster = {unit}, reverse = TRUE)"
    theirs = ask(f"with({call}, c(concordance, var))", d=data)
    options = {"id": "id", "weight": "pairs", "weights": "w", "repeated": kind == "repeated"}
    ours = icon(f"{formula} + cluster({unit})", data, **options)
    assert (ours.value, ours.se) == pytest.approx((theirs[0], np.sqrt(theirs[1])), abs=1e-10)


@pytest.mark.parametrize("cause", [None, 1, 2])
@pytest.mark.parametrize("decimals", [6, 1], ids=["distinct", "tied"])
def test_the_auc_the_brier_score_and_their_differences(cause, decimals):
    if reason := bridge.why_no_rscript("riskRegression"):
        pytest.skip(reason)
    data = sample(2, decimals=decimals).sort_values("time")
    time = data["time"].iloc[200]
    # For any cause but the first, the standard error of Score's AUC depends on how the causes are numbered.
    status = data["status"].replace({None: {2: 1}, 1: {}, 2: {1: 2, 2: 1}}[cause])
    theirs = ask(
        """suppressMessages({library(riskRegression); library(prodlim)})
        s <- Score(list(good = d$good, coarse = d$coarse), Hist(time, status) ~ 1, d, times = t, cause = 1,
                   cens.model = "km")
        lapply(list(s$AUC$score, s$AUC$contrasts, s$Brier$score, s$Brier$contrasts), as.data.frame)""",
        d=data.assign(status=status),
        t=time,
    )
    outcome, names = BY_CAUSE if cause else ANY_EVENT, ("good", "coarse")
    areas = [auc(outcome, data, risk=data[name], horizon=time, cause=cause) for name in names]
    errors = [brier(outcome, data, risk=data[name], times=time, cause=cause) for name in names]
    assert errors[0].null == pytest.approx(theirs[2]["Brier"][0], abs=1e-6)
    for (good, coarse), scores, contrasts, name in [
        (areas, *theirs[:2], "AUC"),
        (errors, *theirs[2:], "Brier"),
    ]:
        gap = coarse.minus(good)
        expected = [*scores[name].tail(2), contrasts[f"delta.{name}"].iloc[-1]]
        assert [good.value, coarse.value, gap["difference"]] == pytest.approx(expected, abs=1e-6)
        expected = [*scores["se"].tail(2), contrasts["se"].iloc[-1]]
        assert [good.se, coarse.se, gap["se"]] == pytest.approx(expected, rel=0.02)


def test_the_observed_risk_and_the_slope():
    data = sample(3)
    score = brier(BY_CAUSE, data, risk=data["good"], times=0.8, cause=2, weights="w")
    theirs = ask(
        """curve <- summary(survfit(Surv(time, factor(status)) ~ 1, d, weights = w), times = 0.8)
        G <- survfit(Surv(time, status == 0) ~ 1, d, weights = w)
        seen <- stepfun(G$time, c(1, G$surv))(pmin(d$time, 0.8))
        d$W <- with(d, w * (time > 0.8 | status > 0) / seen)
        slope <- coef(glm(I(time <= 0.8 & status == 2) ~ qlogis(good), quasibinomial, d, weights = W))[2]
        c(curve$pstate[3], slope)""",
        d=data,
    )
    ours = score.calibrationSummary().set_index("measure")["estimate"]
    assert [ours["observed"], ours["slope"]] == pytest.approx(theirs, abs=1e-7)
    assert score.calibration(groups=1)["observed"][0] == pytest.approx(theirs[0], abs=1e-10)


def test_compare_never_parts_a_patients_eyes_in_retinopathy():
    data, trained_on = ask("survival::retinopathy"), []

    def spy(train):
        trained_on.append(train["id"].value_counts())
        return lambda rows, times, landmark: np.outer(rows["risk"] / 12, times / 50)

    formula = "Surv(futime, status) ~ trt + risk + cluster(id)"
    result = compare(formula, data, horizon=48, models={"spy": spy}, repeats=3, seed=1, n_jobs=1)
    assert (result.folds.groupby(data["id"].to_numpy()).nunique() == 1).all(axis=None)
    assert len(trained_on) == 15 and all((eyes == 2).all() and len(eyes) < 160 for eyes in trained_on)
