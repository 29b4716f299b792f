"""A blend's hazard: a baseline, times a relative risk that weighs the two parts' log risks."""

from typing import NamedTuple

import numpy as np

from rocsurv.core.contrast import Contrast
from rocsurv.core.cox import PartialLikelihood, bounded, weigh
from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.halves import Half, Refit, renumbered
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.curves.landmark import Model
from rocsurv.curves.proportional import Proportional, Risks
from rocsurv.engine.ranges import cut_ranges
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.learners.additive.contributions import additive_contributions
from rocsurv.learners.additive.fitting import fit_on_half
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.problem import Sample, Stacking
from rocsurv.learners.blend.description import Mixture, describe_blend
from rocsurv.learners.blend.swapped import swapped_parts
from rocsurv.learners.trees.calibration import OutOfBag
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.swapped import at_each_time

# Of the variance between refits, which keep the parts' slopes and do not show the bias of shrinkage.
_WIDENING = 1.2
_CELLS_OF_SPELLS = 20  # roughly, of working memory for a subject


class Spells(NamedTuple):
    """Parts of rows, over the times [first, end), in which neither part's log risk changes."""

    row: Integers
    first: Integers
    end: Integers
    log_risks: Floats  # spells x 2: the additive part's, and the forest's

    @classmethod
    def of_rows(cls, first: Integers, end: Integers) -> "Spells":
        """For a blend with no forest."""
        row = np.flatnonzero(first < end)
        return cls.of_forest(row, first[row], end[row], np.zeros(len(row)))

    @classmethod
    def of_forest(cls, row: Integers, first: Integers, end: Integers, log_risk: Floats) -> "Spells":
        return cls(row, first, end, np.column_stack([np.zeros(len(row)), log_risk]))

    def with_additive(self, parts: Floats, phase: Floats) -> "Spells":
        """`parts` is by row and `phase` by time."""
        owner, first, end = cut_ranges(self.first, self.end, phase)
        row, log_risks = self.row[owner], self.log_risks[owner]
        log_risks[:, 0] = parts[row, 0] + phase[first] * parts[row, 1]
        return Spells(row, first, end, log_risks)

    def log_risk(self, slopes: Floats) -> Floats:
        return bounded(weigh(self.log_risks, slopes))


class Blend(Model):
    """Either part may be absent. The forest is calibrated, and has the same design."""

    def __init__(
        self, design: Design, additive: Additive | None, forest: Forest | None, mixture: Mixture, n_jobs: int
    ) -> None:
        self.design, self.n_jobs, self.smoothing = design, n_jobs, design.smoothing
        self.additive, self.forest, self.mixture = additive, forest, mixture

    def describe(self) -> Description:
        return describe_blend(self.design, self.additive, self.forest, self.mixture)

    def columns_used(self) -> Integers:
        in_forest = np.arange(0) if self.forest is None else self.forest.columns_used()
        return np.union1d(in_forest, np.arange(0) if self.additive is None else self.additive.basis.owner)

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return super().can_hold_out(subjects) if self.forest is None else self.forest.can_hold_out(subjects)

    @one_blas_thread()
    def refit(self, half: Half, stacking: Stacking | None = None) -> "Refit[Blend]":
        """The slopes of the two parts are kept."""
        stacking, forest, additive = stacking or Stacking(), self.forest, None
        design = half.design(self.design, None if forest is None else forest.little_controls)
        if self.additive is not None:
            cohort = design.cohort
            sample = Sample(cohort.values, design.schema.covariates, design.exposure, cohort.subject)
            additive = fit_on_half(sample, design.control["additive"], stacking)
        if forest is None:
            widening = 1.0 if design.control["additive"] == "cox" else _WIDENING
            return Refit((self._of_parts(design, additive, None, None),), 0.0, widening)
        unit = None if stacking.unit is None else renumbered(stacking.unit[half.kept])
        twins = forest.twins_on(design, forest.calibration, unit)
        return Refit(
            tuple(self._of_parts(design, additive, *twin) for twin in twins), forest.noise_share, _WIDENING
        )

    def _of_parts(
        self, design: Design, additive: Additive | None, forest: Forest | None, sample: OutOfBag | None
    ) -> "Blend":
        cohort, rows = design.cohort, design.exposure
        spells = Spells.of_rows(rows.first, rows.end)
        if sample is not None and forest is not None and forest.calibration is not None:
            log_risk = weigh(sample.scores, forest.calibration.slopes)
            spells = Spells.of_forest(sample.row, sample.likelihood.first, sample.likelihood.end, log_risk)
        if additive is not None:
            spells = spells.with_additive(additive.parts(cohort.values), additive.phase)
        likelihood = PartialLikelihood(rows.cut(spells.row, spells.first, spells.end))
        baseline = likelihood.baseline(spells.log_risk(self.mixture.slopes))
        return Blend(design, additive, forest, self.mixture._replace(baseline=baseline), 1)

    def contributions(self, contrast: Contrast) -> Floats:
        table, slopes = np.zeros((len(contrast.rows), contrast.n_players)), self.mixture.slopes
        if self.additive is not None:
            table += slopes[0] * additive_contributions(
                self.additive, self.design.timeline.event_times, contrast
            )
        if self.forest is not None:
            table += slopes[1] * self.forest.contributions(contrast)
        return table

    def swapped_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        timeline, (bandwidth, boundary, _) = self.design.timeline, self.smoothing
        windows = Windows.around(times, timeline, bandwidth or 0.0, boundary, leave_out)
        baseline = smooth_rows(self.mixture.baseline[None], windows)[0]
        next_event = np.searchsorted(timeline.event_times[:-1], times)

        def read(subjects: Subjects) -> Floats:
            first, end, parts = swapped_parts(self.additive, self.forest, subjects, times, next_event, groups)
            log_risks = bounded(weigh(parts, self.mixture.slopes))
            return at_each_time(first, end, log_risks, baseline)

        return self.hazard_reader(times, self.smoothing, leave_out)._replace(read=read)

    def increment_reader(self) -> Reader:
        return self._risks(self.design.timeline.event_times).reader(self.mixture.baseline, outside=0.0)

    def cumulative_reader(self, ends: Integers) -> Reader:
        risks = self._risks(self.design.timeline.event_times[: ends[-1]])
        return risks.cumulative_reader(self.mixture.baseline, ends)

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """Only the baseline is smoothed, and only it holds an increment to leave out."""
        timeline = self.design.timeline
        windows = Windows.around(times, timeline, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out)
        return self._risks(times).reader(smooth_rows(self.mixture.baseline[None], windows)[0], outside=np.nan)

    def _risks(self, times: Floats) -> Proportional:
        forest, additive, event_times = self.forest, self.additive, self.design.timeline.event_times
        calibrated = None if forest is None else forest.calibrated
        clock = self.design.timeline.clock(times) if calibrated is None else calibrated.scorer.clock(times)
        next_event = np.searchsorted(event_times, times).clip(max=len(event_times) - 1)
        phases = None if additive is None else additive.phase[next_event]

        def read(subjects: Subjects) -> Risks:
            intervals = subjects.intervals
            if forest is None or calibrated is None:
                spells = Spells.of_rows(*intervals.positions(times))
            else:
                pieces, scores = calibrated.scorer.read(intervals, forest.counted(subjects), clock)
                log_risk = weigh(scores, calibrated.calibration.slopes)
                spells = Spells.of_forest(pieces.row, pieces.first, pieces.end, log_risk)
            if additive is not None and phases is not None:
                numbers = None if subjects.in_training is None else subjects.in_training[intervals.subject]
                spells = spells.with_additive(additive.parts(intervals.values, numbers), phases)
            risk = np.exp(spells.log_risk(self.mixture.slopes))
            return Risks(intervals.subject[spells.row], spells.first, spells.end, risk)

        if calibrated is None:
            return Proportional(read, len(self.design.schema.names) + _CELLS_OF_SPELLS)
        return Proportional(read, calibrated.scorer.cells_per_subject(clock) + _CELLS_OF_SPELLS)
