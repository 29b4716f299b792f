"""A profile: a curve over time for each combination of values, or one time's against a covariate."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rocsurv.core.arguments import flag
from rocsurv.core.training import Training
from rocsurv.curves.table import Predicted, thinned
from rocsurv.display.plots.over_time import Group, TimePlotOptions, draw_lines, name_of_values
from rocsurv.display.plots.style import (
    GREY,
    MARKERS,
    get_axes,
    line_style,
    literal,
    name_shading,
    place_legend,
    shade,
)
from rocsurv.display.text.caption import at_time
from rocsurv.display.text.scores import combination_labels, value_text
from rocsurv.engine.timeline import Booleans, Floats, Integers

_MOST_IN_A_RUG, _MOST_DOTS, _MOST_GROUPS = 400, 10, 12
_LETTERS_IN_A_LABEL = 36
_LETTERS_ACROSS = 60  # of the levels' names side by side


def draw_over_time(
    predicted: Predicted,
    combinations: pd.DataFrame,
    title: str,
    *,
    ax: Axes | None = None,
    bands: bool = True,
    atRisk: bool | None = None,
    marks: bool = False,
    ghN: float | None = None,
) -> Axes:
    extras = TimePlotOptions.read(predicted, ax, bands, atRisk, marks, ghN)
    shown = predicted if extras.bands else predicted.without_limits()
    if extras.at_risk:
        first = len(ax.lines) if isinstance(ax, Axes) else 0
        extras = extras._replace(groups=_groups_at_risk(predicted.curves.model.training, combinations, first))
    ax = get_axes(ax, (6.4, 4.2 + 0.15 * len(extras.groups)))
    shown = shown.for_drawing(np.sort(predicted.times), extras.bandwidth)
    _set_title(ax, title)
    labels, legend_title = _labels(combinations)
    extras.finish(ax, shown, draw_lines(ax, shown, labels), legend_title=legend_title)
    return ax


def draw_at_one_time(
    predicted: Predicted,
    combinations: pd.DataFrame,
    along: str,
    title: str,
    *,
    ax: Axes | None = None,
    bands: bool = True,
) -> Axes:
    shown = predicted if flag("bands", bands) else predicted.without_limits()
    training = predicted.curves.model.training
    column, what = (
        training.schema.names.index(along),
        name_of_values(shown, at_time(shown.times[0])),
    )
    if is_discrete(training, column, combinations[along]):
        ax = _draw_levels(ax, shown, combinations, along, what)
    else:
        ax = get_axes(ax)
        _draw_against_number(ax, shown, combinations, along)
        ax.set(xlabel=literal(along), ylabel=what)
        _draw_rug(ax, training.cohort.values[:, column])
    _set_title(ax, title)
    if shown.confidence is not None:
        name_shading(ax, shown.confidence.name)
    if ax.get_legend_handles_labels()[0]:
        place_legend(ax, title=_labels(combinations.drop(columns=along))[1])
    return ax


def is_discrete(training: Training, column: int, asked: pd.Series) -> bool:
    """Whether a covariate is a factor, or is binary and only its own two values were asked for."""
    if training.schema.covariates[column].levels:
        return True
    values = training.cohort.values[:, column]
    seen = np.unique(values[~np.isnan(values)])
    return len(seen) <= 2 and bool(asked.isin(seen).all())


def _rows_at(training: Training, name: str, value: Any) -> Booleans:
    column = training.schema.names.index(name)
    levels = training.schema.covariates[column].levels
    return training.cohort.values[:, column] == (levels.index(value) if levels else value)


def _groups_at_risk(training: Training, combinations: pd.DataFrame, first_line: int) -> list[Group]:
    """A group for each combination of the discrete covariates, in its curve's colour if it has only one."""
    names = [
        x for x in combinations if is_discrete(training, training.schema.names.index(x), combinations[x])
    ]
    cells = combinations[names].drop_duplicates()
    if not names or len(cells) > _MOST_GROUPS:
        return []
    return [
        Group(
            label,
            np.all([_rows_at(training, name, value) for name, value in cell.items()], axis=0),
            line_style(rank)["color"] if len(cells) == len(combinations) else GREY,
        )
        for rank, (label, cell) in enumerate(
            zip(_labels(cells)[0], cells.to_dict("records"), strict=True), first_line
        )
    ]


def _labels(combinations: pd.DataFrame) -> tuple[list[str], str | None]:
    """Label each combination of values. If the covariates' names are long, they become a legend title."""
    labels = combination_labels(combinations) or [""] * len(combinations)
    if max(map(len, labels)) <= _LETTERS_IN_A_LABEL:
        return labels, None
    lines = textwrap.wrap("; ".join(combinations.columns), _LETTERS_IN_A_LABEL)
    values = ["; ".join(map(value_text, row.values())) for row in combinations.to_dict("records")]
    return values, "\n".join(map(literal, lines))


def _groups(combinations: pd.DataFrame, along: str) -> Iterator[tuple[str | None, Integers]]:
    """The name and rows of each combination of the other varied covariates."""
    labels = np.array(_labels(combinations.drop(columns=along))[0])
    for label in dict.fromkeys(labels):
        yield literal(label) or None, np.flatnonzero(labels == label)


def _draw_against_number(ax: Axes, shown: Predicted, combinations: pd.DataFrame, along: str) -> None:
    values = combinations[along].to_numpy()
    for rank, (name, rows) in enumerate(_groups(combinations, along), start=len(ax.lines)):
        rows = rows[np.argsort(values[rows])]
        marker = "o" if len(rows) <= _MOST_DOTS else ""
        (line,) = ax.plot(
            values[rows], shown.values[rows, 0], label=name, marker=marker, ms=4, **line_style(rank)
        )
        if shown.limits is not None:
            shade(line, *(each[rows, 0] for each in shown.limits))


def _draw_rug(ax: Axes, values: Floats) -> None:
    """Start the y-axis at 0, and mark the covariate's training values along the x-axis."""
    ax.update_datalim([(ax.dataLim.x0, 0)])
    ax.autoscale_view()
    (left, right), place = ax.get_xlim(), ax.get_xaxis_transform()
    within = np.sort(values[(left <= values) & (values <= right)])
    ax.vlines(thinned(within, _MOST_IN_A_RUG), 0, 0.03, transform=place, color=GREY, alpha=0.4, lw=0.7)
    ax.set_xlim(left, right)


def _draw_levels(
    ax: Axes | None, shown: Predicted, combinations: pd.DataFrame, along: str, what: str
) -> Axes:
    """Levels go along the x-axis if their names fit, and else down the side."""
    position, levels = pd.factorize(combinations[along])
    groups, training = list(_groups(combinations, along)), shown.curves.model.training
    names = [
        literal(f"{value_text(level)} ({count:,})")
        for level, count in _subjects_ever_at(training, along, levels)
    ]
    is_across = len(names) * (2 + max(map(len, names))) <= _LETTERS_ACROSS
    down_the_side = (5 + 0.08 * max(map(len, names)), max(4.2, 1.2 + 0.2 * len(names)))
    ax = get_axes(ax) if is_across else get_axes(ax, down_the_side)
    for rank, (name, rows) in enumerate(groups):
        at, style = position[rows] + 0.6 * ((rank + 0.5) / len(groups) - 0.5), line_style(rank)
        points = (at, shown.values[rows, 0])
        dots: dict[str, Any] = {
            "marker": MARKERS[rank % len(MARKERS)],
            "ms": 5,
            "ls": "none",
            "color": style["color"],
        }
        ax.plot(*points[:: 1 if is_across else -1], label=name, **dots)
        if shown.limits is not None:
            bars = ax.vlines if is_across else ax.hlines
            bars(at, *(each[rows, 0] for each in shown.limits), color=style["color"], alpha=0.4, lw=2.5)
    of_levels, of_values = (ax.xaxis, ax.yaxis) if is_across else (ax.yaxis, ax.xaxis)
    of_levels.set_ticks(range(len(names)), names)
    of_levels.set_label_text(literal(textwrap.fill(f"{along} (training subjects)", 50)))
    of_values.set_label_text(what)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set(**{"xlim": (-0.5, len(names) - 0.5)} if is_across else {"ylim": (len(names) - 0.5, -0.5)})
    return ax


def _subjects_ever_at(training: Training, name: str, levels: Iterable[Any]) -> Iterator[tuple[Any, int]]:
    for level in levels:
        yield level, len(np.unique(training.cohort.subject[_rows_at(training, name, level)]))


def _set_title(ax: Axes, title: str) -> None:
    words = title.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    if words:
        ax.set_title("\n".join(map(literal, textwrap.wrap(words, 64))), fontsize="small")
