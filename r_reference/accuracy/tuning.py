"""The error and the cost of calibrating and of tuning a forest, against the plain one, by scenario."""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import rocsurv
from rocsurv.models.fitting import tuneForest
from rocsurv.simulation.accuracy import draw_holdout
from rocsurv.simulation.layout import DEFAULT_VISITS

SCENARIOS = ("I", "II", "III", "IV", "V", "VI", "VII")
METHODS: dict[str, Callable[..., rocsurv.RocForest]] = {
    "plain": rocsurv.rocForest,
    "calibrated": partial(rocsurv.rocForest, control={"calibrate": True}),
    "tuned": tuneForest,
}
_CENSORING = 0.25


def measure(scenario: str, n: int, replicate: int, visits: int) -> dict[str, Any]:
    """Each method's integrated absolute error on 500 new subjects, and its CPU seconds to fit."""
    seed = zlib.crc32(f"tuning {scenario} {n} {replicate}".encode())
    train = rocsurv.simu(n, _CENSORING, scenario, seed=seed, form="intervals", visits=visits)
    holdout = draw_holdout(scenario, seed=seed, visits=visits)
    record: dict[str, Any] = {"scenario": scenario, "n": n}
    for name, method in METHODS.items():
        started = time.process_time()
        fit = method("Surv(start, stop, death) ~ .", train, id="id", seed=seed, n_jobs=1, progress=False)
        record[f"{name} seconds"] = time.process_time() - started
        with warnings.catch_warnings():
            # Follow-up may end before the last scored time; every method's curve then stays flat.
            warnings.filterwarnings("ignore", ".*follow-up", rocsurv.RocsurvWarning)
            record[name] = holdout.error(fit.predict(holdout.paths, id="id", times=holdout.times).to_numpy())
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell. Ratios are of means over its data sets, and `se` is that of the tuned ratio."""
    rows = []
    for (n, scenario), cell in records.groupby(["n", "scenario"], sort=False):
        plain = cell["plain"].mean()
        row = {"n": n, "scenario": scenario, "sets": len(cell), "plain": 1000 * plain}
        row |= {name: cell[name].mean() / plain for name in ("calibrated", "tuned")}
        row["se"] = (cell["tuned"] - row["tuned"] * cell["plain"]).sem() / plain
        for name in ("calibrated", "tuned"):
            row[f"{name} cost"] = cell[f"{name} seconds"].sum() / cell["plain seconds"].sum()
        rows.append(row)
    return pd.DataFrame(rows)


def report(summary: pd.DataFrame) -> str:
    overall = summary[["calibrated", "tuned", "calibrated cost", "tuned cost"]].map(np.log).mean().map(np.exp)
    se = (
        overall["tuned"] * np.sqrt(((summary["se"] / summary["tuned"]) ** 2).sum(skipna=False)) / len(summary)
    )
    lines = [
        "| Subjects | Scenario | Data sets | Plain error | Calibrated | Tuned (se) "
        "| Cost, calibrated | Cost, tuned |",
        "|" + " --- |" * 8,
    ]
    rows = [
        (f"{row['n']:,} | {row['scenario']} | {row['sets']} | {row['plain']:.1f}", row, row["se"])
        for _, row in summary.iterrows()
    ]
    for label, row, error in [*rows, ("Geometric mean | | |", overall, se)]:
        lines.append(
            f"| {label} | {row['calibrated']:.3f} | {row['tuned']:.3f} ({error:.3f}) "
            f"| {row['calibrated cost']:.1f} | {row['tuned cost']:.1f} |"
        )
    return "\n".join(lines)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.tuning", description=__doc__)
    add = parser.add_argument
    add("--scenario", nargs="+", default=SCENARIOS, help="any of simu's (default I to VII)")
    add("--n", nargs="+", type=int, default=[200, 1000], help="numbers of subjects (default 200 1000)")
    add("--replicates", nargs="+", type=int, default=[15, 5], help="data sets for each n (default 15 5)")
    add("--visits", type=int, default=DEFAULT_VISITS, help="readings of a changing covariate (default 20)")
    options = parser.parse_args(arguments)
    if len(options.replicates) != len(options.n) or min(options.replicates) < 1:
        parser.error("--replicates needs a number from 1 for each value of --n")
    measure(options.scenario[0], 100, 0, options.visits)  # so that no fit pays for compiling or importing
    tasks = [
        (scenario, n, replicate, options.visits)
        for n, replicates in zip(options.n, options.replicates, strict=True)
        for scenario in options.scenario
        for replicate in range(1, replicates + 1)
    ]
    records = [measure(*task) for task in tqdm(tasks, unit="data set", disable=None)]
    print(report(summarise(pd.DataFrame(records))))


if __name__ == "__main__":
    main()
