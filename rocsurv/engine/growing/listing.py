"""The terms of a tree's sample, listed so that each node's are together, and the passes over them.

These loops are most of a fit. They take few arrays, so that all stay in registers, and each step loads
all that it needs before it stores: many processors hold a load until earlier stores have their addresses.
"""

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.bins import Bins
from rocsurv.engine.grid import Terms
from rocsurv.engine.growing.folded import FOLDED_WIDTH
from rocsurv.engine.native.compiling import Index, part
from rocsurv.engine.native.prefetch import prefetch
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import MISSING_GOES_RIGHT

MOST_TABLES = 5  # filled in one pass, since more would not fit in the registers
_TERMS_AHEAD = 64  # how early their bins are asked for

Listing = NDArray[np.void]
Cells = NDArray[np.void]


def allocate_listings(n_terms: int) -> Listing:
    """One for the nodes of even depth, and one for those of odd. Within a node, terms either rise or fall."""
    return np.empty((2, n_terms + _TERMS_AHEAD), [("term", "u4"), ("slot", "u4"), ("amount", "f8")])


def cells_at(places: Integers) -> Cells:
    """By slot: the `place` in a table's row to which a term adds its amount, times `factor`."""
    cells = np.ones(len(places), [("place", "u8"), ("factor", "f8")])
    cells["place"] = places
    return cells


@part
def list_sample(listing: Listing, terms: Terms, weights: NDArray[np.int32], totals: Floats) -> int:
    """List the terms of the subjects in the sample, add them to `totals`, and count them."""
    count = 0
    for subject in range(len(weights)):
        weight = weights[subject]
        if weight:
            for term in range(np.uint64(terms.first[subject]), np.uint64(terms.first[subject + 1])):
                entry, slot, amount = listing[np.uint64(count)], terms.slot[term], weight * terms.amount[term]
                entry["term"], entry["slot"], entry["amount"] = term, slot, amount
                totals[np.uint64(slot)] += amount
                count += 1
    return count


@part
def fill_tables(
    listing: Listing,
    first: int,
    end: int,
    bins: Bins,
    drawn: Integers,
    cells: Cells,
    tables: Floats,
    step: int,
    gap: int,
    is_folded: bool | None,
) -> None:
    """Add a node's terms to a table for each drawn covariate. Tables begin `gap` apart, and rows `step`."""
    last, by_row, by_table = len(drawn) - 1, np.uint64(step), np.uint64(gap)
    if is_folded is not None:
        by_table = np.uint64(FOLDED_WIDTH)  # as a constant it needs no register
    a, b, c = np.uint64(drawn[0]), np.uint64(drawn[min(1, last)]), np.uint64(drawn[min(2, last)])
    d, e = np.uint64(drawn[min(3, last)]), np.uint64(drawn[last])
    for i in range(np.uint64(first), np.uint64(end)):
        term, cell = listing[i]["term"], cells[listing[i]["slot"]]
        amount, place = listing[i]["amount"] * cell["factor"], cell["place"]
        ahead = listing[i + np.uint64(_TERMS_AHEAD)]["term"]
        prefetch(bins, ahead, a)
        prefetch(bins, ahead, e)
        in_a, in_b, in_c, in_d, in_e = (
            bins[term, a],
            bins[term, b],
            bins[term, c],
            bins[term, d],
            bins[term, e],
        )
        tables[in_a * by_row + place] += amount
        if last > 0:
            tables[in_b * by_row + place + by_table] += amount
        if last > 1:
            tables[in_c * by_row + place + by_table * np.uint64(2)] += amount
        if last > 2:
            tables[in_d * by_row + place + by_table * np.uint64(3)] += amount
        if last > 3:
            tables[in_e * by_row + place + by_table * np.uint64(4)] += amount


@part
def partition(
    source: Listing,
    target: Listing,
    first: int,
    end: int,
    bins: Bins,
    covariate: Index,
    cut: Index,
    goes_right: Booleans,
    totals: Floats,
) -> int:
    """Copy a node's terms to `target`, the left child's first, and return where the right's begin.

    Both children's `totals` are summed afresh: a difference would leave dust where f is 0.
    """
    lowered = np.uint64(cut > MISSING_GOES_RIGHT)  # as in `route`
    highest_left = np.uint64(cut & MISSING_GOES_RIGHT - 1) - lowered
    middle, last = first, end - 1
    for i in range(np.uint64(first), np.uint64(end)):
        entry = source[i]
        prefetch(bins, source[i + np.uint64(_TERMS_AHEAD)]["term"], covariate)
        value, slot, amount = bins[entry["term"], np.uint64(covariate)], entry["slot"], entry["amount"]
        right: Index = np.int64(value - lowered > highest_left if cut >= 0 else goes_right[-1 - cut, value])
        # Arithmetic costs less than a branch that cannot be predicted.
        target[np.uint64(middle + (last - middle & -right))] = entry
        totals[np.uint64(right), slot] += amount
        middle += 1 - right
        last -= right
    return middle
