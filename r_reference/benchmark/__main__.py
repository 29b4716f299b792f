"""Measure time, memory and error beside other packages. Run nothing else meanwhile."""

import argparse
import platform
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import psutil

from r_reference.benchmark import responsiveness
from r_reference.benchmark.bench import CONTENDERS, Bench
from r_reference.benchmark.capped import ROOT, Caps
from r_reference.benchmark.costs import COSTS
from r_reference.benchmark.plot import plot_time_against_error
from r_reference.benchmark.workloads import WORKLOADS

_USUAL_PARTS = ["peers", "around", "compiling", "join", "million"]
_OTHER_PARTS = ["threads", "predictions", "ctrl-c"]
_PLOTTED = ["III-1k", "III-10k", "III-100k", "VI-1k", "VI-10k", "VI-100k"]
_USUAL_CONTESTS = {
    "III-1k": ["forest", "calibrated", "blend", "XGBoost", "comprisk", "scikit-survival"],
    "III-10k": ["forest", "calibrated", "blend", "XGBoost", "comprisk"],
    "III-100k": ["forest", "blend", "XGBoost"],
    "VI-1k": ["forest", "calibrated", "blend", "XGBoost", "comprisk"],
    "VI-10k": ["forest", "calibrated", "blend", "XGBoost"],
    "VI-100k": ["blend", "XGBoost"],
    "wide": ["forest", "blend"],
    "levels": ["forest", "blend"],
}


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if value != value else f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def _show(title: str, table: pd.DataFrame) -> None:
    rule = ["---:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in table.dtypes]
    lines = [list(table), rule, *(map(_cell, row) for row in table.itertuples(index=False))]
    print(f"\n## {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m r_reference.benchmark", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=_USUAL_PARTS + _OTHER_PARTS, default=_USUAL_PARTS)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, help="for the part 'peers'")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, help="for the part 'peers'")
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has comprisk and pandas")
    parser.add_argument("--plot", type=Path, default=ROOT / "vignettes" / "figures" / "benchmark.png")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=400, help="cap on each process (default 400)")
    parser.add_argument("--gib", type=float, default=12, help="cap on each process's memory (default 12)")
    parser.add_argument("--scale", type=float, default=1, help="of the cohorts' sizes, for a trial run")
    return parser


def _run(part: str, bench: Bench, options: argparse.Namespace) -> None:
    if part in COSTS:
        _show(str(COSTS[part].__doc__), COSTS[part](bench))
    elif part == "peers":
        table = pd.concat(
            bench.contest(workload, *options.contenders or _USUAL_CONTESTS.get(workload, ["forest"]))
            for workload in options.workloads or _USUAL_CONTESTS
        )
        _show("Fit and curves, in seconds", table)
        if "error" in table and (is_plotted := table["workload"].isin(_PLOTTED)).any():
            plot_time_against_error(table[is_plotted], options.plot)
    elif part == "threads":
        counts = sorted({1, bench.threads})
        _show(
            "Threads",
            pd.DataFrame({"threads": n} | replace(bench, threads=n).run("III-10k", "ours") for n in counts),
        )
    elif part == "predictions":
        _show("Many predictions", responsiveness.many_predictions(bench.threads))
    else:
        _show("Ctrl-C", responsiveness.interruption())


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "scikit-survival")
    )
    machine = (
        f"{platform.machine()}, {psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    )
    print(f"{machine}; Python {platform.python_version()}, {packages}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            Path(folder), options.threads, Caps(options.seconds, options.gib), options.scale, options.peers
        )
        for part in options.parts:
            _run(part, bench, options)


if __name__ == "__main__":
    main()
