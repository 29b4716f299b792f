"""`plot` and `plotTreeHaz`. Neither imports matplotlib until it is called."""

import inspect
import os
from typing import TYPE_CHECKING, Any, Literal

from rocsurv.display.plots.files import destination
from rocsurv.errors import RocsurvError
from rocsurv.models.fit import Fit
from rocsurv.models.forest import ForestTree
from rocsurv.models.hints import PlotType

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    x: object,
    type: PlotType | Literal["time", "landmark", "calibration"] | None = None,
    *,
    tree: int = 1,
    digits: int = 4,
    rankdir: Literal["TB", "BT", "LR", "RL"] = "TB",
    shape: str = "ellipse",
    nodeOnly: bool = False,
    savePlot: bool = False,
    file_name: str | os.PathLike[str] | None = None,
    file_type: Literal["pdf", "png", "svg", "ps"] | None = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Draw a fit, a prediction or a score, and return the Axes. It never calls `show()`.

    Parameters
    ----------
    x
        A tree, a forest or one of its trees. Anything else with a `plot` method, such as a prediction
        or a score, is drawn by that method, which gets the arguments that are not at their defaults.
    type
        "tree"; "survival" or "hazard", with a curve for each leaf; or "cv", a tree's concordance by size.
        A blend's default is "shapes", each covariate's additive effect; any other fit's is "tree".
    tree
        Which of a forest's trees, counted from 1.
    digits
        Significant digits of the cuts.
    rankdir
        Where the tree grows: "TB" (top to bottom), "BT", "LR" or "RL".
    shape
        The nodes' outline: "ellipse" (or "oval"), "rectangle" (or "rect", "box"), "square", "circle",
        "egg", "diamond", "triangle" or "plaintext".
    nodeOnly
        Label the nodes with their numbers alone.
    savePlot, file_name, file_type
        Also write the figure to `file_name`, "pic.pdf" by default. `file_type` is "pdf", "png", "svg"
        or "ps", and by default follows the name's ending.
    ax
        Where to draw. By default, a new figure sized to fit.
    **options
        `ghN`, a bandwidth for type="hazard" instead of the fit's; `covariates`, the names for
        type="shapes"; or what a score's `plot` method takes.
    """
    if not callable(draw := getattr(x, "plot", None)):
        raise RocsurvError(f"plot takes a fit, a prediction or a score, not {x.__class__.__name__}.")
    file = destination(savePlot, file_name, file_type)
    arguments = {
        "type": None if isinstance(type, str) and type == "tree" and not isinstance(x, Fit) else type,
        "tree": tree,
        "digits": digits,
        "rankdir": rankdir,
        "shape": shape,
        "nodeOnly": nodeOnly,
        "ax": ax,
    }
    defaults = inspect.signature(plot).parameters
    given = {name: value for name, value in arguments.items() if repr(value) != repr(defaults[name].default)}
    if isinstance(x, ForestTree) and "tree" in given:
        raise RocsurvError("tree= picks one of a forest's trees. Pass the forest itself, or leave tree= out.")
    return file.save(draw(**given, **options))


def plotTreeHaz(x: Fit | ForestTree, ghN: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """rocTree 1.0.0's name for `plot(x, type="hazard")`. `ghN` is a bandwidth to use instead of the fit's."""
    if not isinstance(x, Fit | ForestTree):
        raise RocsurvError(f"plotTreeHaz takes a fit from rocTree or rocForest, not {type(x).__name__}.")
    return x.plot("hazard", ghN=ghN, ax=ax)
