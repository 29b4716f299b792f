"""A multi-state cohort's Aalen-Johansen estimate: every state stacked, or one state by group."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from rocsurv.core.arguments import optional_flag, positive_number
from rocsurv.data.followup.states import StateSpace
from rocsurv.display.plots.at_risk import RiskSet, draw_at_risk, make_room_below
from rocsurv.display.plots.over_time import UNDER_THE_LABEL
from rocsurv.display.plots.stacks import MOST_PANELS, STACK_LEGEND, side_by_side, stack_areas
from rocsurv.display.plots.style import (
    COLOURS,
    get_axes,
    line_style,
    literal,
    name_shading,
    place_legend,
    shade,
)
from rocsurv.display.text.caption import time_label
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.group_curves import GroupStates, share_limits


def draw_group_states(
    groups: Sequence[GroupStates],
    space: StateSpace,
    level: float,
    scale: str,
    *,
    ax: Axes | None = None,
    state: object = None,
    bands: bool | None = None,
    atRisk: bool | None = None,
    xmax: float | None = None,
) -> Axes:
    bands, at_risk = optional_flag("bands", bands), optional_flag("atRisk", atRisk)
    at_risk, entry = ax is None if at_risk is None else at_risk, min(x.curve.start.min() for x in groups)
    end = max(group.end for group in groups) if xmax is None else positive_number("xmax", xmax)
    if end <= entry:
        raise RocsurvError(f"There is nothing to draw before {end:g}, since follow-up starts at {entry:g}.")
    if state is None:
        return _draw_stacks(groups, space, (entry, end), at_risk, ax)
    number, ax, rows = space.number("state", state), get_axes(ax, (6.4, 4.2 + 0.15 * len(groups))), []
    bands = (len(groups) <= MOST_PANELS if bands is None else bands) and not np.isnan(level)
    for rank, group in enumerate(groups, start=len(ax.lines)):
        times, label = _times(group, end), literal(group.name) if len(groups) > 1 else None
        (line,) = ax.plot(
            times, _chances(group, times)[number], drawstyle="steps-post", label=label, **line_style(rank)
        )
        if bands:
            values, errors = group.estimate(number, times)
            lower, upper = np.nan_to_num(share_limits(values, errors, level, scale))
            shade(line, lower, upper, len(groups))
        rows.append((group.name, _risk_set(group, None), line.get_color()))
    ax.set(
        xlabel=time_label(), ylabel=literal(f"Probability of state {space.labels[number]}"), ylim=(0, None)
    )
    if bands:
        name_shading(ax, f"{100 * level:.10g}% pointwise limits")
    if at_risk:
        make_room_below(ax, draw_at_risk(ax, rows, (entry, end), UNDER_THE_LABEL, "Number still followed"))
    if ax.get_legend_handles_labels()[0]:
        place_legend(ax)
    return ax


def _draw_stacks(
    groups: Sequence[GroupStates],
    space: StateSpace,
    span: tuple[float, float],
    at_risk: bool,
    ax: Axes | None,
) -> Axes:
    if len(groups) > (MOST_PANELS if ax is None else 1):
        raise RocsurvError(
            f"Stacked states take a panel for each group, up to {MOST_PANELS} and in a new figure. Draw one "
            f"state for all groups, as in state={space.labels[-1]!r}, or use subset=."
        )
    panels = side_by_side(len(groups), ax)
    living = [state for state in range(len(space.labels)) if state not in space.absorbing]
    for panel, group in zip(panels, groups, strict=True):
        stack_areas(panel, times := _times(group, span[1]), _chances(group, times), space.labels)
        panel.set_title(literal(group.name) * (len(groups) > 1), fontsize="medium")
        if at_risk:
            rows = [(space.labels[x], _risk_set(group, x), COLOURS[x % len(COLOURS)]) for x in living]
            make_room_below(panel, draw_at_risk(panel, rows, span, UNDER_THE_LABEL))
    panels[0].set_ylabel("Probability of each state")
    place_legend(panels[-1], title="State", **STACK_LEGEND)
    return panels[0]


def _times(group: GroupStates, end: float) -> Floats:
    curve, last = group.curve, min(group.end, end)
    return np.concatenate([[min(curve.start.min(), last)], curve.times[curve.times <= last], [last]])


def _chances(group: GroupStates, times: Floats) -> Floats:
    return group.curve.at(times, group.curve.states)


def _risk_set(group: GroupStates, state: int | None) -> RiskSet:
    curve = group.curve
    return RiskSet(curve.start, curve.stop, 1 * ((curve.during == state) | (state is None)))
