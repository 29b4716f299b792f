"""Repeat the paper's simulation study, and print our errors beside its table."""

import argparse
import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import joblib

from r_reference.study import runner, table
from r_reference.study.tasks import METHODS, VARIANTS, Task


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m r_reference.study", description=__doc__)
    add = parser.add_argument
    add("--replicates", type=_positive, default=20, help="data sets for each row of the table (default 20)")
    add(
        "--methods",
        nargs="+",
        choices=METHODS | VARIANTS,
        default=list(METHODS),
        help="rpart and rsf_* need R",
    )
    paper = table.paper_table()
    for column, kind in zip(table.ROW, (str, int, float), strict=True):
        values = paper[column].unique().tolist()
        add(f"--{column}", nargs="+", type=kind, choices=values, default=values, help="only these rows")
    add("--visits", type=_positive, default=100, help="readings of a changing covariate (default 100)")
    add(
        "--log",
        type=Path,
        default=Path("build/study.jsonl"),
        help="finished fits, which are not run again; delete it to start afresh (default %(default)s)",
    )
    add("--report-only", action="store_true", help="fit nothing, and report the fits that the log holds")
    add("--csv", type=Path, help="write the table here too")
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument("--jobs", type=_positive, help="local processes (default: one for each core)")
    workers.add_argument(
        "--dask", metavar="ADDRESS", help="a Dask scheduler, whose workers have the checkout on PYTHONPATH"
    )
    return parser


@contextlib.contextmanager
def _on_dask(address: str) -> Iterator[None]:
    from dask.distributed import Client

    with Client(address), joblib.parallel_config(backend="dask"):
        yield


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    rows = table.paper_table()[table.ROW]
    rows = rows[rows.isin({column: getattr(options, column) for column in table.ROW}).all(axis=1)]
    # Replicates are outermost, so that a study stopped early has covered the table evenly.
    tasks = [
        Task(scenario, n, censoring, replicate, method, options.visits)
        for replicate in range(1, options.replicates + 1)
        for scenario, n, censoring in rows.itertuples(index=False)
        for method in dict.fromkeys(options.methods)
    ]
    if options.report_only:
        records = runner.logged(tasks, options.log)
        if records.empty:
            sys.exit(f"{options.log} holds none of these fits. Run without --report-only.")
    else:
        try:
            with _on_dask(options.dask) if options.dask else contextlib.nullcontext():
                records = runner.run(tasks, options.log, options.jobs or -1)
        except KeyboardInterrupt:
            sys.exit(f"Interrupted. The finished fits are in {options.log}; the same command resumes.")
    summary = table.summarise(records)
    print(table.report(summary))
    if options.csv:
        table.write(summary, options.csv)


if __name__ == "__main__":
    main()
