"""The best split of one column's histogram, by a Newton step on the Poisson likelihood.

A histogram has two numbers for each bin: the events observed, and those expected.
"""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.native.compiling import Index, part
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import MISSING_GOES_RIGHT

N_BINS = 64  # with that of missing values, so that a set of bins is one word
_TIE = 1e-9  # gains closer than this differ by rounding alone
_MOST_STEP = 3.0


class OpenNode(NamedTuple):
    """What a split must know of the node. Its leaves' steps stay between `lowest` and `highest`."""

    observed: float
    expected: float
    lowest: float
    highest: float
    penalty: float  # in events: it is added to those expected
    fewest_events: float  # in a child, as the mean of those observed and expected
    n_cuts: int  # about how many of a column's cuts are tried


@part
def step_of(observed: float, expected: float, node: OpenNode) -> float:
    step = min((observed - expected) / (expected + node.penalty), _MOST_STEP)
    return min(max(step, node.lowest), node.highest)


@part
def gain_of(observed: float, expected: float, step: float, node: OpenNode) -> float:
    return step * (2 * (observed - expected) - step * (expected + node.penalty))


@part
def _gain_of_split(observed: float, expected: float, sign: Index, node: OpenNode) -> float:
    """Given the left child's events. It is 0 for a split that is not allowed."""
    other_observed, other_expected = node.observed - observed, node.expected - expected
    left, right = step_of(observed, expected, node), step_of(other_observed, other_expected, node)
    is_large = min(observed + expected, other_observed + other_expected) > 2 * node.fewest_events + _TIE
    gain = gain_of(observed, expected, left, node) + gain_of(other_observed, other_expected, right, node)
    return gain if is_large & (sign * (right - left) >= 0) else 0.0


@part
def is_better(gain: float, best: float) -> bool:
    return gain > best * (1 + _TIE) + _TIE


@part
def best_cut(table: Floats, n_bins: Index, sign: Index, node: OpenNode, chance: float) -> tuple[float, int]:
    """Return the gain and the cut. If the node has no missing values, they go with the larger child.

    Only evenly spaced cuts are tried, from a start that `chance` sets. A sum of such trees is smoother.
    """
    best, cut, observed, expected = 0.0, 0, 0.0, 0.0
    has_missing, stride = table[0] + table[1] > _TIE, max(n_bins // node.n_cuts, 1)
    due = 1 + int(chance * min(stride, n_bins - 1))
    for level in range(1, n_bins):
        observed, expected = observed + table[2 * level], expected + table[2 * level + 1]
        if level < due:
            continue
        due += stride
        gain = _gain_of_split(observed, expected, sign, node)
        if is_better(gain, best):
            best, cut = (
                gain,
                level + MISSING_GOES_RIGHT * (has_missing | (2 * expected < node.expected - _TIE)),
            )
        if has_missing:
            gain = _gain_of_split(observed + table[0], expected + table[1], sign, node)
            if is_better(gain, best):
                best, cut = gain, level
    if has_missing:
        gain = _gain_of_split(table[0], table[1], np.int64(0), node)
        if is_better(gain, best):
            best, cut = gain, n_bins + MISSING_GOES_RIGHT
    return best, cut


@part
def best_subset(
    table: Floats, n_bins: Index, node: OpenNode, order: Integers, steps: Floats
) -> tuple[float, Index]:
    """Return the gain and the bins that go right, as bits."""
    _sort_levels(table, n_bins, node, order, steps)
    best, right, best_right, observed, expected = 0.0, np.int64(-1), np.int64(0), 0.0, 0.0
    for level in order[:n_bins]:
        observed, expected = observed + table[2 * level], expected + table[2 * level + 1]
        right ^= 1 << level
        gain = _gain_of_split(observed, expected, np.int64(0), node)
        if is_better(gain, best):
            best, best_right = gain, right
    return best, best_right


@part
def _sort_levels(table: Floats, n_bins: Index, node: OpenNode, order: Integers, steps: Floats) -> None:
    """By their shrunken risk within the node, so that a level which it lacks ranks as average."""
    for level in range(n_bins + 1):
        expected, place = table[2 * level + 1] * node.observed / node.expected, level
        step = (table[2 * level] - expected) / (expected + node.penalty)
        while place > 0 and steps[place - 1] > step + _TIE:
            order[place], steps[place] = order[place - 1], steps[place - 1]
            place -= 1
        order[place], steps[place] = level, step
