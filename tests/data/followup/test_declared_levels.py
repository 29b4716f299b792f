"""Levels that a column declares and no training row has."""

import numpy as np
import pandas as pd
import pytest

from rocsurv import brier, icon, importance, load
from tests.data.common import baseline, fingerprint, fit, refused, warned

FORMULA = "Surv(time, status) ~ band"
BANDS = ["a", "b", "c", "d", "e"]


def banded(ordered=False):
    data = baseline(120)
    return data.assign(band=pd.cut(data.age, 5, labels=BANDS).cat.set_categories(BANDS, ordered=ordered))


def curves(model, data):
    return model.predict(data).to_numpy()


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize(("absent", "stand_in"), [("a", "b"), ("c", "d"), ("e", "d")])
def test_an_ordered_level_is_read_as_its_neighbour(absent, stand_in, ensemble, tmp_path):
    data = banded(ordered=True)
    fit(FORMULA, data[data.band != absent], ensemble).save(tmp_path / "model")
    model = load(tmp_path / "model", n_jobs=1)
    with warned(f"declares '{absent}'.*read as '{stand_in}'"):
        predicted = curves(model, data)
    np.testing.assert_array_equal(
        predicted, curves(model, data.assign(band=data.band.mask(data.band == absent, stand_in)))
    )


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("seen", ["a", "ae", "abe"])
@pytest.mark.parametrize(
    "term",
    [
        "band",
        "factor(band)",
        f"factor(as.character(band), c({str(BANDS)[1:-1]}))",
        "cut(age, c(0, 48, 56, 64, 72, 99))",
    ],
)
def test_a_declared_level_is_predicted_and_scored(term, seen, ensemble):
    data = banded()
    known = data.band.isin(list(seen)).to_numpy()
    model = fit(f"Surv(time, status) ~ {term}", data[known], ensemble)
    with warned("declares"):
        predicted = curves(model, data)
    assert np.all((predicted >= 0) & (predicted <= 1))
    np.testing.assert_array_equal(predicted[known], curves(model, data[known]))
    with warned("declares"):
        np.testing.assert_array_equal(curves(model, data[~known][:1]), predicted[~known][:1])
    with warned("declares"):
        assert 0 < icon(model, data[~known]).value < 1


@pytest.mark.parametrize("seen", ["ae", "abe"])
@pytest.mark.parametrize("largest", ["a", "e"])
def test_an_unordered_level_goes_to_the_larger_child(seen, largest):
    data = banded()
    training = pd.concat(
        [data[data.band.isin(list(seen))], *[data[data.band == largest]] * 3], ignore_index=True
    )
    tree = fit(FORMULA, training, control={"maxNode": 3})
    with warned("goes with the majority"):
        predicted = curves(tree, {"band": pd.Categorical(["c", largest, "ae".replace(largest, "")], BANDS)})
    assert np.array_equal(predicted[0], predicted[1]) and not np.array_equal(predicted[0], predicted[2])


def test_an_unordered_level_works_in_every_use_of_new_data():
    data = banded()
    forest = fit(f"{FORMULA} + age", data[data.band != "c"], ensemble=True)
    with warned("declares"):
        assert np.isfinite(forest.predict(data, "hazard").to_numpy()).all()
        assert 0.5 < icon(forest, data, censoring="cox").value < 1
        assert str(importance(forest, data)) and str(brier(forest, data))


def test_declaring_a_level_changes_no_fit():
    data = banded().query("band != 'c'")
    assert fingerprint(FORMULA, data) == fingerprint(FORMULA, data.astype({"band": str}))


@pytest.mark.parametrize(
    ("ordered", "band"),
    [
        (False, ["c"]),
        (False, pd.Categorical(["c"])),
        (True, pd.Categorical(["c"], BANDS[::-1], ordered=True)),
    ],
)
def test_a_level_that_is_not_declared_with_the_fits_is_refused(ordered, band):
    with refused("'c', which the fit has not seen"):
        fit(FORMULA, banded(ordered).query("band != 'c'")).predict({"band": band})


def test_no_fold_of_cross_validation_is_lost_to_a_rare_level():
    selection = pytest.importorskip("sklearn.model_selection")
    from rocsurv.sklearn import RocForestEstimator

    data = baseline(120)
    X = data[["age"]].assign(ecog=data.ecog.mask(data.index == 0, 3).astype("category"))
    with warned("declares '3'"):
        scores = selection.cross_val_score(
            RocForestEstimator(5, random_state=0), X, data[["status", "time"]], cv=3
        )
    assert np.all(scores > 0.5)
