"""A cohort with a row for each subject, two causes, weights, clusters, and two models' risks."""

import numpy as np
import pandas as pd

ANY_EVENT, BY_CAUSE = "Surv(time, status > 0)", "Surv(time, factor(status))"


def sample(seed, n=300, decimals=6):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, n))
    times = random.exponential([np.full(n, 2.0), np.exp(-x - z / 2), 2 * np.exp(x / 2)])
    columns = {
        "time": times.min(axis=0).round(decimals) + 0.1,
        "status": times.argmin(axis=0),
        "x": x,
        "z": z,
    }
    columns |= {"good": 1 / (1 + np.exp(-x - z / 2)), "coarse": 0.1 + 0.8 / (1 + np.exp(-x.round()))}
    return pd.DataFrame(columns | {"w": random.uniform(0.3, 3, n), "site": random.integers(n // 3, size=n)})
