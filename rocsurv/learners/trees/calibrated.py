"""A calibrated forest: a baseline hazard, times the relative risk that its trees give."""

from functools import cached_property

import numpy as np

from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.halves import Half, Refit
from rocsurv.core.protocols import TrainedPart
from rocsurv.curves.baseline import Baseline
from rocsurv.curves.proportional import ProportionalModel, training_log_risks
from rocsurv.learners.trees.calibration import OutOfBag
from rocsurv.learners.trees.part import ForestPart


class CalibratedForest(ProportionalModel):
    parts: list[ForestPart]

    @classmethod
    def of(cls, design: Design, trained: TrainedPart, n_jobs: int) -> "CalibratedForest":
        likelihood, _, log_risks = training_log_risks(design, [trained])
        baseline = Baseline.fit(design.timeline, likelihood, log_risks[:, 0])
        return cls(design, [trained.part], np.ones(1), baseline, n_jobs)

    def describe(self) -> Description:
        return self.parts[0].describe()

    def refit(self, half: Half) -> "Refit[CalibratedForest]":
        """A half's slopes come from the whole forest's scores, as a few trees' noise would flatten them."""
        design, (part,) = half.design(self.design), self.parts
        slopes = self._out_of_bag.of_rows(half.kept[self.design.cohort.subject]).best_slopes(scale=2)
        return Refit(tuple(self.of(design, twin, 1) for twin in part.refit(design, slopes)), part.noise_share)

    @cached_property
    def _out_of_bag(self) -> OutOfBag:
        return OutOfBag.read(self.parts[0].forest, self.parts[0].scores, 1)
