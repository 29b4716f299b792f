"""What `subset` cuts from the follow-up of the subjects that it keeps. It is reported, and shapes nothing."""

import warnings

import numpy as np

from rocsurv.data.followup.causes import read_causes
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.states import StateSpace
from rocsurv.data.followup.status import Coding
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression
from rocsurv.data.formula.terms import Response
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, as_labels, spelt_values
from rocsurv.errors import RocsurvError, RocsurvWarning, counted

# How far into an interval to look, so that rounding at its start does not matter.
_JUST_INSIDE = 1e-4


def _leniently(tree: Expression, columns: ModelFrame, rows: Integers) -> Floats:
    """Rows that are left out may hold anything. A cell that is no number is missing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RocsurvWarning)
        vector = evaluate(tree, columns, rows)
    values = spelt_values(vector)
    return np.where(np.isfinite(values), values, np.nan)


def is_one_two_coded(status: Expression, columns: ModelFrame) -> bool:
    """Whether the whole column holds 1 and 2, and no other number."""
    try:
        values = _leniently(status, columns, np.arange(len(columns)))
    except RocsurvError:
        return False
    return np.unique(values[~np.isnan(values)]).tolist() == [1, 2]


def _read(
    response: Response,
    visit: Expression | None,
    coding: Coding,
    states: tuple[str, ...],
    columns: ModelFrame,
    rows: Integers,
) -> tuple[Floats, ...]:
    """Start, stop and status. Without a status every row is an event."""
    start = response.start if visit is None else visit
    starts, stops, status = (
        np.ones(len(rows)) if tree is None else _leniently(tree, columns, rows)
        for tree in (start, response.stop, response.status)
    )
    if states and response.status is not None:
        return starts, stops, np.minimum(read_causes(evaluate(response.status, columns, rows), "", states), 1)
    return starts, stops, status - (coding == "1/2")


def _largest(kept: Episodes, values: Floats, subject: Integers) -> Floats:
    """For each of `subject`, the largest value among its kept rows, which are sorted."""
    return kept.largest(values)[np.searchsorted(kept.subject, subject)]


def _lost_events(kept: Episodes, rest: Episodes, response: Response, visit: Expression | None) -> Integers:
    """Find the subjects whom the subset censors before their event. A concurrent row is another endpoint."""
    end = _largest(kept, kept.stop, rest.subject)
    if response.start is not None:
        is_later = _just_inside(rest) > end
    elif visit is not None:
        is_later = rest.start > _largest(kept, kept.start, rest.subject)
    else:
        is_later = rest.stop > end
    is_censored = _largest(kept, kept.status, rest.subject) == 0
    return np.unique(rest.subject[is_later & is_censored & (rest.status == 1)])


def _just_inside(spans: Episodes) -> Floats:
    return spans.start + _JUST_INSIDE * (spans.stop - spans.start)


def _with_new_gaps(kept: Episodes, rest: Episodes) -> Integers:
    before = kept.previous(kept.stop)
    is_gap = kept.start > before
    opens = -_largest(kept, np.where(is_gap, -before, np.nan), rest.subject)
    closes = _largest(kept, np.where(is_gap, kept.start, np.nan), rest.subject)
    inside = _just_inside(rest)
    return np.unique(rest.subject[(opens < inside) & (inside < closes)])


def refuse_lost_transitions(
    kept: Episodes,
    left_out: Booleans,
    response: Response,
    space: StateSpace,
    columns: ModelFrame,
    subjects: SubjectIds,
) -> None:
    """Without an earlier transition, the rows that are kept would be put in the wrong state."""
    rows = np.flatnonzero(left_out & np.isin(subjects.of_row, kept.subject))
    if len(rows) and response.status is not None:
        subject, labels = subjects.of_row[rows], as_labels(evaluate(response.status, columns, rows))
        moves = np.isin(labels.values, [k for k, x in enumerate(labels.levels) if x != space.censoring])
        subjects.refuse(
            subject[moves & (_leniently(response.stop, columns, rows) < _largest(kept, kept.stop, subject))],
            "subset, or a weight of 0, leaves out a transition that comes before a row that it keeps",
            "Choose whole subjects, or remove the rows from the data and give their states in istate=.",
        )


def report_losses(
    kept: Episodes,
    left_out: Booleans,
    response: Response,
    visit: Expression | None,
    coding: Coding,
    states: tuple[str, ...],
    columns: ModelFrame,
    subjects: SubjectIds,
) -> str:
    """Describe the events lost and the gaps made by leaving rows out, or return nothing if there are none."""
    rows = np.flatnonzero(left_out)
    rows = rows[np.isin(subjects.of_row[rows], kept.subject)]
    if not len(rows):
        return ""
    subject = subjects.of_row[rows]
    try:
        rest = Episodes(rows, subject, *_read(response, visit, coding, states, columns, rows))
    except RocsurvError:
        return (
            f"subset leaves out some rows of {subjects.describe(subject)}. Their times or status "
            "cannot be read, so any events lost with them were not counted."
        )
    lost = _lost_events(kept, rest, response, visit)
    gapped = lost[:0] if response.start is None else _with_new_gaps(kept, rest)
    if not len(lost) and not len(gapped):
        return ""
    effects = f"losing {counted(len(lost), 'event')}"
    if len(lost):
        effects += f" ({subjects.describe(lost)}, now censored)"
    if len(gapped):
        effects += f" and leaving gaps for {counted(len(gapped), 'subject')} ({subjects.describe(gapped)})"
    return (
        f"subset keeps only part of some subjects' follow-up, {effects}. "
        "To choose whole subjects, use a condition that is the same on all of a subject's rows."
    )
