"""Checks a plot's arguments, and picks what draws it. `rocsurv.plot` documents them."""

from typing import Any

from matplotlib.axes import Axes

from rocsurv.display.diagram import diagram_of, tree_index
from rocsurv.display.drawn_leaves import draw_cross_validation, draw_leaf_hazards, draw_leaf_survival
from rocsurv.display.drawn_prediction import draw_prediction
from rocsurv.display.drawn_tree import draw_tree
from rocsurv.display.files import destination
from rocsurv.display.tuning_plots import draw_tuning
from rocsurv.errors import RocsurvError, did_you_mean
from rocsurv.models.arguments import choice, positive_number
from rocsurv.models.fit import Fit
from rocsurv.models.prediction import Prediction

_FOR_ANY = {"savePlot": False, "file_name": None, "file_type": None, "ax": None}
_FOR_FITS = {"tree": 1, "digits": 4, "rankdir": "TB", "shape": "ellipse", "nodeOnly": False, "ghN": None}


def plot(x: Fit | Prediction, type: str | None = None, **given: Any) -> Axes:
    defaults: dict[str, Any] = _FOR_ANY if isinstance(x, Prediction) else {**_FOR_FITS, **_FOR_ANY}
    for name in given.keys() - defaults.keys():
        raise RocsurvError(
            f"This plot takes {', '.join(defaults)}, not {name!r}.{did_you_mean(name, defaults)}"
        )
    options = defaults | given
    file = destination(options["savePlot"], options["file_name"], options["file_type"])
    if isinstance(x, Fit):
        return file.save(_draw_fit(x, "tree" if type is None else type, options))
    if type is not None and not (isinstance(type, str) and type and x.type.startswith(type)):
        raise RocsurvError(
            f"This prediction has type={x.type!r}. To plot {type!r}, pass that type to predict."
        )
    return file.save(draw_prediction(x, options["ax"]))


def _draw_fit(fit: Fit, type: str, options: dict[str, Any]) -> Axes:
    type = choice("type", type, by_prefix=("tree", "survival", "hazard"), in_full=("cv", "tuning"))
    if type == "tuning":
        return draw_tuning(fit, options["ax"])
    index, ax, smoothing = tree_index(fit, options["tree"]), options["ax"], fit._smoothing
    if options["ghN"] is not None:
        if type != "hazard":
            raise RocsurvError(
                "ghN is the bandwidth of the hazard plot. Add type='hazard', or leave ghN out."
            )
        smoothing = smoothing._replace(bandwidth=positive_number("ghN", options["ghN"]))
    diagram = diagram_of(fit, index, *(options[name] for name in ("digits", "rankdir", "shape", "nodeOnly")))
    if type == "tree":
        return draw_tree(diagram, ax)
    if type == "survival":
        return draw_leaf_survival(fit, index, diagram, ax)
    if type == "hazard":
        return draw_leaf_hazards(fit, index, diagram, smoothing, ax)
    return draw_cross_validation(fit, ax)
