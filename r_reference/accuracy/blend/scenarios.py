"""The blend's error on scenarios I to VII, beside the paper's ensemble as published and as fitted here."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import rocsurv
from rocsurv.simulation.accuracy import draw_holdout
from rocsurv.simulation.layout import DEFAULT_VISITS

_PAPER = Path(__file__).parents[2] / "study" / "paper_table.csv"
_MODELS: dict[str, Callable[..., Any]] = {"blend": rocsurv.rocBlend, "forest": rocsurv.rocForest}
_CELL = ["n", "scenario", "censoring"]


def measure(n: int, scenario: str, censoring: float, replicate: int, visits: int) -> dict[str, Any]:
    """Integrated absolute errors x 1,000, on 500 new subjects."""
    seed = zlib.crc32(f"blend {scenario} {n} {censoring:g} {replicate}".encode())
    train = rocsurv.simu(n, censoring, scenario, seed=seed, form="intervals", visits=visits)
    holdout = draw_holdout(scenario, seed=seed, visits=visits)
    record: dict[str, Any] = {"n": n, "scenario": scenario, "censoring": censoring}
    for name, fitting in _MODELS.items():
        fit = fitting("Surv(start, stop, death) ~ .", train, id="id", seed=seed, n_jobs=1, progress=False)
        with warnings.catch_warnings():
            # Follow-up may end before the last scored time; every method's curve then stays flat.
            warnings.filterwarnings("ignore", ".*follow-up", rocsurv.RocsurvWarning)
            record[name] = 1000 * holdout.error(fit.predict(holdout.paths, times=holdout.times).to_numpy())
    return record


def report(records: pd.DataFrame) -> str:
    cells = records.groupby(_CELL, sort=False)
    table = cells.mean().assign(se=cells["blend"].sem())
    table["paper"] = pd.read_csv(_PAPER, comment="#").set_index(_CELL)["forest_dCON"]
    ratios = table[["paper", "forest"]].rdiv(table["blend"], axis=0)
    lines = [
        "| Subjects | Scenario | Censored | Blend's error (se) | Over the paper's | Over `rocForest`'s |",
        "|" + " --- |" * 6,
    ]
    for (n, scenario, censoring), error, se, (paper, forest) in zip(
        table.index, table["blend"], table["se"], ratios.to_numpy(), strict=True
    ):
        lines.append(
            f"| {n:,} | {scenario} | {censoring:.0%} | {error:.1f} ({se:.1f}) | {paper:.2f} | {forest:.2f} |"
        )
    paper, forest = np.exp(np.log(ratios).mean())
    return "\n".join([*lines, f"| Geometric mean | | | | {paper:.3f} | {forest:.3f} |"])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m r_reference.accuracy.blend.scenarios", description=__doc__
    )
    add = parser.add_argument
    add("--scenario", nargs="+", default=["I", "II", "III", "IV", "V", "VI", "VII"])
    add("--n", nargs="+", type=int, default=[200, 1000], help="numbers of subjects (default 200 1000)")
    add("--replicates", nargs="+", type=int, default=[15, 5], help="data sets for each n (default 15 5)")
    add("--censoring", nargs="+", type=float, default=[0.25], help="the paper has 0, 0.25 (default) and 0.5")
    add("--visits", type=int, default=DEFAULT_VISITS, help="readings of a changing covariate (default 20)")
    options = parser.parse_args(arguments)
    if len(options.replicates) != len(options.n) or min(options.replicates) < 1:
        parser.error("--replicates needs a number from 1 for each value of --n")
    tasks = [
        (n, scenario, censoring, replicate, options.visits)
        for n, replicates in zip(options.n, options.replicates, strict=True)
        for scenario, censoring, replicate in product(options.scenario, options.censoring, range(replicates))
    ]
    print(report(pd.DataFrame([measure(*task) for task in tqdm(tasks, unit="data set", disable=None)])))


if __name__ == "__main__":
    main()
