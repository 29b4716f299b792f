"""Scores of weighted, clustered, competing and repeated outcomes, and their standard errors."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rocsurv import RocsurvError, auc, brier, compare, icon, importance, rocForest, rocLandmark, rocTree
from tests.cohorts import messy_cohort
from tests.evaluation.samples import BY_CAUSE, sample

DATA = sample(1, n=60, decimals=1)


def every_score(data, terms="", **options):
    """Rows of an estimate and its standard error."""
    formula, options = f"{BY_CAUSE} ~ good{terms}", {"cause": 2} | options
    error = brier(formula, data, risk=data["good"], times=0.8, **options)
    others = icon(formula, data, weight="pairs", **options), auc(formula, data, horizon=0.8, **options)
    return np.vstack(
        [
            [(x.value, x.se) for x in (error, *others)],
            [error.skill, error.skillSe],
            error.calibrationSummary()[["estimate", "se"]],
            error.netBenefit(thresholds=[0.2, 0.4])[["benefit", "se"]],
        ]
    )


def test_a_standard_error_sums_the_clusters_effects_through_their_weights():
    data, step = DATA.assign(site=DATA["site"] % 8), 1e-6
    value, se = every_score(data, " + cluster(site)", weights="w").T
    nudged = (data["w"] * (1 + step * (data["site"] == site)) for site in range(8))
    slopes = [(every_score(data, weights=weights)[:, 0] - value) / step for weights in nudged]
    assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_whole_weights_are_as_copies_of_a_subject():
    data = sample(1, n=60).assign(w=np.arange(60) % 3 + 1, id=np.arange(60))
    copies = data.loc[data.index.repeat(data["w"])].reset_index(drop=True)
    assert_allclose(every_score(data, weights="w"), every_score(copies, " + cluster(id)"))


def test_doubling_every_weight_changes_nothing():
    def everything(data):
        formula, options = f"{BY_CAUSE} ~ x + z", {"weights": "w", "seed": 1, "n_jobs": 1}
        fit = rocForest(formula, data, control={"numTree": 30, "minSplitNode": 8}, **options)
        tables = [
            every_score(data, weights="w"),
            brier(fit, cause=2).calibration(),
            importance(fit, data, seed=1).table,
            compare(formula, data, horizon=0.8, models=["none", "cox"], folds=2, repeats=1, **options).table,
        ]
        return np.concatenate([pd.DataFrame(x).select_dtypes("number").to_numpy().ravel() for x in tables])

    assert_allclose(everything(DATA.eval("w = 2 * w")), everything(DATA), rtol=1e-12)


@pytest.mark.parametrize(
    "grow",
    [
        partial(rocForest, control={"numTree": 40}),
        partial(rocTree, ensemble=False, control={"numFold": 0}),
        partial(rocLandmark, control={"numTree": 20}, horizon=1, landmarks=[0, 0.5]),
    ],
)
def test_each_cause_has_its_own_importance_and_risks(grow):
    def drawn(seed):
        random = np.random.default_rng(seed)
        x, z = random.normal(size=(2, 300))
        times = random.exponential([np.full(300, 4.0), np.exp(-1.5 * x), np.exp(-1.5 * z)])
        return pd.DataFrame({"time": times.min(axis=0), "status": times.argmin(axis=0), "x": x, "z": z})

    fit, new = grow(f"{BY_CAUSE} ~ x + z", drawn(1), seed=1, n_jobs=1), drawn(2)
    for cause, name in [(1, "x"), (2, "z")]:
        assert importance(fit, new, cause=cause, seed=1).table.index[0] == name
        risk = fit.predict(new[["x", "z"]], "incidence", cause=cause, times=0.5).to_numpy()
        given = brier(BY_CAUSE, new, risk=risk, times=0.5, cause=cause)
        assert brier(fit, new, times=0.5, cause=cause).value == pytest.approx(given.value)


def test_a_landmark_model_is_scored_within_its_horizon():
    fit = rocLandmark("Surv(time, status > 0) ~ x", DATA, control={"forestShare": 0}, horizon=0.5, seed=1)
    given = brier(fit, landmark=0.2, horizon=0.5).value
    assert brier(fit, landmark=0.2).value == given < 0.25
    for score in (brier, auc):
        with pytest.raises(RocsurvError, match="up to 0.5 ahead, so from 0.2 it cannot be scored at 0.8"):
            score(fit, landmark=0.2, horizon=0.6)


def test_repeated_events_are_ranked_on_request_and_have_no_risk():
    data, formula = messy_cohort(1, 60).assign(event=True), "Surv(start, stop, event) ~ marker"
    fit = rocForest(formula, data, "id", control={"numTree": 30, "repeated": True}, seed=1, n_jobs=1)
    assert (
        icon(fit).byTime["events"].sum() == icon(formula, data, id="id", repeated=True).byTime["events"].sum()
    )
    with pytest.raises(RocsurvError, match="rank them all with repeated=True"):
        icon(formula, data, id="id")
    for refused in (
        partial(brier, fit),
        partial(auc, formula, data, id="id"),
        partial(compare, formula, data, "id"),
    ):
        with pytest.raises(RocsurvError, match="first events"):
            refused(horizon=1)
