"""A model that has lost its training rows predicts the same for new data."""

import gc
import types

import numpy as np
import pytest

from rocsurv import RocsurvError, auc, brier, predict, rocBlend, rocForest, rocLandmark
from rocsurv.data.followup.cohort import Cohort
from rocsurv.models.fit import model_of
from tests.cohorts import FORMULA, messy_cohort

DATA, NEW = (messy_cohort(seed, n=83).assign(cause=lambda x: x.event * (1 + x.id % 2)) for seed in (0, 1))
CAUSES = FORMULA.replace("event", "factor(cause)")
FEW = {"numTree": 16}
FITS = {
    "blend": lambda formula: rocBlend(formula, DATA, "id", control=FEW, seed=1),
    "landmark": lambda formula: rocLandmark(formula, DATA, "id", control=FEW, horizon=2, seed=1),
    "calibrated": lambda formula: rocForest(formula, DATA, "id", control=FEW | {"calibrate": True}, seed=1),
}


def held_by(thing):
    """Every object that it keeps alive, short of classes and modules."""
    found, waiting = {}, [thing]
    while waiting:
        each = waiting.pop()
        if id(each) not in found and not isinstance(each, type | types.ModuleType):
            found[id(each)] = each
            is_function = isinstance(each, types.FunctionType)
            waiting += list(each.__closure__ or ()) if is_function else gc.get_referents(each)
    return found.values()


@pytest.mark.parametrize("formula", [FORMULA, CAUSES], ids=["one event", "causes"])
@pytest.mark.parametrize("name", FITS)
def test_it_predicts_and_scores_the_same_without_its_rows(name, formula):
    fit = FITS[name](formula)
    bare = type(fit)(model_of(fit).without_training())
    when = {"landmark": 1, "horizon": [0.5, 2]}
    for kind in "risk", "incidence", "cumhaz", "hazard":
        np.testing.assert_array_equal(*(predict(x, NEW, kind, **when).to_numpy() for x in (fit, bare)))
    for score in brier, auc:
        assert score(bare, NEW, landmark=1, horizon=2).value == score(fit, NEW, landmark=1, horizon=2).value
    assert repr(bare) == repr(fit) and repr(predict(bare, NEW, **when)) == repr(predict(fit, NEW, **when))

    cohort, held = model_of(fit).training.cohort, list(held_by(bare))
    assert any(isinstance(each, Cohort) for each in held_by(fit))
    assert not any(isinstance(each, Cohort) for each in held)
    arrays = [each for each in held if isinstance(each, np.ndarray)]
    assert not any(
        np.shares_memory(each, cohort.values) or cohort.n_subjects in each.shape for each in arrays
    )
    for asked in {}, {"newdata": NEW, "confInt": 0.95}:
        with pytest.raises(RocsurvError, match="the training subjects"):
            predict(bare, **asked, **when)
    assert np.isfinite(predict(fit, **when).to_numpy()).any()  # the fit itself keeps them


def test_a_plain_forest_cannot_do_without_them():
    with pytest.raises(RocsurvError, match="calibrate"):
        model_of(rocForest(FORMULA, DATA, "id", control=FEW)).without_training()
