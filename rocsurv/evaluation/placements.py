"""Each case's place among its controls. Concordance, ROC curves and importance are averages of these."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from rocsurv.core.readers import Subjects
from rocsurv.curves.reading import read_chunks
from rocsurv.engine.placing import count_controls
from rocsurv.engine.ranges import batches, expand_ranges
from rocsurv.engine.timeline import ROUNDING, Floats, Intervals, kernel_reach
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.risksets import RiskSets, Spells, list_risk_sets
from rocsurv.evaluation.scored import Scored

Result = TypeVar("Result")

_CELLS_PER_CHUNK = 2**18


class Placements(NamedTuple):
    """The cases that have controls, in order of time. Without a model for censoring, weights are 1."""

    time: Floats
    weight: Floats
    controls: Floats  # their total weight
    above: Floats  # the share of it with a higher marker than the case's
    tied: Floats

    @property
    def concordance(self) -> Floats:
        return 1 - self.above - self.tied / 2

    def near(self, time: float, bandwidth: float) -> tuple[slice, Floats]:
        """The cases within a bandwidth of a time, and their weights under the Epanechnikov kernel."""
        reach = kernel_reach(time, bandwidth)
        cases = slice(
            np.searchsorted(self.time, time - reach), np.searchsorted(self.time, time + reach, "right")
        )
        return cases, self.weight[cases] * (1 - ((self.time[cases] - time) / bandwidth) ** 2)


def place_cases(
    scored: Scored, most: int | None, wanted: np.ndarray | None = None, quiet: bool = False
) -> tuple[Placements, tuple[str, ...]]:
    """The placements, and all that a reader of the score should know."""
    if scored.model is None and scored.uncensored is None:
        sets = list_risk_sets(scored, None, wanted)
        first, end = np.zeros((2, len(scored.cohort.stop)), dtype=np.int64)
        first[sets.controls.row], end[sets.controls.row] = sets.controls.first, sets.controls.end
        counts = count_controls(scored.cohort.values[:, 0], first, end, sets.cases.row, sets.cases.first)
        placements = _placements(sets, np.ones(len(sets.cases.row)), counts)
    else:
        sets = list_risk_sets(scored, most, wanted, quiet)
        values = scored.cohort.values
        placements = Comparer(scored, sets).place(values[sets.cases.row], values[sets.controls.row])
    return placements, (*scored.notes, *sets.notes)


def _placements(sets: RiskSets, weight: Floats, counts: np.ndarray) -> Placements:
    kept = counts[2] > 0
    if not kept.any():
        raise RocsurvError(
            "No event has a control, someone else who is at risk then and does not fail. "
            "Score more subjects, or check the time columns."
        )
    above, tied, total = counts[:, kept].astype(float)
    return Placements(sets.times[sets.cases.first[kept]], weight[kept], total, above / total, tied / total)


class Comparer:
    """Compares every case with every control, a few controls at a time, where markers or weights move."""

    def __init__(self, scored: Scored, sets: RiskSets) -> None:
        self._scored, self._sets, self._read_at = scored, sets, sets.times
        if (model := scored.model) is not None:
            snapped = model.design.snap(sets.times)
            if np.all(np.diff(snapped) > 0):
                self._read_at = snapped
            # Out of bag, a death raises every hazard but its own, so its increment is left out of all.
            reader = model.hazard_reader(self._read_at, model.smoothing, leave_out=scored.is_training)
            self._reader = reader._replace(
                cells_per_subject=reader.cells_per_subject + len(sets.cases.row) / 4
            )

    def place(self, case_values: Floats, control_values: Floats) -> Placements:
        """Given the covariates for each spell."""
        sets, uncensored = self._sets, self._scored.uncensored
        case_time = sets.cases.first

        def own_marker(spells: slice, table: Floats) -> Floats:
            return table[np.arange(len(table)), case_time[spells]]

        marker = np.concatenate(list(self._read(sets.cases, case_values, own_marker)))
        slack = np.zeros(len(marker))
        if (model := self._scored.model) is not None:
            # Equal hazards differ by the order of their sums, and an event at the kernel's very edge
            # can leave a trace where there should be 0.
            slack = ROUNDING * np.maximum(marker, 1 / model.design.span)
        lowest, highest = marker - slack, marker + slack

        def count(spells: slice, table: Floats) -> np.ndarray:
            theirs = table if table.shape[1] == len(marker) else table[:, case_time]
            found = [theirs > highest, (theirs >= lowest) & (theirs <= highest), ~np.isnan(theirs)]
            if uncensored is None:
                return np.array([each.sum(axis=0) for each in found])
            weights = self._spread(spells, lambda spell, time: 1 / uncensored(rows[spell], sets.times[time]))
            return np.array([weights[:, case_time].sum(axis=0, where=each) for each in found])

        rows = sets.controls.row
        counts = sum(self._read(sets.controls, control_values, count), np.zeros((3, len(marker))))
        weight = np.ones(len(marker))
        if uncensored is not None:
            weight /= uncensored(sets.cases.row, sets.times[case_time])
        return _placements(sets, weight, counts)

    def _spread(
        self, chunk: slice, value: Callable[[np.ndarray, np.ndarray], Floats], spells: Spells | None = None
    ) -> Floats:
        """A table of subjects x times for a chunk of the spells, with NaN outside them."""
        row, first, end = (column[chunk] for column in spells or self._sets.controls)
        subject = np.unique(self._scored.cohort.subject[row], return_inverse=True)[1]
        spell, time = expand_ranges(first, end)
        table = np.full((subject[-1] + 1, len(self._read_at)), np.nan)
        table[subject[spell], time] = value(chunk.start + spell, time)
        return table

    def _read(
        self, spells: Spells, values: Floats, reduce: Callable[[slice, Floats], Result]
    ) -> Iterator[Result]:
        """Pass each chunk of the spells, and its subjects' markers at the times, to `reduce`."""
        scored = self._scored
        in_cohort, subject = np.unique(scored.cohort.subject[spells.row], return_inverse=True)
        bounds = np.searchsorted(subject, np.arange(len(in_cohort) + 1))
        if scored.model is None:
            subjects = batches(len(in_cohort), _CELLS_PER_CHUNK // len(self._sets.cases.row))
            chunks = (slice(bounds[each.start], bounds[each.stop]) for each in subjects)
            return (reduce(x, self._spread(x, lambda spell, _: values[spell, 0], spells)) for x in chunks)
        start, stop = np.nextafter(self._read_at[spells.first], -np.inf), self._read_at[spells.end - 1]
        paths = Subjects(
            Intervals(subject, start, stop, values),
            len(in_cohort),
            in_cohort if scored.is_held_out else None,
        )
        return read_chunks(
            self._reader,
            paths,
            scored.model.n_jobs,
            lambda x, table: reduce(slice(bounds[x.start], bounds[x.stop]), table),
        )
