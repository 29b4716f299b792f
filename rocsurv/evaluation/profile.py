"""Predicted curves as some covariates vary and the rest stay typical."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.core.training import Training
from rocsurv.curves.averaged import Population, constant_paths
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import thinned
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.data.formula.vectors import label_value
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

_HAZARD_TIMES, _VALUES_DRAWN = 101, 40
_MOST_CURVES, _MOST_AVERAGED = 100_000, 500


class Varied(NamedTuple):
    """The values at which each varied covariate is predicted. A factor's are its levels' codes."""

    values: dict[int, Floats]
    unspecified: list[int]  # those for which the user gave none

    def finer(self, training: Training, column: int) -> "Varied":
        """Give a covariate enough values to draw a line through, unless the user chose them."""
        if column not in self.unspecified or training.schema.covariates[column].levels:
            return self
        seen = training.cohort.values[:, column]
        seen = seen[np.isfinite(seen)]
        values = np.unique(seen)
        if len(values) > _VALUES_DRAWN:
            values = np.unique(np.quantile(seen, np.linspace(0.01, 0.99, _VALUES_DRAWN)))
        return self._replace(values=self.values | {column: values}) if len(values) > 1 else self

    def combinations(self, training: Training) -> pd.DataFrame:
        """A row for each curve, in the user's terms."""
        rows, covariates = self._rows(), training.schema.covariates
        columns = zip(self.values, rows.T, strict=True)
        return pd.DataFrame({covariates[j].name: _decoded(covariates[j], values) for j, values in columns})

    def _rows(self) -> Floats:
        return np.array(list(itertools.product(*self.values.values())))

    def paths(self, typical: Floats, start: float) -> Paths:
        values = np.tile(typical, (len(rows := self._rows()), 1))
        values[:, list(self.values)] = rows
        return constant_paths(values, start)


class ReferenceSubjects(NamedTuple):
    """The training subjects as they entered, or those at risk at a landmark as they were then."""

    values: Floats
    weight: Floats

    @classmethod
    def of(cls, training: Training, landmark: float | None) -> "ReferenceSubjects":
        cohort, rows = training.cohort, training.cohort.first_rows
        if landmark is not None:
            time = training.snap(landmark)
            if not len(rows := np.flatnonzero((cohort.start <= time) & (time < cohort.stop))):
                raise RocsurvError(f"No training subject is at risk after {landmark:g}. Change landmark=.")
        return cls(cohort.values[rows], np.ones(len(rows)) if cohort.weight is None else cohort.weight[rows])

    def typical(self, training: Training) -> Floats:
        """Each covariate's median or commonest level."""
        return np.array([self._typical(training, column) for column in range(self.values.shape[1])])

    def _typical(self, training: Training, column: int) -> float:
        known = ~np.isnan(self.values[:, column])
        values, weight = self.values[known, column], self.weight[known]
        if not len(values):  # it is first measured later
            values = _observed(training.cohort.values[:, column])
            weight = np.ones(len(values))
        if training.schema.covariates[column].levels:
            return float(np.bincount(values.astype(np.int64), weight).argmax())
        if np.ptp(weight) == 0:
            return float(_quantiles(training, column, values, [0.5])[0])
        order = np.argsort(values)
        return float(values[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)])

    def population(self, varied: Varied) -> Population:
        """Subjects are in order of follow-up time, so evenly spaced ones are a fair sample of many."""
        some = np.linspace(0, len(self.values) - 1, min(len(self.values), _MOST_AVERAGED)).round().astype(int)
        return Population(self.values[some], self.weight[some] / self.weight[some].sum(), list(varied.values))


def held_at(training: Training, typical: Floats, varied: Varied) -> dict[str, Any]:
    others = [(j, each) for j, each in enumerate(training.schema.covariates) if j not in varied.values]
    return {each.name: _decoded(each, typical[[j]])[0] for j, each in others}


def profile_times(model: Model, type: str, landmark: float | None) -> Floats:
    training, timeline = model.training, model.training.timeline
    start, stop = timeline.first_entry if landmark is None else landmark, timeline.follow_up[-1]
    if (learnt := model.forecast_range) is not None:
        return start + np.linspace(0, learnt.horizon, _HAZARD_TIMES)
    if start < training.control["tau"] < stop:
        stop = training.control["tau"]
    if type == "hazard":
        return np.unique(np.linspace(start, stop, _HAZARD_TIMES))
    events = timeline.event_times
    return thinned(np.union1d([start, stop], events[(start < events) & (events < stop)]))


def _decoded(covariate: Covariate, values: Floats) -> list[Any]:
    return [covariate.levels[int(code)] for code in values] if covariate.levels else values.tolist()


def _quantiles(training: Training, column: int, values: Floats, shares: list[float]) -> Floats:
    """A covariate's quantiles. They are not interpolated if it is discrete or has infinite values."""
    is_discrete = training.schema.covariates[column].name in training.control["disc"]
    return np.quantile(values, shares, method="lower" if is_discrete or np.isinf(values).any() else "linear")


def _observed(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def read_vary(vary: Any, training: Training) -> Varied:
    names = [] if isinstance(vary, pd.DataFrame) else one_or_more(vary)
    if not names:
        raise RocsurvError(
            f"vary must name a covariate, or give values for some, as in "
            f"{{{training.schema.names[0]!r}: [...]}}. For the rows of a data frame use predict."
        )
    varied, unspecified = {}, []
    for name in names:
        column = column_of("vary", name, training.schema.names)
        given = vary[name] if isinstance(vary, Mapping) else None
        varied[column] = _usual_values(training, column) if given is None else _coded(training, column, given)
        unspecified += [column] * (given is None)
    if (n_curves := math.prod(map(len, varied.values()))) > _MOST_CURVES:
        raise RocsurvError(
            f"vary has {n_curves:,} combinations, and the limit is {_MOST_CURVES:,}. Give fewer."
        )
    return Varied(varied, unspecified)


def _usual_values(training: Training, column: int) -> Floats:
    values = _observed(training.cohort.values[:, column])
    distinct = np.unique(values)
    if (covariate := training.schema.covariates[column]).levels:
        return np.array([code for code in covariate.display_order if code in distinct], dtype=float)
    if len(distinct) <= 3:
        return distinct
    quartiles = np.unique(_quantiles(training, column, values, [0.25, 0.5, 0.75]))
    return quartiles if len(quartiles) > 1 else distinct[[0, -1]]


def _coded(training: Training, column: int, given: Any) -> Floats:
    covariate = training.schema.covariates[column]
    items = one_or_more(given)
    if not items:
        raise RocsurvError(
            f"vary has no values for {covariate.name!r}. Give some, or None for the usual ones."
        )
    if covariate.levels:
        return np.array([_level_code(covariate, item) for item in items], dtype=float)
    if not all(isinstance(item, int | float | np.number | np.bool_) and item == item for item in items):
        raise RocsurvError(f"vary needs numbers for {covariate.name!r}, not {first_few(map(repr, items))}.")
    try:
        values, seen = np.array(items, dtype=float), _observed(training.cohort.values[:, column])
    except OverflowError:
        raise RocsurvError(f"vary has a number too large to compute with for {covariate.name!r}.") from None
    outside = values[(values < seen.min()) | (values > seen.max())]
    if len(outside):
        warn(
            f"In the training data {covariate.name!r} runs from {seen.min():g} to {seen.max():g}, so "
            f"{first_few(f'{x:g}' for x in outside)} is beyond what the model learnt from. Check its unit."
        )
    return values


def _level_code(covariate: Covariate, item: object) -> int:
    """By label, or else by the number or truth value that the label spells."""
    label = str(item)
    if label in covariate.levels:
        return covariate.levels.index(label)
    alike = [code for code, level in enumerate(covariate.levels) if label_value(level) == label_value(label)]
    if len(alike) != 1:
        raise RocsurvError(
            f"vary gives {covariate.name!r} the level {item!r}, which the fit has not seen."
            f"{did_you_mean(label, covariate.levels)} "
            f"Its levels are {first_few(map(repr, covariate.levels), 10)}."
        )
    return alike[0]
