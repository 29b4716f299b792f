"""The plot of a comparison: paired differences, whose limits are the ones to judge by."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rocsurv.display.plots.scores import entitle, width_beside, wrapped_label
from rocsurv.display.plots.style import COLOURS, GREY, get_axes
from rocsurv.display.text.comparison import HEADINGS
from rocsurv.display.text.scores import with_level


def draw_comparison(
    rows: pd.DataFrame, measure: str, reference: str, level: float, *, ax: Axes | None = None
) -> Axes:
    name, better, digits = HEADINGS[measure]
    ticks = [f"{wrapped_label(str(x.model), 30)}: {x.estimate:.{digits}f}" for x in rows.itertuples()]
    ax, places = get_axes(ax, (width_beside(ticks), 1.3 + 0.4 * len(rows))), np.arange(len(rows))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(places, rows["differenceLower"], rows["differenceUpper"], color=COLOURS[0])
    ax.plot(rows["difference"], places, "o", color=COLOURS[0])
    ax.set_yticks(places, ticks)
    ax.locator_params("x", nbins=6)
    ax.set(
        xlabel=wrapped_label(f"Difference from {reference}{with_level(level)}", 52),
        ylim=(len(rows) - 0.5, -0.5),
    )
    entitle(ax, f"Cross-validated {name} ({better} is better)")
    return ax
