"""Each covariate's fitted log hazard ratio, with its band."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.core.description import Description, Shape
from rocsurv.core.training import Training
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, literal, new_panels, place_legend
from rocsurv.display.text.words import folded
from rocsurv.errors import RocsurvError

_MOST_PANELS, _PANELS_ACROSS = 12, 4
_MOST_LEVELS_NAMED = 15
_HALF_WIDTH = 1.959964  # of a 95% band, in standard errors
_LEAST_DRIFT_SHOWN = 0.02
_Y_LABEL = "Log hazard ratio"
_STYLES: dict[str, dict[str, Any]] = {
    "with 95% limits": {"color": COLOURS[0], "linestyle": "-", "marker": "o"},
    "early in follow-up": {"color": COLOURS[1], "linestyle": "--", "marker": "<"},
    "late in follow-up": {"color": COLOURS[2], "linestyle": ":", "marker": ">"},
}


def draw_shapes(described: Description, training: Training, covariates: object, ax: Axes | None) -> Axes:
    """A panel for each covariate named, or else for the largest effects. Returns the first."""
    if described.shapes is None:
        raise RocsurvError(f"type='shapes' draws a blend's additive part, and {described.name} has none.")
    everything = described.shapes()
    if covariates is None:
        shapes = sorted(everything, key=lambda shape: -shape.size)[: _MOST_PANELS if ax is None else 1]
    else:
        names = [shape.covariate.name for shape in everything]
        shapes = [everything[column_of("covariates", name, names)] for name in one_or_more(covariates)]
    if not shapes or (ax is not None and len(shapes) > 1):
        raise RocsurvError("Name at least one of the covariates, and only one if you give ax.")
    shapes = [at_two_values(shape, training) for shape in shapes]
    drifts = any(np.abs(shape.late - shape.early).max() > _LEAST_DRIFT_SHOWN for shape in shapes)
    keys = list(_STYLES.items())[: 3 if drifts else 1]
    handles = [Line2D([], [], label=literal(label), markersize=4, **style) for label, style in keys]
    if ax is not None:
        _draw_shape(get_axes(ax), shapes[0], drifts)
        ax.set_ylabel(_Y_LABEL)
        place_legend(ax, handles=handles)
        return ax
    is_cut = covariates is None and len(shapes) < len(everything)
    title = (
        f"The {len(shapes)} largest of {len(everything):,} additive effects" if is_cut else "Additive effects"
    )
    return _draw_panels(shapes, drifts, handles, title)


def at_two_values(shape: Shape, training: Training) -> Shape:
    """A straight term is tabled along its line. Keep only the ends if the covariate has no other value."""
    values = training.cohort.values[:, training.schema.names.index(shape.covariate.name)]
    seen = np.flatnonzero(~np.isnan(shape.values))
    if shape.covariate.levels or len(seen) <= 2 or len(np.unique(values[~np.isnan(values)])) > 2:
        return shape
    kept = np.delete(np.arange(len(shape.values)), seen[1:-1])
    return shape._replace(
        **{name: getattr(shape, name)[kept] for name in ("values", "effect", "se", "early", "late")}
    )


def _draw_panels(shapes: list[Shape], drifts: bool, handles: list[Line2D], title: str) -> Axes:
    down = -(-len(shapes) // _PANELS_ACROSS)
    across = -(-len(shapes) // down)
    named = [x for shape in shapes if len(shape.labels) <= _MOST_LEVELS_NAMED for x in shape.labels]
    longest = max((len(_shortened(label)) for label in named), default=0)  # it may stand on end
    size = (max(2.5 * across + 0.6, 5.6), (2.3 + 0.06 * max(longest - 8, 0)) * down + 1)
    panels = new_panels(down, across, size, sharey=True)
    figure = panels[0].figure
    for ax, shape in zip(panels, shapes, strict=False):
        _draw_shape(ax, shape, drifts)
    for ax in panels[len(shapes) :]:
        ax.remove()
    for ax in panels[::across]:
        ax.set_ylabel(_Y_LABEL)
    figure.suptitle(title)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return panels[0]


def _draw_shape(ax: Axes, shape: Shape, drifts: bool) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6)
    curves = [shape.effect, shape.early, shape.late][: 3 if drifts else 1]
    name = folded(shape.covariate.name, 28)
    if shape.covariate.levels or np.isfinite(shape.values).sum() <= 2:
        name += _draw_points(ax, shape, curves)
    else:
        _draw_curves(ax, shape, curves)
    ax.set_xlabel(literal(name))


def _draw_curves(ax: Axes, shape: Shape, curves: list[np.ndarray]) -> None:
    lower, upper = shape.effect - _HALF_WIDTH * shape.se, shape.effect + _HALF_WIDTH * shape.se
    ax.fill_between(shape.values, lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0)
    for curve, style in zip(curves, _STYLES.values(), strict=False):
        width = 1.8 if curve is shape.effect else 1.1
        ax.plot(shape.values, curve, linewidth=width, color=style["color"], linestyle=style["linestyle"])
    ax.locator_params(axis="x", nbins=4)
    if np.isnan(shape.values[-1]):
        low, high = shape.values[[0, -2]]
        x, ticks = high + 0.25 * (high - low), [tick for tick in ax.get_xticks() if low <= tick <= high]
        ax.vlines(x, lower[-1], upper[-1], color=COLOURS[0], alpha=0.6)
        ax.plot(x, shape.effect[-1], "o", markersize=4, color=COLOURS[0])
        ax.set_xticks([*ticks, x], [*(f"{tick:g}" for tick in ticks), "NA"])


def _draw_points(ax: Axes, shape: Shape, curves: list[np.ndarray]) -> str:
    """Draw each level's effect with its limits. Return any remark to go with the covariate's name."""
    labels = shape.labels
    is_crowded = len(labels) > _MOST_LEVELS_NAMED
    is_sorted = is_crowded and shape.covariate.kind == "factor"
    x = np.argsort(np.argsort(shape.effect, kind="stable")) if is_sorted else np.arange(len(labels))
    half = _HALF_WIDTH * shape.se
    ax.vlines(x, shape.effect - half, shape.effect + half, color=COLOURS[0], alpha=0.2 if is_crowded else 0.6)
    for curve, shift, style in zip(
        curves[: 1 if is_crowded else 3], (0, -0.28, 0.28), _STYLES.values(), strict=False
    ):
        size = 2 if is_crowded or (shift and len(labels) > 6) else 4
        ax.plot(x + shift, curve, markersize=size, **style)[0].set_linestyle("none")
    ax.set_xlim(-0.6, len(labels) - 0.4)
    if is_crowded:
        ax.set_xticks([])
        return f"\n({len(labels):,} levels{', sorted by effect' * is_sorted})"
    short = [_shortened(label) for label in labels]
    is_wide = max(map(len, short)) * len(short) > 24
    ax.set_xticks(
        x, [literal(label) for label in short], rotation=90 * is_wide, fontsize=8 if is_wide else None
    )
    return ""


def _shortened(label: str) -> str:
    """Shorten a long label from the middle, since levels often differ only at their ends."""
    return label if len(label) <= 28 else f"{label[:12]}...{label[-13:]}"
