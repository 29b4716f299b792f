"""What a journal expects of a survival curve: marks for censoring, and numbers at risk beneath it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from rocsurv.display.plots.style import GREY, literal
from rocsurv.engine.timeline import Floats, Integers

ROW_POINTS = 10.5
_FONT_SIZE = 8.0
_MOST_MARKS = 150  # any closer, and they hide the curve


class RiskSet(NamedTuple):
    """A group's times at risk (start, stop], each standing for so many subjects."""

    start: Floats
    stop: Floats
    copies: Integers

    def at(self, times: Floats, first_entry: float) -> Integers:
        """Count those at risk at each time. At the first entry, count those who are about to be."""

        def before(ends: Floats, is_also_at: np.ndarray | bool) -> Integers:
            order = np.argsort(ends)
            up_to = np.where(is_also_at, np.nextafter(times, np.inf), times)
            return np.append(0, np.cumsum(self.copies[order]))[np.searchsorted(ends[order], up_to)]

        return before(self.start, times == first_entry) - before(self.stop, False)


def mark_censoring(ax: Axes, times: Floats, heights: Floats, colour: Any) -> None:
    """A tick on a curve at each time. Of those too close to tell apart, one is drawn."""
    if len(times):
        places = np.round((times - times.min()) / (np.ptp(times) or 1) * _MOST_MARKS)
        shown = np.unique(places, return_index=True)[1]
        ax.scatter(times[shown], heights[shown], 22, marker="|", color=colour, lw=0.8, zorder=2.5)


def draw_at_risk(
    ax: Axes,
    rows: Sequence[tuple[str, RiskSet, Any]],
    span: tuple[float, float],
    below: float,
    title: str = "Number at risk",
) -> float:
    """A row for each (name, risk set, colour), with a count under each x tick, which are fixed here.

    `span` is the first entry and the end of follow-up. The table starts `below` points under the Axes,
    and the result is where it ends.
    """
    width = ax.bbox.width * 72 / ax.figure.dpi
    letters = len(f"{max(each.copies.sum() for _, each, _ in rows):,}")
    n_gaps = int(np.clip(width / max(6.0 * letters + 16, 42), 2 + (letters <= 3), 7))
    ticks = np.asarray(MaxNLocator(n_gaps, steps=[1, 2, 2.5, 5, 10]).tick_values(*span))
    ticks = ticks[(ticks >= span[0]) & (ticks <= span[1])]
    ax.set_xticks(ticks)
    text: dict[str, Any] = {"textcoords": "offset points", "va": "top", "size": _FONT_SIZE}
    if title:
        ax.annotate(title, (0, 0), (0, -below), "axes fraction", color=GREY, **text)
        below += ROW_POINTS
    indent = 8 + 2.5 * letters
    for name, risk_set, colour in rows:
        for time, count in zip(ticks, risk_set.at(ticks, span[0]), strict=True):
            ax.annotate(f"{count:,}", (time, 0), (0, -below), ("data", "axes fraction"), ha="center", **text)
        if name:
            ax.annotate(literal(name), (0, 0), (-indent - 8, -below), "axes fraction", ha="right", **text)
            place = offset_copy(ax.transAxes, ax.figure.figure, -indent - 3, -below - 3.5, "points")
            ax.add_artist(Line2D([0], [0], marker="s", ms=4, color=colour, transform=place, clip_on=False))
        below += ROW_POINTS
    return below


def make_room_below(ax: Axes, points: float) -> None:
    """Shrink an Axes to leave room for a table under it, unless a layout engine will see to that."""
    if ax.figure.figure.get_layout_engine() is None:
        box, height = ax.get_position(), ax.figure.bbox.height * 72 / ax.figure.dpi
        # Figures leave about this much for the ticks and the x label anyway.
        taken = float(np.clip((points - 28) / height, 0, 0.6 * box.height))
        ax.set_position((box.x0, box.y0 + taken, box.width, box.height - taken))
        ax.set_in_layout(True)
