"""The forecasts of a landmark model whose baselines are on the study's own time axis."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rocsurv.curves.curves import Curves, Inputs
from rocsurv.curves.shifted import Shifted
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats, Integers

if TYPE_CHECKING:
    from rocsurv.learners.landmark.model import LandmarkModel


class StratifiedCurves(Shifted):
    """The blend's own curves only hold the covariates and the smoothing."""

    model: "LandmarkModel"

    def __init__(
        self,
        model: "LandmarkModel",
        paths: Paths,
        landmark: float | Floats | None,
        elapsed: Curves,
        in_stack: Integers | None,
    ) -> None:
        super().__init__(model, paths, landmark, elapsed, model.forecast_range.horizon)
        self._in_stack = in_stack

    def _on_study_axis(self) -> Curves:
        rows = self._elapsed.paths
        start = np.nan_to_num(self.entry[rows.subject])
        values = np.column_stack([rows.values[:, :-1], start])
        paths = replace(rows, start=start, values=values, entry=self.entry, is_dated=True)
        curves = Curves(self.model.stratified, paths, self._elapsed.smoothing, self.entry, self._in_stack)
        return curves.of_cause(self.cause)

    def _within_horizon(self, times: Floats) -> Floats:
        """A row of the times for each curve, with NaN where it has no value."""
        return np.where(np.isfinite(self._since_entry(times)), times, np.nan)

    @property
    def steps(self) -> Floats:
        starts, events = np.unique(self.entry[~np.isnan(self.entry)]), self._timeline.event_times
        if not len(starts):
            return starts
        within = (starts[0] < events) & (events <= starts[-1] + self._horizon)
        return np.union1d(events[within], starts[[0, -1]] + self._horizon)

    def for_drawing(self, bandwidth: float | None) -> "StratifiedCurves":
        elapsed = self._elapsed.of_cause(self.cause).for_drawing(bandwidth)
        curves = StratifiedCurves(self.model, self.paths, self.landmark, elapsed, self._in_stack)
        return curves.of_cause(self.cause)

    def _read(self, type: str, times: Floats) -> Floats:
        return self._on_study_axis().values(type, self._within_horizon(times))

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        if np.isinf(self._since_entry(times)).any():
            super().warn_past_follow_up(times, consequence)
        else:
            self._on_study_axis().warn_past_follow_up(times, consequence)

    def inputs(self, time: float) -> Inputs:
        found, strata = super().inputs(time), self.model.of_cause(self.cause or 1).strata
        stratum = strata.of(np.fmax.reduce(self.entry, initial=0.0))
        return found._replace(time=float(strata.middles[strata.period(np.array(time), stratum)]))

    def quantiles(self, probabilities: Floats) -> Floats:
        return self._on_study_axis().quantiles(probabilities)

    def restricted_means(self, horizons: Floats) -> Floats:
        return self._on_study_axis().restricted_means(self._within_horizon(horizons))
