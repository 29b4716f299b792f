"""NASA's C-MAPSS engines, FD001: the root mean squared error of the remaining life, cut at 125 cycles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from r_reference.accuracy.records.peer import Recipe, lightgbm, read_options, show, timed
from r_reference.comparators import Floats
from rocsurv import predict, rocLandmark

HORIZON, _WINDOWS = 125, (5, 20, 60)
_SENSORS = [f"setting{k}" for k in range(1, 4)] + [f"sensor{k}" for k in range(1, 22)]
_RECIPE = Recipe(400, 0.025, 16, 50, 0.3, 0.7, 10)


def load(folder: Path, part: str) -> pd.DataFrame:
    """A cycle's readings hold until the next cycle. A training engine fails after its last."""
    names = ["engine", "start", *_SENSORS]
    rows = pd.read_csv(folder / "cmapss" / f"{part}_FD001.txt", sep=r"\s+", names=names)
    is_last = rows["start"] == rows.groupby("engine")["start"].transform("max")
    return rows.assign(stop=rows["start"] + 1, event=is_last & (part == "train"))


def landmark_model(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> Floats:
    fit = rocLandmark("Surv(start, stop, event) ~ .", train, "engine", horizon=HORIZON, seed=seed, n_jobs=1)
    last, ahead = test.groupby("engine")["start"].max(), np.arange(1, HORIZON + 1)
    return predict(fit, test, "survival", landmark=last, horizon=ahead).to_numpy().sum(axis=1)


def _summaries(rows: pd.DataFrame) -> pd.DataFrame:
    """The cycle and the last values, with means and trends over each window."""
    engine, columns = rows["engine"], [rows[["start", *_SENSORS]]]
    for window in _WINDOWS:
        means = rows.groupby("engine")[_SENSORS].rolling(window, min_periods=1).mean().droplevel(0)
        columns += [means, means - means.groupby(engine).shift(window)]
    return pd.DataFrame(np.hstack(columns), index=rows.index)


def peer(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> Floats:
    left = (train.groupby("engine")["start"].transform("max") - train["start"]).clip(upper=HORIZON)
    model = lightgbm(_RECIPE, "regression", _summaries(train), left, seed)
    return model.predict(_summaries(test).groupby(test["engine"]).tail(1))


def main(arguments: Sequence[str] | None = None) -> None:
    options = read_options(
        "engines", __doc__, "cmapss/train_FD001.txt, and test_ and RUL_ beside it", arguments
    )
    train, test, rows = load(options.folder, "train"), load(options.folder, "test"), []
    truth = np.loadtxt(options.folder / "cmapss" / "RUL_FD001.txt").clip(max=HORIZON)
    for seed in options.seeds:
        for name, method in (("LightGBM", peer), ("rocLandmark", landmark_model)):
            life, seconds = timed(method, train, test, seed)
            rows.append(
                {"method": name, "error": np.mean((life - truth) ** 2) ** 0.5, "CPU-seconds": seconds}
            )
    show(rows)


if __name__ == "__main__":
    main()
