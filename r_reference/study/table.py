"""Our errors beside the paper's."""

from pathlib import Path

import numpy as np
import pandas as pd

ROW = ["scenario", "n", "censoring"]
_FAR_OFF = 0.15


def paper_table() -> pd.DataFrame:
    """The published errors, times 1,000: 42 rows, and a column for each method."""
    return pd.read_csv(Path(__file__).with_name("paper_table.csv"))


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """A row per cell: replicates, the mean error, its Monte Carlo standard error, and the paper's error."""
    errors = records.assign(error=1000 * records.error).groupby([*ROW, "method"]).error
    ours = errors.agg(replicates="size", error="mean", se="sem").reset_index()
    paper = paper_table().sort_values(ROW).melt(ROW, var_name="method", value_name="paper")
    return paper.merge(ours)[[*ROW, "method", "replicates", "error", "se", "paper"]]


def overall(summary: pd.DataFrame) -> pd.DataFrame:
    """For each method, the geometric mean of our error over the paper's, with its standard error."""
    rows = {}
    for method, cells in summary.groupby("method", sort=False):
        ratio = np.exp(np.log(cells.error / cells.paper).mean())
        # Cells are independent, and the standard error of log(mean) is about se / mean.
        se = ratio * np.sqrt(((cells.se / cells.error) ** 2).sum(skipna=False)) / len(cells)
        counts = cells.groupby("n").replicates.agg(["min", "max"])
        replicates = ", ".join(
            f"{low if low == high else f'{low} to {high}'} at n = {n}" for n, low, high in counts.itertuples()
        )
        rows[method] = {"cells": len(cells), "replicates": replicates, "ours / paper": ratio, "se": se}
    return pd.DataFrame(rows.values(), index=list(rows))


def report(summary: pd.DataFrame) -> str:
    cells = [
        f"{cell.error:.0f}{'' if np.isnan(cell.se) else f' ({cell.se:.1f})'} / {cell.paper}"
        + ("*" if abs(cell.error / cell.paper - 1) > _FAR_OFF else " ")
        for cell in summary.itertuples()
    ]
    wide = summary.assign(cell=cells).pivot(index=ROW, columns="method", values="cell")
    return (
        "Integrated absolute error x 1,000: ours (Monte Carlo standard error) / the paper's.\n"
        f"* marks a cell more than {_FAR_OFF:.0%} from the paper's.\n\n"
        f"{wide[summary.method.unique()].to_string(na_rep='')}\n\n"
        "Geometric means over the cells:\n\n"
        f"{overall(summary).to_string(float_format='{:.3f}'.format, na_rep='')}"
    )
