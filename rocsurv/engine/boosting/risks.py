"""Each row's relative risk in each period as trees are added, and the events that are then expected of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import COVARIATE, CUT, LEFT, MISSING_GOES_RIGHT

Singles = NDArray[np.float32]

_BLOCK = 2048  # rows whose labels stay in the cache


class Rows(NamedTuple):
    """Rows at risk over the event times [first, end), in order of unit. A case fails at its last time."""

    bins: NDArray[np.uint8]  # columns x rows. In a tree, the column after the last is the period
    first: Integers
    end: Integers
    is_case: Booleans
    weight: Floats
    unit: Integers
    bounds: Integers  # by period: its first event time; and then the number of times
    last_period: Integers


class Risks(NamedTuple):
    relative: Singles  # periods x rows
    exposure: Singles  # periods x rows: the events expected at a relative risk of 1
    expected: Singles  # by row, over all periods
    labels: NDArray[np.uint8]  # room for a block's nodes in each period, and then its side of one split

    @classmethod
    def flat(cls, rows: Rows) -> "Risks":
        shape = len(rows.bounds) - 1, len(rows.end)
        labels = np.empty((shape[0] + 1, _BLOCK), dtype=np.uint8)
        return cls(
            np.ones(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape[1], np.float32), labels
        )


def renew_baseline(rows: Rows, risks: Risks, is_held_out: Booleans, cases_leave: bool) -> float:
    """Fit the baseline to the rows that are not held out. Return the others' log partial likelihood.

    If `cases_leave`, tied cases count in their risk set as much as they do on average under Efron's rule.
    """
    n_times, cases = rows.bounds[-1], np.flatnonzero(rows.is_case)
    changes = np.zeros((2, n_times + 1))
    _add_changes(rows, risks.relative, is_held_out, changes)
    # Summed from the end, where risk sets are small and rounding would matter most.
    at_risk = np.cumsum(changes[:, ::-1], axis=1)[:, -2::-1]
    weight, relative = rows.weight[cases], risks.relative[rows.last_period[cases], cases].astype(float)
    cell = is_held_out[cases] * n_times + rows.end[cases] - 1
    n_tied, events, failing = (
        np.bincount(cell, x, 2 * n_times).reshape(2, -1) for x in (None, weight, weight * relative)
    )
    gone = cases_leave * (1 - 1 / np.maximum(n_tied, 1)) / 2
    totals = np.where(n_tied > 0, np.maximum(at_risk, failing) - gone * failing, 1.0)
    increments = events[0] / totals[0]
    _expose(rows, risks, np.append(0, np.cumsum(increments)), gone[0] * increments)
    return float(
        np.sum((weight * np.log(relative))[is_held_out[cases]]) - np.sum(events[1] * np.log(totals[1]))
    )


@kernel
def _add_changes(rows: Rows, relative: Singles, is_held_out: Booleans, changes: Floats) -> None:
    for period in range(len(relative)):
        opens, closes = rows.bounds[period], rows.bounds[period + 1]
        for row in range(len(rows.end)):
            first, end = max(rows.first[row], opens), min(rows.end[row], closes)
            risk, side = rows.weight[row] * relative[period, row] * (first < end), np.uint64(is_held_out[row])
            changes[side, np.uint64(end)] += risk
            changes[side, np.uint64(first)] -= risk


@kernel
def _expose(rows: Rows, risks: Risks, cumulative: Floats, spared: Floats) -> None:
    for row in range(len(rows.end)):
        expected = np.float32(0)
        for period in range(len(risks.relative)):
            first, end = (
                max(rows.first[row], rows.bounds[period]),
                min(rows.end[row], rows.bounds[period + 1]),
            )
            hazard = cumulative[np.uint64(end)] - cumulative[np.uint64(first)]
            hazard -= spared[np.uint64(rows.end[row] - 1)] * (rows.is_case[row] & (end == rows.end[row]))
            risks.exposure[period, row] = rows.weight[row] * max(hazard, 0.0)
            expected += risks.exposure[period, row] * risks.relative[period, row]
        risks.expected[row] = expected


@kernel
def add_tree(
    bins: NDArray[np.uint8],
    nodes: NDArray[np.int32],
    right_bins: NDArray[np.uint64],
    ratio: Singles,
    risks: Risks,
) -> None:
    """Multiply the risks by the `ratio` of their leaves. Every split sees every row, which vectorises."""
    n_periods = len(risks.relative)
    for start in range(0, bins.shape[1], _BLOCK):
        count = min(_BLOCK, bins.shape[1] - start)
        is_right, n_apart = risks.labels[n_periods], 1
        for node in range(len(nodes)):
            if nodes[node, COVARIATE] == len(bins):
                n_apart = n_periods
        for period in range(n_apart):
            labels = risks.labels[period]
            for i in range(count):
                labels[i] = 0
        for node in range(len(nodes)):
            column, cut = nodes[node, COVARIATE], nodes[node, CUT]
            if column < 0:
                continue
            if column < len(bins):
                own = bins[column, start:]
                if cut < 0:
                    for i in range(count):
                        is_right[i] = right_bins[node] >> np.uint64(own[i]) & np.uint64(1)
                else:
                    highest_left, missing_right = np.uint8(cut % MISSING_GOES_RIGHT), cut > MISSING_GOES_RIGHT
                    for i in range(count):
                        is_right[i] = (own[i] > highest_left) | (missing_right & (own[i] == 0))
            parent, left = np.uint8(node), np.uint8(nodes[node, LEFT])
            for period in range(n_apart):
                labels = risks.labels[period]
                if column == len(bins):
                    for i in range(count):
                        is_right[i] = period >= cut
                for i in range(count):
                    label, child = labels[i], np.uint8(left + is_right[i])
                    labels[i] = child if label == parent else label
        expected = risks.expected[start:]
        for i in range(count):
            expected[i] = 0
        for period in range(n_periods):
            labels = risks.labels[min(period, n_apart - 1)]
            relative, exposure = risks.relative[period, start:], risks.exposure[period, start:]
            for i in range(count):
                relative[i] *= ratio[labels[i]]
            for i in range(count):
                expected[i] += relative[i] * exposure[i]
