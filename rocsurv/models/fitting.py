"""`rocTree` and `rocForest`."""

from typing import Any, cast

from rocsurv.data.read import read_training
from rocsurv.models.arguments import choice, flag, job_count, seed_from
from rocsurv.models.bandwidth import cross_validated_bandwidth
from rocsurv.models.control import Control, read_control
from rocsurv.models.design import Design
from rocsurv.models.forest import RocForest, fit_forest
from rocsurv.models.tree import RocTree, fit_tree


def rocTree(
    formula: str,
    data: Any,
    id: Any = None,
    subset: Any = None,
    ensemble: bool = True,
    splitBy: str = "dCON",
    control: Control | None = None,
    *,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> RocForest | RocTree:
    """Fit an ROC-guided survival forest or, with `ensemble=False`, a single pruned tree.

    Parameters
    ----------
    formula
        R's formula as text, such as "Surv(start, stop, event) ~ CD4 + drug".
    data
        A data frame (pandas, polars or R), or a dict of columns.
    id
        The column that names each row's subject, or a vector. Without it each row is a subject.
    subset
        The rows to use: a boolean vector, or an expression such as "age > 50".
    ensemble
        Whether to grow a forest, as R does by default.
    splitBy
        "dCON" scores a split within its node, and "CON" by the whole tree's concordance.
    control
        R's control list as a dict, such as {"numTree": 100}.
    timeVar
        The column of visit times, for data with a row per visit.
    seed
        Fixes the samples and folds. The fit then depends on no row order, id or `n_jobs`.
    n_jobs
        Threads for fitting and for the fit's predictions; -1 is every core.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    """
    ensemble = flag("ensemble", ensemble)
    split_by = choice("splitBy", splitBy, by_prefix=("dCON", "CON"))
    settings = read_control(control, ensemble)
    seed, n_jobs = seed_from(seed), job_count(n_jobs)
    progress = None if progress is None else flag("progress", progress)
    cohort, schema = read_training(formula, data, id=id, subset=subset, time_var=timeVar, na=settings["na"])
    design = Design(cohort, schema, settings, split_by, ensemble, seed)
    return fit_design(design, ensemble, n_jobs, progress)


def fit_design(design: Design, ensemble: bool, n_jobs: int, progress: bool | None) -> RocForest | RocTree:
    control = design.control
    fit = fit_forest(design, n_jobs, progress) if ensemble else fit_tree(design, n_jobs, progress)
    if isinstance(fit, RocForest) and control["calibrate"]:
        fit._calibrate()
    if control["h"] == "cv":
        fit._smoothing = fit._smoothing._replace(
            bandwidth=cross_validated_bandwidth(fit, control["boundary"])
        )
    return fit


def rocForest(
    formula: str,
    data: Any,
    id: Any = None,
    subset: Any = None,
    splitBy: str = "dCON",
    control: Control | None = None,
    *,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> RocForest:
    """Fit an ROC-guided survival forest. The arguments are those of `rocTree`."""
    forest = rocTree(
        formula,
        data,
        id,
        subset,
        True,
        splitBy,
        control,
        timeVar=timeVar,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    return cast(RocForest, forest)
