"""How often `compare` finds a difference between two models that are equally good, by symmetry."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from r_reference.comparators import Floats
from rocsurv import compare, rocForest
from rocsurv.core.cox import Exposure, PartialLikelihood

OUTCOME = "Surv(time, status)"
_COVARIATES = ["a", "b", "u1", "u2", "u3", "v1", "v2", "v3"]


def cohort(n: int, seed: int) -> pd.DataFrame:
    """a and b each have a log hazard ratio of 0.7, the rest have none, and about 30% are censored."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, len(_COVARIATES))), columns=_COVARIATES)
    event, censoring = random.exponential(np.exp(-0.7 * (data["a"] + data["b"]))), random.exponential(3, n)
    return data.assign(time=np.minimum(event, censoring), status=event <= censoring)


def cox(names: str, seed: int, train: pd.DataFrame) -> Callable[..., Floats]:
    """Straight from the solver, since the study makes tens of thousands of fits."""
    values, status = train[names.split()].to_numpy(), train["status"].to_numpy()
    steps = np.unique(train["time"][status])
    end = np.searchsorted(steps, train["time"], side="right")
    held, size = end > 0, values.shape[1]
    likelihood = PartialLikelihood(Exposure(0 * end[held], end[held], status[held], None))
    slopes = likelihood.best_slopes(values[held], np.zeros(size), 1e-6 * np.eye(size))
    baseline = np.append(0, np.cumsum(likelihood.baseline(values[held] @ slopes)))

    def risk(rows: pd.DataFrame, times: Floats, landmark: None) -> Floats:
        relative = np.exp(rows[names.split()].to_numpy() @ slopes)
        return -np.expm1(-np.outer(relative, baseline[np.searchsorted(steps, times, side="right")]))

    return risk


def forest(names: str, seed: int, train: pd.DataFrame) -> Any:
    formula = f"{OUTCOME} ~ {' + '.join(names.split())}"
    return rocForest(formula, train, control={"numTree": 30}, seed=seed, n_jobs=1, progress=False)


# A procedure, and the covariates of its two versions.
DESIGNS = {
    "different_markers": (cox, "a", "b"),
    "different_noise": (cox, "a b u1 u2 u3", "a b v1 v2 v3"),
    "only_noise": (cox, "u1 u2 u3", "v1 v2 v3"),
    "forests": (forest, "a b u1 u2 u3", "a b v1 v2 v3"),
}


def one_cohort(design: str, n: int, repeats: int, seed: int) -> pd.DataFrame:
    procedure, *versions = DESIGNS[design]
    models = {names: partial(procedure, names, 2 * seed + k) for k, names in enumerate(versions)}
    options: dict[str, Any] = {"repeats": repeats, "seed": seed, "n_jobs": 1, "progress": False}
    table = compare(f"{OUTCOME} ~ .", cohort(n, seed), horizon=1, models=models, **options).table
    return table[table["model"] == versions[1]]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.equal_models", description=__doc__)
    add = parser.add_argument
    add("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    add("--cohorts", type=int, default=150, help="for each design (default %(default)s)")
    add("--subjects", type=int, default=200, help="(default %(default)s)")
    add("--repeats", type=int, default=2, help="as in compare (default %(default)s)")
    options = parser.parse_args(arguments)
    print("| Design | Measure | Limits exclude 0 | Standard error over true spread |\n" + "| --- " * 4 + "|")
    for design in options.designs:
        seeds = tqdm(range(1, options.cohorts + 1), design, leave=False, disable=None)
        found = pd.concat([one_cohort(design, options.subjects, options.repeats, seed) for seed in seeds])
        for measure, rows in found.groupby("measure", sort=False):
            excluded = np.mean((rows["differenceLower"] > 0) | (rows["differenceUpper"] < 0))
            ratio = np.sqrt(np.mean(rows["differenceSe"] ** 2) / np.mean(rows["difference"] ** 2))
            print(f"| `{design}` | {measure} | {excluded:.1%} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
