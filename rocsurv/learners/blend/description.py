"""What a blend says of itself: its parts, their held-out fit, and each covariate's shape."""

from functools import partial
from typing import NamedTuple

import pandas as pd

from rocsurv.core.description import OPTIMISTIC, OUT_OF_BAG, Description, Details, Section
from rocsurv.core.design import Design
from rocsurv.engine.timeline import Floats
from rocsurv.errors import first_few
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.shapes import coefficient_notes, coefficient_table, shapes_of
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
        lines=[]
        if additive is None or design.control["additive"] == "smooth"
        else coefficient_notes(design, additive),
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
            *described.lines,
        ],
        measured_on=OPTIMISTIC,
        cautions=[_OPTIMISM],
        trees=of_forest.trees,
    )


def _details(design: Design, additive: Additive | None, forest: Forest | None, mixture: Mixture) -> Details:
    sections: list[Section] = [[parts_table(design, mixture).reset_index(), _GAIN]]
    if additive is not None and design.control["additive"] != "smooth":
        table = coefficient_table(design, additive)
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
    table.insert(1, "slope", [*mixture.slopes, mixture.slopes.sum()])
    share = design.control["forestShare"]
    return table.iloc[[int(share)]] if share in (0, 1) else table
