import io
from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rocsurv import (
    RocsurvError,
    auc,
    brier,
    compare,
    datasets,
    icon,
    importance,
    profile,
    rocCurve,
    rocForest,
)
from tests.display.test_legends import is_blank_under_the_legend

AWKWARD = r"_$\frac{ cost$"
DATA = datasets.simu_aids(200, seed=1).rename(columns={"karnofsky": AWKWARD})


@pytest.fixture(scope="module")
def fit():
    return rocForest(
        "Surv(start, stop, event) ~ .", DATA, "patient", control={"numTree": 40}, seed=1, n_jobs=1
    )


def drawn(result, ax=None, **options):
    ax = ax or Figure().subplots()
    assert result.plot(ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")  # a name misread as mathematics fails here
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_concordance_at_given_times_is_drawn_as_it_is(fit):
    score = icon(fit, times=[9, 3], h=3)
    ax = drawn(score)
    assert_allclose(ax.lines[-1].get_xydata(), score.byTime[["Time", "CON"]][::-1])
    assert legend(ax) == [f"the forest (out of bag): ICON {score.value:.3f}"]


def test_concordance_at_event_times_is_smoothed_and_overlays_differ(fit):
    ax = drawn(icon(fit, h=4))
    first = ax.lines[-1]
    assert_allclose(first.get_ydata(), icon(fit, times=first.get_xdata(), h=4).byTime["CON"])
    drawn(icon("Surv(start, stop, event) ~ CD4", DATA, id="patient"), ax, label=AWKWARD)
    assert len(legend(ax)) == 2 and ax.lines[-1].get_color() != first.get_color()
    assert ax.get_ylim()[0] <= np.nanmin(ax.lines[-1].get_ydata())


def test_roc_curves_are_drawn_with_their_areas(fit):
    roc = rocCurve(fit, [4, 10], h=3)
    ax = drawn(roc)
    assert_allclose(ax.lines[-1].get_xydata(), roc.curve.query("Time == 10")[["FPR", "TPR"]])
    assert legend(ax)[0] == f"t = 4: AUC {roc.auc[4]:.3f}" and "out of bag" in ax.get_title()


def test_importance_is_drawn_from_the_top_down(fit):
    result = importance(fit, byTime=[8], seed=1)
    ax = drawn(result, byTime=False, top=3)
    top = result.table.head(3)
    points, _, (bars,) = ax.containers[0]
    assert_allclose(points.get_xdata().astype(float), top.importance)
    assert_allclose([np.ptp(bar[:, 0]) for bar in bars.get_segments()], 4 * top.se)
    assert ax.yaxis_inverted() and "top 3 of 7" in ax.get_title()
    ax = drawn(result)
    assert legend(ax)[0] == "0 to 8"
    assert_allclose(
        ax.containers[1][0].get_xdata().astype(float), result.byTime.query("start == 8").importance
    )


def test_a_profile_has_a_curve_for_each_combination(fit):
    result = profile(fit, {AWKWARD: [60, 80], "drug": None}, type="survival")
    ax = drawn(result)
    assert_allclose([line.get_ydata() for line in ax.lines], result.to_numpy())
    assert legend(ax)[1].endswith("= 60, drug = ddI")
    assert "infections" in drawn(profile(fit, "CD4")).get_title()


def test_bad_options_are_refused(fit):
    with pytest.raises(RocsurvError, match="Did you mean 'label'"):
        drawn(icon(fit), lable="a")
    with pytest.raises(RocsurvError, match="byTime=True"):
        drawn(importance(fit), byTime=True)


def test_printed_scores_show_their_figures(fit):
    score = icon(fit)
    assert repr(score).startswith(f"ICON of the forest (out of bag): {score.value:.4f} (95% limits ")
    result = importance(fit, byTime=[8], seed=1)
    early, late = result.byTime.loc["CD4"].itertuples()
    cells = f"{early.importance:.4f} ({early.se:.4f}) {late.importance:.4f} ({late.se:.4f})"
    assert f"CD4 {cells}" in " ".join(repr(result).split())
    assert "and 15 more rows in .byTime" in repr(icon(fit, times=np.linspace(2, 12, 40), h=3))
    curves = profile(fit, "drug", times=[5])
    assert f"drug = ddI {curves.to_numpy()[1, 0]:.4g}" in " ".join(repr(curves).split())


def test_no_legend_covers_a_line_even_with_long_names(fit):
    label, score = "a name that goes on for rather longer than any should " * 2, brier(fit, landmark=[0, 6])
    plots = [partial(score.plot, type, label=label) for type in ("time", "calibration", "smooth", "benefit")]
    plots += [partial(x.plot, label=label) for x in (icon(fit), auc(fit, horizon=[6, 12]))]
    for plot in [*plots, importance(fit, byTime=True, seed=1).plot]:
        ax = plot()
        assert is_blank_under_the_legend(ax) and ax.bbox.width > 3 * ax.figure.dpi
        pyplot.close(ax.figure)


def test_a_comparison_is_drawn_as_differences():
    formula, models = "Surv(start, stop, event) ~ CD4", {"none": "none", AWKWARD: "cox"}
    result = compare(formula, DATA, "patient", horizon=9, models=models, folds=2, repeats=1, seed=1, n_jobs=1)
    ax = drawn(result, measure="auc")
    assert_allclose(ax.lines[-1].get_xdata(), result.table.query("measure == 'auc'")["difference"])
