"""What `print` shows of a comparison."""

from typing import NamedTuple

import pandas as pd

from rocsurv.display.text.blocks import Block, Grid, Paragraph
from rocsurv.errors import counted, first_few

# Each measure's name, which way is better, and its decimals.
HEADINGS = {"brier": ("Brier score", "lower", 4), "auc": ("AUC", "higher", 3)}


class Terms(NamedTuple):
    """Of a comparison."""

    n_subjects: int
    n_folds: int
    repeats: int
    landmarks: list[float | None]
    horizon: float
    cause: str | None


def comparison_blocks(
    terms: Terms, table: pd.DataFrame, reference: str, notes: tuple[str, ...]
) -> list[Block]:
    starts = first_few((f"{x:g}" for x in terms.landmarks if x is not None), 10)
    made = f"the landmark{'s' * (len(terms.landmarks) > 1)} {starts}" if starts else "entry"
    risk = "Risk" if terms.cause is None else f"Risk of cause {terms.cause}"
    lines: list[Block] = [
        f"{counted(terms.n_subjects, 'subject')}, cross-validated in {terms.n_folds} folds, "
        f"{counted(terms.repeats, 'time')}",
        f"{risk} over a horizon of {terms.horizon:g} from {made}, with 95% limits",
    ]
    for measure, rows in table.groupby("measure", sort=False):
        name, better, digits = HEADINGS[measure]
        scores = _cells(rows[["estimate", "lower", "upper"]], f".{digits}f")
        gaps = _cells(rows[["difference", "differenceLower", "differenceUpper"]], f"+.{digits}f")
        shown = pd.DataFrame(
            {f"{name} ({better} is better)": scores, f"minus {reference}": gaps}, list(rows["model"])
        )
        shown.iloc[shown.index.get_loc(reference), 1] = ""
        lines += ["", Grid(shown, index=True)]
    return [*lines, *map(Paragraph, notes)]


def _cells(rows: pd.DataFrame, form: str) -> list[str]:
    return [f"{value:{form}} ({low:{form}} to {high:{form}})" for value, low, high in rows.to_numpy()]
