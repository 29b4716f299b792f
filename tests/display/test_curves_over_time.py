"""Numbers at risk, marks, shading and bandwidths on predictions and profiles, and profiles at one time."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from rocsurv import RocsurvError, predict, profile, rocForest
from tests.cohorts import FORMULA, messy_cohort
from tests.display.fits import legend_of, new_axes
from tests.display.test_legends import is_blank_under_the_legend

DATA = messy_cohort(0, n=120)
FEW = DATA[DATA.id.isin(DATA.id[DATA.start == 0][:3])]


@cache
def fit():
    return rocForest(FORMULA, DATA, "id", control={"numTree": 16}, seed=1, n_jobs=1)


@pytest.mark.parametrize("landmark", [None, 1])
def test_a_new_figure_counts_the_training_subjects_at_risk(landmark):
    ax = predict(fit(), FEW, times=4, landmark=landmark).plot()
    counts = {text.xy[0]: int(text.get_text()) for text in ax.texts if text.get_text().isdigit()}
    at_risk = {t: (((DATA.start < t) | (DATA.start == 0)) & (t <= DATA.stop)).sum() for t in ax.get_xticks()}
    assert counts == at_risk and len(counts) > 3 and is_blank_under_the_legend(ax)
    pyplot.close(ax.figure)
    assert not predict(fit(), FEW, times=4).plot(ax=new_axes()).texts


def test_marks_lie_on_the_curve_at_censoring_times():
    predicted, last = predict(fit(), FEW, times=4), DATA.groupby("id").last()
    times, heights = predicted.plot(ax=new_axes(), marks=True).collections[0].get_offsets().T
    assert set(times) == set(last.stop[(last.event == 0) & (last.stop <= 4)])
    assert_allclose(heights, predicted.survFun(np.asarray(times))[0])


def test_shading_spans_the_limits_and_can_be_left_out():
    predicted = predict(fit(), FEW, times=4, confInt=0.9)
    ax = predicted.plot(ax=new_axes())
    corners = ax.collections[0].get_paths()[0].vertices
    assert corners[:, 1].min() == pytest.approx(predicted.lower[0, 0], abs=0.02)
    assert legend_of(ax)[-1] == "90% pointwise limits" and is_blank_under_the_legend(ax)
    assert not predicted.plot(ax=new_axes(), bands=False).collections


def test_only_a_default_bandwidth_is_widened():
    def bandwidth(result, **options):
        return float(result.plot(ax=new_axes(), **options).get_ylabel().split("bandwidth")[1])

    assert bandwidth(predict(fit(), FEW, "hazard")) == bandwidth(profile(fit(), "arm")) > 2 * fit().bandwidth
    assert bandwidth(predict(fit(), FEW, "hazard", {"h": 0.3})) == 0.3
    ax = profile(fit(), "arm", average=True).plot(ax=new_axes(), ghN=0.7)
    assert_allclose(ax.lines[1].get_ydata(), profile(fit(), "arm", average=True, h=0.7).to_numpy()[1])
    with pytest.raises(RocsurvError, match="ghN is the bandwidth"):
        predict(fit(), FEW).plot(ghN=1)


def test_at_one_time_a_number_is_on_the_x_axis_over_its_data():
    ax = profile(fit(), ["arm", "marker"], type="risk", times=2).plot(ax=new_axes())
    values, risks = ax.lines[1].get_data()
    assert ax.get_xlabel() == "marker" and legend_of(ax) == ["arm = a", "arm = b"] and len(values) > 20
    assert_allclose(
        risks, profile(fit(), {"arm": "b", "marker": values}, type="risk", times=2).to_numpy()[:, 0]
    )
    rug = {segment[0, 0] for segment in ax.collections[0].get_segments()}
    assert len(rug) > 20 and rug <= set(DATA.marker)


def test_at_one_time_levels_are_dots_with_their_subjects():
    shown = profile(fit(), "arm", type="risk", times=2)
    ax, counts = shown.plot(ax=new_axes()), DATA.groupby("arm").id.nunique()
    assert [x.get_text() for x in ax.get_xticklabels()] == [f"{arm} ({n})" for arm, n in counts.items()]
    assert_allclose(ax.lines[0].get_ydata(), shown.to_numpy()[:, 0])


@pytest.mark.parametrize("landmark", [None, 1.0])
def test_an_average_is_the_weighted_mean_of_the_subjects_predictions(landmark):
    data = DATA.assign(w=1.0 + DATA.id % 3)
    weighted = rocForest(FORMULA, data, "id", control={"numTree": 8}, weights="w", seed=1, n_jobs=1)
    rows = data.drop_duplicates("id") if landmark is None else data.query("start <= 1 < stop")
    shown = profile(weighted, {"marker": [1]}, type="risk", times=[2, 3], average=True, landmark=landmark)
    new = pd.DataFrame(rows.drop(columns=["id", "start", "stop", "event"])).assign(marker=1)
    each = predict(weighted, new, "risk", times=[2, 3], landmark=landmark).to_numpy()
    assert_allclose(shown.to_numpy()[0], np.average(each, axis=0, weights=rows.w))
    assert f"Averaged over the {len(rows)} training subjects" in repr(shown) and not shown.held
