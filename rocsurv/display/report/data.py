"""The training data in summary: its follow-up, its covariates at entry, and what was dropped."""

import numpy as np
import pandas as pd

from rocsurv.core.design import Design
from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.missing import are_equal
from rocsurv.display.report.privacy import may_identify
from rocsurv.display.text.blocks import Block, Grid, Paragraph
from rocsurv.display.text.explanation import value_label
from rocsurv.engine.timeline import Floats
from rocsurv.errors import counted

_MOST_COVARIATES, _MOST_LEVELS = 100, 6


def follow_up_blocks(design: Design) -> list[Block]:
    cohort, covariates = design.cohort, design.schema.covariates
    low, median, high = np.quantile(
        np.bincount(cohort.subject, cohort.stop - cohort.start), [0.25, 0.5, 0.75]
    )
    words = (
        f"A subject is at risk for a median time of {median:.4g}, with quartiles {low:.4g} and {high:.4g}."
    )
    if n_late := np.count_nonzero(cohort.start[cohort.first_rows] > design.timeline.first_entry):
        words += f" Entry is delayed for {counted(n_late, 'subject')}."
    if cohort.weight is not None:
        words += " This section takes no account of the weights."
    at_entry = cohort.values[cohort.first_rows]
    rows = []
    for j, covariate in enumerate(covariates[:_MOST_COVARIATES]):
        changing = cohort.subject[~are_equal(cohort.values[:, j], at_entry[cohort.subject, j])]
        summary = _summary(covariate, at_entry[:, j])
        rows.append((covariate.name, summary, np.isnan(at_entry[:, j]).sum(), len(np.unique(changing))))
    header = [
        "Covariate",
        "At entry: median (quartiles), or counts",
        "Missing at entry",
        "Subjects with changes",
    ]
    table = pd.DataFrame(rows, columns=header)
    n_more = len(covariates) - len(rows)
    return [
        Paragraph(words),
        Grid(table[header[:2] + [name for name in header[2:] if table[name].any()]]),
        *[f"... and {counted(n_more, 'more covariate')}"] * (n_more > 0),
    ]


def _summary(covariate: Covariate, values: Floats) -> str:
    seen = values[~np.isnan(values)]
    if may_identify(covariate, len(values)):
        return counted(len(covariate.levels), "level")
    distinct, counts = np.unique(seen, return_counts=True)
    if not covariate.levels and len(distinct) > 3:
        with np.errstate(invalid="ignore"):  # between infinite values
            low, median, high = (value_label(covariate, x) for x in np.quantile(seen, [0.25, 0.5, 0.75]))
        return f"{median} ({low} to {high})"
    listed = np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
    cells = [f"{value_label(covariate, distinct[k])}: {counts[k]:,}" for k in listed]
    if n_more := len(distinct) - len(listed):
        cells.append(f"{counted(n_more, 'other level')}: {len(seen) - counts[listed].sum():,}")
    return "; ".join(cells)


def dropped_blocks(design: Design) -> list[Block]:
    notes = design.schema.notes or ["No row was dropped, and no value was filled in."]
    return [*map(Paragraph, notes), "Rows outside a subset, or with a weight of 0, are not counted here."]
