"""Each case's concordance when a group of covariates is borrowed, for several groups in one reading."""

import numpy as np

from rocsurv.core.machine.workers import Advance
from rocsurv.engine.placing import add_outranked
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.importance.shuffling import Borrowing
from rocsurv.evaluation.placements import LONGER_CHUNKS, pair_weights, read_spells, reading_times, tie_range
from rocsurv.evaluation.scored import Scored


def outranked(scored: Scored, borrowing: Borrowing, groups: Booleans, advance: Advance) -> Floats:
    """Cases x groups: the weight of the case's controls that are below it, with ties as halves."""
    model, sets, values = scored.model, borrowing.sets, scored.cohort.values
    assert model is not None
    times, cases, controls = reading_times(model, sets.times), sets.cases, sets.controls
    reader = model.swapped_reader(times, scored.is_training, groups)

    def with_lent(own: Integers, lenders: Integers) -> Floats:
        return np.hstack([values[own], values[lenders]])

    order = np.argsort(cases.row)
    both = with_lent(cases.row[order], borrowing.case_lenders[order])
    own = np.empty((len(order), len(groups)))
    briefly = reader._replace(cells_per_subject=reader.cells_per_subject / LONGER_CHUNKS)  # at one time each
    own[order] = np.concatenate(list(read_spells(scored, briefly, times, cases.take(order), both, _as_read)))
    lowest, highest = tie_range(model, own)
    first_case = np.searchsorted(cases.first, np.arange(len(times) + 1))

    def compare(spells: slice, markers: Floats) -> tuple[Floats, int]:
        spell, time = expand_ranges(controls.first[spells], controls.end[spells])
        weight = pair_weights(scored, controls.row[spells][spell], sets.times[time])
        found = np.zeros_like(lowest)
        add_outranked(np.ascontiguousarray(markers), time, weight, first_case, lowest, highest, found)
        return found, len(np.unique(scored.cohort.subject[controls.row[spells]]))

    both, total = with_lent(controls.row, borrowing.control_lenders), np.zeros_like(own)
    for found, n_subjects in read_spells(scored, reader, times, controls, both, compare):
        total += found
        advance(n_subjects)
    return total


def _as_read(spells: slice, markers: Floats) -> Floats:
    return markers
