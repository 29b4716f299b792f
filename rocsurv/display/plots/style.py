"""What every plot shares: colours, Axes, and names that stay text."""

from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError

# Okabe and Ito's colours for colour-blind readers, without their yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
# Five dashes and seven colours share no factor, so 35 lines differ, and neighbours differ in both.
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_TEX_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "$%&#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": r"\textless{}", ">": r"\textgreater{}"}
)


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
    # Only here, so that drawing on a given Axes never starts a windowing backend.
    from matplotlib import pyplot

    _, made = pyplot.subplots(figsize=size, layout="constrained")
    made.spines[["top", "right"]].set_visible(False)
    return made


def literal(name: object) -> str:
    """Text that matplotlib shows as it is, in a title, a tick or a legend. Apply it once."""
    text = str(name)
    if matplotlib.rcParams["text.usetex"]:
        return text.translate(_TEX_ESCAPES)
    if matplotlib.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out any label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def shade(line: Line2D, lower: Floats, upper: Floats) -> None:
    """Confidence limits behind a line, in its colour. Those of a lone point are a bar."""
    ax, times, colour = cast(Axes, line.axes), np.asarray(line.get_xdata()), line.get_color()
    if len(times) == 1:
        ax.vlines(times, lower, upper, color=colour, alpha=0.4, lw=3)
    else:
        step: Any = "post" if line.get_drawstyle() == "steps-post" else None
        ax.fill_between(times, lower, upper, step=step, color=colour, alpha=0.16, lw=0)


def name_shading(ax: Axes, name: str) -> None:
    """An entry for the legend, once however many predictions share the Axes."""
    if literal(name) not in ax.get_legend_handles_labels()[1]:
        ax.fill_between([], [], color=GREY, alpha=0.25, lw=0, label=literal(name))


def footnote(ax: Axes, words: str) -> None:
    """Small print for an Axes that has no x label of its own."""
    ax.set_xlabel(literal(words), fontsize=8, color=GREY)
