"""The plot of `tuneForest`'s search."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rocsurv.core.control import setting
from rocsurv.display.plots.style import COLOURS, GREY, get_axes, literal
from rocsurv.errors import RocsurvError


def draw_tuning(table: pd.DataFrame | None, ax: Axes | None = None) -> Axes:
    """A row for each pilot, from the top. Each differs in one control from the last one kept above it."""
    if table is None:
        raise RocsurvError("type='tuning' draws the search made by tuneForest, and this fit has none.")
    ax = get_axes(ax, (6.4, 2.0 + 0.28 * len(table)))
    row, gain, se = np.arange(len(table)), table["gain"].to_numpy(), table["se"].to_numpy()
    varied = table["varied"].tolist()
    is_kept, is_chosen = table["kept"].to_numpy(), table["chosen"].to_numpy()
    to_beat = gain[np.maximum.accumulate(np.where(is_kept, row, 0))]
    ax.step([*to_beat, to_beat[-1]], [*row, row[-1] + 0.5], where="pre", color=GREY, linewidth=0.8, zorder=1)
    ax.errorbar(gain[1:], row[1:], xerr=se[1:], fmt="none", ecolor=GREY, elinewidth=1.0, zorder=2)
    groups: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("passed over", ~is_kept, {"marker": "o", "color": GREY, "markerfacecolor": "white"}),
        ("kept", is_kept & ~is_chosen, {"marker": "o", "color": COLOURS[0]}),
        ("chosen", is_chosen, {"marker": "D", "color": COLOURS[1]}),
    ]
    for label, rows, style in groups:
        if rows.any():
            ax.plot(gain[rows], row[rows], linestyle="none", label=label, zorder=3, **style)
    labels = ["start", *(setting(name, table[name].tolist()[i]) for i, name in enumerate(varied) if i)]
    ax.set_yticks(row, [literal(label) for label in labels])
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(len(table) - 0.5, -1.5)
    ax.set_xlabel(
        "Out-of-bag gain in log partial likelihood per event\n(bars: one standard error of the change)"
    )
    ax.set_title("Pilot forests, in the order tried")
    ax.legend(loc="upper center", ncols=3, frameon=False, borderaxespad=0)
    return ax
