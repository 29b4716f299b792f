"""Linear constraints on coefficients, and the nearest coefficients that meet them."""

from typing import Any, NamedTuple

import numpy as np

from rocsurv.engine.timeline import Floats, Integers

_ROUNDING = 1e-13


class Cone(NamedTuple):
    """The coefficients whose product with each row is at least 0."""

    rows: Any  # a sparse array of constraints x coefficients
    group: Integers  # by row: those of a group are so alike that few of them bind

    def nearest(self, coefficients: Floats, covariance: Any) -> Floats:
        """By Mahalanobis distance. Each group's worst breach joins the constraints, until none is left."""
        held, nearest = np.arange(0), coefficients
        while True:
            slack = self.rows @ nearest
            slack[held] = 0
            broken = np.argsort(slack)[: np.sum(slack < -_ROUNDING)]
            if not len(broken):
                return nearest
            held = np.append(held, broken[np.unique(self.group[broken], return_index=True)[1]])
            rows = self.rows[held]
            moves = covariance @ rows.T.toarray()
            nearest = coefficients + moves @ _multipliers(rows @ moves, rows @ coefficients)


def _multipliers(covariance: Floats, slack: Floats) -> Floats:
    """The dual problem, as least squares with no negative unknown. The constraints may be dependent."""
    from scipy.optimize import nnls

    scale = covariance.diagonal() ** -0.5
    sizes, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    is_kept = sizes > 1e-15 * sizes[-1]
    roots, axes = sizes[is_kept] ** 0.5, axes[:, is_kept]
    return scale * nnls((axes * roots).T, -(scale * slack) @ axes / roots, maxiter=50 * len(slack))[0]
