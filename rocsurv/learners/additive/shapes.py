"""A fitted additive model in its covariates' own units."""

import numpy as np
import pandas as pd

from rocsurv.core.description import Shape
from rocsurv.core.design import Design
from rocsurv.data.followup.cohort import Covariate
from rocsurv.engine.knots import interpolate
from rocsurv.engine.timeline import Floats
from rocsurv.learners.additive.basis import Term
from rocsurv.learners.additive.model import Additive


def shapes_of(design: Design, additive: Additive) -> list[Shape]:
    basis, cohort, shapes = additive.basis, design.cohort, []
    # A few thousand subjects' last rows are enough to tell large effects from small.
    rows = cohort.values[cohort.last_rows[:: cohort.n_subjects // 5_000 + 1]]
    sizes = interpolate(additive.shapes[0], *basis.knots.locate(rows))[..., 0].std(axis=0)
    drifts = np.zeros(len(basis.roles))
    drifts[additive.drifting] = additive.coefficients[len(basis.roles) :]
    for j, (covariate, term) in enumerate(zip(design.schema.covariates, basis.terms, strict=True)):
        values, table = _points(term, is_line=term.extends and not covariate.levels)
        effect, se = _estimates(additive, j, table)
        early, late = effect + additive.phase[[0, -1], None] * (table @ drifts[basis.columns[j]])
        shapes.append(Shape(covariate, values, effect, se, early, late, float(sizes[j])))
    return shapes


def _points(term: Term, is_line: bool) -> tuple[Floats, Floats]:
    """Values to show, and their columns. A line has only two knots, but its band curves between them."""
    values, table = term.knots, term.table[1:]
    if is_line:
        values, table = np.linspace(values[0], values[1], 21), np.linspace(table[0], table[1], 21)
    return (
        (np.append(values, np.nan), np.vstack([table, term.table[0]]))
        if term.has_missing
        else (values, table)
    )


def _estimates(additive: Additive, covariate: int, contrasts: Floats) -> tuple[Floats, Floats]:
    """Of some combinations of one covariate's columns, with their standard errors."""
    columns = additive.basis.columns[covariate]
    variances = ((contrasts @ additive.covariance[columns, columns]) * contrasts).sum(axis=1)
    return contrasts @ additive.coefficients[columns], np.sqrt(variances.clip(min=0))


def coefficient_table(design: Design, additive: Additive) -> pd.DataFrame:
    """For straight terms: log hazard ratios for one unit, or against a factor's first level."""
    names, estimates = [], []
    for j, (covariate, term) in enumerate(zip(design.schema.covariates, additive.basis.terms, strict=True)):
        endings, contrasts = _contrasts(covariate, term)
        names += [covariate.name + ending for ending in endings]
        estimates.append(_estimates(additive, j, contrasts))
    return pd.DataFrame(np.hstack(estimates).T, pd.Index(names, name="term"), ["coef", "se"])


def _contrasts(covariate: Covariate, term: Term) -> tuple[list[str], Floats]:
    """A missing value is set against the average of the others."""
    table = term.table[1:]
    if covariate.levels:
        seen = np.flatnonzero(table[:, : table.shape[1] - term.has_missing].any(axis=1))
        endings, contrasts = [covariate.levels[code] for code in seen[1:]], table[seen[1:]] - table[seen[:1]]
    else:
        endings, contrasts = [""] * (len(table) - 1), np.diff(table, axis=0) / np.diff(term.knots)[:, None]
    if not term.has_missing:
        return endings, contrasts
    missing = np.append(np.zeros(table.shape[1] - 1), term.table[0, -1] - table[0, -1])
    return [*endings, " missing"], np.vstack([contrasts, missing])
