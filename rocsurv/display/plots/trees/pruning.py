"""A tree's concordance by its number of leaves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rocsurv.core.description import CrossValidation
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, line_style, place_legend
from rocsurv.errors import RocsurvError


def draw_cross_validation(pruning: CrossValidation | None, ax: Axes | None) -> Axes:
    if pruning is None:
        raise RocsurvError(
            "type='cv' is for a single tree, from rocTree(..., ensemble=False): a forest is not pruned."
        )
    table, n_folds, size = pruning
    if not n_folds:
        raise RocsurvError("type='cv' needs cross-validation. Fit with control 'numFold' of 2 or more.")
    ax = get_axes(ax)
    sizes, mean, error = (table[column].to_numpy() for column in ("size", "cvICON", "se"))
    ax.plot(sizes, table["ICON"].to_numpy(), label="Training (too high)", **line_style(1))
    ax.plot(sizes, mean, marker="o", ms=4, label=f"{n_folds}-fold cross-validated, ± 1 SE", **line_style(0))
    ax.vlines(sizes, mean - error, mean + error, color=COLOURS[0], lw=0.9)
    ax.axhline((mean - error)[np.argmax(mean)], color=GREY, ls=":", lw=1, label="Best, less 1 SE")
    ax.axvline(size, color=GREY, lw=1, zorder=0, label="This tree")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Leaves", ylabel="Concordance (ICON)")
    place_legend(ax)
    return ax
