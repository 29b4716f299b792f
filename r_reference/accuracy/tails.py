"""How far a tail is from the truth at twice the follow-up, in simulations and on Rotterdam's patients."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from r_reference import bridge
from r_reference.comparators import Floats
from rocsurv import RocsurvWarning, coxph, predict, rocBlend, survfit

FAMILIES: list[Any] = ["auto", "exponential", "weibull", "gompertz", "lognormal", "loglogistic"]
# The cumulative hazard over a follow-up of 1, up to a factor, and its inverse.
LIFETIMES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "Weibull": (lambda t: t**1.5, lambda h: h ** (1 / 1.5)),
    "Gompertz": (np.expm1, np.log1p),
}
_N_NEW = 500


def _log_risk(x: pd.DataFrame) -> Floats:
    return (0.5 * x["a"] + 0.4 * (x["b"] > 0) - 0.2).to_numpy()


def simulated(lifetime: str, dead: float, model: str, n: int, seed: int) -> dict[str, Any]:
    """Return the errors in survival at time 2, of new subjects and of their mean."""
    from scipy.optimize import brentq

    (cumulative, inverse), random = LIFETIMES[lifetime], np.random.default_rng(seed)
    data, new = (pd.DataFrame(random.normal(size=(k, 3)), columns=list("abc")) for k in (n, _N_NEW))
    risk = np.exp(_log_risk(data))
    level = brentq(lambda x: np.mean(-np.expm1(-x * risk * cumulative(1.0))) - dead, 1e-6, 1e3)
    life = inverse(random.exponential(size=n) / (level * risk))
    data = data.assign(time=np.minimum(life, 1), status=life <= 1)
    formula = (
        "Surv(time, status) ~ a + I(b > 0) + c" if model == "coxph" else "Surv(time, status) ~ a + b + c"
    )
    fit = coxph(formula, data) if model == "coxph" else rocBlend(formula, data, seed=seed, n_jobs=1)
    predicted = predict(fit, new, times=2, tail="auto")
    errors = predicted.to_numpy()[:, 0] - np.exp(-level * np.exp(_log_risk(new)) * cumulative(2.0))
    return {
        "cohort": abs(errors.mean()),
        "within 0.05": abs(errors.mean()) < 0.05,
        "subject": np.abs(errors).mean(),
        "caution": "Caution" in str(predicted),
    }


def rotterdam() -> pd.DataFrame:
    """Fit to the first five years, and predict the cohort's survival at ten."""
    data = bridge.from_r(bridge.evaluate("rotterdam")).eval("years = dtime / 365.25")
    cut = data.assign(death=data["death"] * (data["years"] <= 5), years=data["years"].clip(upper=5))
    formula = "Surv(years, death) ~ age + meno + size + grade + nodes + pgr + er + hormon + chemo"
    seen = survfit("Surv(years, death) ~ 1", data).summary(10).iloc[0]
    print(f"\nRotterdam, observed at ten years: {seen.survival:.3f} ({seen.lower:.3f} to {seen.upper:.3f})")
    rows = {}
    for name, fit in {
        "rocBlend": rocBlend(formula, cut, seed=1, n_jobs=1),
        "coxph": coxph(formula, cut),
    }.items():
        rows[name] = {str(x): predict(fit, times=10, tail=x).to_numpy().mean() for x in [None, *FAMILIES]}
        print(name, str(predict(fit, times=10, tail="auto")).partition("\nAfter")[2])
    return pd.DataFrame(rows).T.rename(columns={"None": "flat"})


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.tails", description=__doc__)
    parser.add_argument("--cohorts", type=int, default=20)
    parser.add_argument("--subjects", type=int, default=5_000)
    parser.add_argument("--models", nargs="+", choices=["rocBlend", "coxph"], default=["rocBlend", "coxph"])
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", RocsurvWarning)
    runs = pd.DataFrame(
        {"lifetime": lifetime, "dead": dead, "model": model}
        | simulated(lifetime, dead, model, options.subjects, seed)
        for lifetime in LIFETIMES
        for dead in (0.5, 0.1)
        for model in options.models
        for seed in range(options.cohorts)
    )
    summary: Any = {
        "cohort": ["mean", "max"],
        "subject": ["mean", "max"],
        "within 0.05": "mean",
        "caution": "mean",
    }
    print(runs.groupby(["dead", "lifetime", "model"], sort=False).agg(summary).round(3).to_string())
    if bridge.why_no_bridge() is None:
        print(rotterdam().round(3).to_string())


if __name__ == "__main__":
    main()
