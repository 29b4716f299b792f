"""Time and peak memory of join_data, each size in a process of its own.

python -m r_reference.benchmark.joining                  # one and ten million lab rows
python -m r_reference.benchmark.joining --rows 100000
"""

import argparse
import contextlib
import io
import json
import os
import tracemalloc

import numpy as np
import pandas as pd

from r_reference.benchmark.capped import Caps, run_capped
from rocsurv import Events, Measurements, join_data

TESTS = np.array(["albumin", "bilirubin", "cholesterol", "creatinine", "glucose", "platelets"], dtype=object)
KINDS = np.array(["diabetes", "hypertension", "infarction", "stroke"], dtype=object)


def study(n_rows: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A subject for 25 lab rows and a diagnosis for 10. Rows are in random order, on random dates."""
    rng, n = np.random.default_rng(1), max(n_rows // 25, 1)
    entry, length = np.datetime64("2000-01-01") + rng.integers(0, 3650, n), rng.integers(30, 5000, n)
    subjects = pd.DataFrame({"id": np.arange(n), "entry": entry, "exit": entry + length})
    subjects = subjects.assign(status=rng.integers(0, 2, n), age=rng.integers(30, 90, n))

    def dated(size: int) -> pd.DataFrame:
        who = rng.integers(0, n, size)
        days = (rng.uniform(-0.1, 1.05, size) * length[who]).astype(int)
        return pd.DataFrame({"id": who, "date": entry[who] + days})

    labs = dated(n_rows).assign(test=rng.choice(TESTS, n_rows), value=rng.normal(size=n_rows))
    return subjects, labs, dated(n_rows // 10).assign(kind=rng.choice(KINDS, n_rows // 10))


def measure(n_rows: int, repeats: int) -> dict[str, float]:
    """Median times, and from a further run the peak of what the join allocates, its result included."""
    subjects, labs, diagnoses = study(n_rows)
    tables = Measurements(labs, "date", by="test"), Events(diagnoses, "date", by="kind")

    def run() -> pd.DataFrame:
        with contextlib.redirect_stdout(io.StringIO()):
            return join_data("Surv(entry, exit, status)", subjects, *tables, id="id", unit="years")

    clocks = []
    for _ in range(repeats):
        started = os.times()
        run()
        clocks.append(np.subtract(os.times(), started))
    user, system, *_, elapsed = np.median(clocks, axis=0)
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = {"peak MB": peak / 1e6, "result MB": result.memory_usage().sum() / 1e6}
    return {"intervals": len(result), "s": elapsed, "user s": user, "system s": system, **sizes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(measure(options.rows[0], options.repeats)))
        return
    child = ["-m", "r_reference.benchmark.joining", "--child", "--repeats", str(options.repeats), "--rows"]
    rows = [{"lab rows": n} | run_capped([*child, str(n)], Caps(900, 12)) for n in options.rows]
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
