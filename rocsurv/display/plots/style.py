"""What every plot shares: colours, Axes, legends, and names that stay text."""

import re
from collections.abc import Iterator
from typing import Any, Final, cast
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError

# Okabe and Ito's colours for colour-blind readers, without their yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
BACKGROUND = "background"  # the id of shading that a legend may cover
MARKERS = "osD^vPX"  # one for each colour, so that points differ in grey too
# Five dashes and seven colours share no factor, so 35 lines differ, and neighbours differ in both.
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_TEX_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "$%&#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": r"\textless{}", ">": r"\textgreater{}"}
)
_PLACES: Final = ("upper right", "lower left", "upper left", "lower right", "center right", "center left")
_CLEARANCE = 4 / 72  # inches between a legend and what is drawn
# The figures made here, with their first widths. Only these are widened for a legend.
_OWN_WIDTHS: WeakKeyDictionary[Figure, float] = WeakKeyDictionary()
_CAUSES: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()  # what each shows; empty if they are several


def line_style(index: int) -> dict[str, Any]:
    """Keywords for a plot's line `index`, counted from 0."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def get_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The user's Axes as it is, or else that of a new figure of this size in inches."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise RocsurvError(
            f"ax must be one matplotlib Axes, as from `figure, ax = plt.subplots()`, not {type(ax).__name__}."
        )
    (made,) = new_panels(1, 1, size)
    _OWN_WIDTHS[cast(Figure, made.figure)] = size[0]
    return made


def new_panels(down: int, across: int, size: tuple[float, float], **options: Any) -> list[Axes]:
    """The Axes of a new figure of this size in inches, row by row. Takes `pyplot.subplots`'s options."""
    # Only here, so that drawing on a given Axes never starts a windowing backend.
    from matplotlib import pyplot

    panels = pyplot.subplots(down, across, figsize=size, layout="constrained", squeeze=False, **options)[1]
    for ax in panels.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return list(panels.flat)


def literal(name: object) -> str:
    """Text that matplotlib shows as it is, in a title, a tick or a legend. Apply it once."""
    text = str(name)
    if matplotlib.rcParams["text.usetex"]:
        return text.translate(_TEX_ESCAPES)
    if matplotlib.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out any label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def shade(line: Line2D, lower: Floats, upper: Floats, n_shaded: int = 1) -> None:
    """Confidence limits behind a line, in its colour. Those of a lone point are a bar."""
    ax, times, colour = cast(Axes, line.axes), np.asarray(line.get_xdata()), line.get_color()
    if len(times) == 1:
        ax.vlines(times, lower, upper, color=colour, alpha=0.4, lw=3)
    else:
        step: Any = "post" if line.get_drawstyle() == "steps-post" else None
        ax.fill_between(times, lower, upper, step=step, color=colour, alpha=min(0.16, 0.8 / n_shaded), lw=0)


def name_shading(ax: Axes, name: str) -> None:
    """An entry for the legend, once however many predictions share the Axes."""
    label = literal(name.replace(" confidence", ""))
    if label not in ax.get_legend_handles_labels()[1]:
        ax.fill_between([], [], color=GREY, alpha=0.25, lw=0, label=label)


def name_cause(ax: Axes, heading: str, is_own_figure: bool) -> None:
    """Put a cause in the title, unless a label names it. Overlaid causes are left to the legend."""
    figure, title = cast(Figure, ax.figure.figure), ax.get_title()
    labels = " ".join([title, ax.get_ylabel(), figure.get_suptitle(), *ax.get_legend_handles_labels()[1]])
    name = " ".join(literal(heading).split())
    if (earlier := _CAUSES.setdefault(ax, name)) != name:
        ax.title.set_text(title.removeprefix(earlier).lstrip())
        _CAUSES[ax] = ""
    elif re.search(rf"[CcTt]{re.escape(name[1:])}(?!\w)", " ".join(labels.split())):
        return
    elif is_own_figure and len(figure.axes) > 1:
        figure.suptitle(f"{name}\n{figure.get_suptitle()}".strip())
    else:
        ax.set_title(f"{name}\n{title}".strip(), fontsize=ax.title.get_fontsize() if title else "medium")


def place_legend(ax: Axes, **options: Any) -> Legend:
    """Put the legend in an empty corner, or else beside the Axes. Call it after all else is drawn."""
    options = {
        "frameon": False,
        "fontsize": 9,
        "title_fontsize": 9,
        "alignment": "left",
        "handlelength": 2.6,
    } | options
    figure, legend = cast(Figure, ax.figure.figure), ax.legend(**options)
    ax.autoscale_view()
    legend.set_in_layout(False)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    ax.apply_aspect()
    drawn = list(_drawn_paths(ax))
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent()
        is_inside = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
        room = box.padded(_CLEARANCE * figure.dpi)
        if is_inside and not any(path.intersects_bbox(room, filled) for path, filled in drawn):
            return legend
    return _legend_beside(ax, figure, options)


def _legend_beside(ax: Axes, figure: Figure, options: dict[str, Any]) -> Legend:
    """In as many columns as its height needs. In a user's figure, the type shrinks until they fit."""
    cell = ax.get_subplotspec()
    left, bottom, _, height = ax.get_position().bounds
    whole = (cell.get_position(figure) if cell else ax.get_position()).width
    for size in (options["fontsize"], 8, 7, 6, 5):
        options = options | {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": size, "ncols": 1}
        options["ncols"] = int(np.ceil(ax.legend(**options).get_window_extent().height / ax.bbox.height))
        legend = ax.legend(**options)
        width = legend.get_window_extent().width
        if figure in _OWN_WIDTHS or width < whole * figure.bbox.width / 2:
            break
    if figure in _OWN_WIDTHS:
        figure.set_figwidth(max(figure.get_figwidth(), 0.9 * _OWN_WIDTHS[figure] + width / figure.dpi))
    elif cell and figure.get_layout_engine() is None:  # nothing else would make room for it
        ax.set_position((left, bottom, max(whole - width / figure.bbox.width, whole / 3), height))
    return legend


def _drawn_paths(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """Yield the outline in pixels of everything drawn, each with whether it is filled."""
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        if line.get_linestyle() != "None" and len(path) > 1:
            yield path, False
        if line.get_marker() not in ("", "None", None):
            yield from _dots(np.asarray(path.vertices), line.get_markersize() * ax.figure.dpi / 144)
    for many in ax.collections:
        if isinstance(many, LineCollection | PolyCollection):
            paths = (many.get_transform().transform_path(path) for path in many.get_paths())
            yield from ((path, isinstance(many, PolyCollection)) for path in paths)
        else:
            yield from _dots(many.get_offset_transform().transform(many.get_offsets()), 3.0)
    for each in (*(x for x in ax.patches if x.get_gid() != BACKGROUND), *ax.texts):
        yield _outline(each.get_window_extent()), True


def _dots(centres: Floats, radius: float) -> Iterator[tuple[Path, bool]]:
    for centre in np.unique(centres[np.isfinite(centres).all(axis=1)].round(), axis=0):
        yield _outline(Bbox([centre - radius, centre + radius])), True


def _outline(box: Bbox) -> Path:
    return Path(box.corners()[[0, 1, 3, 2, 0]])
