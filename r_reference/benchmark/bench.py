"""The contenders, and a bench that runs each on a workload once and remembers its figures."""

import io
import json
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r_reference.benchmark.capped import ROOT, Caps, run_capped
from r_reference.benchmark.workloads import WORKLOADS

EARLIER = "df1c426"  # the commit that speed is compared with
Figures = dict[str, Any]


class Contender(NamedTuple):
    job: str
    options: dict[str, Any]


CONTENDERS = {
    "forest": Contender("ours", {}),
    "calibrated": Contender("ours", {"model": "calibrated"}),
    "blend": Contender("ours", {"model": "blend"}),
    EARLIER: Contender("ours", {}),
    "XGBoost": Contender("xgboost_cox", {}),
    "comprisk": Contender("comprisk_forest", {}),
    "scikit-survival": Contender("scikit_survival", {}),
    "ranger": Contender("ranger", {}),
}


@dataclass
class Bench:
    folder: Path  # for the data, and the earlier commit
    threads: int
    caps: Caps
    scale: float = 1.0  # of the numbers of subjects
    peers_python: str | None = None
    results: dict[tuple[str, str], list[Figures]] = field(default_factory=dict)
    _errors: dict[str, Callable[[np.ndarray], float] | None] = field(default_factory=dict)

    @cached_property
    def earlier(self) -> Path:
        """A folder from which the earlier commit's rocsurv can be imported."""
        archive = subprocess.run(
            ["git", "archive", EARLIER, "rocsurv"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(self.folder / EARLIER, filter="data")
        return self.folder / EARLIER

    def _data(self, workload: str) -> Path:
        folder = self.folder / workload
        if workload not in self._errors:
            problem = WORKLOADS[workload].problem(self.scale)
            problem.write(folder)
            self._errors[workload] = problem.error
        return folder

    def run(self, workload: str, job: str, is_earlier: bool = False, **options: Any) -> Figures:
        """A job's figures, or a note of why there are none."""
        python = self.peers_python if job == "comprisk_forest" else sys.executable
        if python is None:
            return {"note": "needs --peers"}
        folder, script = self._data(workload), ROOT / "r_reference" / "benchmark" / "jobs.py"
        (folder / "curves.npy").unlink(missing_ok=True)
        arguments = [str(script), job, str(folder), str(self.threads), json.dumps(options)]
        figures = run_capped(arguments, self.caps, python, self.earlier if is_earlier else ROOT)
        if (error := self._errors[workload]) and (folder / "curves.npy").exists():
            curves = np.load(folder / "curves.npy")
            figures |= {"error": error(curves), "sum of curves": float(curves.sum())}
        print(workload, job, options, *[EARLIER] * is_earlier, figures, file=sys.stderr, flush=True)
        return figures

    def contest(self, workload: str, *names: str, rounds: int = 1) -> list[Figures]:
        """Each contender's median figures. They take turns, so that a slow spell falls on all alike."""
        for done in range(rounds):
            for name in names:
                if len(runs := self.results.setdefault((workload, name), [])) <= done:
                    job, options = CONTENDERS[name]
                    runs.append(
                        self.run(workload, job, name == EARLIER, **options, **WORKLOADS[workload].options)
                    )
        return [_median(self.results[workload, name]) for name in names]

    def table(self) -> pd.DataFrame:
        """Every contest so far."""
        columns = ["workload", "contender", "fit", "curves", "total", "peak MB", "error", "note"]
        rows = [
            {"workload": workload, "contender": name} | _median(self.results[workload, name])
            for workload in WORKLOADS
            for name in CONTENDERS
            if (workload, name) in self.results
        ]
        return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def _median(runs: list[Figures]) -> Figures:
    if failed := [run for run in runs if "note" in run]:
        return failed[0]
    figures = {name: float(np.median([run[name] for run in runs])) for name in runs[0]}
    return figures | {"total": figures["fit"] + figures["curves"]}
