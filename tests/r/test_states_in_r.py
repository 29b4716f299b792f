"""Multi-state curves against R's survival, on its myeloid and colon trials."""

import warnings

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from rocsurv import RocsurvWarning, coxph, predict, rocBlend, survfit

STATES = {"multistate": True}
DATA = {
    # One remission falls on the day of its transplant, and is counted alone.
    "myeloid": """local({
        d <- tmerge(myeloid[c('id', 'trt', 'sex')], myeloid, id = id, death = event(futime, death),
                    sct = event(txtime), cr = event(crtime), relapse = event(rltime))
        code <- with(d, ifelse(cr, 1, 2 * sct + 3 * relapse + 4 * death))
        data.frame(d[c('id', 'trt', 'sex', 'tstart', 'tstop')],
                   state = factor(code, 0:4, c('none', 'CR', 'SCT', 'relapse', 'death')))
    })""",
    # A recurrence on the last day of follow-up is moved half a day back.
    "colon": """local({
        ends <- subset(colon, etype == 2); first <- subset(colon, etype == 1)
        ends$recur <- ifelse(first$status == 1, pmin(first$time, ends$time - 0.5), NA)
        d <- tmerge(ends[c('id', 'rx', 'sex', 'node4', 'age')], ends, id = id,
                    death = event(time, status), recur = event(recur))
        data.frame(d[c('id', 'rx', 'sex', 'node4', 'age', 'tstart', 'tstop')],
                   state = factor(d$recur + 2 * d$death, 0:2, c('none', 'recurrence', 'death')))
    })""",
}
TERMS = {"myeloid": "trt + sex", "colon": "rx + node4 + age"}
STUDY = "transform({}, w = 1 + id %% 3 / 2, site = id %% 41)"
# Those who have left the first state by day 100 start in another.
LATE = """local({{ d <- {}
    d$from <- survcheck(Surv(tstart, tstop, state) ~ 1, d, id = id)$istate
    transform(subset(d, tstop > 100), tstart = pmax(tstart, 100)) }})"""


def data_of(code):
    return bridge.from_r(bridge.evaluate(code))


@pytest.mark.parametrize(
    ("name", "terms", "options", "in_r"),
    [
        ("myeloid", "1", {}, ""),
        ("myeloid", "trt", {"control": STATES}, ""),
        ("colon", "rx", {}, ""),
        ("colon", "sex", {"weights": "w"}, ", weights = w"),
    ],
)
def test_survfit(name, terms, options, in_r):
    code, formula = STUDY.format(DATA[name]), f"Surv(tstart, tstop, state) ~ {terms}"
    theirs = bridge.from_r(
        bridge.evaluate(f"""local({{
            fit <- survfit({formula}, {code}, id = id{in_r})
            list(p = fit$pstate, se = fit$std.err, time = fit$time, risk = fit$n.risk, entered = fit$n.event,
                 rmean = summary(fit)$table[, 'rmean'], end = max(fit$time))
        }})""")
    )
    fit = survfit(formula, data_of(code), "id", **options)
    groups = fit.table["group"].unique()
    ours = fit.table.pivot(index=["group", "time"], columns="state").loc[groups]
    counts = {} if "weights" in options else {"risk": "atRisk", "entered": "events"}  # R's are not weighted
    for name, column in ({"p": "probability", "se": "se"} | counts).items():
        np.testing.assert_allclose(ours[column][fit.states], theirs[name], atol=1e-9, err_msg=name)
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # a group may end sooner
        means = fit.rmst(theirs["end"]).pivot(index="state", columns="group", values="rmst")
    np.testing.assert_allclose(means.loc[fit.states, groups].to_numpy().ravel(), theirs["rmean"], rtol=1e-9)


def test_survfit_from_several_states():
    code = LATE.format(DATA["myeloid"])
    theirs = data_of(f"survfit(Surv(tstart, tstop, state) ~ 1, {code}, id = id, istate = from)$pstate")
    fit = survfit("Surv(tstart, tstop, state) ~ 1", data_of(code), "id", istate="from")
    ours = fit.table.pivot(index="time", columns="state", values="probability")[fit.states]
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


# Efron's rule is R's default here, though naming it gets Breslow's.
@pytest.mark.parametrize(
    ("name", "options", "in_r"),
    [
        ("myeloid", {}, ""),
        ("myeloid", {"ties": "breslow"}, ", ties = 'breslow'"),
        ("colon", {}, ""),
        ("colon", {"weights": "w"}, ", weights = w"),
        ("colon", {"ties": "breslow", "weights": "w"}, ", ties = 'breslow', weights = w"),
    ],
)
def test_coxph(name, options, in_r):
    code, formula = STUDY.format(DATA[name]), f"Surv(tstart, tstop, state) ~ {TERMS[name]}"
    theirs = data_of(f"""local({{
        d <- {code}; fit <- coxph({formula}, d, id = id{in_r}, control = coxph.control(eps = 1e-11))
        curves <- survfit(fit, subset(d, tstart == 0)[1:12, ], stype = 1)
        list(p = as.vector(curves$pstate), time = curves$time, coef = unname(coef(fit)),
             se = sqrt(diag(fit$var)), transitions = colnames(fit$cmap))
    }})""")
    data = data_of(code)
    fit = coxph(formula, data, "id", control=STATES, **options)
    pairs = [[fit.states[int(k) - 1] for k in x.split(":")] for x in theirs["transitions"]]
    coef = pd.concat(fit.transition(*pair).coef for pair in pairs)
    np.testing.assert_allclose(coef[["coef", "se"]].T, [theirs["coef"], theirs["se"]], atol=1e-6)
    new = data.query("tstart == 0").head(12).drop(columns=["tstart", "tstop", "state"])
    ours = predict(fit, new, "state", times=theirs["time"]).to_numpy()
    expected = np.reshape(theirs["p"], (len(fit.states), 12, -1)).transpose(1, 2, 0)
    is_sound = np.cumprod((expected >= -1e-12).all(axis=2), axis=1).astype(bool)
    assert is_sound.mean() > 0.9
    np.testing.assert_allclose(ours[is_sound], expected[is_sound], atol=1e-6)
    assert ours.min() >= 0 and np.abs(ours.sum(axis=2) - 1).max() < 1e-12


@pytest.mark.parametrize("name", DATA)
def test_the_blend_has_the_cohorts_level(name):
    data, formula = data_of(DATA[name]), "Surv(tstart, tstop, state) ~ "
    fit = rocBlend(formula + TERMS[name], data, "id", control=STATES | {"numTree": 50}, seed=1)
    times = np.linspace(0, data["tstop"].quantile(0.95), 40)
    ours = predict(fit, data.query("tstart == 0").drop(columns="state"), "state", times=times).to_numpy()
    seen = survfit(formula + "1", data, "id").summary(times)["probability"].to_numpy().reshape(-1, len(times))
    assert np.abs(ours.mean(axis=0) - seen.T).max() < 0.015
