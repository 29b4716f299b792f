"""The six cohorts: each as rocsurv is given it, and as the intervals that R makes of it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import rocsurv
from r_reference import bridge

INTERVALS = "Surv(start, stop, event)"


@contextmanager
def expecting(*messages: str) -> Iterator[None]:
    """Let through only the warnings that start with these words."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", rocsurv.RocsurvWarning)
        for message in messages:
            warnings.filterwarnings("ignore", message, rocsurv.RocsurvWarning)
        yield


@dataclass(frozen=True)
class Cohort:
    source: str | Callable[[], pd.DataFrame]  # the name of a data set of R's survival, or what makes one
    response: str
    covariates: tuple[str, ...]
    id: str | None = None
    time_var: str | None = None

    @cached_property
    def data(self) -> pd.DataFrame:
        """Rows are labelled from 1, as in R, and without an id those labels are the ids."""
        data = bridge.from_r(self.r_frame) if isinstance(self.source, str) else self.source()
        return data.set_axis(pd.RangeIndex(1, len(data) + 1))

    @property
    def r_frame(self) -> Any:
        if isinstance(self.source, str):
            return bridge.evaluate('getExportedValue("survival", name)', name=self.source)
        return bridge.to_r(self.data)

    @property
    def ids(self) -> np.ndarray:
        """By row of `data`."""
        return (self.data.index if self.id is None else self.data[self.id]).to_numpy()

    @cached_property
    def intervals(self) -> pd.DataFrame:
        given = {"data": self.data, "response": self.response, "covariates": self.covariates, "id": self.id}
        if self.time_var is None:
            return bridge.call("intervals_from_rows", **given)
        return bridge.call("intervals_from_visits", **given, timeVar=self.time_var)

    def formula(self, response: str | None = None) -> str:
        return f"{response or self.response} ~ {' + '.join(self.covariates)}"

    def fit(self, data: Any = None, **options: Any) -> Any:
        data = self.data if data is None else data
        with expecting("Missing values"):
            return rocsurv.rocTree(
                self.formula(), data, self.id, timeVar=self.time_var, seed=1, n_jobs=1, **options
            )


COHORTS = {
    "AIDS trial": Cohort(
        rocsurv.datasets.load_aids, INTERVALS, ("CD4", "drug", "gender", "prevOI", "AZT"), "patient"
    ),
    "AIDS-style": Cohort(
        partial(rocsurv.datasets.simu_aids, seed=1),
        INTERVALS,
        ("karnofsky", "infections", "CD4", "hemoglobin", "drug"),
        "patient",
    ),
    # A status of 1 or 2, and missing values.
    "lung": Cohort("lung", "Surv(time, status)", ("age", "sex", "ph.ecog", "wt.loss")),
    # A factor of four levels, and many tied deaths.
    "veteran": Cohort("veteran", "Surv(time, status)", ("karno", "celltype", "age", "trt")),
    # A state that nobody starts in.
    "heart": Cohort("heart", INTERVALS, ("age", "year", "surgery", "transplant"), "id"),
    # Visits. Cholesterol is often missing, so values carry forward and some subjects enter late.
    "pbcseq": Cohort(
        "pbcseq",
        "Surv(futime, status == 2)",
        ("bili", "albumin", "chol", "edema", "age", "sex"),
        "id",
        "day",
    ),
}
