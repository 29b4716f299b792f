"""Check rocsurv against the R on this machine. Exits with 1 if a check fails, and with 2 if R is missing."""

import argparse
import sys
from collections.abc import Sequence

import rocsurv
from r_reference import bridge
from r_reference.recorded import load_case
from r_reference.validate.checks import CHECKS, LIVE, RECORDED
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.compare import Check
from r_reference.validate.other_methods import beside_rpart

_CHECK_COLUMNS = {
    "Check": 21,
    "Against": 19,
    "Data": 13,
    "Values": -7,
    "Largest difference": -18,
    "R": 5,
    "Result": 6,
}
_RPART_COLUMNS = {"Data": 10, "Our root": 28, "rpart's root": 28, "Our C": -5, "rpart's C": -9}


def _print_row(columns: dict[str, int], *cells: object) -> None:
    """A row of a Markdown table. A negative width aligns to the right."""
    padded = (
        f"{cell!s:{'<>'[width < 0]}{abs(width)}}" for cell, width in zip(cells, columns.values(), strict=True)
    )
    print("|", " | ".join(padded), "|", flush=True)


def _print_header(columns: dict[str, int]) -> None:
    _print_row(columns, *columns)
    _print_row(
        columns, *("-" * width if width > 0 else "-" * (-width - 1) + ":" for width in columns.values())
    )


def _run_and_print(check: Check, data: str) -> str | None:
    """Returns what went wrong, if anything did."""
    problem: str | None
    try:
        result = check.run(data)
    except Exception as error:  # it counts as a failure, and the other checks still run
        figures, problem = ("", ""), f"{type(error).__name__}: {str(error).strip()}"
    else:
        figures = (f"{result.n_values:,}", f"{result.difference:.1e}" if result.difference else "0")
        problem = None if result.agrees else f"more than {check.tolerance:g} apart in {result.worst}"
    version = load_case(data).expected["R"] if check is RECORDED else bridge.r_version()
    _print_row(
        _CHECK_COLUMNS, check.name, check.against, data, *figures, version, "FAILS" if problem else "agrees"
    )
    return problem and f"{check.name} against {check.against}, on {data}: {problem}"


def _print_beside_rpart(cohorts: Sequence[str]) -> None:
    print("\nrpart is another method, so these need not agree. C is held-out concordance over five folds,")
    print("from the covariates at entry. A cut in % is a rank among those at risk.\n")
    _print_header(_RPART_COLUMNS)
    for name in cohorts:
        our_root, rpart_root, *scores = beside_rpart(name)
        _print_row(_RPART_COLUMNS, name, our_root, rpart_root, *(f"{score:.3f}" for score in scores))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m r_reference.validate", description=__doc__)
    parser.add_argument("--data", nargs="+", choices=list(COHORTS), help="only these cohorts")
    chosen = parser.parse_args(arguments).data
    if reason := bridge.why_no_bridge():
        print(f"Nothing was checked: {reason}. On Debian, run: {bridge.INSTALL}", file=sys.stderr)
        return 2
    no_roctree = bridge.why_no_rscript("rocTree")
    checks = [*CHECKS, RECORDED] if no_roctree else [*CHECKS, RECORDED, LIVE]
    runs = [(check, data) for check in checks for data in check.data if chosen is None or data in chosen]

    print(f"rocsurv {rocsurv.__version__} against {bridge.versions()}\n")
    _print_header(_CHECK_COLUMNS)
    problems = [problem for run in runs if (problem := _run_and_print(*run))]
    if not problems:
        _print_beside_rpart(chosen or list(COHORTS))
    if no_roctree and chosen is None:
        print("\nR's rocTree is not installed, so its recorded cases were not rerun live.")
    print(f"\n{len(runs) - len(problems)} of {len(runs)} checks agree.", *problems, sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
