"""What `print` shows of an explanation, and the phrases that its plots share."""

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Covariate
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows
from rocsurv.display.text.caption import at_time
from rocsurv.engine.timeline import Floats
from rocsurv.errors import counted
from rocsurv.evaluation.explanation import Explained


def what_and_when(explained: Explained) -> str:
    time, landmark = explained.time, explained.landmark
    if landmark == time:
        return f"log {explained.quantity} at the landmark {time:g}"
    return f"log {explained.quantity} {at_time(time)}" + (
        "" if landmark is None else f", from the landmark {landmark:g}"
    )


def value_label(covariate: Covariate, value: float) -> str:
    if np.isnan(value):
        return "NA"
    if covariate.levels:
        return covariate.levels[int(value)]
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def level_places(covariate: Covariate, codes: Floats) -> Floats:
    """Each code's place, from 0, in the declared order of the factor's levels. A missing one stays so."""
    places = np.append(np.argsort(covariate.display_order), np.nan)
    return places[np.nan_to_num(codes, nan=-1).astype(np.int64)]


def explanation_blocks(explained: Explained) -> list[Block]:
    n_subjects, n_unknown = len(explained.subjects), np.count_nonzero(~explained.is_known)
    title = f"Contributions to {explained.name}'s {what_and_when(explained)}"
    body = _one_subject(explained) if n_subjects == 1 else _cohort(explained)
    sampled = f"{explained.n_reference:,} of " * (explained.n_reference < explained.n_at_risk)
    notes = (
        f"The reference is {sampled}the {counted(explained.n_at_risk, 'training subject')} at risk"
        f"{' at the landmark' * (explained.landmark is not None)}, whose mean log hazard is "
        f"{explained.constant:.4f}."
    )
    if n_unknown:
        notes += f" Rows are NaN for {counted(n_unknown, 'subject')} with no prediction at that time."
    return [f"{title}, for {counted(n_subjects, 'subject')}", *body, Paragraph(notes)]


def _one_subject(explained: Explained) -> list[Block]:
    (values,), (contributions,) = explained.values, explained.contributions
    table = pd.DataFrame(
        {
            "value": list(map(value_label, explained.covariates, values)),
            "contribution": contributions,
            "hazard ratio": np.exp(contributions),
        },
        [covariate.name for covariate in explained.covariates],
    ).iloc[np.argsort(-np.abs(contributions), kind="stable")]
    total = contributions.sum()
    return [
        *first_rows(TableBlock(table, index=True, formats={"hazard ratio": "{:.2f}"}), ".table"),
        f"In all: {total:.4f}, a hazard ratio of {np.exp(total):.3g}",
    ]


def _cohort(explained: Explained) -> list[Block]:
    known, sizes = explained.contributions[explained.is_known], explained.sizes()
    table = pd.DataFrame(
        {"mean size": sizes, "lowest": known.min(axis=0), "highest": known.max(axis=0)},
        [covariate.name for covariate in explained.covariates],
    )
    return first_rows(TableBlock(table.iloc[np.argsort(-sizes, kind="stable")], index=True), ".table")
