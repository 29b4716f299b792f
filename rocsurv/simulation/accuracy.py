"""New subjects with known survival, and a prediction's integrated absolute error against it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.errors import RocsurvError
from rocsurv.simulation.layout import DEFAULT_VISITS, interval_form
from rocsurv.simulation.population import SCENARIOS, event_time_quantiles, scenario_name
from rocsurv.simulation.scenario import Floats


@dataclass(frozen=True)
class Holdout:
    """A test set. Score a fit with `error(predict(fit, paths, id="id", times=times).to_numpy())`."""

    paths: pd.DataFrame  # id, start, stop, z1, ...; everyone's runs from 0 past the last of `times`
    times: Floats  # the midpoints of equal steps, so that a mean over them is an integral
    survival: Floats  # the truth, subjects x times

    @property
    def baseline(self) -> pd.DataFrame:
        """The covariates at time 0, a row per subject, for methods that cannot follow a path."""
        first_rows = self.paths.drop_duplicates("id")
        return first_rows.drop(columns=["id", "start", "stop"]).reset_index(drop=True)

    def error(self, predicted: ArrayLike) -> float:
        """The mean of |predicted - true survival| over subjects and time."""
        survival = np.asarray(predicted, dtype=float)
        if survival.shape != self.survival.shape:
            raise RocsurvError(f"Expected subjects x times, {self.survival.shape}, not {survival.shape}.")
        return float(np.abs(survival - self.survival).mean())


def draw_holdout(
    scenario: str | float, n: int = 500, *, seed: int, visits: int = DEFAULT_VISITS, n_times: int = 100
) -> Holdout:
    """New subjects, followed up to the 0.95 quantile of the event time whether or not they would live.

    Give the `visits` that the training data had. The subjects are new even if `simu` had the same seed.
    """
    name = scenario_name(scenario)
    model, rng = SCENARIOS[name], np.random.default_rng([2, seed])
    subjects = model.draw(rng, n)
    horizon = event_time_quantiles(name, 0.95)
    paths = interval_form(name, subjects, np.full(n, horizon), np.zeros(n, dtype=bool), rng, visits)
    times = (np.arange(n_times) + 0.5) * horizon / n_times
    return Holdout(paths.drop(columns="death"), times, np.exp(-model.cumhaz(subjects)(times[:, None])).T)
