"""A hazard that is a baseline times a relative risk, whose log is a weighted sum of parts."""

import copy
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import PartialLikelihood, bounded, weigh
from rocsurv.core.design import Design
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.core.training import Training
from rocsurv.curves.baseline import Baseline, RelativeRisks, RiskReader
from rocsurv.curves.families import Tail, fit_tail
from rocsurv.curves.protocols import Model, Part, RowsToExplain, TrainedPart
from rocsurv.engine.ranges import cut_ranges, expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals

_CELLS_OF_SPELLS = 20  # roughly, of working memory for a subject


class Spells(NamedTuple):
    """Pieces of rows, each over the times [first, end), within which no part's log risk changes."""

    row: Integers
    first: Integers
    end: Integers
    periods: Sequence[Integers]  # for each part, its period at each of the times

    @classmethod
    def of(cls, intervals: Intervals, times: Floats, parts: Sequence[Part]) -> "Spells":
        periods, (first, end) = [part.period_at(times) for part in parts], intervals.positions(times)
        held = np.flatnonzero(first < end)
        piece, first, end = cut_ranges(first[held], end[held], reduce(np.add, periods))
        return cls(held[piece], first, end, periods)

    def log_risks(self, read: Callable[[int, Integers, Integers], Floats]) -> Floats:
        """Return the spells' log risks, with the parts on the last axis.

        `read` is given a part's number, rows and periods. It is asked once for each row in each period.
        """
        tables, is_new_row = [], np.diff(self.row, prepend=-1) != 0
        for number, by_time in enumerate(self.periods):
            period = by_time[self.first]
            is_new = is_new_row | (np.diff(period, prepend=-1) != 0)
            tables.append(read(number, self.row[is_new], period[is_new])[np.cumsum(is_new) - 1])
        return np.stack(tables, axis=-1)


class ProportionalModel(Model):
    """A calibrated forest has one part, and a blend any number. The baseline is on the design's timeline."""

    holds_out = True
    _tails: list[Tail] | None = None  # fitted when first wanted

    def __init__(
        self, design: Design, parts: Sequence[Part], slopes: Floats, baseline: Baseline, n_jobs: int
    ) -> None:
        super().__init__(design, n_jobs)
        self.parts, self.slopes, self.baseline = parts, slopes, baseline

    def drop_training(self) -> None:
        self.parts = [copy.copy(part) for part in self.parts]
        for part in self.parts:
            part.drop_training()

    def columns_used(self) -> Integers:
        return reduce(np.union1d, [part.columns_used() for part in self.parts], np.arange(0))

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return reduce(np.logical_and, [part.can_hold_out(subjects) for part in self.parts])

    def contributions(self, contrast: RowsToExplain) -> Floats:
        return weigh(np.stack([part.contributions(contrast) for part in self.parts], axis=-1), self.slopes)

    def stratum(self, values: Floats) -> Integers:
        """Return the number of each row's baseline."""
        return np.zeros(len(values), dtype=np.int64)

    @property
    def increments_by_stratum(self) -> Floats:
        return self.baseline.increments[None]

    def tails(self) -> list[Tail]:
        if self._tails is None:
            training, stratum = self.training, self.stratum(self.training.cohort.values)
            self._tails = [
                fit_tail(training, x, stratum == k) for k, x in enumerate(self.increments_by_stratum)
            ]
        return self._tails

    def last_risks(self, subjects: Subjects) -> tuple[Floats, Integers]:
        risks = self._risks(self.design.timeline.event_times[-1:]).read(subjects).risk
        return risks, self.stratum(subjects.intervals.values)

    def increment_reader(self) -> Reader:
        return self._risks(self.baseline.timeline.event_times).times(self.baseline.increments, outside=0.0)

    def cumulative_reader(self, ends: Integers) -> Reader:
        return self.baseline.cumulative_reader(
            self._risks(self.baseline.timeline.event_times[: ends[-1]]), ends
        )

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """Only the baseline is smoothed, and only it holds an increment to leave out."""
        return self._risks(times).times(self.baseline.hazard(times, smoothing, leave_out), outside=np.nan)

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        baseline, parts = self.baseline.hazard(times, self.smoothing, leave_out), self.parts

        def read(subjects: Subjects) -> Floats:
            spells = Spells.of(subjects.intervals, times, parts)
            log_risks = spells.log_risks(
                lambda k, *where: parts[k].permuted_log_risks(subjects, *where, groups)
            )
            spell, time = expand_ranges(spells.first, spells.end)
            hazards = np.exp(bounded(weigh(log_risks, self.slopes)))[spell]
            hazards *= baseline[time, None]
            return hazards

        return self.hazard_reader(times, self.smoothing, leave_out)._replace(read=read)

    def _risks(self, times: Floats) -> RiskReader:
        parts, slopes = self.parts, self.slopes

        def read(subjects: Subjects) -> RelativeRisks:
            spells = Spells.of(subjects.intervals, times, parts)
            log_risk = weigh(spells.log_risks(lambda k, *where: parts[k].log_risk(subjects, *where)), slopes)
            subject = subjects.intervals.subject[spells.row]
            return RelativeRisks(subject, spells.first, spells.end, np.exp(bounded(log_risk)))

        cells = max(part.cells_per_subject(len(np.unique(part.period_at(times)))) for part in parts)
        return RiskReader(read, cells + _CELLS_OF_SPELLS)


def training_log_risks(
    training: Training, trained: Sequence[TrainedPart]
) -> tuple[PartialLikelihood, Integers, Floats]:
    """Cut the training rows into spells. Return their likelihood, their rows, and each part's log risk."""
    spells = Spells.of(training.intervals, training.timeline.event_times, [each.part for each in trained])
    rows = training.exposure
    exposure = rows._replace(weight=rows.effective_weight()).cut(spells.row, spells.first, spells.end)
    return PartialLikelihood(exposure), spells.row, spells.log_risks(lambda k, *_: trained[k].log_risk)
