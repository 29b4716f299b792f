"""The data that the benchmark fits and predicts, and how its curves are scored."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv import datasets, simu
from rocsurv.simulation.accuracy import draw_holdout

_FEWEST_SCALED = 200


class Problem(NamedTuple):
    training: pd.DataFrame  # id, start, stop, death and covariates
    paths: pd.DataFrame  # the same without death, for the subjects to predict
    times: np.ndarray
    error: Callable[[np.ndarray], float]  # of survival at `times`

    def write(self, folder: Path) -> None:
        """As arrays, which any version of pandas can take up."""
        folder.mkdir()
        for name, table in (("training", self.training), ("paths", self.paths)):
            columns: dict[str, Any] = {
                x: table[x].to_numpy(str if x.startswith("group") else None) for x in table
            }
            np.savez(folder / name, **columns)
        np.save(folder / "times", self.times)


@dataclass(frozen=True)
class Workload:
    scenario: str
    n: int
    noise_columns: int = 0
    levels: tuple[int, ...] = ()  # of factors that are noise too
    options: dict[str, Any] = field(default_factory=dict)  # the peers have no counterpart to these

    def problem(self, scale: float = 1.0) -> Problem:
        if self.scenario in _REAL:
            return _REAL[self.scenario]()
        n = max(round(self.n * scale), min(self.n, _FEWEST_SCALED))
        holdout, random = draw_holdout(self.scenario, seed=1), np.random.default_rng(1)

        def with_noise(rows: pd.DataFrame) -> pd.DataFrame:
            noise = random.normal(size=(len(rows), self.noise_columns))
            groups = {
                f"group{j}": "g" + (rows["id"] % min(k, n)).astype(str) for j, k in enumerate(self.levels)
            }
            return rows.join(pd.DataFrame(noise, rows.index).add_prefix("noise")).assign(**groups)

        training = simu(n, 0.25, self.scenario, seed=1, form="intervals")
        return Problem(with_noise(training), with_noise(holdout.paths), holdout.times, holdout.error)


WORKLOADS = {
    "III-1k": Workload("III", 1_000),
    "III-10k": Workload("III", 10_000),
    "III-100k": Workload("III", 100_000),
    "III-1M": Workload("III", 1_000_000),
    "VI-1k": Workload("VI", 1_000),
    "VI-10k": Workload("VI", 10_000),
    "VI-100k": Workload("VI", 100_000),
    "200-covariates": Workload("III", 1_000, noise_columns=175),
    "wide": Workload("III", 150, noise_columns=175),
    "factors": Workload("III", 1_000, levels=(3, 5, 7)),
    "levels": Workload("III", 3_000, levels=(1_000,)),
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


_REAL = {"AIDS": _aids_problem}
