"""What every input form becomes: a Cohort to fit or score, or Paths to predict."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rocsurv.engine.ranges import expand_ranges

# An exported model's last level, if it pooled rare ones. It stands for any label that the model lacks.
OTHER_LEVELS = "(other)"


@dataclass(frozen=True)
class Covariate:
    """One term of the formula.

    A factor's values are codes from 0 into `levels`. Unordered levels are sorted by label, so that
    the order of a column's categories changes no fit. A boolean is ordered, FALSE before TRUE.
    `declared` holds the same levels in the order that the data or the formula declared, for plots and
    tables. It is empty if that is the order of `levels`.
    """

    name: str
    kind: Literal["number", "ordered", "factor"]
    levels: tuple[str, ...] = ()
    declared: tuple[str, ...] = field(default=(), compare=False)

    @property
    def display_order(self) -> list[int]:
        """The codes of the levels in their declared order. The first is R's reference level."""
        return [self.levels.index(label) for label in self.declared or self.levels]


class Unused(NamedTuple):
    """Results that were given but are in no row. A forecast from `time` up to `until` warns of each."""

    ids: np.ndarray
    time: NDArray[np.float64]
    until: NDArray[np.float64]
    what: np.ndarray  # a column's name, or a few words


class Remeasured(NamedTuple):
    """The moments at which some covariates were measured again, with the same result. Sorted by subject."""

    ids: np.ndarray
    subject: NDArray[np.int64]  # by moment: a place in `ids`
    time: NDArray[np.float64]
    covariates: NDArray[np.int64]  # those whose times of measurement were given
    which: NDArray[np.bool_]  # moments x those covariates


class Moves(NamedTuple):
    """The states that subjects enter, sorted by subject and time. Each subject's first is dated -infinity."""

    subject: NDArray[np.int64]
    time: NDArray[np.float64]
    state: NDArray[np.int64]  # -1 if it is not known
    doubt: str = ""  # why some moves may be missing

    @classmethod
    def of(
        cls,
        subject: NDArray[np.int64],
        start: NDArray[np.float64],
        stop: NDArray[np.float64],
        states: NDArray[np.int64],
    ) -> "Moves":
        """`states` has for each of the sorted rows its state, and the state just after it."""
        is_first, (during, after) = np.diff(subject, prepend=-1) != 0, states.T
        # A row that was dropped for a missing value may have ended in a transition.
        happens = np.column_stack([is_first | (during != np.roll(after, 1)), during != after])
        times = np.column_stack([np.where(is_first, -np.inf, start), stop])
        return cls(subject[np.nonzero(happens)[0]], times[happens], states[happens])


@dataclass(frozen=True)
class Paths:
    """Covariate paths to predict: each row's values hold until the subject's next row.

    Rows are sorted by subject, then by start. Subjects are numbered in the order of the output. One
    with no complete row has no rows here, and an `entry` of NaN.
    """

    subject: NDArray[np.int64]
    start: NDArray[np.float64]
    values: NDArray[np.float64]  # rows x covariates
    ids: np.ndarray
    entry: NDArray[np.float64]  # by subject; its first row holds from here
    event_time: NDArray[np.float64]  # by subject; NaN unless it is known to have had the event
    label: str | None  # heads the id column of a prediction; None for one path without an id
    own_times: NDArray[np.float64] | None = None  # the times of one path without an id
    holds_at_start: bool = False  # the long form's values hold from their time, others from just after
    is_dated: bool = True  # False if the data had no times, so that every entry is a 0 that means nothing
    measured: NDArray[np.float64] | None = None  # by row: when its values became known, if not at its start
    unused: Unused | None = None
    as_of: NDArray[np.float64] | None = None  # by subject, if the column `asOf` was asked for
    remeasured: Remeasured | None = None
    moves: Moves | None = None  # for a multi-state model


@dataclass(frozen=True)
class Cohort:
    """Checked intervals (start, stop] of constant covariates; one from 0 includes 0.

    Rows are sorted by subject, then by start, and touching intervals with equal values are merged.
    Subjects are numbered in an order fixed by their data as read at the follow-up times, so that
    random draws do not depend on ids, row order, the input form or the unit of time.
    """

    subject: NDArray[np.int64]
    start: NDArray[np.float64]
    stop: NDArray[np.float64]
    event: NDArray[np.bool_]  # of any cause; on a subject's last row alone, unless events may repeat
    values: NDArray[np.float64]  # rows x covariates; may be infinite, and NaN under na="split"
    ids: np.ndarray  # by subject; row labels if the data had no id
    by_appearance: NDArray[np.int64]  # the subjects in the order the data first shows them
    by_id: NDArray[np.int64]  # the subjects in sorted id order, or row order without an id
    cause: NDArray[np.int64] | None = None  # by row, with competing risks: from 1, and 0 without an event
    weight: NDArray[np.float64] | None = None  # by row, if they differ; those at entry average 1
    cluster: NDArray[np.int64] | None = None  # by subject, numbered from 0 as the subjects first show them
    unused: Unused | None = None  # results from the end of follow-up, which must not shape a fit
    competes: NDArray[np.bool_] | None = None  # by row, in the cohort of one cause: it ends in another cause
    remeasured: Remeasured | None = None
    # For a multi-state model: each row's state, and the state just after it. Its causes are the transitions.
    states: NDArray[np.int64] | None = None

    @property
    def unit(self) -> NDArray[np.int64]:
        """Each subject's independent unit for samples, folds and standard errors: its cluster, or itself."""
        return np.arange(self.n_subjects) if self.cluster is None else self.cluster

    @property
    def n_units(self) -> int:
        return self.n_subjects if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def follow_up_times(self) -> NDArray[np.float64]:
        """The distinct times at which a subject leaves or has an event."""
        return np.union1d(self.stop[self.last_rows], self.stop[self.event])

    def of_cause(self, cause: int) -> "Cohort":
        """Return the cohort for one cause-specific hazard, in which the other causes are censoring."""
        event = np.asarray(self.cause == cause)
        return replace(self, event=event, cause=None, competes=self.event & ~event)

    @property
    def n_subjects(self) -> int:
        return len(self.ids)

    @property
    def first_rows(self) -> NDArray[np.int64]:
        return np.searchsorted(self.subject, np.arange(self.n_subjects))

    @property
    def last_rows(self) -> NDArray[np.int64]:
        return np.searchsorted(self.subject, np.arange(self.n_subjects), side="right") - 1

    def paths(
        self, subjects: NDArray[np.int64], label: str, is_long_form: bool, repeated: bool = False
    ) -> Paths:
        """Return these subjects' covariate histories, in this order, to predict for them."""
        first, last = self.first_rows[subjects], self.last_rows[subjects]
        position, rows = expand_ranges(first, last + 1)
        measured = None
        if is_long_form:  # its rows reach back to the follow-up time before their own
            follow_up = np.append(np.unique(self.stop[self.last_rows]), np.inf)
            measured = follow_up[np.searchsorted(follow_up, self.start[rows], side="right")]
        moves = (
            None
            if self.states is None
            else Moves.of(position, self.start[rows], self.stop[rows], self.states[rows])
        )
        return Paths(
            subject=position,
            start=self.start[rows],
            values=self.values[rows],
            ids=self.ids[subjects],
            entry=self.start[first],
            event_time=np.where(self.event[last] & (not repeated and moves is None), self.stop[last], np.nan),
            label=label,
            measured=measured,
            unused=self.unused,
            remeasured=self.remeasured,
            moves=moves,
        )
