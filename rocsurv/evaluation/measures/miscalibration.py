"""The calibration slope, curve and errors of the STRATOS guidance.

They come from Cox's regression on the predicted risk, or with competing events from pseudo-values.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.cox import PartialLikelihood
from rocsurv.core.regression import Columns, Regression
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.evaluation.influence import Statistic, limits, sum_by
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus
from rocsurv.evaluation.measures.calibration import finite_logit, natural_spline

_KNOTS, _SPAN = np.array([0.1, 0.5, 0.9]), 0.33
_POINTS, _DRAWS, _MOST_STEPS = 100, 400, 100
_MIDDLES = (np.arange(_POINTS) + 0.5) / _POINTS
# A log hazard ratio, or its standard error, gets this large only if the risks rank the cases perfectly.
_RUNAWAY = 300.0


class Curve(NamedTuple):
    """The observed risk at some sorted predicted ones. It is straight between them."""

    predicted: Floats
    observed: Floats
    covariance: Floats

    def table(self, level: float) -> pd.DataFrame:
        _, lower, upper = limits(self.observed, np.sqrt(self.covariance.diagonal()), level=level).values()
        observed = self.observed.clip(0, 1)
        return pd.DataFrame(
            {"predicted": self.predicted, "observed": observed, "lower": lower, "upper": upper}
        )


def weighted_quantiles(values: Floats, weight: Floats, shares: Floats) -> Floats:
    """With equal weights they are R's and numpy's usual ones."""
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(weight[order]) - weight[order] / 2
    return np.interp(middles[0] + shares * (middles[-1] - middles[0]), middles, values[order])


def _cloglog(risk: Floats) -> Floats:
    return np.log(np.logaddexp(0, finite_logit(risk)))


def _points(risk: Floats, weight: Floats) -> Floats:
    if len(distinct := np.unique(risk)) <= 2 * _POINTS:
        return distinct
    return np.union1d(
        np.linspace(risk.min(), risk.max(), _POINTS), weighted_quantiles(risk, weight, _MIDDLES)
    )


def _covariance(influence: Floats, unit: Integers) -> Floats:
    by_unit = sum_by(unit, influence, unit.max() + 1)
    return by_unit.T @ by_unit


def _cox(follow_up: FollowUpTimes, columns: Floats, time: float) -> Statistic:
    """The log of the cumulative hazard by the time where the columns are 0, and then their coefficients."""
    size = len(follow_up.unit)
    value, influence = np.full(columns.shape[1] + 1, np.nan), np.zeros((size, columns.shape[1] + 1))
    _, member, spells = follow_up.exposure_by(time)
    if not spells.is_case.any() or not np.ptp(columns, axis=0).all():
        return Statistic(value, influence, follow_up.unit)
    member, spells = member[spells.first < spells.end], spells.take(spells.first < spells.end)
    matrix, subject, likelihood = columns[member], follow_up.subject[member], PartialLikelihood(spells)
    coefficients = np.empty(0)
    if columns.shape[1]:
        regression = Regression(Columns.steady(matrix), likelihood)
        coefficients, covariance = regression.unpenalized()
        if (
            not np.max([(matrix @ coefficients) ** 2, np.sum(matrix @ covariance * matrix, axis=1)])
            < _RUNAWAY**2
        ):
            return Statistic(value, influence, follow_up.unit)
        influence[: subject.max() + 1, 1:] = regression.unit_scores(coefficients, subject) @ covariance
    risk = likelihood.risk(matrix @ coefficients)
    totals = likelihood.totals(risk)
    direct, hazard = -likelihood.expected(risk, likelihood.mass / totals**2), np.sum(likelihood.mass / totals)
    through_coefficients = influence[:, 1:] @ (direct @ matrix)
    direct[likelihood.cases] += likelihood.weight[likelihood.cases] / totals
    influence[:, 0] = (sum_by(subject, direct, size) + through_coefficients) / hazard
    return Statistic(np.append(np.log(hazard), coefficients), influence, follow_up.unit)


def by_cox(follow_up: FollowUpTimes, risk: Floats, time: float) -> tuple[Statistic, Curve]:
    """The slope of the risk's complementary log-log, and the curve from a spline of it with three knots."""
    points = _points(risk, follow_up.weight)
    x, at_points = np.split(_cloglog(np.append(risk, points)), [len(risk)])
    slope = _cox(follow_up, (x - x.mean())[:, None], time)[1]
    knots = np.unique(weighted_quantiles(x, follow_up.weight, _KNOTS))
    knots = knots if len(knots) == 3 and len(points) > 2 else np.unique([x.min(), x.max()])
    basis, wanted = natural_spline(x, knots)[:, 1:], natural_spline(at_points, knots)[:, 1:]
    found = _cox(follow_up, basis - basis.mean(axis=0), time)
    wanted = np.column_stack([np.ones(len(points)), wanted - basis.mean(axis=0)])
    hazard = np.exp(np.minimum(wanted @ found.value, 50))
    gradient = wanted * (hazard * np.exp(-hazard))[:, None]
    covariance = gradient @ _covariance(found.influence, found.unit) @ gradient.T
    return slope, Curve(points, -np.expm1(-hazard), covariance)


def by_pseudo_values(follow_up: FollowUpTimes, risk: Floats, time: float) -> tuple[Statistic, Curve]:
    """The same from the infinitesimal jackknife of the Aalen-Johansen risk, with a loess curve."""
    status, weight = WeightedStatus(follow_up, time), follow_up.weight / follow_up.weight.sum()
    observed = status.mean(status.outcome)
    pseudo = observed.value + observed.influence[follow_up.subject] / weight
    value, own = _least_squares(_cloglog(risk), pseudo, weight)
    slope = Statistic(value, sum_by(follow_up.subject, own, len(follow_up.unit)), follow_up.unit)
    points = _points(risk, weight)
    shares = np.column_stack([_local_line(risk - point, weight) for point in points])
    smooth = pseudo @ shares
    shares *= (pseudo - np.interp(risk, points, smooth))[:, None]
    return slope, Curve(points, smooth, _covariance(shares, follow_up.unit[follow_up.subject]))


def _least_squares(x: Floats, pseudo: Floats, weight: Floats) -> tuple[np.float64, Floats]:
    """The slope under a complementary log-log link, and each subject's influence. NaN if there is none."""
    columns, mean = np.column_stack([np.ones(len(x)), x - x.mean()]), weight @ pseudo
    coefficients = np.array([np.log(-np.log1p(-mean)) if 0 < mean < 1 else np.nan, 0.0])
    for _ in range(_MOST_STEPS * (0 < mean < 1)):
        hazard = np.exp(np.minimum(columns @ coefficients, 50))
        gradient = columns * (hazard * np.exp(-hazard))[:, None]
        information = (gradient.T * weight) @ gradient
        if not np.linalg.cond(information) < 1e12:
            break
        own = np.linalg.solve(information, gradient.T * weight * (pseudo + np.expm1(-hazard)))
        step = own.sum(axis=1)
        if (change := np.abs(columns @ step).max()) < 1e-8:
            return coefficients[1], own[1]
        coefficients = coefficients + step * min(1, 2 / change)  # full steps can overshoot
    return np.float64(np.nan), 0 * x


def _local_line(distance: Floats, weight: Floats) -> Floats:
    """Each subject's share in the value at distance 0 of a line through its nearest, as in R's loess."""
    n_near = min(max(int(_SPAN * len(distance) + 1e-5), 5), len(distance))
    reach = np.partition(np.abs(distance), n_near - 1)[n_near - 1]
    kernel = (1 - np.abs(distance / reach).clip(max=1) ** 3) ** 3 if reach > 0 else 0 * distance
    near = weight * (kernel if kernel.any() else np.abs(distance) == reach)
    near /= near.sum()
    centred = distance - near @ distance
    spread = near @ centred**2
    return near * (1 - centred * (near @ distance) / spread) if spread > 1e-12 * reach**2 else near


def calibration_errors(curve: Curve, risk: Floats, weight: Floats, level: float) -> Floats:
    """ICI, E50 and E90 in rows, each with its lower and upper limit.

    The limits come from normal draws of the curve. Noise alone makes an absolute error above 0, so the
    lower one is the error of the least multiple of this curve's departure that could look so large.
    """
    found = np.full((3, 3), np.nan)
    if np.isnan(curve.observed).any():
        return found
    error = np.abs(np.interp(risk, curve.predicted, curve.observed) - risk)
    found[:, 0] = np.average(error, weights=weight), *weighted_quantiles(error, weight, np.array([0.5, 0.9]))
    if np.isnan(level):
        return found
    typical = weighted_quantiles(risk, weight, _MIDDLES)
    at = np.searchsorted(curve.predicted, typical).clip(max=len(curve.predicted) - 1)
    sizes, axes = np.linalg.eigh(curve.covariance[np.ix_(at, at)])
    root = (axes * np.sqrt(sizes.clip(0))) @ axes.T
    noise = np.random.default_rng(0).normal(size=(_DRAWS // 2, _POINTS)) @ root
    departure, multiples = (curve.observed - curve.predicted)[at], np.linspace(0, 1, 11)

    def summaries(gaps: Floats) -> Floats:
        ordered = np.sort(np.abs(gaps), axis=-1)
        return np.array([ordered.mean(axis=-1), ordered[..., _POINTS // 2], ordered[..., 9 * _POINTS // 10]])

    drawn = summaries(multiples[:, None, None] * departure + np.vstack([noise, -noise]))
    highest = np.maximum.accumulate(np.quantile(drawn, (1 + level) / 2, axis=-1), axis=1)
    for row, seen, high in zip(found, summaries(departure), highest, strict=True):
        row[1:] = row[0] * np.interp(seen, high, multiples), min(row[0] + max(high[-1] - seen, 0), 1)
    return found
