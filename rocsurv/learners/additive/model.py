"""A fitted additive model: a shape for each covariate, whose straight part may drift with time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rocsurv.engine.knots import interpolate, sum_shapes
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.additive.basis import Basis

_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Additive:
    basis: Basis
    drifting: Integers  # the columns that have a second coefficient, after all the first ones
    phase: Floats  # by event time, rising in a few steps: what multiplies those
    coefficients: Floats
    covariances: Sequence[Floats]  # by covariate: of its columns' first coefficients
    fold: Integers  # by training subject
    held_out: Floats  # folds x coefficients, each fitted without that fold

    @cached_property
    def shapes(self) -> Floats:
        """The whole fit and then each fold's x places x 2: the steady log risk, and its drift."""
        sets, width = np.vstack([self.coefficients, self.held_out]), len(self.basis.roles)
        both = np.zeros((width, len(sets), 2))
        both[:, :, 0], both[self.drifting, :, 1] = sets.T[:width], sets.T[width:]
        combined = self.basis.combine(both.reshape(width, 2 * len(sets)))
        return np.ascontiguousarray(combined.reshape(-1, len(sets), 2).swapaxes(0, 1))

    def parts(self, values: Floats, subject: Integers | None = None) -> Floats:
        """Rows x 2: the log risk at event time k is [:, 0] + phase[k] * [:, 1].

        Given each row's number among the training subjects, its own fold is left out.
        """
        parts, n_places = np.empty((len(values), 2)), self.shapes.shape[1]
        for batch in batches(len(values), _CELLS_AT_ONCE // values.shape[1]):
            rows = slice(batch.start, batch.stop)
            place, fraction = self.basis.knots.locate(values[rows])
            if subject is not None:
                place += (1 + self.fold[subject[rows], None]) * n_places
            parts[rows] = sum_shapes(self.shapes.reshape(-1, 2), place, fraction)
        return parts

    def by_column(self, values: Floats, subject: Integers | None = None) -> Floats:
        """Return each covariate's steady log risk and its drift, as rows x covariates x 2."""
        place, fraction = self.basis.knots.locate(values)
        if subject is not None:
            place += (1 + self.fold[subject, None]) * self.shapes.shape[1]
        return interpolate(self.shapes.reshape(-1, 2), place, fraction)
