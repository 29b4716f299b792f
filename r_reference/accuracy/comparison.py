"""Concordance and Brier score on five real cohorts, cross-validated by subject."""

import argparse
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from r_reference.accuracy import cohorts
from r_reference.accuracy.cohorts import Study
from r_reference.accuracy.contenders import CONTENDERS, RESPONSE, Contender
from r_reference.comparators import Floats
from rocsurv.data.followup.ties import snap
from rocsurv.data.read import read_training
from rocsurv.evaluation.followed import follow
from rocsurv.evaluation.forecasts import Forecast

_HEADINGS = {
    "forest": "`rocForest`",
    "tuned": "`tuneForest`",
    "cox": "Cox",
    "baseline": "Baseline forest",
    "none": "No covariates",
}
_STEPS = 100


class Estimate(NamedTuple):
    """A score and each subject's influence on it, from which a paired difference gets its standard error."""

    value: float
    influence: pd.Series  # by id

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence)

    @property
    def se(self) -> float:
        return float(np.sqrt(np.sum(self.influence**2)))


def assign_folds(data: pd.DataFrame, n_folds: int, seed: int) -> np.ndarray:
    """Each row's fold. A subject's rows stay together, and events are spread evenly."""
    died = data.groupby("id")["event"].max().sample(frac=1, random_state=seed).sort_values(kind="stable")
    return died.index.get_indexer(data["id"]) % n_folds


def count_pairs(rows: pd.DataFrame, model: Contender) -> pd.DataFrame:
    """By id: the pairs of a case and a control that it is in, and how many of them are ranked rightly."""
    start, stop, event = (rows[name].to_numpy() for name in ("start", "stop", "event"))
    times = np.unique(stop[event == 1]).astype(float)
    counts = np.zeros((len(rows), 2))
    for time, marker in zip(times, model.marker(rows, times).T, strict=True):
        cases = (stop == time) & (event == 1)
        controls = (start < time) & (time <= stop) & ~cases
        if np.isnan(marker[cases | controls]).any():
            raise ValueError(f"{type(model).__name__} has no marker for a row at risk at {time:g}.")
        right = (1 + np.sign(marker[cases, None] - marker[controls])) / 2
        pairs = np.stack([np.ones_like(right), right], axis=-1)
        counts[cases] += pairs.sum(axis=1)
        counts[controls] += pairs.sum(axis=0)
    return pd.DataFrame(counts, rows["id"], ["pairs", "right"]).groupby(level=0).sum()


def concordance(held_out: Sequence[tuple[pd.DataFrame, Contender]]) -> Estimate:
    """Pairs stay within a fold: a case's own model lacks its event, which the other folds' models saw."""
    counts = pd.concat([count_pairs(rows, model) for rows, model in held_out]).sort_index()
    pairs, right = counts.to_numpy().sum(axis=0)
    return Estimate(right / pairs, (counts["right"] - right / pairs * counts["pairs"]) / (pairs / 2))


def brier_score(study: Study, held_out: Sequence[tuple[pd.DataFrame, Contender]]) -> Estimate:
    """As `rocsurv.brier(landmark=..., horizon=...)` would score the pooled held-out predictions."""
    cohort = read_training(f"{RESPONSE} ~ .", study.data, id="id")[0]
    value, influence = 0.0, np.zeros(cohort.n_subjects)
    for landmark in map(float, study.landmarks):
        followed = follow(cohort, landmark)
        times = np.linspace(landmark, landmark + study.horizon, _STEPS + 1)[1:]
        times = snap(times, np.unique(cohort.stop), cohort.start.min())
        survival = _pooled(held_out, landmark, times).loc[cohort.ids[followed.subject]].to_numpy()
        shares = Forecast(landmark, followed, times, survival).time_weights / len(study.landmarks)
        for time, share, predicted in zip(times, shares, survival.T, strict=True):
            errors = followed.squared_errors(predicted, time)
            value += share * errors.sum()
            influence[followed.subject] += share * (errors - errors.sum() * followed.weights(time))
    return Estimate(value, pd.Series(influence, cohort.ids).sort_index())


def _pooled(
    held_out: Sequence[tuple[pd.DataFrame, Contender]], landmark: float, times: Floats
) -> pd.DataFrame:
    parts = []
    for rows, model in held_out:
        current = rows[(rows["start"] <= landmark) & (landmark < rows["stop"])]
        if len(current):
            parts.append(pd.DataFrame(model.survival(current, landmark, times), current["id"]))
    return pd.concat(parts)


def cross_validate(study: Study, method: str, n_folds: int, seed: int) -> dict[str, Estimate]:
    folds, held_out = assign_folds(study.data, n_folds, seed), []
    for fold in range(n_folds):
        train, test = study._replace(data=study.data[folds != fold]), study.data[folds == fold]
        held_out.append((test, CONTENDERS[method](train, test, seed + fold)))
    return {"Concordance": concordance(held_out), "Brier score": brier_score(study, held_out)}


def tables(results: dict[str, dict[str, dict[str, Estimate]]]) -> str:
    """Markdown, from estimates by cohort, method and measure."""
    parts = []
    for measure, digits, best_of in (("Concordance", 3, max), ("Brier score", 4, min)):
        scores, gaps = {}, {}
        for name, by_method in results.items():
            row = {_HEADINGS[method]: found[measure] for method, found in by_method.items()}
            if measure == "Concordance":
                row.pop(_HEADINGS["none"], None)  # 0.5 by definition
            best = best_of((x.value for x in row.values()), default=None)
            scores[name] = {key: _cell(x, f".{digits}f", x.value == best) for key, x in row.items()}
            if (cox := row.pop(_HEADINGS["cox"], None)) is not None and row:
                gaps[name] = {key: _cell(x.minus(cox), f"+.{digits}f") for key, x in row.items()}
        parts += [_markdown(measure, scores), *([_markdown(f"{measure} minus Cox's", gaps)] if gaps else [])]
    return "\n\n".join(parts)


def _cell(estimate: Estimate, form: str, is_best: bool = False) -> str:
    bold = "**" * int(is_best)
    return f"{bold}{estimate.value:{form}}{bold} ({estimate.se:{form.lstrip('+')}})"


def _markdown(corner: str, cells: dict[str, dict[str, str]]) -> str:
    headings = [corner, *next(iter(cells.values()))]
    rows = [headings, ["---"] * len(headings), *([name, *row.values()] for name, row in cells.items())]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.comparison", description=__doc__)
    add = parser.add_argument
    add("--cohorts", nargs="+", choices=list(cohorts.PLANS), default=list(cohorts.PLANS))
    add("--methods", nargs="+", choices=list(CONTENDERS), default=list(CONTENDERS), help="baseline needs R")
    add("--folds", type=int, default=5, help="(default %(default)s)")
    add("--seed", type=int, default=1, help="for the folds and the forests (default %(default)s)")
    options = parser.parse_args(arguments)
    if not 2 <= options.folds <= 20 or options.seed < 1:
        parser.error("--folds must be from 2 to 20, and --seed at least 1")
    results: dict[str, dict[str, dict[str, Estimate]]] = {}
    for name in options.cohorts:
        study, results[name] = cohorts.load(name), {}
        for method in options.methods:
            print(name, method, file=sys.stderr, flush=True)
            results[name][method] = cross_validate(study, method, options.folds, options.seed)
    print(tables(results))


if __name__ == "__main__":
    main()
