"""Filling the leaves' risk tables from the training subjects in each tree's sample."""

import numpy as np

from rocsurv.engine.forests.risk import AT_RISK, KEY, Int32s, Links, RiskTables, Visits, list_runs
from rocsurv.engine.forests.routing import Router, blocks_to_sweep, find_leaves
from rocsurv.engine.native.compiling import Index, kernel, part
from rocsurv.engine.timeline import Booleans, Integers
from rocsurv.engine.trees import Trees

_LEAF = 2  # a change has the columns of a table's row, and this one


class Tabulator:
    """Builds the risk tables of some of the trees at a time, on any thread."""

    def __init__(
        self,
        trees: Trees,
        weights: np.ndarray,
        training: Visits,
        has_event: Booleans,
        case_weight: Integers | None = None,
    ) -> None:
        """`weights` is trees x subjects. `has_event` and `case_weight` are by visit."""
        self._trees, self._weights, self._case_weight = trees, weights, case_weight
        self._bins, self._first_visit, self._links = (
            training.bins,
            training.first_visit,
            Links.of(training, has_event),
        )
        self._blocks = blocks_to_sweep(trees, training.bins, float(np.mean(weights[0] > 0)))
        self._n_keys = int(self._links.closes.max(initial=0)) + 1
        if case_weight is not None:
            self._links.breaks[:-1] |= case_weight[1:] != case_weight[:-1]

    def tabulate(self, batch: range) -> RiskTables:
        trees, n_visits = self._trees, len(self._bins)
        kind = np.int32 if self._case_weight is None else np.int64
        # These have room for the worst case. Memory that is never written costs nothing.
        listed, spare = np.empty((2, 2 * n_visits + 2, 3), dtype=kind)
        rows = np.empty((len(batch) * 2 * n_visits, 2), dtype=kind)
        some = trees._replace(first_node=trees.first_node[batch.start : batch.stop + 1])
        first_row = np.empty(some.first_node[-1] - some.first_node[0] + 1, dtype=np.int64)
        weights = self._weights[batch.start : batch.stop].astype(np.int32)
        _tabulate(
            some,
            Router.of(trees, self._bins, self._blocks, self._first_visit),
            self._links,
            self._case_weight,
            weights,
            weights > 0,
            np.empty(n_visits + 1, dtype=np.int32),
            listed,
            spare,
            np.empty(max(self._n_keys, len(first_row)) + 1, dtype=np.int32),
            RiskTables(rows, first_row),
        )
        return RiskTables(rows[: first_row[-1]], first_row)


@kernel
def _tabulate(
    trees: Trees,
    router: Router,
    links: Links,
    case_weight: Integers | None,
    weights: Int32s,
    is_sampled: Booleans,
    ends: Int32s,
    changes: Int32s,
    spare: Int32s,
    bounds: Int32s,
    tables: RiskTables,
) -> None:
    rows, first_row = tables
    leaf, n_rows, n_done = router.room.leaf, 0, 0
    for tree in range(len(weights)):
        find_leaves(trees, tree, router, is_sampled[tree])
        count = np.int64(0)
        for run in range(list_runs(leaf, links.breaks, ends)):
            first, last = np.uint64(ends[run]), np.uint64(ends[run + 1] - 1)
            weight = weights[tree, np.uint64(links.path[last])]
            if case_weight is not None:
                weight *= case_weight[last]
            node, opens, closes = leaf[last], links.opens[first], links.closes[last]
            entry, exit = np.uint64(count), np.uint64(count + 1)
            changes[entry, KEY], changes[entry, AT_RISK], changes[entry, _LEAF] = opens, weight, node
            changes[exit, KEY], changes[exit, AT_RISK], changes[exit, _LEAF] = closes, -weight, node
            count += 2 * (weight != 0)
        n_nodes = trees.first_node[tree + 1] - trees.first_node[tree]
        _counting_sort(changes, count, np.int64(KEY), bounds, spare)
        _counting_sort(spare, count, np.int64(_LEAF), bounds[: n_nodes + 1], changes)
        read = 0
        for node in range(n_nodes):
            first_row[n_done + node], at_risk, last_key = n_rows, 0, -1
            for i in range(np.uint64(read), np.uint64(bounds[node])):
                key = changes[i, KEY]
                at_risk += changes[i, AT_RISK]
                n_rows += key != last_key
                rows[np.uint64(n_rows - 1), KEY], rows[np.uint64(n_rows - 1), AT_RISK], last_key = (
                    key,
                    at_risk,
                    key,
                )
            read = bounds[node]
        n_done += n_nodes
    first_row[n_done] = n_rows


@part
def _counting_sort(source: Int32s, count: Index, column: Index, ends: Int32s, target: Int32s) -> None:
    """A stable sort by one column, which leaves in `ends` where each key's rows end."""
    for key in range(len(ends)):
        ends[key] = 0
    for i in range(count):
        ends[np.uint64(source[i, column] + 1)] += 1
    total = 0
    for key in range(len(ends)):
        total += ends[key]
        ends[key] = total
    for i in range(count):
        found, key, at_risk, leaf = (
            np.uint64(source[i, column]),
            source[i, KEY],
            source[i, AT_RISK],
            source[i, _LEAF],
        )
        place = np.uint64(ends[found])
        target[place, KEY], target[place, AT_RISK], target[place, _LEAF] = key, at_risk, leaf
        ends[found] = place + np.uint64(1)
