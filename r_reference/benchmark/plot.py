"""Time against error, with a panel for each workload."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from r_reference.benchmark.bench import CONTENDERS

_COLOURS = ["#0072B2", "#56B4E9", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#000000"]
_MARKERS = "ooos^Dv"
_PER_ROW = 3


def plot_time_against_error(table: pd.DataFrame, path: Path) -> None:
    """`table` is the bench's."""
    table = table.dropna(subset=["total", "error"])
    panels = list(table.groupby("workload", sort=False))
    n_rows = -(-len(panels) // _PER_ROW)
    figure = Figure(figsize=(10, 0.6 + 2.8 * n_rows), layout="constrained")
    handles = {}
    for number, (workload, rows) in enumerate(panels, 1):
        axes = figure.add_subplot(n_rows, _PER_ROW, number, xscale="log", title=str(workload))
        for name, colour, marker in zip(CONTENDERS, _COLOURS, _MARKERS, strict=True):
            if len(own := rows[rows["contender"] == name]):
                (handles[name],) = axes.plot(own["total"], own["error"], marker, color=colour, markersize=8)
        axes.set(
            xlim=(rows["total"].min() / 2, rows["total"].max() * 2), ylim=(0, rows["error"].max() * 1.15)
        )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.supxlabel("Seconds to fit and to predict 500 curves", fontsize="medium")
    figure.supylabel("Mean distance from the true curves", fontsize="medium")
    names = [name for name in CONTENDERS if name in handles]
    figure.legend(
        [handles[x] for x in names], names, loc="outside upper center", ncols=len(names), frameon=False
    )
    figure.savefig(path, dpi=110)
