"""How often the limits of `contrast` hold the truth in a simulated trial.

python -m r_reference.accuracy.contrasts coxph
python -m r_reference.accuracy.contrasts rocBlend
"""

import argparse

import numpy as np
import pandas as pd

from rocsurv import contrast, coxph, rocBlend

FORMULA, HORIZON = "Surv(time, status) ~ trt + x + z", 1.5
MODELS = {
    "coxph": lambda data, seed: coxph(FORMULA, data),
    "rocBlend": lambda data, seed: rocBlend(
        FORMULA, data, control={"numTree": 20}, seed=seed, n_jobs=1, progress=False
    ),
}


def rates(trt: np.ndarray | int, x: np.ndarray, z: np.ndarray, ratio: float) -> np.ndarray:
    return 0.4 * ratio**trt * np.exp(0.7 * x + 0.5 * z)


def trial(n: int, ratio: float, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    trt, x, z = random.permutation(n) % 2, random.normal(size=n), random.integers(2, size=n)
    event, censoring = random.exponential(1 / rates(trt, x, z, ratio)), random.uniform(1, 4, n)
    return pd.DataFrame(
        {"time": np.minimum(event, censoring), "status": event <= censoring, "trt": trt, "x": x, "z": z}
    )


def truth(ratio: float) -> np.ndarray:
    """The population's risk difference, risk ratio and difference in restricted mean, by quadrature."""
    x, weight = np.polynomial.hermite_e.hermegauss(60)
    by_arm = np.array([rates(trt, x, np.array([[0], [1]]), ratio) for trt in (0, 1)])
    risks = -np.expm1(-by_arm * HORIZON)
    risk, mean = (each.mean(axis=1) @ weight / weight.sum() for each in (risks, risks / by_arm))
    return np.array([risk[1] - risk[0], risk[1] / risk[0], mean[1] - mean[0]])


def coverage(model: str, n: int, ratio: float, seeds: range) -> pd.DataFrame:
    fits = (MODELS[model](trial(n, ratio, seed), seed) for seed in seeds)
    table = pd.concat(
        contrast(fit, {"trt": [0, 1]}, horizon=HORIZON).table.assign(truth=truth(ratio)) for fit in fits
    )
    table["covered"] = table["truth"].between(table["lower"], table["upper"])
    found = table.groupby("measure")[["truth", "estimate", "se", "covered"]].mean()
    return found.assign(monteCarloError=np.sqrt(found["covered"] * (1 - found["covered"]) / len(seeds)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--subjects", type=int, default=300)
    parser.add_argument("--hazard-ratio", type=float, default=0.6)
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--first-seed", type=int, default=0)
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.replicates)
    print(coverage(asked.model, asked.subjects, asked.hazard_ratio, seeds).round(3).to_string())
