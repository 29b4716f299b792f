"""The refits for confidence limits, in a saved fit. Of their rows, only whose they were is kept."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rocsurv.core.half_samples import N_HALVES, HalfSample, Refit
from rocsurv.core.saved import Arrays, Header, require, take, take_finite
from rocsurv.core.training import Training
from rocsurv.curves.proportional import ProportionalModel
from rocsurv.curves.protocols import Model, Part
from rocsurv.curves.refits import Refitted, keep_refits, kept_refits
from rocsurv.errors import RocsurvError
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.boosted.part import BoostedPart
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.saving import read_forest, read_tree, write_forest, write_tree
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.storage.blends import read_baseline

_PREFIX = "refits."
# A Cox model's refits serve only for bands and hazards, and are quick to make again.
_WORTH_KEEPING = Blend | CalibratedForest | Forest | PrunedTree | LandmarkModel


def write_refits(model: Model) -> tuple[Header, Arrays]:
    """The twins' arrays of one name are joined, since thousands of small ones would be slow to read."""
    is_worth_it = isinstance((model.cause_models or [model])[0], _WORTH_KEEPING)
    refits = kept_refits(model) if is_worth_it and not model.design.schema.is_multistate else []
    listed: list[Header] = []
    pieces: dict[str, list[np.ndarray]] = {}
    for twins, noise_share, widening in (each.refit for each in refits):
        listed.append({"noise": float(noise_share), "widening": float(widening), "twins": []})
        for header, arrays in map(_write_twin, twins):
            listed[-1]["twins"].append([header, {name: x.shape for name, x in arrays.items()}])
            for name, array in arrays.items():
                pieces.setdefault(name, []).append(array.ravel())
    if not refits:
        return {}, {}
    pieces["kept"] = [each.half.kept[None] for each in refits if each.half is not None]
    return {"refits": listed}, {_PREFIX + name: np.concatenate(each) for name, each in pieces.items()}


def offer_refits(model: Model, header: Header, arrays: Arrays) -> None:
    """They are put together only when limits are first asked for."""
    if "refits" in header:
        own = {name.removeprefix(_PREFIX): x for name, x in arrays.items() if name.startswith(_PREFIX)}
        keep_refits(model, partial(_read_refits, header["refits"], own))


def _read_refits(listed: Any, arrays: Arrays, model: Model) -> list[Refitted]:
    kept, used = (
        take(arrays, "kept", np.bool_, N_HALVES, model.training.cohort.n_subjects),
        dict.fromkeys(arrays, 0),
    )

    def next_of(name: str, shape: list[int]) -> np.ndarray:
        require(all(type(n) is int and n >= 0 for n in shape), "refits")
        used[name] += (size := math.prod(shape))
        return arrays[name][used[name] - size : used[name]].reshape(shape).copy()

    refits = []
    try:
        for half, saved in zip((HalfSample(row, 0) for row in kept), listed, strict=True):
            own = [
                (x, {name: next_of(name, y) for name, y in shapes.items()}) for x, shapes in saved["twins"]
            ]
            require(
                len(own) in (1, 2) and 0 <= saved["noise"] < 1e6 and 0 < saved["widening"] < 1e6, "refits"
            )
            refits.append(
                Refitted(half, Refit(_read_twins(model, half, own), saved["noise"], saved["widening"]))
            )
    except RocsurvError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        require(False, "refits")
    return refits


def _write_twin(twin: Model) -> tuple[Header, Arrays]:
    if isinstance(twin, LandmarkModel):
        header, arrays = _write_twin(twin.blend)
        for k, each in enumerate(twin.baselines):
            arrays |= {f"increments{k}": each.increments, f"change{k}": each.change}
        return header, arrays
    if isinstance(twin, CompetingRisks):
        causes = list(map(_write_twin, twin.cause_models))
        arrays = {f"{k}.{name}": x for k, (_, own) in enumerate(causes) for name, x in own.items()}
        return {"causes": [header for header, _ in causes]}, arrays
    if isinstance(twin, ProportionalModel):
        header, arrays = {}, {"baseline": twin.baseline.increments}
        for part in twin.parts:
            own = _with_one_fold(part, twin.training.cohort.n_subjects).write()
            header, arrays = header | own[0], arrays | own[1]
        return header, arrays
    return write_tree(twin) if isinstance(twin, PrunedTree) else write_forest(twin)  # type: ignore[arg-type]


def _with_one_fold(part: Part, n_subjects: int) -> Part:
    """A refit has no folds or standard errors, and a saved part must have. Nothing reads them."""
    part, fold = copy.copy(part), np.zeros(n_subjects, dtype=np.int64)
    if isinstance(part, BoostedPart):
        part.fold = fold
    elif isinstance(part, AdditivePart):
        blocks = [np.zeros((len(term.roles),) * 2) for term in part.additive.basis.terms]
        held_out = np.zeros((1, len(part.additive.coefficients)))
        part.additive = replace(part.additive, fold=fold, held_out=held_out, covariances=blocks)
    return part


def _read_twins(model: Model, half: HalfSample, saved: list[tuple[Header, Arrays]]) -> tuple[Model, ...]:
    if isinstance(model, LandmarkModel):
        blends = _read_twins(
            model.blend, half._replace(kept=half.kept[model.blend.training.cohort.ids]), saved
        )
        return tuple(
            _with_blend(model, blend, arrays) for blend, (_, arrays) in zip(blends, saved, strict=True)
        )
    training = half.training(model.training, {"numFold": 0} if isinstance(model, PrunedTree) else None)
    if not model.cause_models:
        return tuple(_read_twin(model, training, *each) for each in saved)
    by_cause = [
        _read_twins(cause, half, [(x["causes"][k], under(f"{k}.", arrays)) for x, arrays in saved])
        for k, cause in enumerate(model.cause_models)
    ]
    return tuple(CompetingRisks(training, models) for models in zip(*by_cause, strict=True))


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _with_blend(model: LandmarkModel, blend: Model, arrays: Arrays) -> LandmarkModel:
    baselines = [
        whole._replace(
            increments=take_finite(arrays, f"increments{k}", len(whole.increments)),
            change=take_finite(arrays, f"change{k}", len(whole.change)),
        )
        for k, whole in enumerate(model.baselines)
    ]
    return LandmarkModel(model.training, *model.forecast_range, model.summaries, blend, baselines)


def _read_twin(model: Model, training: Training, header: Header, arrays: Arrays) -> Model:
    if isinstance(model, PrunedTree):
        return read_tree(training, header, arrays, 1)
    training.control["numTree"] = len(arrays.get("first_node", [0, 0])) - 1
    if not isinstance(model, ProportionalModel):
        return read_forest(training, header, arrays, 1)
    parts = [type(part).read(training, header, arrays, 1) for part in model.parts]
    baseline = read_baseline(training, arrays, "baseline")
    if isinstance(model, Blend):
        return Blend(training, parts, model.slopes, baseline, model.gains, 1)
    return CalibratedForest(training, parts, model.slopes, baseline, 1)
