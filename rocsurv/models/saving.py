"""A fit as plain values and arrays, for files and for pickle.

The risk tables are not stored: they are rebuilt from the cohort, the trees and the sample counts.
Every release must read every earlier format, so a change here needs a new version and a migration.
"""

import os
from typing import Any

import numpy as np

from rocsurv.data.cohort import Cohort
from rocsurv.data.schema import Schema
from rocsurv.engine.prune import Subtrees
from rocsurv.engine.trees import Trees
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.models import integrity, stored_tuning
from rocsurv.models.archive import FORMAT_VERSION, Arrays, Header, check_version, read_archive, write_archive
from rocsurv.models.arguments import job_count, positive_number, time_point, whole_number
from rocsurv.models.control import read_control
from rocsurv.models.design import Design
from rocsurv.models.forest import RocForest
from rocsurv.models.integrity import require, take
from rocsurv.models.tree import Pruning, RocTree

_ARRAY_CONTROLS = ("inbag", "folds")


def save(fit: RocTree | RocForest, path: str | os.PathLike[str]) -> None:
    header, arrays = _take_apart(fit)
    if arrays["ids"].dtype.hasobject:
        header["ids"] = _ids_as_json(arrays.pop("ids"))
    write_archive(_checked_path(path), header, arrays)


def load(path: str | os.PathLike[str], *, n_jobs: int = -1) -> RocTree | RocForest:
    """Read a model written by a fit's `save` method, in this or any earlier release. No code in it is run.

    `n_jobs` is the number of threads for its predictions.
    """
    header, arrays = read_archive(_checked_path(path))
    if "ids" not in arrays:
        require(isinstance(header.get("ids"), list), "ids")
        arrays["ids"] = np.fromiter(map(_id_from_json, header["ids"]), dtype=object)
    return _put_together(header, arrays, job_count(n_jobs))


def pickled(fit: RocTree | RocForest) -> tuple[Any, ...]:
    header, arrays = _take_apart(fit)
    return unpickle, (header | {"version": FORMAT_VERSION}, arrays, fit._n_jobs)


def unpickle(header: Header, arrays: Arrays, n_jobs: int) -> RocTree | RocForest:
    """Pickles name this function, so it cannot move."""
    check_version(header, "This pickled model")
    # Compiled loops take writable arrays, which a memory-mapped pickle does not give.
    return _put_together(header, {name: np.array(array, order="C") for name, array in arrays.items()}, n_jobs)


def _checked_path(path: Any) -> str | os.PathLike[str]:
    if not isinstance(path, str | os.PathLike):
        raise RocsurvError(f"path must be a file name, not {type(path).__name__}.")
    return path


def _take_apart(fit: RocTree | RocForest) -> tuple[Header, Arrays]:
    design, cohort = fit._design, fit._design.cohort
    header: Header = {
        "schema": design.schema.to_dict(),
        "control": {name: value for name, value in design.control.items() if name not in _ARRAY_CONTROLS},
        "splitBy": design.split_by,
        "seed": design.seed,
        "bandwidth": fit.bandwidth,
        "origin": design.timeline.origin,
    }
    names = ("subject", "start", "stop", "event", "values", "ids", "by_appearance", "by_id")
    arrays = {name: getattr(cohort, name) for name in names}
    arrays |= {name: design.control[name] for name in _ARRAY_CONTROLS if design.control[name] is not None}
    if isinstance(fit, RocTree):
        pruning = fit._pruning
        header |= {"kind": "tree", "size": len(fit._tree.leaves)}
        arrays |= Trees.join([pruning.full])._asdict() | pruning.subtrees._asdict()
        arrays |= {"sizes": pruning.sizes, "alphas": pruning.alphas, "held_out": pruning.held_out}
    else:
        header["kind"] = "forest"
        arrays |= fit._trees._asdict() | {"weights": fit._weights}
        if fit._growing is not fit._weights:
            arrays["growing"] = fit._growing
        more_header, more_arrays = stored_tuning.take_apart(fit)
        header, arrays = header | more_header, arrays | more_arrays
    return header, arrays


def _put_together(header: Header, arrays: Arrays, n_jobs: int) -> RocTree | RocForest:
    require(header.get("kind") in ("tree", "forest") and header.get("splitBy") in ("dCON", "CON"), "kind")
    ensemble = header["kind"] == "forest"
    schema = Schema.from_dict(header.get("schema"))
    cohort = _read_cohort(arrays, schema)
    require(isinstance(header.get("control"), dict), "control")
    try:
        control = header["control"] | {name: arrays.get(name) for name in _ARRAY_CONTROLS}
        seed = whole_number("seed", header.get("seed"), 0)
        # Format 1 counted lengths of follow-up from 0, and its models keep their predictions.
        origin = time_point("origin", header.get("origin", 0.0))
        require(origin <= cohort.start.min(), "origin of time")
        design = Design(
            cohort, schema, read_control(control, ensemble), header["splitBy"], ensemble, seed, origin
        )
        bandwidth = (
            None if control.get("h") == "node" else positive_number("bandwidth", header.get("bandwidth"))
        )
    except RocsurvError as error:
        raise RocsurvError(f"The saved model is damaged, or too large for this machine: {error}") from error
    trees = Trees(
        take(arrays, "nodes", np.int32, None, 3),
        take(arrays, "goes_right", np.bool_, None, None),
        take(arrays, "first_node", np.int64, design.control["numTree"] + 1 if ensemble else 2),
    )
    integrity.check_trees(trees, design)
    fit = (
        _read_forest(header, arrays, design, trees, n_jobs)
        if ensemble
        else _read_tree(header, arrays, design, trees, n_jobs)
    )
    fit._smoothing = fit._smoothing._replace(bandwidth=bandwidth)
    return fit


def _read_cohort(arrays: Arrays, schema: Schema) -> Cohort:
    subject, ids = take(arrays, "subject", np.int64, None), take(arrays, "ids", np.generic, None)
    cohort = Cohort(
        subject=subject,
        start=take(arrays, "start", np.float64, len(subject)),
        stop=take(arrays, "stop", np.float64, len(subject)),
        event=take(arrays, "event", np.bool_, len(subject)),
        values=take(arrays, "values", np.float64, len(subject), len(schema.covariates)),
        ids=ids,
        by_appearance=take(arrays, "by_appearance", np.int64, len(ids)),
        by_id=take(arrays, "by_id", np.int64, len(ids)),
    )
    integrity.check_cohort(cohort, schema.covariates)
    return cohort


def _read_forest(header: Header, arrays: Arrays, design: Design, trees: Trees, n_jobs: int) -> RocForest:
    shape = (trees.n_trees, design.cohort.n_subjects)
    weights = take(arrays, "weights", np.unsignedinteger, *shape)
    growing = (
        take(arrays, "growing", weights.dtype, *shape) if design.control["sampling"] == "honest" else weights
    )
    for counts in (weights, growing):
        integrity.check_counts(counts)
    forest = RocForest(design, trees, growing, weights, n_jobs)
    stored_tuning.restore(forest, header, arrays)
    return forest


def _read_tree(header: Header, arrays: Arrays, design: Design, trees: Trees, n_jobs: int) -> RocTree:
    full = trees.tree(0)
    n_leaves = len(full.leaves)
    subtrees = Subtrees(
        take(arrays, "splits", np.int64, n_leaves - 1), take(arrays, "icon", np.float64, n_leaves)
    )
    integrity.check_nesting(full, subtrees.splits)
    sizes, size = take(arrays, "sizes", np.int64, None), header.get("size")
    require(
        type(size) is int and len(sizes) and all(1 <= each <= n_leaves for each in [size, *sizes]),
        "tree sizes",
    )
    held_out = take(arrays, "held_out", np.float64, None, len(sizes))
    require(len(held_out) != 1 and np.isfinite(held_out).all(), "cross-validation scores")
    pruning = Pruning(full, subtrees, sizes, take(arrays, "alphas", np.float64, len(sizes)), held_out)
    return RocTree(design, pruning, header["size"], n_jobs)


def _ids_as_json(ids: np.ndarray) -> list[Any]:
    turned_to_text = []

    def plain(label: Any) -> Any:
        if isinstance(label, tuple):
            return [plain(part) for part in label]
        value = label.item() if isinstance(label, np.generic) else label
        if value is None or isinstance(value, str | int | float):
            return value
        turned_to_text.append(label)
        return str(label)

    labels = [plain(label) for label in ids]
    if turned_to_text:
        warn(
            f"Ids such as {first_few(turned_to_text, 2)} are saved as text, since the file holds no objects."
        )
    return labels


def _id_from_json(label: Any) -> Any:
    return tuple(map(_id_from_json, label)) if isinstance(label, list) else label
