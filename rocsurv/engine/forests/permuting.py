"""Sums over trees when one group of columns at a time is permuted, for all the groups at once.

Permuting changes a visit's leaf only in the trees where it turns the visit aside at a split, so only those
are walked again. Each group's sum is then the intact sum, less the leaves left, plus the leaves reached.
These moves mostly last from one visit to the next, so only their changes are listed and added.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from rocsurv.engine.bins import Binner, Bins
from rocsurv.engine.forests.estimator import Counted, Estimator, visits_of
from rocsurv.engine.forests.leaf_risks import Scores
from rocsurv.engine.forests.risk import AT_RISK, KEY, RiskTables, Visits
from rocsurv.engine.native.compiling import Index, instruction, kernel, part
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.smoothing import Windows, smooth
from rocsurv.engine.timeline import Booleans, Clock, Floats, Integers, Intervals, Pieces
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT, Trees

MOST_GROUPS = 32  # each is a bit of a mask

_INTACT = MOST_GROUPS
_GROUP, _NODE, _SIGN = range(3)  # the columns of a change
_REACHED, _QUIT = 1, 2  # those of a move, after its group
_CHANGES_EXPECTED = 8  # for each visit and tree


class Changes(NamedTuple):
    """The leaves that join or quit a group's sum, or the intact one, at each visit of some paths."""

    visits: Visits
    rows: NDArray[np.int32]
    first_row: Integers  # by visit, and one past the last

    @classmethod
    def of(
        cls,
        trees: Trees,
        binner: Binner,
        intervals: Intervals,
        pieces: Pieces,
        counted: Counted,
        groups: Booleans,
    ) -> "Changes":
        """The intervals have their own values and then the others. `groups` is groups x columns."""
        n_trees, n_subjects = counted.shape
        visits = visits_of(pieces, binner, intervals, n_subjects)
        others = binner.bin(intervals.values[:, groups.shape[1] :], pieces.row, pieces.stretch)
        masks = (1 << np.arange(len(groups))) @ groups[:, binner.columns]
        size = _CHANGES_EXPECTED * int(counted.sum(axis=0) @ np.diff(visits.first_visit))
        first_row = np.empty(len(visits.first) + 1, dtype=np.int64)
        moves = np.empty((n_trees + 1, MOST_GROUPS + 2, 3), dtype=np.int32)
        by_path = np.ascontiguousarray(counted.T)
        while True:
            rows = np.empty((max(size, 1), 3), dtype=np.int32)
            _list_changes(trees, visits, others, masks, by_path, moves[1:], moves[0], rows, first_row)
            if (size := first_row[-1]) <= len(rows):
                return cls(visits, rows, first_row)


@instruction
def _lowest_bit(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@kernel
def _list_changes(
    trees: Trees,
    visits: Visits,
    others: Bins,
    masks: Integers,
    counted: Counted,
    held: NDArray[np.int32],
    found: NDArray[np.int32],
    changes: NDArray[np.int32],
    first_row: Integers,
) -> None:
    """Counts all the changes, and writes those that fit.

    `held[tree]` has the last visit's moves, up to one whose group is -1. The first is the intact sum's,
    which quits no leaf. `found` is room for this visit's.
    """
    nodes, subsets, own, count = trees.nodes, trees.goes_right, visits.bins, np.int64(0)
    for path in range(len(counted)):
        for tree in range(len(held)):
            held[tree, 0, _GROUP] = -1
        for visit in range(np.uint64(visits.first_visit[path]), np.uint64(visits.first_visit[path + 1])):
            first_row[visit] = count
            for tree in range(len(held)):
                if not counted[path, tree]:
                    continue
                node = root = trees.first_node[tree]
                n_moves, turned = 1, 0
                while nodes[np.uint64(node), COVARIATE] >= 0:
                    at = np.uint64(node)
                    column, cut, left = (
                        np.uint64(nodes[at, COVARIATE]),
                        nodes[at, CUT],
                        root + nodes[at, LEFT],
                    )
                    mine, lent = own[visit, column], others[visit, column]
                    if cut < 0:
                        right, lent_right = (
                            np.int64(subsets[-1 - cut, mine]),
                            np.int64(subsets[-1 - cut, lent]),
                        )
                    else:
                        right, lent_right = _is_above(cut, mine), _is_above(cut, lent)
                    node, turning = left + right, masks[column] & ~turned & -(right ^ lent_right)
                    turned |= turning
                    while turning:
                        group, aside = _lowest_bit(turning), left + 1 - right
                        turning &= turning - 1
                        while nodes[np.uint64(aside), COVARIATE] >= 0:
                            at = np.uint64(aside)
                            j, cut = np.uint64(nodes[at, COVARIATE]), nodes[at, CUT]
                            value = others[visit, j] if masks[j] >> group & 1 else own[visit, j]
                            turn = np.int64(subsets[-1 - cut, value]) if cut < 0 else _is_above(cut, value)
                            aside = root + nodes[at, LEFT] + turn
                        found[n_moves, _GROUP], found[n_moves, _REACHED] = group, aside
                        n_moves += 1
                found[0, _GROUP], found[0, _REACHED], found[n_moves, _GROUP] = _INTACT, node, -1
                differs = held[tree, n_moves, _GROUP] + 1
                for i in range(np.uint64(n_moves)):
                    differs |= (
                        held[tree, i, _GROUP] ^ found[i, _GROUP]
                        | held[tree, i, _REACHED] ^ found[i, _REACHED]
                    )
                move = 0
                old = new = 0 if differs else -1
                while old >= 0 or new >= 0:
                    old = held[tree, move, _GROUP] if old >= 0 else -1
                    new = found[move, _GROUP] if new >= 0 else -1
                    found[move, _QUIT] = node if move else -1
                    for side, sign in ((_REACHED, 1), (_QUIT, -1)):
                        before, now = held[tree, move, side], found[move, side]
                        if old != new or before != now:
                            for changed, leaf, step in ((old, before, -sign), (new, now, sign)):
                                if changed >= 0 and leaf >= 0:
                                    row: Index = min(count, len(changes) - 1)
                                    changes[row, _GROUP], changes[row, _NODE] = changed, leaf
                                    changes[row, _SIGN] = step
                                    count += 1
                        held[tree, move, side] = now
                    held[tree, move, _GROUP] = new
                    move += 1
    first_row[-1] = count


@part
def _is_above(cut: int, value: int) -> Index:
    return np.int64((value > cut & MISSING_GOES_RIGHT - 1) | (value == 0) & (cut > MISSING_GOES_RIGHT))


def permuted_scores(
    trees: Trees,
    binner: Binner,
    scores: Scores,
    intervals: Intervals,
    row: Integers,
    stretch: Integers,
    period: Integers,
    counted: Counted,
    groups: Booleans,
) -> Floats:
    """Return `mean_scores` with each group of columns permuted in turn, as pieces x groups x 2."""
    sums, running = np.empty((len(period), len(groups), 2)), np.empty((_INTACT + 1, scores.shape[1]))
    pieces = Pieces(row, stretch, period, period + 1)
    _add_scores(Changes.of(trees, binner, intervals, pieces, counted, groups), scores, period, running, sums)
    return sums / np.maximum(counted.sum(axis=0), 1)[intervals.subject[pieces.row], None, None]


@kernel
def _add_scores(changes: Changes, scores: Scores, period: Integers, running: Floats, sums: Floats) -> None:
    rows, first_visit = changes.rows, changes.visits.first_visit
    for path in range(len(first_visit) - 1):
        for group in range(len(running)):
            for k in range(running.shape[1]):
                running[group, k] = 0.0
        for visit in range(first_visit[path], first_visit[path + 1]):
            for i in range(np.uint64(changes.first_row[visit]), np.uint64(changes.first_row[visit + 1])):
                changed, node, sign = np.uint64(rows[i, _GROUP]), np.uint64(rows[i, _NODE]), rows[i, _SIGN]
                for k in range(running.shape[1]):
                    running[changed, k] += sign * np.float64(scores[node, k])
            local = 1 + period[visit]
            for group in range(sums.shape[1]):
                sums[visit, group, 0] = running[_INTACT, 0] + running[group, 0]
                sums[visit, group, 1] = running[_INTACT, local] + running[group, local]


def permuted_hazards(
    estimator: Estimator,
    intervals: Intervals,
    counted: Counted,
    groups: Booleans,
    clock: Clock,
    windows: Windows,
) -> Floats:
    """As `Estimator.hazard`, but with a row for each time that an interval holds, and a column by group."""
    pieces, n_groups = clock.cut(intervals), len(groups)
    changes = Changes.of(estimator.trees, estimator.binner, intervals, pieces, counted, groups)
    first, end = windows.first[pieces.first], windows.end[pieces.end - 1]
    origin = np.cumsum(end - first) - end
    increments = np.empty((n_groups, np.sum(end - first)))
    running = np.empty((_INTACT + 1) * 2 * (len(windows.event_times) + 1), dtype=np.int64)
    _add_tables(changes, estimator.tables, first, end, origin, running, increments)
    subject, (piece, time) = intervals.subject[pieces.row], expand_ranges(pieces.first, pieces.end)
    table, hazards = np.empty((counted.shape[1], len(clock.times))), np.empty((n_groups, len(time)))
    cell = subject[piece] * len(clock.times) + time
    for of_group, row in zip(increments, hazards, strict=True):
        smooth(of_group, origin, pieces.first, pieces.end, subject, windows, table)
        table.take(cell, out=row, mode="clip")
    return hazards.T


@kernel
def _add_tables(
    changes: Changes,
    tables: RiskTables,
    first: Integers,
    end: Integers,
    origin: Integers,
    running: Integers,
    increments: Floats,
) -> None:
    """dH at each visit's event times [first, end). `running` has changes by group and key."""
    rows, first_visit, width = tables.rows, changes.visits.first_visit, len(running) // (_INTACT + 1)
    for path in range(len(first_visit) - 1):
        if first_visit[path] == first_visit[path + 1]:
            continue
        start, last = first[first_visit[path]], end[first_visit[path + 1] - 1]
        for group in range(_INTACT + 1):
            for i in range(np.uint64(group * width + 2 * start), np.uint64(group * width + 2 * last + 2)):
                running[i] = 0
        for visit in range(first_visit[path], first_visit[path + 1]):
            for group in range(_INTACT + 1):  # what came before this visit's times is carried to the first
                carried = 0
                for key in range(2 * start, 2 * first[visit]):
                    carried += running[np.uint64(group * width + key)]
                running[group * width + 2 * first[visit] + 1] += carried
            start = first[visit]
            for change in range(np.uint64(changes.first_row[visit]), np.uint64(changes.first_row[visit + 1])):
                offset, node = changes.rows[change, _GROUP] * width, changes.rows[change, _NODE]
                sign, at_risk, at_start = changes.rows[change, _SIGN], 0, 0
                for i in range(np.uint64(tables.first_row[node]), np.uint64(tables.first_row[node + 1])):
                    key, now = rows[i, KEY], rows[i, AT_RISK]
                    if key > 2 * last:
                        break
                    if key > 2 * start + 1:
                        running[np.uint64(offset + key)] += sign * (now - at_risk)
                    else:
                        at_start = now
                    at_risk = now
                running[np.uint64(offset + 2 * start + 1)] += sign * at_start
            for group in range(len(increments)):
                at_risk = 0
                for u in range(start, end[visit]):
                    intact, own = _INTACT * width + 2 * u, group * width + 2 * u
                    at_risk += running[np.uint64(intact)] + running[np.uint64(own)]
                    at_risk += running[np.uint64(intact + 1)] + running[np.uint64(own + 1)]
                    events = -running[np.uint64(intact + 2)] - running[np.uint64(own + 2)]
                    increments[group, np.uint64(origin[visit] + u)] = events / max(at_risk, 1)
