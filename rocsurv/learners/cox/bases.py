"""R's bases for one variable, each as piecewise polynomials."""

from math import factorial
from typing import NamedTuple

import numpy as np

from rocsurv.engine.timeline import Floats

_FEWEST_FOR_QUANTILES, _HEAVY_TIES = 100, 0.05


class SplineBasis(NamedTuple):
    """Functions of one number. A value's piece is the count of knots at or below it."""

    knots: Floats
    origins: Floats  # by piece: the powers are of the distance from here
    table: Floats  # pieces x powers x functions

    def at(self, x: Floats) -> Floats:
        """Return a row for each value, and a column for each function."""
        piece = np.searchsorted(self.knots, x, side="right") if len(self.knots) else np.zeros(1, dtype=int)
        distance, found = (x - self.origins[piece])[:, None], self.table[piece, -1]
        for power in reversed(range(self.table.shape[1] - 1)):
            found = found * distance + self.table[piece, power]
        return np.broadcast_to(found, (len(x), found.shape[1]))


def steps(values: Floats, table: Floats) -> SplineBasis:
    """Give each of the sorted values, such as a factor's codes, its row of the table."""
    return SplineBasis((values[1:] + values[:-1]) / 2, values, table[:, None])


def powers(degree: int) -> SplineBasis:
    return SplineBasis(np.empty(0), np.zeros(1), np.eye(degree + 1)[None, :, 1:])


def orthogonal(x: Floats, degree: int) -> SplineBasis:
    """R's poly(): orthonormal over x, each with a positive leading coefficient."""
    centre, scale = x.mean(), x.std()
    triangle = np.linalg.qr(np.vander((x - centre) / scale, degree + 1, increasing=True), mode="r")
    table = np.linalg.inv(triangle) * np.sign(np.diag(triangle)) / scale ** np.arange(degree + 1)[:, None]
    return SplineBasis(np.empty(0), np.array([centre]), table[None, :, 1:])


def natural(knots: Floats) -> SplineBasis:
    """R's ns(): the cubic B-splines but the first, rotated so as to be straight past the outer knots."""
    from scipy.interpolate import BSpline

    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    rotation = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    origins = np.append(knots[0], knots)
    table = np.stack([splines(origins, power) @ rotation / factorial(power) for power in range(4)], axis=1)
    table[[0, -1], 2:] = 0
    return SplineBasis(knots, origins, table)


def restricted_cubic(knots: Floats) -> SplineBasis:
    """rms's rcs(): the value itself, and then Harrell's truncated powers."""
    before, last = knots[-2:]
    share = (last - knots[:-2]) / (last - before)
    mixing = np.vstack([np.eye(len(share)), -share, share - 1]) / (last - knots[0]) ** 2
    origins = np.append(knots[0], knots)
    distance, is_past = origins[:, None] - knots, np.tri(len(origins), len(knots), -1)
    cubes = [is_past * ways * distance ** (3 - power) @ mixing for power, ways in enumerate((1, 3, 3, 1))]
    table = np.pad(np.stack(cubes, axis=1), ((0, 0), (0, 0), (1, 0)))
    table[:, 0, 0], table[:, 1, 0], table[-1, 2:] = origins, 1, 0
    return SplineBasis(knots, origins, table)


def harrell_knots(x: Floats, count: int) -> Floats:
    """Place knots at the quantiles that rms uses. There are fewer if some coincide."""
    distinct, repeats = np.unique(x, return_counts=True)
    if len(distinct) <= count + 2:
        return distinct[1:-1]
    outer, is_heavy = 0.1 if count == 3 else 0.05 if count < 7 else 0.025, repeats >= _HEAVY_TIES * len(x)
    # Where only an extreme value is common, as 0 often is, its neighbour is a knot and both are set aside.
    low, high = is_heavy[[0, -1]] & ~is_heavy[1:-1].any()
    rest = np.sort(x[(x >= distinct[2 * low]) & (x <= distinct[-1 - 2 * high])])
    n_free = count - low - high
    shares = np.linspace(outer, 1 - outer, n_free) if n_free > 2 else [0.5, 1 - outer][:n_free]
    knots = np.concatenate(
        [distinct[1:2][: int(low)], np.quantile(rest, shares), distinct[-2:-1][: int(high)]]
    )
    if 5 <= len(rest) < _FEWEST_FOR_QUANTILES:
        knots[[0, -1]] = np.where([low, high], knots[[0, -1]], rest[[4, -5]])
    return np.unique(knots)
