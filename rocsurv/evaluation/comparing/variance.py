"""The variance of cross-validated scores, and the table of them."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.comparing.crossing import MEASURES
from rocsurv.evaluation.influence import ANY, Estimate, limits, mean_of


def standard_error(repeats: list[Estimate]) -> Floats:
    """That of one cross-validation, as a root mean square over the repeats.

    The mean over repeats has smaller influences, but they miss what a subject does to the others' scores
    through the models that it helps to train. Its limits would be too narrow where the models are unstable.
    """
    return np.sqrt(np.mean([each.variance for each in repeats], axis=0))


def comparison_table(found: dict[str, list[Estimate]], reference: str) -> pd.DataFrame:
    tables = []
    for name, repeats in found.items():
        gaps = [mine - theirs for mine, theirs in zip(repeats, found[reference], strict=True)]
        value, gap = mean_of(repeats).value, mean_of(gaps).value
        columns = {"measure": MEASURES, "model": name, "estimate": value}
        columns |= limits(value, standard_error(repeats)) | {"difference": gap}
        of_gap = limits(gap, standard_error(gaps), ANY)
        tables.append(pd.DataFrame(columns | {f"difference{key.title()}": x for key, x in of_gap.items()}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
