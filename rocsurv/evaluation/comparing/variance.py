"""The variance of cross-validated scores, and the table of them."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.comparing.crossing import MEASURES
from rocsurv.evaluation.influence import ANY, SHARE, Estimate, limits, mean_of


def standard_error(repeats: list[Estimate]) -> Floats:
    """Of the mean over repeats.

    The influences miss what a subject does to the others' scores, through the models that it helps to train.
    That matters where the models are unstable, and so the variance between repeats is added for it.
    """
    mean = mean_of(repeats)
    between = sum((each - mean).variance for each in repeats) / max(len(repeats) - 1, 1)
    return np.sqrt(mean.variance + between)


def comparison_table(found: dict[str, list[Estimate]], reference: str, level: float) -> pd.DataFrame:
    tables = []
    for name, repeats in found.items():
        gaps = [mine - theirs for mine, theirs in zip(repeats, found[reference], strict=True)]
        value, gap = mean_of(repeats).value, mean_of(gaps).value
        columns = {"measure": MEASURES[: len(value)], "model": name, "estimate": value}
        columns |= limits(value, standard_error(repeats), SHARE, level) | {"difference": gap}
        of_gap = limits(gap, standard_error(gaps), ANY, level)
        tables.append(pd.DataFrame(columns | {f"difference{key.title()}": x for key, x in of_gap.items()}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
