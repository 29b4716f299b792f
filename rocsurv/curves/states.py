"""The chance of being in each state, and the time spent there, from the hazards of the transitions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocsurv.curves.continuous import ConstantHazards
from rocsurv.curves.curves import Curves
from rocsurv.curves.incidence import increments_by_cause
from rocsurv.curves.landmark import Landmarks, last_rows_by
from rocsurv.data.followup.cohort import Paths
from rocsurv.data.followup.states import MOVES_WITH_STATE, StateSpace
from rocsurv.engine.states import product_integral
from rocsurv.engine.timeline import ROUNDING, Floats, Integers, slack
from rocsurv.errors import RocsurvError, first_few, warn

_TIMES_FOR_A_QUANTILE = 1_000  # of a continuous model


class StateCurves(Curves):
    """Curves that each start in a known state. Survival is the chance of not being in an absorbing one."""

    space: StateSpace
    from_state: Integers  # by curve

    @classmethod
    def of(
        cls, curves: Curves, history: Paths, landmark: float | Landmarks | None, from_state: int | None
    ) -> "StateCurves":
        """Each curve starts in `from_state`, or else in the state that its history gives at its start."""
        own, design = curves.as_a(cls), curves.model.design
        own.space = space = design.schema.state_space("A prediction of states")
        own.from_state = np.zeros(len(own.entry), dtype=np.int64)
        if (moves := history.moves) is not None:
            subject = landmark.subject if isinstance(landmark, Landmarks) else np.arange(len(history.ids))
            known = np.flatnonzero(~np.isnan(own.entry))
            latest = own.entry[known] + slack(own.entry[known], design.timeline.origin)
            # An event at time 0 comes after an entry then, and before a landmark.
            latest[(latest == 0) & (landmark is None)] = -np.inf
            own.from_state[known] = moves.state[last_rows_by(*moves[:2], subject[known], latest)]
            own.entry = np.where(np.isin(own.from_state, space.absorbing), np.nan, own.entry)
        if from_state is not None:
            own.from_state[:] = from_state
        elif (is_unknown := own.from_state < 0).any():
            raise RocsurvError(
                "The training subjects started in several states, and newdata does not say in which "
                f"{first_few(dict.fromkeys(own.paths.ids[is_unknown]))} started. Fill in {space.istate!r}, "
                "or give fromState=."
            )
        elif moves is not None and moves.doubt and (landmark is not None or not history.is_dated):
            warn(
                f"{moves.doubt}, so everyone is forecast from their first state. For another, give "
                "fromState=."
            )
        goes_on = [origin for origin, to in space.transitions if to not in space.absorbing]
        if own.cause is None and np.isin(own.from_state[~np.isnan(own.entry)], goes_on).any():
            for note in (x for x in design.schema.notes if x.startswith(MOVES_WITH_STATE)):
                warn(
                    f"{note} A prediction does not change it at a future transition, so the chances of later "
                    "states are off. Fit without it, or forecast from the last state before an absorbing one."
                )
        return own

    def in_states(self, sets: Floats, times: Floats, is_summed: bool = False) -> Floats:
        """Return the chance of being in each set of states, as curves x sets x times.

        `sets` is sets x states, with 1 for a member. With `is_summed`, return the expected time there.
        """
        times, n_curves = self._settle(times), len(self.entry)
        each = np.broadcast_to(times, (n_curves, times.shape[-1]))
        read: Callable[..., Floats] = self._continuous if self.model.is_continuous else self._stepwise

        def reduce(rows: slice, hazards: Floats | ConstantHazards) -> Floats:
            initial = np.eye(len(self.space.labels))[:, self.from_state[rows]]
            table = np.tensordot(sets, read(hazards, initial, each[rows], rows, is_summed), 1)
            table = table.clip(0, None if is_summed else 1)
            return np.hstack([self._from_entry(rows, times, of_set) for of_set in table])

        n_columns = len(sets) * times.shape[-1]
        if self.model.is_continuous:
            table = self._from_pieces(n_columns, reduce)
        else:
            reader = increments_by_cause(self.model)
            reader = reader._replace(cells_per_subject=3 * reader.cells_per_subject)
            table = self._from_sums(reader, n_columns, reduce)
        return table.reshape(n_curves, len(sets), -1)

    def _stepwise(
        self, increments: Floats, initial: Floats, times: Floats, rows: slice, is_summed: bool
    ) -> Floats:
        """Return states x curves x times."""
        events, times = self._timeline.event_times, np.nan_to_num(times)
        passed = np.searchsorted(events, times, side="right")[None]
        increments = increments[..., : passed.max()]
        occupancy = product_integral(increments, self.space.ends, initial, self.model.counts_events())[0]
        found = np.take_along_axis(occupancy, passed, 2)
        if not is_summed:
            return found
        starts = np.nan_to_num(self.starts[rows, None])  # a curve with no start is made NaN afterwards
        steps = np.maximum(np.append(-np.inf, events[: passed.max()]), starts)
        areas = np.zeros(occupancy.shape)
        np.cumsum(occupancy[..., :-1] * np.diff(steps), axis=2, out=areas[..., 1:])
        since = (times - np.take_along_axis(steps, passed[0], 1)).clip(min=0)
        return np.take_along_axis(areas, passed, 2) + found * since

    def _continuous(
        self, pieces: ConstantHazards, initial: Floats, times: Floats, rows: slice, is_summed: bool
    ) -> Floats:
        return pieces.occupancy(self.space.ends, initial, times, is_summed)

    def _living(self) -> Floats:
        if not self.space.absorbing:
            raise RocsurvError("No state ends follow-up, so there is no survival. Use type='state'.")
        return np.isin(range(len(self.space.labels)), self.space.absorbing, invert=True)[None].astype(float)

    def survival(self, times: Floats) -> Floats:
        return 1 - self.risk(times)

    def risk(self, times: Floats) -> Floats:
        return self.in_states(1 - self._living(), times)[:, 0]

    def restricted_means(self, horizons: Floats) -> Floats:
        return self.in_states(self._living(), horizons, is_summed=True)[:, 0]

    def quantiles(self, probabilities: Floats) -> Floats:
        times = self.steps
        if self.model.is_continuous:
            times = np.linspace(self._timeline.origin, times[-1], _TIMES_FOR_A_QUANTILE)
        risk, times = np.nan_to_num(self.risk(times)), np.append(times, np.nan)
        return np.column_stack([times[(risk < p * (1 - ROUNDING)).sum(axis=1)] for p in probabilities])


class EachState(Curves):
    """A curve for each of another's curves and each of some states. The states vary fastest."""

    def __init__(self, whole: StateCurves, states: tuple[int, ...]) -> None:
        def repeated(by_curve: np.ndarray) -> np.ndarray:
            return np.repeat(by_curve, len(states))

        vars(self).update(vars(whole), whole=whole, states=states, entry=repeated(whole.entry))
        self.paths = replace(whole.paths, ids=repeated(whole.paths.ids), entry=repeated(whole.paths.entry))
        if isinstance(whole.landmark, np.ndarray):
            self.landmark = repeated(whole.landmark)

    whole: StateCurves
    states: tuple[int, ...]

    @property
    def labels(self) -> list[str]:
        return [self.whole.space.labels[state] for state in self.states]

    def at_first_values(self) -> "EachState":
        return EachState(self.whole.at_first_values(), self.states)

    def values(self, type: str, times: Floats) -> Floats:
        return self._read(times, is_summed=False)

    def restricted_means(self, horizons: Floats) -> Floats:
        """Return the expected time in each curve's state."""
        return self._read(horizons, is_summed=True)

    def _read(self, times: Floats, is_summed: bool) -> Floats:
        sets = np.eye(len(self.whole.space.labels))[list(self.states)]
        times = times if times.ndim == 1 else times[:: len(sets)]
        return self.whole.in_states(sets, times, is_summed).reshape(len(self.entry), -1)
