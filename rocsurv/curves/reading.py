"""Reading a model for many subjects, a few at a time, so that memory stays near the result's size."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from rocsurv.core.machine.workers import on_cluster_or_threads
from rocsurv.core.readers import Reader, Subjects
from rocsurv.engine.ranges import batches

Result = TypeVar("Result")

# Small enough that a chunk's sums stay in the cache while every tree adds to them.
_CELLS_PER_CHUNK = 2**17


def read_chunks(
    reader: Reader, subjects: Subjects, n_jobs: int, reduce: Callable[[slice, np.ndarray], Result]
) -> Iterator[Result]:
    """Pass each chunk of subjects and its table to `reduce`, maybe on a cluster. Results come in order."""
    chunks = batches(subjects.n_subjects, int(_CELLS_PER_CHUNK / reader.cells_per_subject))
    return on_cluster_or_threads(
        lambda x: reduce(slice(x.start, x.stop), reader.read(subjects.take(x))), chunks, n_jobs
    )


def read_table(
    reader: Reader,
    subjects: Subjects,
    n_jobs: int,
    n_columns: int,
    reduce: Callable[[slice, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Read the subjects a chunk at a time, and gather what `reduce` makes of each into one table."""
    result = np.empty((subjects.n_subjects, n_columns))
    for rows, values in read_chunks(
        reader, subjects, n_jobs, lambda rows, table: (rows, reduce(rows, table))
    ):
        result[rows] = values
    return result
