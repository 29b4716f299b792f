"""A fitted additive model in its covariates' own units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocsurv.core.description import Shape
from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.engine.knots import interpolate
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import first_few
from rocsurv.learners.additive.basis import Term
from rocsurv.learners.additive.model import Additive


def effect_sizes(cohort: Cohort, additive: Additive) -> Floats:
    """Return each effect's standard deviation. A few thousand subjects tell large from small."""
    rows = cohort.values[cohort.last_rows[:: cohort.n_subjects // 5_000 + 1]]
    return interpolate(additive.shapes[0, :, :1], *additive.basis.knots.locate(rows))[..., 0].std(axis=0)


def shapes_of(covariates: Sequence[Covariate], additive: Additive, sizes: Floats) -> list[Shape]:
    basis, shapes = additive.basis, []
    drifts = np.zeros(len(basis.roles))
    drifts[additive.drifting] = additive.coefficients[len(basis.roles) :]
    for j, (covariate, term) in enumerate(zip(covariates, basis.terms, strict=True)):
        values, table = _points(term, covariate)
        effect, se = _estimates(additive, j, table)
        early, late = effect + additive.phase[[0, -1], None] * (table @ drifts[basis.columns[j]])
        shapes.append(Shape(covariate, values, effect, se, early, late, float(sizes[j])))
    return shapes


def _points(term: Term, covariate: Covariate) -> tuple[Floats, Floats]:
    """Values to show, and their columns. A line has only two knots, but its band curves between them."""
    values, table = term.knots, term.table[1:]
    if covariate.kind == "factor":
        values, table = values[covariate.display_order], table[covariate.display_order]
    elif term.extends and not covariate.levels:
        values, table = np.linspace(values[0], values[1], 21), np.linspace(table[0], table[1], 21)
    return (
        (np.append(values, np.nan), np.vstack([table, term.table[0]]))
        if term.has_missing
        else (values, table)
    )


def _estimates(additive: Additive, covariate: int, contrasts: Floats) -> tuple[Floats, Floats]:
    """Of some combinations of one covariate's columns, with their standard errors."""
    columns = additive.basis.columns[covariate]
    variances = ((contrasts @ additive.covariances[covariate]) * contrasts).sum(axis=1)
    return contrasts @ additive.coefficients[columns], np.sqrt(variances.clip(min=0))


def coefficient_table(covariates: Sequence[Covariate], additive: Additive) -> pd.DataFrame:
    """For straight terms: log hazard ratios for one unit, or against a factor's first level."""
    names, estimates = [], []
    for j, (covariate, term) in enumerate(zip(covariates, additive.basis.terms, strict=True)):
        endings, contrasts = _contrasts(covariate, term)
        names += [covariate.name + ending for ending in endings]
        estimates.append(_estimates(additive, j, contrasts))
    return pd.DataFrame(np.hstack(estimates).T, pd.Index(names, name="term"), ["coef", "se"])


def coefficient_notes(covariates: Sequence[Covariate], additive: Additive) -> list[str]:
    """Say where the coefficients are not those of R's coxph: the reference levels, and missing values."""
    pairs = list(zip(covariates, additive.basis.terms, strict=True))
    references = [
        f"{x.name} = {x.levels[seen[0]]}" for x, term in pairs if x.levels and len(seen := _seen_levels(term))
    ]
    notes = [f"Reference levels: {first_few(references, 20)}"] * bool(references)
    if incomplete := [x.name for x, term in pairs if term.has_missing]:
        notes.append(
            "Subjects with missing values are kept, with an indicator of missingness for "
            f"{first_few(incomplete)}. "
            'For complete cases, as in R, use control={"na": "drop"}'
        )
    return notes


def _seen_levels(term: Term) -> Integers:
    return np.flatnonzero(term.table[1:, : term.table.shape[1] - term.has_missing].any(axis=1))


def _contrasts(covariate: Covariate, term: Term) -> tuple[list[str], Floats]:
    """Return the names and contrasts of one covariate's coefficients. Missing is set against the mean."""
    table = term.table[1:]
    if covariate.levels:
        seen = _seen_levels(term)
        endings, contrasts = [covariate.levels[code] for code in seen[1:]], table[seen[1:]] - table[seen[:1]]
    else:
        endings, contrasts = [""] * (len(table) - 1), np.diff(table, axis=0) / np.diff(term.knots)[:, None]
    if not term.has_missing:
        return endings, contrasts
    missing = np.append(np.zeros(table.shape[1] - 1), term.table[0, -1] - table[0, -1])
    return [*endings, " missing"], np.vstack([contrasts, missing])
