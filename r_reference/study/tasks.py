"""One task of the study: simulate a cohort, fit one method, and score it on new subjects."""

import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

import rocsurv
from r_reference import comparators
from r_reference.comparators import Floats
from rocsurv.models.hints import SplitRule
from rocsurv.simulation.accuracy import Holdout, draw_holdout
from rocsurv.simulation.api import simu


@dataclass(frozen=True)
class Task:
    scenario: str
    n: int
    censoring: float
    replicate: int
    method: str
    visits: int

    @property
    def seed(self) -> int:
        """The same for every method, so that they meet the same data; positive and 31 bits, for R."""
        cohort = f"{self.scenario} {self.n} {self.censoring:g} {self.replicate}"
        return zlib.crc32(cohort.encode()) % (2**31 - 1) + 1


Method = Callable[[pd.DataFrame, Holdout, int], Floats]


def _roc_guided(
    train: pd.DataFrame, holdout: Holdout, seed: int, *, ensemble: bool, splitBy: SplitRule, **control: Any
) -> Floats:
    fit = rocsurv.rocTree(
        "Surv(start, stop, death) ~ .",
        train,
        id="id",
        ensemble=ensemble,
        splitBy=splitBy,
        control=control,
        seed=seed,
        n_jobs=1,
        progress=False,
    )
    with warnings.catch_warnings():
        # Heavy censoring ends follow-up before the last scored time; every method's curve then stays flat.
        warnings.filterwarnings("ignore", ".*follow-up", rocsurv.RocsurvWarning)
        return rocsurv.predict(fit, holdout.paths, id="id", times=holdout.times).to_numpy()


def _tree_as_printed(train: pd.DataFrame, holdout: Holdout, seed: int) -> Floats:
    """The paper's bandwidth, node size and split score, where the defaults are R's."""
    h = train.stop[train.death == 1].quantile(0.95) / 20
    return _roc_guided(
        train, holdout, seed, ensemble=False, splitBy="dCON", h=h, sizeAt="baseline", normalize=True
    )


def _cox(train: pd.DataFrame, holdout: Holdout, seed: int) -> Floats:
    return comparators.fit_cox(train, list(holdout.baseline)).survival(holdout.paths, holdout.times)


def _on_baseline(
    curves: Callable[..., comparators.RCurves],
    train: pd.DataFrame,
    holdout: Holdout,
    seed: int,
    **options: Any,
) -> Floats:
    new = holdout.baseline
    return curves(
        comparators.baseline_rows(train), list(new), new, holdout.times, seed=seed, **options
    ).survival


def _cox_on_current_values(train: pd.DataFrame, holdout: Holdout, seed: int) -> Floats:
    """Predicts survival to t as if the values at t had held from the start: a misuse, made on purpose."""
    model, paths = comparators.fit_cox(train, list(holdout.baseline)), holdout.paths
    in_force = (paths[(paths.start < t) & (t <= paths.stop)].assign(start=0) for t in holdout.times)
    return np.hstack([model.survival(rows, [t]) for rows, t in zip(in_force, holdout.times, strict=True)])


def _rpart_on_last_values(train: pd.DataFrame, holdout: Holdout, seed: int) -> Floats:
    """Reads every subject's covariates at the end of its follow-up: a misuse, made on purpose."""
    paths, draws = holdout.paths, np.random.default_rng(seed).random((len(holdout.survival), 1))
    event_time = holdout.times[(holdout.survival[:, :-1] > draws).sum(axis=1)]
    lived = paths[paths.start <= event_time[paths.id - 1]]
    train, new = (rows.drop_duplicates("id", keep="last") for rows in (train, lived))
    return comparators.rpart_curves(train, list(holdout.baseline), new, holdout.times, seed=seed).survival


# Named as the columns of the paper's table. Its survival forests are randomForestSRC's; ours are ranger's.
METHODS: dict[str, Method] = {
    "tree_dCON": partial(_roc_guided, ensemble=False, splitBy="dCON"),
    "forest_dCON": partial(_roc_guided, ensemble=True, splitBy="dCON"),
    "tree_CON": partial(_roc_guided, ensemble=False, splitBy="CON"),
    "forest_CON": partial(_roc_guided, ensemble=True, splitBy="CON"),
    "cox": _cox,
    "rpart": partial(_on_baseline, comparators.rpart_curves),
    "rsf_default": partial(_on_baseline, comparators.ranger_curves),
    "rsf_tuned": partial(_on_baseline, comparators.ranger_curves, min_node_size=comparators.NODE_SIZES),
}
# Run only on request, to explain a gap. Each is set beside the paper's column named before the colon.
VARIANTS: dict[str, Method] = {
    "forest_dCON:refresh100": partial(_roc_guided, ensemble=True, splitBy="dCON", refresh=100),
    "tree_dCON:printed": _tree_as_printed,
    "tree_dCON:root": partial(_roc_guided, ensemble=False, splitBy="dCON", maxNode=1, numFold=0),
    "rsf_default:size30": partial(_on_baseline, comparators.ranger_curves, min_node_size=30),
    "cox:current": _cox_on_current_values,
    "rpart:last": _rpart_on_last_values,
}


def run_task(task: Task) -> dict[str, Any]:
    """The task's fields, with its integrated absolute error and the seconds taken to fit and predict."""
    train = simu(task.n, task.censoring, task.scenario, seed=task.seed, form="intervals", visits=task.visits)
    holdout = draw_holdout(task.scenario, seed=task.seed, visits=task.visits)
    started = time.perf_counter()
    try:
        # On a Dask worker, joblib would send a fit's trees back to the cluster, whatever its n_jobs.
        with joblib.parallel_config(backend="sequential"):
            error = holdout.error((METHODS | VARIANTS)[task.method](train, holdout, task.seed))
        if pd.isna(error):  # a mean over replicates would skip it without a word
            raise ValueError("Some predictions are missing.")
    except Exception as cause:
        raise RuntimeError(f"{task} failed: {cause}") from cause
    return asdict(task) | {"error": error, "seconds": round(time.perf_counter() - started, 3)}
