"""The methods in the comparison on real cohorts. Each answers the same two questions about held-out rows."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

import rocsurv
from r_reference.accuracy.cohorts import Study
from r_reference.comparators import NODE_SIZES, Floats, baseline_rows, fit_cox, ranger_curves
from rocsurv.data.read import read_training
from rocsurv.evaluation.followed import follow

RESPONSE = "Surv(start, stop, event)"
# ranger keeps a curve in every leaf, so its cost grows with the number of distinct times.
_MOST_RANGER_TIMES = 200


class Contender(Protocol):
    def marker(self, rows: pd.DataFrame, times: Floats) -> Floats:
        """Rows x times: how risky each row is, at the times that it holds."""

    def survival(self, rows: pd.DataFrame, landmark: float, times: Floats) -> Floats:
        """Rows x times: survival from the landmark, for the rows that hold just after it."""


class Forest:
    def __init__(self, train: Study, test: pd.DataFrame, seed: int, tuned: bool = False) -> None:
        grow = rocsurv.tuneForest if tuned else rocsurv.rocForest
        self.fit = grow(f"{RESPONSE} ~ .", train.data, id="id", seed=seed, n_jobs=1, progress=False)
        self._covariates, self._last = train.covariates, train.data["stop"].max()

    def marker(self, rows: pd.DataFrame, times: Floats) -> Floats:
        return self.fit.predict(rows[self._covariates], "hazard", times=times.clip(max=self._last)).to_numpy()

    def survival(self, rows: pd.DataFrame, landmark: float, times: Floats) -> Floats:
        times = times.clip(max=self._last)
        return self.fit.predict(rows[self._covariates], times=times, landmark=landmark).to_numpy()


class Cox:
    def __init__(self, train: Study, test: pd.DataFrame, seed: int) -> None:
        self.model = fit_cox(train.data, train.covariates, event="event")

    def marker(self, rows: pd.DataFrame, times: Floats) -> Floats:
        # A matrix product can give equal rows results that differ in the last bit, which would break a tie.
        return np.tile(self.model.linear_predictor(rows).round(10)[:, None], len(times))

    def survival(self, rows: pd.DataFrame, landmark: float, times: Floats) -> Floats:
        return self.model.survival(rows.assign(start=landmark), times)


class BaselineForest:
    """ranger on the covariates at entry. It has no delayed entry, so it counts time from entry instead."""

    def __init__(self, train: Study, test: pd.DataFrame, seed: int) -> None:
        rows, new = (baseline_rows(data, event="event") for data in (train.data, test))
        covariates = train.covariates + ["start"] * (rows["start"].nunique() > 1)
        durations = (rows["stop"] - rows["start"]).to_numpy(float)
        self._steps = np.unique(durations)
        if len(self._steps) > _MOST_RANGER_TIMES:
            shares = np.linspace(0, 1, _MOST_RANGER_TIMES + 1)[1:]
            self._steps = np.quantile(self._steps, shares, method="higher")
        rows["stop"] = self._steps[np.searchsorted(self._steps, durations)]
        curves = ranger_curves(
            rows, covariates, new, self._steps, event="event", seed=seed, min_node_size=NODE_SIZES
        )
        self._cumhaz = np.pad(-np.log(curves.survival), ((0, 0), (1, 0)))
        self._ids, self._entry, self._window = pd.Index(new["id"]), new["start"].to_numpy(), train.horizon

    def _gained(self, rows: pd.DataFrame, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard gained between two times, and over how much of ranger's own time axis."""
        subjects = self._ids.get_indexer(rows["id"])[:, None]
        ends = [np.clip(time - self._entry[subjects], 0, self._steps[-1]) for time in (start, stop)]
        before, after = (self._cumhaz[subjects, np.searchsorted(self._steps, end, "right")] for end in ends)
        return after - before, ends[1] - ends[0]

    def marker(self, rows: pd.DataFrame, times: Floats) -> Floats:
        gained, span = self._gained(rows, times - self._window, times + self._window)
        return np.divide(gained, span, out=np.zeros_like(gained), where=span > 0)

    def survival(self, rows: pd.DataFrame, landmark: float, times: Floats) -> Floats:
        return np.exp(-self._gained(rows, np.full(len(times), landmark), times)[0])


class NoCovariates:
    """The Kaplan-Meier curve of the training subjects at risk at the landmark."""

    def __init__(self, train: Study, test: pd.DataFrame, seed: int) -> None:
        self._cohort = read_training(f"{RESPONSE} ~ .", train.data, id="id")[0]

    def marker(self, rows: pd.DataFrame, times: Floats) -> Floats:
        return np.zeros((len(rows), len(times)))

    def survival(self, rows: pd.DataFrame, landmark: float, times: Floats) -> Floats:
        followed = follow(self._cohort, landmark)
        return np.tile([followed.kaplan_meier(time)[0] for time in times], (len(rows), 1))


CONTENDERS: dict[str, Callable[[Study, pd.DataFrame, int], Contender]] = {
    "forest": Forest,
    "tuned": partial(Forest, tuned=True),
    "cox": Cox,
    "baseline": BaselineForest,
    "none": NoCovariates,
}
