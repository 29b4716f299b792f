"""An exported landmark model, whose baselines may each start from a landmark of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.protocols import Model, Stack
from rocsurv.curves.shifted import Shifted
from rocsurv.data.followup.cohort import Cohort, Paths
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.errors import RocsurvError, counted
from rocsurv.learners.exported.model import About, ExportedCauses, ExportedHazard
from rocsurv.learners.landmark.history import Summaries
from rocsurv.learners.landmark.model import LandmarkModel


class ExportedLandmarkModel(LandmarkModel):
    """With `starts`, the blend has a baseline for each, whose clock begins there."""

    holds_out, is_continuous = False, True
    blend: ExportedHazard | ExportedCauses

    def __init__(
        self,
        design: Design,
        horizon: float,
        landmarks: Floats,
        summaries: Summaries,
        blend: ExportedHazard | ExportedCauses,
        starts: Floats | None,
    ) -> None:
        super().__init__(design, horizon, landmarks, summaries, blend)
        self.starts = starts

    @property
    def about(self) -> About:
        return self.blend.about

    def describe(self) -> Description:
        horizon, landmarks = self.forecast_range
        where = f"{counted(len(landmarks), 'landmark')} {self.forecast_range.span}"
        described = self.about.describe(f"Forecasts up to {horizon:g} ahead, learnt from {where}")
        return described._replace(machinery=[self.summaries.in_words(self.design.schema.names)])

    def of_cause(self, cause: int) -> "ExportedLandmarkModel":
        if not isinstance(self.blend, ExportedCauses):
            return self
        design, blend = self.design.of_cause(cause), self.blend.cause_models[cause - 1]
        return ExportedLandmarkModel(design, *self.forecast_range, self.summaries, blend, self.starts)

    def stack_of(self, cohort: Cohort | None) -> Stack:
        if self.starts is not None:
            raise RocsurvError(
                "This model has a baseline for each landmark, so its importance needs the fit it came from."
            )
        return super().stack_of(cohort)

    def forecast(
        self,
        history: Paths,
        landmark: float | Landmarks | None,
        in_training: Integers | None = None,
        smoothing: Smoothing | None = None,
    ) -> Curves:
        curves = super().forecast(history, landmark, in_training, smoothing)
        if self.starts is None or not isinstance(curves, Shifted):
            return curves
        time, rows = np.nan_to_num(curves.entry), curves.elapsed.paths
        stratum = np.searchsorted(self.starts[1:], time + slack(time, self.design.timeline.origin), "right")
        since, start = time - self.starts[stratum], self.starts[stratum][rows.subject]
        share = (since / np.diff(self.starts, append=np.inf)[stratum]).clip(0, 1 - 1e-12)
        read_at = start.clip(min=self.forecast_range.landmarks[0])
        values = np.column_stack([rows.values[:, :-1], read_at, (stratum + share)[rows.subject]])
        rows = replace(rows, values=values, entry=rows.entry + since.clip(min=0))
        elapsed = Curves(self.blend, rows, curves.smoothing, 0.0)
        return Shifted(self, curves.paths, curves.landmark, elapsed, self.forecast_range.horizon)


Exported = ExportedHazard | ExportedCauses | ExportedLandmarkModel


def hazards_of(model: Model) -> Sequence[ExportedHazard]:
    """Return an exported model's hazard for each cause."""
    blend = model.smoothed()
    return cast(Sequence[ExportedHazard], blend.cause_models or [blend])
