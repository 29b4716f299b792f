"""The best split of one node on one covariate, from a flat histogram of its terms by bin and slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.grid import Slots
from rocsurv.engine.growing.rivals import Rivals, add_gains, gain_over_rivals
from rocsurv.engine.native.compiling import part, summing_part
from rocsurv.engine.native.lanes import N_LANES, absolute_sum, add_cross_product, read, zeros
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import MISSING_GOES_RIGHT

MOST_LEVELS_ENUMERATED = 8


class Candidate(NamedTuple):
    """A node to be split, and the child that a cut under trial would give it."""

    whole: Floats  # by slot
    left: Floats
    scale: Floats  # by grid time: what |f_L S_R - f_R S_L| is multiplied by
    scaled: Floats  # by slot: `whole` times `scale`
    scores: Floats  # by cut
    size_first: int
    size_end: int
    min_leaf: float

    @classmethod
    def allocate(cls, slots: Slots, n_cuts: int, min_leaf: float) -> "Candidate":
        whole, left, scaled = np.zeros((3, slots.total))
        scale, scores = np.zeros(slots.stride), np.empty(n_cuts)
        return cls(whole, left, scale, scaled, scores, slots.size_first, slots.size_end, float(min_leaf))


class Subsets(NamedTuple):
    """Working arrays for the search among the sets of levels of an unordered factor."""

    is_unordered: NDArray[np.bool_]  # by covariate
    present: Integers  # the node's levels, lowest hazard first
    hazard: Floats
    best: NDArray[np.bool_]  # the bins that go right

    @classmethod
    def allocate(cls, is_unordered: NDArray[np.bool_], width: int) -> "Subsets":
        return cls(
            is_unordered, np.empty(width, dtype=np.int64), np.empty(width), np.zeros(width, dtype=bool)
        )


@part
def _child_sizes(candidate: Candidate) -> tuple[float, float]:
    left_size = right_size = 0.0
    for slot in range(candidate.size_first, candidate.size_end):
        left = candidate.left[slot]
        right = candidate.whole[slot] - left
        left_size = left if left > left_size else left_size
        right_size = right if right > right_size else right_size
    return left_size, right_size


@summing_part
def _score(candidate: Candidate, rivals: Rivals | None) -> float:
    """Return the cut's dCON or CON score, or 0 if a child would be too small."""
    left_size, right_size = _child_sizes(candidate)
    if left_size < candidate.min_leaf or right_size < candidate.min_leaf:
        return 0.0
    left, whole, scale = candidate.left, candidate.whole, candidate.scale
    n_times = len(scale)
    score = 0.0
    for k in range(n_times):
        score += scale[k] * abs(left[n_times + k] * whole[k] - whole[n_times + k] * left[k])
    if rivals is not None:
        score += gain_over_rivals(rivals, left, whole, scale)
    return score


@part
def best_cut(
    table: Floats, n_bins: int, candidate: Candidate, rivals: Rivals | None, to_beat: float, margin: float
) -> tuple[float, int]:
    """The first cut to beat `to_beat` and every earlier cut by `margin`, or cut 0. Empties the table."""
    width, stride, scores = len(candidate.whole), len(candidate.scale), candidate.scores
    lowest, highest = _allowed_cuts(table, n_bins, candidate)
    for level in range(n_bins + 1):
        scores[level] = 0.0
    if rivals is not None:
        add_gains(rivals, table, lowest, highest, candidate.whole, candidate.scale, scores)
    for k in range(0, stride, N_LANES):
        # f_L S_R - f_R S_L = f_L S - f S_L
        at_risk, density = read(candidate.scaled, k, False), read(candidate.scaled, stride + k, False)
        difference = zeros()
        for level in range(1, n_bins + 1):
            more_at_risk = read(table, level * width + k, True)
            more_density = read(table, level * width + stride + k, True)
            difference = add_cross_product(difference, more_density, at_risk, more_at_risk, density)
            scores[level] += absolute_sum(difference)
    for slot in range(2 * stride, width):
        for level in range(1, n_bins + 1):
            table[level * width + slot] = 0.0
    cut = 0
    for level in range(lowest, highest + 1):
        if scores[level] > to_beat + margin:
            to_beat, cut = scores[level], level
    return to_beat, cut


@part
def has_missing(table: Floats, width: int) -> bool:
    total = 0.0
    for slot in range(width):
        total += table[slot]
    return total > 0


@part
def best_cut_with_missing(
    table: Floats,
    n_bins: int,
    candidate: Candidate,
    rivals: Rivals | None,
    to_beat: float,
    margin: float,
    spare: Floats,
) -> tuple[float, int]:
    """As `best_cut`, trying the missing values alone, then with the highest bins, then with the lowest."""
    width, cut = len(candidate.whole), 0
    for cell in range(width, (n_bins + 1) * width):
        spare[cell] = table[cell]
    for slot in range(width):
        candidate.left[slot] = table[(n_bins + 1) * width + slot] = table[slot]
        spare[width + slot] += table[slot]
        table[slot] = 0.0
    score = _score(candidate, rivals)
    if score > to_beat + margin:
        to_beat, cut = score, n_bins + MISSING_GOES_RIGHT
    to_beat, found = best_cut(table, n_bins + 1, candidate, rivals, to_beat, margin)
    if found:
        cut = found + MISSING_GOES_RIGHT
    to_beat, found = best_cut(spare, n_bins, candidate, rivals, to_beat, margin)
    return to_beat, found if found else cut


@part
def _allowed_cuts(table: Floats, n_bins: int, candidate: Candidate) -> tuple[int, int]:
    """The lowest cut that leaves the left child large enough, and the highest that does the right."""
    width, lowest, highest = len(candidate.whole), n_bins, 0
    for slot in range(candidate.size_first, candidate.size_end):
        if candidate.whole[slot] >= candidate.min_leaf:
            cut, size = 0, 0.0
            while size < candidate.min_leaf and cut < lowest:
                cut += 1
                size += table[np.uint64(cut * width + slot)]
            lowest = cut
            cut, size = n_bins, 0.0
            while size < candidate.min_leaf and cut > highest:
                size += table[np.uint64(cut * width + slot)]
                cut -= 1
            highest = cut
    return lowest, highest


@part
def best_subset(
    table: Floats,
    n_bins: int,
    candidate: Candidate,
    rivals: Rivals | None,
    to_beat: float,
    margin: float,
    subsets: Subsets,
) -> tuple[float, int]:
    """As `best_cut`, for two sets of levels. Cut -1 means that `subsets.best` holds a better split."""
    left, present = candidate.left, subsets.present
    n_present = _sort_levels(table, n_bins, len(left), len(candidate.scale), subsets)
    enumerated = n_present <= MOST_LEVELS_ENUMERATED
    cut = 0
    for choice in range((1 << n_present >> 1) - 1 if enumerated else n_present - 1):
        members = 2 * choice + 1  # a bit per level; the one of lowest hazard always goes left
        if enumerated or choice == 0:
            for slot in range(len(left)):
                left[slot] = 0.0
        for i in range(0 if enumerated else choice, n_present if enumerated else choice + 1):
            if not enumerated or members >> i & 1:
                for slot in range(len(left)):
                    left[slot] += table[present[i] * len(left) + slot]
        score = _score(candidate, rivals)
        if score > to_beat + margin:
            to_beat, cut = score, -1
            left_size, right_size = _child_sizes(candidate)
            for level in range(len(subsets.best)):
                subsets.best[level] = right_size > left_size
            for i in range(n_present):
                subsets.best[present[i]] = members >> i & 1 == 0 if enumerated else i > choice
    for i in range(n_present):
        for slot in range(len(left)):
            table[present[i] * len(left) + slot] = 0.0
    return to_beat, cut


@part
def _sort_levels(table: Floats, n_bins: int, width: int, n_times: int, subsets: Subsets) -> int:
    """Order the levels in the node by sum of f over sum of S, so that their names decide nothing."""
    n_present = 0
    for level in range(n_bins + 1):
        at_risk = density = anything = 0.0
        for k in range(n_times):
            at_risk += table[level * width + k]
            density += table[level * width + n_times + k]
        for slot in range(width):
            anything += table[level * width + slot]
        if anything > 0:
            hazard = density / at_risk if density > 0 else 0.0
            i = n_present
            while i > 0 and subsets.hazard[i - 1] > hazard * (1 + 1e-10):
                subsets.hazard[i], subsets.present[i] = subsets.hazard[i - 1], subsets.present[i - 1]
                i -= 1
            subsets.hazard[i], subsets.present[i] = hazard, level
            n_present += 1
    return n_present
