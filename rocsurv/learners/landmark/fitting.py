"""Choosing the landmarks, and fitting the blend to their stack."""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.machine.memory import check_memory
from rocsurv.core.monotone import order_of_codes, resolve_monotone
from rocsurv.core.resolve import looks_discrete, rows_read
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.learners.blend.controls import blend_controls
from rocsurv.learners.blend.fitting import fit_blend
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.causes import for_each_cause
from rocsurv.learners.landmark.baselines import constant_rows
from rocsurv.learners.landmark.choosing import learn_summaries
from rocsurv.learners.landmark.history import Summaries, Summary
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.landmark.peaks import peak_edges
from rocsurv.learners.landmark.spacing import MOST_COPIES, has_bunched_visits, usual_landmarks
from rocsurv.learners.landmark.stack import rows_at, stack, stacking_of, whole_history

_FAR_TOO_MANY_LANDMARKS = 10_000
_BYTES_A_COPY, _BYTES_A_VALUE = 500.0, 24.0  # at the least, while a blend is fitted
_MOST_TREES, _GRID_TIMES = 150, 8
_COPIES_READ, _WIDE_LOG_RISKS = 200, 3.0  # a standard deviation, which is near 1 for a good prognostic score
_LEAF_SIZE = 5  # in subjects, each of whom has several copies


def fit_landmark_model(
    training: Training,
    given: Control,
    horizon: float,
    landmarks: Floats | None,
    kinds: Collection[Summary] | Literal["auto"],
    n_jobs: int,
    progress: bool | None,
) -> LandmarkModel:
    """Stack the cohort at its landmarks and fit a blend to that. `given` are the user's controls."""
    cohort = training.cohort
    if not cohort.stop[cohort.event].any():
        raise RocsurvError("Every event is at time 0, so none follows a landmark. Check the column of times.")
    edges = peak_edges(cohort, horizon)
    landmarks = (
        usual_landmarks(cohort, horizon, edges) if landmarks is None else _checked(training, landmarks)
    )
    directions = resolve_monotone(given.get("monotone", {}), training.schema)
    summaries = learn_summaries(
        whole_history(training, cohort),
        training.schema.covariates,
        kinds,
        horizon,
        landmarks[-1],
        int(cohort.event.sum()),
        [training.schema.names.index(name) for name in directions],
    )
    copies = stack(training, cohort, landmarks, horizon, summaries)
    _check_events(training, copies, horizon)
    schema = stack_schema(training.schema, summaries)
    given = given | {"monotone": _stack_directions(directions, training.schema, summaries)}
    stacked = Training(
        copies, schema, _controls(given, copies, schema, summaries), "dCON", True, training.seed
    )

    def fit(each: Training) -> Blend:
        each.stacking = stacking_of(each.cohort, summaries)
        return fit_blend(each, n_jobs, progress)

    model = LandmarkModel(training, horizon, landmarks, summaries, for_each_cause(stacked, fit))
    is_foretold = _foretells_the_time(model)
    if len(landmarks) == 1 or not (len(edges) or is_foretold or has_bunched_visits(cohort, landmarks[-1])):
        return model
    # Log risks that are far apart differ too much between folds to share a risk set.
    return model.with_own_baselines(held_out=not is_foretold and stacked.control["additive"] != "cox")


def _foretells_the_time(model: LandmarkModel) -> bool:
    """Whether constant covariates nearly fix the time of an event, which then lies on the study's axis."""
    if model.summaries.markers:
        return False
    values = model.blend.training.cohort.values
    rows = constant_rows(values[:: -(-len(values) // _COPIES_READ)], None)
    blends = model.blend.cause_models or [model.blend]
    return any(np.log(model.strata.relative_risks(x).read(rows)).std() > _WIDE_LOG_RISKS for x in blends)


def _controls(given: Control, copies: Cohort, schema: Schema, summaries: Summaries) -> Control:
    """Follow-up is short and its covariates are constant, so a coarse grid and fewer trees do as well."""
    leaf = round(_LEAF_SIZE / stacking_of(copies, summaries).scale)
    control = blend_controls({"minSplitTerm": leaf, "K": _GRID_TIMES} | given, copies)
    if isinstance(control["disc"], str) and control["disc"] == "auto":
        times = [*summaries.dates, *np.flatnonzero(summaries.owner < 0)]
        control["disc"] = list(
            compress(schema.names, looks_discrete(copies.values, rows_read(copies), times))
        )
    return control | {"numTree": given.get("numTree", min(control["numTree"], _MOST_TREES))}


def _stack_directions(directions: dict[str, int], schema: Schema, summaries: Summaries) -> dict[str, int]:
    """A covariate's summaries take the direction of its codes. The time since a date runs against it."""
    found, given = {}, schema.covariates
    for column, (each, j) in enumerate(zip(summaries.covariates(given), summaries.owner, strict=True)):
        if j >= 0 and given[j].name in directions:
            turn = -1 if j in summaries.dates else 1 if column == j else order_of_codes(given[j])
            found[each.name] = turn * directions[given[j].name]
    return found


def stack_schema(schema: Schema, summaries: Summaries) -> Schema:
    covariates = summaries.covariates(schema.covariates)
    added = [deparse(Name(covariate.name)) for covariate in covariates[len(schema.terms) :]]
    return replace(schema, covariates=covariates, terms=(*schema.terms, *added))


def _checked(training: Training, landmarks: Floats) -> Floats:
    cohort = training.cohort
    landmarks = np.unique(training.snap(landmarks, np.union1d(cohort.start, cohort.stop)))
    _check_size(cohort, landmarks)
    if len(empty := np.delete(landmarks, rows_at(cohort, landmarks)[1])):
        raise RocsurvError(
            f"No subject is under observation just after the landmarks {first_few(f'{x:g}' for x in empty)}. "
            f"Follow-up runs from {cohort.start.min():g} to {cohort.stop.max():g}: choose others, or leave "
            "landmarks out."
        )
    return landmarks


def _check_size(cohort: Cohort, landmarks: Floats) -> None:
    """The copies are counted, and not yet made."""
    n_copies = int(np.sum(np.searchsorted(landmarks, cohort.stop) - np.searchsorted(landmarks, cohort.start)))
    what = f"A stack of {n_copies:,} forecasts from {len(landmarks):,} landmarks"
    remedy = "A model forecasts from between its landmarks too, so give fewer, or leave landmarks out."
    if len(landmarks) > _FAR_TOO_MANY_LANDMARKS and n_copies > MOST_COPIES:
        raise RocsurvError(f"{what} is too large to fit. {remedy}")
    check_memory(what, n_copies * (_BYTES_A_COPY + _BYTES_A_VALUE * cohort.values.shape[1]), remedy)


def _check_events(training: Training, copies: Cohort, horizon: float) -> None:
    kinds = {"event": copies.event.any()}
    for number, cause in enumerate(training.schema.causes, 1):
        kinds[f"event of the cause {cause!r}"] = copies.of_cause(number).event.any()
    for kind, is_seen in kinds.items():
        if not is_seen:
            raise RocsurvError(
                f"No {kind} comes within the horizon of {horizon:g} after a landmark. The horizon is in the "
                "data's unit of time: lengthen it, or choose other landmarks."
            )
    if copies.n_units < 2:
        raise RocsurvError(
            "Only one subject or cluster is under observation at the landmarks. Choose others."
        )
    if copies.stop.max() < horizon * (1 - 1e-6):
        warn(
            f"Nobody is followed for over {copies.stop.max():g} after a landmark, so forecasts stay flat "
            f"from there to the horizon of {horizon:g}. Shorten the horizon, or check its unit."
        )
