"""The engine's inputs, small enough to work on paper."""

import numpy as np

from rocsurv.engine.bins import Ranking
from rocsurv.engine.grid import Grid, list_terms
from rocsurv.engine.timeline import Intervals, Timeline


def one_row_each(stop, *columns, start=0.0):
    stop = np.array(stop, dtype=float)
    return Intervals(
        np.arange(len(stop)), start + np.zeros(len(stop)), stop, np.column_stack(columns).astype(float)
    )


def terms_of(intervals, event, n_times, bandwidth):
    """With every column discrete."""
    event = np.array(event, dtype=bool)
    timeline = Timeline.of(intervals, event, None, 0.0)
    ranking = Ranking(
        intervals, timeline.reference_times, 9, dict(enumerate(map(np.unique, intervals.values.T)))
    )
    return ranking, *list_terms(
        ranking, event, timeline, Grid.of(timeline, n_times, bandwidth), "first", None
    )
