"""Checks a plot's arguments, and picks what draws it. `rocsurv.plot` documents them."""

from typing import Any

from matplotlib.axes import Axes

from rocsurv.core.arguments import choice, flag, optional_flag, positive_number, refuse_unknown
from rocsurv.curves.protocols import Model
from rocsurv.curves.states import EachState
from rocsurv.curves.table import Predicted
from rocsurv.display.plots.families import draw_families
from rocsurv.display.plots.files import FOR_EVERY_PLOT, finished
from rocsurv.display.plots.over_time import EXTRAS, TimePlotOptions
from rocsurv.display.plots.predictions import draw_prediction
from rocsurv.display.plots.prognosis import draw_prognosis
from rocsurv.display.plots.shapes import draw_shapes
from rocsurv.display.plots.stacks import draw_stacked
from rocsurv.display.plots.trees.curves import LeafPlotOptions, draw_leaf_curves
from rocsurv.display.plots.trees.picture import draw_tree
from rocsurv.display.plots.trees.pruning import draw_cross_validation
from rocsurv.display.plots.tuning import draw_tuning
from rocsurv.display.text.caption import Caption
from rocsurv.display.trees.diagram import diagram_of
from rocsurv.display.trees.leaf_curves import hazard_curves, leaf_smoothing, step_curves
from rocsurv.errors import RocsurvError

_FOR_ANY = {"ax": None}
_FOR_TREES = {"tree": 1, "digits": 4, "rankdir": None, "shape": "ellipse", "nodeOnly": False}
# Options that only some types of plot have. Each is None by default.
_TYPES_WITH = {
    "cause": ("tree", "incidence", "hazard"),
    "bands": ("tree", "survival", "incidence", "hazard"),
    "atRisk": ("survival", "incidence", "hazard"),
    "marks": ("survival", "incidence"),
    "ghN": ("hazard",),
}
_FOR_FITS = _FOR_TREES | dict.fromkeys(_TYPES_WITH)


def plot_prediction(predicted: Predicted, type: str | None = None, **given: Any) -> Axes:
    caption = Caption.of(predicted.curves.model.design.schema)
    return finished(lambda own: _draw_predicted(predicted, type, own), given, caption)


def _draw_predicted(predicted: Predicted, type: str | None, given: dict[str, Any]) -> Axes:
    updates = predicted.updates
    if predicted.horizons is None or predicted.type == "node" or not (updates and updates.are_repeated):
        updates = None
    own: dict[str, Any] = {"markers": None, "bands": True} if updates else dict(EXTRAS)
    if predicted.type == "incidence" and predicted.curves.cause is not None:
        own["stacked"] = False
    if isinstance(predicted.curves, EachState) and len(predicted.curves.states) > 1:
        if updates:
            raise RocsurvError(
                "Forecasts from several landmarks are drawn for one state. Predict with state=."
            )
        own["stacked"] = True
    if predicted.curves.tail is not None and not updates:
        own["families"] = False
    options = _read_options(given, _FOR_ANY | own)
    if type is not None and not (isinstance(type, str) and type and predicted.type.startswith(type)):
        raise RocsurvError(
            f"This prediction has type={predicted.type!r}. To plot {type!r}, pass that type to predict."
        )
    extras = TimePlotOptions.read(
        predicted, options["ax"], *(options.get(name, x) for name, x in EXTRAS.items())
    )
    if flag("families", options.get("families", False)):
        return draw_families(predicted, options["ax"], extras)
    if flag("stacked", options.get("stacked", False)):
        return draw_stacked(predicted, options["ax"], extras)
    if updates:
        shown = predicted if extras.bands else predicted.without_limits()
        return draw_prognosis(shown, updates, options["markers"], options["ax"])
    return draw_prediction(predicted, options["ax"], extras)


def plot_fit(model: Model, type: str | None, given: dict[str, Any]) -> Axes:
    caption = Caption.of(model.design.schema)
    return finished(lambda own: _draw_chosen(model, type, own), given, caption)


def _draw_chosen(model: Model, type: str | None, given: dict[str, Any]) -> Axes:
    described = model.describe()
    options = _read_options(
        given, {**_FOR_FITS, **_FOR_ANY} | ({"covariates": None} if described.shapes else {})
    )
    default = "tree" if described.shapes is None else "shapes"
    if type is None and default == "tree" and not described.trees:
        raise RocsurvError(
            "This fit has no tree or additive effect to draw. Plot profile(fit, ...) for a covariate's "
            "effect, or a prediction for its curves."
        )
    return _draw_fit(model, default if type is None else type, options)


def _read_options(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    refuse_unknown("This plot", given, [*defaults, *FOR_EVERY_PLOT])
    return defaults | given


def _draw_fit(model: Model, type: str, options: dict[str, Any]) -> Axes:
    described, smoothing = model.describe(), model.smoothing
    type = choice("type", type, by_prefix=_TYPES_WITH["bands"], in_full=("cv", "tuning", "shapes"))
    for name, types in _TYPES_WITH.items():
        if options[name] is not None and type not in types:
            useful = " or ".join(map(repr, types))
            raise RocsurvError(
                f"type={type!r} has no use for {name}. Add type={useful}, or leave {name} out."
            )
    if type == "shapes":
        return draw_shapes(described, model.smoothed().training, options.get("covariates"), options["ax"])
    if options.get("covariates") is not None:
        raise RocsurvError("covariates= picks the panels of type='shapes'. Leave out one or the other.")
    if type == "tuning":
        return draw_tuning(described.tuning, options["ax"])
    wanted = LeafPlotOptions(*(optional_flag(name, options[name]) for name in ("bands", "atRisk", "marks")))
    diagram, ax = diagram_of(model, *(options[name] for name in (*_FOR_TREES, "cause"))), options["ax"]
    if type == "cv":
        return draw_cross_validation(described.cross_validation, ax)
    if type == "tree":
        return draw_tree(diagram, wanted.bands is not False, ax)
    causes = diagram.view.training.schema.causes
    if type == "incidence" and not causes:
        raise RocsurvError(
            "type='incidence' is for a single tree with competing risks. Use type='survival', or draw "
            "predict(fit, type='incidence')."
        )
    shown: list[int | None] = [None]
    if causes and type != "survival":  # an Axes holds one cause
        is_one = options["cause"] is not None or ax is not None
        shown = [diagram.cause or 1] if is_one else [*range(1, len(causes) + 1)]
    if type != "hazard":
        return draw_leaf_curves(diagram, [step_curves(diagram, cause) for cause in shown], wanted, ax)
    if options["ghN"] is None:
        smoothing = leaf_smoothing(diagram, smoothing, shown)
    else:
        smoothing = smoothing._replace(bandwidth=positive_number("ghN", options["ghN"]))
    return draw_leaf_curves(
        diagram, [hazard_curves(diagram, cause, smoothing) for cause in shown], wanted, ax
    )
