"""The state of each row, traced from where its subject started. Impossible histories are refused."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from rocsurv.data.followup.causes import learn_states, read_causes
from rocsurv.data.followup.cohort import Covariate, Moves
from rocsurv.data.followup.covariates import match_levels
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.missing import carried_forward
from rocsurv.data.followup.states import INITIAL, StateSpace
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse, names_in, parse
from rocsurv.data.formula.terms import Response, column_or_expression
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, as_labels, sorted_labels
from rocsurv.errors import RocsurvError, RocsurvWarning, first_few, warn

_DEATH = re.compile(r"death|deceased|mortality|(?<![a-z])(dead|died)", re.I)
# A state is taken to end follow-up if it does so for this share of at least so many who enter it.
_NEARLY_ALL, _FEWEST_TO_TELL = 0.95, 20
_MOST_STATES = 21


class StateRules(NamedTuple):
    """What the user says of a multi-state outcome."""

    istate: str | None = None
    absorbing: list[str] | None = None  # None to tell from the states' names and from the data


def enters_two_states(
    response: Response, columns: ModelFrame, subjects: SubjectIds, chosen: Booleans
) -> bool:
    """Say whether the status is a factor of intervals, and some subject has two of its levels for events."""
    if response.start is None or response.status is None or not subjects.has_id:
        return False
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # it is about to be read in full
        vector = evaluate(response.status, columns, np.flatnonzero(chosen))
        if not (levels := learn_states(response.status, vector, columns)):
            return False
    status = read_causes(vector, "", levels)
    pairs = np.unique(np.column_stack([subjects.of_row[chosen], status])[status > 0], axis=0)
    return bool(np.any(np.diff(pairs[:, 0]) == 0))


def _space_to_trace(
    levels: tuple[str, ...], istate: Expression | None, columns: ModelFrame, rows: Integers
) -> StateSpace:
    """Name the states: those of `istate` or else the initial one, and then the status's other `levels`."""
    censoring, *entered = levels
    if istate is None:
        return StateSpace((INITIAL, *entered), (), (), censoring)
    vector = as_labels(evaluate(istate, columns, rows))
    present = vector.present_levels()
    first = [x for x in dict.fromkeys([*vector.declared, *sorted_labels(present)]) if x in present]
    labels = tuple(dict.fromkeys([*first, *entered]))
    if len(labels) > _MOST_STATES:
        raise RocsurvError(
            f"istate={deparse(istate)!r} makes {len(labels):,} states, and the limit is {_MOST_STATES}. "
            "Name the column that holds each subject's state at entry."
        )
    return StateSpace(labels, (), (), censoring, deparse(istate), None)


def _codes(
    what: str, tree: Expression, labels: tuple[str, ...], columns: ModelFrame, rows: Integers
) -> Floats:
    matched = match_levels(Covariate(what, "factor", labels), evaluate(tree, columns, rows))
    if unseen := [label for label in matched.present_levels() if label not in labels]:
        raise RocsurvError(
            f"{what} {deparse(tree)} has {first_few(map(repr, unseen))}, but the fit knows "
            f"{first_few(map(repr, labels), _MOST_STATES + 1)}. Code it the same way."
        )
    return matched.values


def _entered_states(space: StateSpace, status: Expression, columns: ModelFrame, rows: Integers) -> Floats:
    """Return the state that is entered at the end of each row: -1 for none, and NaN if it is unknown."""
    labels = (space.censoring, *(x for x in space.labels if x != space.censoring))
    numbers = np.array([-1.0, *map(space.labels.index, labels[1:]), np.nan])
    return numbers[np.nan_to_num(_codes("The status", status, labels, columns, rows), nan=-1).astype(int)]


def _stated_states(space: StateSpace, columns: ModelFrame, rows: Integers) -> Floats:
    """Return the state that `istate` gives for each row, or NaN. Without it everyone starts alike."""
    tree = None if space.istate is None else parse(space.istate)
    if tree is not None and all(name in columns for name in names_in(tree)):
        return _codes("istate", tree, space.labels, columns, rows)
    return np.full(len(rows), np.nan)


def _trace(
    spans: Episodes, entered: Floats, stated: Floats, space: StateSpace, subjects: SubjectIds
) -> Floats:
    """Return each row's state, and the state just after it. They are NaN until a subject's state is known.

    `stated` may be the state at the start of every row, as in R, or the subject's first state on every row.
    """
    first = np.where(np.isnan(stated), np.nan if space.initial is None else space.initial, stated)
    moved = np.where(entered >= 0, entered, np.nan)
    during = carried_forward(np.where(spans.is_first, first, spans.previous(moved)), spans.subject)
    repeats_first = stated == carried_forward(np.where(spans.is_first, first, np.nan), spans.subject)
    if not np.all(repeats_first | np.isnan(stated)):
        subjects.refuse(
            spans.subject[(stated != during) & ~np.isnan(stated + during)],
            f"istate={space.istate!r} is not the state that the subject's earlier rows lead to",
            "Give on each row the state at its start, or on all of them the subject's state at entry.",
        )
    subjects.refuse(
        spans.subject[moved == during],
        "A row ends by entering the state that the subject is already in",
        f"The status names a state only when it is entered. On the other rows it is {space.censoring!r}.",
    )
    return np.column_stack([during, np.where(np.isnan(moved), during, moved)])


def _refuse_rows_in(
    absorbing: list[int], spans: Episodes, during: Floats, labels: tuple[str, ...], subjects: SubjectIds
) -> None:
    for state in absorbing:
        subjects.refuse(
            spans.subject[during == state],
            f"A subject has a row after entering {labels[state]!r}, which ends follow-up",
            "Correct or remove those rows. If subjects can go on from it, fit with the states that they "
            "cannot go on from in control={'absorbing': [...]}.",
        )


def _presumed_absorbing(space: StateSpace, rules: StateRules, spans: Episodes, states: Floats) -> list[int]:
    """Return the states from which nobody can go on: by the user's word, their names, or nearly everyone."""
    if rules.absorbing is not None:
        return [space.number("control 'absorbing'", label) for label in rules.absorbing]
    found, moves = [], states[:, 0] != states[:, 1]
    for state, label in enumerate(space.labels):
        ends = spans.is_last[moves & (states[:, 1] == state)]
        nearly_all_end = len(ends) >= _FEWEST_TO_TELL and ends.mean() >= _NEARLY_ALL
        found += [state] * bool(_DEATH.search(label) or nearly_all_end)
    return found


def check_form(response: Response, visit: Expression | None, subjects: SubjectIds, chosen: Booleans) -> None:
    has_one_row_each = np.count_nonzero(chosen & (subjects.of_row >= 0)) == len(subjects.ids)
    if response.status is None or visit is not None or (response.start is None and not has_one_row_each):
        raise RocsurvError(
            "A multi-state model needs intervals, each with the state that is entered at its end: "
            "Surv(start, stop, state)."
        )
    if response.start is not None and not subjects.has_id:
        raise RocsurvError("A multi-state model needs id=, to tell whose history each row belongs to.")


class Histories:
    """The states of a table's chosen rows. They are learnt from it by `rules`, or else are a fit's."""

    def __init__(
        self,
        rules: StateRules | None,
        fitted: StateSpace | None,
        response: Response,
        columns: ModelFrame,
        chosen: Booleans,
    ) -> None:
        assert response.status is not None
        own, rows = columns.only(np.flatnonzero(chosen)), np.arange(np.count_nonzero(chosen))
        self._rules, self._text = rules, deparse(response.status)
        if fitted is None:
            levels = learn_states(
                response.status, evaluate(response.status, own), None if own is columns else columns, 1
            )
            if not levels:
                raise RocsurvError(
                    f"A multi-state model needs a factor for its status, and {self._text} is not one that "
                    "names any state. List the level for censoring first, and then the states, as in "
                    f"factor({self._text}, levels = c('censored', 'relapse', 'death'))."
                )
            istate = (
                None
                if rules is None or rules.istate is None
                else column_or_expression(rules.istate, own, "istate")
            )
            fitted = _space_to_trace(levels, istate, own, rows)
        self.space, self._states = fitted, np.zeros((len(columns), 2))  # by row: its state, and the next one
        self._states[chosen, 1] = _entered_states(fitted, response.status, own, rows)

    @property
    def levels(self) -> tuple[str, ...]:
        """What the status may be."""
        return tuple(dict.fromkeys([self.space.censoring, *self.space.labels]))

    def has_transition(self, rows: Integers) -> Floats:
        """Return 1, 0, or NaN where the status is missing."""
        return np.minimum(self._states[rows, 1] + 1, 1)

    def trace(self, spans: Episodes, columns: ModelFrame, subjects: SubjectIds) -> None:
        """It comes before any row is dropped for a missing covariate, so that no transition is missed."""
        space, rules, entered = self.space, self._rules, self._states[spans.row, 1]
        is_unplaced = np.isnan(spans.start + spans.stop) & (entered >= 0) & ~(spans.is_first & spans.is_last)
        subjects.refuse(
            spans.subject[is_unplaced | (np.isnan(entered) & ~spans.is_last)],
            f"A time or the status {self._text} is missing, so the subject's later states are unknown",
            f"Fill it in, with {space.censoring!r} where no state is entered, or remove the later rows.",
        )
        states = _trace(spans, entered, _stated_states(space, columns, spans.row), space, subjects)
        subjects.refuse(
            spans.subject[np.isnan(states[:, 0])],
            f"The starting state, from istate={space.istate!r}, is missing",
            "Give it on each subject's first row.",
        )
        absorbing = (
            list(space.absorbing) if rules is None else _presumed_absorbing(space, rules, spans, states)
        )
        _refuse_rows_in(absorbing, spans, states[:, 0], space.labels, subjects)
        self._states[spans.row], self._starts = (
            states,
            np.unique(states[spans.is_first, 0]).astype(int).tolist(),
        )
        self._declared = absorbing if rules is not None and rules.absorbing is not None else None

    def states_of(self, spans: Episodes) -> Integers:
        return self._states[spans.row].astype(np.int64)

    def transitions_of(self, used: Episodes) -> Floats:
        """Number the rows' transitions. Unless the rules say otherwise, a state with no rows is absorbing."""
        states, space = self.states_of(used), self.space
        if self._rules is not None:
            absorbing = np.setdiff1d(states[:, 1], states[:, 0]).tolist()
            if unseen := [x for x in absorbing if self._declared is not None and x not in self._declared]:
                warn(
                    f"Nobody is followed in {first_few(repr(space.labels[x]) for x in unseen)}, which "
                    "control 'absorbing' does not list. Whoever enters it is predicted to stay there, and to "
                    "survive."
                )
            self.space = space._replace(
                transitions=tuple(
                    map(tuple, np.unique(states[states[:, 0] != states[:, 1]], axis=0).tolist())
                ),
                absorbing=tuple(x for x in absorbing if x not in unseen),
                initial=self._starts[0] if len(self._starts) == 1 else None,
            )
        return self.space.transition_numbers(states).astype(float)


def read_moves(
    space: StateSpace, status: Expression | None, spans: Episodes, columns: ModelFrame, subjects: SubjectIds
) -> Moves:
    """Read the histories in data to predict. Without a status, `istate` may give each row's state."""
    spans = spans.take((spans.start != spans.stop) | spans.is_first)
    entered, stated, doubt = np.full(len(spans.row), -1.0), _stated_states(space, columns, spans.row), ""
    if status is None and not np.isnan(stated).all():
        states = np.column_stack([carried_forward(stated, spans.subject)] * 2)
    else:
        if status is not None:
            entered = _entered_states(space, status, columns, spans.row)
            if np.any(np.isnan(spans.stop) & (entered >= 0)):
                doubt = f"newdata does not say when the state in {deparse(status)} was entered"
        elif not np.isnan(spans.stop).all():
            doubt = "newdata has times, but no status that says which states were entered"
        states = _trace(spans, np.where(np.isnan(spans.stop), -1, entered), stated, space, subjects)
        _refuse_rows_in(list(space.absorbing), spans, states[:, 0], space.labels, subjects)
    moves = Moves.of(spans.subject, spans.start, spans.stop, np.nan_to_num(states, nan=-1).astype(np.int64))
    return moves._replace(doubt=doubt)
