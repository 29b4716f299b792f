"""The page itself: its style, its headings and its pictures, which are embedded."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple, cast

from rocsurv.display.text.blocks import Block
from rocsurv.display.text.html import elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 88
# The browser runs no script and fetches nothing, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.3rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1.05rem; margin: 1.6rem 0 0; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1rem 0; font-size: 0.9rem;
  font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.7rem; vertical-align: top; max-width: 28rem; }
td[style*="left"], th[style*="left"] { overflow-wrap: anywhere; min-width: 6rem; }
thead { border-bottom: 1px solid #666; }
tbody tr:nth-child(even) { background: #f4f4f4; }
img { max-width: 100%; vertical-align: top; margin: 0.5rem 0; }
footer { margin-top: 2.5rem; color: #555; font-size: 0.85rem; }
@media print { h2, h3 { break-after: avoid; } tr, img { break-inside: avoid; } }
"""


class Heading(NamedTuple):
    words: str
    level: int = 2


class Picture(NamedTuple):
    """Pixels, since a drawing's coordinates would give subjects' times to the last digit."""

    description: str
    png: bytes
    width: int

    @classmethod
    def of(cls, description: str, draw: Callable[[], "Axes"]) -> "Picture":
        from matplotlib import pyplot
        from matplotlib.image import imread

        with pyplot.ioff():
            figure = cast("Figure", draw().figure.figure)
        try:
            figure.savefig(file := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
        finally:
            pyplot.close(figure)
        file.seek(0)
        return cls(description, file.getvalue(), imread(file).shape[1] * _PIXELS_PER_INCH // _DOTS_PER_INCH)


Part = Block | Heading | Picture


def page_html(title: str, parts: Sequence[Part], footer: str) -> str:
    body: list[str] = []
    for are_blocks, run in groupby(parts, lambda part: not isinstance(part, Heading | Picture)):
        if are_blocks:
            body += elements(cast(list[Block], list(run)), has_title=False)
        else:
            body += (_element(cast(Heading | Picture, part)) for part in run)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            _element(Heading(title, 1)),
            *body,
            f"<footer>{escape(footer)}</footer>\n</body>\n</html>\n",
        ]
    )


def _element(part: Heading | Picture) -> str:
    if isinstance(part, Heading):
        return f"<h{part.level}>{escape(part.words)}</h{part.level}>"
    source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
    return f'<img alt="{escape(part.description)}" width="{part.width}" src="{source}">'
