"""The pictures of states and of tails show the numbers that the tables give."""

from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot

from r_reference.accuracy import states
from rocsurv import RocsurvError, RocsurvWarning, coxph, plot, predict, survfit

DATA, NEW = states.cohort(150, 0), {"x": [-1.0, 1.0]}
pytestmark = pytest.mark.usefixtures("closing")


@pytest.fixture
def closing():
    yield
    pyplot.close("all")


@cache
def fit():
    return coxph("Surv(start, stop, state) ~ x", DATA, "id", istate="now")


def curves():
    return survfit("Surv(start, stop, state) ~ treated", DATA, "id", istate="now")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("draw", [lambda: plot(fit()), lambda: curves().plot("states")])
def test_the_diagram_has_a_box_for_each_state_and_a_counted_arrow_for_each_transition(draw):
    texts, counts = draw().texts, fit().transitions.drop(columns="(censored)").to_numpy()
    boxes = {text.get_position(): text.get_text() for text in texts[:3]}
    arrows = [
        (boxes[x.xyann], boxes[x.xy], int(n.get_text()))
        for x, n in zip(texts[3::2], texts[4::2], strict=True)
    ]
    assert arrows == [(states.STATES[a], states.STATES[b], counts[a, b]) for a, b in np.argwhere(counts)]


def test_states_are_stacked_in_a_panel_for_each_subject_or_group():
    predicted = predict(fit(), NEW, "state", times=4)
    panels = predicted.plot().figure.axes
    assert legend_of(panels[-1]) == ["dead", "ill", "well"]
    for panel, chances in zip(panels, predicted.to_numpy()[:, 0], strict=True):
        for area, middle in zip(panel.collections, np.cumsum(chances) - chances / 2, strict=True):
            assert area.get_paths()[0].contains_point((3.9999, middle))
    assert [panel.get_title() for panel in curves().plot().figure.axes] == ["treated=0", "treated=1"]
    assert "mean of 150" in " ".join(predict(fit(), type="state").plot().get_ylabel().split())


def test_one_state_is_a_line_with_limits():
    ax = curves().plot(state="ill", xmax=4)
    expected = curves().summary(4).query("state == 'ill'")["probability"]
    np.testing.assert_allclose([line.get_ydata()[-1] for line in ax.lines[:2]], expected)
    assert ax.get_ylabel() == "Probability of state ill" and "95% pointwise limits" in legend_of(ax)
    assert legend_of(predict(fit(), {"x": [0.0]}, "state").plot(stacked=False))[1] == "row 0: ill"
    with pytest.raises(RocsurvError, match="for one state"):
        predict(fit(), DATA.query("start < 5"), "state", landmark="visits", horizon=1).plot()


def test_a_transitions_plots_name_it():
    assert fit().transition("ill", "dead").plot().get_title() == "Transition ill -> dead"
    assert [x.get_text() for x in fit().plot("forest").get_yticklabels()] == [f"{x}: x" for x in fit().causes]


def test_a_tail_is_shaded_and_its_families_can_be_compared():
    first = DATA.drop_duplicates("id")
    one = coxph("Surv(stop, state != 'censored') ~ x", first)
    predicted = predict(one, {"x": [0.0]}, times=20, tail="auto")
    (shading,) = predicted.plot().patches
    assert (shading.get_x(), shading.get_width()) == pytest.approx(
        (first["stop"].max(), 20 - first["stop"].max())
    )
    lines = predicted.plot(families=True).lines[:6]
    for line in lines:
        expected = predict(one, {"x": [0.0]}, times=20, tail=line.get_label().split()[0]).to_numpy().item()
        assert line.get_ydata()[-1] == pytest.approx(expected)
    assert len({line.get_label() for line in lines}) == 6
    assert not predict(one, {"x": [0.0]}, times=2, tail="auto").plot().patches
    assert [
        x.get_title() for x in predict(one, NEW, times=20, tail="auto").plot(families=True).figure.axes
    ] == ["row 0", "row 1"]


def test_a_forest_plot_takes_labels_and_gives_no_figures_for_an_infinite_ratio():
    data = DATA.assign(spared=DATA["id"].isin(DATA.query("now == 'well' and state == 'censored'")["id"][:5]))
    with pytest.warns(RocsurvWarning, match="may be infinite"):
        runaway = coxph("Surv(start, stop, state == 'dead') ~ z + spared", data, "id")
    ax = runaway.plot(labels={"z": "Frailty"})
    assert runaway.coef["infinite"].tolist() == [False, True]
    assert [x.get_text() for x in ax.get_yticklabels()] == ["Frailty", "sparedTRUE"]
    assert ax.child_axes[0].get_yticklabels()[1].get_text() == "not estimable"
    with pytest.raises(RocsurvError, match="new names for some of 'sparedTRUE'"):
        runaway.plot(labels={"spared": "Spared"})
