"""Subjects that are copies of one another, as when rows were repeated to stand for frequencies."""

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.formula.vectors import Integers
from rocsurv.errors import first_few, warn

_FEWEST_COPIED = 10
_SMALLEST_SHARE = 0.02  # of the subjects; fewer copies hardly move a score
_TIMES_CHANCE = 5
_MOST_COPIES = 20  # larger groups of equal rows are the cells of a coarse table
_FEWEST_MULTIPLES = 30


def _by_subject(cohort: Cohort, table: np.ndarray) -> np.ndarray:
    """Hash each subject's rows of the table. A repeated row adds nothing: an event may have cut it."""
    rows = pd.util.hash_pandas_object(pd.DataFrame(table + 0.0), index=False).to_numpy()
    is_new = (np.diff(cohort.subject, prepend=-1) != 0) | (rows != np.roll(rows, 1))
    return np.add.reduceat(rows * is_new, cohort.first_rows)


def _group_sizes(keys: np.ndarray) -> Integers:
    return np.unique(keys, return_counts=True)[1]


def _pairs(keys: np.ndarray) -> float:
    sizes = _group_sizes(keys)
    return float(sizes @ (sizes - 1.0)) / 2


def warn_of_copies(cohort: Cohort) -> None:
    """Warn if far more subjects share both their covariates and their outcome than chance would explain.

    On coarse data many do by chance, but then many more share only the one or only the other.
    """
    fewest = max(_FEWEST_COPIED, _SMALLEST_SHARE * cohort.n_subjects)
    if cohort.n_subjects - len(np.unique(cohort.stop[cohort.last_rows])) < fewest:
        return
    status = cohort.event if cohort.cause is None else cohort.cause
    outcome = _by_subject(cohort, np.column_stack([cohort.start, cohort.stop, status]))
    covariates = _by_subject(cohort, cohort.values)
    both = pd.util.hash_array(outcome) + covariates
    # Copies within a cluster are held out together, so they count once.
    kept = np.flatnonzero(~pd.DataFrame({"both": both, "unit": cohort.unit}).duplicated())
    sizes = _group_sizes(both[kept])
    n_copies, repeated = len(kept) - len(sizes), sizes[sizes > 1]
    if n_copies < fewest or len(repeated) < _FEWEST_COPIED:
        return
    same, same_outcome, same_covariates = (_pairs(keys[kept]) for keys in (both, outcome, covariates))
    by_chance = same_outcome * same_covariates / (len(kept) * (len(kept) - 1) / 2)
    is_beyond_chance = same > max(_TIMES_CHANCE * by_chance, min(same_outcome, same_covariates) / 2)
    are_all_multiplied = len(sizes) >= _FEWEST_MULTIPLES and np.gcd.reduce(sizes) > 1
    if (is_beyond_chance and np.median(repeated) <= _MOST_COPIES) or are_all_multiplied:
        example = both == both[kept][pd.Series(both[kept]).duplicated().argmax()]
        listed = first_few(dict.fromkeys(cohort.ids[example]), 3)
        warn(
            f"{n_copies:,} of the {cohort.n_subjects:,} subjects are copies of another, with the same "
            f"outcome and covariates (such as {listed}). A model that has seen "
            "one copy is then tested on another, so its scores are too good and its limits too narrow. "
            "Remove the copies, or add cluster(x) to the formula, where x names the original. If the rows "
            "are one subject's visits, pass id=."
        )
