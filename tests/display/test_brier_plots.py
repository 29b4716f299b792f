import numpy as np
import pytest
from matplotlib.figure import Figure

from rocsurv import RocsurvError, datasets, rocForest
from rocsurv.models.scores.brier import brier


@pytest.fixture(scope="module")
def fit():
    data, formula = datasets.simu_aids(200, seed=1), "Surv(start, stop, event) ~ karnofsky + CD4"
    return rocForest(formula, data, "patient", control={"numTree": 30}, seed=1, n_jobs=1)


@pytest.fixture(scope="module")
def score(fit):
    return brier(fit, landmark=[0, 4], horizon=6)


def drawn(score, *arguments, ax=None, **options):
    ax = score.plot(*arguments, ax=ax or Figure().subplots(), **options)
    return ax, {line.get_label(): line for line in ax.lines}


def test_by_time_each_landmark_has_a_curve_beside_the_one_without_covariates(score):
    ax, lines = drawn(score)
    first, second = (table for _, table in score.byTime.groupby("landmark"))
    np.testing.assert_array_equal(lines["from 4"].get_xydata(), second[["Time", "brier"]])
    np.testing.assert_array_equal(lines["no covariates"].get_xydata(), first[["Time", "null"]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["from 0", "no covariates", "from 4"]
    assert "out of bag" in ax.get_title()


def test_a_second_score_gets_its_own_colour_and_room(fit, score):
    ax, _ = drawn(brier(fit, landmark=[0, 4], horizon=0.5), "landmark", label="short")
    ax, lines = drawn(score, "landmark", ax=ax, label="long")
    np.testing.assert_array_equal(lines["long"].get_xydata(), score.byLandmark[["landmark", "brier"]])
    assert lines["long"].get_color() != lines["short"].get_color()
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > score.byLandmark.null.max()


def test_calibration_shows_the_table_with_its_limits(score):
    ax, lines = drawn(score, "calibration", landmark=4, groups=3)
    table = score.calibration(landmark=4, groups=3)
    assert list(lines) == ["perfect", "from 4 to 10"]
    np.testing.assert_array_equal(lines["from 4 to 10"].get_xydata(), table[["predicted", "observed"]])
    np.testing.assert_array_equal(
        ax.collections[0].get_segments()[-1][:, 1], table[["lower", "upper"]].iloc[-1]
    )


def test_what_cannot_be_drawn_raises(fit, score):
    with pytest.raises(RocsurvError, match="has no landmarks"):
        brier(fit).plot("landmark")
    with pytest.raises(RocsurvError, match="not groups"):
        score.plot(groups=3)
    with pytest.raises(RocsurvError, match="Did you mean 'calibration'"):
        score.plot("calibrate")
