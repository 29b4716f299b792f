"""PhysioNet 2019, hospital A: sepsis within 12 hours, forecast every hour, for ids divisible by 3."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from r_reference.accuracy.records.peer import Recipe, lightgbm, read_options, show, skill, timed
from rocsurv import predict, rocLandmark

HORIZON, _WARNING = 12, 6  # the label turns 1 so many hours before onset
_RECIPE = Recipe(300, 0.04, 16, 300, 0.3, 0.3, 200)
_AT_ADMISSION = ["Age", "Gender", "Unit1", "HospAdmTime"]
_OWN = ["id", "start", "stop", "outcome"]
_ONE_PATIENT = """
import sys, time, warnings, pandas as pd, rocsurv
warnings.simplefilter("ignore")
rows, began = pd.read_pickle(sys.argv[2]), time.perf_counter()
fit = rocsurv.load(sys.argv[1])
for _ in range(22):
    print(time.perf_counter() - began)
    began = time.perf_counter()
    rocsurv.predict(fit, rows, "risk", landmark=rows["start"].max(), horizon=12, cause="sepsis").to_numpy()
"""


def load(folder: Path) -> pd.DataFrame:
    """A row for each hour before onset or discharge. Stays flagged from their first row are left out."""
    rows = pd.read_parquet(folder / "sepsis.parquet").sort_values(["id", "ICULOS"], ignore_index=True)
    hour, stay = rows["ICULOS"].astype(float), rows["id"]
    onset = hour.where(rows["SepsisLabel"] == 1).groupby(stay).transform("min") + _WARNING
    end = onset.fillna(hour.groupby(stay).transform("max") + 1)
    is_kept = (hour < end) & (onset != hour.groupby(stay).transform("min") + _WARNING)
    rows = rows.drop(columns=["ICULOS", "SepsisLabel", "Unit2"])[is_kept].dropna(axis=1, how="all")
    rows = rows.assign(start=hour, stop=hour[is_kept].groupby(stay).shift(-1).fillna(end))
    codes = (rows["stop"] == end[is_kept]) * (1 + onset[is_kept].isna())
    outcome = pd.Categorical.from_codes(codes.to_numpy(), pd.Index(["none", "sepsis", "discharge"]))
    return rows.assign(outcome=outcome).reset_index(drop=True)


def has_onset(rows: pd.DataFrame) -> Any:
    onset = rows["stop"].where(rows["outcome"] == "sepsis").groupby(rows["id"]).transform("max")
    return (onset <= rows["start"] + HORIZON).to_numpy()


def summaries(rows: pd.DataFrame) -> pd.DataFrame:
    tests, stay, hour = rows.drop(columns=_OWN + _AT_ADMISSION), rows["id"], rows["start"]
    is_measured = tests.notna()
    since = is_measured.mul(hour, axis=0).where(is_measured).groupby(stay).ffill().rsub(hour, axis=0)
    rate = is_measured.groupby(stay).cumsum().div(stay.groupby(stay).cumcount() + 1, axis=0)
    return pd.DataFrame(
        np.hstack([rows[[*_AT_ADMISSION, "start"]], tests.groupby(stay).ffill(), since, rate])
    )


def fit_peer(rows: pd.DataFrame, seed: int) -> Any:
    return lightgbm(_RECIPE, "binary", summaries(rows), has_onset(rows), seed)


def fit_landmark_model(rows: pd.DataFrame, seed: int) -> Any:
    return rocLandmark("Surv(start, stop, outcome) ~ .", rows, "id", horizon=HORIZON, seed=seed, n_jobs=1)


def hourly_risk(fit: Any, rows: pd.DataFrame) -> Any:
    return predict(fit, rows, "risk", landmark="visits", horizon=HORIZON, cause="sepsis").to_numpy()[:, 0]


def scores(train: pd.DataFrame, test: pd.DataFrame, risk: Any) -> dict[str, float]:
    seen, onset = pd.Series(has_onset(train)), has_onset(test)
    by_hour = test["start"].map(seen.groupby(train["start"].to_numpy()).mean()).fillna(seen.mean()).to_numpy()
    return {
        "skill": skill(onset, risk, seen.mean()),
        "against each hour's rate": skill(onset, risk, by_hour),
        "AUC": roc_auc_score(onset, risk),
        "risk / observed": risk.mean() / onset.mean(),
    }


def time_one_patient(fit: Any, rows: pd.DataFrame) -> str:
    """In a new process, from the saved fit."""
    with tempfile.TemporaryDirectory() as folder:
        model, patient = Path(folder, "model"), Path(folder, "patient")
        fit.save(model)
        rows.to_pickle(patient)
        output = subprocess.check_output([sys.executable, "-c", _ONE_PATIENT, model, patient], text=True)
        loading, first, *later = map(float, output.split())
        size, usual = model.stat().st_size / 1e6, 1e3 * statistics.median(later)
    return (
        f"The file has {size:.0f} MB, and loads in {loading:.2f} s. From {len(rows)} hours, "
        f"a first forecast takes {first:.2f} s, and later ones {usual:.0f} ms."
    )


def main(arguments: Sequence[str] | None = None) -> None:
    options = read_options("sepsis", __doc__, "sepsis.parquet", arguments)
    rows, found = load(options.folder), []
    train, test = rows[rows["id"] % 3 != 0], rows[rows["id"] % 3 == 0]
    for seed in options.seeds:
        peer, seconds = timed(fit_peer, train, seed)
        risk = peer.predict(summaries(test))
        found.append({"method": "LightGBM", **scores(train, test, risk), "CPU-seconds": seconds})
        fit, seconds = timed(fit_landmark_model, train, seed)
        risk = timed(hourly_risk, fit, test)[0]
        found.append({"method": "rocLandmark", **scores(train, test, risk), "CPU-seconds": seconds})
    show(found)
    print(time_one_patient(fit, test[test["id"] == test["id"].iloc[0]].drop(columns="outcome")))


if __name__ == "__main__":
    main()
