"""The curves that were asked for, in a form that can be put to a model and to each of its refits."""

from typing import NamedTuple

from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks, Model
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Integers


class Request(NamedTuple):
    model: Model
    paths: Paths
    smoothing: Smoothing
    landmark: float | Landmarks | None = None
    in_training: Integers | None = None  # by subject of the paths
    cause: int | None = None

    def curves(self) -> Curves:
        if self.landmark is None:
            curves = self.model.along(self.paths, self.smoothing, self.in_training)
        else:
            curves = self.model.forecast(self.paths, self.landmark, self.in_training, self.smoothing)
        return curves.of_cause(self.cause)

    def put_to(self, refit: Model) -> Curves:
        return self._replace(model=refit, in_training=None).curves()

    def held_out(self) -> Integers | None:
        """By curve: the training subject whose outcome it must not draw on."""
        if self.in_training is None or not self.model.describe().holds_out:
            return None
        return self.in_training[self.landmark.subject if isinstance(self.landmark, Landmarks) else ...]
