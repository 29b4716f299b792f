"""Simulate a new hospital with twice the hazard and weaker effects, to check `validate` and `recalibrate`.

python -m r_reference.accuracy.new_hospital
"""

import argparse

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import rocsurv as rs
from rocsurv.engine.timeline import Floats
from rocsurv.models.fit import Fit

EFFECTS, WEAKER, RATE, COMPETING, HORIZON = np.array([0.8, -0.5, 0.4]), 0.6, 0.1, 0.08, 3.0
OUTCOMES = {False: "Surv(time, status)", True: "Surv(time, factor(status))"}


def hazards(x: Floats, is_new: bool, has_causes: bool) -> tuple[Floats, Floats]:
    level, strength = (2, WEAKER) if is_new else (1, 1)
    other = has_causes * level * COMPETING * np.exp(strength * x[:, 1] / 2)
    return level * RATE * np.exp(strength * x @ EFFECTS), other


def true_risk(x: Floats, is_new: bool, has_causes: bool) -> Floats:
    own, other = hazards(x, is_new, has_causes)
    return np.asarray(own / (own + other) * -np.expm1(-HORIZON * (own + other)))


def cohort(n: int, random: np.random.Generator, is_new: bool, has_causes: bool) -> pd.DataFrame:
    """`risk` is the truth at the first hospital."""
    x = random.normal(size=(n, 3))
    with np.errstate(divide="ignore"):
        events = random.exponential(size=(2, n)) / hazards(x, is_new, has_causes)
    times = np.vstack([random.uniform(0.5, 8, n), events])
    columns = {
        "time": times.min(axis=0),
        "status": times.argmin(axis=0),
        "risk": true_risk(x, False, has_causes),
    }
    return pd.DataFrame(x, columns=["a", "b", "c"]).assign(**columns)


def truths(has_causes: bool) -> pd.Series:
    """From the true risks of 200,000 subjects, with no outcome drawn."""
    x = np.random.default_rng(0).normal(size=(200_000, 3))
    old, new = (true_risk(x, is_new, has_causes) for is_new in (False, True))
    link = np.log(-np.log1p(-old.clip(max=1 - 1e-16)))
    slope = least_squares(lambda b: new + np.expm1(-np.exp(b[0] + b[1] * link)), [0, 1]).x[1]
    gaps = np.abs(new - old)
    found = {
        "O/E": new.mean() / old.mean(),
        "slope": slope,
        "ICI": gaps.mean(),
        "E90": np.quantile(gaps, 0.9),
    }
    # With causes the true risk is no function of the predicted one, so these gaps are not the curve's.
    return pd.Series(found)[:2] if has_causes else pd.Series(found)


def coverage(has_causes: bool, n: int, repeats: int) -> pd.DataFrame:
    random, truth, tables = np.random.default_rng(1), truths(has_causes), []
    for _ in range(repeats):
        data = cohort(n, random, True, has_causes)
        table = rs.validate(OUTCOMES[has_causes], data, risk=data["risk"], horizon=HORIZON).table
        table = table.set_index("measure").loc[truth.index]
        tables.append(table.assign(covers=(table["lower"] <= truth) & (truth <= table["upper"])))
    means = pd.concat(tables).groupby("measure", sort=False)[["estimate", "covers"]].mean()
    return means.assign(truth=truth)


def updating(has_causes: bool, n: int, repeats: int) -> pd.DataFrame:
    """One blend is updated on each of several new cohorts, and each time validated on 20,000 others."""
    random, formula = np.random.default_rng(2), f"{OUTCOMES[has_causes]} ~ a + b + c"
    fit = rs.rocBlend(
        formula, cohort(n, random, False, has_causes), control={"numTree": 50}, seed=1, n_jobs=1
    )

    def measured(model: Fit) -> pd.Series:
        further = cohort(20_000, random, True, has_causes)
        table = rs.validate(model, further, horizon=HORIZON, confInt=False).table
        return table.set_index("measure")["estimate"][["O/E", "slope"]]

    after = pd.DataFrame(
        [measured(rs.recalibrate(fit, cohort(n, random, True, has_causes))) for _ in range(repeats)]
    )
    within = ((after - 1).abs() <= [0.05, 0.1]).mean()
    return after.agg(["mean", "min", "max"]).T.assign(before=measured(fit), within=within)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("--updates", type=int, default=20)
    options = parser.parse_args()
    for has_causes in (False, True):
        if options.repeats:
            print(f"{OUTCOMES[has_causes]}: the limits in {options.repeats} cohorts of 500")
            print(coverage(has_causes, 500, options.repeats).round(3))
        if options.updates:
            print(f"{OUTCOMES[has_causes]}: after updating on each of {options.updates} cohorts of 2,000")
            print(updating(has_causes, 2_000, options.updates).round(3))


if __name__ == "__main__":
    main()
