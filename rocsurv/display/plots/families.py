"""A prediction under each family of tail, side by side."""

import numpy as np
from matplotlib.axes import Axes

from rocsurv.curves.families import AUTO, FAMILIES
from rocsurv.curves.table import Predicted
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.plots.over_time import TimePlotOptions, name_of_values, step_style
from rocsurv.display.plots.predictions import times_to_draw
from rocsurv.display.plots.style import get_axes, line_style


def draw_families(predicted: Predicted, ax: Axes | None, extras: TimePlotOptions) -> Axes:
    """Several subjects are drawn as their mean. With one baseline, the legend has Akaike's weights."""
    shown = predicted.without_limits().for_drawing(times_to_draw(predicted), extras.bandwidth)
    curves, ax, lines = shown.curves, get_axes(ax), []
    tails = [
        tail for model in curves.model.cause_models or [curves.model] for tail in model.tails() if tail.fits
    ]
    for rank, family in enumerate([*(x for x in FAMILIES if all(x in tail.fits for tail in tails)), AUTO]):
        values = TailedCurves.of(curves, family).values(shown.type, shown.times)
        n_known = np.sum(~np.isnan(values), axis=0)
        mean = np.nansum(values, axis=0) / np.where(n_known, n_known, np.nan)
        weight = (
            f" ({tails[0].weights(AUTO).get(family, 0):.0%})" if len(tails) == 1 and family != AUTO else ""
        )
        style = {"color": "black", "lw": 2.5, "zorder": 1.9} if family == AUTO else line_style(rank)
        if family != AUTO:  # within follow-up they are all one curve
            mean[
                ~np.append(TailedCurves.of(curves, family).is_extrapolated(shown.times[1:]).any(axis=0), True)
            ] = np.nan
        lines += ax.plot(shown.times, mean, label=family + weight, **style, **step_style(shown))
    remarks = [f"mean of {len(values):,}"] * (len(values) > 1)
    extras.finish(ax, shown, lines[-1:], name_of_values(shown, "", *remarks), "Tail")
    return ax
