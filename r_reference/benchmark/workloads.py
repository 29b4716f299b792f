"""The data that the benchmark fits and predicts, and how its curves are scored."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv import datasets, simu
from rocsurv.simulation.accuracy import draw_holdout

FORMULA = "Surv(start, stop, death) ~ ."


class Problem(NamedTuple):
    training: pd.DataFrame  # id, start, stop, death and numeric covariates
    paths: pd.DataFrame  # the same without death, for the subjects to predict
    times: np.ndarray
    error: Callable[[np.ndarray], float]  # of survival at `times`


@dataclass(frozen=True)
class Workload:
    scenario: str
    n: int
    noise_columns: int = 0
    options: dict[str, Any] = field(default_factory=dict)  # the peers have no counterpart to these

    def problem(self) -> Problem:
        if self.scenario == "AIDS":
            return _aids_problem()
        training = simu(self.n, 0.25, self.scenario, seed=1, form="intervals")
        holdout = draw_holdout(self.scenario, seed=1)
        random = np.random.default_rng(1)
        names = [f"noise{j}" for j in range(self.noise_columns)]
        training, paths = (
            rows.join(pd.DataFrame(random.normal(size=(len(rows), len(names))), rows.index, names))
            for rows in (training, holdout.paths)
        )
        return Problem(training, paths, holdout.times, holdout.error)


WORKLOADS = {
    "III-1k": Workload("III", 1_000),
    "III-10k": Workload("III", 10_000),
    "III-100k": Workload("III", 100_000),
    "VI-1k": Workload("VI", 1_000),
    "VI-10k": Workload("VI", 10_000),
    "200-covariates": Workload("III", 1_000, noise_columns=175),
    "CON": Workload("III", 1_000, options={"splitBy": "CON"}),
    "pruned-tree": Workload("III", 1_000, options={"ensemble": False}),
    "AIDS": Workload("AIDS", 467),
}


def _aids_problem() -> Problem:
    """There is no truth, so every fifth patient is predicted from entry and scored by the Brier score."""
    from sksurv.metrics import integrated_brier_score
    from sksurv.util import Surv

    aids = datasets.load_aids().rename(columns={"patient": "id", "event": "death"})
    aids = pd.get_dummies(aids, drop_first=True, dtype=float)
    is_held_out, times = aids["id"] % 5 == 0, np.linspace(2, 16, 100)
    outcomes = [
        Surv.from_dataframe("death", "stop", rows.drop_duplicates("id", keep="last"))
        for rows in (aids, aids[is_held_out])
    ]
    paths = aids[is_held_out].drop_duplicates("id").drop(columns="death")
    return Problem(
        aids[~is_held_out], paths, times, lambda curves: integrated_brier_score(*outcomes, curves, times)
    )
