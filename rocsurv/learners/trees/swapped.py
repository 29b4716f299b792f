"""A forest's hazards when one group of columns at a time takes other values."""

import numpy as np

from rocsurv.core.cox import weigh
from rocsurv.core.readers import Reader, Subjects
from rocsurv.engine.forests.swaps import swapped_hazards
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.smoothing import Windows, smooth_rows
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.learners.trees.calibration import Calibrated
from rocsurv.learners.trees.pooled import PooledTrees


def swapped_reader(
    forest: PooledTrees, calibrated: Calibrated | None, times: Floats, leave_out: bool, groups: Booleans
) -> Reader:
    timeline, (bandwidth, boundary, _) = forest.design.timeline, forest.smoothing
    windows = Windows.around(times, timeline, bandwidth or 0.0, boundary, leave_out)
    clock = timeline.clock(times) if calibrated is None else calibrated.scorer.clock(times)

    def read(subjects: Subjects) -> Floats:
        intervals, counted = subjects.intervals, forest.counted(subjects)
        if calibrated is None:
            return swapped_hazards(forest.estimator, intervals, counted, groups, clock, windows)
        pieces, scores = calibrated.scorer.read_swapped(intervals, counted, clock, groups)
        baseline = smooth_rows(calibrated.calibration.baseline[None], windows)[0]
        return at_each_time(pieces.first, pieces.end, weigh(scores, calibrated.calibration.slopes), baseline)

    return forest.hazard_reader(times, forest.smoothing, leave_out)._replace(read=read)


def at_each_time(first: Integers, end: Integers, log_risks: Floats, baseline: Floats) -> Floats:
    """The hazards of rows of log risks, each of which holds over the times [first, end)."""
    hazards = np.repeat(np.exp(log_risks), end - first, axis=0)
    hazards *= baseline[expand_ranges(first, end)[1], None]
    return hazards
