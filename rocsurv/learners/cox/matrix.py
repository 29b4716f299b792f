"""R's model matrix as plain data, which turns the covariates of any rows into its columns and strata."""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.protocols import RowsToExplain
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError
from rocsurv.learners.cox.bases import SplineBasis


class MatrixTerm(NamedTuple):
    """Its columns are the products of one function from each basis, with the first basis varying fastest."""

    name: str
    labels: tuple[str, ...]  # by column
    covariates: tuple[int, ...]  # by basis: the one that it reads
    bases: tuple[SplineBasis, ...]

    def columns(self, values: Floats, only: tuple[int, ...] | None = None) -> Floats:
        """With `only`, the bases of all other covariates count as 1."""
        found = np.ones((len(values), 1))
        for j, basis in zip(self.covariates, self.bases, strict=True):
            own = basis.at(values[:, j]) if only is None or j in only else np.ones((1, basis.table.shape[2]))
            found = (own[:, :, None] * found[:, None]).reshape(len(values), own.shape[1] * found.shape[1])
        return found

    def shapley(self, coefficients: Floats, contrast: RowsToExplain) -> Iterator[tuple[int, Floats]]:
        """Yield each of its covariates, with that covariate's Shapley values in this term."""
        players = set(self.covariates)
        for size in range(len(players) + 1):
            for known in combinations(players, size):
                usual = contrast.share @ self.columns(contrast.reference, tuple(players.difference(known)))
                worth = self.columns(contrast.rows, known) @ (usual * coefficients)
                for j in players:
                    ways = len(players) * comb(len(players) - 1, size - (j in known))
                    yield j, worth / ways * (1 if j in known else -1)


class ModelMatrix(NamedTuple):
    covariates: tuple[Covariate, ...]
    terms: tuple[MatrixTerm, ...]
    offsets: tuple[MatrixTerm, ...]  # each has one column, whose coefficient is 1
    stratifiers: tuple[int, ...]  # the covariates whose values make a stratum
    strata: Floats  # strata x stratifiers; without any there is one stratum
    typical: Floats  # by covariate: what stands in for a missing value, or a level that no training row had

    @property
    def labels(self) -> list[str]:
        return [label for term in self.terms for label in term.labels]

    @property
    def term_of_column(self) -> Integers:
        return np.repeat(np.arange(len(self.terms)), [len(term.labels) for term in self.terms])

    def filled(self, values: Floats) -> Floats:
        if np.isfinite(values).all():
            return values
        for j in np.flatnonzero(np.isinf(values).any(axis=0)):
            raise RocsurvError(
                f"The covariate {self.covariates[j].name!r} is infinite in some rows, which a Cox model "
                "cannot use. Look for the log of 0 or a division by 0, or leave those rows out."
            )
        return np.where(np.isnan(values), self.typical, values)

    def columns(self, values: Floats) -> Floats:
        """Return the terms' columns, and last the sum of the offsets."""
        values, columns = self.filled(values), np.zeros((len(self.labels) + 1, len(values)))
        for number, term in enumerate(self.terms):
            columns[:-1][self.term_of_column == number] = term.columns(values).T
        for term in self.offsets:
            columns[-1] += term.columns(values)[:, 0]
        return columns.T

    def stratum(self, values: Floats) -> Integers:
        if not self.stratifiers:
            return np.zeros(len(values), dtype=np.int64)
        given = self.filled(values)[:, self.stratifiers]
        known, asked = (pd.MultiIndex.from_arrays(list(table.T)) for table in (self.strata, given))
        if ((found := known.get_indexer(asked)) < 0).any():
            raise RocsurvError(
                f"No training row was in the stratum {self.stratum_name(given[found.argmin()])}, so it has "
                "no baseline hazard. Recode those rows, or leave them out."
            )
        return found

    def stratum_name(self, values: Floats) -> str:
        pairs = zip((self.covariates[j] for j in self.stratifiers), values, strict=True)
        return ", ".join(
            f"{x.name}={x.levels[int(value)] if x.levels else f'{value:g}'}" for x, value in pairs
        )
