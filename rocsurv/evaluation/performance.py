"""Every measure of a validation in one table: for everyone, in each group, and pooled over the groups."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.forecasts import with_landmark
from rocsurv.evaluation.groups import EVERYONE, POOLED, Subgroups
from rocsurv.evaluation.influence import ANY, SHARE, Statistic, critical_value
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus
from rocsurv.evaluation.measures.auc import area, rounded
from rocsurv.evaluation.measures.benefit import benefit_among_treated
from rocsurv.evaluation.measures.calibration import observed_and_expected
from rocsurv.evaluation.measures.miscalibration import Curve, by_cox, by_pseudo_values, calibration_errors
from rocsurv.evaluation.measures.ranking import harrell_and_uno
from rocsurv.evaluation.pooling import random_effects

RANKS, ERRORS, BENEFIT = ("Harrell", "Uno", "AUC"), ("ICI", "E50", "E90"), "net benefit"
MEASURES = (*RANKS, "O/E", "slope", *ERRORS, "Brier", "scaled Brier")
_BOUNDS = {"slope": ANY, "O/E": (0, np.inf), "scaled Brier": (-np.inf, 1), BENEFIT: (-np.inf, 1)}
_COLUMNS = ["measure", "threshold", "estimate", "lower", "upper", "se"]


class Scale(NamedTuple):
    """One on which a measure's estimates are nearly normal."""

    to: Callable[[Any], Any]
    back: Callable[[Any], Any]
    steepness: Callable[[Any], Any]


_PLAIN, _LOG = Scale(np.positive, np.positive, np.ones_like), Scale(np.log, np.exp, np.reciprocal)
_LOGIT = Scale(lambda x: np.log(x / (1 - x)), lambda x: 1 / (1 + np.exp(-x)), lambda x: 1 / (x * (1 - x)))
_POOLED_ON = dict.fromkeys(RANKS, _LOGIT) | {"O/E": _LOG}


class RisksAtHorizon(NamedTuple):
    """Some subjects' risks by one time, beside what happened to them."""

    landmark: float | None
    follow_up: FollowUpTimes
    time: float
    risk: Floats
    has_causes: bool

    def among(self, chosen: np.ndarray) -> "RisksAtHorizon":
        """Within one cluster, such as a centre, the subjects are all that can vary."""
        follow_up = self.follow_up.take(chosen)
        if len(np.unique(follow_up.unit[follow_up.subject])) == 1:
            follow_up = replace(follow_up, unit=np.arange(len(follow_up.unit)))
        return self._replace(follow_up=follow_up, risk=self.risk[chosen])

    def slope_and_curve(self) -> tuple[Statistic, Curve]:
        return (by_pseudo_values if self.has_causes else by_cox)(self.follow_up, self.risk, self.time)

    def flow(self) -> dict[str, float]:
        """What had become of the subjects by the time, and their observed and mean predicted risk."""
        follow_up, risks = self.follow_up, [np.nan, np.nan]
        n_events, n_ended = follow_up.has_failed(self.time).sum(), follow_up.event[follow_up.end <= self.time]
        counts = {"subjects": len(self.risk), "events": n_events, "competing": n_ended.sum() - n_events}
        counts["censored"] = np.sum(~follow_up.event & (follow_up.end < self.time))
        if follow_up.is_known_at(self.time):
            risks = [x.value for x in observed_and_expected(follow_up, self.risk, self.time)]
        return counts | {"observed": risks[0], "expected": risks[1]}


def _row(measure: str, found: Statistic, level: float, threshold: float = np.nan) -> list[Any]:
    value, se = float(found.value), float(found.se)
    _, lower, upper = found.limits(level, _BOUNDS.get(measure, SHARE)).values()
    if measure == "O/E" and value > 0:
        lower, upper = value * np.exp(np.array([-1, 1]) * critical_value(level) * se / value)
    if not se > 1e-12:  # as when all are ranked alike, which is no certainty
        lower = upper = se = np.nan
    return [measure, threshold, value, lower, upper, se]


def measures(predicted: RisksAtHorizon, thresholds: Floats, level: float) -> pd.DataFrame:
    """A measure that these subjects cannot give is NaN. All are, if their follow-up ends too soon."""
    _, follow_up, time, risk, _ = predicted
    if not follow_up.is_known_at(time):
        labels = [*((name, np.nan) for name in MEASURES), *((BENEFIT, x) for x in thresholds)]
        return pd.DataFrame([[*label, *[np.nan] * 4] for label in labels], columns=_COLUMNS)
    status, marker = WeightedStatus(follow_up, time), rounded(risk)
    observed, expected = observed_and_expected(follow_up, risk, time)
    slope, curve = predicted._replace(risk=marker).slope_and_curve()
    error, null = (status.mean((x - status.outcome) ** 2) for x in (risk, follow_up.null_risk(time)))
    left = error / null
    found = [*harrell_and_uno(follow_up, marker, time), area(status, marker), observed / expected, slope]
    rows = [_row(name, each, level) for name, each in zip(MEASURES, found, strict=False)]
    errors = calibration_errors(curve, marker, follow_up.weight, level)
    rows += [[name, np.nan, *each, np.nan] for name, each in zip(ERRORS, errors, strict=True)]
    rows += [_row("Brier", error, level), _row("scaled Brier", replace(left, value=1 - left.value), level)]
    rows += [_row(BENEFIT, benefit_among_treated(follow_up, risk, time, x), level, x) for x in thresholds]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _pooled(tables: list[pd.DataFrame], level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The absolute errors of calibration are not pooled, since noise raises them in every small group."""
    means, spreads = [], []
    for place, row in enumerate(tables[0].to_dict("records")):
        if (measure := row["measure"]) in ERRORS:
            continue
        value, se = np.array([(x["estimate"].iat[place], x["se"].iat[place]) for x in tables]).T
        scale, bounds = _POOLED_ON.get(measure, _PLAIN), _BOUNDS.get(measure, SHARE)
        with np.errstate(all="ignore"):
            estimates, variances = scale.to(value), (se * scale.steepness(value)) ** 2
            kept, mean, spread = np.isfinite(estimates + variances), [np.nan] * 3, [np.nan] * 4
            if kept.sum() > 1:
                found = random_effects(estimates[kept], variances[kept], level)
                mean = scale.back(found.limits).clip(*bounds)
                spread = [found.tau, found.share, *scale.back(found.prediction).clip(*bounds)]
        means.append([measure, row["threshold"], *mean, np.nan])
        spreads.append([measure, row["threshold"], kept.sum(), *spread])
    columns = ["measure", "threshold", "groups", "tau", "I2", "predictionLower", "predictionUpper"]
    return pd.DataFrame(means, columns=_COLUMNS), pd.DataFrame(spreads, columns=columns)


class Performance(NamedTuple):
    table: pd.DataFrame
    flow: pd.DataFrame
    heterogeneity: pd.DataFrame | None


def performance(
    forecasts: list[RisksAtHorizon], groups: Subgroups | None, thresholds: Floats, level: float
) -> Performance:
    tables, flows, spreads = [], [], []
    for whole in forecasts:
        parts = [(EVERYONE, whole)]
        if groups is not None:
            group = groups.of_subject[whole.follow_up.subject]
            parts += [(groups.labels[k], whole.among(group == k)) for k in np.unique(group[group >= 0])]
        found = [(label, measures(part, thresholds, level)) for label, part in parts]
        if len(found) > 1:
            means, spread = _pooled([table for _, table in found[1:]], level)
            found.append((POOLED, means))
            spreads.append(with_landmark(spread, whole.landmark))
        tables += [_labelled(table, label, whole) for label, table in found]
        flows += [_labelled(pd.DataFrame([part.flow()]), label, whole) for label, part in parts]
    unwanted = ["se"] + ["group"] * (groups is None) + ["threshold"] * (not len(thresholds))
    unwanted += ["competing"] * (not forecasts[0].has_causes)

    def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(parts, ignore_index=True).drop(columns=unwanted, errors="ignore")

    return Performance(joined(tables), joined(flows), joined(spreads) if spreads else None)


def _labelled(table: pd.DataFrame, label: object, whole: RisksAtHorizon) -> pd.DataFrame:
    table.insert(0, "group", pd.Series([label] * len(table), dtype=object))
    return with_landmark(table, whole.landmark)
