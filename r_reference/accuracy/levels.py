"""The mean predicted risk on new subjects against the truth, for every model, outcome and shape of data.

A new model, outcome or shape joins the grid by one entry in MODELS, OUTCOMES or SHAPES. The truth comes from
simulating the new subjects many times, and shares no code with rocsurv.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from tqdm import tqdm

from r_reference.comparators import Floats
from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    coxph,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    tuneForest,
)

_END, _HORIZON = 6.0, 2.0
_N_NEW, _N_LIVES = 200, 1_000  # new subjects, and simulations of each
_RISK_TOLERANCE, _COUNT_TOLERANCE, _STANDARD_ERRORS = 0.015, 0.03, 3


def _by_hazard(knots: list[float], cumulative: list[float], x: Floats, after: Floats, draw: Floats) -> Floats:
    """Proportional hazards, whose cumulative baseline is a straight line between the knots."""
    reached = np.interp(after, knots, cumulative) - np.log(ndtr(draw)) * np.exp(-0.6 * x)
    return np.interp(reached, cumulative, knots, right=np.inf)


def _nearly_fixed(x: Floats, after: Floats, draw: Floats) -> Floats:
    return after + 0.6 + 6 * ndtr(x) + 0.012 * draw


class Shape(NamedTuple):
    """`next_event` gives a time from the first covariate, the time reached so far, and a normal draw."""

    next_event: Callable[[Floats, Floats, Floats], Floats] = partial(_by_hazard, [0, _END], [0, 1.2])
    n_subjects: int = 300
    n_covariates: int = 3
    rounded: Callable[[Floats], Floats] = np.asarray


SHAPES = {
    "coarse": Shape(partial(_by_hazard, [0, _END], [0, 2.4]), rounded=np.ceil),
    "peak": Shape(partial(_by_hazard, [0, 2, 2.1, _END], [0, 0.1, 0.5, 0.7])),
    "few": Shape(partial(_by_hazard, [0, _END], [0, 0.12]), n_subjects=200),
    "wide": Shape(n_subjects=120, n_covariates=60),
    "strong": Shape(_nearly_fixed),
}


class Outcome(NamedTuple):
    rival_rate: float = 0.0  # the hazard of a second cause
    repeats: bool = False
    share_kept: float = 1.0  # of those with no event, who are weighted to make up for it
    cluster_size: int = 1
    share_late: float = 0.0  # who enter late, and are seen only if they are free of the event by then
    later_rate: float = 0.0  # the hazard of the second cause after the first, which makes three states
    follow_up: float = _END  # later risks are read from a tail

    def suits(self, model: str, shape: str) -> bool:
        """Few models take states or a tail, and no tail can foresee a change of shape."""
        if self.follow_up < _END:
            return model not in ("tree", "forest", "landmark") and shape not in ("peak", "strong")
        return not self.later_rate or model in ("blend", "ridge", "cox", "coxph")


OUTCOMES = {
    "one": Outcome(),
    "competing": Outcome(rival_rate=0.12),
    "repeated": Outcome(repeats=True),
    "weights": Outcome(share_kept=0.5),
    "clusters": Outcome(cluster_size=4),
    "entry": Outcome(share_late=0.5),
    "states": Outcome(rival_rate=0.12, later_rate=0.3),
    "tail": Outcome(follow_up=3.0),
    "tails": Outcome(rival_rate=0.12, follow_up=3.0),
}


class Model(NamedTuple):
    fit: Callable[..., Any]
    control: dict[str, Any]
    as_in_r: Sequence[str] = ()  # the outcomes for which it keeps R's estimator, and is only reported
    landmarks: Sequence[float] = ()  # from which it forecasts, if not from the start


def _coxph(formula: str, data: pd.DataFrame, id: str, **options: Any) -> Any:
    return coxph(formula, data, id, control=options["control"], weights=options["weights"])


_OF_ONE_EVENT = [name for name, outcome in OUTCOMES.items() if not outcome.rival_rate]
MODELS = {
    "tree": Model(partial(rocTree, ensemble=False), {"numFold": 3, "refresh": 10}, as_in_r=list(OUTCOMES)),
    "forest": Model(rocForest, {"numTree": 20}, as_in_r=list(OUTCOMES)),
    "calibrated": Model(rocForest, {"numTree": 30, "calibrate": True}),
    "tuned": Model(tuneForest, {"numTree": 30}),
    "blend": Model(rocBlend, {"numTree": 30}),
    "ridge": Model(rocBlend, {"additive": "ridge"}),
    "cox": Model(rocBlend, {"additive": "cox"}, as_in_r=_OF_ONE_EVENT),
    "coxph": Model(_coxph, {}, as_in_r=[*_OF_ONE_EVENT, "states"]),
    "landmark": Model(partial(rocLandmark, horizon=_HORIZON), {"numTree": 20}, landmarks=[0, 1.9, 2.05, 2.2]),
}


def _events(shape: Shape, outcome: Outcome, x: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Each subject's events up to the end of the study, with nobody censored."""
    subject, after = np.arange(len(x)), np.zeros(len(x))
    found: list[pd.DataFrame] = []
    shared = random.normal(size=len(x))[subject // outcome.cluster_size]
    while len(subject):
        # A cluster's first events are correlated, which leaves each subject's own chances as they were.
        draw = random.normal(size=len(subject))
        draw = draw if found else (draw + shared) / 2**0.5
        own = shape.next_event(x[subject], after, draw)
        with np.errstate(divide="ignore"):
            rival = random.exponential(size=len(subject)) * np.exp(0.3 * x[subject]) / outcome.rival_rate
        after = shape.rounded(np.minimum(own, rival))
        events = pd.DataFrame({"id": subject, "stop": after, "status": 1 + (rival < own)})
        found.append(events[after <= _END])
        goes_on = (after < _END) & outcome.repeats
        subject, after = subject[goes_on], after[goes_on]
    if outcome.later_rate:
        ill = found[0].query("status == 1")
        wait = random.exponential(size=len(ill)) * np.exp(0.3 * x[ill["id"]]) / outcome.later_rate
        found.append(ill.assign(stop=shape.rounded(ill["stop"] + wait), status=2).query(f"stop <= {_END}"))
    return pd.concat(found)


def _covariates(shape: Shape, n_subjects: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(random.normal(size=(n_subjects, shape.n_covariates))).add_prefix("x")


def training_cohort(shape: Shape, outcome: Outcome, seed: Sequence[int]) -> pd.DataFrame:
    random, n = np.random.default_rng(seed), shape.n_subjects
    covariates = _covariates(shape, n, random)
    events = _events(shape, outcome, covariates["x0"].to_numpy(), random)
    entry = shape.rounded(random.uniform(0, 2, n) * (random.random(n) < outcome.share_late))
    leaving = shape.rounded(random.uniform(2, 2 * _END, n).clip(max=outcome.follow_up))
    events = events[events["stop"] <= leaving[events["id"]]]
    rows = pd.concat([events, pd.DataFrame({"id": np.arange(n), "stop": leaving, "status": 0})])
    goes_on = outcome.repeats or outcome.later_rate
    rows = rows.drop_duplicates(["id", "stop"] if goes_on else "id").sort_values(["id", "stop"])
    rows = rows[rows.groupby("id")["status"].shift(fill_value=0).to_numpy() != 2]
    rows = rows.reset_index(drop=True)
    rows["start"] = np.maximum(rows.groupby("id")["stop"].shift(fill_value=0.0), entry[rows["id"]])
    chance = np.where(np.isin(np.arange(n), events["id"]), 1, outcome.share_kept)
    rows = rows.assign(weight=1 / chance[rows["id"]], family=rows["id"] // outcome.cluster_size)
    is_seen = (rows["start"] < rows["stop"]) & (random.random(n) < chance)[rows["id"]]
    return rows[is_seen].join(covariates, on="id")


class Question(NamedTuple):
    """The risk of a cause, the chance of a state, or the expected count, after `start` and by `stop`."""

    start: float
    stop: float
    cause: int
    truth: float
    shares: Floats  # by new subject: its part among those at risk at the start


@cache
def questions_of(
    shape: Shape, outcome: Outcome, landmarks: tuple[float, ...]
) -> tuple[pd.DataFrame, list[Question]]:
    random = np.random.default_rng(0)
    # At even quantiles of the one covariate that matters, so that these few stand for the population.
    new = _covariates(shape, _N_NEW, random).assign(x0=ndtri((np.arange(_N_NEW) + 0.5) / _N_NEW))
    events = _events(shape, outcome, np.tile(new["x0"], _N_LIVES), random)
    spans = [(start, start + _HORIZON) for start in landmarks] or [(0, 1), (0, 3), (0, 5)]
    questions = []
    for (start, stop), cause in itertools.product(spans, np.unique(events["status"]).tolist()):
        gone = events["id"][(events["stop"] <= start) & (not outcome.repeats)]
        at_risk = _N_LIVES - np.bincount(gone % _N_NEW, minlength=_N_NEW)
        count = (events["stop"].between(start, stop, "right") & (events["status"] == cause)).sum()
        if outcome.later_rate and cause == 1:  # some of the ill have died since
            count -= events[events["stop"] <= stop].duplicated("id").sum()
        questions.append(Question(start, stop, cause, count / at_risk.sum(), at_risk / at_risk.sum()))
    return new, questions


def _fitted(model: Model, outcome: Outcome, data: pd.DataFrame, seed: int) -> Any:
    status = "factor(status, levels = c(0, 1, 2))" if outcome.rival_rate else "status"
    terms = [*data.filter(regex=r"^x\d"), *["cluster(family)"] * (outcome.cluster_size > 1)]
    return model.fit(
        f"Surv(start, stop, {status}) ~ {' + '.join(terms)}",
        data,
        "id",
        control=model.control | {"repeated": outcome.repeats, "multistate": outcome.later_rate > 0},
        weights="weight" if outcome.share_kept < 1 else None,
        seed=seed,
        n_jobs=1,
        progress=False,
    )


def _answers(
    fit: Any, model: Model, outcome: Outcome, new: pd.DataFrame, questions: list[Question]
) -> Floats:
    kind: Any = "cumhaz" if outcome.repeats else "incidence" if outcome.rival_rate else "risk"
    answers = np.empty(len(questions))
    for start, cause in {(each.start, each.cause) for each in questions}:
        asked = [j for j, each in enumerate(questions) if (each.start, each.cause) == (start, cause)]
        which: dict[str, Any] = (
            {"state": cause} if outcome.later_rate else {"cause": cause if outcome.rival_rate else None}
        )
        table = predict(
            fit,
            new,
            "state" if outcome.later_rate else kind,
            times=[questions[j].stop for j in asked],
            landmark=start if model.landmarks else None,
            tail="auto" if outcome.follow_up < _END else None,
            **which,
        ).to_numpy()
        answers[asked] = questions[asked[0]].shares @ table
    return answers


def cell(model_name: str, outcome_name: str, shape_name: str, n_cohorts: int = 20) -> dict[str, Any]:
    """Return the cell's worst answer. It passes if `excess`, its error over the tolerance, is at most 1."""
    model, outcome, shape = MODELS[model_name], OUTCOMES[outcome_name], SHAPES[shape_name]
    new, questions = questions_of(shape, outcome, tuple(model.landmarks))
    answers, refusals, began = [], [], time.process_time()
    for seed in range(n_cohorts):
        data = training_cohort(shape, outcome, [seed, *outcome_name.encode(), *shape_name.encode()])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RocsurvWarning)
            try:
                answers.append(_answers(_fitted(model, outcome, data, seed), model, outcome, new, questions))
            except RocsurvError as error:
                refusals.append(str(error))
    found = {
        "model": model_name,
        "outcome": outcome_name,
        "shape": shape_name,
        "as_in_r": outcome_name in model.as_in_r,
    }
    found |= {
        "refused": len(refusals),
        "reason": "".join(refusals[:1]),
        "seconds": time.process_time() - began,
    }
    if len(answers) < n_cohorts / 2:
        return found
    truth = np.array([each.truth for each in questions])
    mean, se = np.mean(answers, axis=0), np.std(answers, axis=0, ddof=1) / len(answers) ** 0.5
    tolerance = _COUNT_TOLERANCE * truth if outcome.repeats else _RISK_TOLERANCE
    excess = np.nan_to_num(np.abs(mean - truth) / np.maximum(tolerance, _STANDARD_ERRORS * se), nan=np.inf)
    worst = int(excess.argmax())
    start, stop, cause = questions[worst][:3]
    return found | {
        "from": start,
        "to": stop,
        "cause": cause,
        "truth": truth[worst],
        "mean": mean[worst],
        "se": se[worst],
        "excess": excess[worst],
    }


def _print_report(cells: pd.DataFrame, n_worst: int) -> None:
    scored = cells.dropna(subset="excess").sort_values("excess", ascending=False)
    for title, as_in_r in {"Held to the tolerance": False, "With R's estimator": True}.items():
        if len(part := scored[scored["as_in_r"] == as_in_r]):
            print(f"\n{title}: {np.sum(part['excess'] > 1)} of {len(part)} cells are outside it. The worst:")
            table = part.drop(columns=["as_in_r", "refused", "reason", "seconds"]).head(n_worst)
            print(table.round(3).to_string(index=False))
    for row in cells[cells["refused"] > 0].itertuples():
        print(f"Refused on {row.refused} cohorts: {row.model}, {row.outcome}, {row.shape}. {row.reason}")
    print("CPU-seconds:", cells.groupby("model", sort=False)["seconds"].sum().round().to_dict())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.levels", description=__doc__)
    for name, choices in {"models": [*MODELS], "outcomes": [*OUTCOMES], "shapes": [*SHAPES]}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    parser.add_argument("--cohorts", type=int, default=20, help="training cohorts in each cell (default 20)")
    parser.add_argument("--worst", type=int, default=10, help="how many cells to print (default 10)")
    options = parser.parse_args(arguments)
    every = itertools.product(options.models, options.outcomes, options.shapes)
    names = [(x, y, z) for x, y, z in every if OUTCOMES[y].suits(x, z)]
    cells = pd.DataFrame(
        [cell(x, y, z, options.cohorts) for x, y, z in tqdm(names, unit="cell", disable=None)]
    )
    cells["excess"] = cells.get("excess", np.nan)
    _print_report(cells, options.worst)
    return int(np.any(cells["excess"][~cells["as_in_r"]] > 1))


if __name__ == "__main__":
    raise SystemExit(main())
