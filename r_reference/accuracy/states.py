"""The error in state probabilities, in a simulated illness-death model with recovery and a curved effect."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import expm

from r_reference.comparators import Floats
from rocsurv import coxph, predict, rocBlend

STATES = ["well", "ill", "dead"]
TIMES = np.array([1.0, 2.0, 4.0])


def covariates(n: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(random.normal(size=(n, 2)), columns=["x", "z"]).assign(
        treated=random.integers(2, size=n)
    )


def rates(x: pd.DataFrame) -> Floats:
    """Return the constant hazards, as subjects x from x to. Illness is likelier at either extreme of x."""
    table = np.zeros((len(x), 3, 3))
    table[:, 0, 1] = 0.15 * np.exp(0.9 * np.abs(x["x"]) - 0.4 * x["treated"])
    table[:, 0, 2] = 0.05 * np.exp(0.5 * x["z"])
    table[:, 1, 0] = 0.3 * np.exp(0.6 * x["treated"])
    table[:, 1, 2] = 0.25 * np.exp(0.5 * x["z"])
    return table


def true_chances(x: pd.DataFrame, times: Floats) -> Floats:
    """Return subjects x times x states, for those who start well."""
    generator = (table := rates(x)) - table.sum(axis=2, keepdims=True) * np.eye(3)
    return expm(generator[:, None] * times[:, None, None])[:, :, 0]


def cohort(n: int, seed: int) -> pd.DataFrame:
    """Everyone starts well, and is censored between 2 and 8. `now` is the state during each row."""
    random = np.random.default_rng(seed)
    x, rows = covariates(n, random), []
    for id, (table, leaves) in enumerate(zip(rates(x), random.uniform(2, 8, n), strict=True)):
        time, state = 0.0, 0
        while state < 2 and time < leaves:
            wait, to = (
                random.exponential(1 / table[state].sum()),
                random.choice(3, p=table[state] / table[state].sum()),
            )
            stop = min(time + wait, leaves)
            rows.append((id, time, stop, STATES[state], STATES[to] if stop < leaves else "censored"))
            time, state = stop, to
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "now", "state"]).join(x, on="id")
    return data.astype(
        {"now": pd.CategoricalDtype(STATES), "state": pd.CategoricalDtype(["censored", *STATES])}
    )


def errors(n: int, seed: int) -> dict[str, float]:
    """Return each model's mean absolute error over 500 new subjects, three times and the states."""
    data, new = cohort(n, seed), covariates(500, np.random.default_rng([seed, 1]))
    formula = "Surv(start, stop, state) ~ x + z + treated"
    fits = {
        "rocBlend": rocBlend(formula, data, "id", istate="now", seed=seed, n_jobs=1),
        "coxph": coxph(formula, data, "id", istate="now"),
        "coxph, told the shape": coxph(formula.replace("x +", "abs(x) +"), data, "id", istate="now"),
    }
    truth = true_chances(new, TIMES)
    return {
        name: np.abs(predict(fit, new, "state", times=TIMES).to_numpy() - truth).mean()
        for name, fit in fits.items()
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.states", description=__doc__)
    parser.add_argument("--cohorts", type=int, default=10)
    parser.add_argument("--subjects", type=int, nargs="+", default=[300, 2_000])
    options = parser.parse_args(arguments)
    for n in options.subjects:
        table = pd.DataFrame(errors(n, seed) for seed in range(options.cohorts))
        n_won = np.sum(table["rocBlend"] < table["coxph"])
        print(f"{n:,} subjects. The blend beats coxph in {n_won} of {len(table)} cohorts.")
        print(table.agg(["mean", "sem"]).round(4).to_string())


if __name__ == "__main__":
    main()
