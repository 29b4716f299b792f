"""Reading a fit's curves for many subjects, a few at a time, so that memory stays near the result's size."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from rocsurv.engine.timeline import Integers, Intervals
from rocsurv.models.fit import Fit, Reader
from rocsurv.models.workers import batches, on_threads

Result = TypeVar("Result")

# Small enough that a chunk's sums stay in the cache while every tree adds to them.
_CELLS_PER_CHUNK = 2**16


class Subjects(NamedTuple):
    """Subjects 0 to n_subjects - 1. Some may have no intervals."""

    intervals: Intervals
    n_subjects: int
    in_training: Integers | None = None  # their numbers in the fit's cohort, to be read out of bag


def read_chunks(
    fit: Fit, reader: Reader, subjects: Subjects, reduce: Callable[[slice, np.ndarray], Result]
) -> Iterator[Result]:
    """Pass each chunk of subjects and its table to `reduce`, on the fit's threads. Results come in order."""

    def read(chunk: range) -> Result:
        rows = slice(chunk.start, chunk.stop)
        if subjects.in_training is None:
            counted = np.ones((fit._trees.n_trees, len(chunk)), dtype=bool)
        else:
            counted = fit._counted(subjects.in_training[rows])
        return reduce(rows, reader.read(subjects.intervals.of_subjects(chunk.start, chunk.stop), counted))

    chunks = batches(subjects.n_subjects, int(_CELLS_PER_CHUNK / reader.cells_per_subject))
    return on_threads(read, chunks, fit._n_jobs)


def read_table(
    fit: Fit,
    reader: Reader,
    subjects: Subjects,
    n_columns: int,
    reduce: Callable[[slice, np.ndarray], np.ndarray] = lambda rows, table: table,
) -> np.ndarray:
    """A row for each subject, of what `reduce` makes of each chunk."""
    result = np.empty((subjects.n_subjects, n_columns))

    def fill(rows: slice, table: np.ndarray) -> None:
        result[rows] = reduce(rows, table)

    for _ in read_chunks(fit, reader, subjects, fill):
        pass
    return result


def without_trees(fit: Fit, subjects: Subjects) -> np.ndarray:
    """Which subjects are in every tree's sample, and so cannot be read out of bag."""
    if subjects.in_training is None:
        return np.zeros(subjects.n_subjects, dtype=bool)
    return np.logical_not(fit._counted(subjects.in_training).any(axis=0))
