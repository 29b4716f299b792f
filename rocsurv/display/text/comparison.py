"""What `print` shows of a comparison."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.display.text.blocks import Block, Paragraph, TableBlock
from rocsurv.display.text.scores import with_level
from rocsurv.errors import counted, first_few

# Each measure's name, which way is better, and its decimals.
HEADINGS = {
    "brier": ("Brier score, mean over time", "lower", 4),
    "brierAtHorizon": ("Brier score at the horizon", "lower", 4),
    "auc": ("AUC", "higher", 3),
}


class ComparisonSetup(NamedTuple):
    """What was cross-validated and how, for the heading of the printout."""

    n_subjects: int
    n_folds: int
    repeats: int
    landmarks: list[float | None]
    horizon: float
    cause: str | None
    level: float = 0.95  # that of every comparison in older pickles
    left_out: str | None = None  # the column that gave the folds


Terms = ComparisonSetup  # its name in older pickles


def comparison_blocks(
    terms: ComparisonSetup, table: pd.DataFrame, reference: str, notes: tuple[str, ...]
) -> list[Block]:
    starts = first_few((f"{x:g}" for x in terms.landmarks if x is not None), 10)
    made = f"the landmark{'s' * (len(terms.landmarks) > 1)} {starts}" if starts else "entry"
    risk = "Risk" if terms.cause is None else f"Risk of cause {terms.cause}"
    how = f"in {terms.n_folds} folds, {counted(terms.repeats, 'time')}"
    if terms.left_out is not None:
        how = f"by leaving out each of the {terms.n_folds} groups of {terms.left_out}"
    lines: list[Block] = [
        f"{counted(terms.n_subjects, 'subject')}, cross-validated {how}",
        f"{risk} over a horizon of {terms.horizon:g} from {made}{with_level(terms.level)}",
    ]
    for measure, (name, better, digits) in HEADINGS.items():
        if (rows := table[table["measure"] == measure]).empty:  # older pickles lack one
            continue
        scores = _cells(rows[["estimate", "lower", "upper"]], f".{digits}f")
        gaps = _cells(rows[["difference", "differenceLower", "differenceUpper"]], f"+.{digits}f")
        shown = pd.DataFrame(
            {f"{name} ({better} is better)": scores, f"minus {reference}": gaps}, list(rows["model"])
        )
        shown.iloc[shown.index.get_loc(reference), 1] = ""
        lines += ["", TableBlock(shown, index=True)]
    return [*lines, *map(Paragraph, notes)]


def _cells(rows: pd.DataFrame, form: str) -> list[str]:
    return [
        "not scored"
        if np.isnan(value)
        else f"{value:{form}}" + f" ({low:{form}} to {high:{form}})" * bool(low == low)
        for value, low, high in rows.to_numpy()
    ]
