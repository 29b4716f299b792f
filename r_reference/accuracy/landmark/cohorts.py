"""Cross-validated Brier skill from landmarks on seven real cohorts, with predicted over observed risk."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from r_reference.accuracy.landmark.forecasts import METHODS, skill_and_level
from rocsurv import datasets

# The landmarks scored, and the horizon.
COHORTS: dict[str, tuple[list[float], float]] = {
    "pbcseq": ([0, 1, 2, 3, 5], 4),
    "renal": ([1, 2, 4, 6], 4),
    "paquid": ([3, 5, 8, 10], 5),
    "heart_valve": ([1, 2, 3], 4),
    "aids": ([0, 2, 6, 12], 6),
    "prothro": ([0, 1, 2, 4], 3),
    "wbc_cml": ([0.5, 1, 2, 3], 3),
}
FOLDER = "has NAME.csv for each cohort but aids, with the columns id, start, stop, event and the covariates"


def load(folder: Path, name: str) -> pd.DataFrame:
    if name == "aids":
        return datasets.load_aids().rename(columns={"patient": "id"})
    return pd.read_csv(folder / f"{name}.csv").sort_values(["id", "start"])


def with_noise(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The same outcomes, with covariates and visits that say nothing of them."""
    random, last = np.random.default_rng(seed), data.groupby("id")[["stop", "event"]].last()
    visits = np.append(0, np.sort(random.uniform(0, last["stop"].max(), 14)))
    rows = last.join(data.groupby("id")["start"].min().rename("entry")).reset_index()
    rows = rows.merge(pd.DataFrame({"start": visits}), how="cross")
    rows["next"] = rows.groupby("id")["start"].shift(-1).fillna(np.inf)
    rows = rows[(rows["start"] < rows["stop"]) & (rows["entry"] < rows["next"])].reset_index(drop=True)
    covariates = data.drop(columns=["id", "start", "stop", "event"])
    noise = covariates.iloc[random.integers(len(data), size=len(rows))].reset_index(drop=True)
    return noise.assign(
        id=rows["id"],
        start=np.maximum(rows["start"], rows["entry"]),
        stop=np.minimum(rows["stop"], rows["next"]),
        event=rows["event"] * (rows["stop"] <= rows["next"]),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    prog = "python -m r_reference.accuracy.landmark.cohorts"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help=FOLDER)
    add("--cohorts", nargs="+", choices=COHORTS, default=list(COHORTS))
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--seeds", nargs="+", type=int, default=[1], help="one for each split into folds (default 1)")
    add("--noise", action="store_true", help="replace the covariates and the times of visits by noise")
    options = parser.parse_args(arguments)
    scores = np.empty((len(options.cohorts), len(options.methods), len(options.seeds), 2))
    for i, j, k in tqdm(list(np.ndindex(scores.shape[:3])), unit="score", disable=None):
        name, seed = options.cohorts[i], options.seeds[k]
        data = with_noise(load(options.folder, name), seed) if options.noise else load(options.folder, name)
        scores[i, j, k] = skill_and_level(data, METHODS[options.methods[j]], *COHORTS[name], seed)
    print(f"| Cohort | Landmarks | Horizon | {' | '.join(options.methods)} |")
    print("|" + " --- |" * (3 + len(options.methods)))
    for name, row in zip(options.cohorts, scores.mean(axis=2), strict=True):
        (landmarks, horizon), cells = COHORTS[name], (f"{skill:.1f} ({level:.2f})" for skill, level in row)
        print(f"| {name} | {', '.join(map(str, landmarks))} | {horizon} | {' | '.join(cells)} |")
    print(f"| Mean | | | {' | '.join(f'{skill:.1f}' for skill in scores[..., 0].mean(axis=(0, 2)))} |")


if __name__ == "__main__":
    main()
