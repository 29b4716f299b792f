"""The states as boxes, and an arrow with its count for each transition."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.data.followup.states import StateSpace
from rocsurv.display.plots.style import get_axes, literal
from rocsurv.engine.timeline import Floats

_BEND = 0.13  # of two arrows that go opposite ways


def draw_states(space: StateSpace, counts: Sequence[float] | Floats, *, ax: Axes | None = None) -> Axes:
    """An absorbing state is grey."""
    n_states = len(space.labels)
    ax, places = get_axes(ax, (3.6 + 0.65 * n_states, 1.4 + 0.7 * n_states)), _places(space)
    boxes = []
    for state, (label, place) in enumerate(zip(space.labels, places, strict=True)):
        box = {"boxstyle": "round,pad=0.6", "fc": "#DDDDDD" if state in space.absorbing else "white", "lw": 1}
        name = "\n".join(map(literal, textwrap.wrap(label, 16)))
        boxes.append(ax.text(place[0], place[1], name, ha="center", va="center", bbox=box).get_bbox_patch())
    for (origin, to), count in zip(space.transitions, counts, strict=True):
        start, step = places[origin], places[to] - places[origin]
        bend = _BEND * ((to, origin) in space.transitions)
        arrow = {"arrowstyle": "-|>", "color": "black", "lw": 1, "shrinkA": 3, "shrinkB": 3}
        arrow |= {"patchA": boxes[origin], "patchB": boxes[to], "connectionstyle": f"arc3,rad={bend}"}
        drawn = ax.annotate(
            "", tuple(places[to]), tuple(start), arrowprops=arrow | {"mutation_scale": 14}, zorder=4
        )
        drawn.set_in_layout(False)
        # Near its start, where other arrows are unlikely to cross.
        along = 0.5 if n_states < 4 or bend else 0.3
        middle = start + along * step + bend / 2 * np.array([step[1], -step[0]])
        text: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "size": 9,
            "bbox": {"fc": "white", "lw": 0, "pad": 1.5},
        }
        ax.text(middle[0], middle[1], f"{count:,.8g}", zorder=5, **text)
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.45, high[0] + 0.45), ylim=(low[1] - 0.25, high[1] + 0.25), aspect="equal")
    ax.set_axis_off()
    return ax


def _places(space: StateSpace) -> Floats:
    """Lay competing risks out as a fan, and other states round an oval, where no arrow crosses a box."""
    n_states = len(space.labels)
    if not space.ends[0].any():
        return np.array([(-1.0, 0.0), *((1.0, 0.55 * (n_states / 2 - k)) for k in range(1, n_states))])
    angles = np.pi * (7 / 6 if n_states == 3 else 1) - 2 * np.pi * np.arange(n_states) / n_states
    return np.column_stack([1.3 * np.cos(angles), 0.85 * np.sin(angles)]) * max(1, n_states / 6)
