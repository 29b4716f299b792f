"""A legend covers nothing and is not cut off, as judged by the pixels under it."""

import numpy as np
import pytest
from matplotlib import pyplot

from rocsurv.display.plots.style import get_axes, place_legend
from tests.display.fits import new_axes

X = np.linspace(0, 1, 30)


def falling(ax):
    ax.plot(X, 1 - X, label="falling")


def steps_in_the_corners(ax):
    ax.plot([0, 1], [0.9, 0.1], drawstyle="steps-post", label="step")


def crowded(ax):
    for level in X:
        ax.plot(X, 0 * X + level, label=f"a rather long name for level {level:.2f}")


def shaded(ax):
    ax.fill_between(X, 0, 1, label="all")


def dotted(ax):
    ax.scatter(*np.meshgrid(X, X), label="dots")


def bars(ax):
    ax.barh([0, 1, 2], [1, 5, 9], label="bars")


def is_blank_under_the_legend(ax):
    legend, figure = ax.get_legend(), ax.figure
    figure.canvas.draw()
    box = legend.get_window_extent()
    figure.set_layout_engine("none")
    legend.set_visible(False)
    figure.canvas.draw()
    legend.set_visible(True)
    left, bottom, right, top = box.extents.round().astype(int)
    under = np.asarray(figure.canvas.buffer_rgba())[::-1][bottom:top, left:right]
    return figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) and (under == 255).all()


@pytest.mark.parametrize("make", [new_axes, lambda: get_axes(None)], ids=["given", "own"])
@pytest.mark.parametrize("draw", [falling, steps_in_the_corners, crowded, shaded, dotted, bars])
def test_a_legend_covers_nothing(make, draw):
    draw(ax := make())
    place_legend(ax)
    assert is_blank_under_the_legend(ax)
    is_inside = ax.get_legend().get_window_extent().x1 < ax.bbox.x1
    assert is_inside == (draw in (falling, steps_in_the_corners, bars))
    pyplot.close(ax.figure)
