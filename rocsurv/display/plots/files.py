"""Saving a plot, with R's arguments."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rocsurv.core.arguments import choice, flag
from rocsurv.errors import RocsurvError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILE_TYPES = ("pdf", "png", "svg", "ps")


class Destination(NamedTuple):
    """Where a plot is to be saved, checked before it is drawn. Nowhere, if `path` is None."""

    path: Path | None = None
    file_type: str = "pdf"

    def save(self, ax: "Axes") -> "Axes":
        if self.path is not None:
            ax.figure.figure.savefig(self.path, format=self.file_type, bbox_inches="tight")
        return ax


def destination(save: object, file_name: object, file_type: object) -> Destination:
    if not flag("savePlot", save):
        if file_name is not None or file_type is not None:
            raise RocsurvError("file_name and file_type are for saving the plot. Add savePlot=True.")
        return Destination()
    if isinstance(file_type, str):
        file_type = file_type.lower()
    if file_name is None:
        file_name = f"pic.{file_type or 'pdf'}"
    if not isinstance(file_name, str | os.PathLike):
        raise RocsurvError(f"file_name must be a path, not {file_name!r}.")
    path = Path(file_name).expanduser()
    ending = path.suffix[1:].lower()
    if file_type is None:
        file_type = choice("file_name's ending", ending or "pdf", in_full=_FILE_TYPES)
    file_type = choice("file_type", file_type, in_full=_FILE_TYPES)
    if ending in _FILE_TYPES and ending != file_type:
        raise RocsurvError(
            f"file_name ends in .{ending}, but file_type is {file_type!r}. Leave file_type out."
        )
    if path.is_dir() or not path.parent.is_dir():
        raise RocsurvError(f"file_name must name a file in a folder that exists, not {str(path)!r}.")
    return Destination(path, file_type)
