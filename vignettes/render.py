"""Run a page's python blocks, and rewrite the output and the pictures that follow them.

    python vignettes/render.py vignettes/tree.md [more pages]

A page's blocks share one namespace and run in a temporary directory. A ```text block directly after a
python block holds what it printed. An image link directly after either is the current figure.
"""

import contextlib
import difflib
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import pyplot
from PIL import Image

_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```$"
    r"(?:\s*^```text\n(?P<output>.*?)^```$)?"
    r"(?:\s*^!\[[^\]]*\]\((?P<image>[^)\s]+)\))?",
    re.MULTILINE | re.DOTALL,
)
_DOTS_PER_INCH = 110
_MOST_BYTES = 100_000


class Rendered(NamedTuple):
    text: str
    pictures: dict[str, bytes]  # by link


def run(page: Path, draw: bool = True) -> Rendered:
    """The page with its output brought up to date. Without `draw`, figures are only checked to exist."""
    page = page.resolve()
    source = page.read_text(encoding="utf-8")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    pieces, pictures, copied_to = [], {}, 0
    with _scratch_space():
        for block in _BLOCK.finditer(source):
            # Blank lines in front, so that a traceback gives the page's own line numbers.
            lines_before = source.count("\n", 0, block.start("code"))
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * lines_before + block["code"], str(page), "exec"), namespace)
            where = f"The block at {page.name}:{lines_before}"
            if block["output"] is not None:
                if not printed.getvalue().strip():
                    raise ValueError(f"{where} is followed by output, but prints nothing.")
                lines = [line.rstrip() + "\n" for line in printed.getvalue().rstrip().splitlines()]
                pieces += [source[copied_to : block.start("output")], *lines]
                copied_to = block.end("output")
            if block["image"]:
                if not pyplot.get_fignums():
                    raise ValueError(f"{where} is followed by a picture, but draws nothing.")
                if draw:
                    pictures[block["image"]] = _current_picture()
                pyplot.close("all")
    return Rendered("".join([*pieces, source[copied_to:]]), pictures)


def stale_lines(page: Path) -> list[str]:
    """How the page's output differs from what its code prints now, as a diff. Empty if it does not."""
    shown, printed = page.read_text(encoding="utf-8"), run(page, draw=False).text
    sides = shown.splitlines(), printed.splitlines()
    return list(difflib.unified_diff(*sides, page.name, "what its code prints", n=0, lineterm=""))


@contextlib.contextmanager
def _scratch_space() -> Iterator[None]:
    matplotlib.use("Agg")
    pyplot.close("all")
    home = os.getcwd()
    with tempfile.TemporaryDirectory() as folder, matplotlib.rc_context():
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(home)
            pyplot.close("all")


def _current_picture() -> bytes:
    """A PNG, cut down to a palette only if it would be large, since that shifts pale colours."""
    drawn = io.BytesIO()
    pyplot.gcf().savefig(drawn, format="png", dpi=_DOTS_PER_INCH)
    picture = Image.open(drawn).convert("RGB")
    full = _png(picture)
    return (
        full if len(full) < _MOST_BYTES else _png(picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1))
    )


def _png(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    picture.save(file, format="png", optimize=True)
    return file.getvalue()


def rewrite(page: Path) -> None:
    rendered = run(page)
    page.write_text(rendered.text, encoding="utf-8")
    for link, picture in rendered.pictures.items():
        (page.parent / link).parent.mkdir(parents=True, exist_ok=True)
        (page.parent / link).write_bytes(picture)
        print(f"{page.parent / link}: {len(picture) / 1000:.0f} kB")


if __name__ == "__main__":
    if len(sys.argv) < 2 or not all(Path(name).is_file() for name in sys.argv[1:]):
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        rewrite(Path(name))
