"""Sparse risk tables for each leaf, and their sums over trees along covariate paths.

Time is the index of an event time. A leaf's table has a row only where something changes: from TIME
on, AT_RISK are in the leaf, and EVENTS of them failed at TIME - 1.

Case weights are rounded to whole multiples of a tiny weight. Sums then stay exact, so an empty leaf
has exactly nobody at risk, and the order of adding changes nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import Routing, Tree, Trees, route

TIME, AT_RISK, EVENTS, _LEAF = range(4)

Int32s = NDArray[np.int32]  # counts within one tree; sums over trees need 64 bits


class Visits(NamedTuple):
    """Bins that hold over ranges [first, end) of time, grouped into paths and in time order."""

    bins: Bins
    first: Integers
    end: Integers
    first_visit: Integers  # by path, and one past the last


class RiskTables(NamedTuple):
    rows: np.ndarray  # of 32 bits, or 64 with case weights
    first_row: Integers  # by node, and one past the last

    @classmethod
    def join(cls, tables: Sequence["RiskTables"]) -> "RiskTables":
        lengths = np.concatenate([[0], *(np.diff(table.first_row) for table in tables)])
        return cls(np.concatenate([table.rows for table in tables]), np.cumsum(lengths))

    def dense(self, node: int, n_times: int) -> tuple[Integers, Integers]:
        """One leaf's events and number at risk at every event time."""
        rows = self.rows[self.first_row[node] : self.first_row[node + 1]]
        events = np.zeros(n_times + 1, dtype=np.int64)
        events[rows[:, TIME]] = rows[:, EVENTS]
        latest = np.searchsorted(rows[:, TIME], np.arange(n_times), side="right")
        return events[1:], np.append(0, rows[:, AT_RISK])[latest]


def whole_weights(weight: Floats, most_in_all: float) -> tuple[Integers, float]:
    """The weights as multiples of the smallest power of 2 at which no sum overflows, and that power."""
    grain = 2.0 ** (np.ceil(np.log2(most_in_all)) - 61)
    return np.maximum(np.rint(weight / grain), 1).astype(np.int64), float(grain)


class Tabulator:
    """Builds risk tables one tree after another in the same room, so each thread needs its own."""

    def __init__(
        self, training: Visits, has_event: Booleans, n_times: int, case_weight: Integers | None = None
    ) -> None:
        """`has_event` and `case_weight` are by visit."""
        self._training, self._has_event, self._case_weight = training, has_event, case_weight
        kind = np.int32 if case_weight is None else np.int64
        self._changes = np.empty((2, 2 * len(training.first), 4), dtype=kind)
        self._room = Routing.allocate(len(training.first))
        self._by_time = np.empty(n_times + 2, dtype=np.int64)

    def tabulate(self, tree: Tree, weights: np.ndarray) -> RiskTables:
        first_row = np.empty(len(tree.nodes) + 1, dtype=np.int64)
        listed, spare = self._changes
        _tabulate(
            tree,
            self._training,
            self._has_event,
            self._case_weight,
            weights.astype(np.int32),
            self._room,
            listed,
            spare,
            self._by_time,
            first_row,
        )
        return RiskTables(listed[: first_row[-1], :_LEAF].copy(), first_row)


@kernel
def _tabulate(
    tree: Tree,
    visits: Visits,
    has_event: Booleans,
    case_weight: Integers | None,
    weights: Int32s,
    room: Routing,
    changes: Int32s,
    spare: Int32s,
    by_time: Integers,
    first_row: Integers,
) -> None:
    _route_paths(tree.nodes, np.int64(0), tree.goes_right, visits, weights, room)
    count = 0
    for subject in range(len(weights)):
        weight = weights[subject]
        if weight == 0:
            continue
        last_leaf = -1
        for visit in range(visits.first_visit[subject], visits.first_visit[subject + 1]):
            leaf = room.leaf[visit]
            if case_weight is not None:
                weight = weights[subject] * case_weight[visit]
                if last_leaf >= 0 and weight != -changes[count - 1, AT_RISK]:
                    last_leaf = -1
            if leaf != last_leaf or visits.first[visit] != changes[count - 1, TIME]:
                changes[count, TIME], changes[count, AT_RISK] = visits.first[visit], weight
                changes[count, EVENTS], changes[count, _LEAF] = 0, leaf
                changes[count + 1, AT_RISK] = -weight
                changes[count + 1, EVENTS], changes[count + 1, _LEAF] = 0, leaf
                count += 2
                last_leaf = leaf
            changes[count - 1, TIME] = visits.end[visit]
            if has_event[visit]:
                changes[count - 1, EVENTS], last_leaf = weight, -1
    _counting_sort(changes, count, np.int64(TIME), by_time, spare)
    _counting_sort(spare, count, np.int64(_LEAF), first_row, changes)
    _merge(changes, first_row)


@part
def _route_paths(
    nodes: Int32s,
    root: Index,
    goes_right: NDArray[np.bool_],
    visits: Visits,
    wanted: np.ndarray,
    room: Routing,
) -> None:
    count = np.int64(0)
    for path in range(len(wanted)):
        if wanted[path]:
            for visit in range(visits.first_visit[path], visits.first_visit[path + 1]):
                room.rows[0, np.uint64(count)] = visit
                count += 1
    route(nodes, root, goes_right, visits.bins, room, count)


@part
def _counting_sort(source: Int32s, count: int, column: Index, ends: Integers, target: Int32s) -> None:
    """A stable sort by one column, which leaves in `ends` where each key's rows end."""
    for key in range(len(ends)):
        ends[key] = 0
    for i in range(count):
        ends[np.uint64(source[i, column] + 1)] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    for i in range(count):
        found = np.uint64(source[i, column])
        for j in range(4):
            target[np.uint64(ends[found]), j] = source[i, j]
        ends[found] += 1


@part
def _merge(rows: Int32s, bounds: Integers) -> None:
    """Sum each leaf's changes into one row a time, in place. `bounds` goes from ends to starts."""
    read = written = 0
    for node in range(len(bounds)):
        end, bounds[node] = bounds[node], written
        at_risk, events, last_time = 0, 0, -1
        for i in range(np.uint64(read), np.uint64(end)):
            time = rows[i, TIME]
            at_risk += rows[i, AT_RISK]
            events = events * (time == last_time) + rows[i, EVENTS]
            written += time != last_time
            row = np.uint64(written - 1)
            rows[row, TIME], rows[row, AT_RISK], rows[row, EVENTS] = time, at_risk, events
            last_time = time
        read = end


def sum_over_trees(
    trees: Trees,
    tables: RiskTables,
    visits: Visits,
    origin: Integers,
    length: int,
    counted: NDArray[np.bool_],
) -> tuple[Integers, Integers]:
    """Events and numbers at risk in each path's leaves, over the trees `counted[tree, path]`.

    The results are flat: a path's value for time u is at origin[path] + u. A path needs one spare
    place after its last time.
    """
    # Pairs, as in a table's row: the change in the number at risk, and the events just before.
    sums = np.zeros(2 * (length + 1), dtype=np.int64)
    _add_trees(trees, tables, visits, origin, counted, Routing.allocate(len(visits.first)), sums)
    return sums[3::2], np.cumsum(sums[:-2:2])


@kernel
def _add_trees(
    trees: Trees,
    tables: RiskTables,
    visits: Visits,
    origin: Integers,
    counted: NDArray[np.bool_],
    room: Routing,
    sums: Integers,
) -> None:
    # One function: passing these shared arrays on would make threads contend for their reference counts.
    rows, first_row = tables
    for tree in range(len(counted)):
        root = trees.first_node[tree]
        _route_paths(trees.nodes, root, trees.goes_right, visits, counted[tree], room)
        for path in range(len(origin)):
            visit, path_end = visits.first_visit[path], visits.first_visit[path + 1]
            start = origin[path]
            while counted[tree, path] and visit < path_end:
                leaf, first = room.leaf[np.uint64(visit)], visits.first[np.uint64(visit)]
                visit += 1
                while (
                    visit < path_end
                    and room.leaf[np.uint64(visit)] == leaf
                    and visits.first[np.uint64(visit)] == visits.end[np.uint64(visit - 1)]
                ):
                    visit += 1
                end = visits.end[np.uint64(visit - 1)]
                # Over this run [first, end), add the leaf's events and the changes in its number at risk.
                row, leaf_end = first_row[np.uint64(root + leaf)], first_row[np.uint64(root + leaf + 1)]
                at_risk, width = 0, leaf_end - row
                if width and rows[np.uint64(row), TIME] <= first:
                    while width > 1:
                        half = width >> 1
                        row += half & -np.int64(rows[np.uint64(row + half), TIME] <= first)
                        width -= half
                    at_risk = rows[np.uint64(row), AT_RISK]
                    row += 1
                sums[np.uint64(2 * (start + first))] += at_risk
                for i in range(np.uint64(row), np.uint64(leaf_end)):
                    if rows[i, TIME] > end:
                        break
                    place = 2 * (start + rows[i, TIME])
                    sums[np.uint64(place)] += rows[i, AT_RISK] - at_risk
                    sums[np.uint64(place + 1)] += rows[i, EVENTS]
                    at_risk = rows[i, AT_RISK]
                sums[np.uint64(2 * (start + end))] -= at_risk
