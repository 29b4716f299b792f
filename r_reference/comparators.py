"""The methods that rocsurv is compared with: Cox's model, rpart's tree and ranger's survival forest.

Cox follows covariate paths. The other two take a row per subject (see `baseline_rows`), and need Rscript.
"""

import shutil
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api.types import is_numeric_dtype

Floats = NDArray[np.float64]

NODE_SIZES = (3, 15, 30, 60, 120)  # what a tuned ranger chooses from; 3 is its default
_SEARCH_TREES = 50
_SCRIPT = Path(__file__).parent / "R" / "comparators.R"


@dataclass(frozen=True)
class CoxModel:
    """A Cox model with Breslow's baseline hazard. A factor's first level is its reference."""

    coefficients: pd.Series
    levels: dict[str, list[object] | None]  # by covariate; None for a number
    centre: Floats
    event_times: Floats
    baseline_cumhaz: Floats  # at 0, then at each event time, for covariates at `centre`

    def linear_predictor(self, data: pd.DataFrame) -> Floats:
        """A marker for each row; higher is riskier."""
        design = _design(data, self.levels)[self.coefficients.index].to_numpy()
        return (design - self.centre) @ self.coefficients.to_numpy()

    def survival(
        self, paths: pd.DataFrame, times: ArrayLike, *, id: str = "id", start: str = "start"
    ) -> Floats:
        """Subjects, in order of first appearance, by times. A row holds until the subject's next row."""
        subject = pd.factorize(paths[id])[0]
        order = np.lexsort((paths[start], subject))
        subject, begin = subject[order], paths[start].to_numpy(float)[order]
        first = np.diff(subject, prepend=-1) > 0
        at_begin = np.where(begin > 0, self._baseline(begin), 0)
        at_end = np.where(np.roll(first, -1), np.inf, np.roll(at_begin, -1))
        gained = np.clip(self._baseline(times), at_begin[:, None], at_end[:, None]) - at_begin[:, None]
        risk = np.exp(self.linear_predictor(paths))[order]
        return np.exp(-np.add.reduceat(risk[:, None] * gained, np.flatnonzero(first)))

    def _baseline(self, times: ArrayLike) -> Floats:
        return self.baseline_cumhaz[np.searchsorted(self.event_times, np.asarray(times, float), side="right")]


def fit_cox(
    data: pd.DataFrame,
    covariates: Sequence[str],
    *,
    start: str = "start",
    stop: str = "stop",
    event: str = "death",
) -> CoxModel:
    """Fit to intervals (start, stop], as R's coxph(ties = "breslow") does. Constant columns are left out."""
    from statsmodels.duration.hazard_regression import PHReg

    levels = {
        name: None if is_numeric_dtype(data[name]) else list(pd.Categorical(data[name]).categories)
        for name in covariates
    }
    design = _design(data, levels)
    design = design.loc[:, design.nunique() > 1]
    centre = design.mean().to_numpy()
    centred = design.to_numpy() - centre
    begin, end, died = data[start].to_numpy(float), data[stop].to_numpy(float), data[event].to_numpy(int)
    # PHReg counts a row as at risk at its entry time, where R starts just after it.
    entry = np.where(begin > 0, np.nextafter(begin, np.inf), 0)
    spread = centred.std(axis=0)
    model = PHReg(end, centred / spread, status=died, entry=entry, ties="breslow")
    standardised = _newton(model)
    coefficients = standardised / spread
    if not (np.abs(model.score(standardised)) < 1e-3).all():
        raise RuntimeError("The Cox model did not converge.")

    event_times, deaths = np.unique(end[died == 1], return_counts=True)
    risk = np.exp(centred @ coefficients)
    at_risk = np.array([risk[(entry <= time) & (time <= end)].sum() for time in event_times])
    baseline = np.append(0, np.cumsum(deaths / at_risk))
    return CoxModel(pd.Series(coefficients, design.columns), levels, centre, event_times, baseline)


def _newton(model: Any) -> Floats:
    """Maximise a PHReg model's likelihood. Its own `fit` never halves a step, and diverges on skewed data."""
    coefficients = np.zeros(model.exog.shape[1])
    best = model.loglike(coefficients)
    with np.errstate(all="ignore"):
        for _ in range(40):
            score, information = model.score(coefficients), -model.hessian(coefficients)
            if not (np.isfinite(score).all() and np.isfinite(information).all()):
                break  # a level that is never censored has already reached a risk near 0
            step = np.linalg.lstsq(information, score, rcond=None)[0]
            for _ in range(40):
                if best - 1e-9 <= (likelihood := model.loglike(coefficients + step)) < np.inf:
                    break
                step /= 2
            else:
                break
            coefficients, gain, best = coefficients + step, likelihood - best, likelihood
            if gain < 1e-10:
                break
    return coefficients


def _design(data: pd.DataFrame, levels: dict[str, list[object] | None]) -> pd.DataFrame:
    columns = {}
    for name, known in levels.items():
        if data[name].isna().any() or (known is not None and not data[name].isin(known).all()):
            raise ValueError(f"{name} has a missing value, or a level that the training data lacked.")
        if known is None:
            columns[name] = data[name].to_numpy(float)
        else:
            columns |= {f"{name}{level}": (data[name] == level).to_numpy(float) for level in known[1:]}
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class RCurves:
    """An R model's predictions. The seconds are measured inside R, without start-up or moving data."""

    survival: Floats  # new subjects x times
    fit_seconds: float
    predict_seconds: float
    min_node_size: int  # below which a node is not split


def baseline_rows(
    data: pd.DataFrame, *, id: str = "id", start: str = "start", stop: str = "stop", event: str = "death"
) -> pd.DataFrame:
    """Each subject's first interval, with the `stop` and `event` of its last, in order of appearance."""
    ordered = data.iloc[np.lexsort((data[start], pd.factorize(data[id])[0]))]
    first, last = ordered.drop_duplicates(id), ordered.drop_duplicates(id, keep="last")
    return first.assign(**{name: last[name].to_numpy() for name in (stop, event)}).reset_index(drop=True)


def rpart_curves(
    train: pd.DataFrame,
    covariates: Sequence[str],
    new: pd.DataFrame,
    times: ArrayLike,
    *,
    time: str = "stop",
    event: str = "death",
    seed: int = 1,
) -> RCurves:
    """Leaf Kaplan-Meier curves of rpart(method = "exp"), pruned by 10-fold cross-validation."""
    return _run_in_r(_job_rows(train, covariates, new, time, event), times, {"method": "rpart", "seed": seed})


def ranger_curves(
    train: pd.DataFrame,
    covariates: Sequence[str],
    new: pd.DataFrame,
    times: ArrayLike,
    *,
    time: str = "stop",
    event: str = "death",
    seed: int = 1,
    num_trees: int = 500,
    mtry: int | None = None,
    min_node_size: int | Sequence[int] | None = None,
    threads: int = 1,
) -> RCurves:
    """ranger's survival forest; None means its default.

    Given several sizes, such as NODE_SIZES, it takes the one whose small forest has the least out-of-bag
    error. The seed must be positive: ranger reads 0 as no seed.
    """
    options = {
        "method": "ranger",
        "seed": seed,
        "num.trees": num_trees,
        "search.trees": _SEARCH_TREES,
        "mtry": mtry,
        "min.node.size": None if min_node_size is None else " ".join(map(str, np.ravel(min_node_size))),
        "threads": threads,
    }
    return _run_in_r(_job_rows(train, covariates, new, time, event), times, options)


def _job_rows(
    train: pd.DataFrame, covariates: Sequence[str], new: pd.DataFrame, time: str, event: str
) -> pd.DataFrame:
    """One table, so that factors share their levels, under names that R accepts. New rows lack a time."""
    rows = pd.concat([train[[time, event, *covariates]], new[list(covariates)]], ignore_index=True)
    columns = {"time": rows[time], "status": rows[event].astype(float)}
    for position, name in enumerate(covariates):
        column = rows[name]
        columns[f"x{position}"] = (
            column.astype(float) if is_numeric_dtype(column) else "=" + column.astype(str)
        )
    return pd.DataFrame(columns)


class _RSession:
    """An Rscript process that waits for jobs, and ends with the thread that started it."""

    def __init__(self) -> None:
        if shutil.which("Rscript") is None:
            raise RuntimeError(
                "rpart and ranger need R: install it with its packages survival, rpart and ranger."
            )
        self.process = subprocess.Popen(
            ["Rscript", str(_SCRIPT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.close = weakref.finalize(self, _stop, self.process)

    def run(self, folder: Path) -> None:
        assert self.process.stdout is not None
        print(folder, file=self.process.stdin, flush=True)
        said = []
        for line in self.process.stdout:
            if line == "done\n":
                return
            said.append(line)
        raise RuntimeError("R stopped:\n" + "".join(said))


def _stop(process: subprocess.Popen[str]) -> None:
    process.kill()
    process.communicate()


_this_thread = threading.local()


def _run_in_r(rows: pd.DataFrame, times: ArrayLike, options: dict[str, object]) -> RCurves:
    if not hasattr(_this_thread, "session"):
        _this_thread.session = _RSession()
    times = np.asarray(times, float).ravel()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows.to_csv(folder / "rows.csv", index=False)
        np.savetxt(folder / "times", times, fmt="%s")
        given = [f"{option}: {value}\n" for option, value in options.items() if value is not None]
        (folder / "options").write_text("".join(given))
        try:
            _this_thread.session.run(folder)
        except BaseException:
            # After an interruption, too: R would answer the next job with this one's "done".
            _this_thread.session.close()
            del _this_thread.session
            raise
        result = np.fromfile(folder / "result")
    return RCurves(result[3:].reshape(-1, len(times)), float(result[0]), float(result[1]), int(result[2]))
