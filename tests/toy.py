"""A model that is no tree, written against the protocols alone: a Nelson-Aalen curve for each arm."""

import numpy as np

from rocsurv.core.control import read_control
from rocsurv.core.description import Description
from rocsurv.core.half_samples import Refit
from rocsurv.core.readers import Reader
from rocsurv.curves.protocols import Model
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.models.fit import Fit
from rocsurv.models.fitting import read_training_from


class ByArm(Model):
    def __init__(self, training):
        super().__init__(training, 1)
        self.column, times = training.schema.names.index("arm"), training.timeline.event_times
        in_arm = training.cohort.values[:, self.column] == np.arange(2)[:, None]
        events = training.cohort.event[:, None] & (training.cohort.stop[:, None] == times)
        self.increments = (
            1.0 * in_arm @ events / np.maximum(1.0 * in_arm @ holds(training.intervals, times), 1)
        )

    def describe(self):
        return Description("the toy", "A curve for each arm")

    def refit(self, half):
        return Refit((ByArm(half.training(self.training)),))

    def increment_reader(self):
        return self._reader(self.design.timeline.event_times, self.increments, 0.0)

    def hazard_reader(self, times, smoothing, leave_out=False):
        windows = Windows.around(times, self.design.timeline, *smoothing[:2], leave_out)
        return self._reader(times, smooth_rows(self.increments, windows), np.nan)

    def _reader(self, times, by_arm, outside):
        def read(subjects):
            rows, table = subjects.intervals, np.full((subjects.n_subjects, len(times)), outside)
            row, time = np.nonzero(holds(rows, times))
            table[rows.subject[row], time] = by_arm[rows.values[row, self.column].astype(int), time]
            return table

        return Reader(read, len(times))


def holds(intervals, times):
    first, end = intervals.positions(times)
    return (first[:, None] <= np.arange(len(times))) & (np.arange(len(times)) < end[:, None])


def toy(formula, data, id, seed):
    return Fit(
        ByArm(read_training_from(formula, data, id, None, None, read_control(None, True), "dCON", True, seed))
    )
