"""A simulated cohort in the style of the ddI/ddC trial. Time is in months.

Low CD4 counts bring infections; infections and time wear down the Karnofsky score; and death depends on the
score and on having had an infection, as last recorded. Everything else acts only through those two.
"""

import numpy as np
import pandas as pd

from rocsurv.simulation.scenario import Floats

_MONTHS_BETWEEN_VISITS = 2
_FOLLOW_UP = (12.0, 21.4)  # patients entered over nine months, and the trial closed on one day
_SHARE_ON_DDI = 230 / 467


def monthly_hazard(karnofsky: Floats, infections: Floats) -> Floats:
    """The true hazard of death."""
    dependent = 0.066 * 1.15 ** ((70 - karnofsky) / 10)
    return np.where(karnofsky <= 70, dependent, np.where(infections > 0, 0.033, 0.005))


def aids_style_cohort(n: int, rng: np.random.Generator) -> pd.DataFrame:
    on_ddi = rng.permutation(n) < round(n * _SHARE_ON_DDI)
    female = rng.random(n) < 0.096
    prior_aids = rng.random(n) < 0.66
    root_cd4 = np.minimum(rng.gamma(np.where(prior_aids, 2.2, 5.0), np.where(prior_aids, 2.5, 2.0)), 19)
    hemoglobin = np.clip(rng.normal(11.4 + 0.11 * root_cd4 - 0.9 * female, 1.4), 8, 17).round(1)
    fitness = rng.normal(82 + 0.4 * root_cd4 - 2 * prior_aids + 1.2 * (hemoglobin - 12), 10)
    fitness = np.clip(fitness, 60, 104)  # the unrounded Karnofsky score; entry needs 60
    decline = rng.normal(0.55 + 0.2 * on_ddi, 0.4, n)  # points a month
    closing = rng.uniform(*_FOLLOW_UP, n).round(2)
    baseline = {
        "drug": pd.Categorical.from_codes(on_ddi.astype(int), ["ddC", "ddI"]),
        "gender": pd.Categorical.from_codes(1 - female, ["female", "male"]),
        "hemoglobin": hemoglobin,
        "prevOI": pd.Categorical.from_codes(prior_aids.astype(int), ["noAIDS", "AIDS"]),
    }

    infections, followed, rounds = np.zeros(n), np.ones(n, dtype=bool), []
    for start in np.arange(0, _FOLLOW_UP[1], _MONTHS_BETWEEN_VISITS):
        karnofsky = np.clip(fitness.round(-1), 20, 100)
        waiting = rng.exponential(1 / monthly_hazard(karnofsky, infections))
        death = (start + np.ceil(100 * waiting) / 100).round(2)  # rounded up, so no interval is empty
        stop = np.minimum(death, np.minimum(start + _MONTHS_BETWEEN_VISITS, closing))
        cd4 = np.maximum(root_cd4 + rng.normal(0, 0.9, n), 0) ** 2
        visit = {"patient": np.arange(1, n + 1), "start": start, "stop": stop, "event": death == stop}
        measured = {"CD4": cd4.round(), "karnofsky": karnofsky, "infections": infections}
        rounds.append(pd.DataFrame(visit | baseline | measured)[followed])
        followed = followed & (stop < death) & (stop < closing)

        infection_rate = 0.075 * np.exp(-0.09 * root_cd4 + 0.3 * prior_aids + 0.1 * on_ddi)
        new_infections = rng.poisson(infection_rate * _MONTHS_BETWEEN_VISITS)
        infections = infections + new_infections
        change = rng.normal(-decline * _MONTHS_BETWEEN_VISITS, 4) - 2 * new_infections
        fitness = np.minimum(fitness + change, 104)
        root_cd4 = np.maximum(root_cd4 + rng.normal(-0.15 * _MONTHS_BETWEEN_VISITS, 0.5, n), 0)

    cohort = pd.concat(rounds).sort_values(["patient", "start"], ignore_index=True)
    return cohort.astype(dict.fromkeys(["event", "CD4", "karnofsky", "infections"], np.int64))
