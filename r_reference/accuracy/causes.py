"""The cross-validated Brier score of each competing cause, on three cohorts that come with R."""

import argparse
import json
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from r_reference.bridge import evaluate, from_r
from r_reference.comparators import Floats
from rocsurv import compare

# R's code for a frame with `time` and `cause` (0 for censoring); the causes; and the horizon.
COHORTS = {
    "mgus2": (
        "with(survival::mgus2, data.frame(time = ifelse(pstat == 1, ptime, futime),"
        " cause = ifelse(pstat == 1, 1, 2 * death), age, sex, dxyr, hgb, creat, mspike))",
        ("progression", "death"),
        240,
    ),
    "PBC": (  # the covariates that were recorded outside the trial too
        "with(survival::pbc, data.frame(time, cause = status, age, sex, edema, logBili = log(bili),"
        " albumin, protime, platelet, stage))",
        ("transplant", "death"),
        3_000,
    ),
    "Melanoma": (
        "transform(MASS::Melanoma, cause = c(1, 0, 2)[status], status = NULL)",
        ("melanoma", "other death"),
        3_000,
    ),
}
_PEERS = ("comprisk", "hazardous")
_OUTCOME = ["time", "cause"]


class Peers:
    """The other packages, in a process of another Python."""

    def __init__(self, python: str, cache: str | None) -> None:
        script = Path(__file__).parent / "blend" / "cause_peers.py"
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([python, "-P", script], **pipes)
        self._ask = joblib.Memory(cache, verbose=0).cache(_ask, ignore=["process"])

    def fit(self, method: str, cause: int, train: pd.DataFrame) -> Callable[..., Floats]:
        """A missing number becomes the training median, with a column that says so."""

        def risk(rows: pd.DataFrame, times: Floats, landmark: None) -> Floats:
            seen = train.drop(columns=_OUTCOME)
            both = pd.get_dummies(pd.concat([seen, rows[seen.columns]]), drop_first=True).astype(float)
            marks = both.isna().loc[:, both[: len(seen)].isna().any()]
            filled = np.hstack([both.fillna(both[: len(seen)].median()), marks])
            arrays = (
                filled[: len(seen)],
                train["time"],
                train["cause"].astype(int),
                filled[len(seen) :],
                times,
            )
            answer = self._ask(self.process, json.dumps([method, *(each.tolist() for each in arrays)]))
            return answer[:, cause - 1].clip(0, 1)

        return risk


def _ask(process: Any, request: str) -> Floats:
    print(request, file=process.stdin, flush=True)
    if not (answer := process.stdout.readline()):
        raise SystemExit("The Python given as --peers stopped. It needs comprisk and hazardous.")
    return np.array(json.loads(answer))


def scores(name: str, peers: Peers | None, seed: int, repeats: int) -> list[pd.DataFrame]:
    code, labels, horizon = COHORTS[name]
    data, tables = from_r(evaluate(code)), []
    for cause, label in enumerate(labels, 1):
        others = {} if peers is None else {x: partial(peers.fit, x, cause) for x in _PEERS}
        found = compare(
            "Surv(time, factor(cause)) ~ .",
            data,
            horizon=horizon,
            models={"rocBlend": "blend", "Cox": "cox", **others, "No covariates": "none"},
            cause=str(cause),
            repeats=repeats,
            seed=seed,
            n_jobs=1,
        )
        table = found.against("rocBlend").table.query("measure == 'brier'")
        tables.append(table.assign(row=f"{name}, {label} ({np.sum(data['cause'] == cause)})"))
    return tables


def report(tables: Sequence[pd.DataFrame]) -> str:
    """Scores x 1,000. Each other model's is given as its paired difference from the blend's."""
    models = list(tables[0]["model"])
    lines = [["Cause (events)", models[0], *(f"{x} minus it" for x in models[1:])]]
    lines.append(["---"] * len(lines[0]))
    for table in tables:
        own, others = 1000 * table["estimate"].iloc[0], 1000 * table[["difference", "differenceSe"]].iloc[1:]
        lines.append(
            [table["row"].iloc[0], f"{own:.1f}", *(f"{x:+.1f} ({se:.1f})" for x, se in others.values)]
        )
    own, *rest = 1000 * np.mean([table["estimate"] for table in tables], axis=0)
    lines.append(["Mean", f"{own:.1f}", *(f"{each - own:+.1f}" for each in rest)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.causes", description=__doc__)
    add = parser.add_argument
    add("--peers", help="a Python that has comprisk and hazardous; without it they are left out")
    add("--cache", help="a folder that keeps their predictions between runs")
    add("--cohorts", nargs="+", choices=list(COHORTS), default=list(COHORTS))
    add("--repeats", type=int, default=1, help="of the five folds (default %(default)s)")
    add("--seed", type=int, default=1, help="(default %(default)s)")
    options = parser.parse_args(arguments)
    peers = None if options.peers is None else Peers(options.peers, options.cache)
    print(report([x for name in options.cohorts for x in scores(name, peers, options.seed, options.repeats)]))
    if peers is not None:
        peers.process.communicate()


if __name__ == "__main__":
    main()
