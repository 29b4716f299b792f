"""The covariates' contributions: bars for one subject, and a swarm of dots for a cohort."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap

from rocsurv.core.arguments import shown, whole_number
from rocsurv.data.followup.cohort import Covariate
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, literal
from rocsurv.display.text.explanation import level_places, value_label, what_and_when
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, counted, first_few
from rocsurv.evaluation.explanation import Explained

_LOWERS, _RAISES = COLOURS[:2]
_BY_RANK = ListedColormap(colormaps["plasma"](np.linspace(0, 0.88, 128)))  # its yellow is faint on white
_LABEL_WIDTH = 38
_X_LABEL = "Log hazard ratio, against the mean of those at risk"
_SWARM_BINS = 60
_MOST_VECTOR_DOTS = 2_000


def draw_explanation(
    explained: Explained, *, id: object = None, top: int = 12, ax: Axes | None = None
) -> Axes:
    top = whole_number("top", top, 1)
    if id is None and len(explained.subjects) > 1:
        return _draw_cohort(explained, top, ax)
    return _draw_subject(explained, 0 if id is None else _row_of(explained, id), top, ax)


def _row_of(explained: Explained, id: object) -> int:
    subjects = explained.subjects
    rows = [row for row, label in enumerate(subjects) if pd.api.types.is_scalar(id) and label == id]
    if len(rows) != 1:
        raise RocsurvError(
            f"id must be one of the labels of .table's rows ({first_few(map(repr, subjects.tolist()))}), "
            f"and on one row only, not {shown(id)}."
        )
    if not explained.is_known[rows[0]]:
        raise RocsurvError(f"Subject {id} has no prediction at time {explained.time:g}. Choose another.")
    return rows[0]


def _largest(sizes: Floats, top: int) -> tuple[Integers, Integers]:
    """The covariates to draw, and the rest. A lone one left over is drawn too."""
    order, count = np.argsort(-sizes, kind="stable"), top + (len(sizes) == top + 1)
    return order[:count], order[count:]


def _cut(text: str, width: int) -> str:
    """Shorten text from the middle, since long names often differ only at an end."""
    head, tail = text[: width * 2 // 3 - 1], text[-width // 3 :]
    return text if len(text) <= width else f"{head}\N{HORIZONTAL ELLIPSIS}{tail}"


def _label(name: str, more: str = "") -> str:
    """Wrap a covariate's name, and what is said of it, onto two lines at most."""
    name, more = " ".join(name.split()), " ".join(more.split())
    if len(name) + len(more) < _LABEL_WIDTH:
        return f"{name} {more}".strip()
    if len(more) > _LABEL_WIDTH // 3:
        return f"{_cut(name, _LABEL_WIDTH)}\n{_cut(more, _LABEL_WIDTH)}"
    lines = textwrap.wrap(f"{name} {more.replace(' ', chr(160))}", _LABEL_WIDTH)
    return (
        "\n".join(lines)
        if len(lines) < 3
        else f"{lines[0]}\n\N{HORIZONTAL ELLIPSIS}{f'{name} {more}'.strip()[1 - _LABEL_WIDTH :]}"
    )


def _frame(ax: Axes | None, labels: list[str], title: str) -> Axes:
    widest = max(len(line) for label in labels for line in label.splitlines())
    ax = get_axes(ax, (5.6 + 0.07 * widest, 1.5 + 0.36 * len(labels)))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels], fontsize=9)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=_X_LABEL, ylim=(len(labels) - 0.4, -0.6))
    ax.set_title(literal(textwrap.fill(title, 56, max_lines=3)), fontsize="medium")
    return ax


def _draw_subject(explained: Explained, row: int, top: int, ax: Axes | None) -> Axes:
    own, values, covariates = explained.contributions[row], explained.values[row], explained.covariates
    drawn, rest = _largest(np.abs(own), top)
    labels = [_label(covariates[j].name, f"= {value_label(covariates[j], values[j])}") for j in drawn]
    labels += [f"{len(rest):,} other covariates"] * bool(len(rest)) + ["In all"]
    lengths = np.array([*own[drawn], *[own[rest].sum()] * bool(len(rest)), own.sum()])
    subjects = explained.subjects
    who = "One subject" if subjects.name is None else _cut(f"{subjects.name} {subjects[row]}", 40)
    ax = _frame(ax, labels, f"{who}: {what_and_when(explained)}")
    colours = [_RAISES if length > 0 else _LOWERS for length in lengths[:-1]] + [GREY]
    bars = ax.barh(range(len(lengths)), lengths, height=0.65, color=colours)
    ax.bar_label(
        bars, [f"\N{MULTIPLICATION SIGN}{x:#.3g}".rstrip(".") for x in np.exp(lengths)], padding=3, fontsize=8
    )
    ax.axhline(len(lengths) - 1.5, color=GREY, linewidth=0.5)
    low, high = min(lengths.min(), 0), max(lengths.max(), 0)
    room = 0.16 * (high - low) or 1.0
    ax.set_xlim(low - room, high + room)
    return ax


def _draw_cohort(explained: Explained, top: int, ax: Axes | None) -> Axes:
    contributions, values = (x[explained.is_known] for x in (explained.contributions, explained.values))
    drawn, rest = _largest(explained.sizes(), top)
    labels = [_label(explained.covariates[j].name, _ends(explained.covariates[j])) for j in drawn]
    labels += [f"{len(rest):,} other covariates"] * bool(len(rest))
    rows = [(contributions[:, j], _ranks(explained.covariates[j], values[:, j])) for j in drawn]
    rows += [(contributions[:, rest].sum(axis=1), np.full(len(values), np.nan))] * bool(len(rest))
    ax = _frame(ax, labels, f"{counted(len(values), 'subject')}: {what_and_when(explained)}")
    step = (np.ptp([row for row, _ in rows]) or 1.0) / _SWARM_BINS
    order = np.random.default_rng(0).permutation(len(values))  # so that no colour always lies on top
    for place, (row, rank) in enumerate(rows):
        ax.scatter(
            row[order],
            place + _swarm(row[order], step),
            s=np.clip(3_000 / len(values), 3, 18),
            c=_BY_RANK.with_extremes(bad="#999999")(rank[order]),
            linewidths=0,
            rasterized=len(values) > _MOST_VECTOR_DOTS,
        )
    bar = ax.figure.colorbar(ScalarMappable(cmap=_BY_RANK), ax=ax, aspect=8 + 2 * len(rows), pad=0.02)
    bar.set_ticks([0, 1], labels=["Low", "High"], fontsize=9)
    is_grey = np.isnan([rank for _, rank in rows[: len(drawn)]]).any()
    bar.set_label("Value" + "\n(grey: NA, unordered)" * bool(is_grey), fontsize=9, labelpad=-14)
    return ax


def _has_order(covariate: Covariate) -> bool:
    return covariate.kind != "factor" or len(covariate.levels) <= 2


def _ends(covariate: Covariate) -> str:
    """Which levels the colours call low and high."""
    if not covariate.levels or not _has_order(covariate):
        return ""
    levels = covariate.declared or covariate.levels
    return f"({_cut(levels[0], 16)} < {_cut(levels[-1], 16)})"


def _ranks(covariate: Covariate, values: Floats) -> Floats:
    """Rank a covariate's values from 0 to 1 for colouring. Missing values and unordered levels get NaN."""
    if covariate.levels:
        places = level_places(covariate, values)
        return places / max(len(covariate.levels) - 1, 1) if _has_order(covariate) else values * np.nan
    rank = pd.Series(values).rank()
    spread = rank.max() - rank.min()
    return ((rank - rank.min()) / spread if spread else 0 * rank + 0.5).to_numpy()


def _swarm(places: Floats, step: float) -> Floats:
    """Offsets that pile up the dots that fall within a step of one another."""
    nth = pd.Series(places).groupby(np.round(places / step)).cumcount().to_numpy()
    return (nth + 1) // 2 * (-1.0) ** nth * min(0.8 / (nth.max() + 1), 0.12)
