"""Time coxph, R's coxph and lifelines on the same intervals: `python -m r_reference.benchmark.coxph`.

Each starts from a table in memory. R's fit includes its concordance, so ours is timed with `summary()` too.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

from r_reference import bridge
from rocsurv import coxph

_ROWS_EACH, _N_COVARIATES = 5, 20


def intervals(n_rows: int) -> pd.DataFrame:
    """Five intervals a subject, with new covariates at each. Whole weeks suit lifelines."""
    random, n = np.random.default_rng(1), n_rows // _ROWS_EACH
    x = random.normal(size=(n, _ROWS_EACH, _N_COVARIATES))
    lengths = random.integers(1, 53, (n, _ROWS_EACH))
    event = random.random(n) < 1 - np.exp(-0.5 * np.exp(x[:, -1] @ np.linspace(-0.2, 0.2, _N_COVARIATES)))
    stop = lengths.cumsum(axis=1)
    return (
        pd.DataFrame(x.reshape(-1, _N_COVARIATES))
        .add_prefix("x")
        .assign(id=np.repeat(np.arange(n), _ROWS_EACH), start=(stop - lengths).ravel(), stop=stop.ravel())
        .assign(event=np.outer(event, np.arange(_ROWS_EACH) == _ROWS_EACH - 1).ravel().astype(int))
    )


def main() -> None:
    from lifelines import CoxTimeVaryingFitter

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    data = intervals(parser.parse_args().rows)
    formula = "Surv(start, stop, event) ~ " + " + ".join(data.columns[:_N_COVARIATES])
    print(f"{len(data):,} intervals, {data['event'].sum():,} events; {bridge.versions()}", flush=True)

    began = time.perf_counter()
    fit = coxph(formula, data, "id")
    fitted = time.perf_counter() - began
    fit.summary()
    print(f"rocsurv    {fitted:6.1f} s, and {time.perf_counter() - began:.1f} s with the summary", flush=True)

    code = (
        f"seconds <- system.time(fit <- coxph({formula}, d))[[3]]; c(seconds, coef(fit), sqrt(diag(fit$var)))"
    )
    found = bridge.from_r(bridge.evaluate(code, d=data))
    gap = np.abs(found[1:] - fit.coef[["coef", "se"]].to_numpy().T.ravel()).max()
    print(f"R          {found[0]:6.1f} s; coefficients and errors differ by {gap:.1g}", flush=True)

    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        other = CoxTimeVaryingFitter().fit(data, "event", id_col="id")
    gap = np.abs(other.params_.to_numpy() - fit.coef["coef"].to_numpy()).max()
    print(f"lifelines  {time.perf_counter() - began:6.1f} s; coefficients differ by {gap:.1g}")


if __name__ == "__main__":
    main()
