"""Where each case's marker lies among its controls', in one sweep over time."""

import numpy as np

from rocsurv.engine.native.compiling import kernel, part
from rocsurv.engine.timeline import Floats, Integers


def count_controls(
    marker: Floats, first: Integers, end: Integers, case_rows: Integers, case_time: Integers
) -> Integers:
    """For each case, how many controls are above it, tied with it, and there in all, as three rows.

    Each row of `marker` is a control over the times [first, end). Cases are in order of time.
    """
    distinct, rank = np.unique(marker, return_inverse=True)
    held = np.flatnonzero(first < end)
    time = np.concatenate([first[held], end[held]])
    order = np.argsort(time, kind="stable")
    changes = np.column_stack([time, np.tile(rank[held], 2), np.repeat([1, -1], len(held))])[order]
    counts = np.empty((3, len(case_rows)), dtype=np.int64)
    _sweep(changes, case_time, rank[case_rows], np.zeros(len(distinct) + 1, dtype=np.int64), counts)
    return counts


@kernel
def _sweep(
    changes: Integers, case_time: Integers, case_rank: Integers, fenwick: Integers, counts: Integers
) -> None:
    done = total = 0
    for case in range(len(case_time)):
        while done < len(changes) and changes[done, 0] <= case_time[case]:
            place, step = changes[done, 1] + 1, changes[done, 2]
            while place < len(fenwick):
                fenwick[place] += step
                place += place & -place
            total += step
            done += 1
        not_above = _count_below(fenwick, case_rank[case] + 1)
        counts[0, case] = total - not_above
        counts[1, case] = not_above - _count_below(fenwick, case_rank[case])
        counts[2, case] = total


@part
def _count_below(fenwick: Integers, rank: int) -> int:
    count = 0
    while rank > 0:
        count += fenwick[rank]
        rank -= rank & -rank
    return count
