"""A Cox model's residuals, and Grambsch and Therneau's test of proportional hazards."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.cox import PartialLikelihood
from rocsurv.engine.timeline import Floats, Integers, Intervals
from rocsurv.errors import RocsurvError
from rocsurv.learners.cox.bases import natural
from rocsurv.learners.cox.estimation import CoxProblem, quadratic_form
from rocsurv.learners.cox.model import CoxModel, DataRows

TRANSFORMS = ("km", "rank", "identity", "log")


def rows_of(model: CoxModel) -> DataRows:
    assert model.training and model.rows is not None  # the first refuses a model without its rows
    return model.rows


def on_data_rows(model: CoxModel) -> tuple[PartialLikelihood, Floats]:
    """Return the likelihood of the data's own rows, none of them merged, and their log risks."""
    problem, rows = model.problem(), rows_of(model)
    held = Intervals(rows.row, rows.start, rows.stop, rows.start).positions(model.design.timeline.event_times)
    first, end = (np.searchsorted(problem.slots, problem.shift[rows.row] + x) for x in held)
    likelihood = PartialLikelihood(problem.likelihood.exposure.cut(rows.row, first, end), model.method.ties)
    return likelihood, model.part.of_values(model.training.cohort.values)[rows.row]


def martingale_residuals(model: CoxModel) -> pd.Series:
    likelihood, log_risk = on_data_rows(model)
    residuals = likelihood.terms(log_risk)[1] / likelihood.weight
    return pd.Series(residuals, pd.Index(rows_of(model).labels), name="martingale")


def _departures(model: CoxModel, problem: CoxProblem) -> Floats:
    """Return each case's columns, less their mean in the risk set. Under Efron's rule ties share a mean."""
    likelihood = problem.likelihood
    means = problem.regression.means(likelihood.risk(problem.log_risk(model.estimates.coefficients)))
    _, firsts, n_tied = np.unique(likelihood.time, return_index=True, return_counts=True)
    means = np.add.reduceat(means, firsts) / n_tied[:, None]
    return (problem.columns[likelihood.cases] - means[likelihood.time])[:, :-1]


def schoenfeld_residuals(model: CoxModel) -> pd.DataFrame:
    problem, rows, cohort = model.problem(), rows_of(model), model.training.cohort
    cases, place = problem.likelihood.cases, np.zeros(len(cohort.stop), dtype=np.int64)
    is_last = rows.stop == cohort.stop[rows.row]
    place[rows.row[is_last]] = np.flatnonzero(is_last)
    order = np.lexsort((place[cases], problem.likelihood.time))
    times = pd.Index(cohort.stop[cases[order]], name="Time")
    return pd.DataFrame(_departures(model, problem)[order], times, model.matrix.labels)


def _transformed(model: CoxModel, transform: str, times: Floats) -> Floats:
    """R's scales of time. They pool the strata, and take no weights."""
    if transform == "rank":
        stops = np.sort(rows_of(model).stop)
        return (np.searchsorted(stops, times) + np.searchsorted(stops, times, "right") + 1) / 2
    if transform == "log" and times.min() <= 0:
        raise RocsurvError('An event is at time 0, which has no log. Use transform="km".')
    if transform != "km":
        return np.log(times) if transform == "log" else times
    rows, event_times = model.training.exposure, model.design.timeline.event_times
    size = len(event_times) + 1
    at_risk = np.cumsum(np.bincount(rows.first, None, size) - np.bincount(rows.end, None, size))[:-1]
    survival = np.cumprod(1 - np.bincount(rows.end[rows.is_case] - 1) / at_risk)
    return 1 - np.append(1, survival)[np.searchsorted(event_times, times)]


class Drift(NamedTuple):
    """The tests, and by event and term the scaled Schoenfeld residuals, which estimate its coefficient."""

    table: pd.DataFrame
    times: Floats
    scale: Floats  # the transformed times
    residuals: pd.DataFrame
    variances: Floats  # by term, of one residual

    def smoothed(self) -> tuple[Floats, Floats, Floats]:
        """Return a grid, and as grid x terms a spline of each term's residuals and its standard errors."""
        grid = np.linspace(self.scale.min(), self.scale.max(), 101)
        basis = natural(np.unique(np.quantile(self.scale, np.linspace(0, 1, min(4, len(self.scale))))))
        known, asked = (np.column_stack([np.ones(len(x)), basis.at(x)]) for x in (self.scale, grid))
        inverse = np.linalg.pinv(known.T @ known)
        spread = np.outer(((asked @ inverse) * asked).sum(axis=1), self.variances)
        return grid, asked @ inverse @ (known.T @ self.residuals.to_numpy()), np.sqrt(spread)


def drift_of(model: CoxModel, transform: str, by_term: bool) -> Drift:
    """Score tests of adding each term times the transformed time. As in R they are never robust."""
    problem, matrix, coefficients = model.problem(), model.matrix, model.estimates.coefficients
    cases, kept = problem.likelihood.cases, np.flatnonzero(~model.estimates.is_aliased)
    times = model.training.cohort.stop[cases]
    scale = _transformed(model, transform, times)
    if not len(kept) or np.ptp(scale) == 0:
        raise RocsurvError("cox_zph needs a fit with coefficients, and events at more than one time.")
    clock, departures = 1 + (scale - scale.min()) / np.ptp(scale), _departures(model, problem)[:, kept]
    plain, once, twice = (
        problem.regression.information(np.append(coefficients, 1), clock**power)[np.ix_(kept, kept)]
        for power in range(3)
    )
    score = (problem.likelihood.weight[cases] * (clock - clock.mean())) @ departures
    left = twice - once @ model.estimates.model_covariance[np.ix_(kept, kept)] @ once
    owner: Integers = matrix.term_of_column[kept] if by_term else kept
    names = [matrix.terms[k].name if by_term else matrix.labels[k] for k in np.unique(owner)]
    members = owner[:, None] == np.unique(owner)
    groups = [*members.T, np.ones(len(kept), dtype=bool)]
    tests = [(quadratic_form(score[x], left[np.ix_(x, x)]), x.sum()) for x in groups]
    # A term of several columns is drawn as the multiple of its fitted effect that holds at each time.
    is_single = members.sum(axis=0) == 1
    mixing = np.where(is_single, members, members * coefficients[kept, None])
    covariance = np.linalg.pinv(mixing.T @ plain @ mixing) * problem.likelihood.mass.sum()
    residuals = departures @ mixing @ covariance + np.where(is_single, coefficients[kept] @ members, 1)
    table = chi_squared_table(tests, pd.Index([*names, "GLOBAL"], name="term"))
    return Drift(table, times, scale, pd.DataFrame(residuals, columns=names), np.diag(covariance))


def chi_squared_table(tests: list[tuple[float, float]], index: pd.Index) -> pd.DataFrame:
    from scipy.special import chdtrc

    table = pd.DataFrame(tests, index, ["chisq", "df"])
    return table.assign(p=chdtrc(table["df"].where(table["df"] > 0), table["chisq"].clip(lower=0)))
