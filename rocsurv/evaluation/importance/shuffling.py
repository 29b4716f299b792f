"""A random permutation of every risk set, which changes as little as it can from one time to the next.

The subjects stand in a random circle, and each borrows from the next one who is at risk. When somebody
enters or leaves, only one other's lender changes, so a fit reads the shuffled paths almost as fast as the
real ones.
"""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.ranges import batches, expand_ranges
from rocsurv.engine.timeline import Integers
from rocsurv.evaluation.risksets import RiskSets, Spells

_CELLS_AT_ONCE = 2**17


class Borrowing(NamedTuple):
    """Risk sets, cut wherever a lender changes, and the lender's row for each case and control."""

    sets: RiskSets
    case_lenders: Integers
    control_lenders: Integers


def shuffle(sets: RiskSets, subject: Integers, random: np.random.Generator) -> Borrowing:
    """`subject` is by row of the cohort."""
    # Cases from outside a sample do not lend, or their values would be too common.
    lends = np.isin(np.arange(subject[-1] + 1), sets.sampled)
    spells = Spells(*(np.concatenate(pair) for pair in zip(sets.controls, sets.cases, strict=True)))
    is_case = np.arange(len(spells.row)) >= len(sets.controls.row)
    place = random.permutation(len(lends))[subject[spells.row]]
    order = np.argsort(place, kind="stable")
    lender, pieces = np.full(len(sets.times), -1), []
    circle = list(
        zip(*(column[order].tolist() for column in (*spells, lends[subject[spells.row]])), strict=True)
    )
    for own, start, stop, is_lender in circle:  # a first lap finds who lend to the start of the circle
        if is_lender:
            lender[start:stop] = own
    for some in batches(len(circle), _CELLS_AT_ONCE // len(lender)):
        lent = []
        for own, start, stop, is_lender in circle[some.start : some.stop]:
            lent.append(lender[start:stop].copy())
            if is_lender:
                lender[start:stop] = own
        which = order[some.start : some.stop]
        spell, time = expand_ranges(spells.first[which], spells.end[which])
        pieces.append(_runs(which[spell], time, np.concatenate(lent)))
    spell, first, end, borrowed = np.concatenate(pieces, axis=1)
    row = spells.row[spell]
    borrowed = np.where(borrowed < 0, row, borrowed)  # a case without controls
    order = np.lexsort((first, row))
    cases, controls = order[is_case[spell[order]]], order[~is_case[spell[order]]]
    cases = cases[np.argsort(spell[cases])]
    cut = Spells(row, first, end)
    return Borrowing(sets._replace(controls=cut.take(controls)), borrowed[cases], borrowed[controls])


def _runs(spell: Integers, time: Integers, lender: Integers) -> Integers:
    """The spell, first time, end and lender of each run of times with one spell and one lender."""
    changes = np.flatnonzero((spell[1:] != spell[:-1]) | (lender[1:] != lender[:-1]))
    opens, closes = np.append(0, changes + 1), np.append(changes, len(time) - 1)
    return np.array([spell[opens], time[opens], time[closes] + 1, lender[opens]])
