"""What the calls around a fit cost, and the largest jobs. Each part returns a table."""

from collections.abc import Callable

import pandas as pd

from r_reference.benchmark import joining, responsiveness
from r_reference.benchmark.bench import Bench
from r_reference.benchmark.capped import run_capped

_NEW_SUBJECTS = 20_000


def around(bench: Bench) -> pd.DataFrame:
    """Seconds for each call on a fit to 1,000 subjects. A plain forest cannot be explained."""
    rows = []
    for model in ("forest", "calibrated", "blend"):
        uses = ["risks", "importance", *["explain"] * (model != "forest")]
        quick = bench.run(
            "III-1k", "around_a_fit", model=model, uses=uses, n_new=round(_NEW_SUBJECTS * bench.scale)
        )
        slow = bench.run("III-1k", "around_a_fit", model=model, uses=["limits", "limits again"])
        rows.append({"model": model} | slow | quick)
    columns = ["model", "fit", "risks", "importance", "explain", "limits", "limits again", "note"]
    return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def compiling(bench: Bench) -> pd.DataFrame:
    """Seconds for the README's first example."""
    first, again = responsiveness.first_run(repeats=3 if bench.scale == 1 else 1)
    return pd.DataFrame([{"compiling": first, "compiled already": again}])


def join(bench: Bench) -> pd.DataFrame:
    """The joining of lab rows to their patients."""
    command = ["-m", joining.__name__, "--child", "--repeats", "1", "--rows"]
    sizes = [round(n * bench.scale) for n in (10**6, 10**7)]
    return pd.DataFrame({"lab rows": n} | run_capped([*command, str(n)], bench.caps) for n in sizes)


def million(bench: Bench) -> pd.DataFrame:
    """A million subjects."""
    return bench.contest("III-1M", "blend", "forest")


COSTS: dict[str, Callable[[Bench], pd.DataFrame]] = {
    part.__name__: part for part in (around, compiling, join, million)
}
