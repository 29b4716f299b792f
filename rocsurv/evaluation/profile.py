"""`profile`: predicted curves as some covariates vary and the rest stay typical."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.cohort import Covariate, Paths
from rocsurv.data.vectors import label_value
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn
from rocsurv.evaluation.importance import column_of, one_or_more
from rocsurv.models.arguments import choice, time_points
from rocsurv.models.control import given_controls
from rocsurv.models.curves import Curves
from rocsurv.models.design import Design
from rocsurv.models.fit import Fit
from rocsurv.models.predict import check_fit, read_smoothing, thinned
from rocsurv.models.prediction import VALUE_COLUMNS, Prediction
from rocsurv.models.views import view

_HAZARD_TIMES = 101
_MOST_CURVES = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """What `profile` returns.

    `table` has a row for each combination of the varied covariates and each time. `held` has the values
    of the other covariates.
    """

    table: pd.DataFrame
    held: dict[str, Any]
    type: str
    _combinations: pd.DataFrame
    _prediction: Prediction

    @property
    def times(self) -> Floats:
        return self._prediction.times

    def to_numpy(self) -> Floats:
        """The values as combinations x times, with the last varied covariate changing fastest."""
        return self._prediction.to_numpy()

    def plot(self, **options: Any) -> Any:
        """Draw a curve for each combination, and return the Axes. Takes `ax`."""
        return view("score_plot", self, **options)

    def __repr__(self) -> str:
        return view("score_text", self)


def profile(fit: Fit, vary: Any, *, type: str = "hazard", times: Any = None, h: Any = None) -> Profile:
    """Predict a curve for each combination of some covariates' values, all held constant over time.

    The other covariates stay at their median or commonest level among the training subjects at entry.
    The curves describe the fit. They are not the effect of changing a covariate.

    Parameters
    ----------
    fit
        A fitted tree or forest.
    vary
        Values by covariate, named as in `fit.vNames`: {"karnofsky": [60, 80]}. A name alone, or a list
        of names, takes a factor's levels or a number's quartiles.
    type
        "hazard", "survival" or "cumhaz".
    times
        By default, from the first entry to the fit's `tau`.
    h
        The bandwidth that smooths the hazard, as in `predict`'s control.
    """
    design = check_fit(fit)._design
    covariates = design.schema.covariates
    type = choice("type", type, by_prefix=("survival", "hazard"), in_full=("cumhaz",))
    if h is not None and type != "hazard":
        raise RocsurvError(f"h smooths the hazard only. Leave it out with type={type!r}.")
    smoothing = read_smoothing(fit, None if h is None else given_controls({"h": h})["h"])
    times = _default_times(design, type) if times is None else time_points("times", times)
    varied = _read_vary(vary, fit)
    typical = np.array([_typical(design, column) for column in range(len(covariates))])
    combinations = np.array(list(itertools.product(*varied.values())))
    values = np.tile(typical, (len(combinations), 1))
    values[:, list(varied)] = combinations
    subjects, entry = np.arange(len(values)), np.full(len(values), design.timeline.first_entry)
    paths = Paths(subjects, entry, values, subjects, entry, np.full(len(values), np.nan), "row")
    prediction = Prediction(Curves(fit, paths, smoothing, None, None), type, times)

    shown = pd.DataFrame({covariates[j].name: _decoded(covariates[j], values[:, j]) for j in varied})
    curves = prediction.pred[["Time", VALUE_COLUMNS[type]]]
    keys = shown.loc[shown.index.repeat(len(times))].reset_index(drop=True)
    table = keys.rename(columns=lambda name: f"{name}_value" if name in curves else name).join(curves)
    held = {x.name: _decoded(x, typical[[j]])[0] for j, x in enumerate(covariates) if j not in varied}
    return Profile(table, held, type, shown, prediction)


def _default_times(design: Design, type: str) -> Floats:
    timeline = design.timeline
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


def _typical(design: Design, column: int) -> float:
    at_entry = design.cohort.values[design.cohort.first_rows, column]
    if design.schema.covariates[column].levels:
        return float(np.bincount(at_entry.astype(np.int64)).argmax())
    return float(_quantiles(design, column, at_entry, [0.5])[0])


def _read_vary(vary: Any, fit: Fit) -> dict[int, Floats]:
    """The coded values of each varied column."""
    names = [] if isinstance(vary, pd.DataFrame) else one_or_more(vary)
    if not names:
        raise RocsurvError(
            f"vary must name a covariate, or give values for some, as in {{{fit.vNames[0]!r}: [...]}}. "
            "For the rows of a data frame use predict."
        )
    varied = {}
    for name in names:
        column = column_of("vary", name, fit.vNames)
        given = vary[name] if isinstance(vary, Mapping) else None
        varied[column] = (
            _usual_values(fit._design, column) if given is None else _coded(fit._design, column, given)
        )
    if (n_curves := math.prod(map(len, varied.values()))) > _MOST_CURVES:
        raise RocsurvError(
            f"vary has {n_curves:,} combinations, and the limit is {_MOST_CURVES:,}. Give fewer."
        )
    return varied


def _usual_values(design: Design, column: int) -> Floats:
    values = design.cohort.values[:, column]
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
        values, seen = np.array(items, dtype=float), design.cohort.values[:, column]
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
