"""A random permutation of every risk set, which changes as little as it can from one time to the next.

The subjects stand in a random circle, and each takes the values of the next one at risk, its donor. When
somebody enters or leaves, only one other's donor changes, so permuted paths are almost as quick to read.
"""

from typing import NamedTuple

import numpy as np

from rocsurv.core.machine.workers import Advance
from rocsurv.engine.placing import add_outranked
from rocsurv.engine.ranges import batches, expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.placements import LONGER_CHUNKS, pair_weights, read_spells, reading_times, tie_range
from rocsurv.evaluation.risksets import RiskSets, RiskSpells
from rocsurv.evaluation.sample import ValidationSample

_CELLS_AT_ONCE = 2**17


class Permutation(NamedTuple):
    """Risk sets, cut wherever a donor changes, and the donor's row for each case and control."""

    sets: RiskSets
    case_donors: Integers
    control_donors: Integers


def shuffle(sets: RiskSets, subject: Integers, random: np.random.Generator) -> Permutation:
    """Draw a donor for everyone in each risk set. `subject` says whose each row of the cohort is."""
    # Cases from outside a sample are no donors, or their values would be too common.
    donates = np.isin(np.arange(subject[-1] + 1), sets.sampled)
    spells = RiskSpells(*(np.concatenate(pair) for pair in zip(sets.controls, sets.cases, strict=True)))
    is_case = np.arange(len(spells.row)) >= len(sets.controls.row)
    place = random.permutation(len(donates))[subject[spells.row]]
    order = np.argsort(place, kind="stable")
    donor, pieces = np.full(len(sets.times), -1), []
    circle = list(
        zip(*(column[order].tolist() for column in (*spells, donates[subject[spells.row]])), strict=True)
    )
    for own, start, stop, is_donor in circle:  # a first lap finds the donors of the start of the circle
        if is_donor:
            donor[start:stop] = own
    for some in batches(len(circle), _CELLS_AT_ONCE // len(donor)):
        donated = []
        for own, start, stop, is_donor in circle[some.start : some.stop]:
            donated.append(donor[start:stop].copy())
            if is_donor:
                donor[start:stop] = own
        which = order[some.start : some.stop]
        spell, time = expand_ranges(spells.first[which], spells.end[which])
        pieces.append(_runs(which[spell], time, np.concatenate(donated)))
    spell, first, end, source = np.concatenate(pieces, axis=1)
    row = spells.row[spell]
    source = np.where(source < 0, row, source)  # a case without controls
    order = np.lexsort((first, row))
    cases, controls = order[is_case[spell[order]]], order[~is_case[spell[order]]]
    cases = cases[np.argsort(spell[cases])]
    cut = RiskSpells(row, first, end)
    return Permutation(sets._replace(controls=cut.take(controls)), source[cases], source[controls])


def _runs(spell: Integers, time: Integers, donor: Integers) -> Integers:
    """The spell, first time, end and donor of each run of times with one spell and one donor."""
    changes = np.flatnonzero((spell[1:] != spell[:-1]) | (donor[1:] != donor[:-1]))
    opens, closes = np.append(0, changes + 1), np.append(changes, len(time) - 1)
    return np.array([spell[opens], time[opens], time[closes] + 1, donor[opens]])


def outranked(sample: ValidationSample, permuted: Permutation, groups: Booleans, advance: Advance) -> Floats:
    """With each group of covariates permuted, weigh the controls below each case. A tie counts one half."""
    model, sets, values = sample.model, permuted.sets, sample.cohort.values
    assert model is not None
    times, cases, controls = reading_times(model, sets.times), sets.cases, sets.controls
    reader = model.permuted_reader(times, sample.is_training, groups)

    def with_donated(own: Integers, donors: Integers) -> Floats:
        return np.hstack([values[own], values[donors]])

    order = np.argsort(cases.row)
    both = with_donated(cases.row[order], permuted.case_donors[order])
    own = np.empty((len(order), len(groups)))
    briefly = reader._replace(cells_per_subject=reader.cells_per_subject / LONGER_CHUNKS)  # at one time each
    own[order] = np.concatenate(
        list(read_spells(sample, briefly, times, cases.take(order), both, lambda _, x: x))
    )
    lowest, highest = tie_range(model, own)
    first_case = np.searchsorted(cases.first, np.arange(len(times) + 1))

    def compare(spells: slice, markers: Floats) -> tuple[Floats, int]:
        spell, time = expand_ranges(controls.first[spells], controls.end[spells])
        weight = pair_weights(sample, controls.row[spells][spell], sets.times[time])
        found = np.zeros_like(lowest)
        add_outranked(np.ascontiguousarray(markers), time, weight, first_case, lowest, highest, found)
        return found, len(np.unique(sample.cohort.subject[controls.row[spells]]))

    both, total = with_donated(controls.row, permuted.control_donors), np.zeros_like(own)
    for found, n_subjects in read_spells(sample, reader, times, controls, both, compare):
        total += found
        advance(n_subjects)
    return total
