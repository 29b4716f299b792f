"""What released versions gave, which every later one must give too. README.md describes the files."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "0.1.0"
FORMULA = "Surv(start, stop, event) ~ marker + age + count + arm + site"
TIMES = [0.5, 1.3, 2.0, 3.5]
SMALL = {"minSplitNode": 10, "minSplitTerm": 5}
QUIET = {"seed": 1, "n_jobs": 1, "progress": False}


def cohort():
    return pd.read_csv(FOLDER / "cohort.csv")


def new_cohort():
    return pd.read_csv(FOLDER / "new_cohort.csv")


def paths():
    return new_cohort().query("id <= 3")


def rows():
    return paths().groupby("id")[["marker", "age", "count", "arm", "site"]].first()
