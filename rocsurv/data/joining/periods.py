"""The subjects' table: when each is followed, and how that ends."""

from dataclasses import dataclass, replace

import numpy as np

from rocsurv.data.followup.subjects import SubjectIds, empty_rows, read_subjects
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import (
    Call,
    Expression,
    Name,
    deparse,
    names_in,
    parse_unchecked,
    parts_of,
    shallow,
)
from rocsurv.data.formula.terms import Response, column_or_expression, known_beforehand, read_response
from rocsurv.data.formula.vectors import Floats, Integers
from rocsurv.data.joining.fates import Fate, Fates, decide, undecided
from rocsurv.data.joining.outcome import Outcome, read_outcome
from rocsurv.data.joining.time_axis import TimeAxis, time_values
from rocsurv.errors import RocsurvError, counted, warn

# No narrower than the rule by which a fit ties times, so that it finds no interval of zero length.
_OF_LONGEST = float(np.sqrt(np.finfo(float).eps))
_OF_OWN = 1e-4


@dataclass(frozen=True)
class AtRisk:
    """The rows of the subjects' table that have follow-up, by subject and time. Most subjects have one."""

    row: Integers
    subject: Integers
    start: Floats
    stop: Floats
    slack: Floats  # a subject's times that differ by no more than this are one time
    first: Integers  # for each subject, its first period
    count: Integers  # and how many it has


@dataclass(frozen=True)
class SubjectTable:
    """The subjects' table once it is read: its ids, axis of time, status and periods at risk."""

    columns: ModelFrame
    subjects: SubjectIds
    clock: TimeAxis
    outcome: Outcome | None  # None for histories up to asOf
    periods: AtRisk
    fates: Fates
    known_at_entry: set[str]  # numbers such as age, which give times and are covariates too
    spent: set[str]  # the other columns that give times or the status, which would leak into `~ .`
    day_ends: Floats | None = None  # by period: if asOf is a date with no time of day, when that day ends


def read_subject_table(
    text: object, columns: ModelFrame, id: str, origin: str | None, unit: str | float | None
) -> SubjectTable:
    left = _left_side(text, columns)
    response = read_response(left, columns)
    subjects = read_subjects(id, columns)
    empty_rows(subjects, columns, np.ones(len(columns), dtype=bool))
    zero = None if origin is None else column_or_expression(origin, columns, "origin")
    clock = read_clock(zero, response, columns, subjects, unit)
    start, stop = (read_times(tree, clock, columns, subjects) for tree in (response.start, response.stop))
    outcome = read_outcome(response.status, columns)
    if response.start is None:
        _refuse_repeated_ids(subjects)
    fates = _fates(start, stop, outcome, subjects)
    periods = periods_at_risk(np.flatnonzero(fates == Fate.USED), start, stop, subjects)
    early = {*known_beforehand(response), *names_in(zero)}
    known = {name for name in early - {"tstart"} if columns.vector(name, None).kind != "date"}
    spent = {*early, *names_in(left)} - known
    columns.warn_of_r_units()
    return SubjectTable(columns, subjects, clock, outcome, periods, fates, known, spent)


def _left_side(text: object, columns: ModelFrame) -> Expression:
    if isinstance(text, str) and columns.surv(text):
        return Name(text)
    tree = parse_unchecked(text) if isinstance(text, str) and text.strip().endswith(")") else None
    if not isinstance(tree, Call) or tree.function != "Surv":
        raise RocsurvError(
            'The first argument must be text such as "Surv(time, status)" or "Surv(entry, exit, status)", '
            "with no ~ or covariates. The subjects' table comes second. With asOf=, the first is None."
        )
    return shallow(tree)


def read_clock(
    zero: Expression | None,
    response: Response,
    columns: ModelFrame,
    subjects: SubjectIds,
    unit: str | float | None,
) -> TimeAxis:
    tree = zero or response.start
    if tree is None:
        return TimeAxis(None, "", unit)
    vector, text = evaluate(tree, columns), deparse(tree)
    if zero is None and vector.kind != "date":
        return TimeAxis(None, "", unit)
    values, owner = time_values(vector, f"The origin {text}"), subjects.of_row
    known = (owner >= 0) & ~np.isnan(values)
    earliest = np.full(len(subjects.ids), np.nan)
    np.fmin.at(earliest, owner[known], values[known])
    if zero is not None:
        differs = owner[known][values[known] != earliest[owner[known]]]
        subjects.refuse(differs, f"The origin {text} changes within a subject", "Give each subject one.")
    if vector.kind != "date" and _subtracts(response.stop, text):
        raise RocsurvError(
            f"{deparse(response.stop)} already subtracts the origin, which origin= takes from every time. "
            f"Leave - {text} out."
        )
    return TimeAxis(replace(vector, values=earliest), text, unit)


def _subtracts(tree: Expression, text: str) -> bool:
    differences = (x for x in parts_of(tree) if isinstance(x, Call) and x.function == "-")
    return any(deparse(x.arguments[-1]) == text for x in differences)


def read_times(tree: Expression | None, clock: TimeAxis, columns: ModelFrame, subjects: SubjectIds) -> Floats:
    if tree is None:
        return np.zeros(len(columns))
    what = f"The time {deparse(tree)}"
    times = clock.read(evaluate(tree, columns), subjects.of_row, what)
    subjects.refuse(subjects.of_row[np.isinf(times)], f"{what} is infinite", "Censor at the last time seen.")
    subjects.refuse(
        subjects.of_row[times < 0], f"{what} is before the origin", "Correct it, or count from earlier."
    )
    return times


def _refuse_repeated_ids(subjects: SubjectIds) -> None:
    subjects.refuse(
        np.flatnonzero(np.bincount(subjects.of_row[subjects.of_row >= 0]) > 1),
        "The subjects' table has several rows for one id",
        "Keep one row for each, as with drop_duplicates, and pass the visits as Measurements. For several "
        "periods of follow-up, write Surv(start, stop, event).",
    )


def _fates(start: Floats, stop: Floats, outcome: Outcome, subjects: SubjectIds) -> Fates:
    owner = subjects.of_row
    subjects.refuse(
        owner[stop < start], "Follow-up ends before it starts", "The order is Surv(entry, exit, status)."
    )
    fates = undecided(len(owner))
    decide(fates, owner < 0, Fate.NO_SUBJECT)
    decide(fates, np.isnan(stop - start), Fate.NO_TIME)
    decide(fates, np.isnan(outcome.codes), Fate.NO_STATUS)
    decide(fates, stop == start, Fate.NO_FOLLOW_UP)
    subjects.refuse(
        owner[(fates == Fate.NO_FOLLOW_UP) & (outcome.codes != outcome.censored)],
        "An event falls at the moment of entry, so the subject is never at risk",
        "Make it a little later, as in Surv(pmax(time, 0.5), status), or leave the subject out.",
    )
    if not (fates == Fate.USED).any():
        raise RocsurvError("No subject has both a status and some follow-up. Check the columns in Surv().")
    if (lost := (fates != Fate.USED) & (owner >= 0)).any():
        warn(
            f"Left out {counted(lost.sum(), 'row')} of the subjects' table with no time, no status or no "
            f"follow-up ({subjects.describe(owner[lost])})."
        )
    return fates


def periods_at_risk(rows: Integers, start: Floats, stop: Floats, subjects: SubjectIds) -> AtRisk:
    rows = rows[np.lexsort((start[rows], subjects.of_row[rows]))]
    subject, start, stop = subjects.of_row[rows], start[rows], stop[rows]
    count = np.bincount(subject, minlength=len(subjects.ids))
    first = np.cumsum(count) - count
    reach = stop[(first + count - 1)[subject]] - start.min()
    slack = np.minimum(_OF_LONGEST * reach.max(), _OF_OWN * reach)
    subjects.refuse(
        subject[1:][(np.diff(subject) == 0) & (start[1:] < stop[:-1] - slack[1:])],
        "Periods of follow-up overlap in the subjects' table",
        "Each must start at or after the stop before it. Remove repeated rows.",
    )
    return AtRisk(rows, subject, start, stop, slack, first, count)
