"""A Cox model moved along each source of its error. The spread of these stand-ins is the delta method's."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from rocsurv.curves.protocols import Model
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.cox.model import CoxModel, LinearPart

_FEWEST_STAND_INS = 40


def stand_ins_for_refits(model: Model, grid: Floats, by_stratum: bool = False) -> tuple[list[Model], float]:
    """Return models that are one standard error up and down along each independent source of error.

    Their variance, times the number that is also returned, is the delta method's. The strata's baselines move
    together, which serves for one subject's curve, unless `by_stratum`.
    """
    causes = list(model.cause_models or [model])
    found: list[Model] = []
    for k, cause in enumerate(causes):
        assert isinstance(cause, CoxModel)
        for moved in _moved(cause, grid, by_stratum):
            each = [*causes[:k], moved, *causes[k + 1 :]]
            found.append(type(model)(model.training, each) if isinstance(model, CompetingRisks) else moved)
    copies = -(-_FEWEST_STAND_INS // len(found))
    return found * copies, (len(found) * copies - 1) / (2 * copies)


def _moved(model: CoxModel, grid: Floats, by_stratum: bool) -> Iterator[CoxModel]:
    if model.estimates.is_infinite.any():
        raise RocsurvError(
            "A coefficient may be infinite, so there are no limits to store. Leave out confInt."
        )
    (slots, errors, means), part, increments = model.by_slot, model.part, model.increments

    def with_changes(step: Floats, factors: Floats) -> CoxModel:
        changed = increments.copy()
        changed.flat[slots] *= factors
        moved = LinearPart(part.matrix, part.coefficients + step, part.centre + usual @ step)
        return CoxModel(model.training, moved, changed, model.estimates, model.method)

    usual = means.mean(axis=0)
    for sign, axis in product((-1, 1), model.root_of_covariance.T):
        yield with_changes(sign * axis, np.exp(-sign * (means - usual) @ axis))
    stratum, time = np.divmod(slots, increments.shape[1])
    piece = np.searchsorted(grid[1:], model.design.timeline.event_times[time])
    cell, steps = np.unique(stratum * len(grid) + piece, return_inverse=True)[1], increments.flat[slots]
    relative = (np.sqrt(np.bincount(cell, (steps * errors) ** 2)) / np.bincount(cell, steps))[cell]
    source = cell if by_stratum else piece
    for sign, k in product((-1, 1), np.unique(source)):
        yield with_changes(np.zeros(len(usual)), (1 + sign * relative * (source == k)).clip(min=0))
