import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb

from rocsurv import plot, rocBlend, rocTree
from rocsurv.display.text.words import folded
from rocsurv.display.trees.diagram import SHAPES
from rocsurv.display.trees.rates import risk_colours, significant
from tests.display import fits
from tests.display.extents import faults


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


def words(ax):
    return [" ".join(text.get_text().split()) for text in ax.texts]


def test_overlaps_are_noticed():
    ax = fits.new_axes()
    ax.set(xlim=(0, 1), ylim=(0, 1))
    assert faults(ax.figure) == []
    (
        ax.text(0.5, 0.5, "one"),
        ax.text(0.52, 0.5, "two"),
        ax.text(1.1, 0.5, "far away"),
        ax.text(0.2, 0.2, "struck"),
    )
    ax.plot([0.22, 0.22], [0, 1])
    assert faults(ax.figure) == ["'far away' is cut off", "'one' overlaps 'two'", "a line crosses 'struck'"]


@pytest.mark.parametrize(("fit", "least_points"), [(fits.aids_tree, 6.5), (fits.awkward_tree, 5)])
def test_thirty_leaves_fit_a_page(fit, least_points):
    ax = plot(fit().prune(size=30))
    assert faults(ax.figure) == []
    assert (ax.figure.get_size_inches() <= (8.27, 11.69)).all()
    assert min(text.get_fontsize() for text in ax.texts) >= least_points
    assert sum(line.get_gid() == "curve" for line in ax.lines) == 30


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (7, {}),
        (4, {"rankdir": "BT"}),
        (9, {"rankdir": "RL"}),
        (7, {"type": "incidence"}),
        (3, {"type": "hazard"}),
        (8, {"type": "incidence"}),
        (7, {"type": "survival", "ax": True, "atRisk": True}),
        (30, {"type": "survival", "ax": True}),
        (3, {"type": "cv"}),
    ],
)
def test_long_names_many_levels_and_causes_overlap_nothing(size, options):
    options = options | ({"ax": fits.new_axes()} if "ax" in options else {})
    assert faults(plot(fits.awkward_tree(True).prune(size=size), **options).figure) == []


def test_a_blends_shapes_overlap_nothing():
    data = fits.awkward_cohort().eval("state = state != 'censored'")
    data = data[data.iloc[:, 3].isin(fits.SITES[:12])]
    blend = rocBlend("Surv(time, state) ~ .", data, control={"forestShare": 0, "na": "split"}, n_jobs=1)
    assert faults(figure := plot(blend).figure) == []
    assert any(len({x.get_text() for x in ax.get_xticklabels()}) >= 12 for ax in figure.axes)


@pytest.mark.parametrize("shape", sorted(set(SHAPES.values())))
def test_every_shape_holds_its_label(shape):
    ax = plot(fits.baseline_tree({"haemoglobin level at entry": np.repeat([0, 1], 20)}), shape=shape)
    assert faults(ax.figure) == []
    outlines = [patch for patch in ax.patches if patch.get_gid() == "node"]
    assert len(outlines) == (2 if shape == "plaintext" else 3)
    if shape != "plaintext":
        assert outlines[0].contains_points(ax.texts[0].get_window_extent().corners(), radius=0).all()


def test_labels_follow_the_size_of_a_given_axes():
    ax = plot(fits.aids_tree().prune(size=6), ax=fits.new_axes())
    assert faults(ax.figure) == []
    before = ax.texts[0].get_fontsize()
    ax.figure.set_size_inches(2 * ax.figure.get_size_inches())
    assert faults(ax.figure) == []
    assert ax.texts[0].get_fontsize() == pytest.approx(2 * before)


@pytest.mark.parametrize(
    ("rankdir", "to_left", "to_right"),
    [("TB", [-1, -1], [1, -1]), ("BT", [-1, 1], [1, 1]), ("LR", [1, 1], [1, -1]), ("RL", [-1, 1], [-1, -1])],
)
def test_rankdir_turns_the_tree(rankdir, to_left, to_right):
    ax = plot(fits.aids_tree().prune(size=2), rankdir=rankdir, nodeOnly=True, ax=fits.new_axes())
    assert words(ax) == ["1", "2", "3"]
    root, *children = np.array([text.get_position() for text in ax.texts])
    assert np.sign(children - root).tolist() == [to_left, to_right]


def test_edges_read_in_the_covariates_units_to_the_digits_asked_for():
    drawn = words(plot(fits.aids_tree().prune(size=2), ax=fits.new_axes()))
    assert drawn[:5] == ["karnofsky", "Node 2", "≤ 70", "Node 3", "≥ 80"]
    assert "karnofsky move over follow-up" in drawn[-1]
    fit = fits.baseline_tree({"x": np.repeat([1 / 3, 2 / 3], 20)})
    assert "= 0.33" in words(plot(fit, digits=2, ax=fits.new_axes()))


def test_edges_say_where_missing_values_go():
    fit = fits.baseline_tree({"x": np.repeat([1, 5, np.nan], [15, 15, 5])}, na="split", cuts="fixed")
    assert {"x ≤ 1", "x > 1 or missing"} < set(words(plot(fit, rankdir="LR", ax=fits.new_axes())))
    fit = fits.baseline_tree({"x": ["at least"] * 20 + [None] * 20}, na="split")
    assert {"is not missing", "is missing"} < set(words(plot(fit, ax=fits.new_axes())))


@pytest.mark.parametrize("rankdir", ["TB", "LR"])
def test_a_leafs_numbers_are_those_worked_on_paper(rankdir):
    # Twenty subjects die at times 1 to 20 with x = 1, after half their time at 0. Twenty stay at 0.
    times = np.arange(1.0, 21)
    data = pd.DataFrame(
        {
            "id": [*range(20), *range(40)],
            "start": [*0 * times, *times / 2, *0 * times],
            "stop": [*times / 2, *times, *0 * times + 20],
            "event": np.repeat([0, 1, 0], 20),
            "x": np.repeat([0, 1, 0], 20),
        }
    )
    control = {"numFold": 0, "minSplitTerm": 2}
    fit = rocTree("Surv(start, stop, event) ~ x", data, "id", ensemble=False, control=control, n_jobs=1)
    ax = plot(fit, rankdir=rankdir, ax=fits.new_axes())
    drawn = "|".join(word for word in words(ax) if word[0].isdigit() and "%" not in word)
    # The exact limits of 0 and 20 events are 0 to 3.69 and 12.2 to 30.9.
    assert "40|20|0|20|505|105|0|19|0\N{EN DASH}0.73|12\N{EN DASH}29" in drawn and "Rate per 100" in words(ax)
    safe, risky = (
        sum(patch.get_facecolor()) for patch in [p for p in ax.patches if p.get_gid() == "node"][-2:]
    )
    assert risky < safe


@pytest.mark.parametrize("seed", range(2))
def test_time_at_risk_follows_the_moving_cuts(seed):
    data, fit = fits.messy_tree(seed)
    fit = fit.prune(size=5)
    ends = np.unique(np.r_[data.start, data.stop])
    spent, seen = dict.fromkeys(fit.leaves["node"], 0.0), {node: set() for node in fit.leaves["node"]}
    leaves = fit.predict(data, "node", times=ends[1:])
    for id, row in zip(leaves.pred["id"].unique(), leaves.to_numpy(), strict=True):
        own = data[data.id == id]
        for start, stop, leaf in zip(ends, ends[1:], row, strict=False):
            if ((own.start <= start) & (stop <= own.stop)).any():
                spent[leaf] += stop - start
                seen[leaf].add(id)
    np.testing.assert_allclose(fit.leaves["timeAtRisk"], list(spent.values()))
    assert fit.leaves["subjects"].tolist() == [len(ids) for ids in seen.values()]


def test_colours_darken_with_the_rate_in_grey_too():
    colours = risk_colours(np.array([0, *np.geomspace(1, 100, 30)]))
    light = np.array([to_rgb(fill) for fill, _ in colours]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert light[0] == light[1] and (np.diff(light[1:]) < 0).all()
    on_black = np.array([ink == "black" for _, ink in colours])
    assert np.where(on_black, (light + 0.05) / 0.05, 1.05 / (light + 0.05)).min() > 4


def test_a_forests_plot_says_that_it_is_of_one_tree():
    forest = fits.aids_forest()
    for ax in (plot(forest, tree=3, nodeOnly=True), forest.tree(3).plot(nodeOnly=True)):
        *numbers, heading = words(ax)
        assert sorted(map(int, numbers)) == list(forest.Frame[2].nd)
        assert heading.startswith("Tree 3 of the 30 in the forest")
    assert "Tree 1 of the 30" in words(plot(forest, "survival", ax=fits.new_axes()))[-1]


def test_every_cause_is_shown_and_one_gives_the_rate():
    fit, causes = fits.awkward_tree(True).prune(size=2), fits.CAUSES[1:]
    drawn, table = words(plot(fit, cause=causes[1], ax=fits.new_axes())), fit.leaves.set_index("cause")
    for cause in causes:
        assert drawn[drawn.index(cause) + 1 :][:2] == list(map(str, table.events[cause]))
    assert drawn[drawn.index("Rate per 10,000") + 1] == significant(1e4 * table.rate[causes[1]].iloc[0])
    labels = [" ".join(ax.get_ylabel().split()) for ax in plot(fit, "incidence").figure.axes]
    assert labels == [f"Incidence of {cause}" for cause in causes]


def test_labels_fold_where_a_reader_would():
    assert folded("estimated_glomerular_rate ≤ 12.5 or missing", 20).split("\n") == [
        "estimated_",
        "glomerular_rate",
        "≤ 12.5 or missing",
    ]
