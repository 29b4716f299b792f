"""A profile: predictions as some covariates vary."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.table import Predicted
from rocsurv.display.plots.style import get_axes, line_style, literal, name_shading, shade
from rocsurv.display.text.scores import held_values

_MOST_IN_A_LEGEND = 12


def draw_profile(
    predicted: Predicted,
    labels: Sequence[str],
    quantity: str,
    held: dict[str, Any],
    *,
    ax: Axes | None = None,
) -> Axes:
    ax, type, order = get_axes(ax), predicted.type, np.argsort(predicted.times)
    for row, (name, curve) in enumerate(zip(labels, predicted.values, strict=True)):
        (line,) = ax.plot(
            predicted.times[order],
            curve[order],
            drawstyle="default" if type == "hazard" else "steps-post",
            marker="o" if len(curve) == 1 else "",
            label=literal(name),
            **line_style(len(ax.lines)),
        )
        if predicted.limits is not None:
            shade(line, *(each[row, order] for each in predicted.limits))
    if predicted.confidence is not None:
        name_shading(ax, predicted.confidence.name)
    ax.set(xlabel="Time", ylabel=literal(quantity[0].upper() + quantity[1:]))
    ax.set_ylim(0, 1.02 if type == "survival" else 1.3 * ax.dataLim.y1 or 1)
    if held:
        values = held_values(held, 6).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        lines = textwrap.wrap(f"At {values}", 70)
        ax.set_title("\n".join(map(literal, lines)), fontsize="small")
    if len(labels) <= _MOST_IN_A_LEGEND:
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.legend(
            frameon=False,
            fontsize="x-small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=len(labels) // 25 + 1,
        )
    return ax
