"""Cross-validated Brier skill on real cohorts whose covariates do not change, from the package SurvSet."""

import argparse
from collections.abc import Iterator, Sequence
from time import process_time

import numpy as np
import pandas as pd
from tqdm import tqdm

from r_reference.accuracy.blend.peers import METHODS, OUTCOME
from r_reference.comparators import Floats

SMALL = [
    *("phpl04K8a", "cancer", "Melanoma", "rdata", "whas500", "uis", "follic", "veteran"),
    *("cost", "retinopathy", "Pbc3", "GBSG2", "Framingham", "nki70", "grace"),
]
LARGE = ["rhc", "Dialysis", "support2", "hdfail", "dataDIVAT1"]
# Known only after entry, or another model's prediction of the outcome.
_LEAKING = {
    "grace": ["num_los"],
    "rhc": ["num_surv2md1"],
    "support2": ["fac_sfdm2", "fac_dnr", "num_surv2m", "num_surv6m"],
}
_SAMPLED = {"Framingham": 3_000, "hdfail": 10_000}
_N_FOLDS, _N_TIMES = 5, 20


def load(name: str, all_rows: bool = False) -> pd.DataFrame:
    """Any event counts. Times of 0 are dropped, and a missing number is set to the median."""
    from SurvSet.data import SurvLoader

    data = SurvLoader().load_dataset(name)["df"].drop(columns=["pid", *_LEAKING.get(name, [])])
    data = data[data["time"] > 0]
    data = data.sample(_SAMPLED[name], random_state=0) if name in _SAMPLED and not all_rows else data
    numbers = data.filter(regex="^num_|^time$").astype(float)
    factors = data.filter(regex="^fac_").astype(str).astype("category")
    return (
        numbers.fillna(numbers.median()).join(factors).assign(event=data["event"] > 0).reset_index(drop=True)
    )


def kaplan_meier(time: Floats, event: np.ndarray, at: Floats, just_before: bool = False) -> Floats:
    steps, events = np.unique(time[event], return_counts=True)
    curve = np.append(1, np.cumprod(1 - events / (len(time) - np.searchsorted(np.sort(time), steps))))
    return curve[np.searchsorted(steps, at, "left" if just_before else "right")]


def folds(data: pd.DataFrame, seed: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Training rows and new covariates. A level that training lacks becomes its commonest one."""
    order = data.sample(frac=1, random_state=seed).sort_values("event", kind="stable").index
    for k in range(_N_FOLDS):
        train, new = data.drop(order[k::_N_FOLDS]), data.loc[order[k::_N_FOLDS]].drop(columns=OUTCOME)
        for name in new.filter(regex="^fac_"):
            new[name] = new[name].where(new[name].isin(train[name]), train[name].mode()[0])
        yield train, new


def skill(data: pd.DataFrame, method: str, seed: int) -> float:
    """The percentage of the Brier score of the training folds' Kaplan-Meier curve that the method removes."""
    time, event = data["time"].to_numpy(), data["event"].to_numpy()
    times = np.linspace(0, min(np.quantile(time[event], 0.9), np.quantile(time, 0.85)), _N_TIMES + 1)[1:]
    alive = time[:, None] > times
    of_cases = event / kaplan_meier(time, ~event, time, just_before=True)
    weight = np.where(alive, 1 / kaplan_meier(time, ~event, times), of_cases[:, None])
    predicted, null = np.empty((2, *alive.shape))
    for train, new in folds(data, seed):
        predicted[new.index] = METHODS[method](train, new, times)
        null[new.index] = kaplan_meier(train["time"].to_numpy(), train["event"].to_numpy(), times)
    return float(100 * (1 - np.sum(weight * (alive - predicted) ** 2) / np.sum(weight * (alive - null) ** 2)))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.blend.cohorts", description=__doc__)
    add = parser.add_argument
    add("--cohorts", nargs="+", default=SMALL, help="names in SurvSet, or 'large' (default: 15 small ones)")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--seeds", nargs="+", type=int, default=[1], help="one for each split into folds (default 1)")
    add("--all-rows", action="store_true", help="take no sample of Framingham or hdfail")
    add("--seconds", action="store_true", help="add each method's CPU seconds, over all the folds")
    options = parser.parse_args(arguments)
    rows: dict[str, dict[str, float]] = {}
    for name in tqdm(LARGE if options.cohorts == ["large"] else options.cohorts, unit="cohort", disable=None):
        data = load(name, options.all_rows)
        row = rows[f"{name} ({len(data):,}; {data['event'].sum():,})"] = {}
        for method in options.methods:
            started = process_time()
            row[method] = float(np.mean([skill(data, method, seed) for seed in options.seeds]))
            if options.seconds:
                row[f"{method}, seconds"] = process_time() - started
    table = pd.DataFrame(rows).T
    table.loc["Mean"] = table.mean()
    print(f"| Cohort (subjects; events) | {' | '.join(table)} |\n|" + " --- |" * (1 + table.shape[1]))
    for name, values in table.iterrows():
        digits = 2 if name == "Mean" else 1
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")


if __name__ == "__main__":
    main()
