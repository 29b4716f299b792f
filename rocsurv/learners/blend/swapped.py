"""A blend's log risks when one group of columns at a time takes other values."""

import numpy as np

from rocsurv.core.cox import weigh
from rocsurv.core.readers import Subjects
from rocsurv.engine.ranges import cut_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.trees.forest import Forest


def swapped_parts(
    additive: Additive | None,
    forest: Forest | None,
    subjects: Subjects,
    times: Floats,
    next_event: Integers,
    groups: Booleans,
) -> tuple[Integers, Integers, Floats]:
    """Ranges [first, end) of the times, and ranges x groups x the two parts' log risks."""
    intervals = subjects.intervals
    if forest is None or forest.calibrated is None:
        first, end = intervals.positions(times)
        row = np.flatnonzero(first < end)
        first, end, of_forest = first[row], end[row], np.zeros((len(row), len(groups)))
    else:
        scorer, calibration = forest.calibrated
        pieces, scores = scorer.read_swapped(intervals, forest.counted(subjects), scorer.clock(times), groups)
        row, first, end, of_forest = pieces.row, pieces.first, pieces.end, weigh(scores, calibration.slopes)
    if additive is None:
        return first, end, np.stack([np.zeros_like(of_forest), of_forest], axis=-1)
    numbers = None if subjects.in_training is None else subjects.in_training[intervals.subject]
    own, other = (additive.by_column(values, numbers).T for values in np.hsplit(intervals.values, 2))
    steady, drift = (own.sum(axis=1, keepdims=True) + groups @ (other - own)).swapaxes(1, 2)
    phase = additive.phase[next_event]
    part, first, end = cut_ranges(first, end, phase)
    of_additive = steady[row[part]] + phase[first, None] * drift[row[part]]
    return first, end, np.stack([of_additive, of_forest[part]], axis=-1)
