"""Kaplan-Meier and Aalen-Johansen curves by group, over their numbers at risk."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from rocsurv.core.arguments import choice, flag, optional_flag, positive_number
from rocsurv.data.followup.schema import HasCauses, read_cause
from rocsurv.display.plots.at_risk import RiskSet, draw_at_risk, make_room_below, mark_censoring
from rocsurv.display.plots.over_time import UNDER_THE_LABEL
from rocsurv.display.plots.style import get_axes, line_style, literal, name_shading, place_legend, shade
from rocsurv.display.text.caption import time_label
from rocsurv.display.trees.limits import log_limits
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.group_curves import GroupCurve, share_limits
from rocsurv.evaluation.influence import critical_value

_MOST_CURVES, _MOST_SHADED = 35, 4


def draw_groups(
    groups: Sequence[GroupCurve],
    fit: HasCauses,
    level: float,
    scale: str,
    type: str | None,
    *,
    ax: Axes | None = None,
    cause: object = None,
    bands: bool | None = None,
    atRisk: bool | None = None,
    marks: bool = True,
    xmax: float | None = None,
) -> Axes:
    usual = "incidence" if fit.causes or cause is not None else "survival"
    type = choice("type", type or usual, in_full=("survival", "risk", "incidence", "cumhaz"))
    if cause is not None and type != "incidence":
        raise RocsurvError(f"type={type!r} is of any event. Use type='incidence', or leave cause out.")
    states = [0] if cause is None else [read_cause(fit, cause)]
    if type == "incidence" and fit.causes and cause is None:
        states = list(range(1, len(fit.causes) + 1))
    if (n_curves := len(groups) * len(states)) > _MOST_CURVES:
        raise RocsurvError(f"{n_curves:,} curves are too many to tell apart. Use fewer groups, or subset=.")
    bands, at_risk = optional_flag("bands", bands), optional_flag("atRisk", atRisk)
    bands = (n_curves <= _MOST_SHADED if bands is None else bands) and not np.isnan(level)
    at_risk, marks = ax is None if at_risk is None else at_risk, flag("marks", marks)
    entry = min(group.curve.start.min() for group in groups)
    end = max(group.end for group in groups) if xmax is None else positive_number("xmax", xmax)
    if end <= entry:
        raise RocsurvError(f"There is nothing to draw before {end:g}, since follow-up starts at {entry:g}.")
    ax, rows = get_axes(ax, (6.4, 4.2 + 0.15 * len(groups) * at_risk)), []
    for rank, group in enumerate(groups, start=len(ax.lines)):
        curve, last = group.curve, min(group.end, end)
        times = np.concatenate([[min(curve.start.min(), last)], curve.times[curve.times <= last], [last]])
        for state in states:
            if type == "cumhaz":
                values, errors = group.cumulative(times)
                limits = np.array(log_limits(values, errors * critical_value(level) / critical_value(0.95)))
            else:
                values, errors = group.estimate(state, times)
                limits = np.array(share_limits(values, errors, level, scale))
            if state == 0 and type in ("risk", "incidence"):
                values, limits = 1 - values, 1 - limits
            name, style = [group.name] * (len(groups) > 1), line_style(rank)
            if len(states) > 1:  # a colour for each of several groups, and dashes that tell all apart in grey
                name.append(fit.causes[state - 1])
                own = line_style(rank * len(states) + state - 1)
                style = own | {"color": style["color"]} if len(groups) > 1 else line_style(state - 1)
            label = literal(": ".join(name)) or None
            (line,) = ax.plot(times, values, drawstyle="steps-post", label=label, **style)
            if bands:  # a NaN would cut short the step before it
                lower, upper = np.where(np.isnan(limits), values, limits)
                shade(line, lower, upper, n_curves)
            censored = curve.stop[group.is_censored & (curve.stop <= last) & marks]
            mark_censoring(
                ax, censored, values[np.searchsorted(times, censored, "right") - 1], style["color"]
            )
        subjects = RiskSet(curve.start, curve.stop, np.ones(len(curve.stop), np.int64))
        rows.append((group.name, subjects, line_style(rank)["color"]))
    ylabel = {"survival": "Event-free survival" if fit.causes else "Survival", "cumhaz": "Cumulative hazard"}
    of_what = f" of {fit.causes[states[0] - 1]}" if len(states) == 1 and states[0] else ""
    ax.set(xlabel=time_label(), ylabel=ylabel.get(type, literal(f"Cumulative incidence{of_what}")))
    ax.set_ylim(0, 1.02 if type == "survival" else None)
    if bands:
        name_shading(ax, f"{100 * level:.10g}% pointwise limits")
    if at_risk:
        make_room_below(ax, draw_at_risk(ax, rows, (entry, end), UNDER_THE_LABEL))
    if ax.get_legend_handles_labels()[0]:
        place_legend(ax)
    return ax
