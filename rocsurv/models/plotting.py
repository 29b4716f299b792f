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
    rankdir: Literal["TB", "BT", "LR", "RL"] | None = None,
    shape: str = "ellipse",
    nodeOnly: bool = False,
    savePlot: bool = False,
    file_name: str | os.PathLike[str] | None = None,
    file_type: Literal["pdf", "png", "svg", "ps", "tiff"] | None = None,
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
        "tree"; "survival", "hazard" or, with competing risks, "incidence", with a curve for each leaf;
        "cv", a tree's concordance by size; or "tuning", the search made by `tuneForest`. A blend's default
        is "shapes", each covariate's additive effect; any other fit's is "tree".
    tree
        Which of a forest's trees, counted from 1.
    digits
        Significant digits of the cuts. More are used if two would look alike, and fixed cuts are exact.
    rankdir
        Which way the tree grows: "TB" (top to bottom), "BT", "LR" or "RL". By default it is "TB" for up
        to seven leaves, and otherwise "LR", which fits thirty on a page.
    shape
        The outline of the splitting nodes or, in a sideways tree, of the leaves' numbers: "ellipse" (or
        "oval"), "rectangle" (or "rect", "box"), "square", "circle", "egg", "diamond", "triangle" or
        "plaintext".
    nodeOnly
        Label the nodes with their numbers alone.
    savePlot, file_name, file_type
        Also write the figure to `file_name`, "pic.pdf" by default. `file_type` is "pdf", "png", "svg",
        "ps" or "tiff", and by default follows the name's ending. Every `plot` method takes these too.
    ax
        Where to draw. By default, a new figure sized to fit. A tree's labels scale with the Axes.
    **options
        Every plot takes `dpi`, the resolution of the file, which is 300 by default, and `timeUnit`, a word
        such as "years" to label times with. By default that is the unit which the data tell: that of
        `join_data`, "days" for dates and timedeltas,
        "years" for a time divided by 365.25, or that in a column's name such as `os_months`.
        For the leaves' curves, `bands=False` leaves out the 95% bands, `marks=False` the marks for
        censoring, and `atRisk=False` the numbers at risk, which on a given `ax` need `atRisk=True`. `ghN`
        is the bandwidth of type="hazard". With competing risks, `cause` picks one. `covariates` names the
        panels of type="shapes". Anything else is for a prediction's or a score's `plot` method.

    Returns
    -------
    matplotlib.axes.Axes
        The first, if there are several panels. Its `figure` holds them all.

    Examples
    --------
    >>> from rocsurv import datasets, plot, rocTree
    >>> data = datasets.simu_aids(seed=1)
    >>> fit = rocTree("Surv(start, stop, event) ~ .", data, "patient", ensemble=False, seed=1)
    >>> plot(fit, "survival", bands=False).get_ylabel()
    'Survival while in the leaf'
    """
    if not callable(draw := getattr(x, "plot", None)):
        raise RocsurvError(f"plot takes a fit, a prediction or a score, not {x.__class__.__name__}.")
    file = destination(savePlot, file_name, file_type, options.pop("dpi", None))
    arguments = {
        "type": None if isinstance(type, str) and type == "tree" and not isinstance(x, Fit) else type,
        "tree": tree,
        "digits": digits,
        "rankdir": None if repr(rankdir) == "'TB'" and not isinstance(x, Fit | ForestTree) else rankdir,
        "shape": shape,
        "nodeOnly": nodeOnly,
        "ax": ax,
    }
    defaults = inspect.signature(plot).parameters
    given = {name: value for name, value in arguments.items() if repr(value) != repr(defaults[name].default)}
    if isinstance(x, ForestTree) and "tree" in given:
        raise RocsurvError("tree= picks one of a forest's trees. Pass the forest itself, or leave tree= out.")
    return file.save(draw(**given, **options))


def plotTreeHaz(
    x: Fit | ForestTree, ghN: float | None = None, *, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """Draw each leaf's smoothed hazard. This is rocTree 1.0.0's name for `plot(x, type="hazard")`.

    Parameters
    ----------
    x
        A tree, a forest or one of its trees.
    ghN
        The bandwidth. By default it is the control `h` if you set that, and otherwise one wide enough for
        the number of events in a typical leaf.
    ax
        Where to draw. By default, a new figure.
    **options
        As for `plot`, such as `bands=False` or `atRisk=False`.

    Returns
    -------
    matplotlib.axes.Axes
        The first, if there are several panels.

    Examples
    --------
    >>> from rocsurv import datasets, plotTreeHaz, rocTree
    >>> data = datasets.simu_aids(seed=1)
    >>> fit = rocTree("Surv(start, stop, event) ~ .", data, "patient", ensemble=False, seed=1)
    >>> plotTreeHaz(fit, ghN=4).get_ylabel()
    'Hazard'
    """
    if not isinstance(x, Fit | ForestTree):
        raise RocsurvError(f"plotTreeHaz takes a fit from rocTree or rocForest, not {type(x).__name__}.")
    return x.plot("hazard", ghN=ghN, ax=ax, **options)
