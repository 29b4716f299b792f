"""A prediction under each family of tail, side by side."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.families import AUTO, FAMILIES
from rocsurv.curves.table import Predicted
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.plots.over_time import TimePlotOptions, name_of_values, step_style
from rocsurv.display.plots.predictions import curve_names, times_to_draw
from rocsurv.display.plots.stacks import MOST_PANELS, mean_of_known, side_by_side
from rocsurv.display.plots.style import line_style, literal


def draw_families(predicted: Predicted, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    """A few subjects have a panel each, and more their mean. Under one baseline, legends have its weights."""
    shown = predicted.without_limits().for_drawing(times_to_draw(predicted), extras.bandwidth)
    curves, names = TailedCurves.of(shown.curves, AUTO), curve_names(shown.curves)
    rows, is_mean = curves.rows_in_tail(), len(names) > (MOST_PANELS if ax is None else 1)
    members = [np.arange(len(names))] if is_mean else list(np.arange(len(names))[:, None])
    panels, is_past = side_by_side(len(members), ax), curves.is_extrapolated(shown.times)
    fitted = [tail.fits for of_cause in rows.tails for tail in of_cause if tail.fits]
    families = [name for name in FAMILIES if all(name in fits for fits in fitted)]
    values = {x: TailedCurves.of(curves, x).values(shown.type, shown.times) for x in [*families, AUTO]}
    for panel, own in zip(panels, members, strict=True):
        strata = np.unique(rows.stratum[np.isin(rows.rows.subject, own)])
        tails = [of_cause[k] for of_cause in rows.tails for k in strata]
        is_drawn = np.append(is_past[own, 1:].any(axis=0), True)  # within follow-up they are all one curve
        for rank, family in enumerate(families):
            label = family + (f" ({tails[0].weights(AUTO).get(family, 0):.0%})" if len(tails) == 1 else "")
            curve = np.where(is_drawn, mean_of_known(values[family][own]), np.nan)
            panel.plot(shown.times, curve, label=label, **line_style(rank), **step_style(shown))
        style: dict[str, Any] = {"color": "black", "lw": 2.5, "zorder": 1.9, "label": AUTO} | step_style(
            shown
        )
        lines = panel.plot(shown.times, mean_of_known(values[AUTO][own]), **style)
        panel.set_title(literal(names[own[0]]) * (len(panels) > 1), fontsize="medium")
        label = name_of_values(shown, "", *[f"mean of {len(own):,}"] * is_mean)
        extras._replace(at_risk=extras.at_risk and len(panels) == 1).finish(
            panel, shown, lines, label, "Tail"
        )
        if panel is not panels[0]:
            panel.set_ylabel("")
    return panels[0]
