"""Predicted curves as some covariates vary and the rest stay typical."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.core.design import Design
from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Model
from rocsurv.curves.table import thinned
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.data.formula.vectors import label_value
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

_HAZARD_TIMES = 101
_MOST_CURVES = 100_000


def profile_curves(
    model: Model, vary: Any, smoothing: Smoothing
) -> tuple[Curves, pd.DataFrame, dict[str, Any]]:
    """The curves, a row of the varied covariates for each, and the values of the others."""
    design, covariates = model.design, model.design.schema.covariates
    varied = _read_vary(vary, design)
    typical = np.array([_typical(design, column) for column in range(len(covariates))])
    combinations = np.array(list(itertools.product(*varied.values())))
    values = np.tile(typical, (len(combinations), 1))
    values[:, list(varied)] = combinations
    reach = model.describe().reach
    start = design.timeline.first_entry if reach is None else reach.landmarks[0]
    subjects, entry = np.arange(len(values)), np.full(len(values), start)
    paths = Paths(subjects, entry, values, subjects, entry, np.full(len(values), np.nan), "row")
    shown = pd.DataFrame({covariates[j].name: _decoded(covariates[j], values[:, j]) for j in varied})
    held = {x.name: _decoded(x, typical[[j]])[0] for j, x in enumerate(covariates) if j not in varied}
    return model.along(paths, smoothing), shown, held


def profile_times(model: Model, type: str) -> Floats:
    design, timeline = model.design, model.design.timeline
    if (reach := model.describe().reach) is not None:
        return reach.landmarks[0] + np.linspace(0, reach.horizon, _HAZARD_TIMES)
    start, stop = timeline.first_entry, timeline.follow_up[-1]
    if start < design.control["tau"] < stop:
        stop = design.control["tau"]
    if type == "hazard":
        return np.unique(np.linspace(start, stop, _HAZARD_TIMES))
    return thinned(np.union1d([start, stop], timeline.event_times[timeline.event_times < stop]))


def _decoded(covariate: Covariate, values: Floats) -> list[Any]:
    return [covariate.levels[int(code)] for code in values] if covariate.levels else values.tolist()


def _quantiles(design: Design, column: int, values: Floats, shares: list[float]) -> Floats:
    """Between two values of a discrete or infinite covariate there is nothing to take."""
    is_discrete = design.schema.covariates[column].name in design.control["disc"]
    return np.quantile(values, shares, method="lower" if is_discrete or np.isinf(values).any() else "linear")


def _observed(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _typical(design: Design, column: int) -> float:
    values = design.cohort.values[:, column]
    at_entry = _observed(values[design.cohort.first_rows])
    if not len(at_entry):  # it is first measured later
        at_entry = _observed(values)
    if design.schema.covariates[column].levels:
        return float(np.bincount(at_entry.astype(np.int64)).argmax())
    return float(_quantiles(design, column, at_entry, [0.5])[0])


def _read_vary(vary: Any, design: Design) -> dict[int, Floats]:
    """The coded values of each varied column."""
    names = [] if isinstance(vary, pd.DataFrame) else one_or_more(vary)
    if not names:
        raise RocsurvError(
            f"vary must name a covariate, or give values for some, as in "
            f"{{{design.schema.names[0]!r}: [...]}}. For the rows of a data frame use predict."
        )
    varied = {}
    for name in names:
        column = column_of("vary", name, design.schema.names)
        given = vary[name] if isinstance(vary, Mapping) else None
        varied[column] = _usual_values(design, column) if given is None else _coded(design, column, given)
    if (n_curves := math.prod(map(len, varied.values()))) > _MOST_CURVES:
        raise RocsurvError(
            f"vary has {n_curves:,} combinations, and the limit is {_MOST_CURVES:,}. Give fewer."
        )
    return varied


def _usual_values(design: Design, column: int) -> Floats:
    values = _observed(design.cohort.values[:, column])
    distinct = np.unique(values)
    if design.schema.covariates[column].levels or len(distinct) <= 3:
        return distinct
    quartiles = np.unique(_quantiles(design, column, values, [0.25, 0.5, 0.75]))
    return quartiles if len(quartiles) > 1 else distinct[[0, -1]]


def _coded(design: Design, column: int, given: Any) -> Floats:
    covariate = design.schema.covariates[column]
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
        values, seen = np.array(items, dtype=float), _observed(design.cohort.values[:, column])
    except OverflowError:
        raise RocsurvError(f"vary has a number too large to compute with for {covariate.name!r}.") from None
    outside = values[(values < seen.min()) | (values > seen.max())]
    if len(outside):
        warn(
            f"In the training data {covariate.name!r} runs from {seen.min():g} to {seen.max():g}, so "
            f"{first_few(f'{x:g}' for x in outside)} is predicted as the nearer end. Check its unit."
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
