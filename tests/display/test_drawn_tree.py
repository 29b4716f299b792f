import itertools

import numpy as np
import pytest
from matplotlib import pyplot

from rocsurv import plot
from rocsurv.display.trees.diagram import SHAPES, side_by_side
from tests.display import fits


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


def check_legible(ax, n_nodes):
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == len(ax.patches) == n_nodes
    outlines = [patch.get_window_extent() for patch in ax.patches]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(outlines, 2))
    for text, outline in zip(ax.texts, outlines, strict=True):
        assert outline.count_contains(text.get_window_extent().corners()) == 4
        assert ax.bbox.count_contains(outline.corners()) == 4


@pytest.mark.parametrize("options", [{}, {"rankdir": "LR", "shape": "rect"}])
def test_thirty_leaves_stay_legible(options):
    ax = plot(fits.aids_tree().prune(size=30), **options)
    check_legible(ax, 59)
    assert min(text.get_fontsize() for text in ax.texts) >= 8


@pytest.mark.parametrize("shape", sorted(set(SHAPES.values()) - {"plaintext"}))
def test_every_shape_holds_its_label(shape):
    check_legible(plot(fits.aids_tree().prune(size=3), shape=shape), 5)


def test_an_ellipse_holds_a_label_whose_first_line_is_its_widest():
    ax = plot(fits.baseline_tree({"haemoglobin_level": np.repeat([0, 1], 20)}))
    ax.figure.draw_without_rendering()
    box = ax.texts[1].get_window_extent()
    assert ax.patches[1].contains_points([(box.x0, box.y1), (box.x1, box.y1)], radius=0).all()


def test_plaintext_has_no_outlines():
    ax = plot(fits.aids_tree().prune(size=3), shape="plaintext", ax=fits.new_axes())
    assert (len(ax.texts), len(ax.patches)) == (5, 0)


def test_labels_follow_the_size_of_a_given_axes():
    ax = plot(fits.aids_tree().prune(size=6), ax=fits.new_axes())
    check_legible(ax, 11)
    before = ax.texts[0].get_fontsize()
    ax.figure.set_size_inches(2 * ax.figure.get_size_inches())
    check_legible(ax, 11)
    assert ax.texts[0].get_fontsize() == pytest.approx(2 * before)


@pytest.mark.parametrize(
    ("rankdir", "to_left", "to_right"),
    [("TB", [-1, -1], [1, -1]), ("BT", [-1, 1], [1, 1]), ("LR", [1, 1], [1, -1]), ("RL", [-1, 1], [-1, -1])],
)
def test_rankdir_turns_the_tree(rankdir, to_left, to_right):
    ax = plot(fits.aids_tree().prune(size=2), rankdir=rankdir, nodeOnly=True, ax=fits.new_axes())
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3"]
    root, *children = np.array([text.get_position() for text in ax.texts])
    assert np.sign(children - root).tolist() == [to_left, to_right]


def test_splits_read_in_the_covariates_units_to_the_digits_asked_for():
    ax = plot(fits.aids_tree().prune(size=2), ax=fits.new_axes())
    assert ax.texts[1].get_text() == "2) karnofsky\nat most 70\nsize 131\n120 events"
    assert "karnofsky move over follow-up" in ax.get_xlabel()
    fit = fits.baseline_tree({"x": np.repeat([1 / 3, 2 / 3], 20)})
    assert "= 0.33\n" in plot(fit, digits=2, ax=fits.new_axes()).texts[1].get_text()


def test_a_forests_tree_is_counted_from_one():
    forest = fits.aids_forest()
    for ax in (plot(forest, tree=3, nodeOnly=True), forest.tree(3).plot(nodeOnly=True)):
        assert sorted(int(text.get_text()) for text in ax.texts) == list(forest.Frame[2].nd)


@pytest.mark.parametrize("seed", range(20))
def test_nodes_of_one_depth_keep_their_order_and_distance(seed):
    random, numbers = np.random.default_rng(seed), [1]
    for number in numbers:
        if len(numbers) < 80 and (number < 4 or random.random() < 0.6):
            numbers += [2 * number, 2 * number + 1]
    breadths = random.uniform(1, 30, len(numbers))
    places = side_by_side(numbers, breadths, gap=2)
    same_depth = np.diff([number.bit_length() for number in numbers]) == 0
    gaps = (places - breadths / 2)[1:] - (places + breadths / 2)[:-1]
    assert gaps[same_depth].min() == pytest.approx(2)
