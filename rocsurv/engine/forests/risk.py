"""Sparse risk tables for each leaf, and their sums over trees along covariate paths.

Time is the index of an event time. A leaf's table has a row only where something changes, which says how
many are AT_RISK from time KEY // 2 on. If the KEY is even, those who left are the events of the time before.
Other changes follow, at the odd key. So a row is two numbers, and sums over trees are of one.

Case weights are rounded to whole multiples of a tiny weight. Sums then stay exact, so an empty leaf
has exactly nobody at risk, and the order of adding changes nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.forests.routing import Router, blocks_to_sweep, find_leaves
from rocsurv.engine.native.compiling import kernel, part
from rocsurv.engine.native.prefetch import prefetch
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import Trees

KEY, AT_RISK = range(2)

Int32s = NDArray[np.int32]  # counts within one tree; sums over trees need 64 bits
# A run's rows in its leaf's table, where its path's keys begin in the sums, and its own keys.
_RUN = np.dtype([("row", "i8"), ("end", "i8"), ("origin", "i8"), ("opens", "i4"), ("closes", "i4")])


class Visits(NamedTuple):
    """Bins that hold over ranges [first, end) of time, grouped into paths and in time order."""

    bins: Bins
    first: Integers
    end: Integers
    first_visit: Integers  # by path, and one past the last


class Links(NamedTuple):
    """By visit: what turns leaves into runs of visits that are in one leaf without a break."""

    path: Int32s
    opens: Int32s  # the key from which it is at risk
    closes: Int32s  # the key at which it leaves
    breaks: Booleans  # whether a run must end with it

    @classmethod
    def of(cls, visits: Visits, has_event: Booleans | bool) -> "Links":
        lengths = np.diff(visits.first_visit)
        path = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        opens, closes = 2 * visits.first.astype(np.int32) + 1, 2 * visits.end.astype(np.int32) + 1 - has_event
        breaks = np.ones(len(path), dtype=bool)
        breaks[:-1] = (path[1:] != path[:-1]) | (opens[1:] != closes[:-1])
        return cls(path, opens, closes, breaks)


class RiskTables(NamedTuple):
    rows: np.ndarray  # of 32 bits, or 64 with case weights
    first_row: Integers  # by node, and one past the last

    @classmethod
    def join(cls, tables: Iterable["RiskTables"], n_nodes: int) -> "RiskTables":
        """Join the trees' tables. Each is copied as it comes, since they are most of a forest's memory."""
        rows, first_row, done = None, np.zeros(n_nodes + 1, dtype=np.int64), 0
        for more in tables:
            start, done = first_row[done], done + len(more.first_row) - 1
            first_row[done + 1 - len(more.first_row) : done + 1] = start + more.first_row
            expected = int(first_row[done] * (1 + 1.05 * (n_nodes - done) / done))
            if rows is None:
                rows = np.empty((expected, 2), dtype=more.rows.dtype)
            elif len(rows) < first_row[done]:
                rows.resize((expected, 2), refcheck=False)
            rows[start : first_row[done]] = more.rows
        assert rows is not None
        rows.resize((first_row[-1], 2), refcheck=False)
        return cls(rows, first_row)

    def dense(self, node: int, n_times: int) -> tuple[Integers, Integers]:
        """Return one leaf's events and number at risk at every event time."""
        rows = self.rows[self.first_row[node] : self.first_row[node + 1]]
        changes = np.zeros(2 * (n_times + 1), dtype=np.int64)
        changes[rows[:, KEY]] = np.diff(rows[:, AT_RISK], prepend=0)
        return _events_and_at_risk(changes)


def _events_and_at_risk(changes: Integers) -> tuple[Integers, Integers]:
    """Recover the events and the numbers at risk from the changes in the number at risk."""
    return -changes[2::2], np.cumsum(changes[:-2:2] + changes[1:-2:2])


def whole_weights(weight: Floats, most_in_all: float) -> tuple[Integers, float]:
    """The weights as multiples of the smallest power of 2 at which no sum overflows, and that power."""
    grain = 2.0 ** (np.ceil(np.log2(most_in_all)) - 61)
    return np.maximum(np.rint(weight / grain), 1).astype(np.int64), float(grain)


@part
def list_runs(leaf: Int32s, breaks: Booleans, ends: Int32s) -> int:
    """Run i has the visits from ends[i] to ends[i + 1] - 1. Returns the number of runs."""
    count = ends[0] = 0
    for visit in range(len(breaks)):
        is_end = breaks[visit] | (leaf[visit] != leaf[visit + 1])
        ends[np.uint64(count + 1)] = visit + 1
        count += is_end
    return count


def sum_over_trees(
    trees: Trees,
    tables: RiskTables,
    visits: Visits,
    origin: Integers,
    length: int,
    counted: Booleans,
) -> tuple[Integers, Integers]:
    """Events and numbers at risk in each path's leaves, over the trees `counted[tree, path]`.

    The results are flat: a path's value for time u is at origin[path] + u. A path needs one spare
    place after its last time.
    """
    blocks = blocks_to_sweep(trees, visits.bins, np.count_nonzero(counted) / max(counted.size, 1))
    changes, n_visits = np.zeros(2 * (length + 1), dtype=np.int64), len(visits.first)
    _add_trees(
        trees,
        tables,
        Router.of(trees, visits.bins, blocks, visits.first_visit),
        Links.of(visits, has_event=False),
        2 * origin,
        counted,
        np.empty(n_visits + 1, dtype=np.int32),
        np.empty(n_visits, _RUN),
        np.empty(n_visits, dtype=np.uint32),
        changes,
    )
    return _events_and_at_risk(changes)


@kernel
def _add_trees(
    trees: Trees,
    tables: RiskTables,
    router: Router,
    links: Links,
    origin: Integers,
    counted: Booleans,
    ends: Int32s,
    runs: NDArray[np.void],
    late: NDArray[np.uint32],
    changes: Integers,
) -> None:
    rows, first_row = tables
    leaf = router.room.leaf
    for tree in range(len(counted)):
        root, count, n_late, longest = trees.first_node[tree], 0, 0, 0
        find_leaves(trees, tree, router, counted[tree])
        for i in range(list_runs(leaf, links.breaks, ends)):
            first, last = np.uint64(ends[i]), np.uint64(ends[i + 1] - 1)
            path = np.uint64(links.path[first])
            is_counted = counted[tree, path]
            node, run = np.uint64(root + leaf[first] * is_counted), runs[np.uint64(count)]
            row, end, start = first_row[node], first_row[node + np.uint64(1)], origin[path]
            opens, closes = links.opens[first], links.closes[last]
            run["row"], run["end"], run["origin"], run["opens"], run["closes"] = (
                row,
                end,
                start,
                opens,
                closes,
            )
            prefetch(rows, row, 0)
            late[np.uint64(n_late)], longest = count, max(longest, end - row)
            count += is_counted & (row < end)
            n_late += is_counted & (row < end) & (opens > 1)
        _seek(runs, late[:n_late], rows, longest)
        _add_runs(runs[:count], rows, changes)


@part
def _seek(runs: NDArray[np.void], late: NDArray[np.uint32], rows: Int32s, longest: int) -> None:
    """Move these runs past the rows before they open. All take a step together, so that none waits."""
    width = longest + 1
    while width > 1:
        half = width >> 1
        for i in late:
            row = runs[i]["row"]
            tried = min(row + half, runs[i]["end"])
            runs[i]["row"] = row + (tried - row) * (rows[np.uint64(tried - 1), KEY] <= runs[i]["opens"])
        width -= half


@part
def _add_runs(runs: NDArray[np.void], rows: Int32s, changes: Integers) -> None:
    for run in runs:
        row, start, closes = run["row"], run["origin"], run["closes"]
        # The row before a leaf's first is another's last, with nobody at risk.
        at_risk = rows[row - 1, AT_RISK]
        changes[np.uint64(start + run["opens"])] += at_risk
        for i in range(np.uint64(row), np.uint64(run["end"])):
            key, now = rows[i, KEY], rows[i, AT_RISK]
            if key >= closes:
                break
            changes[np.uint64(start + key)] += now - at_risk
            at_risk = now
        changes[np.uint64(start + closes)] -= at_risk
