"""Fit each procedure without each fold, and score what it predicts for that fold."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.folds import deal_folds
from rocsurv.core.machine.workers import on_workers, progress_bar
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import read_cause
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.read import read_paths
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, warn
from rocsurv.evaluation.external import OutcomeTable, RiskFunction, checked
from rocsurv.evaluation.forecasts import integrated_brier
from rocsurv.evaluation.groups import Subgroups, read_groups
from rocsurv.evaluation.influence import ANY, SHARE, Statistic, limits, mean_of, stacked
from rocsurv.evaluation.ipcw import WeightedStatus
from rocsurv.evaluation.measures.auc import area, rounded
from rocsurv.evaluation.windows import Window, forecast_risks

MEASURES = ("brier", "auc", "brierAtHorizon")  # older pickles have the first two


class NotFitted(Exception):
    """A procedure cannot be fitted to one fold's training subjects. The others are still scored."""


class Trained(NamedTuple):
    """A fitted model, and the table that it reads: the user's, or a copy coded for the fit."""

    model: Model
    frame: pd.DataFrame


# From the rows to train on and a seed. None stands for the curve without covariates.
Procedure = Callable[[Booleans, int], Trained | RiskFunction] | None


class Task(NamedTuple):
    name: str
    repeat: int
    fold: int


@dataclass(frozen=True)
class FoldScheme:
    """The data, the procedures and the folds: all that a worker needs to fit and predict one fold."""

    outcomes: OutcomeTable
    windows: list[Window]
    procedures: Mapping[str, Procedure]
    folds: Integers  # repeats x subjects
    seeds: Integers  # repeats x folds
    are_given: bool = False  # whether the folds are centres or periods, which may have levels of their own


def cross_validate(
    scheme: FoldScheme, n_jobs: int, progress: bool | None
) -> tuple[dict[str, list[Statistic]], dict[str, str]]:
    """Estimate `MEASURES` for each procedure and repeat, and note the procedures that a fold cannot fit.

    Their estimates are NaN, since scores of the other folds alone could not be paired with the rest.
    """
    repeats, n_folds = scheme.seeds.shape
    tasks = [Task(*each) for each in product(scheme.procedures, range(repeats), range(n_folds))]
    found: dict[str, list[Statistic]] = {}
    failures, unit = {}, scheme.outcomes.sample.cohort.unit
    unknown = Statistic(np.full(len(MEASURES), np.nan), np.zeros((len(unit), len(MEASURES))), unit)
    with progress_bar(progress, len(tasks), "Comparing") as advance:
        pending = iter(on_workers(_predict_fold, scheme, tasks, n_jobs))
        for name in scheme.procedures:
            found[name], reasons = [], []
            for folds in scheme.folds:
                by_fold = []
                for result in islice(pending, n_folds):
                    advance(1)
                    if isinstance(result, str):
                        reasons.append(result)
                    else:
                        by_fold.append(result)
                found[name].append(unknown if reasons else _score(scheme.windows, folds, by_fold))
            if reasons:
                found[name] = [unknown] * repeats
                failures[name] = (
                    f"The model {name!r} could not be fitted in {len(reasons)} of the {repeats * n_folds} "
                    f"folds, and so is not scored. {reasons[0]}"
                )
        next(pending, None)  # lets the workers go
    return found, failures


def _predict_fold(scheme: FoldScheme, task: Task) -> list[Floats] | str:
    """Predict the held-out subjects' risks in each window, or else say why the model cannot be fitted."""
    where = f"The model {task.name!r}, in fold {task.fold + 1} of repeat {task.repeat + 1}"
    try:
        risks, is_held_out, tables = _train(scheme, task), scheme.folds[task.repeat] == task.fold, []
        for whole in scheme.windows:
            window = whole._replace(follow_up=whole.follow_up.take(is_held_out[whole.follow_up.subject]))
            table = risks(window) if len(window.follow_up.subject) else np.empty((0, len(window.times)))
            tables.append(checked(table, scheme.outcomes.sample, window, "The risk", as_chances=True))
        return tables
    except NotFitted as error:
        return str(error)
    except RocsurvError as error:
        raise RocsurvError(f"{where}: {error}") from error
    except Exception as error:
        error.add_note(where)
        raise


def _train(scheme: FoldScheme, task: Task) -> Callable[[Window], Floats]:
    outcomes, is_training = scheme.outcomes, scheme.folds[task.repeat] != task.fold
    if (procedure := scheme.procedures[task.name]) is None:
        return lambda window: _without_covariates(scheme.windows, is_training, window)
    trained = procedure(outcomes.rows_of(is_training), int(scheme.seeds[task.repeat, task.fold]))
    if not isinstance(trained, Trained):
        return lambda window: outcomes.ask(trained, window, "its function")
    (fitted, frame), sample, rows = trained, outcomes.sample, outcomes.rows_of(~is_training)
    schema, cohort, in_training = fitted.design.schema, sample.cohort, is_training[sample.cohort.subject]
    if not (cohort if sample.cause is None else cohort.of_cause(sample.cause)).event[in_training].any():
        return lambda window: no_risk(window.follow_up.subject, window.times, None)
    if fitted.has_training and _has_seen(fitted.training.cohort, sample.cohort, ~is_training):
        warn(
            f"The model {task.name!r} was fitted to held-out subjects too, so its scores are too good. "
            "A procedure must fit to the rows that it is given."
        )
    cause, n_events = None, cohort.event[in_training].sum()
    if sample.cause is not None and schema.causes:
        cause = read_cause(schema, sample.schema.causes[sample.cause - 1])
    elif schema.causes and (not fitted.has_training or fitted.training.cohort.event.sum() > n_events):
        raise RocsurvError(
            "It is of competing risks, and counts events that compare's formula censors. Give that formula "
            "the status as a factor too, and choose one with cause=."
        )
    subject = outcomes.subjects.of_row[rows]
    # The held-out subjects may have a cause that the fit has not seen, and a prediction needs no status.
    needed = schema.response.start, schema.response.stop, schema.visit, *schema.expressions
    status = set(names_in(schema.response.status)).difference(*map(names_in, needed))
    held_out = frame[rows].drop(columns=list(status), errors="ignore")
    history = read_paths(schema, held_out, id=subject, keep_unseen=scheme.are_given)
    place = np.empty(len(outcomes.subjects.ids), dtype=np.int64)
    place[history.ids] = np.arange(len(history.ids))

    def risks(window: Window) -> Floats:
        table = forecast_risks(fitted, history, window, cause)
        return table[place[outcomes.in_table[window.follow_up.subject]]]

    return risks


def no_risk(rows: Sized, times: Floats, landmark: object) -> Floats:
    """The estimate of every model whose training subjects have no event of the cause that is scored."""
    warn("No training subject has the event that is scored, so its predicted risk is 0.")
    return np.zeros((len(rows), len(times)))


def _has_seen(fitted: Cohort, whole: Cohort, is_held_out: Booleans) -> bool:
    """Whether most of the held-out events are in the fit's data, with the same id and time."""

    def events(cohort: Cohort, rows: Booleans) -> set[tuple[object, float]]:
        return set(zip(cohort.ids[cohort.subject[rows]].tolist(), cohort.stop[rows].tolist(), strict=True))

    held_out = events(whole, whole.event & is_held_out[whole.subject])
    return 2 * len(held_out & events(fitted, fitted.event)) > max(len(held_out), 2)


def _without_covariates(windows: list[Window], is_training: Booleans, asked: Window) -> Floats:
    (everyone,) = (window.follow_up for window in windows if window.landmark == asked.landmark)
    training = everyone.take(is_training[everyone.subject])
    return np.column_stack([training.null_risk(time, asked.follow_up.entry) for time in asked.times])


def _score(windows: list[Window], folds: Integers, by_fold: list[list[Floats]]) -> Statistic:
    pairs = zip(windows, zip(*by_fold, strict=True), strict=True)
    return mean_of([_score_window(x, folds[x.follow_up.subject], parts) for x, parts in pairs])


def _score_window(window: Window, fold: Integers, parts: tuple[Floats, ...]) -> Statistic:
    """The AUC pairs subjects within a fold, since a case's own model lacks an event that the others saw."""
    risks = np.empty((len(fold), len(window.times)))
    risks[np.argsort(fold, kind="stable")] = np.concatenate(parts)
    mean = integrated_brier(window.follow_up, window.times, lambda column: risks[:, [column]])[0][0]
    status, last = WeightedStatus(window.follow_up, window.times[-1]), risks[:, -1]
    return stacked([mean, area(status, rounded(last), fold), status.mean((last - status.outcome) ** 2)])


def deal(cohort: Cohort, n_folds: int, repeats: int, random: np.random.Generator) -> Integers:
    """Give the subjects folds, a row for each repeat. A cluster stays whole, and causes are spread evenly."""
    if n_folds > cohort.n_units // (2 if cohort.cluster is None else 1):
        what = "clusters" if cohort.cluster is not None else "subjects, who are ranked within their fold"
        raise RocsurvError(f"{n_folds:,} folds are too many for {cohort.n_units:,} {what}. Ask for fewer.")
    outcome = (cohort.event if cohort.cause is None else cohort.cause)[cohort.last_rows]
    events = [np.bincount(cohort.unit, outcome == cause) for cause in np.unique(outcome[outcome > 0])]
    in_order_of_id = pd.unique(cohort.unit[cohort.by_id])
    folds = [deal_folds(random.permutation(in_order_of_id), n_folds, events) for _ in range(repeats)]
    return np.array(folds)[:, cohort.unit]


def given_folds(column: str, outcomes: OutcomeTable) -> Subgroups:
    """A fold for each centre or period."""
    subjects, in_table, unit = outcomes.subjects, outcomes.in_table, outcomes.sample.cohort.unit
    groups = read_groups(column, "folds", ModelFrame(outcomes.frame, "data"), subjects, in_table)
    fold, of_unit = groups.of_subject, np.empty(unit.max() + 1)
    subjects.refuse(in_table[fold < 0], f"The fold {column!r} is missing", "Fill it in, or leave them out.")
    if len(groups.labels) < 2:
        raise RocsurvError(f"folds needs at least two groups, and {column!r} is the same for everyone.")
    of_unit[unit] = fold
    subjects.refuse(
        in_table[of_unit[unit] != fold],
        f"The fold {column!r} splits a cluster, which would then be both trained on and scored",
        "Give each cluster one fold, or leave cluster() out.",
    )
    return groups


def standard_error(repeats: list[Statistic]) -> Floats:
    """The standard error of a cross-validated score, averaged over the repeats.

    The influences miss what a subject does to the others' scores, through the models that it helps to train.
    That matters where the models are unstable, and so the variance between repeats is added for it.
    """
    mean = mean_of(repeats)
    between = sum((each - mean).variance for each in repeats) / max(len(repeats) - 1, 1)
    return np.sqrt(mean.variance + between)


def comparison_table(found: dict[str, list[Statistic]], reference: str, level: float) -> pd.DataFrame:
    tables = []
    for name, repeats in found.items():
        gaps = [mine - theirs for mine, theirs in zip(repeats, found[reference], strict=True)]
        value, gap = mean_of(repeats).value, mean_of(gaps).value
        columns = {"measure": MEASURES[: len(value)], "model": name, "estimate": value}
        columns |= limits(value, standard_error(repeats), SHARE, level) | {"difference": gap}
        of_gap = limits(gap, standard_error(gaps), ANY, level)
        tables.append(pd.DataFrame(columns | {f"difference{key.title()}": x for key, x in of_gap.items()}))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
