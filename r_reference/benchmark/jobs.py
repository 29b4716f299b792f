"""One timed job, in a process of its own: `python jobs.py JOB FOLDER THREADS OPTIONS`.

The peers' own Python runs this file too, so it imports nothing of the project's
until a job needs it. The data is in FOLDER, curves go back there, and figures are printed as JSON.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Figures = dict[str, float]

FORMULA = "Surv(start, stop, death) ~ ."
N_TREES, MIN_NODE, MIN_LEAF = 500, 30, 15
_OUTCOME = ["id", "start", "stop", "death"]
_MOST_RUNS, _SECONDS_FOR_REPEATS = 7, 4


class Given(NamedTuple):
    training: pd.DataFrame
    paths: pd.DataFrame  # of the subjects to predict
    times: np.ndarray
    threads: int

    @classmethod
    def read(cls, folder: Path, threads: int) -> "Given":
        training, paths = (pd.DataFrame(dict(np.load(folder / f"{x}.npz"))) for x in ("training", "paths"))
        return cls(training, paths, np.load(folder / "times.npy"), threads)

    def at_entry(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """The peers cannot follow a path, so they get the first covariates: seen, outcomes, and new."""
        seen = self.training.drop_duplicates("id").drop(columns=_OUTCOME).reset_index(drop=True)
        outcome = self.training.drop_duplicates("id", keep="last")[["stop", "death"]].reset_index(drop=True)
        return seen, outcome, self.paths.drop_duplicates("id")[list(seen)]


def _peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent's peak there
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _timed(fit: Callable[[], Any], **uses: Callable[[Any], object]) -> tuple[Any, Figures]:
    """The model, the median times of as many runs as there is time for, and the first run's peak memory."""
    seconds: list[np.ndarray] = []
    peak = 0.0
    while len(seconds) < _MOST_RUNS and np.sum(seconds) < _SECONDS_FOR_REPEATS:
        model, marks = None, [time.perf_counter()]
        model = fit()
        for use in uses.values():
            marks.append(time.perf_counter())
            use(model)
        seconds.append(np.diff([*marks, time.perf_counter()]))
        peak = peak or _peak_megabytes()
    return model, dict(zip(["fit", *uses], np.median(seconds, axis=0), strict=True)) | {"peak MB": peak}


def _at(times: np.ndarray, steps: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(curves)), curves])[:, np.searchsorted(steps, times, side="right")]


def _fitter(given: Given, model: str, **options: Any) -> Callable[..., Any]:
    import rocsurv

    warnings.filterwarnings("ignore", "Training follow-up ends")
    control: dict[str, Any] = {"numTree": N_TREES, "minSplitNode": MIN_NODE, "minSplitTerm": MIN_LEAF}
    control |= {"calibrate": model == "calibrated"}
    call: Any = rocsurv.rocBlend if model == "blend" else rocsurv.rocTree

    def fit(rows: int | None = None) -> Any:
        """Blends choose their own controls."""
        own = control if call is rocsurv.rocTree else None
        return call(
            FORMULA, given.training[:rows], "id", control=own, seed=1, n_jobs=given.threads, **options
        )

    return fit


def ours(given: Given, model: str = "forest", **options: Any) -> tuple[Figures, np.ndarray]:
    fit = _fitter(given, model, **options)
    fit(rows=1000).predict(given.paths[:5])  # start-up is measured on its own
    fitted, figures = _timed(fit, curves=lambda fitted: fitted.predict(given.paths).to_numpy())
    return figures, fitted.predict(given.paths, times=given.times).to_numpy()


def around_a_fit(
    given: Given, model: str, uses: list[str], n_new: int = 0, **options: Any
) -> tuple[Figures, None]:
    """The times of some calls on a fit. Risks are for `n_new` subjects, at the median event time."""
    import rocsurv

    new = given.paths.sample(n_new, replace=True, random_state=1).assign(id=np.arange(n_new))
    middle = given.training["stop"][given.training["death"] > 0].median()

    def limits(fitted: Any) -> object:
        return fitted.predict(given.paths, times=given.times, confInt=0.95).lower

    every: dict[str, Callable[[Any], object]] = {
        "risks": lambda fitted: fitted.predict(new, times=[middle]).to_numpy(),
        "importance": lambda fitted: rocsurv.importance(fitted, seed=1),
        "limits": limits,
        "limits again": limits,
        "explain": lambda fitted: rocsurv.explain(fitted, given.training).table,
    }
    fit = _fitter(given, model, **options)
    small = fit(rows=100 if uses else None)
    for name in uses:
        every[name](small)
    return _timed(fit, **{name: every[name] for name in uses})[1], None


def scikit_survival(given: Given) -> tuple[Figures, np.ndarray]:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    seen, outcome, new = given.at_entry()
    forest = RandomSurvivalForest(
        n_estimators=N_TREES,
        max_features=math.ceil(math.sqrt(seen.shape[1])),
        min_samples_split=MIN_NODE,
        min_samples_leaf=MIN_LEAF,
        n_jobs=given.threads,
        random_state=1,
    )
    _, figures = _timed(
        lambda: forest.fit(seen, Surv.from_dataframe("death", "stop", outcome)),
        curves=lambda _: forest.predict_survival_function(new, return_array=True),
    )
    return figures, _at(given.times, forest.unique_times_, forest.predict_survival_function(new, True))


def ranger(given: Given) -> tuple[Figures, np.ndarray]:
    seen, outcome, new = given.at_entry()
    command = ["Rscript", Path(__file__).parents[1] / "R" / "benchmark.R", N_TREES, MIN_NODE, given.threads]
    with tempfile.TemporaryDirectory() as folder:
        seen.join(outcome).to_csv(Path(folder, "training.csv"), index=False)
        new.to_csv(Path(folder, "new.csv"), index=False)
        subprocess.run(list(map(str, command)), cwd=folder, check=True)
        table, figures = (np.loadtxt(Path(folder, name)) for name in ("curves.txt", "figures.txt"))
    return dict(zip(["fit", "curves", "peak MB"], figures, strict=True)), _at(
        given.times, table[0], table[1:]
    )


def xgboost_cox(given: Given) -> tuple[Figures, np.ndarray]:
    """It gives only a score, so Breslow's baseline is added to the fit."""
    import xgboost

    seen, outcome, new = given.at_entry()
    stop, died = outcome["stop"].to_numpy(), outcome["death"].to_numpy() > 0
    settings = {"objective": "survival:cox", "max_depth": 4, "eta": 0.05, "nthread": given.threads, "seed": 1}

    def fit() -> tuple[Any, np.ndarray]:
        rows = xgboost.DMatrix(seen, np.where(died, stop, -stop), nthread=given.threads)
        model, order = xgboost.train(settings, rows, N_TREES), np.argsort(stop)
        risk_from = np.cumsum(model.predict(rows)[order][::-1], dtype=float)[::-1]
        steps = died[order] / risk_from[np.searchsorted(stop[order], stop[order])]
        return model, np.append(0, np.cumsum(steps))[np.searchsorted(stop[order], given.times, side="right")]

    def curves(fitted: tuple[Any, np.ndarray]) -> np.ndarray:
        return np.exp(-np.outer(fitted[0].predict(xgboost.DMatrix(new)), fitted[1]))

    fitted, figures = _timed(fit, curves=curves)
    return figures, curves(fitted)


def comprisk_forest(given: Given) -> tuple[Figures, np.ndarray]:
    from comprisk import CompetingRiskForest

    seen, outcome, new = (table.to_numpy(float) for table in given.at_entry())

    def fit(n_trees: int = N_TREES) -> Any:
        sizes = {"min_samples_split": MIN_NODE, "min_samples_leaf": MIN_LEAF}
        forest = CompetingRiskForest(n_trees, **sizes, random_state=1, n_jobs=given.threads)
        return forest.fit(seen, outcome[:, 0], outcome[:, 1].astype(int))

    def curves(forest: Any) -> np.ndarray:
        return 1 - forest.predict_cif(new, given.times)[:, 0]

    curves(fit(n_trees=2))  # it is compiled too
    forest, figures = _timed(fit, curves=curves)
    return figures, curves(forest)


JOBS: dict[str, Callable[..., tuple[Figures, np.ndarray | None]]] = {
    job.__name__: job for job in (ours, around_a_fit, scikit_survival, ranger, xgboost_cox, comprisk_forest)
}

if __name__ == "__main__":
    job, folder, threads, options = sys.argv[1:]
    with redirect_stdout(sys.stderr):
        figures, curves = JOBS[job](Given.read(Path(folder), int(threads)), **json.loads(options))
    if curves is not None:
        np.save(Path(folder, "curves.npy"), curves)
    print(json.dumps(figures))
