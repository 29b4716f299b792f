"""Checks a plot's arguments, and picks what draws it. `rocsurv.plot` documents them."""

from typing import Any

from matplotlib.axes import Axes

from rocsurv.core.arguments import choice, flag, positive_number, refuse_unknown
from rocsurv.core.description import Description
from rocsurv.core.readers import Smoothing
from rocsurv.curves.table import Predicted
from rocsurv.display.plots.files import Destination, destination
from rocsurv.display.plots.incidence import draw_stacked
from rocsurv.display.plots.leaves import draw_cross_validation, draw_leaf_hazards, draw_leaf_survival
from rocsurv.display.plots.over_time import EXTRAS, Extras
from rocsurv.display.plots.predictions import draw_prediction
from rocsurv.display.plots.prognosis import draw_prognosis
from rocsurv.display.plots.shapes import draw_shapes
from rocsurv.display.plots.style import literal
from rocsurv.display.plots.tree import draw_tree
from rocsurv.display.plots.tuning import draw_tuning
from rocsurv.display.trees.diagram import chosen_tree, diagram_of
from rocsurv.errors import RocsurvError

_FOR_ANY = {"savePlot": False, "file_name": None, "file_type": None, "ax": None}
_FOR_FITS = {"tree": 1, "digits": 4, "rankdir": "TB", "shape": "ellipse", "nodeOnly": False, "ghN": None}


def plot_prediction(predicted: Predicted, type: str | None = None, **given: Any) -> Axes:
    updates = predicted.updates
    if predicted.horizons is None or predicted.type == "node" or not (updates and updates.are_repeated):
        updates = None
    own: dict[str, Any] = {"markers": None, "bands": True} if updates else dict(EXTRAS)
    if predicted.type == "incidence" and predicted.curves.cause is not None:
        own["stacked"] = False
    options, file = _read_options(given, _FOR_ANY | own)
    if type is not None and not (isinstance(type, str) and type and predicted.type.startswith(type)):
        raise RocsurvError(
            f"This prediction has type={predicted.type!r}. To plot {type!r}, pass that type to predict."
        )
    extras = Extras.read(predicted, options["ax"], *(options.get(name, x) for name, x in EXTRAS.items()))
    if flag("stacked", options.get("stacked", False)):
        return file.save(draw_stacked(predicted, options["ax"], extras))
    if updates:
        shown = predicted if extras.bands else predicted.without_limits()
        return file.save(draw_prognosis(shown, updates, options["markers"], options["ax"]))
    return file.save(draw_prediction(predicted, options["ax"], extras))


def plot_fit(
    described: Description, smoothing: Smoothing, type: str | None, given: dict[str, Any], title: str = ""
) -> Axes:
    options, file = _read_options(
        given, {**_FOR_FITS, **_FOR_ANY} | ({"covariates": None} if described.shapes else {})
    )
    default = "tree" if described.shapes is None else "shapes"
    ax = _draw_fit(described, smoothing, default if type is None else type, options)
    if title:
        (ax.set_title if options["ax"] else ax.figure.suptitle)(literal(title))
    return file.save(ax)


def _read_options(given: dict[str, Any], defaults: dict[str, Any]) -> tuple[dict[str, Any], Destination]:
    refuse_unknown("This plot", given, list(defaults))
    options = defaults | given
    return options, destination(options["savePlot"], options["file_name"], options["file_type"])


def _draw_fit(described: Description, smoothing: Smoothing, type: str, options: dict[str, Any]) -> Axes:
    type = choice("type", type, by_prefix=("tree", "survival", "hazard"), in_full=("cv", "tuning", "shapes"))
    if type == "shapes":
        return draw_shapes(described, options.get("covariates"), options["ax"])
    if options.get("covariates") is not None:
        raise RocsurvError("covariates= picks the panels of type='shapes'. Leave out one or the other.")
    if type == "tuning":
        return draw_tuning(described.tuning, options["ax"])
    view, ax = chosen_tree(described, options["tree"]), options["ax"]
    if options["ghN"] is not None:
        if type != "hazard":
            raise RocsurvError(
                "ghN is the bandwidth of the hazard plot. Add type='hazard', or leave ghN out."
            )
        smoothing = smoothing._replace(bandwidth=positive_number("ghN", options["ghN"]))
    diagram = diagram_of(view, *(options[name] for name in ("digits", "rankdir", "shape", "nodeOnly")))
    if type == "tree":
        return draw_tree(diagram, ax)
    if type == "survival":
        return draw_leaf_survival(view, diagram, ax)
    if type == "hazard":
        return draw_leaf_hazards(view, diagram, smoothing, ax)
    return draw_cross_validation(described.cross_validation, ax)
