"""From a fit to a model with no patient in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.core.design import Design
from rocsurv.core.half_samples import Refit
from rocsurv.core.readers import Smoothing
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Model
from rocsurv.curves.refits import Refitted, keep_refits, refits_of
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, counted, first_few
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.cox.stand_ins import stand_ins_for_refits
from rocsurv.learners.exported.landmark import Exported, ExportedLandmarkModel
from rocsurv.learners.exported.model import About, ExportedCauses, ExportedHazard
from rocsurv.learners.landmark.fitting import stack_schema
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.storage.exported.cox import large_strata
from rocsurv.storage.exported.grid import TimesAtRisk, round_times, timeline_of, typical_times
from rocsurv.storage.exported.hazards import Frame, check_kind, export_hazards
from rocsurv.storage.exported.landmarks import Starts, public_summaries, round_landmarks
from rocsurv.storage.exported.rounding import FEWEST, are_enough, significant
from rocsurv.storage.exported.schema import CohortValues, Levels, levels_to_name, public_schema


class Made(NamedTuple):
    model: Exported
    levels: dict[int, Levels]  # by covariate
    subjects: Integers  # of the training ones, those for whom it can predict


def make_exported(model: Model, level: float | None) -> Made:
    """With a level, the model's refits are exported too, for confidence limits."""
    blend = model.blend if isinstance(model, LandmarkModel) else model
    check_kind(blend)
    training, is_stacked = model.training, blend is not model
    if training.schema.transition:
        raise RocsurvError("This is one transition of a multi-state model. Export or share the whole fit.")
    rows, follow_up = (
        CohortValues(training.cohort.values, training.cohort.subject),
        follow_up_of(training.cohort),
    )
    levels = levels_to_name(training.schema, rows)
    schema, grid = public_schema(training.schema, rows, levels), _grid(training, follow_up)
    design = inner = _design(model, schema, grid)
    if isinstance(model, LandmarkModel):
        summaries, landmarks = public_summaries(model.summaries, rows, levels), round_landmarks(model)
        grid = _grid(blend.training, follow_up := follow_up_of(blend.training.cohort, is_stacked))
        starts = Starts.of(model) if model.baselines else None
        inner = _design(blend, stack_schema(schema, summaries), grid, starts.end if starts else 0.0)
    typical = typical_times(grid, np.sort(follow_up.stop[follow_up.event]))
    described, notes = model.describe(), _notes_of_pooling(training, rows, levels)
    has_baseline = np.ones(len(rows.subject), dtype=bool)
    if isinstance(cox := model.of_cause(1), CoxModel):
        has_baseline = large_strata(cox, rows)[1]
        notes += [f"Strata of fewer than {FEWEST} subjects are left out."] * (not has_baseline.all())
    about = About(described.name, described.title, tuple(notes), level)

    def exported(fit: Model, is_refit: bool) -> Exported:
        frame = Frame(inner, about, grid, typical, levels, rows, is_stacked, is_refit, fit.n_jobs)
        if not isinstance(fit, LandmarkModel):
            return _joined(inner, export_hazards(fit, frame), fit)
        hazards = starts.hazards(fit, frame) if starts else export_hazards(fit.blend, frame)
        joined, horizon = _joined(inner, hazards, fit.blend), fit.forecast_range.horizon
        return ExportedLandmarkModel(design, horizon, landmarks, summaries, joined, starts and starts.times)

    whole = exported(model, is_refit=False)
    if level is not None:
        kept = []
        for twins, noise, widening in _refits(model, grid):
            own = tuple(exported(twin, is_refit=True) for twin in twins)
            kept.append(Refitted(None, Refit(own, float(significant(noise, 4)), widening)))
        keep_refits(whole, kept)
    return Made(whole, levels, np.setdiff1d(rows.subject, rows.subject[~has_baseline]))


def _refits(model: Model, grid: Floats) -> list[Refit[Model]]:
    if all(isinstance(each, CoxModel) for each in model.cause_models or [model]):
        stand_ins, widening = stand_ins_for_refits(model, grid)
        return [Refit((each,), 0.0, widening) for each in stand_ins]
    return [each.refit for each in refits_of(model)]


def follow_up_of(cohort: Cohort, is_stacked: bool = False) -> TimesAtRisk:
    subject = cohort.ids[cohort.subject] if is_stacked else cohort.subject
    return TimesAtRisk(subject, cohort.start, cohort.stop, cohort.event)


def _grid(training: Training, follow_up: TimesAtRisk) -> Floats:
    kinds, cause = {"an event": follow_up.event}, training.cohort.cause
    if cause is not None:
        kinds = {f"the event {label!r}": cause == k for k, label in enumerate(training.schema.causes, 1)}
    for name, has_it in kinds.items():
        if not are_enough(follow_up.subject[has_it]):
            remedy = (
                "Fit to more subjects." if cause is None else "Join that cause to another, and fit again."
            )
            if training.schema.is_multistate:
                remedy = "Join two states, or censor those subjects just before it, and fit again."
            raise RocsurvError(
                f"Fewer than {FEWEST} subjects had {name}, so its hazard would give them away. {remedy}"
            )
    first, last = follow_up.ends()
    if not first < last:
        raise RocsurvError(
            f"Fewer than {FEWEST} subjects are followed for any time, so there is no baseline to export."
        )
    return round_times(follow_up)


def _design(model: Model, schema: Schema, grid: Floats, end: float = 0.0) -> Design:
    """Keep only the controls that a prediction or a score reads, and round those that come from the data."""
    fitted = model.design
    span, bandwidth, default = significant(
        np.array([fitted.span, fitted.bandwidth, fitted.default_bandwidth]), 2
    )
    control = {name: fitted.control[name] for name in ("K", "boundary", "censoring")}
    control |= {"tau": float(significant(grid[0] + span, 12)), "h": float(bandwidth), "hGrow": None}
    timeline = timeline_of(grid, end)
    return replace(
        fitted,
        schema=schema,
        control=control,
        timeline=timeline,
        bandwidth=bandwidth,
        default_bandwidth=default,
    )


def _joined(design: Design, hazards: list[ExportedHazard], fit: Model) -> ExportedHazard | ExportedCauses:
    for cause, hazard in enumerate(hazards, 1):
        bandwidth = fit.smoothing.of_cause(cause).bandwidth or fit.design.bandwidth
        hazard.smoothing = Smoothing(float(significant(bandwidth, 2)), fit.smoothing.boundary)
    return ExportedCauses(design, hazards) if design.schema.causes else hazards[0]


def _notes_of_pooling(training: Training, rows: CohortValues, levels: dict[int, Levels]) -> list[str]:
    names, rare = training.schema.names, []
    for j in range(len(names)):
        column = rows.column(j)
        if (j in levels or len(column.distinct) == 2) and column.n_subjects.min(initial=FEWEST) < FEWEST:
            rare.append(names[j])
    blank = [x for j, x in enumerate(names) if len(gaps := rows.column(j).missing) and not are_enough(gaps)]
    few = f"fewer than {counted(FEWEST, 'subject')}"
    notes = [f"Levels of {first_few(rare, 10)} that {few} had are pooled."] * bool(rare)
    return notes + [f"{first_few(blank, 10)}: missing in {few}, which has no effect of its own."] * bool(
        blank
    )
