"""The curves of a model whose clock starts at each landmark, put on the data's own time axis."""

import numpy as np

from rocsurv.curves.curves import Curves, Inputs
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import thinned
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats, slack
from rocsurv.errors import first_few, warn

_MOST_STARTS_WITH_STEPS = 50


class Shifted(Curves):
    """A landmark model's curves. They are NaN past its horizon, as it has learnt nothing of later times."""

    def __init__(
        self,
        model: Model,
        paths: Paths,
        landmark: float | Floats | None,
        elapsed: Curves,
        horizon: float,
    ) -> None:
        """`elapsed` has the same curves, on a clock that reads `elapsed.entry` at each path's entry."""
        super().__init__(model, paths, elapsed.smoothing, landmark)
        self.entry = self.entry + 0 * elapsed.entry
        self._elapsed, self._horizon = elapsed, horizon

    @property
    def elapsed(self) -> Curves:
        return self._elapsed

    @property
    def is_held_out(self) -> bool:
        return self._elapsed.is_held_out

    @property
    def steps(self) -> Floats:
        starts = thinned(np.unique(self.entry[~np.isnan(self.entry)]), _MOST_STARTS_WITH_STEPS)
        return np.unique(np.add.outer(starts, np.append(self._elapsed.steps, self._horizon)))

    @property
    def midway(self) -> Floats:
        return self.entry + self._elapsed.steps[len(self._elapsed.steps) // 2]

    def for_drawing(self, bandwidth: float | None) -> "Shifted":
        elapsed = self._elapsed.of_cause(self.cause).for_drawing(bandwidth)
        return Shifted(self.model, self.paths, self.landmark, elapsed, self._horizon).of_cause(self.cause)

    def _since_entry(self, times: Floats) -> Floats:
        """A row for each curve: NaN before its entry, and infinite past the horizon."""
        times, entry = self._settle(times), self.entry[:, None]
        since, leeway = times - entry, slack(times, self.model.design.timeline.origin)
        within = np.where(since + leeway >= 0, since.clip(0, self._horizon), np.nan)
        return np.where(since - leeway > self._horizon, np.inf, within)

    def _read(self, type: str, times: Floats) -> Floats:
        return self._elapsed.of_cause(self.cause).values(type, self._on_own_clock(times))

    def _on_own_clock(self, times: Floats) -> Floats:
        since = self._since_entry(times)
        return np.where(np.isinf(since), np.nan, since) + self._elapsed.entry[:, None]

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        since = self._since_entry(times)
        if len(late := np.unique(np.broadcast_to(times, since.shape)[np.isinf(since)])):
            warn(
                f"The model forecasts up to its horizon of {self._horizon:g} after a landmark, so at times "
                f"{first_few(f'{time:g}' for time in late)} forecasts that reach further are NaN. "
                "Refit with a longer horizon=."
            )
        elif np.any(since > (last := self._elapsed.model.design.timeline.follow_up[-1]) * (1 + 1e-6)):
            warn(f"Training follow-up ends {last:g} after a landmark, so from there {consequence}.")

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._read("cumhaz", times)

    def survival(self, times: Floats) -> Floats:
        return self._read("survival", times)

    def risk(self, times: Floats) -> Floats:
        return self._read("risk", times)

    def hazard(self, times: Floats) -> Floats:
        return self._read("hazard", times)

    def inputs(self, time: float) -> Inputs:
        """Return the covariates that the model reads at this time. The curves must share one landmark."""
        since = np.fmax.reduce(self._since_entry(np.array([time])), axis=None, initial=0.0)
        return self._elapsed.inputs(since)

    def quantiles(self, probabilities: Floats) -> Floats:
        since = self._elapsed.quantiles(probabilities) - self._elapsed.entry[:, None]
        return self.entry[:, None] + np.where(since > self._horizon, np.nan, since)

    def restricted_means(self, horizons: Floats) -> Floats:
        return self._elapsed.restricted_means(self._on_own_clock(horizons))
