"""A model's refits on halves of its data. They are made once, and kept for as long as it lives."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from rocsurv.core.halves import N_HALVES, Half, Refit, draw_halves
from rocsurv.core.memory import check_memory
from rocsurv.core.workers import heeding_ctrl_c, on_threads, progress_bar
from rocsurv.curves.landmark import Model


class Refits(NamedTuple):
    halves: list[Half]
    refits: list[Refit[Model]]


# Not on the model itself, whose copies and pickles would then carry them.
_KEPT: WeakKeyDictionary[Model, Refits] = WeakKeyDictionary()


@heeding_ctrl_c()
def refits_of(model: Model) -> Refits:
    if model not in _KEPT:
        _check_room(model)
        halves, refits = draw_halves(model.design), []
        with progress_bar(None, len(halves), "Refitting") as advance:
            for refit in on_threads(model.refit, halves, model.n_jobs):
                refits.append(refit)
                advance(1)
        _KEPT[model] = Refits(halves, refits)
    return _KEPT[model]


def _check_room(model: Model) -> None:
    """Each refit holds half of the rows, and thresholds for their ranks. All told, they have 3 forests."""
    cohort, control = model.design.cohort, model.design.control
    n_rows, n_covariates = cohort.values.shape
    each = 4.0 * n_rows * (n_covariates + 5) + 3 * 8.0 * 20 * control["nc"] * n_covariates
    check_memory(
        f"Confidence limits from {N_HALVES} refits",
        N_HALVES * each + 3 * 20.0 * len(model.describe().trees) * cohort.n_subjects,
        "Use fewer trees or covariates, or leave out confInt.",
    )
