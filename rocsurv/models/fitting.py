"""`rocTree`, `rocForest` and `tuneForest`."""

from typing import Literal, TypedDict, Unpack, overload

import pandas as pd

from rocsurv.core.arguments import choice, flag, job_count, optional_flag, seed_from
from rocsurv.core.control import Control, given_controls, read_control, state_rules
from rocsurv.core.training import Training
from rocsurv.curves.bandwidth import fitted_smoothing
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.histories import StateRules
from rocsurv.data.read import read_training
from rocsurv.errors import RocsurvError
from rocsurv.learners.causes import for_each_cause
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import fit_forest
from rocsurv.learners.trees.part import ForestPart
from rocsurv.learners.trees.search import Search
from rocsurv.learners.trees.tree import fit_tree
from rocsurv.models.forest import RocForest
from rocsurv.models.hints import Ids, SplitRule, Subset, Table, Weights
from rocsurv.models.tree import RocTree


class _Options(TypedDict, total=False):
    timeVar: str | None
    seed: int | None
    n_jobs: int
    progress: bool | None
    weights: Weights | None


@overload
def rocTree(
    formula: str,
    data: Table,
    id: Ids | None = ...,
    subset: Subset | None = ...,
    ensemble: Literal[True] = ...,
    splitBy: SplitRule = ...,
    control: Control | None = ...,
    **options: Unpack[_Options],
) -> RocForest: ...
@overload
def rocTree(
    formula: str,
    data: Table,
    id: Ids | None = ...,
    subset: Subset | None = ...,
    *,
    ensemble: Literal[False],
    splitBy: SplitRule = ...,
    control: Control | None = ...,
    **options: Unpack[_Options],
) -> RocTree: ...
@overload
def rocTree(
    formula: str,
    data: Table,
    id: Ids | None = ...,
    subset: Subset | None = ...,
    ensemble: bool = ...,
    splitBy: SplitRule = ...,
    control: Control | None = ...,
    **options: Unpack[_Options],
) -> RocForest | RocTree: ...
def rocTree(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    ensemble: bool = True,
    splitBy: SplitRule = "dCON",
    control: Control | None = None,
    *,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    weights: Weights | None = None,
) -> RocForest | RocTree:
    """Fit an ROC-guided survival forest or, with `ensemble=False`, a single pruned tree.

    Parameters
    ----------
    formula
        R's formula as text, such as "Surv(start, stop, event) ~ CD4 + drug".
    data
        A data frame (pandas, polars or R), a dict of columns, or the path of a file.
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
        For data with a row per visit: the column of visit times, or an expression such as "visit - entry".
    seed
        Fixes the samples and folds. The fit then depends on no row order, id or `n_jobs`.
    n_jobs
        Threads for fitting and for the fit's predictions; -1 is every core.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    weights
        Case weights, as in R's coxph: a column's name, or a number for each row. Only their ratios matter.

    Returns
    -------
    RocForest or RocTree
        A tree if `ensemble` is False.

    Examples
    --------
    >>> from rocsurv import datasets, rocTree
    >>> aids = datasets.simu_aids(seed=1)
    >>> tree = rocTree("Surv(start, stop, event) ~ .", aids, id="patient", ensemble=False, seed=1)
    >>> tree.predict(aids[aids.patient <= 3], times=[6, 12]).to_numpy().shape
    (3, 2)
    """
    ensemble = flag("ensemble", ensemble)
    n_jobs, progress = job_count(n_jobs), optional_flag("progress", progress)
    training = read_training_from(
        formula, data, id, subset, timeVar, read_control(control, ensemble), splitBy, ensemble, seed, weights
    )
    if ensemble:
        return RocForest(for_each_cause(training, lambda each: _finished_forest(each, n_jobs, progress)))
    tree = fit_tree(training, n_jobs, progress)
    tree.smoothing = fitted_smoothing(tree)
    return RocTree(tree)


def rocForest(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    splitBy: SplitRule = "dCON",
    control: Control | None = None,
    *,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    weights: Weights | None = None,
) -> RocForest:
    """Fit an ROC-guided survival forest, with the estimator of R's rocTree.

    Parameters
    ----------
    formula, data, id, subset, splitBy, control, timeVar, seed, n_jobs, progress, weights
        As for `rocTree`.

    Returns
    -------
    RocForest
        The same as from `rocTree(..., ensemble=True)`.

    Examples
    --------
    >>> from rocsurv import datasets, rocForest
    >>> aids = datasets.simu_aids(seed=1)
    >>> forest = rocForest("Surv(start, stop, event) ~ .", aids, "patient", control={"numTree": 50}, seed=1)
    >>> forest.inbag.shape
    (50, 467)
    """
    return rocTree(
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
        weights=weights,
    )


def tuneForest(
    formula: str,
    data: Table,
    id: Ids | None = None,
    *,
    subset: Subset | None = None,
    splitBy: SplitRule = "dCON",
    control: Control | None = None,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    weights: Weights | None = None,
) -> RocForest:
    """Fit a calibrated forest whose controls are chosen by the out-of-bag fit of small pilot forests.

    Parameters
    ----------
    formula, data, id, subset, splitBy, timeVar, seed, n_jobs, progress, weights
        As for `rocTree`.
    control
        As for `rocTree`. A control that is given here is not tuned.

    Returns
    -------
    RocForest
        Its `tuning` has a row for each pilot, and `plot("tuning")` draws them. Its `control` and `seed`,
        passed to `rocForest`, give the same forest without the search.

    Examples
    --------
    >>> from rocsurv import datasets, tuneForest
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> tuned = tuneForest("Surv(start, stop, event) ~ .", aids, "patient", control={"numTree": 50}, seed=1)
    >>> tuned.control["calibrate"]
    True
    """
    fixed = {"calibrate": True} | given_controls(control)
    n_jobs, progress = job_count(n_jobs), optional_flag("progress", progress)
    start = read_training_from(
        formula, data, id, subset, timeVar, read_control(fixed, True), splitBy, True, seed, weights
    )

    def tuned(first: Training) -> Model:
        chosen, table = Search(first, set(fixed), n_jobs).run(progress)
        training = Training(
            first.cohort, first.schema, read_control(fixed | chosen, True), first.split_by, True, first.seed
        )
        return _finished_forest(training, n_jobs, progress, table)

    return RocForest(for_each_cause(start, tuned))


def read_training_from(
    formula: str,
    data: Table,
    id: Ids | None,
    subset: Subset | None,
    time_var: str | None,
    control: Control,
    split_by: str,
    ensemble: bool,
    seed: int | None,
    weights: Weights | None = None,
    rules: StateRules | None = None,
) -> Training:
    """Read and check the training data, from the arguments that every fitting call shares."""
    if rules is None and state_rules(control, None) is not None:
        raise RocsurvError(
            "Only rocBlend, coxph and survfit follow subjects through several states. Use one of those; "
            "rocBlend with control={'forestShare': 1} gives a calibrated forest for each transition."
        )
    split_by, seed = choice("splitBy", split_by, by_prefix=("dCON", "CON")), seed_from(seed)
    cohort, schema = read_training(
        formula,
        data,
        id=id,
        subset=subset,
        time_var=time_var,
        na=control["na"],
        weights=weights,
        repeated=control["repeated"],
        rules=rules,
    )
    return Training(cohort, schema, control, split_by, ensemble, seed)


def _finished_forest(
    training: Training, n_jobs: int, progress: bool | None, tuning: pd.DataFrame | None = None
) -> Model:
    model: Model
    if training.control["calibrate"]:
        calibrated = CalibratedForest.of(training, ForestPart.fit(training, n_jobs, progress), n_jobs)
        model, calibrated.parts[0].forest.tuning = calibrated, tuning
    else:
        model = forest = fit_forest(training, n_jobs, progress)
        forest.tuning = tuning
    model.smoothing = fitted_smoothing(model)
    return model
