"""Who is in a state at a time, in the form that the scores of risks read. Being there makes a case."""

from dataclasses import dataclass, fields, replace

import numpy as np

from rocsurv.curves.landmark import last_rows_by
from rocsurv.data.followup.cohort import Cohort, Moves
from rocsurv.data.followup.states import StateSpace
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.influence import sum_by
from rocsurv.evaluation.ipcw import FollowUpTimes, WeightedStatus, follow_up_from


@dataclass(frozen=True)
class StateTimes(FollowUpTimes):
    """The event is absorption, after which a subject's state is known for ever."""

    moves: Moves  # of the whole cohort
    state: int

    @classmethod
    def of(cls, cohort: Cohort, space: StateSpace, landmark: float | None, state: int) -> "StateTimes":
        assert cohort.states is not None
        absorbed = replace(cohort, event=np.isin(cohort.states[:, 1], space.absorbing))
        times, moves = (
            follow_up_from(absorbed, landmark),
            Moves.of(cohort.subject, cohort.start, cohort.stop, cohort.states),
        )
        return cls(moves=moves, state=state, **{x.name: getattr(times, x.name) for x in fields(times)})

    def _state_at(self, times: Floats) -> Integers:
        return self.moves.state[last_rows_by(*self.moves[:2], self.subject, times)]

    def has_failed(self, time: float) -> Booleans:
        """Whether each subject is known to be in the state at the time."""
        is_seen = (self.entry < time) & (self.end > time)
        is_known = (is_seen if is_seen.any() else self.end == time) | (self.event & (self.end <= time))
        return is_known & (self._state_at(np.minimum(self.end, time)) == self.state)

    def null_risk(self, time: float, entry: Floats | None = None) -> Floats:
        """The weighted share in the state, among those who started in the same state."""
        status, start = WeightedStatus(self, time), self._state_at(self.entry)
        there, everyone = (sum_by(start, status.weight * x, start.max() + 1) for x in (status.outcome, 1.0))
        return (there / everyone.clip(min=1e-300))[start]

    def mean_risk(self, time: float) -> tuple[float, float]:
        status = WeightedStatus(self, time)
        share = status.mean(status.outcome)
        return float(share.value), float(share.se)
