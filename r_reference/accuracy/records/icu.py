"""PhysioNet 2012: death by day 30, forecast at day 2. Each of the sets a and b is tested on the other."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from r_reference.accuracy.records.peer import Recipe, lightgbm, read_options, show, skill, timed
from rocsurv import Measurements, join_data, predict, rocLandmark

LANDMARK, HORIZON = 2, 29
_RECIPE = Recipe(400, 0.025, 12, 30, 0.25, 0.7, 10)
_AT_ADMISSION = ["Age", "Gender", "Height", "ICUType"]


def load(folder: Path) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """By set, the patients and their measurements."""
    patients = pd.read_csv(folder / "icu_patients.csv", dtype={"ICUType": "category"}).sort_values("id")
    results = pd.read_parquet(folder / "icu_measurements.parquet")
    return {
        str(name): (own.drop(columns="set"), results[results["id"].isin(own["id"])])
        for name, own in patients.groupby("set")
    }


def joined(patients: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    tests = Measurements(results, "day", "value", by="test")
    return join_data("Surv(end, dead)", patients, tests, id="id", account="return")[0]


def summaries(patients: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    by_test = results.sort_values("day", kind="stable").groupby(["id", "test"], observed=True)
    table = by_test["value"].agg(["last", "first", "min", "max", "mean", "std", "count"])
    table["since"] = LANDMARK - by_test["day"].max()
    table["second day"] = results[results["day"] > 1].groupby(["id", "test"], observed=True)["value"].mean()
    table["last less mean"] = table["last"] - table["mean"]
    wide = table.unstack().reindex(patients["id"])
    wide["count"] = wide["count"].fillna(0)
    return pd.DataFrame(np.hstack([patients[_AT_ADMISSION].astype(float), wide]))


def fit_landmark_model(rows: pd.DataFrame, seed: int, landmarks: list[float] | None) -> Any:
    formula = "Surv(tstart, tstop, dead) ~ ."
    return rocLandmark(formula, rows, "id", horizon=HORIZON, landmarks=landmarks, seed=seed, n_jobs=1)


def scores(dead: Any, risk: Any, rate: float) -> dict[str, float]:
    level = risk.mean() / dead.mean()
    return {"skill": skill(dead, risk, rate), "AUC": roc_auc_score(dead, risk), "risk / observed": level}


def main(arguments: Sequence[str] | None = None) -> None:
    options = read_options("icu", __doc__, "icu_patients.csv and icu_measurements.parquet", arguments)
    sets, found = load(options.folder), []
    rows, tables = ({name: make(*each) for name, each in sets.items()} for make in (joined, summaries))
    for seed in options.seeds:
        for train, test in ("ab", "ba"):
            died = sets[train][0]["dead"]
            score = partial(scores, sets[test][0]["dead"].to_numpy(), rate=died.mean())
            peer, seconds = timed(lightgbm, _RECIPE, "binary", tables[train], died, seed)
            found.append({"method": "LightGBM", **score(peer.predict(tables[test])), "CPU-seconds": seconds})
            for name, landmarks in (("rocLandmark, landmarks=[2]", [2.0]), ("rocLandmark", None)):
                fit, seconds = timed(fit_landmark_model, rows[train], seed, landmarks)
                risk = timed(predict, fit, rows[test], "risk", landmark=LANDMARK, horizon=HORIZON)[0]
                found.append({"method": name, **score(risk.to_numpy()[:, 0]), "CPU-seconds": seconds})
    show(found)


if __name__ == "__main__":
    main()
