"""One package on one workload, in a process of its own: data frame in, curves out."""

import json
import math
import pickle
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rocsurv
from r_reference.benchmark.workloads import FORMULA, WORKLOADS, Problem

Figures = dict[str, float]

N_TREES, MIN_NODE, MIN_LEAF = 500, 30, 15
_OUTCOME = ["id", "start", "stop", "death"]
_MOST_RUNS, _SECONDS_FOR_REPEATS = 7, 20


def _timed(fit: Callable[[], Any], predict: Callable[[Any], object]) -> tuple[Any, Figures]:
    """The model, the median times of as many runs as there is time for, and the first run's peak memory."""
    seconds: list[tuple[float, float]] = []
    peak = 0
    while len(seconds) < _MOST_RUNS and np.sum(seconds) < _SECONDS_FOR_REPEATS:
        model = None
        started = time.perf_counter()
        model = fit()
        fitted = time.perf_counter()
        predict(model)
        seconds.append((fitted - started, time.perf_counter() - fitted))
        peak = peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    fitting, predicting = np.median(seconds, axis=0)
    peak_bytes = peak * (1 if sys.platform == "darwin" else 1024)
    return model, {
        "runs": len(seconds),
        "fit s": fitting,
        "curves s": predicting,
        "peak MB": peak_bytes / 1e6,
    }


def _megabytes(model: object) -> float:
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    return (len(rest) + sum(buffer.raw().nbytes for buffer in buffers)) / 1e6


def _at(times: np.ndarray, steps: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(curves)), curves])[:, np.searchsorted(steps, times, side="right")]


def _baseline(problem: Problem) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The peers cannot follow a path, so they get the covariates at entry."""
    first_rows = problem.training.drop_duplicates("id").drop(columns=_OUTCOME).reset_index(drop=True)
    outcome = problem.training.drop_duplicates("id", keep="last")[["stop", "death"]].reset_index(drop=True)
    return first_rows, outcome, problem.paths.drop_duplicates("id")[list(first_rows)]


def run_rocsurv(problem: Problem, threads: int, calibrate: bool = False, **options: Any) -> Figures:
    def fit(n_trees: int = N_TREES, rows: int | None = None) -> Any:
        control = {"numTree": n_trees, "minSplitNode": MIN_NODE, "minSplitTerm": MIN_LEAF}
        control["calibrate"], data = calibrate, problem.training[:rows]
        return rocsurv.rocTree(FORMULA, data, "id", control=control, seed=1, n_jobs=threads, **options)

    return _run_ours(problem, fit)


def run_blend(problem: Problem, threads: int) -> Figures:
    """With its own defaults, since it needs no tuning."""

    def fit(n_trees: int | None = None, rows: int | None = None) -> Any:
        data, control = problem.training[:rows], {"numTree": n_trees}
        return rocsurv.rocBlend(FORMULA, data, "id", control=control, seed=1, n_jobs=threads)

    return _run_ours(problem, fit)


def _run_ours(problem: Problem, fit: Callable[..., Any]) -> Figures:
    fit(n_trees=10, rows=1000).predict(problem.paths[:5])  # start-up is measured on its own
    model, figures = _timed(fit, lambda model: model.predict(problem.paths).to_numpy())
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Training follow-up ends")
        model.save(Path(folder, "model"))
        return figures | {
            "model MB": _megabytes(vars(model)),
            "saved MB": Path(folder, "model").stat().st_size / 1e6,
            "error": problem.error(model.predict(problem.paths, times=problem.times).to_numpy()),
        }


def run_sksurv(problem: Problem, threads: int) -> Figures:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    covariates, outcome, new = _baseline(problem)
    forest = RandomSurvivalForest(
        n_estimators=N_TREES,
        max_features=math.ceil(math.sqrt(covariates.shape[1])),
        min_samples_split=MIN_NODE,
        min_samples_leaf=MIN_LEAF,
        n_jobs=threads,
        random_state=1,
    )
    model, figures = _timed(
        lambda: forest.fit(covariates, Surv.from_dataframe("death", "stop", outcome)),
        lambda model: model.predict_survival_function(new, return_array=True),
    )
    curves = _at(problem.times, model.unique_times_, model.predict_survival_function(new, return_array=True))
    return figures | {"model MB": _megabytes(model), "error": problem.error(curves)}


def run_ranger(problem: Problem, threads: int) -> Figures:
    covariates, outcome, new = _baseline(problem)
    script = Path(__file__).parents[1] / "R" / "benchmark.R"
    with tempfile.TemporaryDirectory() as folder:
        covariates.join(outcome).to_csv(Path(folder, "training.csv"), index=False)
        new.to_csv(Path(folder, "new.csv"), index=False)
        subprocess.run(["Rscript", script, *map(str, (N_TREES, MIN_NODE, threads))], cwd=folder, check=True)
        table = np.loadtxt(Path(folder, "curves.txt"))
        figures = dict(
            zip(
                ("fit s", "curves s", "peak MB", "model MB"),
                np.loadtxt(Path(folder, "figures.txt")),
                strict=True,
            )
        )
    return figures | {"runs": 1, "error": problem.error(_at(problem.times, table[0], table[1:]))}


CONTENDERS: dict[str, Callable[..., Figures]] = {
    "rocsurv": run_rocsurv,
    "calibrated": partial(run_rocsurv, calibrate=True),
    "blend": run_blend,
    "scikit-survival": run_sksurv,
    "ranger": run_ranger,
}

if __name__ == "__main__":
    workload = WORKLOADS[sys.argv[1]]
    print(json.dumps(CONTENDERS[sys.argv[2]](workload.problem(), int(sys.argv[3]), **workload.options)))
