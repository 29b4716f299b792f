"""An exported model from its JSON. Compiled loops check no bounds, so every index is checked here."""

import json
from typing import Any

import numpy as np

from rocsurv.core.control import given_controls
from rocsurv.core.design import Counts, Design
from rocsurv.core.half_samples import Refit
from rocsurv.core.machine.memory import check_memory
from rocsurv.core.readers import Smoothing
from rocsurv.core.saved import require
from rocsurv.curves.baseline import InterpolatedBaseline
from rocsurv.curves.families import FAMILIES, Fitted, Tail
from rocsurv.curves.protocols import Part
from rocsurv.curves.refits import Refitted, keep_refits
from rocsurv.data.followup.schema import Schema
from rocsurv.engine.history import KINDS
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Trees
from rocsurv.errors import RocsurvError
from rocsurv.learners.exported.landmark import Exported, ExportedLandmarkModel
from rocsurv.learners.exported.model import About, ExportedCauses, ExportedHazard
from rocsurv.learners.exported.shapes import Line, ProductsPart, ShapesPart
from rocsurv.learners.exported.trees import Input, TreesPart
from rocsurv.learners.landmark.fitting import stack_schema
from rocsurv.learners.landmark.history import Marker, Summaries, SummaryColumn
from rocsurv.storage.archive import foreign
from rocsurv.storage.exported.document import CONTROLS, FORMAT, VERSION, Document, write_states, write_terms
from rocsurv.storage.exported.grid import timeline_of

_MOST_RANK, _LARGEST = MISSING_GOES_RIGHT - 2, 1e30
_FEWEST_REFITS = 8
# What JSON of another shape than expected raises as it is read.
_MISSHAPEN = (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError, RecursionError)


def read_exported(text: str | bytes, name: str, n_jobs: int) -> Exported:
    """`name` is the file's, for messages."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT not in str(text[:200]):
            raise foreign(name) from error
        raise RocsurvError(f"{name} is truncated or damaged ({error}). Copy or export it again.") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign(name)
    version: Any = document.get("version")
    require(type(version) is int and version > 0, "version")
    if version > VERSION:
        raise RocsurvError(
            f"{name} was exported in version {version} of the format, by a newer rocsurv. This one reads up "
            f"to version {VERSION}: upgrade it."
        )
    try:
        return _model(document, n_jobs)
    except RocsurvError:
        raise
    except _MISSHAPEN as error:
        raise RocsurvError(
            f"{name} is damaged: a part is missing or misshapen ({error!r:.100}). Copy or export it again."
        ) from error


def _array(listed: Any, part: str, *shape: int | None, kinds: str = "if") -> np.ndarray:
    array = np.array(listed)
    fits = array.ndim == len(shape) and all(x in (None, y) for x, y in zip(shape, array.shape, strict=True))
    require(fits and (array.dtype.kind in kinds or not array.size) and np.isfinite(array).all(), part)
    return array.astype(float if "f" in kinds else np.int64)


def _number(number: Any, part: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
    require(type(number) in (int, float) and low <= number <= high, part)
    return float(number)


def _positive(number: Any, part: str) -> float:
    return _number(number, part, 1e-300, 1e300)


def _rising(listed: Any, part: str, fewest: int = 0, low: float = -np.inf) -> Floats:
    array = _array(listed, part, None)
    require(len(array) >= fewest and np.all(array[1:] > array[:-1]) and np.all(array >= low), part)
    return array


def _indices(listed: Any, part: str, low: int, end: int, *shape: int | None) -> Integers:
    array = _array(listed, part, *shape, kinds="i")
    require(np.all((array >= low) & (array < end)), part)
    return array


def _effects(listed: Any, part: str, *shape: int | None) -> Floats:
    array = _array(listed, part, *shape)
    require(np.all(np.abs(array) < _LARGEST), part)
    return array


def _of_type(value: Any, kind: type, part: str) -> Any:
    require(type(value) is kind, part)
    return value


def _model(document: Document, n_jobs: int) -> Exported:
    own, history, limits = document["rocsurv"], document["history"], document["limits"]
    shared = {name: document[name] for name in ("formula", "columns", "repeated")} | {
        "na": document["missing"]
    }
    schema = Schema.from_dict(own["schema"] | shared)
    design = inner = _design(own["design"], schema)
    # A reader in another language goes by these, so they must say what this one goes by.
    require(
        document["terms"] == write_terms(design) and document["causes"] == list(schema.causes),
        "list of terms",
    )
    require(document.get("states") == write_states(design), "list of states")
    require(schema.space is None or history is None, "list of states")
    level = None if limits is None else _number(limits["level"], "level of confidence", 1e-9, 1 - 1e-12)
    notes = _of_type(document["notes"], list, "notes")
    name, title, *notes = (_of_type(x, str, "description") for x in (own["name"], document["title"], *notes))
    about, starts = About(name, title, tuple(notes), level), None
    if history is not None:
        summaries = _summaries(history["summaries"], len(schema.covariates))
        inner = _design(own["stack"], stack_schema(schema, summaries))
        forecasts = _positive(history["horizon"], "horizon"), _rising(history["landmarks"], "landmarks", 1, 0)
        starts = None if history["starts"] is None else _rising(history["starts"], "landmarks", 1, 0)
    grid = _rising(document["times"], "grid of times", 2, 0)
    require(np.array_equal(timeline_of(grid).event_times, inner.timeline.event_times), "grid of times")

    def model_of(listed: Any) -> Exported:
        require(
            len(_of_type(listed, list, "list of hazards")) == max(len(schema.causes), 1), "list of hazards"
        )
        designs = [inner.of_cause(k + 1) for k in range(len(schema.causes))] or [inner]
        hazards = [_hazard(x, each, grid, about, n_jobs) for x, each in zip(listed, designs, strict=True)]
        for hazard, bandwidth in zip(hazards, own["bandwidths"], strict=True):
            hazard.smoothing = Smoothing(_positive(bandwidth, "bandwidth"), inner.control["boundary"])
            n_changes = 0 if hazard.changes_by_stratum is None else len(hazard.changes_by_stratum)
            require(
                history is None or n_changes == (0 if starts is None else len(starts)), "list of baselines"
            )
        blend = ExportedCauses(inner, hazards) if schema.causes else hazards[0]
        return (
            blend if history is None else ExportedLandmarkModel(design, *forecasts, summaries, blend, starts)
        )

    model = model_of(document["hazards"])
    if limits is not None:
        noise, widening = _number(limits["noise"], "limits", 0), _positive(limits["scale"][1], "limits")
        refits = [tuple(map(model_of, twins)) for twins in _of_type(limits["refits"], list, "limits")]
        require(len(refits) >= _FEWEST_REFITS and all(len(twins) in (1, 2) for twins in refits), "limits")
        keep_refits(model, [Refitted(None, Refit(twins, noise, widening)) for twins in refits])
    return model


def _design(saved: Document, schema: Schema) -> Design:
    require(saved["control"].keys() == set(CONTROLS), "control")
    try:
        control = {"censoring": None, "hGrow": None} | given_controls(saved["control"])
    except RocsurvError:
        control = {}
    require(len(control) == 6 and saved["splitBy"] in ("dCON", "CON"), "control")
    counts = Counts(**saved["counts"])
    events = _indices(counts.events, "counts", 0, 2**62, max(len(schema.causes), 1))
    _indices([counts.n_subjects, counts.n_units], "counts", 2, 2**62, 2)
    require(type(counts.is_weighted) is type(counts.covariates_change) is bool, "counts")
    require(type(saved["seed"]) is int and saved["seed"] >= 0, "seed")
    times = _array(saved["times"], "grid of times", None)
    _rising(times[1:], "grid of times", 1, _number(saved["times"][0], "grid of times", 0, 1e300))
    timeline = timeline_of(times, _positive(saved["end"], "grid of times"))
    bandwidths = _positive(control["h"], "bandwidth"), _positive(saved["defaultBandwidth"], "bandwidth")
    counts = counts._replace(events=tuple(events.tolist()))
    return Design(schema, control, saved["splitBy"], saved["seed"], timeline, *bandwidths, counts)


def _summaries(saved: Document, n_terms: int) -> Summaries:
    markers, columns, part = {}, [], "summaries of history"
    for each in _of_type(saved["markers"], list, part):
        knots, scores = _rising(each["knots"], part, 1), _rising(each["scores"], part, 1)
        j = int(_indices(each["term"], part, 0, n_terms))
        require(len(knots) == len(scores) and j not in markers, part)
        markers[j] = Marker(j, knots, scores, _of_type(each["dated"], bool, part))
    for kind, j, memory in _of_type(saved["columns"], list, part):
        require(kind in KINDS and type(j) is int and j in markers, part)
        columns.append(SummaryColumn(kind, j, np.inf if memory is None else _positive(memory, part)))
    dates, visits = (tuple(_indices(saved[x], part, 0, n_terms, None).tolist()) for x in ("dates", "visits"))
    memory = _positive(saved["memory"], part)
    return Summaries(n_terms, tuple(markers.values()), tuple(columns), dates, visits, memory)


def _hazard(saved: Document, design: Design, grid: Floats, about: About, n_jobs: int) -> ExportedHazard:
    n_terms, listed = len(design.schema.covariates), _of_type(saved["baselines"], list, "list of baselines")
    parts = [_part(each, n_terms) for each in _of_type(saved["parts"], list, "list of parts")]
    slopes = _effects([each["slope"] for each in saved["parts"]], "slopes", len(parts))
    strata = None if saved["strata"] is None else _part(saved["strata"], n_terms)
    changes = _array([x["change"] for x in listed], "baseline", None) if "change" in listed[0] else None
    require(parts or strata is not None, "list of parts")
    require(len(listed) == 1 or strata is not None or changes is not None, "list of baselines")
    if isinstance(strata, TreesPart):
        require(
            strata.trees.n_trees == 1 and strata.weights.shape[1] == 1 and np.all(strata.weights == 1),
            "strata",
        )
        _indices(strata.by_node, "strata", 0, len(listed), None, 1)
    baselines = []
    for each in listed:
        times = _rising(each["times"], "baseline", 2, 0)
        cumulative = _array(each["cumulative"], "baseline", len(times))
        require(cumulative[0] == 0 and np.all(np.diff(cumulative) >= 0), "baseline")
        baselines.append(InterpolatedBaseline(times, cumulative))
    tails = None if saved.get("tails") is None else list(map(_tail, _of_type(saved["tails"], list, "tails")))
    require(tails is None or len(tails) == len(baselines), "tails")
    return ExportedHazard(design, grid, parts, slopes, baselines, about, n_jobs, strata, changes, tails)


def _tail(saved: Document) -> Tail:
    fits = {name: Fitted(*_effects(x, "tails", 3).tolist()) for name, x in saved["fits"].items()}
    require(fits.keys() <= FAMILIES.keys() and min((x.aic for x in fits.values()), default=0) == 0, "tails")
    origin = _number(saved["origin"], "tails", 0, 1e300)
    return Tail(
        origin, _positive(saved["span"], "tails"), _number(saved["start"], "tails", origin, 1e300), fits
    )


def _part(saved: Document, n_terms: int) -> Part:
    require(saved["kind"] in ("shapes", "products", "trees"), "kind of part")
    breaks = _rising(saved["breaks"], "periods", 0, 0)
    if saved["kind"] == "trees":
        return _trees(saved, breaks, n_terms)
    lines = [_line(each, n_terms) for each in _of_type(saved["shapes"], list, "shapes")]
    if saved["kind"] == "products":
        products = [
            (_number(x, "products"), _indices(own, "products", 0, len(lines), None).tolist())
            for x, *own in _of_type(saved["products"], list, "products")
        ]
        return ProductsPart(lines, products)
    return ShapesPart(lines, breaks, _effects(saved["phase"], "periods", len(breaks) + 1))


def _line(saved: Document, n_terms: int) -> Line:
    knots = _rising(saved["knots"], "shapes", 1)
    values = _effects(saved["values"], "shapes", len(knots) + 1)
    drift = (
        np.zeros(len(values)) if saved["drift"] is None else _effects(saved["drift"], "shapes", len(values))
    )
    column, extends = (
        int(_indices(saved["term"], "shapes", 0, n_terms)),
        _of_type(saved["extends"], bool, "shapes"),
    )
    return Line(column, knots, np.column_stack([values, drift]), extends)


def _input(saved: Document, n_terms: int, n_periods: int) -> Input:
    edges = _rising(saved["edges"], "trees")
    listed = [list(range(len(edges) + 2))] if saved["ranks"] is None else saved["ranks"]
    ranks = _indices(listed, "trees", 0, _MOST_RANK, None, len(edges) + 2)
    require(len(ranks) in (1, n_periods), "trees")
    return Input(
        int(_indices(saved["term"], "trees", 0, n_terms)),
        edges,
        ranks,
        _of_type(saved["sets"], bool, "trees"),
    )


def _trees(saved: Document, breaks: Floats, n_terms: int) -> TreesPart:
    weights = _effects(saved["weights"], "trees", len(breaks) + 1, None)
    inputs = [_input(each, n_terms, len(weights)) for each in _of_type(saved["inputs"], list, "trees")]
    listed, sets = _of_type(saved["trees"], list, "trees"), _of_type(saved["sets"], list, "trees")
    sizes = np.array([[len(_of_type(each, list, "trees")) for each in tree] for tree in listed])
    require(sizes.shape[1:] == (3,) and weights.shape[1], "trees")
    read, cuts, values = ([x for tree in listed for x in tree[k]] for k in range(3))
    nodes = np.zeros((len(read), 3), dtype=np.int32)
    nodes[:, COVARIATE] = _indices(read, "trees", -1, len(inputs), None)
    first_node, splits = np.append(0, np.cumsum(sizes[:, 0])), np.flatnonzero(nodes[:, COVARIATE] >= 0)
    owner = np.searchsorted(first_node, splits, "right") - 1
    n_splits = np.bincount(owner, minlength=len(listed))
    expected = np.column_stack([2 * n_splits + 1, n_splits, (n_splits + 1) * weights.shape[1]])
    nodes[splits, LEFT] = 2 * (np.arange(len(splits)) - np.searchsorted(owner, owner)) + 1
    require(
        np.array_equal(sizes, expected) and np.all(nodes[splits, LEFT] > splits - first_node[owner]), "trees"
    )
    cut = _indices(cuts, "trees", -_MOST_RANK, max(_MOST_RANK, len(sets)), None)
    is_set = np.array([each.has_sets for each in inputs], dtype=bool)[nodes[splits, COVARIATE]]
    require(np.where(is_set, (cut >= 0) & (cut < len(sets)), (cut != 0) & (cut < _MOST_RANK)).all(), "trees")
    nodes[splits, CUT] = np.where(is_set, -1 - cut, np.where(cut < 0, MISSING_GOES_RIGHT - cut, cut))
    width = 1 + max((int(each.ranks.max()) for each in inputs if each.has_sets), default=0)
    check_memory(
        "Loading the model",
        1.0 * width * len(sets) + 12.0 * len(nodes) * len(weights),
        "Use a larger machine.",
    )
    goes_right = np.zeros((len(sets), width), dtype=bool)
    for row, ranks in zip(goes_right, sets, strict=True):
        row[_indices(ranks, "trees", 0, width, None)] = True
    by_node = np.zeros((len(nodes), weights.shape[1]), dtype=np.int64)
    by_node[nodes[:, COVARIATE] < 0] = _array(values, "trees", None, kinds="i").reshape(-1, weights.shape[1])
    return TreesPart(inputs, Trees(nodes, goes_right, first_node), by_node, breaks, weights)
