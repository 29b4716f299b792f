"""One tree for competing risks. tests/r/test_causes_in_r.py compares its curves with R's."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, load, predict, rocBlend, rocForest, rocTree
from rocsurv.core.half_samples import draw_halves
from rocsurv.models.fit import model_of
from tests.learners.test_causes import FORMULA, NEW, cohort, values


def tree(formula=FORMULA, **control):
    return rocTree(formula, cohort(600), ensemble=False, control=control, seed=1, n_jobs=1)


@pytest.mark.parametrize(("cause", "covariate"), [(1, "x"), (2, "z")])
def test_a_tree_for_a_cause_is_the_one_that_censors_the_others(cause, covariate):
    fit, alone = tree(cause=cause), tree(f"Surv(time, cause == {cause}) ~ x + z")
    assert fit.vNames[fit.Frame.p[1] - 1] == covariate
    pd.testing.assert_frame_equal(fit.Frame, alone.Frame)
    pd.testing.assert_series_equal(fit.cptable["ICON"], alone.cptable["ICON"])
    np.testing.assert_allclose(values(fit, "cumhaz", cause), values(alone, "cumhaz"), rtol=1e-12)
    np.testing.assert_allclose(values(fit, "hazard", cause), values(alone, "hazard"), rtol=1e-12)


def test_by_default_it_is_the_tree_for_any_event():
    fit, merged = tree(), tree("Surv(time, cause > 0) ~ x + z")
    pd.testing.assert_frame_equal(fit.Frame, merged.Frame)
    assert "Grown and pruned for any event" in repr(fit)
    for part, whole in [("incidence", "risk"), ("cumhaz", "cumhaz"), ("hazard", "hazard")]:
        np.testing.assert_allclose(values(fit, part, 1) + values(fit, part, 2), values(fit, whole))


def test_the_cause_survives_saving_pruning_and_refitting(tmp_path):
    fit = tree(cause=2)
    fit.save(tmp_path / "tree")
    assert fit.control["cause"] == "2" and "Grown and pruned for cause 2" in repr(fit)
    same_size = fit.prune(size=1).prune(size=fit.Frame["is.terminal"].sum())
    for again in (load(tmp_path / "tree"), pickle.loads(pickle.dumps(fit)), tree(**fit.control), same_size):
        assert again.summary() == fit.summary()
        np.testing.assert_array_equal(values(again, "incidence", 1), values(fit, "incidence", 1))


def test_a_refit_on_half_of_the_cohort_keeps_the_cause():
    model = model_of(tree(cause=2, numFold=0))
    design = draw_halves(model.training)[0].training(model.training)
    np.testing.assert_array_equal(design.grown_on, design.cohort.cause == 2)
    found = predict(tree(cause=2, numFold=0), NEW, "incidence", times=0.5, cause=1, confInt=0.95)
    assert (found.pred["lower"] < found.pred["upper"]).all()


def test_every_cause_is_counted_in_print():
    fit, data = tree(cause=1).prune(size=2), cohort(600)
    assert predict(fit, NEW, "node", times=0.1).to_numpy().ravel().tolist() == [2, 2, 3, 3]
    counts = [str((data.cause[data.x == 1] == cause).sum()) for cause in (1, 2)]
    line = next(line for line in repr(fit).splitlines() if line.startswith("  3) x"))
    assert line.split()[-3:] == [*counts, "*"] and "(of which 1, 2)" in repr(fit)
    assert all(f">{count}</td>" in fit._repr_html_() for count in counts)


def test_a_cause_that_cannot_apply_is_refused():
    with pytest.raises(RocsurvError, match="cause must be one of '1', '2'"):
        tree(cause=0)
    with pytest.raises(RocsurvError, match="one kind of event"):
        tree("Surv(time, cause == 1) ~ x", cause=1)
    for fitting in (rocForest, rocBlend):
        with pytest.raises(RocsurvError, match="'cause' is for a single tree"):
            fitting(FORMULA, cohort(600), control={"cause": 1})
