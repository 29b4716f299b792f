"""The incidences of competing causes, stacked."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.table import Predicted
from rocsurv.display.plots.over_time import TimePlotOptions
from rocsurv.display.plots.predictions import times_to_draw
from rocsurv.display.plots.style import COLOURS, get_axes, literal
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.predictions import prediction_basis
from rocsurv.errors import RocsurvError

_HATCHES = ("", "//", "..", "\\\\", "xx")  # so that neighbours differ in grey too


def draw_stacked(predicted: Predicted, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    """Of one subject, or the mean of several. What is left above is the chance of no event."""
    if extras.marks:
        raise RocsurvError("A stacked plot has no curve to mark. Leave out marks= or stacked=.")
    curves, times = predicted.curves, times_to_draw(predicted)
    known = ~np.isnan(curves.entry)
    if not known.any():
        raise RocsurvError("There is nothing to draw, since no subject has a forecast.")
    causes = curves.model.design.schema.causes
    # Before a path starts it has had no event.
    means = [np.nan_to_num(curves.incidence(times, j + 1)[known]).mean(axis=0) for j in range(len(causes))]
    ax, bounds = get_axes(ax), np.cumsum([np.zeros(len(times)), *means], axis=0)
    step: Any = None if curves.model.is_continuous else "post"
    for j, label in enumerate(causes):
        style: dict[str, Any] = {
            "facecolor": COLOURS[j % len(COLOURS)],
            "hatch": _HATCHES[j % len(_HATCHES)],
            "edgecolor": "white",
        }
        name = "\n".join(map(literal, textwrap.wrap(label, 30)))
        ax.fill_between(times, bounds[j], bounds[j + 1], step=step, lw=0, label=name, **style)
    mean = [f"mean of {known.sum():,}"] * int(known.sum() > 1)
    what = ", ".join(["Incidence", *mean, *prediction_basis(curves)])
    ax.set(xlabel=time_label(), ylabel=textwrap.fill(what, 42), ylim=(0, 1))
    ax.margins(x=0)
    extras.annotate(ax, curves.model, times, title="Cause", reverse=True, handleheight=1.4)
    return ax
