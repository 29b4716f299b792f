"""Trees with round cuts, five subjects in every leaf, and a few whole numbers for each leaf's values."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rocsurv.engine.bins import Bins
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals
from rocsurv.engine.trees import COVARIATE, CUT, LEAF, LEFT, MISSING_GOES_RIGHT, Tree, Trees
from rocsurv.learners.exported.trees import Input, TreesPart
from rocsurv.storage.exported.rounding import FEWEST, SortedValues, are_enough, roundest, significant
from rocsurv.storage.exported.schema import CohortValues, Levels, recoded
from rocsurv.storage.exported.shapes import GridPeriods

TIME = -1  # among the columns that trees split on

# In the log hazard: what may be left out of a leaf's changes over time, and what rounding may add to the sum.
_ERROR_OF_A_LEAF, _ERROR_OF_ROUNDING, _COARSEST_STEP = 0.004, 0.001, 0.025
_SUBJECTS_COUNTED_FIRST = 3_000


class Source(NamedTuple):
    """A fit's trees as the export reads them, with how they bin values and who was in each one's sample."""

    trees: Trees
    columns: Integers  # the covariate, or TIME, for each column that they split on
    bins: Callable[[Floats, Integers, Integers], Bins]  # of these rows of some values, in these periods
    cuts: Mapping[int, Floats]  # by covariate, unless it is ranked: the upper ends of its bins
    is_in_sample: Callable[[int], Booleans]  # for a tree, by the cohort's subject


class Fineness(NamedTuple):
    """How finely a number is binned. Ranks in every period would trace whoever had a bin to themselves."""

    most_bins: int
    fewest_in_bin: int = FEWEST


def inputs_of(
    source: Source, periods: GridPeriods, rows: CohortValues, levels: dict[int, Levels], fineness: Fineness
) -> list[Input]:
    """Choose each covariate's bins, and ask the fit for the rank of a typical value in each."""
    edges, typical = [], []
    own: np.ndarray
    for j in source.columns.tolist():
        if j == TIME:
            own, middles = np.empty(0), np.zeros(1)
        elif j in levels:
            middles = levels[j].shares(rows, j).argmax(axis=1).astype(float)
            own = np.arange(len(middles) - 1) + 0.5
        else:
            own, middles = _edges(rows.column(j), source.cuts.get(j), fineness)
        edges.append(own)
        typical.append(np.append(np.nan, middles))
    n_probes = max(map(len, typical), default=1)
    probes = np.zeros((n_probes, rows.values.shape[1]))
    for j, values in zip(source.columns, typical, strict=True):
        if j != TIME:
            probes[: len(values), j] = values
    row, period = np.tile(np.arange(n_probes), len(periods.source)), periods.source.repeat(n_probes)
    ranks = source.bins(probes, row, period).reshape(len(periods.source), n_probes, -1).astype(np.int64)
    nodes = source.trees.nodes
    has_sets = np.isin(np.arange(len(edges)), nodes[nodes[:, CUT] < 0, COVARIATE])
    return [
        Input(max(int(j), 0), edges[k].astype(float), ranks[:, : len(typical[k]), k], bool(has_sets[k]))
        for k, j in enumerate(source.columns)
    ]


def _edges(column: SortedValues, cuts: Floats | None, fineness: Fineness) -> tuple[Floats, Floats]:
    """Return round numbers that lie between the values, and the median of each bin that they make."""
    values, n_rows = column.values, len(column.values)
    if not n_rows:
        return np.empty(0), np.zeros(1)
    if cuts is not None:
        places = np.searchsorted(values, cuts, "right")
    elif len(column.distinct) <= fineness.most_bins:
        places = column.first
    else:
        at = values[n_rows * np.arange(1, fineness.most_bins) // fineness.most_bins]
        places = np.append(
            np.searchsorted(values, at), np.searchsorted(values, at[column.is_shared(at)], "right")
        )

    def can_be_bin(first: int, end: int) -> bool:
        return first < end and (fineness.fewest_in_bin == 1 or are_enough(column.subject[first:end]))

    # From the top down, so that a rare value joins the one below it, whose rank is nearer to its own.
    bounds = [n_rows]
    for place in np.unique(places)[::-1].tolist():
        if can_be_bin(place, bounds[-1]) and can_be_bin(0, place):
            bounds.append(place)
    bounds = [0, *bounds[:0:-1]]
    lows, highs = values[np.array(bounds[1:], dtype=int) - 1], values[bounds[1:]]
    # A new value between two common ones has the rank of the lower, or the bin of the upper if not ranked.
    if cuts is None:
        window = np.where(column.is_shared(highs)[:, None], [0.96, 0.98], [0.1, 0.9])
    else:
        window = np.where((column.is_shared(lows) & np.isin(lows, cuts))[:, None], [0.02, 0.04], [0.1, 0.9])
    ends = lows[:, None] + window * (highs - lows)[:, None]
    edges = np.array([roundest(*each) for each in ends])
    edges = np.where(edges < highs, edges, lows)  # between neighbouring floats
    return edges, values[(np.array(bounds) + np.array([*bounds[1:], n_rows]) - 1) // 2]


def subjects_in_leaves(
    source: Source,
    inputs: list[Input],
    periods: GridPeriods,
    intervals: Intervals,
    rows: CohortValues,
    levels: dict[int, Levels],
) -> Integers:
    """By node: how many of its tree's own subjects a leaf ever holds, or any number from five if more."""
    first = np.where(intervals.start <= 0, 0, np.searchsorted(periods.breaks, intervals.start, "right"))
    row, period = expand_ranges(first, np.searchsorted(periods.breaks, intervals.stop) + 1)
    part = TreesPart(inputs, source.trees, np.empty(0), periods.breaks, np.empty(0))
    bins = part.bins(recoded(rows.values, levels), row, period)
    is_new = (np.diff(row, prepend=-1) != 0) | np.append(True, (bins[1:] != bins[:-1]).any(axis=1))
    bins, row = bins[is_new], row[is_new]
    copy, subject = intervals.subject[row], rows.subject[row]
    step, width = subject.max() // _SUBJECTS_COUNTED_FIRST + 1, subject.max() + 1
    samples = [np.flatnonzero(subject % each == 0) for each in dict.fromkeys([step, 1])]
    counts = []
    for number in range(source.trees.n_trees):
        tree, is_own = source.trees.tree(number), source.is_in_sample(number)
        for sample in samples:
            own = sample[is_own[copy[sample]]]
            pairs = tree.find_leaves(bins[own]) * np.int64(width) + subject[own]
            pairs = np.unique(pairs[np.diff(pairs, prepend=-1) != 0])
            found = np.bincount(pairs // width, minlength=len(tree.nodes))
            if found[tree.leaves].min() >= FEWEST:
                break
        counts.append(found)
    return np.concatenate(counts)


def without_small_leaves(trees: Trees, counts: Integers) -> tuple[Trees, Integers]:
    """Undo each split that has no leaf of five subjects on one side, so that all go to the other.

    Return the trees, breadth first, and where each node was among the old. Two small leaves become one,
    whose subjects must be counted again.
    """
    tables, origins = [], []
    for number, root in enumerate(trees.first_node[:-1].tolist()):
        tree = trees.tree(number)
        nodes, origin = tree.nodes, np.arange(len(tree.nodes))
        is_by_level = np.array_equal(nodes[tree.splits, LEFT], np.arange(1, len(nodes), 2))
        if counts[root + tree.leaves].min() < FEWEST or not is_by_level:
            nodes, origin = _spliced(tree, (counts[root : root + len(nodes)] >= FEWEST).tolist())
        tables.append(nodes)
        origins.append(root + origin)
    first_node = np.cumsum([0, *map(len, tables)])
    return Trees(np.concatenate(tables), trees.goes_right, first_node), np.concatenate(origins)


def _spliced(tree: Tree, is_large: list[bool]) -> tuple[np.ndarray, Integers]:
    nodes, stand_in = tree.nodes.tolist(), list(range(len(tree.nodes)))
    for node in tree.splits[::-1].tolist():
        left, right = nodes[node][LEFT], nodes[node][LEFT] + 1
        is_large[node] = is_large[left] or is_large[right]
        if is_large[left] != is_large[right]:
            stand_in[node] = stand_in[left if is_large[left] else right]
        elif not is_large[node]:
            if nodes[left][COVARIATE] < 0 and nodes[right][COVARIATE] < 0:
                nodes[node] = list(LEAF)
            is_large[node] = True  # or so it may prove
    origin, table = [stand_in[0]], []
    for node in origin:
        covariate, cut, left = nodes[node]
        table.append((covariate, cut, len(origin)) if covariate >= 0 else LEAF)
        origin += [stand_in[left], stand_in[left + 1]] if covariate >= 0 else []
    return np.array(table, dtype=np.int32), np.array(origin)


def with_large_leaves(source: Source, count: Callable[[Source], Integers]) -> tuple[Trees, Integers]:
    """Merge leaves until `count` gives five for each. Return the trees, and where each node was at first."""
    origin = np.arange(len(source.trees.nodes))
    while True:
        trees, kept = without_small_leaves(source.trees, count(source))
        if len(kept) == len(origin):
            return trees, origin[kept]
        source, origin = source._replace(trees=trees), origin[kept]


def tidied(inputs: list[Input], trees: Trees) -> tuple[list[Input], Trees]:
    """Keep only the inputs, edges, ranks and sets that some split tells apart."""
    trees, used = trees.compact()
    nodes, kept = trees.nodes, []
    order = np.argsort(nodes[:, COVARIATE], kind="stable")
    bounds = np.searchsorted(nodes[order, COVARIATE], np.arange(len(used) + 1))
    for k, each in enumerate(inputs[j] for j in used):
        ranks, splits = each.ranks, order[bounds[k] : bounds[k + 1]]
        if not each.has_sets:
            cuts, which = np.unique(nodes[splits, CUT] % MISSING_GOES_RIGHT, return_inverse=True)
            nodes[splits, CUT] = 1 + which + MISSING_GOES_RIGHT * (nodes[splits, CUT] > MISSING_GOES_RIGHT)
            ranks = (1 + np.searchsorted(cuts, ranks)) * (ranks > 0)
        differs = (ranks[:, 2:] != ranks[:, 1:-1]).any(axis=0)
        ranks = ranks[: 1 if (ranks == ranks[0]).all() else None, np.append([True, True], differs)]
        kept.append(each._replace(edges=each.edges[differs], ranks=ranks))
    is_set = nodes[:, CUT] < 0
    goes_right = trees.goes_right[-1 - nodes[is_set, CUT]]
    # A pooled level has no rank of its own any more, and the way that it went must not be left behind.
    is_rank = np.array([np.isin(np.arange(goes_right.shape[1]), x.ranks) for x in kept], dtype=bool)
    if is_set.any():
        goes_right, which = np.unique(
            goes_right & is_rank[nodes[is_set, COVARIATE]], axis=0, return_inverse=True
        )
        nodes[is_set, CUT] = -1 - which.ravel()
    return kept, trees._replace(goes_right=goes_right)


def as_whole_numbers(values: Floats, trees: Trees, slope: float, roughness: float) -> tuple[Integers, Floats]:
    """Write nodes x periods as a few whole numbers for each leaf, times weights for each period.

    The weights are the principal components of the leaves' changes over time. `roughness` multiplies the
    errors that are allowed.
    """
    values = values * (trees.nodes[:, COVARIATE] < 0)[:, None]
    n_periods, n_trees, allowed = values.shape[1], trees.n_trees, roughness / max(slope, 0.05)
    sizes, axes = np.linalg.eigh(
        values.T @ values * n_trees**2 / (np.sum(trees.nodes[:, COVARIATE] < 0) * n_periods)
    )
    n_kept = max(int(np.sum(np.cumsum(sizes) > (_ERROR_OF_A_LEAF * allowed) ** 2)), 1)
    axes = axes[:, ::-1][:, :n_kept] * np.sqrt(n_periods)
    axes *= np.where(axes[np.abs(axes).argmax(axis=0), np.arange(n_kept)] < 0, -1, 1)
    step = allowed * min(
        _ERROR_OF_ROUNDING * np.sqrt(12 / (n_trees * n_kept)), _COARSEST_STEP / n_trees if n_kept > 1 else 1
    )
    return np.rint(values @ axes / (n_periods * step)).astype(np.int64), significant(axes * step, 4)
