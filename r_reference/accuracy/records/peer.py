"""LightGBM, and what the three tasks share."""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from r_reference.comparators import Floats
from rocsurv import RocsurvWarning

Result = TypeVar("Result")


class Recipe(NamedTuple):
    rounds: int
    rate: float
    leaves: int
    least_rows: int
    column_share: float
    row_share: float
    l2: float


def lightgbm(recipe: Recipe, objective: str, table: pd.DataFrame, outcome: Any, seed: int) -> Any:
    import lightgbm

    settings = {
        "objective": objective,
        "learning_rate": recipe.rate,
        "num_leaves": recipe.leaves,
        "min_data_in_leaf": recipe.least_rows,
        "feature_fraction": recipe.column_share,
        "bagging_fraction": recipe.row_share,
        "lambda_l2": recipe.l2,
    }
    settings |= {"bagging_freq": 1, "max_bin": 63, "seed": seed, "num_threads": 1, "verbose": -1}
    return lightgbm.train(settings, lightgbm.Dataset(table, outcome), recipe.rounds)


def timed(step: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    """Return the step's result and its CPU-seconds."""
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        return step(*arguments, **options), time.process_time() - began


def skill(outcome: Floats, risk: Floats, rate: Floats | float) -> float:
    """The percentage of the Brier score of `rate` that is removed. Nobody in these tasks is censored."""
    return float(100 * (1 - np.mean((outcome - risk) ** 2) / np.mean((outcome - rate) ** 2)))


def read_options(task: str, about: str | None, files: str, arguments: Sequence[str] | None) -> Any:
    parser = argparse.ArgumentParser(prog=f"python -m r_reference.accuracy.records.{task}", description=about)
    parser.add_argument("folder", type=Path, help=f"has {files}")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="one for each fit (default 1)")
    return parser.parse_args(arguments)


def show(rows: list[dict[str, Any]]) -> None:
    """Print each method's means."""
    print(pd.DataFrame(rows).groupby("method", sort=False).mean().round(3).to_string())
