"""Measure time, memory and accuracy beside scikit-survival and ranger. Run nothing else meanwhile."""

import argparse
import platform
import shutil
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd
import psutil

from r_reference.benchmark import responsiveness
from r_reference.benchmark.capped import Caps, run_capped
from r_reference.benchmark.contenders import CONTENDERS
from r_reference.benchmark.workloads import WORKLOADS

_PARTS = ["peers", "threads", "start-up", "predictions", "ctrl-c"]


def _measure(workload: str, package: str, threads: int, caps: Caps) -> dict[str, Any]:
    figures = {"note": "R is not installed"}
    if package != "ranger" or shutil.which("Rscript"):
        figures = run_capped(
            ["-m", "r_reference.benchmark.contenders", workload, package, str(threads)], caps
        )
    print(workload, package, figures, file=sys.stderr)
    return {"workload": workload, "package": package, "threads": threads} | figures


def _with_ratio(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Adds each row's time over that of its workload's first row."""
    table = pd.DataFrame(rows)
    if "fit s" in table:
        total = table["fit s"] + table["curves s"]
        table["ratio"] = total / total.groupby(table["workload"]).transform(lambda each: each.iloc[0])
    return table


def _show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(
        index=False, na_rep="", float_format=lambda x: f"{x:.3g}" if x < 100 else f"{x:.0f}"
    )
    print(f"\n{title}\n{text}", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.benchmark", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--packages", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=120, help="cap on each process (default 120)")
    parser.add_argument("--gib", type=float, default=8, help="cap on each process's memory (default 8)")
    options = parser.parse_args(arguments)
    caps, threads = Caps(options.seconds, options.gib), options.threads
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "scikit-survival")
    )
    machine = (
        f"{platform.machine()}, {psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    )
    print(f"{machine}; Python {platform.python_version()}, {packages}")
    if "peers" in options.parts:
        rows = [
            _measure(name, package, threads, caps)
            for name in options.workloads
            for package in options.packages
            if package == "rocsurv" or not WORKLOADS[name].options
        ]
        _show("Fit and curves", _with_ratio(rows))
    if "threads" in options.parts:
        _show("Threads", _with_ratio([_measure("III-10k", "rocsurv", count, caps) for count in (threads, 1)]))
    if "start-up" in options.parts:
        _show("Start-up", responsiveness.start_up())
    if "predictions" in options.parts:
        _show("Many predictions", responsiveness.many_predictions(threads))
    if "ctrl-c" in options.parts:
        _show("Ctrl-C", responsiveness.interruption())


if __name__ == "__main__":
    main()
