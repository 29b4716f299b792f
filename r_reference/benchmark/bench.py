"""The contenders, and a bench that runs them on a workload."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r_reference.benchmark.capped import ROOT, Caps, run_capped
from r_reference.benchmark.workloads import WORKLOADS

Figures = dict[str, Any]


class Contender(NamedTuple):
    job: str
    options: dict[str, Any]


CONTENDERS = {
    "forest": Contender("ours", {}),
    "calibrated": Contender("ours", {"model": "calibrated"}),
    "blend": Contender("ours", {"model": "blend"}),
    "XGBoost": Contender("xgboost_cox", {}),
    "comprisk": Contender("comprisk_forest", {}),
    "scikit-survival": Contender("scikit_survival", {}),
    "ranger": Contender("ranger", {}),
}


@dataclass
class Bench:
    folder: Path  # for the data
    threads: int
    caps: Caps
    scale: float = 1.0  # of the numbers of subjects
    peers_python: str | None = None
    _errors: dict[str, Callable[[np.ndarray], float]] = field(default_factory=dict)

    def _data(self, workload: str) -> Path:
        folder = self.folder / workload
        if workload not in self._errors:
            problem = WORKLOADS[workload].problem(self.scale)
            problem.write(folder)
            self._errors[workload] = problem.error
        return folder

    def run(self, workload: str, job: str, **options: Any) -> Figures:
        """A job's figures, or a note of why there are none."""
        python = self.peers_python if job == "comprisk_forest" else sys.executable
        if python is None:
            return {"note": "needs --peers"}
        folder, script = self._data(workload), ROOT / "r_reference" / "benchmark" / "jobs.py"
        (folder / "curves.npy").unlink(missing_ok=True)
        arguments = [str(script), job, str(folder), str(self.threads), json.dumps(options)]
        figures = run_capped(arguments, self.caps, python)
        if (folder / "curves.npy").exists():
            figures["error"] = self._errors[workload](np.load(folder / "curves.npy"))
        print(workload, job, options, figures, file=sys.stderr, flush=True)
        return figures

    def contest(self, workload: str, *names: str) -> pd.DataFrame:
        """A row of figures for each contender."""
        rows = []
        for name in names:
            job, options = CONTENDERS[name]
            figures = self.run(workload, job, **options, **WORKLOADS[workload].options)
            if "note" not in figures:
                figures["total"] = figures["fit"] + figures["curves"]
            rows.append({"workload": workload, "contender": name} | figures)
        columns = ["workload", "contender", "fit", "curves", "total", "peak MB", "error", "note"]
        return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")
