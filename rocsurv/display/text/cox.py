"""A Cox model's coefficients and tests in text."""

from collections.abc import Sequence

import pandas as pd

from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows, spaced

_MOST_COEFFICIENTS = 100
_FORMATS = {"z": "{:.2f}", "p": "{:.3g}", "chisq": "{:.2f}", "df": "{:.0f}", "loglik": "{:.2f}"}
_ROBUST = "se is robust. The likelihood ratio and plain score tests take the rows to be independent."


def _grid(table: pd.DataFrame) -> TableBlock:
    return TableBlock(table.rename_axis(index=None), index=True, formats=_FORMATS, floats="{:#.4g}")


def estimate_blocks(
    coef: pd.DataFrame, tests: pd.DataFrame, concordance: pd.Series | None, notes: Sequence[str]
) -> list[Block]:
    lines = [f"{name} test = {x.chisq:.2f} on {x.df:.0f} df, p = {x.p:.3g}" for name, x in tests.iterrows()]
    if concordance is not None:
        value, se = concordance
        lines.insert(0, f"Concordance = {value:.3f} (se = {se:.3f}), on the training data")
    table = first_rows(_grid(coef), "fit.coef", _MOST_COEFFICIENTS) if len(coef) else ["No coefficients."]
    remarks = [_ROBUST] * ("naive_se" in coef) + list(notes)
    return spaced(table, lines * bool(len(coef)), list(map(Paragraph, remarks)))


def chi_squared_blocks(lines: list[str], table: pd.DataFrame) -> list[Block]:
    return spaced(lines, [_grid(table)])
