"""The cases and controls to compare at each event time: everyone, or a sample of a large cohort."""

from typing import NamedTuple

import numpy as np

from rocsurv.core.arguments import whole_number
from rocsurv.core.resolve import intervals_of
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.sample import ValidationSample


class RiskSpells(NamedTuple):
    """Rows of the cohort, each at risk over a range [first, end) of the event times, in order of subject."""

    row: Integers
    first: Integers
    end: Integers

    def take(self, index: np.ndarray) -> "RiskSpells":
        return RiskSpells(self.row[index], self.first[index], self.end[index])


class RiskSets(NamedTuple):
    times: Floats  # the cases' distinct event times
    cases: RiskSpells  # each at its own event time alone, in order of time
    controls: RiskSpells  # while at risk, but for their own event time
    sampled: Integers  # the subjects from whom the controls come
    notes: tuple[str, ...]


def read_limit(max_subjects: object) -> int | None:
    return None if max_subjects is None else whole_number("maxSubjects", max_subjects, 2)


def list_risk_sets(
    sample: ValidationSample,
    most: int | None,
    wanted: np.ndarray | None = None,
    quiet: bool = False,
    among: np.ndarray | None = None,
) -> RiskSets:
    """At most `most` cases, from the `wanted` rows, and the controls among at most `most` subjects.

    `among` marks the only subjects who can be controls.
    """
    cohort, eligible, notes = sample.cohort, sample.eligible(), []
    all_cases = np.flatnonzero(cohort.event & eligible[cohort.subject] & (True if wanted is None else wanted))
    all_cases = all_cases[np.argsort(cohort.stop[all_cases], kind="stable")]
    if not eligible.all():
        remedy = "Grow more trees on smaller samples, or pass new data."
        if not len(all_cases):
            raise RocsurvError(f"No subject with an event to score is out of any tree's sample. {remedy}")
        left_out = cohort.ids[cohort.by_id[~eligible[cohort.by_id]]]
        notes.append(f"Subjects {first_few(left_out)} are in every tree's sample, and so are not scored.")
        if not quiet:
            warn(f"{notes[0]} {remedy}")
    eligible = eligible if among is None else eligible & among
    # Subjects are in order of follow-up time, so evenly spaced ones are a fair sample.
    cases, subjects = _evenly(all_cases, most), _evenly(np.flatnonzero(eligible), most)
    if len(subjects) < eligible.sum():
        notes.append(
            f"To save time, {len(cases):,} of the {len(all_cases):,} events were ranked, among "
            f"{len(subjects):,} of the {eligible.sum():,} subjects."
        )
    times, case_time = np.unique(cohort.stop[cases], return_inverse=True)
    first, end = intervals_of(cohort).positions(times)
    end = np.where(cohort.event, np.searchsorted(times, cohort.stop), end)
    rows = np.flatnonzero(np.isin(cohort.subject, subjects) & (first < end))
    controls = RiskSpells(rows, first[rows], end[rows])
    return RiskSets(times, RiskSpells(cases, case_time, case_time + 1), controls, subjects, tuple(notes))


def _evenly(items: Integers, most: int | None) -> Integers:
    if most is None or len(items) <= most:
        return items
    return items[(2 * np.arange(most) + 1) * len(items) // (2 * most)]
