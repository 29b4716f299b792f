"""The curves that were asked for, in a form that can be put to a model and to each of its refits."""

from collections.abc import Callable
from typing import NamedTuple

from rocsurv.core.readers import Smoothing
from rocsurv.curves.averaged import Averaged, Population
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.protocols import Model
from rocsurv.curves.states import EachState, StateCurves
from rocsurv.curves.tails import TailedCurves
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Integers


class Request(NamedTuple):
    model: Model
    paths: Paths
    smoothing: Smoothing
    landmark: float | Landmarks | None = None
    in_training: Integers | None = None  # by subject of the paths
    cause: int | None = None
    population: Population | None = None  # if each curve is to be a mean over it
    tail: str | None = None
    from_state: int | None = None  # if not the one that each subject's history gives
    states: tuple[int, ...] = ()  # those whose chances are wanted, with a curve for each

    @property
    def is_of_states(self) -> bool:
        return bool(self.states) or self.model.design.schema.is_multistate

    def curves(self) -> Curves:
        curves = self._curves_of(self.paths, self.smoothing)
        if self.population is not None:
            curves = Averaged(curves, self.population, self._curves_of)
        curves = curves.of_cause(self.cause)
        if self.is_of_states:
            curves = StateCurves.of(curves, self.paths, self.landmark, self.from_state)
            return EachState(curves, self.states) if self.states else curves
        return curves if self.tail is None else TailedCurves.of(curves, self.tail)

    def _curves_of(self, paths: Paths, smoothing: Smoothing) -> Curves:
        if self.landmark is None:
            return self.model.along(paths, smoothing, self.in_training)
        return self.model.forecast(paths, self.landmark, self.in_training, smoothing)

    def for_refits(self) -> Callable[[Model], Curves]:
        """It does not hold the whole fit, which a cluster's workers then need not be sent."""
        asked = self._replace(in_training=None)[1:]
        return lambda refit: Request(refit, *asked).curves()

    def held_out(self) -> Integers | None:
        """Return for each curve the training subject whose own outcome it must not use, if there is one."""
        if self.in_training is None or not self.model.holds_out:
            return None
        numbers = self.in_training[self.landmark.subject if isinstance(self.landmark, Landmarks) else ...]
        return numbers.repeat(len(self.states) or 1)
