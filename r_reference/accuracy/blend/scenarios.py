"""The blend's error on scenarios I to VII, beside that of the paper's ensemble as published."""

import argparse
import time
import warnings
import zlib
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import rocsurv
from rocsurv.simulation.accuracy import draw_holdout

_PAPER = Path(__file__).parents[2] / "study" / "paper_table.csv"
_CELL = ["n", "scenario", "censoring"]


def measure(
    n: int, scenario: str, censoring: float, replicate: int, visits: int, seed: int, boosts: bool = True
) -> dict[str, Any]:
    """The integrated absolute error x 1,000, on 500 new subjects; and the fit's CPU seconds."""
    seed = zlib.crc32(f"blend {seed} {scenario} {n} {censoring:g} {replicate}".encode())
    train = rocsurv.simu(n, censoring, scenario, seed=seed, form="intervals", visits=visits)
    holdout = draw_holdout(scenario, seed=seed, visits=visits)
    started = time.process_time()
    formula, control = "Surv(start, stop, death) ~ .", {} if boosts else {"boostShare": 0}
    fit = rocsurv.rocBlend(formula, train, "id", control=control, seed=seed, n_jobs=1, progress=False)
    seconds = time.process_time() - started
    with warnings.catch_warnings():
        # Follow-up may end before the last scored time; the curve then stays flat.
        warnings.filterwarnings("ignore", ".*follow-up", rocsurv.RocsurvWarning)
        error = 1000 * holdout.error(fit.predict(holdout.paths, times=holdout.times).to_numpy())
    return {"n": n, "scenario": scenario, "censoring": censoring, "error": error, "seconds": seconds}


def report(records: pd.DataFrame) -> str:
    """What the paper or a single data set cannot give is left blank."""
    cells = records.groupby(_CELL, sort=False)
    table = cells.agg(error=("error", "mean"), se=("error", "sem"), seconds=("seconds", "median"))
    table["paper"] = pd.read_csv(_PAPER, comment="#").set_index(_CELL)["forest_dCON"]
    table["ratio"] = table["error"] / table["paper"]
    lines = [
        "| Subjects | Scenario | Censored | Error | se | The paper's | Ratio | CPU seconds |",
        "|" + " --- |" * 8,
        *(
            f"| {x.n:,} | {x.scenario} | {x.censoring:.0%} | {x.error:.1f} | {x.se:.1f} | {x.paper:.0f} "
            f"| {x.ratio:.2f} | {x.seconds:.1f} |"
            for x in table.reset_index().itertuples()
        ),
        f"| Geometric mean | | | | | | {np.exp(np.log(table['ratio']).mean()):.3f} | |",
    ]
    return "\n".join(lines).replace(" nan ", " ")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m r_reference.accuracy.blend.scenarios", description=__doc__
    )
    add = parser.add_argument
    add("--scenario", nargs="+", default=["I", "II", "III", "IV", "V", "VI", "VII"])
    add("--n", nargs="+", type=int, default=[200, 1000], help="numbers of subjects (default 200 1000)")
    add("--replicates", nargs="+", type=int, default=[12, 4], help="data sets for each n (default 12 4)")
    add("--censoring", nargs="+", type=float, default=[0.25], help="the paper has 0, 0.25 (default) and 0.5")
    add("--visits", type=int, default=100, help="readings of a changing covariate (default 100)")
    add("--seed", type=int, default=1, help="another gives other data sets (default 1)")
    add("--unboosted", action="store_true", help="leave out the boosted part")
    options = parser.parse_args(arguments)
    if len(options.replicates) != len(options.n) or min(options.replicates) < 1:
        parser.error("--replicates needs a number from 1 for each value of --n")
    tasks = [
        (n, scenario, censoring, replicate, options.visits, options.seed, not options.unboosted)
        for n, replicates in zip(options.n, options.replicates, strict=True)
        for scenario, censoring, replicate in product(options.scenario, options.censoring, range(replicates))
    ]
    print(report(pd.DataFrame([measure(*task) for task in tqdm(tasks, unit="data set", disable=None)])))


if __name__ == "__main__":
    main()
