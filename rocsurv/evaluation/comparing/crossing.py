"""Fit each procedure without each fold, and score what it predicts for that fold."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.machine.workers import on_workers, progress_bar
from rocsurv.curves.landmark import Model
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import read_cause
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.read import read_paths
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, warn
from rocsurv.evaluation.brier import Plan, risks_in
from rocsurv.evaluation.followed import Status
from rocsurv.evaluation.forecasts import integrated_brier
from rocsurv.evaluation.given import Outcomes, RiskFunction, checked
from rocsurv.evaluation.influence import Estimate, mean_of, stacked
from rocsurv.evaluation.measures.auc import area, rounded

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
class Crossing:
    """All that a worker needs."""

    outcomes: Outcomes
    plans: list[Plan]
    procedures: Mapping[str, Procedure]
    folds: Integers  # repeats x subjects
    seeds: Integers  # repeats x folds

    def held_out(self, task: Task) -> list[Plan]:
        inside = self.folds[task.repeat] == task.fold
        return [
            plan._replace(followed=plan.followed.take(inside[plan.followed.subject])) for plan in self.plans
        ]


def cross_validate(
    crossing: Crossing, n_jobs: int, progress: bool | None
) -> tuple[dict[str, list[Estimate]], dict[str, str]]:
    """By procedure: each repeat's estimates of `MEASURES`, and a note if it could not be fitted in a fold.

    Its estimates are then NaN, since scores of the other folds alone could not be paired with the rest.
    """
    repeats, n_folds = crossing.seeds.shape
    tasks = [Task(*each) for each in product(crossing.procedures, range(repeats), range(n_folds))]
    found: dict[str, list[Estimate]] = {}
    failures, unit = {}, crossing.outcomes.scored.cohort.unit
    unknown = Estimate(np.full(len(MEASURES), np.nan), np.zeros((len(unit), len(MEASURES))), unit)
    with progress_bar(progress, len(tasks), "Comparing") as advance:
        pending = iter(on_workers(_predict_fold, crossing, tasks, n_jobs))
        for name in crossing.procedures:
            found[name], reasons = [], []
            for folds in crossing.folds:
                by_fold = []
                for result in islice(pending, n_folds):
                    advance(1)
                    if isinstance(result, str):
                        reasons.append(result)
                    else:
                        by_fold.append(result)
                found[name].append(unknown if reasons else _score(crossing.plans, folds, by_fold))
            if reasons:
                found[name] = [unknown] * repeats
                failures[name] = (
                    f"The model {name!r} could not be fitted in {len(reasons)} of the {repeats * n_folds} "
                    f"folds, and so is not scored. {reasons[0]}"
                )
        next(pending, None)  # lets the workers go
    return found, failures


def _predict_fold(crossing: Crossing, task: Task) -> list[Floats] | str:
    """For each plan, the risks of the fold's subjects. Or else, why the model could not be fitted."""
    where = f"The model {task.name!r}, in fold {task.fold + 1} of repeat {task.repeat + 1}"
    try:
        plans, scored = crossing.held_out(task), crossing.outcomes.scored
        risks = _train(crossing, task)
        return [
            checked(risks(plan), scored, plan, "The risk", as_chances=True)
            if len(plan.followed.subject)
            else np.empty((0, len(plan.times)))
            for plan in plans
        ]
    except NotFitted as error:
        return str(error)
    except RocsurvError as error:
        raise RocsurvError(f"{where}: {error}") from error
    except Exception as error:
        error.add_note(where)
        raise


def _train(crossing: Crossing, task: Task) -> Callable[[Plan], Floats]:
    outcomes, is_training = crossing.outcomes, crossing.folds[task.repeat] != task.fold
    if (procedure := crossing.procedures[task.name]) is None:
        return lambda plan: _without_covariates(crossing.plans, is_training, plan)
    trained = procedure(outcomes.rows_of(is_training), int(crossing.seeds[task.repeat, task.fold]))
    if not isinstance(trained, Trained):
        return lambda plan: outcomes.ask(trained, plan, "its function")
    (fitted, frame), scored, rows = trained, outcomes.scored, outcomes.rows_of(~is_training)
    schema, cohort = fitted.design.schema, scored.cohort
    is_case = (cohort if scored.cause is None else cohort.of_cause(scored.cause)).event
    if not is_case[
        is_training[cohort.subject]
    ].any():  # a model of the causes that are left is not of this one
        return lambda plan: no_risk(plan.followed.subject, plan.times, None)
    if _has_seen(fitted.design.cohort, scored.cohort, ~is_training):
        warn(
            f"The model {task.name!r} was fitted to held-out subjects too, so its scores are too good. "
            "A procedure must fit to the rows that it is given."
        )
    cause, n_events = None, scored.cohort.event[is_training[scored.cohort.subject]].sum()
    if scored.cause is not None and schema.causes:
        cause = read_cause(schema, scored.schema.causes[scored.cause - 1])
    elif schema.causes and fitted.design.cohort.event.sum() > n_events:
        raise RocsurvError(
            "It is of competing risks, and counts events that compare's formula censors. Give that formula "
            "the status as a factor too, and choose one with cause=."
        )
    subject = outcomes.subjects.of_row[rows]
    # The held-out subjects may have a cause that the fit has not seen, and a prediction needs no status.
    needed = schema.response.start, schema.response.stop, schema.visit, *schema.expressions
    status = set(names_in(schema.response.status)).difference(*map(names_in, needed))
    history = read_paths(schema, frame[rows].drop(columns=list(status), errors="ignore"), id=subject)
    place = np.empty(len(outcomes.subjects.ids), dtype=np.int64)
    place[history.ids] = np.arange(len(history.ids))

    def risks(plan: Plan) -> Floats:
        table = risks_in(fitted.forecast(history, plan.landmark), plan, cause)
        return table[place[outcomes.in_table[plan.followed.subject]]]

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


def _without_covariates(plans: list[Plan], is_training: Booleans, asked: Plan) -> Floats:
    (everyone,) = (plan.followed for plan in plans if plan.landmark == asked.landmark)
    training = everyone.take(is_training[everyone.subject])
    return np.column_stack([training.plain_risk(time, asked.followed.entry) for time in asked.times])


def _score(plans: list[Plan], folds: Integers, by_fold: list[list[Floats]]) -> Estimate:
    by_plan = zip(plans, zip(*by_fold, strict=True), strict=True)
    return mean_of([_score_plan(plan, folds[plan.followed.subject], parts) for plan, parts in by_plan])


def _score_plan(plan: Plan, fold: Integers, parts: tuple[Floats, ...]) -> Estimate:
    """Pairs stay within a fold: a case's own model lacks its event, which the other folds' models saw."""
    risks = np.empty((len(fold), len(plan.times)))
    risks[np.argsort(fold, kind="stable")] = np.concatenate(parts)
    mean = integrated_brier(plan.followed, plan.times, lambda column: risks[:, [column]])[0][0]
    status, last = Status(plan.followed, plan.times[-1]), risks[:, -1]
    return stacked([mean, area(status, rounded(last), fold), status.mean((last - status.outcome) ** 2)])
