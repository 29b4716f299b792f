"""A sheet to draw a tree on. Its unit is a point at natural size, and y runs down the page."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from numpy.typing import ArrayLike

from rocsurv.display.plots.style import GREY
from rocsurv.display.text.words import folded
from rocsurv.engine.timeline import Floats

Align = Literal["left", "center", "right"]

SIZE, SMALL = 8.0, 7.0
_LEADING = 1.2
_HINTING = 1.06  # on a screen, small letters are widened to whole pixels
_OPPOSITE: dict[Align, Align] = {"left": "right", "center": "center", "right": "left"}

_ANGLES = np.linspace(0, 2 * np.pi, 73)
_ROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_BOX = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
# Outlines around a label that fills the square from -1 to 1. The round ones are widened to fit later.
_OUTLINES = {
    **dict.fromkeys(("rectangle", "square", "plaintext"), _BOX),
    **dict.fromkeys(("ellipse", "circle"), _ROUND),
    "egg": 1.4 * _ROUND * np.column_stack([1 - 0.15 * _ROUND[:, 1], np.ones(len(_ROUND))]),
    "diamond": np.array([[-2.0, 0], [0, -2], [2, 0], [0, 2]]),
    "triangle": np.array([[-2.0, -1], [2, -1], [0, 3]]),
}


def measure(words: str, size: float = SIZE, bold: bool = False) -> Floats:
    """Return the width and height of some text, in points."""
    lines, font = words.split("\n"), FontProperties(size=SIZE, weight="bold" if bold else "normal")
    return np.array([max(_width(line, font) for line in lines) * size / SIZE, _LEADING * size * len(lines)])


@lru_cache(maxsize=4096)
def _width(line: str, font: FontProperties) -> float:
    return _HINTING * text_to_path.get_text_width_height_descent(line, font, False)[0]


def wrapped(words: str, width: float, size: float = SIZE, longest_word: int = 40) -> str:
    """In lines of about this width. A number, or any word of ordinary length, stays whole."""
    whole = measure(" ".join(words.split()), size)[0]
    letters = len(words) if whole <= width else int(0.97 * len(words) * width / whole)
    longest = min(max(map(len, words.split()), default=1), longest_word)
    return folded(words, max(letters, longest))


def outline(words: str, shape: str, size: float = SIZE, padding: float = 3.0) -> Floats:
    """The corners of a shape that holds the words, about their centre."""
    half = np.maximum(measure(words, size), size) / 2 + padding
    if shape in ("square", "circle"):
        half[:] = half.max()
    if shape in ("ellipse", "circle"):  # just large enough for the corners of the words
        half *= max(np.hypot(*(measure(words, size) / 2 / half)), 1.0) * 1.04
    return _OUTLINES[shape] * half * (1, -1)


class _Label(Text):
    """Text that keeps its size on the sheet, whether the Axes is small, resized or zoomed."""

    natural_size, natural_width = SIZE, 0.0
    _fitted_to: object = None

    def draw(self, renderer: RendererBase) -> None:
        origin, corner = self.get_transform().transform([(0, 0), (1, 1)])
        pixels, per_point = abs(corner - origin).min(), float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        if self._fitted_to != (pixels, per_point):  # setting the size asks for another draw
            self._fitted_to = pixels, per_point
            # Small letters on a screen can come out wider still than was allowed for.
            for share in (1, 0.96, 0.92, 0.88):
                self.set_fontsize(max(share * self.natural_size * pixels / per_point, 1.0))
                if self.get_window_extent(renderer).width <= (self.natural_width + 2) * pixels:
                    break
        super().draw(renderer)


@dataclass(frozen=True)
class Sheet:
    ax: Axes
    mirror: tuple[int, int] = (1, 1)  # -1 turns a direction round, but not the words and shapes
    origin: tuple[float, float] = (0.0, 0.0)
    drawn: list[Floats] = field(default_factory=list)

    def about(self, x: float, y: float) -> "Sheet":
        """Return a sheet with its origin at this point, on which nothing is mirrored."""
        x, y = np.multiply((x, y), self.mirror) + self.origin
        return replace(self, mirror=(1, 1), origin=(x, y))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The top left and bottom right of all that is drawn, on a sheet that is not mirrored."""
        points = np.concatenate(self.drawn)
        return np.nanmin(points, axis=0), np.nanmax(points, axis=0)

    def _placed(self, points: ArrayLike) -> Floats:
        self.drawn.append(np.multiply(points, self.mirror) + self.origin)
        return self.drawn[-1] * (1, -1)

    def text(
        self,
        x: float,
        y: float,
        words: str,
        align: Align = "center",
        size: float = SIZE,
        colour: str | None = None,
        bold: bool = False,
    ) -> None:
        """Write text that is centred vertically on y."""
        width, height = measure(words, size, bold)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[align]
        anchor = self._placed([(x, y), (left, y - height / 2), (left + width, y + height / 2)])[0]
        label = _Label(
            anchor[0],
            anchor[1],
            words,
            size=size,
            color=colour,
            weight="bold" if bold else "normal",
            ha=align if self.mirror[0] > 0 else _OPPOSITE[align],
            va="center",
            linespacing=1.1,
            parse_math=False,
            usetex=False,
            in_layout=False,
        )
        label.natural_size, label.natural_width = size, width
        self.ax.add_artist(label)

    def line(self, points: ArrayLike, colour: Any = GREY, width: float = 0.7, **style: Any) -> None:
        x, y = self._placed(points).T
        self.ax.add_line(Line2D(x, y, color=colour, lw=width, solid_capstyle="butt", **style))

    def shape(self, corners: ArrayLike, fill: Any, edge: Any = "none", **style: Any) -> None:
        self.ax.add_artist(Polygon(self._placed(corners), fc=fill, ec=edge, lw=0.6, **style))

    def node(
        self, x: float, y: float, words: str, corners: Floats, fill: str | None, ink: str | None
    ) -> None:
        """Words in an outline whose middle is at this point. Without a fill there is no outline."""
        around = self.about(x, y)
        shift = -(corners.min(axis=0) + corners.max(axis=0)) / 2
        if fill:
            around.shape(corners + shift, fill, GREY, zorder=2.5, gid="node")
        around.text(shift[0], shift[1], words, colour=ink if fill else None)


def box(left: float, top: float, right: float, bottom: float) -> Floats:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
