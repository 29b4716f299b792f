"""The one method in the comparison on real cohorts that `compare` does not know by name."""

import numpy as np
import pandas as pd

from r_reference.accuracy.cohorts import Study
from r_reference.comparators import NODE_SIZES, Floats, baseline_rows, ranger_curves

# ranger keeps a curve in every leaf, so its cost grows with the number of distinct times.
_MOST_RANGER_TIMES = 200


class BaselineForest:
    """ranger on the covariates at entry. It has no delayed entry, so it counts time from entry instead."""

    def __init__(self, study: Study, seed: int, train: pd.DataFrame) -> None:
        test = study.data[~study.data["id"].isin(train["id"])].astype(train.dtypes)
        rows, new = (baseline_rows(data, event="event") for data in (train, test))
        covariates = study.covariates + ["start"] * (rows["start"].nunique() > 1)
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
        self._ids, self._entry = pd.Index(new["id"]), new["start"].to_numpy()

    def __call__(self, rows: pd.DataFrame, times: Floats, landmark: float | None) -> Floats:
        subjects = self._ids.get_indexer(rows["id"])[:, None]
        before, after = (
            self._cumhaz[subjects, np.searchsorted(self._steps, time - self._entry[subjects], "right")]
            for time in (np.array([landmark]), times)
        )
        return 1 - np.exp(before - after)
