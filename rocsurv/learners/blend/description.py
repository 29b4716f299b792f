"""What a blend says of itself: its parts, their held-out fit, and each covariate's shape."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.description import OPTIMISTIC, OUT_OF_BAG, Description, Details, Section, Shape
from rocsurv.core.design import Design
from rocsurv.engine.knots import interpolate
from rocsurv.engine.timeline import Floats
from rocsurv.errors import first_few
from rocsurv.learners.additive.basis import Term
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.trees.forest import Forest

_NAMES = {"smooth": "additive Cox model", "ridge": "ridge Cox model", "cox": "Cox model"}
_OPTIMISM = (
    "The blend was calibrated on these same held-out subjects, so the score is slightly optimistic. "
    "For an honest one, pass new data."
)
_GAIN = "The gain is the held-out log partial likelihood per event, above that of a model with no covariates."
_MOST_COEFFICIENTS_SHOWN = 40


class Mixture(NamedTuple):
    """All that is fitted beyond the parts."""

    slopes: Floats  # of the additive part's log risk, and the forest's
    baseline: Floats  # dH at each event time, for a relative risk of 1
    gains: Floats  # for each part and then the blend: the held-out gain per event, and its standard error

    @property
    def forest_share(self) -> float:
        return float(self.slopes[1] / (self.slopes.sum() or 1))


def describe_blend(
    design: Design, additive: Additive | None, forest: Forest | None, mixture: Mixture
) -> Description:
    kind, share = _NAMES[design.control["additive"]], mixture.forest_share
    described = Description(
        f"the {kind}",
        kind[0].upper() + kind[1:],
        details=partial(_details, design, additive, forest, mixture),
        measured_on=OUT_OF_BAG,
        honest_score="Leave out data= to score held-out subjects.",
        shapes=None if additive is None else partial(shapes_of, design, additive),
    )
    if forest is None:
        return described
    of_forest = forest.describe()
    if additive is None:
        return of_forest._replace(details=described.details)
    return described._replace(
        name="the blend",
        title=f"Blend of {'an' if kind[0] == 'a' else 'a'} {kind} and an ROC-guided forest",
        lines=[
            f"Shares of the log hazard: {1 - share:.0%} Cox model, {share:.0%} forest",
            of_forest.lines[0],
        ],
        measured_on=OPTIMISTIC,
        cautions=[_OPTIMISM],
        trees=of_forest.trees,
    )


def _details(design: Design, additive: Additive | None, forest: Forest | None, mixture: Mixture) -> Details:
    sections: list[Section] = [[parts_table(design, mixture).reset_index(), _GAIN]]
    if additive is not None and (table := coefficient_table(design, additive)) is not None:
        n_more = len(table) - _MOST_COEFFICIENTS_SHOWN
        more = [f"fit.coef has {n_more:,} more rows."] * (n_more > 0)
        sections.append([table.head(_MOST_COEFFICIENTS_SHOWN).reset_index(), *more] if len(table) else [])
    elif additive is not None:
        shapes = sorted(shapes_of(design, additive), key=lambda shape: -shape.size)
        largest = first_few(f"{shape.covariate.name} ({shape.size:.2f})" for shape in shapes)
        sections.append([f"Largest additive effects, as standard deviations of the log hazard: {largest}."])
    if forest is None:
        return Details(sections=sections)
    return forest.describe().details()._replace(sections=sections, is_worth_scoring=True)


def parts_table(design: Design, mixture: Mixture) -> pd.DataFrame:
    """A row for each part that was fitted, and for the blend if there are two."""
    table = pd.DataFrame(
        mixture.gains, pd.Index(["additive", "forest", "blend"], name="part"), ["gain", "se"]
    )
    table.insert(0, "share", [1 - mixture.forest_share, mixture.forest_share, 1.0])
    share = design.control["forestShare"]
    return table.iloc[[int(share)]] if share in (0, 1) else table


def shapes_of(design: Design, additive: Additive) -> list[Shape]:
    basis, cohort, shapes = additive.basis, design.cohort, []
    # The rows at a few evenly spaced subjects' last times are enough to tell large effects from small.
    place, fraction = basis.knots.locate(cohort.values[cohort.last_rows[:: cohort.n_subjects // 5_000 + 1]])
    sizes = interpolate(additive.shapes[0], place, fraction)[..., 0].std(axis=0)
    for j, (covariate, term) in enumerate(zip(design.schema.covariates, basis.terms, strict=True)):
        values, table = _points(term, is_line=term.extends and not covariate.levels)
        columns, drift = (
            basis.columns[j],
            additive.shapes[0, basis.knots.first[j] + 1 : basis.knots.first[j + 1], 1],
        )
        effect, drift = table @ additive.coefficients[columns], np.interp(values, term.knots, drift)
        se = np.sqrt(((table @ additive.covariance[columns, columns]) * table).sum(axis=1).clip(min=0))
        early, late = effect + additive.phase[[0, -1], None] * drift
        if not len(term.roles) and not covariate.levels:
            values = cohort.values[:1, j]
        shapes.append(Shape(covariate, values, effect, se, early, late, float(sizes[j])))
    return shapes


def _points(term: Term, is_line: bool) -> tuple[Floats, Floats]:
    """Values to show, and their columns. A line has only two knots, but its band curves between them."""
    if not is_line:
        return term.knots, term.table[1:]
    return np.linspace(term.knots[0], term.knots[1], 21), np.linspace(term.table[1], term.table[2], 21)


def coefficient_table(design: Design, additive: Additive) -> pd.DataFrame | None:
    """For a ridge or plain Cox model: log hazard ratios for one unit, or against a factor's first level."""
    if design.control["additive"] == "smooth":
        return None
    basis, names, estimates, variances = additive.basis, [], [], []
    for covariate, term, columns in zip(design.schema.covariates, basis.terms, basis.columns, strict=True):
        if covariate.levels:
            seen = np.flatnonzero(term.table[1:].any(axis=1))
            names += [covariate.name + covariate.levels[code] for code in seen[1:]]
            contrasts = term.table[1 + seen[1:]] - term.table[1 + seen[:1]]
        else:
            contrasts = np.diff(term.table[1:3], axis=0) / np.diff(term.knots[:2])[:, None]
            names += [covariate.name] * len(contrasts)
        estimates.append(contrasts @ additive.coefficients[columns])
        variances.append(((contrasts @ additive.covariance[columns, columns]) * contrasts).sum(axis=1))
    table = {"coef": np.concatenate(estimates), "se": np.concatenate(variances).clip(min=0) ** 0.5}
    return pd.DataFrame(table, pd.Index(names, name="term"))
