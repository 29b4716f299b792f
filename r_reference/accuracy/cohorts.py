"""Five real cohorts with changing covariates, from the package SurvSet, in one layout."""

from typing import NamedTuple

import pandas as pd

from rocsurv import datasets

OUTCOME = ["id", "start", "stop", "event"]


class Study(NamedTuple):
    data: pd.DataFrame  # OUTCOME and the covariates, sorted by id and start
    landmarks: tuple[float, ...]
    horizon: float

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.data if name not in OUTCOME]


# Landmarks and horizon, in each cohort's unit: months, days, weeks, years of age, years.
PLANS = {
    "aids": ((0, 2, 6, 12), 6),
    "heart": ((0, 30, 90), 180),
    "Rossi": ((0, 13, 26, 39), 13),
    "oldmort": ((60, 65, 70, 75, 80), 5),
    "csl": ((0, 1, 2, 4), 2),
}


def load(name: str) -> Study:
    if name == "aids":
        return Study(datasets.load_aids().rename(columns={"patient": "id"}), *PLANS[name])
    from SurvSet.data import SurvLoader

    data = (
        SurvLoader().load_dataset(name)["df"].rename(columns={"pid": "id", "time": "start", "time2": "stop"})
    )
    data = data.rename(columns=lambda column: column.removeprefix("num_").removeprefix("fac_"))
    if name == "Rossi":  # a count and a grade, which SurvSet holds as factors
        data = data.astype({"prio": float, "educ": float})
    if name == "csl":  # measured at the end of its interval, so it would give the outcome away
        data = data.drop(columns="prot")
    return Study(data.sort_values(["id", "start"], ignore_index=True), *PLANS[name])
