"""Dealing units into folds."""

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Integers
from rocsurv.errors import RocsurvError


def deal(cohort: Cohort, n_folds: int, repeats: int, random: np.random.Generator) -> Integers:
    """Each subject's fold, as repeats x subjects. A unit stays whole, and each cause is spread evenly."""
    if n_folds > cohort.n_units // (2 if cohort.cluster is None else 1):
        what = "clusters" if cohort.cluster is not None else "subjects, who are ranked within their fold"
        raise RocsurvError(f"{n_folds:,} folds are too many for {cohort.n_units:,} {what}. Ask for fewer.")
    outcome = (cohort.event if cohort.cause is None else cohort.cause)[cohort.last_rows]
    events = [np.bincount(cohort.unit, outcome == cause) for cause in np.unique(outcome[outcome > 0])]
    in_order_of_id = pd.unique(cohort.unit[cohort.by_id])
    folds = np.empty((repeats, cohort.n_units), dtype=np.int64)
    for row in folds:
        units = random.permutation(in_order_of_id)
        row[units[np.lexsort([counts[units] for counts in events])]] = np.arange(len(units)) % n_folds
    return folds[:, cohort.unit]
