"""What a prediction says of its tail: the families, and how far to trust them."""

import numpy as np
import pandas as pd

from rocsurv.curves.families import AUTO
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.text.blocks import Block, Paragraph
from rocsurv.engine.timeline import Floats

_WIDE_IN_SURVIVAL, _WIDE_IN_COUNT = 0.05, 0.1  # the second is relative
_MOST_LISTED, _MOST_CURVES = 4, 10


def tail_table(curves: TailedCurves) -> pd.DataFrame:
    """Return a row for each cause, stratum and family."""
    model, rows = curves.model, []
    for cause, hazard in zip(
        model.design.schema.causes or [None], model.cause_models or [model], strict=True
    ):
        for stratum, tail in zip(hazard.stratum_names(), hazard.tails(), strict=True):
            weights = tail.weights(curves.tail) if curves.tail in (AUTO, *tail.fits) else {}
            keys = {"cause": cause, "stratum": stratum or None, "from": tail.start}
            rows += [
                keys | {"family": x, "dAIC": y.aic, "weight": weights.get(x, 0.0)}
                for x, y in tail.fits.items()
            ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def tail_blocks(curves: TailedCurves, times: Floats) -> list[Block]:
    table, used = tail_table(curves), []
    keys = [name for name in ("cause", "stratum") if name in table]
    for key, own in table[table["weight"] > 0].groupby(keys or "from", sort=False) if len(table) else ():
        own = own.sort_values("weight", ascending=False)
        listed = ", ".join(f"{x.family} {x.weight:.0%}" for x in own.itertuples())
        used.append(f"{listed} for {', '.join(map(str, key))}" if keys else listed)
    weights = "; ".join(used) if len(used) <= _MOST_LISTED else "see .tails"
    how = (
        f"Akaike's average of the families ({weights})"
        if curves.tail == AUTO
        else f"the {curves.tail} family"
    )
    end = curves.model.design.timeline.follow_up[-1]
    words = (
        f"After follow-up ends at {end:.4g}, the baseline hazard follows {how}, and relative risks stay as "
        "they were. The data cannot check a tail: compare it with outside evidence."
    )
    if not all(tail.fits for model in curves.model.cause_models or [curves.model] for tail in model.tails()):
        words += " A stratum with no events has no tail, and stays flat."
    return [Paragraph(words), *map(Paragraph, _disagreement(curves, times))]


def _disagreement(curves: TailedCurves, times: Floats) -> list[str]:
    """Quote the curve on which the families differ most or, of many curves, a typical one."""
    last = np.nanmax(times, axis=-1, keepdims=True, initial=0)
    table = pd.DataFrame(curves.under_each_family(last)).dropna(how="all")
    is_count = curves.model.design.schema.repeated
    allowed = _WIDE_IN_COUNT * table.min(axis=1) if is_count else _WIDE_IN_SURVIVAL
    excess = ((table.max(axis=1) - table.min(axis=1)) / allowed).dropna().sort_values()
    place = -1 if len(excess) <= _MOST_CURVES else len(excess) // 2
    if not len(excess) or excess.iloc[place] <= 1:
        return []
    curve, label = excess.index[place], curves.paths.label
    values, whose = table.loc[curve], f" for {label} {curves.paths.ids[curve]}" * (len(curves.entry) > 1)
    return [
        f"Caution: families that the data cannot tell apart disagree. At {last.flat[curve % last.size]:.4g}, "
        f"{'the expected count' if is_count else 'survival'}{whose} is {values.min():.2f} with "
        f"{values.idxmin()} and {values.max():.2f} with {values.idxmax()}. plot(families=True) draws them."
    ]
