"""survfit and survdiff against R's survival, and Gray's test against cmprsk."""

import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from rocsurv import RocsurvWarning, survdiff, survfit

CLOSE = {"rtol": 1e-7, "atol": 1e-7}
DATA = {
    "lung": "transform(lung, w = 1 + age %% 3, v = age / 50, entry = pmin(age, time - 1))",
    "veteran": "transform(veteran, w = 1 + age %% 3, v = karno / 45, month = ceiling(time / 30))",
    "colon": "transform(colon, year = ceiling(time / 365))",
    "heart": "transform(heart, v = 1 + id %% 4 / 3)",
    "cgd": "cgd[c('id', 'center', 'treat', 'sex', 'tstart', 'tstop', 'status')]",
    "pbcseq": """transform(pbcseq[!duplicated(pbcseq$id), ], state = factor(status), site = id %% 23,
        year = ceiling(futime / 365), v = age / 50, entry = pmin(id * 3, futime - 1))""",
    "visits": """within(pbcseq, { stop <- ifelse(duplicated(id, fromLast = TRUE), c(day[-1], 0), futime)
        state <- factor(status * (stop == futime)) })""",
}
CURVES = """{{
  fit <- survfit({formula}, d{more}); single <- is.null(fit$states)
  each <- lapply(seq_len(max(length(fit$strata), 1)), function(k) {{
    one <- if (is.null(fit$strata)) fit else if (single) fit[k] else fit[k, ]
    s <- summary(one)
    list(time = s$time, p = if (single) s$surv else s$pstate, se = s$std.err, lower = s$lower,
         upper = s$upper, risk = as.matrix(s$n.risk)[, 1], events = rowSums(as.matrix(s$n.event)),
         cumhaz = one$cumhaz[one$n.event > 0 & single], chaz = one$std.chaz[one$n.event > 0 & single])
  }})
  table <- summary(fit, rmean = horizon)$table
  list(each = each, table = as.data.frame(rbind(table)), names = names(fit$strata),
       quantiles = if (single) lapply(quantile(fit, c(0.25, 0.5)), function(x) as.vector(t(x))))
}}"""


def data_of(name):
    return bridge.from_r(bridge.evaluate(DATA[name]))


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        return call(*arguments, **options)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("lung", "Surv(time, status) ~ 1", {}),
        ("lung", "Surv(time, status) ~ sex + ph.ecog", {}),
        ("lung", "Surv(time, status) ~ sex", {"weights": "w", "confType": "log-log"}),
        ("lung", "Surv(time, status) ~ sex", {"weights": "v", "confInt": 0.9}),
        ("lung", "Surv(time, status) ~ sex + cluster(inst)", {}),
        ("lung", "Surv(entry, time, status) ~ I(age > 60)", {"confType": "plain"}),
        ("veteran", "Surv(month, status) ~ celltype", {}),
        ("veteran", "Surv(month, status) ~ strata(trt)", {"weights": "v", "robust": False}),
        ("veteran", "Surv(time, status) ~ trt", {"weights": "w", "robust": True}),
        ("colon", "Surv(time, status) ~ rx", {"subset": "etype == 2"}),
        ("colon", "Surv(year, status) ~ rx + cluster(id)", {}),
        ("heart", "Surv(start, stop, event) ~ transplant", {"id": "id"}),
        ("heart", "Surv(start, stop, event) ~ surgery", {"id": "id", "weights": "v"}),
        ("cgd", "Surv(tstart, tstop, status) ~ treat", {"id": "id"}),
        ("cgd", "Surv(tstart, tstop, status) ~ treat + cluster(center)", {"id": "id"}),
        ("visits", "Surv(day, stop, state == 2) ~ edema", {"id": "id"}),
        ("visits", "Surv(day, stop, state) ~ trt", {"id": "id"}),
        ("pbcseq", "Surv(futime, state) ~ 1", {}),
        ("pbcseq", "Surv(year, state) ~ sex", {"weights": "v"}),
        ("pbcseq", "Surv(entry, futime, state) ~ trt", {"id": "id"}),
    ],
)
def test_curves(name, formula, options):
    data = data_of(name)
    fit = quietly(survfit, formula, data, **options)
    in_r = {"confInt": "conf.int", "confType": "conf.type"}
    spelt = {"confType": repr, "robust": lambda x: str(x).upper()}
    more = "".join(f", {in_r.get(key, key)} = {spelt.get(key, str)(x)}" for key, x in options.items())
    if "cluster" in formula:
        formula, cluster = formula.removesuffix(")").split(" + cluster(")
        more += f", cluster = {cluster}"
    horizon = fit.table.time.quantile(0.7)
    theirs = bridge.from_r(
        bridge.evaluate(CURVES.format(formula=formula, more=more), d=data, horizon=horizon)
    )
    groups = fit.table.group.unique()
    if len(groups) > 1 and "strata" not in formula:
        assert list(groups) == [label.strip() for label in theirs["names"]]
    for group, r in zip(groups, theirs["each"], strict=True):
        ours = fit.table[(fit.table.group == group) & fit.table.time.isin(r["time"])]
        pairs = {
            "probability" if fit.causes else "survival": "p",
            "se": "se",
            "lower": "lower",
            "upper": "upper",
        }
        for column, key in (pairs | ({} if fit.causes else {"cumhaz": "cumhaz", "cumhazSe": "chaz"})).items():
            expected = np.ravel(r[key], order="F")
            # Where a curve is at 0, R has NaN for some errors and limits, and 0 for others.
            known = np.ravel(r["p"], order="F") > 1e-12 if key in ("se", "lower", "upper") else slice(None)
            np.testing.assert_allclose(ours[column].to_numpy()[known], expected[known], err_msg=key, **CLOSE)
        if not (fit.causes and "weights" in options):  # there R's counts ignore the weights
            np.testing.assert_allclose(
                ours[["atRisk", "events"]][: len(r["time"])].T, [r["risk"], r["events"]]
            )
    means, table = quietly(fit.rmst, horizon), theirs["table"]
    if fit.causes:
        np.testing.assert_allclose(means.rmst, table.rmean.to_numpy().reshape(3, -1).T.ravel(), **CLOSE)
        return
    np.testing.assert_allclose(means.rmst, table.rmean, **CLOSE)
    if "robust" not in repr(fit):  # R's error for a mean is never robust
        np.testing.assert_allclose(means.se, table["se(rmean)"], **CLOSE)
    printed = fit._blocks()[1].frame
    np.testing.assert_allclose(printed[["median", "lower", "upper"]], table.iloc[:, -3:])
    for column, expected in theirs["quantiles"].items():
        # R's quantile, unlike its print, may miss the first crossing of a limit that rises again.
        if column == "quantile" or "center" not in more:
            np.testing.assert_allclose(fit.quantile([0.25, 0.5])[column], expected, err_msg=column)


def test_clustered_errors_of_states_and_their_means():
    """R's own ignore clusters here, so they are made from its influences."""
    code = """{ fit <- survfit(Surv(entry / 365, year, state) ~ 1, d, id = id, weights = v, influence = TRUE)
      widths <- diff(pmin(c(fit$time, Inf), 7.5))
      lapply(1:3, function(k) {
        x <- rowsum(tail(t(fit$influence.pstate[, , k]), length(widths)) |> t() * d$v, d$site)
        list(time = fit$time, se = sqrt(colSums(x^2)), mean = sqrt(sum((x %*% widths)^2))) }) }"""
    data = data_of("pbcseq")
    fit = survfit("Surv(entry / 365, year, state) ~ cluster(site)", data, "id", weights="v")
    theirs = bridge.from_r(bridge.evaluate(code, d=data))
    np.testing.assert_allclose(
        fit.summary(theirs[0]["time"]).se, np.ravel([x["se"] for x in theirs]), **CLOSE
    )
    np.testing.assert_allclose(fit.rmst(7.5).se, np.ravel([x["mean"] for x in theirs]), **CLOSE)


@pytest.mark.parametrize("rho", [0, 1, -0.5])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("lung", "Surv(time, status) ~ pat.karno + strata(inst)"),
        ("lung", "Surv(time, status) ~ sex + ph.ecog"),
        ("veteran", "Surv(month, status) ~ celltype + strata(trt, prior)"),
        ("colon", "Surv(year, status) ~ rx + strata(etype)"),
        ("pbcseq", "Surv(futime, status == 2) ~ trt"),
    ],
)
def test_log_rank(name, formula, rho):
    data = data_of(name)
    code = f"""with(survdiff({formula}, d, rho = {rho}),
      list(chisq, pvalue, var, n, rowSums(cbind(obs)), rowSums(cbind(exp))))"""
    ours = quietly(survdiff, formula, data, rho)
    found = ours.chisq, ours.p, ours.var, ours.table.n, ours.table.observed, ours.table.expected
    for each, expected in zip(found, bridge.from_r(bridge.evaluate(code, d=data)), strict=True):
        np.testing.assert_allclose(each, expected, **CLOSE)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("heart", "Surv(start, stop, event) ~ transplant"),
        ("cgd", "Surv(tstart, tstop, status) ~ treat + strata(sex)"),
    ],
)
def test_log_rank_of_intervals_is_the_exact_score_test(name, formula):
    data = data_of(name)
    score = bridge.evaluate(f"coxph({formula}, d, ties = 'exact', iter.max = 0)$score", d=data)[0]
    assert survdiff(formula, data).chisq == pytest.approx(score, rel=1e-7)


@pytest.mark.rscript("cmprsk")
def test_grays_test(rscript, tmp_path):
    random, cohorts = np.random.default_rng(1), []
    for k in range(24):
        n, n_times = random.choice([40, 200]), random.choice([4, 15, 10**6])
        columns = {
            "time": (1, n_times + 1),
            "status": (0, 3 + k % 2),
            "arm": (0, 2 + k % 3),
            "site": (0, 1 + k // 12 * 2),
        }
        drawn = {name: random.integers(*span, n) for name, span in columns.items()}
        cohorts.append(pd.DataFrame(drawn).assign(k=k, rho=random.choice([0, 1, -1, 0.5])))
    pd.concat(cohorts).to_csv(path := tmp_path / "cohorts.csv")
    code = """d <- read.csv(commandArgs(TRUE)); for (x in split(d, d$k))
      cat(sprintf("%.15g", with(x, cmprsk::cuminc(time, status, arm, site, rho[1]))$Tests[1:2, 1]), "")"""
    theirs = subprocess.run([rscript, "-e", code, path], capture_output=True, text=True, check=True).stdout
    formula = "Surv(time, factor(status)) ~ arm + strata(site)"
    ours = [survdiff(formula, x, x.rho[0], cause=cause).chisq for x in cohorts for cause in (1, 2)]
    np.testing.assert_allclose(ours, np.array(theirs.split(), float), **CLOSE)
