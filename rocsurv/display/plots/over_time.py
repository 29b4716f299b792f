"""What plots of predictions over time share: lines with limits, numbers at risk, and censoring marks."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rocsurv.core.arguments import flag, optional_flag, positive_number
from rocsurv.core.training import Training
from rocsurv.curves.curves import Curves
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import Predicted
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.plots.at_risk import RiskSet, draw_at_risk, make_room_below, mark_censoring
from rocsurv.display.plots.style import (
    BACKGROUND,
    GREY,
    line_style,
    literal,
    name_shading,
    place_legend,
    shade,
)
from rocsurv.display.text.caption import time_label
from rocsurv.display.text.predictions import prediction_basis, quantity
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError

EXTRAS = {"bands": True, "atRisk": None, "marks": False, "ghN": None}
UNDER_THE_LABEL = 36.0  # points below the Axes


class Group(NamedTuple):
    """The training rows that a curve, or several, stand for."""

    name: str
    rows: Booleans
    colour: str


class TimePlotOptions(NamedTuple):
    bands: bool
    at_risk: bool
    marks: bool
    bandwidth: float | None
    groups: Sequence[Group] = ()  # to count those at risk by

    @classmethod
    def read(
        cls, predicted: Predicted, ax: Axes | None, bands: object, atRisk: object, marks: object, ghN: object
    ) -> "TimePlotOptions":
        """Check the options. By default only a new figure has numbers at risk, since they need room."""
        if ghN is not None and predicted.type != "hazard":
            raise RocsurvError("ghN is the bandwidth of a hazard plot. Use type='hazard', or leave ghN out.")
        at_risk = optional_flag("atRisk", atRisk)
        bandwidth = None if ghN is None else positive_number("ghN", ghN)
        return cls(
            flag("bands", bands),
            (ax is None and predicted.curves.model.has_training) if at_risk is None else at_risk,
            flag("marks", marks),
            bandwidth,
        )

    def finish(
        self,
        ax: Axes,
        shown: Predicted,
        lines: Sequence[Line2D],
        ylabel: str = "",
        legend_title: str | None = None,
    ) -> None:
        """Set the scale and labels, and add any censoring marks, numbers at risk and legend."""
        model, bandwidth = shown.curves.model, shown.curves.smoothing.of_cause(shown.curves.cause).bandwidth
        smoothed = [f"bandwidth {bandwidth:.3g}"] if shown.type == "hazard" and bandwidth else []
        ax.set(xlabel=time_label(), ylabel=ylabel or name_of_values(shown, "", *smoothed))
        if shown.type == "survival":
            ax.set_ylim(0, 1.02)
        elif shown.type != "node":
            # From 0 by way of the data limits, so that a later curve on the same Axes still fits.
            ax.update_datalim([(shown.times[0], 0)])
            ax.autoscale_view()
        shade_tail(ax, shown.curves, shown.times)
        if self.marks:
            _mark_lines(ax, model.training, lines)
        self.annotate(ax, model, shown.times, title=legend_title)

    def annotate(self, ax: Axes, model: Model, times: Floats, **legend: Any) -> None:
        """Numbers at risk, and a legend if anything is named."""
        has_legend = bool(ax.get_legend_handles_labels()[0])
        if self.at_risk and times[0] < times[-1]:
            if has_legend and ax.figure.figure.get_layout_engine() is None:
                place_legend(ax, **legend)  # it may narrow the Axes, whose width sets the ticks
            _draw_training_at_risk(ax, model.training, times, self.groups)
        if has_legend:
            place_legend(ax, **legend)


def shade_tail(ax: Axes, curves: Curves, times: Floats, is_over: bool = False) -> None:
    """Shade the times past the end of follow-up, behind the curves or as a veil over filled areas."""
    if isinstance(curves, TailedCurves) and times[-1] > (end := curves.rows_in_tail().ends.min()):
        label = None if "Extrapolated" in ax.get_legend_handles_labels()[1] else "Extrapolated"
        style: dict[str, Any] = (
            {"facecolor": "#E8E8E8", "alpha": 0.5, "zorder": 3}
            if is_over
            else {"facecolor": "#EEEEEE", "zorder": 0}
        )
        ax.axvspan(
            max(end, times[0]), times[-1], lw=0.6, edgecolor="#BBBBBB", label=label, gid=BACKGROUND, **style
        )


def name_of_values(predicted: Predicted, when: str, *remarks: str) -> str:
    what = f"{quantity(predicted.curves, predicted.type)} {when}".rstrip()
    words = ", ".join([what[0].upper() + what[1:], *prediction_basis(predicted.curves), *remarks])
    return "\n".join(map(literal, textwrap.wrap(words, 42)))


def step_style(predicted: Predicted) -> dict[str, Any]:
    of_sums = "default" if predicted.curves.model.is_continuous else "steps-post"
    return {
        "drawstyle": {"hazard": "default", "node": "steps-pre"}.get(predicted.type, of_sums),
        "marker": "o" if len(predicted.times) == 1 else "",
    }


def draw_lines(ax: Axes, shown: Predicted, names: Sequence[str]) -> list[Line2D]:
    lines = [
        ax.plot(shown.times, curve, label=literal(name) or None, **line_style(rank), **step_style(shown))[0]
        for rank, (name, curve) in enumerate(zip(names, shown.values, strict=True), start=len(ax.lines))
    ]
    if shown.confidence is not None and shown.limits is not None:
        for line, lower, upper in zip(lines, *shown.limits, strict=True):
            is_drawn = np.isfinite(line.get_ydata())
            shade(line, np.where(is_drawn, lower, np.nan), upper, n_shaded=len(lines))
        name_shading(ax, shown.confidence.name)
    return lines


def _mark_lines(ax: Axes, training: Training, lines: Sequence[Line2D]) -> None:
    """A predicted curve has no censoring of its own, so the marks are the training subjects'."""
    cohort, label = training.cohort, "Training subjects censored"
    censored = cohort.stop[cohort.last_rows][~cohort.event[cohort.last_rows]]
    for line in lines:
        times, values = np.asarray(line.get_xydata()).T
        at = censored[(times[0] <= censored) & (censored <= times[-1])]
        before = np.searchsorted(times, at, side="right") - 1
        heights = np.interp(at, times, values) if line.get_drawstyle() == "default" else values[before]
        mark_censoring(ax, at, heights, line.get_color())
    if label not in ax.get_legend_handles_labels()[1]:
        ax.scatter([], [], 22, marker="|", color=GREY, lw=0.8, label=label)


def _draw_training_at_risk(ax: Axes, training: Training, times: Floats, groups: Sequence[Group]) -> None:
    cohort, first = training.cohort, times[0]
    # Only at the first entry do those who are about to be at risk count.
    span = (np.nextafter(first, -np.inf) if first > training.timeline.first_entry else first, times[-1])
    if cohort.states is not None and (space := training.schema.space) is not None:
        living = np.unique(cohort.states[:, 0]).tolist()
        groups = [Group(space.labels[x], cohort.states[:, 0] == x, GREY) for x in living]
    rows = [
        (name, RiskSet(cohort.start[own], cohort.stop[own], np.ones(own.sum(), np.int64)), colour)
        for name, own, colour in groups or [Group("", np.ones(len(cohort.stop), dtype=bool), GREY)]
    ]
    make_room_below(ax, draw_at_risk(ax, rows, span, UNDER_THE_LABEL, "Training subjects at risk"))
