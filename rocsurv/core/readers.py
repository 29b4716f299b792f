"""How a model is asked for numbers: a few subjects at a time, as a table of subjects x times."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals


class Subjects(NamedTuple):
    """The subjects to be read, numbered from 0, with their rows. Some may have no rows."""

    intervals: Intervals
    n_subjects: int
    in_training: Integers | None = None  # their numbers in the training cohort, to be read held out

    def take(self, chunk: range) -> "Subjects":
        numbers = None if self.in_training is None else self.in_training[chunk.start : chunk.stop]
        return Subjects(self.intervals.of_subjects(chunk.start, chunk.stop), len(chunk), numbers)

    @classmethod
    def held_still(cls, values: Floats, in_training: Integers | None = None) -> "Subjects":
        """Make a subject of each row of values, which hold at all times."""
        n = len(values)
        return cls(Intervals(np.arange(n), np.zeros(n), np.full(n, np.inf), values), n, in_training)

    def where(self, is_kept: Booleans) -> "Subjects":
        rows = Intervals._make(x[is_kept[self.intervals.subject]] for x in self.intervals)
        rows = rows._replace(subject=(np.cumsum(is_kept) - 1)[rows.subject])
        return Subjects(
            rows, int(is_kept.sum()), None if self.in_training is None else self.in_training[is_kept]
        )

    @property
    def training_number_by_row(self) -> Integers | None:
        return None if self.in_training is None else self.in_training[self.intervals.subject]

    def permuted(self, groups: Booleans) -> Iterator["Subjects"]:
        """Give each group of columns in turn its permuted values, which follow a row's own in `intervals`."""
        own, other = np.hsplit(self.intervals.values, 2)
        for group in groups:
            yield self._replace(intervals=self.intervals._replace(values=np.where(group, other, own)))


class Reader(NamedTuple):
    read: Callable[[Subjects], np.ndarray]
    cells_per_subject: float  # roughly, of working memory


def summed(steps: Reader, ends: Integers) -> Reader:
    """Reads, for each of the sorted `ends`, the sum of that many of the first steps."""

    def read(subjects: Subjects) -> np.ndarray:
        sums = np.zeros((subjects.n_subjects, ends[-1] + 1))
        np.cumsum(steps.read(subjects)[:, : ends[-1]], axis=1, out=sums[:, 1:])
        return sums if len(ends) == sums.shape[1] else sums.take(ends, axis=1)

    return steps._replace(read=read)


def one_group_at_a_time(hazards: Reader, times: Floats, groups: Booleans) -> Reader:
    """A `Model.permuted_reader` for any model."""

    def read(subjects: Subjects) -> np.ndarray:
        row, time = expand_ranges(*subjects.intervals.positions(times))
        cells = subjects.intervals.subject[row], time
        return np.column_stack([hazards.read(each)[cells] for each in subjects.permuted(groups)])

    return hazards._replace(read=read)


class Smoothing(NamedTuple):
    """How predicted hazards are smoothed. A bandwidth of None means one for each leaf."""

    bandwidth: float | None
    boundary: str
    by_cause: tuple[float, ...] = ()  # if each cause has a bandwidth of its own; `bandwidth` is the narrowest

    @classmethod
    def of_causes(cls, each: Sequence["Smoothing"]) -> "Smoothing":
        bandwidths = tuple(x.bandwidth or 0.0 for x in each)
        return each[0] if len(set(bandwidths)) == 1 else cls(min(bandwidths), each[0].boundary, bandwidths)

    def of_cause(self, cause: int | None) -> "Smoothing":
        return (
            self if cause is None or not self.by_cause else Smoothing(self.by_cause[cause - 1], self.boundary)
        )
