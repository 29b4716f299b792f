import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from rocsurv import RocsurvError, plot, rocBlend
from tests.cohorts import COVARIATES, FORMULA, messy_cohort

DATA = messy_cohort(0, n=150)


@pytest.fixture(scope="module")
def fit():
    return rocBlend(FORMULA, DATA, "id", control={"numTree": 20}, seed=1, n_jobs=1)


def test_there_is_a_panel_for_each_covariate_with_the_largest_first(fit):
    figure = plot(fit).figure
    names = [ax.get_xlabel() for ax in figure.axes]
    pyplot.close(figure)
    assert names[0] == "marker" and sorted(names) == sorted(COVARIATES)


def test_a_curve_and_its_band_are_the_table(fit):
    ax, table = fit.plot(covariates="age", ax=Figure().subplots()), fit.shapes.query("covariate == 'age'")
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), table[["value", "effect"]].to_numpy(float))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((table["effect"] + 1.96 * table["se"]).max(), rel=1e-4)


def test_levels_are_named(fit):
    ax = fit.plot(covariates="site", ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["s0", "s1", "s2", "s3"]


def test_a_tree_of_its_forest_can_be_drawn(fit):
    assert plot(fit, "tree", tree=2, ax=Figure().subplots()).texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "agee"}, "agee"),
        ({"covariates": ["age", "arm"]}, "only one if you give ax"),
        ({"covariates": "age", "type": "tree"}, "picks the panels"),
    ],
)
def test_bad_arguments_are_refused(fit, options, message):
    with pytest.raises(RocsurvError, match=message):
        fit.plot(ax=Figure().subplots(), **options)


def test_a_forest_alone_has_no_shapes():
    fit = rocBlend(FORMULA, DATA, "id", control={"numTree": 20, "forestShare": 1}, seed=1, n_jobs=1)
    with pytest.raises(RocsurvError, match="the forest has none"):
        fit.plot("shapes")
