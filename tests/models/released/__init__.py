"""What released versions gave, which every later one must give too. README.md describes the files."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "0.1.0"
FORMAT2 = Path(__file__).parent / "format2"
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


def _as_study(data):
    """The same subjects with causes, weights and centres, each shifted a little so that no times tie."""
    cause = (data["event"] * (1 + data["id"] % 2)).to_numpy()
    return data.assign(
        start=data["start"] + (data["id"] / 1024).where(data["start"] > 0, 0),
        stop=data["stop"] + data["id"] / 1024,
        outcome=pd.Categorical.from_codes(cause, ["censored", "death", "relapse"]),
        weight=1 + data["id"] % 3,
        centre=data["id"] // 2,
    )


def study():
    return _as_study(cohort())


def new_study():
    return _as_study(new_cohort())


def study_paths():
    return new_study().query("id <= 3")
