"""`tuneForest`."""

from typing import Any, cast

from rocsurv.data.read import read_training
from rocsurv.evaluation.search import Search
from rocsurv.models.arguments import choice, flag, job_count, seed_from
from rocsurv.models.control import Control, given_controls, read_control
from rocsurv.models.design import Design
from rocsurv.models.fitting import fit_design
from rocsurv.models.forest import RocForest


def tuneForest(
    formula: str,
    data: Any,
    id: Any = None,
    *,
    subset: Any = None,
    splitBy: str = "dCON",
    control: Control | None = None,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> RocForest:
    """Fit a calibrated forest whose controls are chosen by the out-of-bag fit of small pilot forests.

    The arguments are those of `rocForest`. Any control given in `control` stays as it is given.

    The result's `tuning` has a row for each pilot, and `plot("tuning")` draws them. Its `control` and
    `seed`, passed to `rocForest`, give the same forest without the search.
    """
    split_by = choice("splitBy", splitBy, by_prefix=("dCON", "CON"))
    fixed = {"calibrate": True} | given_controls(control)
    missing_values = read_control(fixed, True)["na"]
    seed, n_jobs = seed_from(seed), job_count(n_jobs)
    progress = None if progress is None else flag("progress", progress)
    cohort, schema = read_training(formula, data, id=id, subset=subset, time_var=timeVar, na=missing_values)

    def design(chosen: Control) -> Design:
        return Design(cohort, schema, read_control(fixed | chosen, True), split_by, True, seed)

    chosen, table = Search(design({}), set(fixed), n_jobs).run(progress)
    forest = cast(RocForest, fit_design(design(chosen), True, n_jobs, progress))
    forest._tuning = table
    return forest
