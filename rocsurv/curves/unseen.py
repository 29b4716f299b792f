"""A level that training never saw, such as a new hospital's name, stands for each training level in turn.

`read_scoring` and `read_paths` keep such a level, if asked to, under a code past those of the fit's levels.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from rocsurv.data.followup.cohort import Cohort, Covariate, Paths
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, first_few

_MOST_COMBINATIONS = 2_000


def unseen_cells(covariates: Sequence[Covariate], values: Floats) -> Booleans:
    """Say which values, of rows x covariates, are levels that training never saw."""
    n_levels = np.array([len(covariate.levels) for covariate in covariates])
    return (values >= n_levels) & (n_levels > 0)


def with_levels_dealt(covariates: Sequence[Covariate], cohort: Cohort) -> Cohort:
    """Deal the training levels out among those with an unseen one, so that they average over them."""
    n_levels = np.array([max(len(covariate.levels), 1) for covariate in covariates])
    is_unseen = unseen_cells(covariates, cohort.values)
    if not is_unseen.any():
        return cohort
    return replace(cohort, values=np.where(is_unseen, cohort.subject[:, None] % n_levels, cohort.values))


def with_each_level(covariates: Sequence[Covariate], values: Floats) -> Iterator[Floats]:
    """Yield the rows with each combination of training levels in place of the unseen ones."""
    is_unseen, codes = unseen_cells(covariates, values), np.zeros(len(covariates))
    columns = np.flatnonzero(is_unseen.any(axis=0)).tolist()
    sizes = [len(covariates[j].levels) for j in columns]
    if prod(sizes) > _MOST_COMBINATIONS:
        raise RocsurvError(
            f"Some subjects have unseen levels of {first_few(repr(covariates[j].name) for j in columns)}, "
            f"and {prod(sizes):,} combinations are too many to average. Recode one of them."
        )
    for combination in product(*map(range, sizes)):
        codes[columns] = combination
        yield np.where(is_unseen, codes, values)


def mean_over_levels(
    covariates: Sequence[Covariate], history: Paths, read: Callable[[Paths, Integers], Floats]
) -> Floats:
    """Return a table with a row for each subject, as a plain mean over the training levels where needed.

    `read` gets some subjects' paths, which have training levels only, and their numbers in `history`. It
    returns a row for each. A subject with unseen levels of several factors gets every combination.
    """
    is_unseen, n_subjects = unseen_cells(covariates, history.values), len(history.ids)
    if not is_unseen.any():
        return read(history, np.arange(n_subjects))
    by_subject = np.zeros((n_subjects, len(covariates)), dtype=bool)
    np.logical_or.at(by_subject, history.subject, is_unseen)
    patterns, pattern_of = np.unique(by_subject, axis=0, return_inverse=True)
    means = []
    for number in range(len(patterns)):
        subjects = np.flatnonzero(pattern_of == number)
        paths, total, count = _paths_of(history, subjects), np.zeros(()), 0
        for values in with_each_level(covariates, paths.values):
            total, count = total + read(replace(paths, values=values), subjects), count + 1
        means.append(total / count)
    return np.concatenate(means)[np.argsort(np.argsort(pattern_of, kind="stable"))]


def _paths_of(history: Paths, subjects: Integers) -> Paths:
    rows = np.isin(history.subject, subjects)
    return replace(
        history,
        subject=np.searchsorted(subjects, history.subject[rows]),
        start=history.start[rows],
        values=history.values[rows],
        measured=None if history.measured is None else history.measured[rows],
        ids=history.ids[subjects],
        entry=history.entry[subjects],
        event_time=history.event_time[subjects],
    )
