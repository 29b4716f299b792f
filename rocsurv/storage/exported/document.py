"""An exported model as the JSON that vignettes/export-format.md describes.

Every release must read every earlier version, so a change here needs a new one, and its reader.
"""

import json
from typing import Any

import numpy as np

from rocsurv.core.design import Design
from rocsurv.curves.limits import degrees_of_freedom, scale_of_halves
from rocsurv.curves.protocols import Part
from rocsurv.curves.refits import kept_refits
from rocsurv.data.formula.syntax import deparse
from rocsurv.engine.trees import COVARIATE, CUT, MISSING_GOES_RIGHT
from rocsurv.learners.exported.landmark import Exported, ExportedLandmarkModel, hazards_of
from rocsurv.learners.exported.model import ExportedHazard
from rocsurv.learners.exported.shapes import Line, ProductsPart, ShapesPart
from rocsurv.learners.exported.trees import Input, TreesPart
from rocsurv.storage.exported.expressions import as_tree
from rocsurv.version import __version__

Document = dict[str, Any]

FORMAT, VERSION = "rocsurv-export", 2
CONTROLS = ("K", "boundary", "censoring", "tau", "h")


def as_text(document: Document) -> str:
    return json.dumps(document, separators=(",", ":"), allow_nan=False)


def write_document(model: Exported, level: float | None = None) -> Document:
    """`level` takes the place of that of the model's limits."""
    design, about, hazards = model.design, model.about, hazards_of(model)
    schema, plain = design.schema, design.schema.to_dict()
    own = {
        "release": __version__,
        "name": about.name,
        "schema": {
            name: x for name, x in plain.items() if name not in ("formula", "columns", "na", "repeated")
        },
        "design": _design(design),
        "stack": _design(model.blend.design) if isinstance(model, ExportedLandmarkModel) else None,
        "bandwidths": [each.smoothing.bandwidth for each in hazards],
    }
    return {
        "format": FORMAT,
        "version": VERSION,
        "title": about.title,
        "formula": schema.formula,
        "notes": list(about.notes),
        "counts": {"subjects": design.counts.n_subjects, "events": list(design.counts.events)},
        "columns": plain["columns"],
        "terms": write_terms(design),
        "causes": list(schema.causes),
        "states": write_states(design),
        "repeated": schema.repeated,
        "missing": schema.na,
        "times": _numbers(hazards[0].grid),
        "rocsurv": own,
        "history": _history(model) if isinstance(model, ExportedLandmarkModel) else None,
        "hazards": list(map(_hazard, hazards)),
        "limits": _limits(model, level or about.level),
    }


def write_terms(design: Design) -> list[Document]:
    return [
        {
            "name": covariate.name,
            "text": deparse(term),
            "tree": as_tree(term),
            "levels": list(covariate.levels),
        }
        for covariate, term in zip(design.schema.covariates, design.schema.expressions, strict=True)
    ]


def write_states(design: Design) -> Document | None:
    if (space := design.schema.space) is None or design.schema.transition:
        return None
    return {
        "labels": list(space.labels),
        "transitions": list(map(list, space.transitions)),
        "absorbing": list(space.absorbing),
        "initial": space.initial,
    }


def _numbers(numbers: np.ndarray) -> list[Any]:
    """A whole number is written without its point."""
    if numbers.ndim > 1:
        return [_numbers(row) for row in numbers]
    return [int(x) if x == int(x) and abs(x) < 1e15 else x for x in numbers.tolist()]


def _design(design: Design) -> Document:
    timeline = design.timeline
    return {
        "control": {name: design.control[name] for name in CONTROLS},
        "splitBy": design.split_by,
        "seed": design.seed,
        "defaultBandwidth": float(design.default_bandwidth),
        "counts": design.counts._asdict(),
        "times": _numbers(np.append(timeline.origin, timeline.event_times)),
        "end": float(timeline.follow_up[-1]),
    }


def _hazard(model: ExportedHazard) -> Document:
    baselines = [{"times": _numbers(x.times), "cumulative": _numbers(x.cumulative)} for x in model.baselines]
    if model.changes_by_stratum is not None:
        baselines = [
            x | {"change": y} for x, y in zip(baselines, _numbers(model.changes_by_stratum), strict=True)
        ]
    tails = [
        x._asdict() | {"fits": {name: list(y) for name, y in x.fits.items()}}
        for x in model.stored_tails or ()
    ]
    return {
        "baselines": baselines,
        "tails": tails or None,
        "strata": None if model.strata is None else _part(model.strata, 1.0),
        "parts": [_part(part, slope) for part, slope in zip(model.parts, model.slopes.tolist(), strict=True)],
    }


def _part(part: Part, slope: float) -> Document:
    shared = {"kind": part.name, "slope": slope, "breaks": _numbers(part.breaks)}
    if isinstance(part, ShapesPart):
        return shared | {"phase": _numbers(part.phase), "shapes": list(map(_shape, part.lines.each))}
    if isinstance(part, ProductsPart):
        products = [[coefficient, *own] for coefficient, own in part.products]
        return shared | {"shapes": list(map(_shape, part.lines.each)), "products": products}
    assert isinstance(part, TreesPart)
    nodes, trees = part.trees.nodes, []
    cuts = np.where(nodes[:, CUT] > MISSING_GOES_RIGHT, MISSING_GOES_RIGHT - nodes[:, CUT], nodes[:, CUT])
    cuts = np.where(nodes[:, CUT] < 0, -1 - nodes[:, CUT], cuts)
    for own in map(slice, part.trees.first_node, part.trees.first_node[1:]):
        read = nodes[own, COVARIATE]
        trees.append(
            [read.tolist(), cuts[own][read >= 0].tolist(), part.by_node[own][read < 0].ravel().tolist()]
        )
    return shared | {
        "weights": _numbers(part.weights),
        "inputs": list(map(_input, part.inputs)),
        "sets": [np.flatnonzero(each).tolist() for each in part.trees.goes_right],
        "trees": trees,
    }


def _shape(line: Line) -> Document:
    values, drift = line.table.T
    return {
        "term": line.column,
        "knots": _numbers(line.knots),
        "values": _numbers(values),
        "drift": _numbers(drift) if drift.any() else None,
        "extends": line.extends,
    }


def _input(each: Input) -> Document:
    is_plain = len(each.ranks) == 1 and np.array_equal(each.ranks[0], np.arange(len(each.edges) + 2))
    ranks = None if is_plain else each.ranks.tolist()
    return {"term": each.column, "edges": _numbers(each.edges), "ranks": ranks, "sets": each.has_sets}


def _history(model: ExportedLandmarkModel) -> Document:
    summaries = model.summaries
    return {
        "horizon": model.forecast_range.horizon,
        "landmarks": _numbers(model.forecast_range.landmarks),
        "starts": None if model.starts is None else _numbers(model.starts),
        "summaries": {
            "memory": summaries.memory,
            "dates": list(map(int, summaries.dates)),
            "visits": list(map(int, summaries.visits)),
            "markers": [
                {
                    "term": int(j),
                    "knots": _numbers(knots),
                    "scores": _numbers(scores),
                    "dated": bool(is_dated),
                }
                for j, knots, scores, is_dated in summaries.markers
            ],
            "columns": [[kind, int(j), x if x < np.inf else None] for kind, j, x in summaries.columns],
        },
    }


def _limits(model: Exported, level: float | None) -> Document | None:
    from scipy.special import stdtrit

    refits, n_units = [x.refit for x in kept_refits(model)], model.design.counts.n_units
    if level is None or not refits:
        return None
    return {
        "level": level,
        "critical": float(-stdtrit(degrees_of_freedom(np.array(len(refits)), n_units), (1 - level) / 2)),
        "scale": [refits[0].widening * scale_of_halves(n_units), refits[0].widening],
        "noise": refits[0].noise_share,
        "refits": [[list(map(_hazard, hazards_of(twin))) for twin in refit.twins] for refit in refits],
    }
