"""Coverage, width and cost of confidence limits: `python -m r_reference.accuracy.intervals --help`."""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from rocsurv import RocsurvWarning, predict, rocBlend, rocForest, rocLandmark, rocTree, simu, tuneForest
from rocsurv.simulation.accuracy import draw_holdout
from rocsurv.simulation.population import event_time_quantiles

_FORMULA, _LEVEL = "Surv(start, stop, death) ~ .", 0.95
_CENSORED, _VISITS, _NEW_SUBJECTS = 0.25, 8, 60
_SHARES_DEAD = np.array([0.05, 0.15, 0.3, 0.5, 0.75])  # the times at which survival is predicted
_TREES = {"numTree": 128}
MODELS: dict[str, partial[Any]] = {
    "tree": partial(rocTree, ensemble=False),
    "forest": partial(rocForest, control=_TREES),
    "calibrated": partial(rocForest, control=_TREES | {"calibrate": True}),
    "tuned": partial(tuneForest, control=_TREES),
    "blend": partial(rocBlend, control=_TREES),
    "landmark": partial(rocLandmark, control=_TREES),
}
_SCENARIOS = ("1.1", "2.3")
# By number of subjects: the cohorts that are fitted, and how many of them also get limits.
_COHORTS = {200: (40, 10), 1_000: (24, 6)}


class Trial(NamedTuple):
    """Arrays are cohorts x subjects x times. Only the first cohorts have limits."""

    estimates: np.ndarray
    limits: np.ndarray  # lower and upper, each such an array
    bands: np.ndarray
    truth: np.ndarray  # subjects x times


def run_trial(model: str, scenario: str, n: int, n_fitted: int, n_limited: int, seed: int) -> Trial:
    new = draw_holdout(scenario, _NEW_SUBJECTS, seed=0, visits=_VISITS)
    columns = np.searchsorted(new.times, [event_time_quantiles(scenario, p) for p in _SHARES_DEAD])
    ask: dict[str, Any] = {"newdata": new.paths, "id": "id", "times": new.times[columns]}
    truth, fit_to = new.survival[:, columns], MODELS[model]
    if model == "landmark":  # from the second of the times, to the later ones
        (_, start, *later), truth = ask["times"], truth[:, 2:] / truth[:, 1:2]
        ask |= {"landmark": start, "times": later}
        fit_to = partial(fit_to, horizon=later[-1] - start, landmarks=start * np.array([0.5, 1, 1.5]))
    estimates, limits = [], []
    for number in range(n_fitted):
        data = simu(n, _CENSORED, scenario, seed=seed + number, form="intervals", visits=_VISITS)
        fit = fit_to(_FORMULA, data, id="id", seed=seed + number, n_jobs=1)
        estimates.append(predict(fit, **ask).to_numpy())
        if number < n_limited:
            both = [predict(fit, **ask, confInt=_LEVEL, band=band) for band in (False, True)]
            limits.append([[each.lower, each.upper] for each in both])
    pointwise, bands = np.moveaxis(np.array(limits), 0, 2)
    return Trial(np.array(estimates), pointwise, bands, truth)


def coverage(
    estimates: np.ndarray, limits: np.ndarray, target: np.ndarray, whole: bool = False
) -> list[float]:
    """The percentage of limits that hold the target, or of whole curves', and its Monte Carlo error.

    Limits cost ten fits, so the cohorts without them serve as a control variate: each is scored with
    limits of the average reach, and those with limits of their own measure what that gets wrong.
    """
    n_limited, target = limits.shape[1], np.broadcast_to(target, estimates.shape)

    def held(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        inside = (lower <= target[: len(lower)]) & (target[: len(lower)] <= upper)
        return 100 * (inside.all(axis=2) if whole else inside.mean(axis=2)).mean(axis=1)

    stand_in = held(*(estimates + (limits - estimates[:n_limited]).mean(axis=1, keepdims=True)))
    own = held(*limits)
    wrong = own - stand_in[:n_limited]
    variance = wrong.var(ddof=1) * (1 / n_limited - 1 / len(estimates)) + max(
        own.var(ddof=1), stand_in.var(ddof=1)
    ) / len(estimates)
    return [min(stand_in.mean() + wrong.mean(), 100), variance**0.5]


def summarize(trial: Trial) -> dict[str, float]:
    estimates, limits, bands, truth = trial
    # Each cohort has drawn the mean towards itself, which this undoes.
    n = len(estimates)
    own_mean = estimates - (estimates - estimates.mean(axis=0)) * np.sqrt(n / (n - 1))
    needed = 2 * norm.ppf((1 + _LEVEL) / 2) * estimates.std(axis=0, ddof=1).mean()
    widths = (limits[1] - limits[0]).mean(axis=(1, 2)) / needed
    squares = ((estimates - own_mean) ** 2).mean(axis=(1, 2))
    ratio_error = np.hypot(
        widths.std(ddof=1) / len(widths) ** 0.5,
        widths.mean() * squares.std(ddof=1) / squares.mean() / 2 / n**0.5,
    )
    figures = [
        *coverage(estimates, limits, own_mean),
        *coverage(estimates, limits, truth),
        *coverage(estimates, bands, own_mean, whole=True),
        widths.mean(),
        ratio_error,
    ]
    names = [name + part for name in ("own mean", "truth", "band", "width") for part in ("", " se")]
    return dict(zip(names, figures, strict=True))


def _line(labels: list[Any], figures: Any) -> str:
    cells = [f"{figures[x]:.1f} ({figures[x + ' se']:.1f})" for x in ("own mean", "truth", "band")]
    return " | ".join(
        ["", *map(str, labels), *cells, f"{figures['width']:.2f} ({figures['width se']:.2f})", ""]
    ).strip()


def coverage_table(models: list[str], scenarios: list[str], times: float, seed: int) -> Iterator[str]:
    yield "| Model | Scenario | Subjects | Own mean | Truth | Band | Width |\n" + "| --- " * 7 + "|"
    for model in models:
        rows = []
        for number, (scenario, (n, counts)) in enumerate(product(scenarios, _COHORTS.items())):
            n_fitted, n_limited = (max(round(times * count), 2) for count in counts)
            rows.append(summarize(run_trial(model, scenario, n, n_fitted, n_limited, seed + 10**5 * number)))
            yield _line([model, scenario, f"{n:,}"], rows[-1])
        table = pd.DataFrame(rows)
        errors = (table.filter(like=" se") ** 2).sum() ** 0.5 / len(table)
        yield _line([f"**{model}**", "mean", ""], {**table.mean(), **errors})


def cost_table(models: list[str]) -> Iterator[str]:
    """In CPU time, with default controls: the benchmark's 1,000 subjects, and curves for 500 new ones."""
    yield "| Model | Fit, seconds | First limits, in fits | Second call, in fits |\n" + "| --- " * 4 + "|"
    data, new = simu(1_000, _CENSORED, "III", seed=1, form="intervals"), draw_holdout("III", seed=1)
    for model in models:
        given = MODELS[model].keywords
        control = {name: x for name, x in given.get("control", {}).items() if name not in _TREES}
        reach = {"horizon": new.times[-1]} if model == "landmark" else {}
        fit_to = partial(MODELS[model], _FORMULA, id="id", control=control, seed=1, n_jobs=1, **reach)
        predict(fit_to(data[:60]), new.paths[:1], id="id", times=new.times)  # so that the kernels are loaded
        marks = [time.process_time()]
        fit = fit_to(data)
        for _ in range(2):
            marks.append(time.process_time())
            predict(fit, new.paths, id="id", times=new.times, confInt=_LEVEL)
        fitting, first, second = np.diff([*marks, time.process_time()])
        yield f"| {model} | {fitting:.2f} | {first / fitting:.1f} | {second / fitting:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--scenario", nargs="+", default=list(_SCENARIOS))
    parser.add_argument("--cohorts", type=float, default=1, help="as a multiple of the usual numbers")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cost", action="store_true", help="measure time instead of coverage")
    given = parser.parse_args()
    warnings.simplefilter("ignore", RocsurvWarning)
    table = coverage_table(given.model, given.scenario, given.cohorts, given.seed)
    for line in cost_table(given.model) if given.cost else table:
        print(line, flush=True)


if __name__ == "__main__":
    main()
