import numpy as np

from rocsurv.engine.timeline import Timeline
from tests.engine.common import one_row_each


def test_an_interval_holds_its_stop_but_not_its_start_unless_that_is_0():
    first, end = one_row_each([2, 3], [0, 0], start=np.array([0, 1])).positions(np.arange(4.0))
    assert (first.tolist(), end.tolist()) == ([0, 2], [3, 4])


def test_stretches_share_the_events_and_are_ranked_at_their_lower_median():
    timeline = Timeline.of(one_row_each(range(1, 9), np.zeros(8)), np.ones(8, dtype=bool), 2, 0.0)
    assert timeline.stretch.tolist() == [0] * 4 + [1] * 4
    assert timeline.reference_times.tolist() == [2, 6]
    pieces = timeline.clock(timeline.event_times).cut(one_row_each([6], [0], start=2))
    assert (pieces.first.tolist(), pieces.end.tolist()) == ([2, 4], [4, 6])
