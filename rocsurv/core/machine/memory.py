"""Quick refusals of requests that would not fit in memory."""

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.machine.allowance import GIB, OVERRIDE, memory_allowance
from rocsurv.engine.timeline import Intervals, Timeline
from rocsurv.errors import RocsurvError


def _amount(n_bytes: float) -> str:
    if n_bytes < GIB:
        return f"{n_bytes / 2**20:,.0f} MiB"
    return f"{n_bytes / GIB:,.{1 if n_bytes < 10 * GIB else 0}f} GiB"


def check_memory(what: str, n_bytes: float, remedy: str) -> None:
    allowed, source = memory_allowance()
    if n_bytes > 0.75 * allowed:
        raise RocsurvError(
            f"{what} would need about {_amount(n_bytes)} of memory, and {source} {_amount(allowed)}, of "
            f"which a quarter is kept free. {remedy} To try anyway, set the environment variable "
            f"{OVERRIDE} to a larger number of GiB."
        )


def check_fit_memory(intervals: Intervals, timeline: Timeline, control: Control, ensemble: bool) -> None:
    n_subjects, n_covariates = int(intervals.subject[-1]) + 1, intervals.values.shape[1]
    n_trees = control["numTree"] if ensemble else 1
    # Risk tables need only the covariates that some tree splits on.
    n_used = min(
        n_covariates, n_trees * min(control["maxNode"] // 2, n_subjects // control["minSplitTerm"] + 1)
    )
    first, end = intervals.positions(timeline.reference_times)
    n_pieces = float(np.sum(end - first)) + len(first)
    check_memory(
        f"refresh={control['refresh']!r} on {n_subjects:,} subjects",
        n_pieces * (128 + n_used) + 8.0 * len(timeline.reference_times) * n_used * control["nc"],
        "Use control={'refresh': 20}: ranks are then renewed 20 times, and risk sets stay exact."
        if control["refresh"] == "exact" or control["refresh"] > 20
        else "Lower control 'refresh' or 'nc', or use fewer subjects or covariates.",
    )
    check_memory(
        f"K={control['K']} on {n_subjects:,} subjects and {n_covariates:,} covariates",
        n_subjects * control["K"] * (64.0 + n_covariates),
        "Lower control 'K', or use fewer covariates.",
    )
    check_memory(
        f"{n_trees:,} trees on {n_subjects:,} subjects",
        9.0 * n_trees * n_subjects,
        "Lower control 'numTree'.",
    )
