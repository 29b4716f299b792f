"""The states of a multi-state model, its transitions, and the cohort behind each transition's hazard."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.formula.syntax import number_text
from rocsurv.data.formula.vectors import Integers
from rocsurv.errors import RocsurvError, did_you_mean, first_few

INITIAL = "(s0)"  # R's name for the state in which everyone starts
MOVES_WITH_STATE = "A covariate changes whenever the state does: "
_NEARLY_ALL, _FEWEST_MOVES = 0.9, 5


class StateSpace(NamedTuple):
    """States are numbered from 0 in the order of `labels`. The fields are part of the saved-model format."""

    labels: tuple[str, ...]
    transitions: tuple[tuple[int, int], ...]  # those that occur, as (from, to), sorted
    absorbing: tuple[int, ...]  # the states in which follow-up ends
    censoring: str  # the level of the status that stands for no transition
    istate: str | None = None  # the expression that gives the starting states
    initial: int | None = 0  # the state in which every subject started, if there was just one

    @classmethod
    def of_causes(cls, censoring: str, *causes: str) -> "StateSpace":
        """Competing risks are the model in which every transition leads from the start to an end."""
        ends = tuple(range(1, len(causes) + 1))
        return cls((INITIAL, *causes), tuple((0, end) for end in ends), ends, censoring)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.labels[origin]} -> {self.labels[to]}" for origin, to in self.transitions)

    @property
    def ends(self) -> Integers:
        """The transitions' origins, and then their destinations."""
        return np.array(self.transitions, dtype=np.int64).reshape(-1, 2).T.copy()

    def number(self, argument: str, state: object) -> int:
        label = number_text(float(state)) if isinstance(state, float | np.floating) else str(state)[:200]
        if label not in self.labels:
            raise RocsurvError(
                f"{argument} must be one of {first_few(map(repr, self.labels), 21)}, not {label!r}."
                f"{did_you_mean(label, self.labels)}"
            )
        return self.labels.index(label)

    def transition(self, origin: object, to: object) -> int:
        """Return the number, from 1, of the transition between the states with these labels."""
        pair = self.number("fromState", origin), self.number("state", to)
        if pair not in self.transitions:
            raise RocsurvError(
                f"No training subject went from {origin!r} to {to!r}. The transitions are "
                f"{first_few(map(repr, self.names), 20)}."
            )
        return self.transitions.index(pair) + 1

    def transition_numbers(self, states: Integers) -> Integers:
        """For rows of (state during, state after): the transition's number, or 0 if there is none.

        New data may have transitions that training lacked. They share the number after the last.
        """
        table = np.full((len(self.labels),) * 2, len(self.transitions) + 1)
        table[tuple(self.ends)] = np.arange(1, len(self.transitions) + 1)
        np.fill_diagonal(table, 0)
        return table[states[:, 0], states[:, 1]]

    def table(self, counts: ArrayLike, censored: np.ndarray | None = None) -> pd.DataFrame:
        """Lay out the transitions' counts as R does, with a row for each state that is not absorbing."""
        table = np.zeros((len(self.labels),) * 2, np.asarray(counts).dtype)
        table[tuple(self.ends)] = counts
        frame = pd.DataFrame(table, pd.Index(self.labels, name="from"), pd.Index(self.labels, name="to"))
        frame = frame.loc[:, table.any(axis=0)]
        if censored is not None:
            frame["(censored)"] = censored
        return frame.drop(index=[self.labels[k] for k in self.absorbing])

    @classmethod
    def from_saved(cls, saved: Any) -> "StateSpace | None":
        """Return None if it is damaged."""
        try:
            labels, transitions, absorbing, censoring, istate, initial = saved
            space = cls(tuple(labels), tuple((a, b) for a, b in transitions), tuple(absorbing), *saved[3:])
        except (TypeError, ValueError):
            return None
        numbers = [*(x for pair in transitions for x in pair), *absorbing, initial or 0]
        is_sound = (
            all(isinstance(x, str) for x in (*labels, censoring, istate or ""))
            and all(type(x) is int and 0 <= x < len(labels) for x in numbers)
            and len(set(labels)) == len(labels)
            and len(set(space.transitions)) == len(transitions) > 1
            and all(a != b and a not in absorbing for a, b in transitions)
        )
        return space if is_sound else None


def notes_on_covariates(cohort: Cohort, names: Sequence[str]) -> list[str]:
    """Name the covariates that change at nearly every move, as the time of entering a state does."""
    moves = np.flatnonzero(cohort.event[:-1] & (np.diff(cohort.subject) == 0))
    changed = (cohort.values[moves] != cohort.values[moves + 1]) & ~np.isnan(cohort.values[moves + 1])
    found = np.compress(changed.sum(axis=0) >= max(_NEARLY_ALL * len(moves), _FEWEST_MOVES), names)
    return [f"{MOVES_WITH_STATE}{first_few(found)}."] * bool(len(found))


def stays_in(cohort: Cohort, state: int) -> tuple[Integers, Integers]:
    """Return the rows that are spent in a state, and for each the number of its stay there."""
    assert cohort.states is not None
    rows = np.flatnonzero(cohort.states[:, 0] == state)
    is_new = np.diff(cohort.subject[rows], prepend=-1) != 0
    is_new[1:] |= cohort.event[rows[:-1]]
    return rows, np.cumsum(is_new) - 1


def owners_of_stays(cohort: Cohort, state: int) -> Integers:
    rows, stay = stays_in(cohort, state)
    return cohort.subject[rows[np.diff(stay, prepend=-1) != 0]]


def cohort_at_risk(cohort: Cohort, space: StateSpace, transition: int) -> Cohort:
    """Return those at risk of a transition, for whom the other ways out of the state are censoring.

    Each stay in the state is a subject, who enters late. A subject's stays are a cluster, so that they are
    sampled and held out together.
    """
    origin = space.transitions[transition - 1][0]
    (rows, stay), owner = stays_in(cohort, origin), owners_of_stays(cohort, origin)
    unit, weight = pd.factorize(cohort.unit[owner])[0], None if cohort.weight is None else cohort.weight[rows]
    assert cohort.cause is not None
    at_risk = replace(
        cohort,
        subject=stay,
        **{name: getattr(cohort, name)[rows] for name in ("start", "stop", "event", "values", "cause")},
        ids=cohort.ids[owner],
        by_appearance=np.argsort(np.argsort(cohort.by_appearance)[owner], kind="stable"),
        by_id=np.argsort(np.argsort(cohort.by_id)[owner], kind="stable"),
        weight=weight,
        cluster=unit if unit.max(initial=-1) + 1 < len(unit) else None,
        states=None,
    )
    return at_risk.of_cause(transition)
