"""A model as plain values and arrays, for files and for pickle.

Every release must read every earlier format, so a change here needs a new version and a migration.
"""

import copyreg
import os
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np

from rocsurv.core.saved import Arrays, Header, require
from rocsurv.core.training import cohort_of_cause
from rocsurv.curves.protocols import Model
from rocsurv.errors import RocsurvError
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.exported.landmark import Exported
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.multistate import MultiState
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.part import ForestPart
from rocsurv.learners.trees.saving import read_forest, read_tree, write_forest, write_tree
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.storage.archive import VERSIONS, check_version, read_archive, read_json, write_archive
from rocsurv.storage.blends import read_baseline, read_blend, read_blend_training_data, write_blend
from rocsurv.storage.cox import read_cox, write_cox
from rocsurv.storage.exported.document import as_text, write_document
from rocsurv.storage.exported.reading import read_exported
from rocsurv.storage.landmarks import read_landmarks, write_landmarks
from rocsurv.storage.refits import offer_refits, under, write_refits
from rocsurv.storage.training import (
    OF_A_COHORT,
    cohort_arrays,
    id_from_json,
    ids_as_json,
    read_training_data,
    write_training_data,
)

_OF_ONE_CAUSE = ("forest", "blend", "cox")


class Kind(NamedTuple):
    learners: tuple[type[Any], ...]
    write: Callable[[Any], tuple[Header, Arrays]]  # all but the training
    read: Callable[[Header, Arrays, int], Model]


def _read_tree(header: Header, arrays: Arrays, n_jobs: int) -> PrunedTree:
    return read_tree(read_training_data(header, arrays, ensemble=False), header, arrays, n_jobs)


def _write_forest(model: Forest | CalibratedForest) -> tuple[Header, Arrays]:
    if isinstance(model, Forest):
        return write_forest(model)
    header, arrays = model.parts[0].write()
    return header, arrays | {"baseline": model.baseline.increments}


def _read_forest(header: Header, arrays: Arrays, n_jobs: int) -> Model:
    training = read_training_data(header, arrays, ensemble=True)
    if not training.control["calibrate"]:
        return read_forest(training, header, arrays, n_jobs)
    part = ForestPart.read(training, header, arrays, n_jobs)
    return CalibratedForest(training, [part], np.ones(1), read_baseline(training, arrays, "baseline"), n_jobs)


def _write_causes(model: CompetingRisks) -> tuple[Header, Arrays]:
    """Write each cause as a model of its own, but without the cohort, which they share."""
    shared, headers = [*write_training_data(model.training)[1], *OF_A_COHORT], []
    arrays: Arrays = {}
    for number, part in enumerate(model.cause_models, 1):
        header, own = _take_apart(part)
        headers.append(header)
        arrays |= {f"cause{number}.{name}": array for name, array in own.items() if name not in shared}
    return {"parts": headers}, arrays


def _read_causes(header: Header, arrays: Arrays, n_jobs: int) -> CompetingRisks:
    headers = header.get("parts")
    require(isinstance(headers, list) and all(isinstance(part, dict) for part in headers), "list of causes")
    kinds = [part.get("kind") for part in header["parts"]]
    is_blend = isinstance(header.get("control"), dict) and "additive" in header["control"]
    training = (
        read_blend_training_data(header, arrays) if is_blend else read_training_data(header, arrays, True)
    )
    # A rare transition of a blend has a Cox model.
    is_multistate = training.schema.is_multistate
    allowed = [{"cox", "blend"} if is_blend else {"cox"}] if is_multistate else [{x} for x in _OF_ONE_CAUSE]
    require(any(all(kind in list(each) for kind in kinds) for each in allowed), "list of causes")
    require(is_multistate or is_blend == ("blend" in kinds), "list of causes")
    controls = {name: x for name, x in write_training_data(training)[1].items() if name not in OF_A_COHORT}
    require(len(kinds) == len(training.schema.causes) > 0, "list of causes")
    parts = []
    for number, part in enumerate(header["parts"], 1):
        own = {name: x for name, x in under(f"cause{number}.", arrays).items() if name not in OF_A_COHORT}
        # From the whole, so that no part can disagree with it about the data.
        own |= controls | cohort_arrays(cohort_of_cause(training.cohort, training.schema, number))
        same = {
            "version": header["version"],
            "origin": header.get("origin"),
            "schema": training.schema.of_cause(number).to_dict(),
        }
        parts.append(_put_together(part | same, own, n_jobs))
    return (MultiState if is_multistate else CompetingRisks)(training, parts)


def _write_landmark_model(model: LandmarkModel) -> tuple[Header, Arrays]:
    """Write the blend as a model of its own, whose cohort is the stack."""
    (header, arrays), (of_blend, stacked) = write_landmarks(model), _take_apart(model.blend)
    return header | {"stack": of_blend}, arrays | {f"stack.{name}": x for name, x in stacked.items()}


def _read_landmark_model(header: Header, arrays: Arrays, n_jobs: int) -> LandmarkModel:
    of_blend = header.get("stack")
    require(isinstance(of_blend, dict) and of_blend.get("kind") in ("blend", "causes"), "stack")
    stacked = under("stack.", arrays)
    blend = _put_together(header["stack"] | {"version": header["version"]}, stacked, n_jobs)
    return read_landmarks(header, arrays, blend)


KINDS = {
    "tree": Kind((PrunedTree,), write_tree, _read_tree),
    "forest": Kind((Forest, CalibratedForest), _write_forest, _read_forest),
    "blend": Kind((Blend,), write_blend, read_blend),
    "cox": Kind((CoxModel,), write_cox, read_cox),
    "causes": Kind((CompetingRisks, MultiState), _write_causes, _read_causes),
    "landmark": Kind((LandmarkModel,), _write_landmark_model, _read_landmark_model),
}


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    (header, arrays), refits = _take_apart(model), write_refits(model)
    header, arrays = header | refits[0], arrays | refits[1]
    if arrays["ids"].dtype.hasobject:
        header["ids"] = ids_as_json(arrays.pop("ids"))
    write_archive(checked_path(path), header, arrays)


def load_model(path: str | os.PathLike[str], n_jobs: int) -> Model:
    if (text := read_json(checked_path(path))) is not None:
        return read_exported(text, repr(os.fspath(path)), n_jobs)
    header, arrays = read_archive(path)
    if "ids" not in arrays:
        require(isinstance(header.get("ids"), list), "ids")
        arrays["ids"] = np.fromiter(map(id_from_json, header["ids"]), dtype=object)
    model = _put_together(header, arrays, n_jobs)
    offer_refits(model, header, arrays)
    return model


def _pickled(model: Model) -> tuple[Any, ...]:
    header, arrays = _take_apart(model)
    return unpickle, (header | VERSIONS, arrays, model.n_jobs)


def unpickle(header: Header, arrays: Arrays, n_jobs: int) -> Model:
    """Rebuild a pickled model. Pickles name this function, so it cannot move."""
    check_version(header, "This pickled model")
    # Compiled loops take writable arrays, which a memory-mapped pickle does not give.
    return _put_together(header, {name: np.array(array, order="C") for name, array in arrays.items()}, n_jobs)


def _pickled_export(model: Exported) -> tuple[Any, ...]:
    return unpickle_exported, (as_text(write_document(model)), model.n_jobs)


def unpickle_exported(text: str, n_jobs: int) -> Model:
    """Pickles name this function, so it cannot move."""
    return read_exported(text, "This pickled model", n_jobs)


def checked_path(path: Any) -> str | os.PathLike[str]:
    if not isinstance(path, str | os.PathLike):
        raise RocsurvError(f"path must be a file name, not {type(path).__name__}.")
    return path


def _take_apart(model: Model) -> tuple[Header, Arrays]:
    name = next(name for name, kind in KINDS.items() if type(model) in kind.learners)
    header, arrays = write_training_data(model.training)
    own_header, own_arrays = KINDS[name].write(model)
    return header | {"kind": name, "bandwidth": model.smoothing.bandwidth} | own_header, arrays | own_arrays


def _put_together(header: Header, arrays: Arrays, n_jobs: int) -> Model:
    require(header.get("kind") in list(KINDS), "kind")
    model = KINDS[header["kind"]].read(header, arrays, n_jobs)
    require(not model.training.schema.causes or header["kind"] not in _OF_ONE_CAUSE, "list of causes")
    if model.smoothing.bandwidth is not None and not model.smoothing.by_cause:
        bandwidth = header.get("bandwidth")
        require(isinstance(bandwidth, float) and 0 < bandwidth < np.inf, "bandwidth")
        model.smoothing = model.smoothing._replace(bandwidth=bandwidth)
    return model


# Whatever holds a model, such as a prediction, thus pickles it in the format that later releases read.
for _kind in KINDS.values():
    for _learner in _kind.learners:
        copyreg.pickle(_learner, _pickled)
for _learner in get_args(Exported):
    copyreg.pickle(_learner, _pickled_export)
