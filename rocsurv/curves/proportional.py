"""Readers for a hazard that is a baseline times a relative risk, which changes only now and then."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.readers import Reader, Subjects, summed
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Floats, Integers


class Risks(NamedTuple):
    """Relative risks, each of which holds for a subject over the times [first, end). No range is empty."""

    subject: Integers
    first: Integers
    end: Integers
    risk: Floats


class Proportional(NamedTuple):
    """A model's relative risks at some sorted times."""

    read: Callable[[Subjects], Risks]
    cells_per_subject: float

    def reader(self, baseline: Floats, outside: float) -> Reader:
        """Reads the baseline times the risk at each time, and `outside` where a subject has no risk."""

        def read(subjects: Subjects) -> Floats:
            risks = self.read(subjects)
            spell, time = expand_ranges(risks.first, risks.end)
            table = np.full((subjects.n_subjects, len(baseline)), outside)
            table[risks.subject[spell], time] = risks.risk[spell]
            table *= baseline
            return table

        return Reader(read, len(baseline) + self.cells_per_subject)

    def cumulative_reader(self, baseline: Floats, ends: Integers) -> Reader:
        """As `HazardModel.cumulative_reader`. The risks must be at the first `ends[-1]` event times."""
        baseline = baseline[: ends[-1]]
        if 4 * len(ends) > len(baseline):
            return summed(self.reader(baseline, outside=0.0), ends)
        # What rounding drops from the sums is kept: where risks are huge, the baseline's steps are tiny.
        total = np.append(0.0, np.cumsum(baseline))
        dropped = np.append(0.0, np.cumsum(baseline - np.diff(total)))
        bounds = np.append(0, ends)

        def read(subjects: Subjects) -> Floats:
            risks = self.read(subjects)
            spell, block = expand_ranges(
                np.searchsorted(ends, risks.first, side="right"), np.searchsorted(ends, risks.end) + 1
            )
            first = np.maximum(risks.first[spell], bounds[block])
            end = np.minimum(risks.end[spell], ends[block])
            steps = risks.risk[spell] * ((total[end] - total[first]) + (dropped[end] - dropped[first]))
            table = np.bincount(
                risks.subject[spell] * len(ends) + block, steps, subjects.n_subjects * len(ends)
            )
            return np.cumsum(table.reshape(-1, len(ends)), axis=1, dtype=float)

        return Reader(read, 4 * len(ends) + self.cells_per_subject)
