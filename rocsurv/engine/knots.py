"""Where each covariate's value lies among the knots of its shape."""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Booleans, Floats, Integers


class Knots(NamedTuple):
    """Covariate j has the places first[j] to first[j + 1] - 1: one for a missing value, then its knots."""

    values: Floats  # by place; rising within a covariate's knots
    first: Integers
    extends: Booleans  # by covariate: whether a line goes on past the outer knots, or levels off

    def locate(self, values: Floats) -> tuple[Integers, Floats]:
        """As rows x covariates: each value's place, and how far it is from there towards the next."""
        place, fraction = np.empty(values.shape, dtype=np.int64), np.empty(values.shape)
        _locate(self, np.require(values, np.float64, ["C", "W"]), place, fraction)
        return place, fraction


def interpolate(table: Floats, place: Integers, fraction: Floats) -> Floats:
    """The table's rows, which are places, read on straight lines between them."""
    below = table.take(place, axis=0)
    return below + fraction[..., None] * (table.take(place + 1, axis=0, mode="clip") - below)


@kernel
def _locate(knots: Knots, values: Floats, place: Integers, fraction: Floats) -> None:
    for row in range(values.shape[0]):
        for j in range(values.shape[1]):
            value, low, high = values[row, j], knots.first[j] + 1, knots.first[j + 1] - 1
            share = 0.0
            if value != value:
                low -= 1
            elif low < high:
                while high - low > 1:
                    middle = (low + high) // 2
                    if knots.values[middle] <= value:
                        low = middle
                    else:
                        high = middle
                share = (value - knots.values[low]) / (knots.values[high] - knots.values[low])
                if not (knots.extends[j] and abs(share) < 1e100):
                    share = min(share, 1.0) if share > 0 else 0.0
            place[row, j], fraction[row, j] = low, share
