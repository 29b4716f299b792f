"""Placement values: the share of its controls that outrank each case. Concordance is a mean of them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from rocsurv.core.readers import Reader, Subjects
from rocsurv.curves.protocols import Model
from rocsurv.curves.reading import read_chunks
from rocsurv.engine.ranges import batches, expand_ranges
from rocsurv.engine.timeline import ROUNDING, Booleans, Floats, Integers, Intervals, kernel_reach
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.dominance import running, weigh_below
from rocsurv.evaluation.influence import Statistic, case_weights, sum_by
from rocsurv.evaluation.risksets import RiskSets, RiskSpells, list_risk_sets
from rocsurv.evaluation.sample import ValidationSample

Result = TypeVar("Result")

_CELLS_PER_CHUNK = 2**18
# A large cohort's usual chunk is one subject, whose reading costs less than the calls around it.
LONGER_CHUNKS = 8


class Placements(NamedTuple):
    """The cases that have controls, in order of time."""

    time: Floats
    weight: Floats  # the case weight, over the chance of being uncensored if that is modelled
    controls: Floats  # their total weight
    above: Floats  # the share of it with a higher marker than the case's
    tied: Floats
    # The first release's pickles lack these.
    case_weight: Floats = np.empty(0)
    subject: Integers = np.empty(0, dtype=np.int64)

    @property
    def concordance(self) -> Floats:
        return 1 - self.above - self.tied / 2

    @property
    def shares(self) -> Floats:
        """Each event time counts once, or as its mean case weight, and its cases share that."""
        which = np.unique(self.time, return_inverse=True)[1]
        stands_for = np.bincount(which, self.case_weight) / np.bincount(which)
        return self.weight * (stands_for / np.bincount(which, self.weight))[which]

    def near(self, time: float, bandwidth: float) -> tuple[slice, Floats]:
        """The cases within a bandwidth of a time, and their weights under the Epanechnikov kernel."""
        reach = kernel_reach(time, bandwidth)
        cases = slice(self.time.searchsorted(time - reach), self.time.searchsorted(time + reach, "right"))
        return cases, self.weight[cases] * (1 - ((self.time[cases] - time) / bandwidth) ** 2)


class CaseRanks:
    """The placements of a cohort's cases, and each subject's influence on any mean of them."""

    def __init__(
        self,
        sample: ValidationSample,
        most: int | None,
        wanted: np.ndarray | None = None,
        quiet: bool = False,
    ) -> None:
        is_plain = sample.model is None and sample.uncensored is None
        sets = list_risk_sets(sample, None if is_plain else most, wanted, quiet)
        self._counter = _SortedCounter(sample, sets) if is_plain else PairCounter(sample, sets)
        counts = self._counter.count()
        self._kept, self._unit = counts[2] > 0, sample.cohort.unit
        self.placements, self.notes = _placements(sample, sets, counts), (*sample.notes, *sets.notes)

    def means(self, shares: Floats, of_pairs: bool = False) -> Statistic:
        """The cases' concordance, averaged by each column of `shares`.

        With `of_pairs` the shares are in proportion to the controls' weight, and so move with it.
        """
        placements, totals = self.placements, shares.sum(axis=0)
        shares = shares / np.where(totals > 0, totals, 1)
        own = placements.concordance[:, None]
        value = np.sum(shares * own, axis=0)
        gain, cost = np.zeros((2, len(self._kept), len(totals)))
        gain[self._kept] = shares / placements.controls[:, None]
        cost[self._kept] = gain[self._kept] * (value if of_pairs else own)
        as_cases = sum_by(placements.subject, shares * (own - value), len(self._unit))
        influence = as_cases + self._counter.credit_controls(gain, cost)
        return Statistic(np.where(totals > 0, value, np.nan), influence, self._unit)


def _placements(sample: ValidationSample, sets: RiskSets, counts: np.ndarray) -> Placements:
    kept = counts[2] > 0
    if not kept.any():
        raise RocsurvError(
            "No event has a control, someone else who is at risk then and does not fail. "
            "Score more subjects, or check the time columns."
        )
    above, tied, total = counts[:, kept]
    rows, time = sets.cases.row[kept], sets.times[sets.cases.first[kept]]
    weight, own = pair_weights(sample, rows, time), case_weights(sample.cohort)[rows]
    return Placements(time, weight, total, above / total, tied / total, own, sample.cohort.subject[rows])


class _SortedCounter:
    """Counts as `PairCounter` does, but by sorting, which works if each row has one marker and one weight."""

    def __init__(self, sample: ValidationSample, sets: RiskSets) -> None:
        self._cohort, self._sets = sample.cohort, sets
        self._weight = case_weights(sample.cohort)[sets.controls.row]

    def count(self) -> Floats:
        cases, controls, marker = self._sets.cases, self._sets.controls, self._cohort.values[:, 0]
        when = np.concatenate([controls.first, controls.end])
        order = np.argsort(when, kind="stable")
        changes = np.concatenate([self._weight, -self._weight])[order]
        done = np.searchsorted(when[order], cases.first, side="right")
        above, tied = weigh_below(
            -np.tile(marker[controls.row], 2)[order], changes, -marker[cases.row], 0 * done, done
        )
        has_controls = running(np.sign(changes))[done] > 0  # weights need not cancel exactly
        return np.array([above, tied, running(changes)[done] * has_controls])

    def credit_controls(self, gain: Floats, cost: Floats) -> Floats:
        cases, controls, marker = self._sets.cases, self._sets.controls, self._cohort.values[:, 0]
        first, end = np.searchsorted(cases.first, controls.first), np.searchsorted(cases.first, controls.end)
        above, tied = weigh_below(-marker[cases.row], gain, -marker[controls.row], first, end)
        costs = running(cost)
        by_row = self._weight[:, None] * (above + tied / 2 - costs[end] + costs[first])
        return sum_by(self._cohort.subject[controls.row], by_row, self._cohort.n_subjects)


class PairCounter:
    """Compares every case with every control, a few controls at a time, where markers or weights move."""

    def __init__(self, sample: ValidationSample, sets: RiskSets) -> None:
        self._scored, self._sets, self._read_at = sample, sets, sets.times
        self._found: list[tuple[slice, np.ndarray]] = []  # of the last count, as bits
        if (model := sample.model) is not None:
            self._read_at = reading_times(model, sets.times)
            # Out of bag, a death raises every hazard but its own, so its increment is left out of all.
            reader = model.hazard_reader(self._read_at, model.smoothing, leave_out=sample.is_training)
            cells = reader.cells_per_subject + len(sets.cases.row) / 4
            self._reader = reader._replace(cells_per_subject=cells / LONGER_CHUNKS)

    def place(self) -> tuple[Placements, Booleans]:
        """Place the cases, and tell which of them have any control, without which there is no placement."""
        counts = self.count()
        return _placements(self._scored, self._sets, counts), counts[2] > 0

    def count(self) -> Floats:
        """The controls' weight above each case, tied with it, and in all."""
        case_time, marker = self._sets.cases.first, self._own_markers()
        lowest, highest = tie_range(self._scored.model, marker)

        def compare(spells: slice, table: Floats) -> tuple[slice, np.ndarray, Floats]:
            theirs = table if table.shape[1] == len(marker) else table[:, case_time]
            found = np.array([theirs > highest, (theirs >= lowest) & (theirs <= highest), ~np.isnan(theirs)])
            return spells, np.packbits(found, axis=2), self._weighted(spells, found).sum(axis=1)

        counts, self._found = np.zeros((3, len(marker))), []
        for spells, found, more in self._read(self._sets.controls, compare):
            self._found.append((spells, found))
            counts += more
        return counts

    def credit_controls(self, gain: Floats, cost: Floats) -> Floats:
        """Each subject's influence as a control: the `gain` of each case above it, less each one's `cost`."""
        cohort = self._scored.cohort
        credit = np.zeros((cohort.n_subjects, gain.shape[1]))
        for spells, found in self._found:
            above, tied, present = self._weighted(spells, np.unpackbits(found, axis=2, count=len(gain)))
            subjects = np.unique(cohort.subject[self._sets.controls.row[spells]])
            credit[subjects] = (present - above - tied / 2) @ gain - present @ cost
        return credit

    def _own_markers(self) -> Floats:
        order = np.argsort(self._sets.cases.row)
        cases = self._sets.cases.take(order)

        def pick(spells: slice, table: Floats) -> Floats:
            subject = np.unique(self._scored.cohort.subject[cases.row[spells]], return_inverse=True)[1]
            return table[subject, cases.first[spells]]

        return np.concatenate(list(self._read(cases, pick)))[np.argsort(order)]

    def _weighted(self, chunk: slice, found: np.ndarray) -> np.ndarray:
        """Tables of controls x cases, times each control's weight at the case's time."""
        sets, sample = self._sets, self._scored
        if sample.uncensored is None and sample.cohort.weight is None:
            return found

        def weight(spell: Integers, time: Integers) -> Floats:
            return pair_weights(sample, sets.controls.row[spell], sets.times[time])

        return found * np.nan_to_num(self._spread(chunk, weight))[:, sets.cases.first]

    def _spread(
        self,
        chunk: slice,
        value: Callable[[np.ndarray, np.ndarray], Floats],
        spells: RiskSpells | None = None,
    ) -> Floats:
        """A table of subjects x times for a chunk of the spells, with NaN outside them."""
        row, first, end = (column[chunk] for column in spells or self._sets.controls)
        subject = np.unique(self._scored.cohort.subject[row], return_inverse=True)[1]
        spell, time = expand_ranges(first, end)
        table = np.full((subject[-1] + 1, len(self._read_at)), np.nan)
        table[subject[spell], time] = value(chunk.start + spell, time)
        return table

    def _read(self, spells: RiskSpells, reduce: Callable[[slice, Floats], Result]) -> Iterator[Result]:
        """Pass each chunk of the spells, and its subjects' markers at the times, to `reduce`."""
        sample, values = self._scored, self._scored.cohort.values[spells.row]
        if sample.model is not None:
            return read_spells(sample, self._reader, self._read_at, spells, values, reduce)
        first = np.flatnonzero(np.diff(sample.cohort.subject[spells.row], prepend=-1, append=-1))
        subjects = batches(len(first) - 1, _CELLS_PER_CHUNK // len(self._sets.cases.row))
        chunks = (slice(first[each.start], first[each.stop]) for each in subjects)
        return (reduce(x, self._spread(x, lambda spell, _: values[spell, 0], spells)) for x in chunks)


def reading_times(model: Model, times: Floats) -> Floats:
    snapped = model.design.snap(times)
    return snapped if np.all(np.diff(snapped) > 0) else times


def tie_range(model: Model | None, marker: Floats) -> tuple[Floats, Floats]:
    """The range of markers that tie with each one, since hazards that should be equal differ by rounding."""
    slack = 0 if model is None else ROUNDING * np.maximum(marker, 1 / model.design.span)
    return marker - slack, marker + slack


def pair_weights(sample: ValidationSample, rows: Integers, times: Floats) -> Floats:
    """Each row's case weight, over its chance of being uncensored at its time if that is modelled."""
    weight = np.ones(len(rows)) if sample.cohort.weight is None else sample.cohort.weight[rows]
    return weight if sample.uncensored is None else weight / sample.uncensored(rows, times)


def read_spells(
    sample: ValidationSample,
    reader: Reader,
    times: Floats,
    spells: RiskSpells,
    values: Floats,
    reduce: Callable[[slice, Floats], Result],
) -> Iterator[Result]:
    """Pass each chunk of the spells, and what the model's reader gives for it, to `reduce`."""
    assert sample.model is not None
    in_cohort, subject = np.unique(sample.cohort.subject[spells.row], return_inverse=True)
    bounds = np.searchsorted(subject, np.arange(len(in_cohort) + 1))
    intervals = Intervals(subject, np.nextafter(times[spells.first], -np.inf), times[spells.end - 1], values)
    return read_chunks(
        reader,
        Subjects(intervals, len(in_cohort), in_cohort if sample.is_held_out else None),
        sample.model.n_jobs,
        lambda x, table: reduce(slice(bounds[x.start], bounds[x.stop]), table),
    )
