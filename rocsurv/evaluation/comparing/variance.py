"""The variance of cross-validated scores, and the table of them."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.comparing.crossing import MEASURES
from rocsurv.evaluation.influence import ANY, Estimate, limits, mean_of


def standard_error(repeats: list[Estimate], n_folds: int, is_difference: bool) -> Floats:
    """Of the mean over repeats.

    A subject also moves the others' scores, through the models that it helps to train. What two subjects do
    to each other counts twice in the variance, but once in the influences, so that part is added again.
    Two repeats swap one n_folds-th of a subject's training set, so their disagreement measures it. With one
    repeat, it is taken to be all of a difference's variance and none of a single score's.
    """
    mean = mean_of(repeats)
    if len(repeats) == 1:
        return np.sqrt(mean.variance * (1 + is_difference))
    between = sum((each - mean).variance for each in repeats) / (len(repeats) - 1)
    return np.sqrt(mean.variance + np.minimum(n_folds * between, mean.variance))


def comparison_table(found: dict[str, list[Estimate]], n_folds: int, reference: str) -> pd.DataFrame:
    tables = []
    for name, repeats in found.items():
        gaps = [mine - theirs for mine, theirs in zip(repeats, found[reference], strict=True)]
        value, gap = mean_of(repeats).value, mean_of(gaps).value
        columns = {"measure": MEASURES, "model": name, "estimate": value}
        columns |= limits(value, standard_error(repeats, n_folds, False)) | {"difference": gap}
        of_gap = limits(gap, standard_error(gaps, n_folds, True), ANY)
        tables.append(pd.DataFrame(columns | {f"difference{key.title()}": x for key, x in of_gap.items()}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
