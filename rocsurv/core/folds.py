"""Dealing subjects or clusters into the folds of a cross-validation."""

from collections.abc import Sequence

import numpy as np

from rocsurv.engine.timeline import Integers


def deal_folds(shuffled: Integers, n_folds: int, strata: Sequence[np.ndarray] = ()) -> Integers:
    """Give each unit a fold, counted from 0, by dealing the `shuffled` units out in turn like cards.

    Each of `strata` has a value for each unit, such as its number of events. The units are sorted by those
    values first, the last stratum foremost, so that every fold gets an even share of each kind.
    """
    if strata:
        shuffled = shuffled[np.lexsort([stratum[shuffled] for stratum in strata])]
    return np.argsort(shuffled) % n_folds
