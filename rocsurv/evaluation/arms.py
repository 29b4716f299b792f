"""A cohort in which one of the user's columns is set alike for everyone, and the mean of its forecasts."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.half_samples import N_HALVES
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.limits import degrees_of_freedom, scale_of_halves
from rocsurv.curves.protocols import Model
from rocsurv.curves.refits import read_refits
from rocsurv.curves.spread import Spread
from rocsurv.curves.table import STAYS_FLAT
from rocsurv.curves.tails import TailedCurves
from rocsurv.data.followup.cohort import Cohort, Paths
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.covariates import NewValues
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.summarising import plain_column
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.read import read_paths, read_scoring
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, RocsurvWarning
from rocsurv.evaluation.influence import case_weights, sum_by

_MOST_IN_REFITS = 300  # subjects: a mean over more varies between refits just as theirs does


class Arm(NamedTuple):
    paths: Paths
    weight: Floats  # by subject
    unit: Integers


def _column(levels: tuple[str, ...], values: Floats) -> Any:
    if levels == ("FALSE", "TRUE"):
        return pd.Series(values).astype("boolean").array
    return (
        pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), pd.Index(levels))
        if levels
        else values
    )


def _of_cohort(cohort: Cohort, schema: Schema, landmark: float | None) -> Arm:
    subjects, weight = cohort.by_appearance, case_weights(cohort)[cohort.first_rows]
    if landmark is not None:
        subjects = subjects[cohort.stop[cohort.last_rows[subjects]] > landmark]
    paths = cohort.paths(subjects, schema.label, schema.is_long_form)
    return Arm(paths, weight[subjects], cohort.unit[subjects])


def training_arm(model: Model, column: ColumnSummary, code: float, landmark: float | None) -> Arm:
    """Compute again the covariates that read the column. Any other column in them must be one itself."""
    schema, cohort = model.design.schema, model.training.cohort
    reading = [j for j, term in enumerate(schema.expressions) if column.name in names_in(term)]
    needed = {name for j in reading for name in names_in(schema.expressions[j])}
    known = {
        name: _column(covariate.levels, values)
        for term, covariate, values in zip(
            schema.expressions, schema.covariates, cohort.values.T, strict=True
        )
        if (name := plain_column(term)) in needed and name == covariate.name
    } | {column.name: _column(column.levels, np.full(len(cohort.stop), code))}
    if lacking := needed - set(known):
        raise RocsurvError(
            f"A term is computed from {column.name!r} and {min(lacking)!r}, which the fit does not hold. "
            "Pass data=."
        )
    terms, covariates = (tuple(each[j] for j in reading) for each in (schema.terms, schema.covariates))
    part: Any = {"terms": terms, "covariates": covariates}
    new = NewValues(
        replace(schema, **part), ModelFrame(pd.DataFrame(known), "data"), np.arange(len(cohort.stop))
    )
    new.refuse_unseen(new.values)
    values = cohort.values.copy()
    values[:, reading] = new.values
    return _of_cohort(replace(cohort, values=values), schema, landmark)


def given_arm(
    schema: Schema, data: ModelFrame, id: object, column: ColumnSummary, code: float, landmark: float | None
) -> Arm:
    """With outcomes it is read as a cohort to score, which shows who is still followed at a landmark."""
    frame = data.frame.assign(**{column.name: _column(column.levels, np.full(len(data), code))})
    needed = {*names_in(schema.response.stop), *names_in(schema.response.status or schema.response.stop)}
    if column.name in names_in(schema.response.start):
        raise RocsurvError(
            f"{column.name!r} also says when follow-up starts. Copy it under another name, and refit."
        )
    if all(name in data for name in needed):
        return _of_cohort(read_scoring(schema, frame, id=id), schema, landmark)
    paths = read_paths(schema, frame, id=id, guarded=True)
    return Arm(paths, np.ones(len(paths.ids)), np.arange(len(paths.ids)))


class Forecasts:
    """`values` is arms x subjects x (risks at the horizons, then restricted means), where known."""

    def __init__(
        self,
        model: Model,
        arms: Sequence[Arm],
        start: float | Landmarks | None,
        horizons: Floats,
        cause: int | None,
        tail: str | None,
    ) -> None:
        if not len(arms[0].weight) or np.isnan((curves := model.forecast(arms[0].paths, start)).starts).all():
            raise RocsurvError("No subject is at risk with known covariates. Check landmark= and the data.")
        self.times = curves.starts[:, None] + horizons
        if tail is None:
            curves.warn_past_follow_up(self.times, STAYS_FLAT)
        self._model, self._arms, self._asked, self._starts = (
            model,
            arms,
            (horizons, cause, tail),
            curves.starts,
        )
        with warnings.catch_warnings(
            action="ignore", category=RocsurvWarning
        ):  # those of the first arm again
            values = _read(model, [arm.paths for arm in arms], start, *self._asked)
        self._known = np.flatnonzero(np.isfinite(values).all(axis=(0, 2)))
        if not len(self._known):
            raise RocsurvError("The model has no forecast so far ahead. Give a shorter horizon=.")
        self.values, weight = values[:, self._known], arms[0].weight[self._known]
        self.shares = weight / weight.sum()
        self.means = self.shares @ self.values

    def errors(
        self, rows: Floats, is_sample: bool, stand_ins: tuple[list[Model], float] | None
    ) -> tuple[Floats, float]:
        """Return the standard errors of `rows @ means.ravel()`, and their degrees of freedom.

        Each refit forecasts every arm, so the arms' errors cancel as they do in the fit. If the cohort
        `is_sample`, another would have had other covariates, which adds to the variance. Any `stand_ins`
        take the place of refits, with the factor that turns their variance into the fit's.
        """
        some = np.argsort(self.values[0, :, 0], kind="stable")
        some = np.sort(
            some[np.linspace(0, len(some) - 1, min(len(some), _MOST_IN_REFITS)).round().astype(int)]
        )
        shares, subjects = self.shares[some] / self.shares[some].sum(), self._known[some]
        start, asked = Landmarks(subjects, self._starts[subjects]), self._asked
        paths, spread = [arm.paths for arm in self._arms], Spread(rows @ self.means.ravel())

        def read(twin: Model) -> Floats:  # a subject whose event came at entry has no forecast from then
            return rows @ (shares @ np.nan_to_num(_read(twin, paths, start, *asked))).ravel()

        n_units, unit = self._model.design.counts.n_units, self._arms[0].unit[self._known]
        with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
            if stand_ins is not None:
                variance = stand_ins[1] * np.var(list(map(cache(read), stand_ins[0])), axis=0, ddof=1)
            else:
                for each, tables in read_refits(self._model, read):
                    spread.add(tables, each.refit.noise_share)
                variance = each.refit.widening * spread.variance(scale_of_halves(n_units))
        if is_sample:
            departures = np.hstack(list(self.values - self.means[:, None])) @ rows.T
            variance += np.sum(sum_by(unit, self.shares[:, None] * departures, unit.max() + 1) ** 2, axis=0)
        freedom = n_units - 1 if stand_ins else degrees_of_freedom(np.array(N_HALVES), n_units)
        return np.sqrt(variance), float(freedom)


def _read(
    model: Model,
    arms: Sequence[Paths],
    start: float | Landmarks | None,
    horizons: Floats,
    cause: int | None,
    tail: str | None,
) -> Floats:
    tables = []
    for curves in (model.forecast(paths, start) for paths in arms):
        curves = curves if tail is None else TailedCurves.of(curves, tail)
        starts = np.nan_to_num(curves.starts, nan=np.fmin.reduce(curves.starts, initial=np.finfo(float).max))
        times = starts[0] + horizons if np.all(starts == starts[0]) else starts[:, None] + horizons
        tables.append(np.hstack([curves.of_cause(cause).risk(times), curves.restricted_means(times)]))
    return np.array(tables)
