"""Cox's regression with more columns than rows. No matrix of columns x columns is ever formed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rocsurv.core.regression import Regression
from rocsurv.engine.timeline import Floats


class SpanInformation(NamedTuple):
    """The matrix root.T @ root, whose rank is below the number of rows."""

    root: Floats

    def __matmul__(self, vector: Floats) -> Floats:
        return (self.root @ vector) @ self.root


@dataclass(frozen=True)
class SpanCovariance:
    """The posterior covariance by Woodbury's identity: the prior's, less explained.T @ explained."""

    root: Floats  # of the information
    variance: Floats

    @cached_property
    def _whitening(self) -> Floats:
        from scipy.linalg.lapack import dtrtri

        scaled = self.root * np.sqrt(self.variance)
        factor = np.linalg.cholesky(scaled @ scaled.T + np.eye(len(scaled)))
        return dtrtri(factor, lower=True)[0]

    def explained(self) -> Floats:
        from scipy.linalg.blas import dtrmm

        transposed = (self.root * self.variance).T
        return dtrmm(1.0, self._whitening, transposed, side=1, lower=True, trans_a=True, overwrite_b=True).T

    def log_shrinkage(self) -> float:
        """The log of its determinant over the prior's."""
        return 2 * float(np.log(self._whitening.diagonal()).sum())

    def diagonal(self) -> Floats:
        explained = self.explained()
        return self.variance - np.einsum("ij,ij->j", explained, explained)

    def __matmul__(self, columns: Floats) -> Floats:
        spread = columns.T * self.variance
        return (
            spread - spread @ self.root.T @ self._whitening.T @ self._whitening @ self.root * self.variance
        ).T

    def sandwich(self, scores: Floats | None) -> tuple[Floats, Floats]:
        """`left` and `right` such that the covariance is the prior's plus left.T @ right.

        It is robust if the units' scores are given.
        """
        explained = self.explained()
        if scores is None:
            return -explained, explained
        influence, overlap = (self @ scores.T).T, (explained / self.variance) @ explained.T
        return np.vstack([influence, overlap @ explained - 2 * explained]), np.vstack([influence, explained])


class SpanRegression(Regression):
    """No coefficient may drift."""

    def information(self, coefficients: Floats) -> Any:
        """It is found as if each row's log risk were a coefficient, and carried to the columns."""
        from scipy.linalg.lapack import dpstrf

        matrix = self.columns.matrix
        by_row = Regression(self.columns._replace(matrix=np.eye(len(matrix))), self.likelihood)
        factor, order, rank, _ = dpstrf(by_row.information(matrix @ coefficients))
        root = np.zeros((max(rank, 1), len(matrix)))
        root[:rank, order - 1] = np.triu(factor[:rank])
        return SpanInformation(root @ matrix)

    def covariance(self, information: Any, variance: Floats) -> Any:
        return SpanCovariance(information.root, variance)
