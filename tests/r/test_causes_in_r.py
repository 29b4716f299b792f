"""A tree's incidences of competing causes, against multi-state survfit."""

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from rocsurv import predict, rocTree
from rocsurv.display.trees.leaves import leaf_incidences
from rocsurv.display.trees.limits import Jackknife
from rocsurv.models.fit import model_of

CAUSES = ["death", "relapse", "transplant"]
FORMULA = "Surv(start, stop, state) ~ arm + stage"
SURVFIT = """{
  fit <- survfit(Surv(start, stop, state) ~ 1, d, weights = w, id = id, conf.type = "none")
  list(time = fit$time, p = fit$pstate, se = fit$std.err, states = fit$states)
}"""
CLOSE = {"rtol": 0, "atol": 1e-10}


def cohort(weighted, n=400):
    """Half enter late, and times are rounded so that causes tie with each other, exits and entries."""
    random = np.random.default_rng(0)
    arm, stage = random.integers(2, size=n), random.integers(3, size=n)
    times = random.exponential(
        1 / np.array([np.full(n, 0.3), 0.2 * 3.0**arm, 0.2 * 2.0**stage, 0.1 + 0 * arm])
    )
    start = np.round(random.uniform(0, 1, n), 1) * random.integers(2, size=n)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "start": start,
            "stop": np.round(start + times.min(axis=0) + 0.1, 1),
            "state": pd.Categorical.from_codes(times.argmin(axis=0), ["censored", *CAUSES]),
            "arm": arm,
            "stage": stage,
            "w": random.lognormal(0, 1.0 * weighted, n),
        }
    )


def survfit(rows):
    found = bridge.from_r(bridge.evaluate(SURVFIT, d=rows))
    assert list(found["states"][1:]) == CAUSES
    return found


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("size", "cause"), [(1, None), (4, None), (3, "relapse")])
def test_each_leafs_incidences(weighted, size, cause):
    data, control = cohort(weighted), {"numFold": 0, "cause": cause}
    fit = rocTree(FORMULA, data, "id", ensemble=False, control=control, weights="w", n_jobs=1).prune(size)
    view, covariates = model_of(fit).single_tree, data[["arm", "stage"]]
    leaves = data.groupby(predict(fit, covariates, "node", times=1).to_numpy()[:, 0])
    assert len(leaves) == size
    stays, incidences = view.stays(), leaf_incidences(view)
    for leaf, (_, rows) in enumerate(leaves):
        theirs, one = survfit(rows), covariates.loc[rows.index[:1]]
        ours = [predict(fit, one, "survival", times=theirs["time"]).to_numpy()[0]]
        ours += [predict(fit, one, "incidence", times=theirs["time"], cause=x).to_numpy()[0] for x in CAUSES]
        np.testing.assert_allclose(np.transpose(ours), theirs["p"], **CLOSE)
        np.testing.assert_allclose(np.sum(ours, axis=0), 1, **CLOSE)
        steps = np.searchsorted(view.training.timeline.event_times, theirs["time"], side="right") - 1
        np.testing.assert_allclose(incidences[:, leaf, steps].T, theirs["p"][:, 1:], **CLOSE)
        jackknife = Jackknife(stays.where(stays.leaf == leaf))
        errors = [jackknife.incidence_errors(number, theirs["time"]) for number in (1, 2, 3)]
        np.testing.assert_allclose(np.transpose(errors), theirs["se"][:, 1:], **CLOSE)


@pytest.mark.parametrize("weighted", [False, True])
def test_each_leafs_rates(weighted):
    """Against poisson.test, or else an exponential model's robust limits."""
    data = cohort(weighted)
    fit = rocTree(FORMULA, data, "id", ensemble=False, control={"numFold": 0}, weights="w", n_jobs=1).prune(2)
    leaves = predict(fit, data[["arm", "stage"]], "node", times=1).to_numpy()[:, 0]
    exact = "with(poisson.test(sum(d$y), sum(d$stop - d$start)), c(estimate, conf.int))"
    robust = """{
      m <- glm(y ~ offset(log(stop - start)), quasipoisson, d, weights = w, epsilon = 1e-14)
      se <- sqrt(sum((d$w * (d$y - fitted(m)))^2)) / sum(d$w * fitted(m))
      exp(coef(m) + c(0, -1, 1) * qnorm(0.975) * se)
    }"""
    assert len(fit.leaves) == 6
    for leaf in fit.leaves.itertuples():
        rows = data.assign(y=1.0 * (data.state == leaf.cause))[leaves == leaf.node]
        theirs = bridge.from_r(bridge.evaluate(robust if weighted else exact, d=rows))
        np.testing.assert_allclose([leaf.rate, leaf.lower, leaf.upper], theirs, **CLOSE)
        assert (leaf.subjects, leaf.events) == (len(rows), rows.y.sum())
        assert leaf.timeAtRisk == pytest.approx((rows.stop - rows.start).sum())
