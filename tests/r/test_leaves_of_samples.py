"""Leaves with case weights, clusters and repeated events, against survfit."""

import numpy as np
import pandas as pd
import pytest

from r_reference import bridge
from rocsurv import predict, rocForest, rocTree
from rocsurv.display.trees.leaves import leaf_survival
from rocsurv.learners.trees.tree import _assign_folds
from rocsurv.models.fit import model_of
from tests.cohorts import messy_cohort

STUMP = {"maxNode": 3, "numFold": 0, "minSplitTerm": 5}
SURVFIT = """with(
  survival::survfit(survival::Surv(start, stop, event) ~ 1, d, weights = w, id = id, cluster = unit,
                    robust = TRUE, ctype = 1, stype = 2),
  data.frame(time, cumhaz, se = std.chaz)[n.event > 0, ])"""
Z = 1.959963984540054


def from_r(code, **variables):
    return bridge.from_r(bridge.evaluate(code, **variables))


def leaves_and_survfit(fit, data, by):
    table = leaf_survival(model_of(fit).single_tree)
    for node, (_, rows) in zip((2, 3), data.groupby(by, observed=True), strict=True):
        yield table[table["node"] == node], from_r(SURVFIT, d=rows), rows


@pytest.mark.parametrize(("weighted", "clustered"), [(True, False), (False, True), (True, True)])
def test_curves_and_bands(weighted, clustered):
    data = messy_cohort(0, n=150)
    data["w"] = np.random.default_rng(0).lognormal(0, 1.5 * weighted, len(data))
    data["unit"] = data["id"] // 4 if clustered else data["id"]
    formula = "Surv(start, stop, event) ~ arm" + " + cluster(unit)" * clustered
    fit = rocTree(formula, data, "id", ensemble=False, control=STUMP, weights="w")
    for ours, theirs, rows in leaves_and_survfit(fit, data, "arm"):
        predicted = predict(fit, {"arm": rows["arm"].iloc[:1]}, "cumhaz", times=theirs["time"]).to_numpy()[0]
        np.testing.assert_allclose(predicted, theirs["cumhaz"], rtol=0, atol=1e-10)
        np.testing.assert_allclose(ours["survival"], np.exp(-theirs["cumhaz"]), rtol=0, atol=1e-10)
        np.testing.assert_allclose(
            ours["lower"], np.exp(-theirs["cumhaz"] - Z * theirs["se"]), rtol=0, atol=1e-10
        )


def test_the_mean_count_of_infections_in_cgd():
    data = from_r("with(survival::cgd, data.frame(id, start = tstart, stop = tstop, event = status, treat))")
    data = data.assign(unit=data["id"], w=1)
    fit = rocTree(
        "Surv(start, stop, event) ~ treat", data, "id", ensemble=False, control=STUMP | {"repeated": True}
    )
    for ours, theirs, rows in leaves_and_survfit(fit, data, "treat"):
        predicted = predict(
            fit, {"treat": rows["treat"].iloc[:1]}, "cumhaz", times=theirs["time"]
        ).to_numpy()[0]
        np.testing.assert_allclose(predicted, theirs["cumhaz"], rtol=0, atol=1e-10)
        upper = theirs["cumhaz"] * np.exp(Z * theirs["se"] / theirs["cumhaz"])
        np.testing.assert_allclose(ours["upper"], upper, rtol=0, atol=1e-10)


def test_no_patients_eyes_are_parted_in_retinopathy():
    data, formula = from_r("survival::retinopathy"), "Surv(futime, status) ~ trt + age + risk + cluster(id)"
    design = model_of(rocTree(formula, data, ensemble=False, seed=1)).training
    sides = [_assign_folds(design)[design.cohort.by_id], *rocForest(formula, data, seed=1).inbag]
    assert (pd.DataFrame(np.transpose(sides)).groupby(data["id"].to_numpy()).nunique() == 1).all(axis=None)
