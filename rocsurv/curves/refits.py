"""A model's refits on halves of its data. They are made once, and kept for as long as it lives."""

import copyreg
import io
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from rocsurv.core.half_samples import N_HALVES, HalfSample, Refit, draw_halves
from rocsurv.core.machine.memory import check_memory
from rocsurv.core.machine.workers import heeding_ctrl_c, on_cluster_or_threads, progress_bar
from rocsurv.curves.protocols import Model
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError


@dataclass
class Refitted:
    half: HalfSample | None  # an exported model does not say who was in it
    refit: Refit[Model]

    def __reduce__(self) -> tuple[Any, ...]:
        """Between a cluster's workers it goes as it is, since a twin lacks parts that a saved model needs."""
        pickler = pickle.Pickler(file := io.BytesIO())
        pickler.dispatch_table = {
            kind: reduce for kind, reduce in copyreg.dispatch_table.items() if Model not in kind.__mro__
        }
        pickler.dump((self.half, self.refit))
        return _arrived, (file.getvalue(),)


def _arrived(pickled: bytes) -> Refitted:
    return Refitted(*pickle.loads(pickled))


# Not on the model itself, whose copies and pickles would then carry them.
_KEPT: WeakKeyDictionary[Model, list[Refitted] | Callable[[Model], list[Refitted]]] = WeakKeyDictionary()


def read_refits(model: Model, read: Callable[[Model], Floats]) -> Iterator[tuple[Refitted, list[Floats]]]:
    """Yield each of the model's refits, with the table that `read` makes from each of its twins."""
    refits = refits_of(model)
    tables = on_cluster_or_threads(lambda each: list(map(read, each.refit.twins)), refits, model.n_jobs)
    return zip(refits, tables, strict=True)


def kept_refits(model: Model) -> list[Refitted]:
    """Return the refits that have been made or loaded so far: all of them, or none."""
    if callable(kept := _KEPT.get(model, [])):
        kept = _KEPT[model] = kept(model)
    return kept


def keep_refits(model: Model, refits: list[Refitted] | Callable[[Model], list[Refitted]]) -> None:
    """A function is called with the model when its refits are first wanted."""
    _KEPT[model] = refits


@heeding_ctrl_c()
def refits_of(model: Model) -> list[Refitted]:
    if model not in _KEPT:
        if not model.can_refit:
            raise RocsurvError(
                "Confidence limits come from refits on the training subjects, and this model holds neither. "
                "Export the fit that it came from with confInt=0.95, or leave out confInt. "
                "A recalibrated model has no limits."
            )
        _check_room(model)
        halves, refits = draw_halves(model.training), []
        with progress_bar(None, len(halves), "Refitting") as advance:
            for each in on_cluster_or_threads(lambda x: Refitted(x, model.refit(x)), halves, model.n_jobs):
                refits.append(each)
                advance(1)
        _KEPT[model] = refits
    return kept_refits(model)


def _check_room(model: Model) -> None:
    """Each refit holds half of the rows, and thresholds for their ranks. Together they have three forests."""
    cohort, control = model.training.cohort, model.design.control
    n_rows, n_covariates = cohort.values.shape
    each = 4.0 * n_rows * (n_covariates + 5) + 3 * 8.0 * 20 * control["nc"] * n_covariates
    check_memory(
        f"Confidence limits from {N_HALVES} refits",
        N_HALVES * each + 3 * 20.0 * len(model.describe().trees) * cohort.n_subjects,
        "Use fewer trees or covariates, or leave out confInt.",
    )
