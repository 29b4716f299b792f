"""Predicted against observed risk: in groups, overall, and as a smooth curve."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.influence import ANY, Statistic, critical_value, sum_by
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus

_SUBJECTS_PER_GROUP = 60
_CURVE_POINTS = 100
_CASES_FOR_FOUR_KNOTS = 100
_MOST_STEPS = 50


def in_groups(
    follow_up: FollowUpTimes, risk: Floats, time: float, level: float, groups: int | None
) -> pd.DataFrame:
    groups = min(groups or int(np.clip(len(risk) // _SUBJECTS_PER_GROUP, 2, 10)), len(risk))
    # By the middle of each run of equal risks, so that a tree's few values still make several groups.
    ordered = np.sort(risk)
    twice_rank = np.searchsorted(ordered, risk) + np.searchsorted(ordered, risk, side="right")
    group = twice_rank * groups // (2 * len(risk))
    rows = []
    for members in (group == number for number in np.unique(group)):
        part = follow_up.take(members)
        counts = members.sum(), part.has_failed(time).sum()
        rows.append(
            (*counts, np.average(risk[members], weights=part.weight), *_observed_risk(part, time, level))
        )
    return pd.DataFrame(rows, columns=["subjects", "events", "predicted", "observed", "lower", "upper"])


def _observed_risk(follow_up: FollowUpTimes, time: float, level: float) -> tuple[float, float, float]:
    if not follow_up.is_known_at(time):
        return np.nan, np.nan, np.nan
    risk, error = follow_up.mean_risk(time)
    if not 0 < risk < 1:
        return risk, np.nan, np.nan
    survival = 1 - risk
    spread = np.exp(critical_value(level) * error / (survival * -np.log(survival)))
    return risk, 1 - survival ** (1 / spread), 1 - survival**spread


def mean_over_subjects(follow_up: FollowUpTimes, values: Floats) -> Statistic:
    weight = follow_up.weight / follow_up.weight.sum()
    mean = weight @ values
    influence = sum_by(follow_up.subject, weight * (values - mean), len(follow_up.unit))
    return Statistic(mean, influence, follow_up.unit)


def observed_and_expected(follow_up: FollowUpTimes, risk: Floats, time: float) -> tuple[Statistic, Statistic]:
    status = WeightedStatus(follow_up, time)
    return status.mean(status.outcome), mean_over_subjects(follow_up, risk)


def overall(follow_up: FollowUpTimes, risk: Floats, time: float, level: float) -> pd.DataFrame:
    status, (observed, expected) = (
        WeightedStatus(follow_up, time),
        observed_and_expected(follow_up, risk, time),
    )
    ratio, logit = observed / expected, finite_logit(risk)
    spread = np.exp(critical_value(level) * ratio.se / ratio.value) if ratio.value > 0 else np.nan
    slope = _logistic(status, np.column_stack([np.ones(len(risk)), logit - logit.mean()]))[1]
    rows = [
        ("observed", observed.value, *observed.limits(level).values()),
        ("expected", expected.value, *expected.limits(level).values()),
        ("ratio", ratio.value, ratio.se, ratio.value / spread, ratio.value * spread),
        ("slope", slope.value, *slope.limits(level, ANY).values()),
    ]
    return pd.DataFrame(rows, columns=["measure", "estimate", "se", "lower", "upper"])


def smooth_curve(follow_up: FollowUpTimes, risk: Floats, time: float, level: float) -> pd.DataFrame:
    """Logistic regression on a natural spline, with Harrell's knots, over the middle 98% of the risks."""
    from scipy.special import expit

    status, logit = WeightedStatus(follow_up, time), finite_logit(risk)
    is_large = min(status.outcome.sum(), status.known.sum() - status.outcome.sum()) >= _CASES_FOR_FOUR_KNOTS
    knots = np.unique(
        np.quantile(logit, [0.05, 0.35, 0.65, 0.95] if is_large else [0.1, 0.5, 0.9], method="nearest")
    )
    knots = knots if len(knots) > 1 else np.unique([logit.min(), logit.max()])
    low, high = np.quantile(expit(logit), [0.01, 0.99])
    predicted = np.unique(np.linspace(low, high, _CURVE_POINTS))
    coefficients, basis = (
        _logistic(status, natural_spline(logit, knots)),
        natural_spline(finite_logit(predicted), knots),
    )
    by_unit = sum_by(follow_up.unit, coefficients.influence, follow_up.unit.max() + 1)
    se = np.sqrt(np.sum(basis @ (by_unit.T @ by_unit) * basis, axis=1))
    fitted = {"observed": 0, "lower": -critical_value(level), "upper": critical_value(level)}
    columns = {name: expit(basis @ coefficients.value + sign * se) for name, sign in fitted.items()}
    return pd.DataFrame({"predicted": predicted} | columns)


def finite_logit(risk: Floats) -> Floats:
    """A risk of 0 or 1 is moved halfway to the nearest other."""
    inside = risk[(risk > 0) & (risk < 1)]
    low, high = inside.min(initial=0.5) / 2, (1 - inside.max(initial=0.5)) / 2
    return np.log(np.maximum(risk, low)) - np.log(np.maximum(1 - risk, high))


def natural_spline(x: Floats, knots: Floats) -> Floats:
    """A column for each knot, which is 1 there and 0 at the others, and straight beyond the outer ones."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return np.ones((len(x), 1))
    spline, inside = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), x.clip(*knots[[0, -1]])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def _logistic(status: WeightedStatus, columns: Floats) -> Statistic:
    """Weighted logistic regression, by Newton's method. NaN where it has no single finite maximum."""
    from scipy.special import expit

    coefficients = np.zeros(columns.shape[1])
    for _ in range(_MOST_STEPS):
        fitted = expit(columns @ coefficients)
        scores = columns * (status.weight * (status.outcome - fitted))[:, None]
        information = (columns.T * (status.weight * fitted * (1 - fitted))) @ columns
        if not np.linalg.cond(information) < 1e12:
            break
        direct = np.linalg.solve(information, scores.T).T
        step = direct.sum(axis=0)
        if (change := np.abs(columns @ step).max()) < 1e-9:
            return status.estimate(coefficients, direct)
        coefficients = coefficients + step * min(1, 5 / change)  # full steps can overshoot
    return status.estimate(coefficients * np.nan, columns * np.nan)
