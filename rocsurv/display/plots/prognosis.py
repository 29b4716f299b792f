"""Forecasts against the time when they were made, under the markers that they were made from."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.curves.landmark import known_from
from rocsurv.curves.table import Predicted, Updates
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.display.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    get_axes,
    line_style,
    literal,
    name_shading,
    new_panels,
    place_legend,
    shade,
)
from rocsurv.display.text.caption import time_label, with_unit
from rocsurv.display.text.explanation import level_places
from rocsurv.display.text.predictions import quantity
from rocsurv.display.text.words import folded
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError

_MOST_NAMED, _MOST_FAINT_LINES, _MOST_MARKERS = 7, 100, 6


def draw_prognosis(predicted: Predicted, updates: Updates, markers: Any, ax: Axes | None) -> Axes:
    history, covariates = updates.history, predicted.curves.model.design.schema.covariates
    columns = _marker_columns(history, covariates, markers, ax)
    if columns:
        size, heights = (6.4, 2.8 + 1.05 * len(columns)), [1] * len(columns) + [2.4]
        *panels, ax = new_panels(len(heights), 1, size, sharex=True, height_ratios=heights)
        for panel, column in zip(panels, columns, strict=True):
            _draw_marker(panel, history, column, covariates[column])
    ax = get_axes(ax)
    _draw_forecasts(ax, predicted, updates)
    if columns:
        ax.figure.align_ylabels()
    return ax


def _marker_columns(
    history: Paths, covariates: tuple[Covariate, ...], markers: Any, ax: Axes | None
) -> list[int]:
    if markers is not None:
        columns = [column_of("markers", x, [each.name for each in covariates]) for x in one_or_more(markers)]
        if columns and ax is not None:
            raise RocsurvError("Markers take a panel each, in a new figure. Leave out ax= or markers=.")
        return columns
    if ax is not None or len(history.ids) > _MOST_NAMED:
        return []
    same_subject = np.diff(history.subject) == 0
    before, after = history.values[:-1][same_subject], history.values[1:][same_subject]
    changes = ((before != after) & ~np.isnan(after)).sum(axis=0)
    most_changed = np.argsort(-changes, kind="stable")[: min(_MOST_MARKERS, np.count_nonzero(changes))]
    return sorted(most_changed.tolist())


def _subjects_drawn(history: Paths) -> list[tuple[int, dict[str, Any]]]:
    n = len(history.ids)
    if n <= _MOST_NAMED:
        return [(i, {"color": COLOURS[i], "marker": MARKERS[i], "markersize": 4}) for i in range(n)]
    some = np.linspace(0, n - 1, min(n, _MOST_FAINT_LINES)).round().astype(int)
    return [(i, {"color": GREY, "alpha": 0.3, "lw": 0.6}) for i in some]


def _draw_marker(ax: Axes, history: Paths, column: int, covariate: Covariate) -> None:
    """A line holds each value for as long as it is carried forward, and only measurements are marked."""
    times, values = known_from(history), history.values[:, column]
    values = level_places(covariate, values) if covariate.levels else values
    for subject, style in _subjects_drawn(history):
        rows = history.subject == subject
        at, held, is_measured = _measurements(history, subject, column, times[rows], values[rows])
        ax.plot(at, held, drawstyle="steps-post", markevery=is_measured.tolist(), **{"lw": 1, **style})
    if not covariate.levels and len(seen := np.unique(values[~np.isnan(values)])) == 2:
        ax.set_yticks(seen)
    if covariate.levels:
        places, levels = (
            np.unique(values[~np.isnan(values)]).astype(int),
            covariate.declared or covariate.levels,
        )
        ax.set_yticks(places, [literal(levels[place]) for place in places])
    ax.margins(y=0.15)
    ax.set_title(literal(covariate.name), loc="left", fontsize=9, pad=2)
    ax.tick_params(axis="y", labelsize=8)


def _measurements(
    history: Paths, subject: int, column: int, times: Floats, values: Floats
) -> tuple[Floats, Floats, Booleans]:
    """One subject's times and values, and which were measured: those that are new, or known to be repeats."""
    is_new, again = np.diff(values, prepend=np.nan) != 0, history.remeasured
    if again is None or column not in again.covariates or not len(times):
        return times, values, is_new
    is_own = again.ids[again.subject] == history.ids[subject]
    repeats = again.time[is_own & again.which[:, again.covariates.tolist().index(column)]]
    at = np.sort(np.append(times, np.setdiff1d(repeats[repeats > times[0]], times)))
    return at, values[np.searchsorted(times, at, "right") - 1], np.isin(at, [*times[is_new], *repeats])


def _draw_forecasts(ax: Axes, predicted: Predicted, updates: Updates) -> None:
    history, landmarks = updates.history, np.asarray(predicted.curves.landmark)
    horizons: Floats = np.asarray(predicted.horizons)
    is_few = len(history.ids) <= _MOST_NAMED
    for subject, style in _subjects_drawn(history):
        rows = np.flatnonzero(updates.subject == subject)
        rows = rows[np.argsort(landmarks[rows])]
        who = [] if history.label is None else [f"{history.label} {history.ids[subject]}"]
        for k, horizon in enumerate(horizons):
            name = (
                literal(", ".join(who + [f"within {with_unit(f'{horizon:g}')}"] * (len(horizons) > 1)))
                if is_few
                else ""
            )
            dashes = line_style(k)["linestyle"]
            (line,) = ax.plot(
                landmarks[rows], predicted.values[rows, k], label=name or None, ls=dashes, **style
            )
            if is_few and predicted.limits is not None:
                shade(line, *(each[rows, k] for each in predicted.limits))
        if is_few and not np.isnan(event := history.event_time[subject]):
            name = "Event" if len(history.ids) == 1 else literal(f"Event of {who[0]}")
            ax.axvline(event, color=style["color"], lw=1, ls=":", label=name)
    if is_few and predicted.confidence is not None:
        name_shading(ax, predicted.confidence.name)
    length = with_unit(f"{horizons[0]:g}") if len(horizons) == 1 else "the horizon"
    what = quantity(predicted.curves, predicted.type)
    when = "within" if predicted.type in ("risk", "incidence") else "after"
    ax.set_xlabel(time_label("Time of the forecast"))
    ax.set_ylabel(literal(folded(f"{what[0].upper()}{what[1:]} {when} {length}", 30)))
    if predicted.type == "survival":
        ax.set_ylim(0, 1.02)
    else:  # a change in a small risk must show too
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    if ax.get_legend_handles_labels()[0]:
        place_legend(ax)
