"""`na="split"` against filling in the median: `python -m r_reference.accuracy.missing`."""

from itertools import product

import numpy as np
import pandas as pd

from rocsurv import predict, rocForest

_N_SUBJECTS, _SHARE_MISSING, _REPLICATES = 1_000, 0.3, 20
_TIMES = np.linspace(0.1, 2, 20)
_NAMES = ["z1", "z2", "z3", "z4", "z5"]


def _cohort(random: np.random.Generator, missing: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and each subject's true survival. The hazard is exp(z1 + z2 / 2), and z3 to z5 are noise."""
    z = random.normal(size=(_N_SUBJECTS, len(_NAMES)))
    hazard = np.exp(z[:, 0] + z[:, 1] / 2)
    # Informative: the higher a value, the likelier that it is missing.
    reason = random.normal(size=z.shape) + z * (missing == "informative")
    z[reason > np.quantile(reason, 1 - _SHARE_MISSING)] = np.nan
    death, censoring = random.exponential(1 / hazard), random.exponential(3, _N_SUBJECTS)
    data = pd.DataFrame(z, columns=_NAMES).assign(
        time=np.minimum(death, censoring), status=death <= censoring
    )
    return data, np.exp(-np.outer(hazard, _TIMES))


def _errors(missing: str, calibrate: bool, seed: int) -> dict[str, float]:
    """The mean absolute error of new subjects' survival. They have missing values too."""
    random = np.random.default_rng(seed)
    (data, _), (new, truth) = _cohort(random, missing), _cohort(random, missing)
    errors = {}
    for name, fill in (("split", {}), ("median", data[_NAMES].median())):
        control = {"na": "split", "numTree": 200, "calibrate": calibrate}
        fit = rocForest("Surv(time, status) ~ .", data.fillna(fill), control=control, seed=seed)
        survival = predict(fit, new[_NAMES].fillna(fill), times=_TIMES).to_numpy()
        errors[name] = float(np.abs(survival - truth).mean())
    return errors


def split_against_median(replicates: int = _REPLICATES) -> pd.DataFrame:
    rows = {}
    for missing, forest in product(("at random", "informative"), ("plain", "calibrated")):
        errors = pd.DataFrame(_errors(missing, forest == "calibrated", seed) for seed in range(replicates))
        change = errors["split"] - errors["median"]
        rows[missing, forest] = {**errors.mean(), "difference": change.mean(), "se": change.sem()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(split_against_median().round(4).to_string())
