"""Cross-validated Brier skill on gene expression cohorts from the package SurvSet, against ridge Cox.

With --size, the time and memory of one default fit on simulated genes instead.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

import rocsurv
from r_reference.accuracy.blend.cohorts import load, skill
from r_reference.accuracy.blend.peers import METHODS, OUTCOME
from r_reference.comparators import Floats

GENES = ["NSBCD", "MCLcleaned", "chop", "DBCD", "gse4335"]
# The prior variances of the log risk that the peer tries.
_VARIANCES = np.geomspace(0.01, 30, 15)


def _ridge_cox(train: pd.DataFrame, new: pd.DataFrame, times: Floats) -> Floats:
    """On z-scores, with Breslow's ties and baseline, and the penalty by Laplace's marginal likelihood."""
    both = pd.get_dummies(pd.concat([train.drop(columns=OUTCOME), new])).to_numpy(float)
    seen = both[: len(train)]
    both = (both - seen.mean(axis=0)) / np.where(seen.std(axis=0) > 0, seen.std(axis=0), np.inf)
    axes = np.linalg.svd(both[: len(train)], full_matrices=False)[2]
    seen, unseen = np.split(both @ axes.T / both.shape[1] ** 0.5, [len(train)])
    follow_up, event = train["time"].to_numpy(), train["event"].to_numpy()
    at_risk = follow_up >= follow_up[event, None]
    coefficients, fits = np.zeros(seen.shape[1]), []
    for variance in _VARIANCES:
        for _ in range(30):
            risks = at_risk * np.exp(seen @ coefficients)
            chances = risks / risks.sum(axis=1, keepdims=True)
            expected, means = chances.sum(axis=0), chances @ seen
            precision = (seen.T * expected) @ seen - means.T @ means + np.eye(len(coefficients)) / variance
            step = np.linalg.solve(precision, (event - expected) @ seen - coefficients / variance)
            if np.abs(seen @ step).max() < 1e-4:
                break
            coefficients = coefficients + step / max(1, np.abs(seen @ step).max() / 2)
        fit = (
            np.log(chances[np.arange(len(chances)), event]).sum() - coefficients @ coefficients / variance / 2
        )
        fits.append((fit - np.linalg.slogdet(variance * precision)[1] / 2, coefficients))
    best = max(fits, key=lambda each: each[0])[1]
    baseline = (follow_up[event] <= times[:, None]) @ (1 / (at_risk @ np.exp(seen @ best)))
    return np.exp(-np.outer(np.exp(unseen @ best), baseline))


def _timed(method: Callable[..., Floats], seconds: list[float]) -> Callable[..., Floats]:
    def run(*arguments: object) -> Floats:
        start = time.process_time()
        curves = method(*arguments)
        seconds.append(time.process_time() - start)
        return curves

    return run


def simulated(n_subjects: int, n_genes: int, seed: int = 1) -> pd.DataFrame:
    """Genes follow ten pathways, of which the first sets the hazard."""
    random = np.random.default_rng(seed)
    pathways = random.normal(size=(n_subjects, 10))
    genes = random.normal(size=(n_subjects, n_genes)) + pathways[:, np.arange(n_genes) % 10]
    death, censoring = random.exponential(np.exp(-pathways[:, 0])), random.exponential(2, n_subjects)
    outcome = pd.DataFrame({"time": np.minimum(death, censoring), "event": death < censoring})
    return outcome.join(pd.DataFrame(genes).add_prefix("g"))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.blend.genes", description=__doc__)
    add = parser.add_argument
    add("--cohorts", nargs="+", default=GENES, help="names in SurvSet")
    add("--methods", nargs="+", choices=[*METHODS, "peer"], default=["blend", "peer"])
    add("--seeds", nargs="+", type=int, default=[1], help="one for each split into folds (default 1)")
    add("--size", nargs=2, type=int, metavar=("SUBJECTS", "GENES"))
    options = parser.parse_args(arguments)
    if options.size:
        data, start = simulated(*options.size), time.process_time()
        rocsurv.rocBlend("Surv(time, event) ~ .", data, seed=1, n_jobs=1, progress=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{time.process_time() - start:.1f} CPU-seconds, and a peak of {peak:.2f} GiB")
        return
    warnings.filterwarnings("ignore", "In newdata|The covariate .* as a level|DataFrame is highly fragmented")
    methods, rows = METHODS | {"peer": _ridge_cox}, {}
    for name in options.cohorts:
        data, row = load(name), {}
        for method in options.methods:
            seconds: list[float] = []
            METHODS["timed"] = _timed(methods[method], seconds)
            row[method] = float(np.mean([skill(data, "timed", seed) for seed in options.seeds]))
            row[f"{method}, most CPU-s"] = max(seconds)
        rows[f"{name} ({len(data)} x {data.shape[1] - 2:,})"] = row
    table = pd.DataFrame(rows).T
    table.loc["Mean"] = table.mean()
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
