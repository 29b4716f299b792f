import numpy as np
import pandas as pd
import pytest

from rocsurv import load, predict, rocBlend, rocForest, rocTree, simu
from rocsurv.core.cuts import fixed_cuts
from tests.display import fits
from tests.display.by_hand import leaves_by_description, leaves_by_splits

FIXED = {"cuts": "fixed"}


@pytest.mark.parametrize(
    ("values", "cuts"),
    [
        ([0, 0.5, 1], [0, 0.5]),
        ([1 / 3, 2 / 3, 1.96, 2.04], [0.5, 1, 2]),
        ([0.1 + 0.2, 0.4, np.nan], [0.35]),
        ([-np.inf, -0.013, 0.02, 1987, np.inf], [-np.inf, 0, 1000, 1987]),
        ([1, np.nextafter(1, 2), 1 + 1e-9], [1, 1.0000000005]),
    ],
)
def test_a_cut_is_the_roundest_number_between_two_values(values, cuts):
    assert fixed_cuts(np.array(values), np.ones(len(values), dtype=int), 200)[:-1].tolist() == cuts


def test_many_values_are_cut_near_their_quantiles():
    values = np.random.default_rng(0).lognormal(size=5_000)
    cuts = fixed_cuts(values, np.ones(5_000, dtype=int), 99)[:-1]
    excess = (values[:, None] <= cuts).mean(axis=0) - np.arange(1, 100) / 100
    assert excess.min() >= 0 and excess.max() < 0.01
    assert max(len(str(cut)) for cut in cuts) <= 5


@pytest.mark.parametrize("unit", [1e-9, 1 / 3, 1e18])
def test_the_printed_rules_hold_for_new_values_on_and_beside_each_cut(unit):
    x = unit * (np.arange(80) + np.random.default_rng(0).normal(0, 5, 80))
    fit = fits.baseline_tree({"x": x}, size=5, **FIXED)
    cuts = fit.Frame.cutVal.dropna().to_numpy()
    new = pd.DataFrame({"x": [*cuts, *np.nextafter(cuts, np.inf), -np.inf, np.inf]})
    with pytest.warns(UserWarning, match="'x' has -inf, inf"):
        predicted = predict(fit, new, "node", times=1).to_numpy().ravel()
    for by_hand in (leaves_by_splits, leaves_by_description):
        assert by_hand(str(fit), new).tolist() == predicted.tolist()


def test_the_layout_of_the_rows_does_not_matter():
    long, intervals = (simu(80, 0.25, 2.1, seed=1, form=form) for form in ("long", "intervals"))
    options = {"ensemble": False, "control": FIXED | {"nc": 10, "numFold": 0}, "n_jobs": 1}
    one = rocTree("Surv(Time, death) ~ z1 + z2", long, "id", **options)
    other = rocTree("Surv(start, stop, death) ~ z1 + z2", intervals, "id", **options)
    assert len(one.Frame) > 3
    pd.testing.assert_frame_equal(one.Frame, other.Frame)


@pytest.mark.parametrize("fitting", [rocForest, rocBlend])
def test_ensembles_take_fixed_cuts(fitting, tmp_path):
    options = {"id": "patient", "seed": 1, "n_jobs": 1}
    fit = fitting(fits.EVERYTHING, fits.aids(), control=FIXED | {"numTree": 20}, **options)
    fit.save(tmp_path / "fit")
    expected = predict(fit, fits.aids(), times=12).to_numpy()
    for again in (
        load(tmp_path / "fit"),
        fitting(fits.EVERYTHING, fits.aids(), control=fit.control, **options),
    ):
        np.testing.assert_array_equal(predict(again, fits.aids(), times=12).to_numpy(), expected)
    assert "typically" not in fit.to_dot() and "move over" not in fit.to_dot()
