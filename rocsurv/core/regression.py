"""Cox's regression on many columns, some of whose coefficients drift with time."""

from typing import Any, NamedTuple

import numpy as np

from rocsurv.core.cone import Cone
from rocsurv.core.cox import PartialLikelihood, bands_of_size
from rocsurv.engine.timeline import Floats, Integers

_ROWS_AT_ONCE = 2**12
# The information is summed over every case, or over evenly spaced ones if cases x coefficients is more.
_MOST_CELLS, _FEWEST_CASES = 2**18, 256
_MOST_STEPS = 40
# Where a coefficient runs away, the search stops before sums of risks overflow or vanish.
_MOST_LOG_RISK, _HALVINGS_AT_LIMIT = 650.0, 4


class Columns(NamedTuple):
    """A spell's covariates are its row of `matrix`, and then that row's `drifting` columns times `phase`."""

    matrix: Any  # an array; or a sparse one, whose product with `table` is never spelt out
    drifting: Integers
    row: Integers  # by spell
    phase: Floats  # by spell
    table: Floats | None = None

    @classmethod
    def steady(cls, matrix: Floats) -> "Columns":
        return cls(matrix, np.arange(0), np.arange(len(matrix)), np.zeros(len(matrix)))

    @property
    def width(self) -> int:
        return int((self.matrix if self.table is None else self.table).shape[1])

    @property
    def size(self) -> int:
        return self.width + len(self.drifting)

    def take(self, spells: np.ndarray | slice) -> "Columns":
        return self._replace(row=self.row[spells], phase=self.phase[spells])

    def log_risk(self, coefficients: Floats) -> Floats:
        both = np.zeros((2, self.width))
        both[0], both[1, self.drifting] = np.split(coefficients, [self.width])
        if self.table is None:
            steady, drift = both @ self.matrix.T
        else:
            steady, drift = (self.matrix @ each for each in both @ self.table.T)
        return steady[self.row] + self.phase * drift[self.row]

    def by_row(self, amounts: Floats, power: int) -> np.ndarray:
        """The sum over each row's spells of amount x that power of the phase."""
        return np.bincount(self.row, amounts * self.phase**power, self.matrix.shape[0])

    def total(self, amounts: Floats) -> Floats:
        """Return the sum over spells of each one's amount times its covariates."""
        both = [self.by_row(amounts, 0), self.by_row(amounts, 1)]
        if self.table is None:
            steady, drift = np.array(both) @ self.matrix
        else:
            steady, drift = np.array([each @ self.matrix for each in both]) @ self.table
        return np.append(steady, drift[self.drifting])

    def totals(self, spell: Integers, amounts: Floats, group: Integers, n_groups: int) -> Floats:
        """Return `total` within each group of spells, as groups x coefficients."""
        from scipy.sparse import coo_array

        def summed(amounts: Floats, columns: Integers | slice) -> Floats:
            by_row = coo_array((amounts, (group, self.row[spell])), (n_groups, self.matrix.shape[0]))
            if self.table is None:
                return by_row.tocsc() @ self.matrix[:, columns]
            return (by_row.tocsr() @ self.matrix) @ self.table[:, columns]

        return np.hstack([summed(amounts, slice(None)), summed(amounts * self.phase[spell], self.drifting)])

    def squares(self, amounts: Floats) -> Floats:
        """The sum over spells of amount x the covariates' outer product. There must be no `table`."""
        plain, once, twice = (self.by_row(amounts, power) for power in range(3))
        squares, width = np.zeros((self.size, self.size)), self.matrix.shape[1]
        for first in range(0, len(self.matrix), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            steady, drift = self.matrix[rows], self.matrix[rows].take(self.drifting, axis=1)
            scaled = steady * np.sqrt(plain[rows, None].clip(min=0))
            squares[:width, :width] += scaled.T @ scaled
            squares[width:, :width] += (drift * once[rows, None]).T @ steady
            squares[width:, width:] += (drift * twice[rows, None]).T @ drift
        squares[:width, width:] = squares[width:, :width].T
        return squares


class Point(NamedTuple):
    """Coefficients, with the log partial likelihood there and its derivative."""

    coefficients: Floats
    value: float
    score: Floats

    def penalized(self, variance: Floats) -> float:
        return self.value - float(self.coefficients**2 @ (0.5 / variance))


class Regression(NamedTuple):
    """A penalty is given as each coefficient's variance in a normal prior about 0."""

    columns: Columns
    likelihood: PartialLikelihood
    sketch: "Regression | None" = None  # of a weighted sample of the rows, which gives the information
    cone: Cone | None = None  # which a search must start in, and does not leave

    def at(self, coefficients: Floats) -> Point:
        """Where the likelihood cannot be computed its value is minus infinity, which `climb` refuses."""
        with np.errstate(all="ignore"):
            log_risk = self.columns.log_risk(coefficients)
            of_cases, residuals = self.likelihood.terms(log_risk)
            value = float(of_cases.sum()) if self._is_computable(log_risk) else -np.inf
            return Point(coefficients, value, self.columns.total(residuals))

    def _is_computable(self, log_risk: Floats) -> bool:
        if np.abs(log_risk).max() < _MOST_LOG_RISK:
            return True
        totals = self.likelihood.totals(self.likelihood.risk(log_risk))
        return bool(log_risk.max() < _MOST_LOG_RISK and np.log(totals.min()) > -_MOST_LOG_RISK)

    def information(self, coefficients: Floats) -> Floats:
        """Minus the second derivative: the sum over cases of the covariates' variance in the risk set."""
        if self.sketch is not None:
            return self.sketch.information(coefficients)
        columns, likelihood = self.columns, self.likelihood
        risk = likelihood.risk(columns.log_risk(coefficients))
        totals, n_cases = likelihood.totals(risk), len(likelihood.cases)
        step = -(-n_cases // max(_MOST_CELLS // max(columns.size, 1), _FEWEST_CASES))
        starts = np.arange(0, n_cases, step)
        chosen = (starts + np.minimum(starts + step, n_cases)) // 2
        mass = np.zeros(n_cases)
        mass[chosen] = np.add.reduceat(likelihood.mass, starts)
        means = self._risk_set_sums(risk, chosen) * (np.sqrt(mass) / totals)[chosen, None]
        return columns.squares(likelihood.expected(risk, mass / totals)) - means.T @ means

    def _risk_set_sums(self, risk: Floats, chosen: Integers) -> Floats:
        """Return for each chosen case the sum, over its risk set, of relative risk times covariates."""
        columns, likelihood = self.columns, self.likelihood
        times, at = np.unique(likelihood.time[chosen], return_inverse=True)
        before = np.searchsorted(times, np.arange(likelihood.n_times + 1))
        size, sums = len(times) + 1, np.zeros((len(chosen), columns.size))
        for band in bands_of_size(risk):
            spell = np.arange(len(risk))[band]
            bounds = before[np.append(likelihood.end[band], likelihood.first[band])]
            changes = columns.totals(
                np.append(spell, spell), np.append(risk[band], -risk[band]), bounds, size
            )
            counts = np.bincount(bounds, np.repeat([1, -1], len(spell)), size)
            total, count = (np.cumsum(x[::-1], axis=0)[::-1][at + 1] for x in (changes, counts))
            sums[count > 0] += np.asarray(total[count > 0], float)  # elsewhere it is only rounding
        if likelihood.gone.any():
            cases = likelihood.cases[np.isin(likelihood.time, times)]
            failing = columns.totals(cases, risk[cases], before[likelihood.end[cases] - 1], size)
            sums -= likelihood.gone[chosen, None] * failing[at]
        return sums

    def unit_scores(self, coefficients: Floats, unit: Integers) -> Floats:
        """Units x coefficients: the sums of their spells' score residuals, which robust variances use."""
        from scipy.sparse import coo_array

        columns, likelihood = self.columns, self.likelihood
        log_risk, cases, n_units = columns.log_risk(coefficients), likelihood.cases, int(unit.max()) + 1
        risk = likelihood.risk(log_risk)
        totals = likelihood.totals(risk)
        means = self._risk_set_sums(risk, np.arange(len(cases))) / totals[:, None]
        increments, first_at = (
            likelihood.mass / totals,
            np.searchsorted(likelihood.time, np.arange(likelihood.n_times + 1)),
        )

        def between(
            by_case: Floats, amounts: Floats, spell: Integers, first: Integers, end: Integers
        ) -> Floats:
            """By unit: amount x the sum of by_case x means, over the cases of the times [first, end)."""
            running = np.vstack([np.zeros(columns.size), np.cumsum(by_case[:, None] * means, axis=0)])
            cells = (np.tile(unit[spell], 2), first_at[np.append(end, first)])
            return coo_array((np.append(amounts, -amounts), cells), (n_units, len(running))).tocsr() @ running

        everyone, own_time = np.arange(len(risk)), (cases, likelihood.time, likelihood.time + 1)
        return (
            columns.totals(everyone, likelihood.terms(log_risk)[1], unit, n_units)
            + between(increments, risk, everyone, likelihood.first, likelihood.end)
            - between(increments * likelihood.gone, risk[cases], *own_time)
            - between(1 / np.diff(first_at)[likelihood.time], likelihood.weight[cases], *own_time)
        )

    def covariance(self, information: Floats, variance: Floats) -> Floats:
        return posterior_covariance(information, variance)

    def step(self, start: Point, covariance: Floats, variance: Floats) -> tuple[Floats, float]:
        """Newton's full step, and the gain that it promises."""
        gradient = start.score - start.coefficients / variance
        step = covariance @ gradient
        if self.cone is not None:
            step = self.cone.nearest(start.coefficients + step, covariance) - start.coefficients
        return step, float(gradient @ step) / 2

    def climb(self, start: Point, covariance: Floats, variance: Floats) -> tuple[Point, float]:
        """One of Newton's steps, and the gain that it promised. Full steps diverge on skewed data."""
        (step, gain), before = self.step(start, covariance, variance), start.penalized(variance)
        is_at_limit = False  # whether even a small part of the step overflows, so that the search should end
        for halvings in range(_MOST_STEPS):
            tried = self.at(start.coefficients + step / 2**halvings)
            is_better = before - 1e-12 * abs(before) <= tried.penalized(variance) < np.inf
            if is_better and np.isfinite(tried.score).all():
                return tried, 0.0 if is_at_limit else gain
            is_at_limit = halvings >= _HALVINGS_AT_LIMIT and tried.value == -np.inf
        return start, 0.0

    def maximize(self, start: Point, variance: Floats, tolerance: float = 1e-14) -> tuple[Floats, Floats]:
        """The coefficients once a step gains under `tolerance` a case, and the covariance before it."""
        point = start
        for _ in range(_MOST_STEPS):
            covariance = self.covariance(self.information(point.coefficients), variance)
            point, gain = self.climb(point, covariance, variance)
            if gain < tolerance * self.likelihood.mass.sum():
                break
        return point.coefficients, covariance

    def unpenalized(self) -> tuple[Floats, Floats]:
        """The variances move no estimate, but let columns be collinear, or a level have no cases."""
        variance = np.full(self.columns.size, 1e11 / self.likelihood.mass.sum())
        coefficients = self.maximize(self.at(np.zeros(self.columns.size)), variance)[0]
        return coefficients, posterior_covariance(self.information(coefficients), variance)


def posterior_covariance(information: Floats, variance: Floats) -> np.ndarray:
    from scipy.linalg.lapack import dpotrf, dpotri

    matrix = information + np.diag(1 / variance)
    factor, failed = dpotrf(matrix, lower=True)
    if failed or not len(matrix):  # rounding has left the information a little below 0 in some direction
        scale = np.sqrt(np.outer(variance, variance))
        sizes, axes = np.linalg.eigh(information * scale)
        return (axes / (1 + sizes.clip(min=0))) @ axes.T * scale
    lower = dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T
