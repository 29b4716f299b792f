"""A calibrated forest: a baseline hazard, times the relative risk that its trees give."""

from functools import cached_property

import numpy as np

from rocsurv.core.description import Description
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.training import Training
from rocsurv.curves.baseline import Baseline
from rocsurv.curves.proportional import ProportionalModel, training_log_risks
from rocsurv.curves.protocols import TrainedPart
from rocsurv.learners.trees.calibration import OutOfBag
from rocsurv.learners.trees.part import ForestPart


class CalibratedForest(ProportionalModel):
    parts: list[ForestPart]

    @classmethod
    def of(cls, training: Training, trained: TrainedPart, n_jobs: int) -> "CalibratedForest":
        likelihood, _, log_risks = training_log_risks(training, [trained])
        baseline = Baseline.fit(training.timeline, likelihood, log_risks[:, 0])
        return cls(training, [trained.part], np.ones(1), baseline, n_jobs)

    def drop_training(self) -> None:
        super().drop_training()
        vars(self).pop("_out_of_bag", None)

    def describe(self) -> Description:
        return self.parts[0].describe()

    def refit(self, half: HalfSample) -> "Refit[CalibratedForest]":
        """A half's slopes come from the whole forest's scores, as a few trees' noise would flatten them."""
        training, (part,) = half.training(self.training), self.parts
        slopes = self._out_of_bag.of_rows(half.kept[self.training.cohort.subject]).best_slopes(scale=2)
        return Refit(
            tuple(self.of(training, twin, 1) for twin in part.refit(training, slopes)), part.noise_share
        )

    @cached_property
    def _out_of_bag(self) -> OutOfBag:
        return OutOfBag.read(self.parts[0].forest, self.parts[0].scores, 1)
