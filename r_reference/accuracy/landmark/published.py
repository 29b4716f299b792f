"""rocLandmark on R's pbcseq, scored as JMbayes2 and pencal score themselves, and its cost in plain fits."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from r_reference import bridge
from r_reference.accuracy.landmark.forecasts import FORMULA, held_out_forecasts, landmark_model
from rocsurv import rocForest, rocLandmark

_SEEDS = (1, 2, 3)
_FEW = ["age", "sex", "bili", "protime", "ascites"]
_LABORATORY = ["age", "sex", "trt", "bili", "chol", "albumin", "alk_phos", "ast", "platelet", "protime"]


def pbc() -> pd.DataFrame:
    """Intervals in years. `status` is 1 at a transplant and 2 at death."""
    visits = bridge.from_r(bridge.evaluate("data.frame(lapply(survival::pbcseq, as.numeric))"))
    visits = visits.rename(columns={"alk.phos": "alk_phos"})
    following = visits.groupby("id")["day"].shift(-1)
    return visits.drop(columns=["day", "futime"]).assign(
        start=visits["day"] / 365.25,
        stop=following.fillna(visits["futime"]) / 365.25,
        status=visits["status"] * following.isna(),
    )


def _with(data: pd.DataFrame, covariates: list[str], is_event: pd.Series) -> pd.DataFrame:
    return data[["id", "start", "stop", *covariates]].assign(event=is_event.astype(int))


def as_jmbayes2(data: pd.DataFrame) -> tuple[float, float]:
    """Death or transplant from year 5: the AUC at year 8, and the mean Brier score until then."""
    ahead, scores = np.linspace(0, 3, 31), []
    for seed in _SEEDS:
        (found,) = held_out_forecasts(data, landmark_model, [5], ahead[1:], seed)
        scores.append([found.auc()[-1], np.trapezoid(np.append(0, found.brier()), ahead) / 3])
    return tuple(np.mean(scores, axis=0))


def as_pencal(data: pd.DataFrame) -> np.ndarray:
    """Death from year 2: the AUCs at years 3 to 7."""
    forecasts = (held_out_forecasts(data, landmark_model, [2], np.arange(1.0, 6), seed)[0] for seed in _SEEDS)
    return np.mean([found.auc() for found in forecasts], axis=0)


def _seconds(fit: Callable[..., object], data: pd.DataFrame) -> float:
    """Of one core's time: the least of five, so that compiling does not count."""
    taken = []
    for _ in range(5):
        start = time.process_time()
        fit(FORMULA, data, "id", seed=1, n_jobs=1)
        taken.append(time.process_time() - start)
    return min(taken)


def main() -> None:
    data = pbc()
    everything = list(data.columns.drop(["id", "start", "stop", "status"]))
    for covariates in (_FEW, everything):
        auc, brier = as_jmbayes2(_with(data, covariates, data["status"] > 0))
        print(f"As JMbayes2, with {len(covariates)} covariates: AUC {auc:.3f}, Brier score {brier:.3f}")
    for covariates in (_LABORATORY, everything):
        areas = as_pencal(_with(data, covariates, data["status"] == 2))
        print(f"As pencal, with {len(covariates)} covariates: AUCs {', '.join(f'{x:.3f}' for x in areas)}")
    filled = data.fillna(data.groupby("id").ffill()).fillna(data.median())
    complete = _with(filled, everything, data["status"] == 2)
    plain, own = (_seconds(fit, complete) for fit in (rocForest, partial(rocLandmark, horizon=4)))
    print(
        f"One fit takes {own:.2f} s of one core, which is {own / plain:.1f} times rocForest's {plain:.2f} s"
    )


if __name__ == "__main__":
    main()
