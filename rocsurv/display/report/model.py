"""What a report shows of a model's own text, coefficients and additive effects."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from rocsurv.core.description import Shape
from rocsurv.curves.protocols import Model
from rocsurv.display.plots.files import finished
from rocsurv.display.report.page import Part, Picture
from rocsurv.display.report.privacy import FEWEST, Disclosure
from rocsurv.display.text.blocks import Paragraph, TableBlock
from rocsurv.display.text.caption import Caption
from rocsurv.engine.timeline import Floats

_LEFT_OUT = f"Levels, values and terms that rest on fewer than {FEWEST} subjects are left out."


def screened_lines(lines: Sequence[str], disclosure: Disclosure) -> list[str]:
    """Without those that name a rare cause, or a factor together with one of its rare levels."""
    rare = [("ause ", disclosure.rare_causes())]
    rare += [(name, disclosure.rare_levels(j)) for j, name in enumerate(disclosure.schema.names)]

    def names_any(line: str, labels: set[str]) -> bool:
        return any(x in line and re.search(rf"(?<![\w.]){re.escape(x)}(?!\w|\.\d)", line) for x in labels)

    kept = (x for x in lines if not any(name in x and names_any(x, labels) for name, labels in rare))
    return list(map(disclosure.screened, kept))


def effect_parts(model: Model, disclosure: Disclosure) -> list[Part]:
    """The sections of a model's summary, and a picture of any additive effects."""
    from rocsurv.display.plots.shapes import at_two_values, draw_shapes

    parts: list[Part] = []
    described, training, caption = (
        model.describe(),
        model.smoothed().training,
        Caption.of(model.design.schema),
    )
    details = described.details()
    for part in (part for section in (*details.sections, *details.findings) for part in section):
        if isinstance(part, str):
            parts += map(Paragraph, screened_lines([part], disclosure))
        elif len(table := _common_terms(part, disclosure)):
            parts.append(TableBlock(table))
    if described.shapes is None:
        return parts
    names = disclosure.schema.names
    trimmed = (
        _trimmed(at_two_values(x, training), disclosure, names.index(x.covariate.name))
        for x in described.shapes()
    )
    if shapes := [shape for shape in trimmed if shape is not None]:
        shown = described._replace(shapes=lambda: shapes)
        draw = partial(finished, lambda _: draw_shapes(shown, training, None, None), {}, caption)
        parts.append(Picture.of("Each covariate's additive effect", draw))
    return [*parts, Paragraph(_LEFT_OUT)]


def hazard_ratio_parts(
    coef: pd.DataFrame, columns: Floats, read: Sequence[tuple[int, ...]], disclosure: Disclosure
) -> list[Part]:
    """A regression's coefficients. Each has a column of `columns`, made from the covariates in `read`.

    A rare reference level takes its factor's terms with it, and so does a rare cell of an interaction.
    """
    if disclosure.n_subjects(disclosure.cohort.event) < FEWEST:  # the coefficients would describe them
        return [Paragraph(_LEFT_OUT)]
    values, covariates, unsafe = disclosure.cohort.values, disclosure.schema.covariates, set()
    for involved in set(read):
        few = [j for j in involved if covariates[j].levels or len(np.unique(values[:, j])) <= 2]
        for j in (j for j in few if covariates[j].levels):
            counts = disclosure.subjects_by_level(j)[covariates[j].display_order]
            unsafe |= {j} if counts[np.argmax(counts > 0)] < FEWEST else set()
        if few and len(involved) > 1:
            cell = np.unique(values[:, few], axis=0, return_inverse=True)[1]
            if min(disclosure.n_subjects(cell == k) for k in np.unique(cell)) < FEWEST:
                unsafe |= set(involved)
    is_shown = [
        unsafe.isdisjoint(involved) and np.less(*disclosure.inner_range(column))
        for involved, column in zip(read, columns.T, strict=True)
    ]
    table = coef.loc[np.array(is_shown, dtype=bool), ["coef", "se", "HR", "lower", "upper", "p"]]
    shown = TableBlock(table.reset_index(), formats={"p": "{:.2g}"}, floats="{:#.4g}")
    return [*[shown] * bool(len(table)), Paragraph(f"HR is the hazard ratio, with 95% limits. {_LEFT_OUT}")]


def _common_terms(table: pd.DataFrame, disclosure: Disclosure) -> pd.DataFrame:
    """Of a table of coefficients, the rows that set five subjects or more against five or more."""
    if "term" not in table:
        return table
    common: set[str] = set()
    rare: set[str] = set()
    for j, covariate in enumerate(disclosure.schema.covariates):
        values, name = disclosure.cohort.values[:, j], covariate.name
        is_missing = np.isnan(values)
        if min(disclosure.n_subjects(is_missing), disclosure.n_subjects(~is_missing)) >= FEWEST:
            common.add(f"{name} missing")
        if not covariate.levels:
            low, high = disclosure.inner_range(values)
            common |= {name} if low < high else set()
            continue
        counts = disclosure.subjects_by_level(j)
        has_reference = counts[np.argmax(counts > 0)] >= FEWEST
        for level, count in zip(covariate.levels, counts, strict=True):
            (common if has_reference and count >= FEWEST else rare).add(name + level)
    return table[table["term"].isin(common - rare)]


def _trimmed(shape: Shape, disclosure: Disclosure, column: int) -> Shape | None:
    """A shape at the common levels, or over a number's inner range. None if nothing is left to compare."""
    values, is_seen = disclosure.cohort.values[:, column], ~np.isnan(shape.values)
    seen, estimates = shape.values[is_seen], np.array([shape.effect, shape.se, shape.early, shape.late])
    if shape.covariate.levels:
        points = seen[disclosure.subjects_by_level(column)[seen.astype(np.int64)] >= FEWEST]
    elif len(seen) <= 2:
        points = seen[[disclosure.n_subjects(values == x) >= FEWEST for x in seen]]
    else:
        low, high = disclosure.inner_range(values)
        points = np.union1d(seen.clip(low, high), np.linspace(low, high, 3)) if low < high else seen[:0]
    if not len(points):
        return None
    order = np.argsort(seen)
    table = np.array([np.interp(points, seen[order], each[is_seen][order]) for each in estimates])
    if not is_seen.all() and disclosure.n_subjects(np.isnan(values)) >= FEWEST:
        points, table = np.append(points, np.nan), np.hstack([table, estimates[:, ~is_seen]])
    effect, se, early, late = table
    return (
        shape._replace(values=points, effect=effect, se=se, early=early, late=late)
        if len(points) > 1
        else None
    )
