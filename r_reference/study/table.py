"""Our errors beside the paper's."""

from pathlib import Path

import numpy as np
import pandas as pd

ROW = ["scenario", "n", "censoring"]
_FAR_OFF = 0.15
_METHODS_ACROSS = 4
_RESULTS = Path(__file__).with_name("results.csv")
_CSV_HEADING = """\
# Integrated absolute errors x 1,000, from `python -m r_reference.study`, with Monte Carlo standard errors.
# paper: as published by Sun, Chiou and Wang (2020), Biometrics, doi 10.1111/biom.13213.
"""


def paper_table() -> pd.DataFrame:
    """The published errors, times 1,000: 42 rows, and a column for each method."""
    return pd.read_csv(Path(__file__).with_name("paper_table.csv"), comment="#")


def write(summary: pd.DataFrame, path: Path) -> None:
    path.write_text(_CSV_HEADING + summary.round({"error": 6, "se": 6}).to_csv(index=False))


def read(path: Path = _RESULTS) -> pd.DataFrame:
    """A summary that was written before; by default, the one that the manual quotes."""
    return pd.read_csv(path, comment="#")


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """A row per cell: replicates, the mean error, its Monte Carlo standard error, and the paper's error."""
    errors = records.assign(error=1000 * records.error).groupby([*ROW, "method"]).error
    ours = errors.agg(replicates="size", error="mean", se="sem").reset_index()
    paper = paper_table().sort_values(ROW).melt(ROW, var_name="column", value_name="paper")
    cells = paper.merge(ours.assign(column=ours.method.str.partition(":")[0]))
    return cells[[*ROW, "method", "replicates", "error", "se", "paper"]]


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
    methods = list(summary.method.unique())
    # Variants go last, which keeps the paper's columns together.
    methods.sort(key=lambda method: ":" in method)
    blocks = "\n\n".join(
        wide[methods[first : first + _METHODS_ACROSS]].dropna(how="all").to_string(na_rep="")
        for first in range(0, len(methods), _METHODS_ACROSS)
    )
    return (
        "Integrated absolute error x 1,000: ours (Monte Carlo standard error) / the paper's.\n"
        f"* marks a cell more than {_FAR_OFF:.0%} from the paper's.\n\n"
        f"{blocks}\n\n"
        "Geometric means over the cells:\n\n"
        f"{overall(summary).loc[methods].to_string(float_format='{:.3f}'.format, na_rep='')}"
    )
