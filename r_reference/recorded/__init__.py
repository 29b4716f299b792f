"""Results recorded from R rocTree 1.1.1. README.md in this folder describes the files."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_FOLDER = Path(__file__).parent
CASES = sorted(path.parent.name for path in _FOLDER.glob("*/expected.json"))


class Case(NamedTuple):
    data: pd.DataFrame  # id, start, stop, death, z1, ...
    newdata: pd.DataFrame
    control: dict[str, Any]  # as R was given it
    expected: dict[str, Any]

    @property
    def is_forest(self) -> bool:
        return "inbag" in self.expected

    @property
    def our_control(self) -> dict[str, Any]:
        """R's control, with R's own bootstrap samples and its ranking at every follow-up time."""
        if self.is_forest:
            return self.control | {"inbag": self.expected["inbag"], "refresh": "exact"}
        return self.control


def load_case(name: str) -> Case:
    folder = _FOLDER / name
    data, newdata = (pd.read_csv(folder / f"{x}.csv") for x in ("data", "newdata"))
    control, expected = (json.loads((folder / f"{x}.json").read_text()) for x in ("control", "expected"))
    return Case(data, newdata, control, expected)


def long_form(intervals: pd.DataFrame, times: Any = None) -> pd.DataFrame:
    """rocTree's layout: a row for each subject at each of `times`, by default the follow-up times."""
    times = np.unique(intervals.groupby("id")["stop"].max() if times is None else times)
    row, time = np.nonzero(
        (intervals[["start"]].to_numpy() < times) & (times <= intervals[["stop"]].to_numpy())
    )
    rows = intervals.iloc[row].reset_index(drop=True)
    rows.insert(1, "Time", times[time])
    if "death" in rows:
        rows["death"] = rows["death"].where(rows["Time"] == rows["stop"], 0)
    return rows.drop(columns=["start", "stop"])
