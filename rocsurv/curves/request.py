"""The curves that were asked for, in a form that can be put to a model and to each of its refits."""

from collections.abc import Callable
from typing import NamedTuple

from rocsurv.core.readers import Smoothing
from rocsurv.curves.averaged import Averaged, Population
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.protocols import Model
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

    def curves(self) -> Curves:
        curves = self._curves_of(self.paths, self.smoothing)
        if self.population is not None:
            curves = Averaged(curves, self.population, self._curves_of)
        return curves.of_cause(self.cause)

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
        return self.in_training[self.landmark.subject if isinstance(self.landmark, Landmarks) else ...]
