"""The baseline hazard, and its product with relative risks that change only now and then."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood
from rocsurv.core.readers import Reader, Smoothing, Subjects, summed
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Floats, Integers, Timeline


class RelativeRisks(NamedTuple):
    """Relative risks, each of which holds for a subject over the times [first, end). No range is empty."""

    subject: Integers
    first: Integers
    end: Integers
    risk: Floats


class RiskReader(NamedTuple):
    """Reads a model's relative risks at some sorted times."""

    read: Callable[[Subjects], RelativeRisks]
    cells_per_subject: float

    def times(self, baseline: Floats, outside: float) -> Reader:
        """Read the baseline times the risk at each time, and `outside` where a subject has no risk."""

        def read(subjects: Subjects) -> Floats:
            risks = self.read(subjects)
            spell, time = expand_ranges(risks.first, risks.end)
            table = np.full((subjects.n_subjects, len(baseline)), outside)
            table[risks.subject[spell], time] = risks.risk[spell]
            table *= baseline
            return table

        return Reader(read, len(baseline) + self.cells_per_subject)


class Baseline(NamedTuple):
    """The hazard of a subject whose relative risk is 1, as a step at each of the timeline's event times."""

    timeline: Timeline
    increments: Floats

    @classmethod
    def fit(
        cls, timeline: Timeline, likelihood: PartialLikelihood, log_risk: Floats, own_share: float = 0.5
    ) -> "Baseline":
        return cls(timeline, likelihood.baseline(log_risk, own_share))

    def hazard(self, times: Floats, smoothing: Smoothing, leave_out: bool) -> Floats:
        """Smooth the increments with a kernel. With `leave_out`, that at the very time does not count."""
        windows = Windows.around(
            times, self.timeline, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out
        )
        return smooth_rows(self.increments[None], windows)[0]

    def cumulative_reader(self, risks: RiskReader, ends: Integers) -> Reader:
        """Read the sum of the first `ends[j]` increments, each times the relative risk at its time.

        For a few ends the baseline is summed first, so that the work does not grow with the event times.
        """
        increments = self.increments[: ends[-1]]
        if 4 * len(ends) > len(increments):
            return summed(risks.times(increments, outside=0.0), ends)
        # What rounding drops from the sums is kept: where risks are huge, the baseline's steps are tiny.
        total = np.append(0.0, np.cumsum(increments))
        dropped = np.append(0.0, np.cumsum(increments - np.diff(total)))
        bounds = np.append(0, ends)

        def read(subjects: Subjects) -> Floats:
            subject, first, end, risk = risks.read(subjects)
            spell, block = expand_ranges(
                np.searchsorted(ends, first, "right"), np.searchsorted(ends, end) + 1
            )
            first, end = np.maximum(first[spell], bounds[block]), np.minimum(end[spell], ends[block])
            steps = risk[spell] * ((total[end] - total[first]) + (dropped[end] - dropped[first]))
            table = np.bincount(subject[spell] * len(ends) + block, steps, subjects.n_subjects * len(ends))
            return np.cumsum(table.reshape(-1, len(ends)), axis=1, dtype=float)

        return Reader(read, 4 * len(ends) + risks.cells_per_subject)


class InterpolatedBaseline(NamedTuple):
    """A cumulative hazard that is straight between some times, and level outside them."""

    times: Floats
    cumulative: Floats  # from 0

    def rate(self, times: Floats) -> Floats:
        """Return the hazard just before each time."""
        rates = np.concatenate([[0.0], np.diff(self.cumulative) / np.diff(self.times), [0.0]])
        return rates[np.searchsorted(self.times, times)]

    def hazard(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Floats:
        """Smooth it with the same kernel as a `Baseline`. It holds no subject's own event to leave out."""
        span = Timeline(self.times, self.times, self.times[0], np.arange(0), self.times)
        windows = Windows.around(times, span, smoothing.bandwidth or 0.0, smoothing.boundary)
        centre, width, (a, b, c) = windows.centre, windows.bandwidth, windows.coefficients.T
        hazard = np.zeros(len(times))
        for start, stop, increment in zip(self.times, self.times[1:], np.diff(self.cumulative), strict=False):
            low, high = (np.clip(centre + side * width, start, stop) for side in (-1, 1))
            x, y = (centre - low) / width, (centre - high) / width
            mean_weight = a + b * (x + y) / 2 + c * (x * x + x * y + y * y) / 3
            hazard += increment * ((high - low) / (stop - start)) * mean_weight
        return hazard.clip(min=0)
