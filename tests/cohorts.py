"""Small random cohorts with everything awkward in them."""

import numpy as np
import pandas as pd

COVARIATES = ["marker", "age", "count", "arm", "site"]
DISCRETE = ["count", "arm", "site"]
FORMULA = "Surv(start, stop, event) ~ " + " + ".join(COVARIATES)


def messy_cohort(seed, n=60, n_sites=4):
    """Tied times and values, delayed entry, gaps, factors, and covariates that change."""
    random = np.random.default_rng(seed)
    rows = []
    for subject in range(1, n + 1):
        age, arm, site = random.integers(30, 55), random.choice(["a", "b"]), random.integers(n_sites)
        start, count = (random.integers(1, 8) if random.random() < 0.25 else 0), 0
        for visit in range(4):
            marker = round(random.normal(), 1)
            hazard = 0.04 * np.exp(marker + 0.8 * (site % 2) + 0.5 * count)
            to_death, to_visit = np.ceil(random.exponential(1 / hazard)), random.integers(2, 9)
            stop, died = start + min(to_death, to_visit), to_death <= to_visit
            rows.append((subject, start / 4, stop / 4, int(died), marker, age, count, arm, f"s{site}"))
            if died or (visit and random.random() < 0.2):
                break
            start, count = stop + (2 if random.random() < 0.2 else 0), count + (random.random() < 0.4)
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", *COVARIATES])


def two_groups(seed, n, hazard_ratio):
    """Exponential times of rate 1 for x = 0, with a covariate of no effect and about 20% censoring."""
    random = np.random.default_rng(seed)
    x = random.integers(2, size=n)
    death, censoring = random.exponential(1 / hazard_ratio**x), random.exponential(2, n)
    columns = {"time": np.minimum(death, censoring), "status": death <= censoring}
    return pd.DataFrame(columns | {"x": x, "noise": random.normal(size=n)})
