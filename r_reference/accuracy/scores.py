"""Measure `icon` and `importance` on simulated cohorts whose truth is known."""

import argparse
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocsurv import RocForest, auc, brier, icon, importance, rocForest, simu

FORMULA = "Surv(time, status) ~ ."
INTERVALS = "Surv(start, stop, death) ~ ."
CENSORING_TIMES = [0.2, 0.4, 0.6, 0.8]
EFFECT_ENDS = 0.3
TRUE_IN_III = [f"z{j}" for j in range(11, 16)]


def _cohort(z: np.ndarray, event_time: np.ndarray, censoring_time: Any) -> pd.DataFrame:
    covariates = pd.DataFrame(z, columns=[f"z{j + 1}" for j in range(z.shape[1])])
    return covariates.assign(time=np.minimum(event_time, censoring_time), status=event_time <= censoring_time)


def noise_cohort(n: int, seed: int) -> pd.DataFrame:
    """Five covariates without effect, and a quarter censored."""
    random = np.random.default_rng(seed)
    return _cohort(random.normal(size=(n, 5)), random.exponential(1, n), random.exponential(3, n))


def early_cohort(n: int, seed: int) -> pd.DataFrame:
    """The hazard is exp(z1 + z2 / 2) until EFFECT_ENDS, and exp(z2 / 2) after. z3 to z5 are noise."""
    random = np.random.default_rng(seed)
    z = random.normal(size=(n, 5))
    early = random.exponential(np.exp(-z[:, 0] - z[:, 1] / 2))
    late = EFFECT_ENDS + random.exponential(np.exp(-z[:, 1] / 2))
    return _cohort(z, np.where(early <= EFFECT_ENDS, early, late), random.exponential(3, n))


def censored_cohort(n: int, seed: int, censored: bool = True) -> pd.DataFrame:
    """The hazard is exp(z1), with z1 uniform on (-2, 2), and censoring's is exp(z1) too. z2 is noise."""
    random = np.random.default_rng(seed)
    z = random.uniform(-2, 2, (n, 2))
    event_time, censoring_time = random.exponential(np.exp(-z[:, 0]), (2, n))
    return _cohort(z, event_time, censoring_time if censored else np.inf)


def true_concordance(t: float) -> float:
    """CON of z1 in `censored_cohort`, by the midpoint rule."""
    hazard = np.exp(np.linspace(-2, 2, 4001)[1::2])
    survival = np.exp(-t * hazard)
    below = (np.cumsum(survival) - survival / 2) / survival.sum()
    return float(np.average(below, weights=hazard * survival))


def _forest(data: pd.DataFrame, seed: int, formula: str = FORMULA, **options: Any) -> RocForest:
    return rocForest(formula, data, seed=seed, n_jobs=1, progress=False, **options)


def _mean_and_error(values: pd.DataFrame) -> str:
    return values.agg(["mean", "sem"]).T.to_string(float_format="{:.4f}".format)


def noise(seeds: range) -> str:
    """Out-of-bag ICON on pure noise, with 200 subjects."""
    rows = []
    for seed in seeds:
        data = noise_cohort(200, seed)
        fit = _forest(data, seed)
        rows.append({"out of bag": icon(fit).value, "apparent": icon(fit, data).value})
    return _mean_and_error(pd.DataFrame(rows))


def censoring(seeds: range) -> str:
    """The error of ICON at four times, when half of 2,000 subjects are censored according to z1."""
    truth = np.mean([true_concordance(t) for t in CENSORING_TIMES])
    around: dict[str, Any] = {"times": CENSORING_TIMES, "h": 0.1}
    rows = []
    for seed in seeds:
        data = censored_cohort(2_000, seed)
        fit = _forest(data, seed, control={"censoring": "cox", "numTree": 100})
        uncensored = icon(fit, censored_cohort(10_000, 10**6 + seed, censored=False), **around).value
        row = {}
        for model in ("none", "cox"):
            marker = icon("Surv(time, status) ~ z1", data, censoring=model, **around)
            row[f"z1, {model}"] = marker.value - truth
            row[f"forest, {model}"] = icon(fit, censoring=model, **around).value - uncensored
        rows.append(row)
    errors = pd.DataFrame(rows).sort_index(axis=1)
    table = pd.DataFrame({"bias": errors.mean(), "sem": errors.sem(), "mean |error|": errors.abs().mean()})
    return f"z1's true ICON is {truth:.4f}\n{table.to_string(float_format='{:.4f}'.format)}"


def top_five(seeds: range) -> str:
    """How many of scenario III's five true covariates are the top five of 25, with 1,000 subjects."""
    found = []
    for seed in seeds:
        fit = _forest(simu(1_000, 0.25, "III", seed=seed, form="intervals"), seed, INTERVALS, id="id")
        found.append(int(importance(fit, seed=seed).table.index[:5].isin(TRUE_IN_III).sum()))
    return f"{found}: four or five in {sum(count >= 4 for count in found)} of {len(found)}"


def early(seeds: range) -> str:
    """Importance by time when z1 acts until 0.3 only, with 1,000 subjects."""
    tables = []
    for seed in seeds:
        by_time = importance(_forest(early_cohort(1_000, seed), seed), byTime=[EFFECT_ENDS], seed=seed).byTime
        assert by_time is not None
        tables.append(by_time.assign(clear=by_time["importance"] > 2 * by_time["se"]))
    table = (
        pd.concat(tables)
        .groupby(["covariate", "start"])
        .agg(
            mean=("importance", "mean"),
            sd=("importance", "std"),
            se=("se", "mean"),
            above_2_se=("clear", "sum"),
        )
    )
    return table.to_string(float_format="{:.4f}".format)


def standard_errors(seeds: range) -> str:
    """One forest's importances on ten new cohorts of 500 a replicate: their spread, and their mean `se`."""
    fit = _forest(early_cohort(1_000, 0), 0, control={"numTree": 100})
    tables = [
        importance(fit, early_cohort(500, seed), seed=seed).table for seed in range(1, 10 * len(seeds) + 1)
    ]
    table = pd.concat(tables).groupby("covariate").agg(sd=("importance", "std"), se=("se", "mean"))
    return table.to_string(float_format="{:.4f}".format)


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


def cost(seeds: range) -> str:
    """CPU seconds on one thread, for a default forest."""
    cohorts = {
        "only to load the compiled loops": noise_cohort(200, 0),
        "1,000 x 25": simu(1_000, 0.25, "III", seed=seeds[0], form="intervals")
        .drop(columns=["id", "start"])
        .rename(columns={"stop": "time", "death": "status"}),
        "10,000 x 5": early_cohort(10_000, seeds[0]),
    }
    rows = {}
    for name, data in cohorts.items():
        fit, seconds = _timed(_forest, data, seeds[0])
        rows[name] = {
            "fit": seconds,
            "icon(formula)": _timed(icon, "Surv(time, status) ~ z1", data)[1],
            "icon(fit)": _timed(icon, fit)[1],
            "auc": _timed(auc, fit, horizon=0.2)[1],
            "brier": _timed(brier, fit)[1],
            "importance": _timed(importance, fit, seed=seeds[0], progress=False)[1],
        }
    return pd.DataFrame(rows).T.iloc[1:].to_string(float_format="{:.2f}".format)


STUDIES = {study.__name__: study for study in (noise, censoring, top_five, early, standard_errors, cost)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.scores", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES), help="run only these")
    parser.add_argument(
        "--replicates", type=int, help="data sets for each figure (20 for noise, otherwise 10)"
    )
    options = parser.parse_args(arguments)
    if options.replicates is not None and options.replicates < 2:
        parser.error("--replicates must be 2 or more")
    for name in options.only:
        seeds = range(1, 1 + (options.replicates or (20 if name == "noise" else 10)))
        print(STUDIES[name].__doc__, STUDIES[name](seeds), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
