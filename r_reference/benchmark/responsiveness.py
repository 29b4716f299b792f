"""What a user waits for besides growth: start-up, many predictions, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import pandas as pd

import rocsurv
from r_reference.benchmark.capped import ROOT
from r_reference.benchmark.jobs import FORMULA
from r_reference.benchmark.workloads import WORKLOADS

_LONG_FIT = """
import rocsurv, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
data = rocsurv.simu(100_000, 0.25, "III", seed=1, form="intervals")
print(flush=True)
rocsurv.rocForest("Surv(start, stop, death) ~ .", data, "id", control={"numTree": 1000})
"""


def readme_example() -> str:
    """The Python in the README's first command."""
    return re.findall(r"python -c '(.*?)'\n```", (ROOT / "README.md").read_text(), re.DOTALL)[0]


def _seconds(code: str, cache: str) -> float:
    started = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=cache, check=True, capture_output=True)
    return time.perf_counter() - started


def first_run(repeats: int) -> list[float]:
    """The median seconds of the README's example: compiling, and then again."""
    seconds = np.empty((repeats, 2))
    for pair in seconds:
        with tempfile.TemporaryDirectory() as cache:
            pair[:] = [_seconds(readme_example(), cache) for _ in pair]
    return np.median(seconds, axis=0).tolist()


def many_predictions(threads: int) -> pd.DataFrame:
    """Time and peak memory of predicting ever more subjects from one forest."""
    training = WORKLOADS["III-1k"].problem().training
    forest = rocsurv.rocForest(FORMULA, training, "id", seed=1, n_jobs=threads)
    forest.predict(training)
    rows = []
    for n in (1_000, 10_000, 100_000):
        new = rocsurv.simu(n, 0, "III", seed=2, form="intervals")
        started = time.perf_counter()
        result_bytes = forest.predict(new).to_numpy().nbytes
        seconds = time.perf_counter() - started
        tracemalloc.start()
        forest.predict(new)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"subjects": n, "s": seconds, "result MB": result_bytes / 1e6, "peak MB": peak / 1e6})
    return pd.DataFrame(rows)


def interruption() -> pd.DataFrame:
    """Seconds from Ctrl-C to the process's exit, at several points of a fit on 100,000 subjects."""
    rows = []
    for delay in (0.5, 1.0, 1.5, 2.0, 3.0, 6.0, 12.0, 24.0):
        command = [sys.executable, "-c", _LONG_FIT]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=ROOT
        ) as process:
            assert process.stdout is not None
            process.stdout.readline()
            time.sleep(delay)
            process.send_signal(signal.SIGINT)
            sent = time.perf_counter()
            stopped = process.wait() != 0
            rows.append(
                {"Ctrl-C at s": delay, "exit after s": time.perf_counter() - sent, "stopped": stopped}
            )
    return pd.DataFrame(rows)
