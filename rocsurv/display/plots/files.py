"""The options that every plot takes: R's arguments for saving it, its resolution and its unit of time."""

import inspect
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rocsurv.core.arguments import choice, flag, refuse_unknown, shown, whole_number
from rocsurv.display.text.caption import Caption, times_in
from rocsurv.errors import RocsurvError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILE_TYPES = ("pdf", "png", "svg", "ps", "tiff")
_DOTS_PER_INCH = 300
FOR_EVERY_PLOT = ("savePlot", "file_name", "file_type", "dpi", "timeUnit")


class Destination(NamedTuple):
    """Where a plot is to be saved, checked before it is drawn. Nowhere, if `path` is None."""

    path: Path | None = None
    file_type: str = "pdf"
    dpi: int = _DOTS_PER_INCH

    def save(self, ax: "Axes") -> "Axes":
        if self.path is not None:
            import matplotlib

            packing: dict[str, Any] = (
                {"pil_kwargs": {"compression": "tiff_lzw"}} if self.file_type == "tiff" else {}
            )
            # Journals refuse matplotlib's usual Type 3 fonts.
            with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
                ax.figure.figure.savefig(
                    self.path, format=self.file_type, dpi=self.dpi, bbox_inches="tight", **packing
                )
        return ax


def finished(draw: Callable[[dict[str, Any]], "Axes"], options: dict[str, Any], caption: Caption) -> "Axes":
    """Draw a plot with its own options, and obey those that every plot takes."""
    file = destination(options.get("savePlot", False), *map(options.get, ("file_name", "file_type", "dpi")))
    unit = caption.unit if options.get("timeUnit") is None else options["timeUnit"]
    if not isinstance(unit, str) or re.search(r"[^\w .-]|_", unit):
        raise RocsurvError(f'timeUnit must be a word or two, such as "years", not {shown(unit)}.')
    with times_in(unit):
        ax = draw({name: x for name, x in options.items() if name not in FOR_EVERY_PLOT})
    if caption.cause:
        from rocsurv.display.plots.style import name_cause

        name_cause(
            ax,
            f"{'Transition' if caption.is_transition else 'Cause'} {caption.cause}",
            is_own_figure=options.get("ax") is None,
        )
    return file.save(ax)


def plotter(draw: Callable[..., "Axes"], options: dict[str, Any], caption: Caption) -> Callable[..., "Axes"]:
    """As `finished`, for a function whose keyword-only arguments are the plot's own options."""
    parameters = inspect.signature(draw).parameters.values()
    refuse_unknown(
        "This plot", options, [*(x.name for x in parameters if x.kind == x.KEYWORD_ONLY), *FOR_EVERY_PLOT]
    )
    return lambda *arguments: finished(lambda own: draw(*arguments, **own), options, caption)


def destination(save: object, file_name: object, file_type: object, dpi: object) -> Destination:
    if not flag("savePlot", save):
        if file_name is not None or file_type is not None or dpi is not None:
            raise RocsurvError("file_name, dpi and file_type are for saving the plot. Add savePlot=True.")
        return Destination()
    if isinstance(file_type, str):
        file_type = file_type.lower()
    if file_name is None:
        file_name = f"pic.{file_type or 'pdf'}"
    if not isinstance(file_name, str | os.PathLike):
        raise RocsurvError(f"file_name must be a path, not {file_name!r}.")
    path = Path(file_name).expanduser()
    ending = "tiff" if path.suffix.lower() == ".tif" else path.suffix[1:].lower()
    if file_type is None:
        file_type = choice("file_name's ending", ending or "pdf", in_full=_FILE_TYPES)
    file_type = choice("file_type", file_type, in_full=_FILE_TYPES)
    if ending in _FILE_TYPES and ending != file_type:
        raise RocsurvError(
            f"file_name ends in .{ending}, but file_type is {file_type!r}. Leave file_type out."
        )
    if path.is_dir() or not path.parent.is_dir():
        raise RocsurvError(f"file_name must name a file in a folder that exists, not {str(path)!r}.")
    return Destination(path, file_type, _DOTS_PER_INCH if dpi is None else whole_number("dpi", dpi, 50, 2400))
