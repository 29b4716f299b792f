"""How often ordinary new data sets off predict's warning of unusual values.

    python -m r_reference.accuracy.guards [CSV ...]

Each file has the columns id, start, stop and event, and its subjects are split at random.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from rocsurv.data.read import read_paths, read_training

N_NEW = 200
SIZES = (30, 100, 300)


def population(n: int, rng: np.random.Generator) -> pd.DataFrame:
    columns = {
        "age": rng.normal(60, 11, n).clip(18).round(),
        "sodium": rng.normal(139, 4, n).round(),
        "bilirubin": rng.lognormal(0.3, 1, n).round(1),
        "creatinine": 40 + rng.lognormal(3.7, 0.7, n),
        "troponin": rng.lognormal(2, 2, n),
        "cd4": rng.gamma(1.5, 150, n).round(),
        "pack_years": rng.gamma(1.5, 15, n) * (rng.random(n) < 0.4),
        "admissions": rng.negative_binomial(1, 0.5, n),
        "stage": rng.choice([1, 2, 3, 4], n, p=[0.1, 0.3, 0.4, 0.2]),
        "treated": rng.integers(0, 2, n),
        "change": rng.standard_t(5, n),
    }
    return pd.DataFrame(
        {"id": np.arange(n), "start": 0, "stop": rng.exponential(size=n), "event": 1} | columns
    )


def columns_named(training: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        schema = read_training("Surv(start, stop, event) ~ .", training, id="id")[1]
        read_paths(schema, new, guarded=True)
    return [str(x.message).split("'")[1] for x in caught if str(x.message).startswith("In newdata")]


def report(name: str, size: int, found: list[list[str]], n_columns: int) -> None:
    named = pd.Series([column for each in found for column in each], dtype=object).value_counts()
    cohorts, columns = np.mean([bool(each) for each in found]), named.sum() / len(found) / n_columns
    print(
        f"{name:12} {size:4} trained: {cohorts:4.0%} of cohorts, {columns:5.1%} of columns {named.to_dict()}"
    )


def main() -> None:
    rng = np.random.default_rng(1)
    for size in SIZES:
        found = [columns_named(population(size, rng), population(N_NEW, rng)) for _ in range(100)]
        report("simulated", size, found, population(1, rng).shape[1] - 4)
    for path in map(Path, sys.argv[1:]):
        data = pd.read_csv(path)
        for size in (SIZES[0], data.id.nunique() // 2):
            splits = (data.id.isin(rng.permutation(data.id.unique())[:size]) for _ in range(20))
            numbers = data.select_dtypes("number")
            found = [columns_named(numbers[chosen], numbers[~chosen]) for chosen in splits]
            report(path.stem, size, found, numbers.shape[1] - 4)


if __name__ == "__main__":
    main()
