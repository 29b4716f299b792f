"""An exported model with a new cohort's baseline and slope, which can go back into a file as it is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocsurv.core.control import read_control
from rocsurv.core.cox import Exposure, PartialLikelihood, bounded, weigh
from rocsurv.core.design import Design
from rocsurv.core.readers import Subjects
from rocsurv.core.training import Training
from rocsurv.curves.baseline import InterpolatedBaseline
from rocsurv.curves.families import Tail
from rocsurv.curves.proportional import Spells
from rocsurv.curves.unseen import unseen_cells, with_each_level, with_levels_dealt
from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, counted
from rocsurv.learners.exported.landmark import Exported, ExportedLandmarkModel, hazards_of
from rocsurv.learners.exported.model import About, ExportedCauses, ExportedHazard
from rocsurv.learners.landmark.stack import rows_at, stack
from rocsurv.storage.exported.grid import TimesAtRisk, interpolated, round_tail, round_times, timeline_of
from rocsurv.storage.exported.making import follow_up_of
from rocsurv.storage.exported.rounding import FEWEST, are_enough, significant


class Update(NamedTuple):
    """What one cause's hazard gets from the new cohort."""

    slope: float
    baselines: list[InterpolatedBaseline]
    n_scaled: int  # strata with too few events for a baseline of their own
    tails: list[Tail] | None


def updated_model(model: Exported, cohort: Cohort, fits_slope: bool) -> tuple[Exported, list[float]]:
    """Return the updated model, and each cause's slope. The cohort may have levels that training lacked."""
    is_stacked, hazards = isinstance(model, ExportedLandmarkModel), hazards_of(model)
    rows, stratum = _stacked(model, cohort) if isinstance(model, ExportedLandmarkModel) else (cohort, None)
    follow_up, inner = follow_up_of(rows, is_stacked), model.smoothed().design
    _check_events(inner, rows, follow_up)
    training = _as_training(inner, rows)
    by_cause = [training.of_cause(k + 1) for k in range(len(inner.schema.causes))] or [training]
    # With a baseline for each landmark, each has a grid of its own.
    grid = round_times(follow_up) if stratum is None else None
    horizon = np.inf if model.forecast_range is None else model.forecast_range.horizon
    updates = [
        _update(hazard, each, follow_up, stratum, grid, horizon if fits_slope else None, not is_stacked)
        for hazard, each in zip(hazards, by_cause, strict=True)
    ]
    if grid is None:
        grid = hazards[0].grid
    else:
        breaks = np.concatenate([part.breaks for hazard in hazards for part in hazard.parts])
        grid = np.union1d(grid, breaks[(grid[0] < breaks) & (breaks < grid[-1])])
    timeline = timeline_of(grid, max(x.times[-1] for update in updates for x in update.baselines))
    about, renewed = _about(model, cohort, updates, fits_slope), []
    for old, (slope, baselines, _, tails) in zip(hazards, updates, strict=True):
        design, slopes = replace(old.design, timeline=timeline), significant(slope * old.slopes, 5)
        strata = old.strata, old.changes_by_stratum
        renewed.append(
            ExportedHazard(design, grid, old.parts, slopes, baselines, about, old.n_jobs, *strata, tails)
        )
        renewed[-1].smoothing = old.smoothing
    blend = ExportedCauses(replace(inner, timeline=timeline), renewed) if inner.schema.causes else renewed[0]
    whole: Exported = blend
    if isinstance(model, ExportedLandmarkModel):
        whole = ExportedLandmarkModel(
            model.design, *model.forecast_range, model.summaries, blend, model.starts
        )
    whole.keep_training(_as_training(model.design, with_levels_dealt(model.design.schema.covariates, cohort)))
    return whole, [update.slope for update in updates]


def _as_training(design: Design, cohort: Cohort) -> Training:
    control = read_control({"na": design.schema.na, "repeated": design.schema.repeated, "numTree": 1}, True)
    return Training(cohort, design.schema, control, design.split_by, True, design.seed)


def _stacked(model: ExportedLandmarkModel, cohort: Cohort) -> tuple[Cohort, Integers | None]:
    """Return the cohort's stack and, if each landmark has its own baseline, each row's stratum."""
    if model.starts is None or not len(rows_at(cohort, model.starts)[0]):
        return model.stack_of(cohort).copies, None
    # A stratum's baseline serves forecasts until the next one starts, and a horizon beyond.
    horizon = model.forecast_range.horizon + np.diff(model.starts).max(initial=0)
    copies = stack(model.design, cohort, model.starts, horizon, model.summaries)
    stratum = np.searchsorted(model.starts, copies.values[:, -1])
    copies.values[:, -1] = copies.values[:, -1].clip(min=model.forecast_range.landmarks[0])
    return copies, stratum


def _check_events(design: Design, rows: Cohort, follow_up: TimesAtRisk) -> None:
    kinds = {f"the event {x!r}": rows.of_cause(k).event for k, x in enumerate(design.schema.causes, 1)}
    for name, has_it in (kinds or {"an event": rows.event}).items():
        if not are_enough(follow_up.subject[has_it]):
            raise RocsurvError(
                f"Fewer than {FEWEST} subjects of data had {name} in the time that the model covers, which "
                "is too few for a baseline. Check the status and the unit of time, or use more subjects."
            )


def _update(
    hazard: ExportedHazard,
    training: Training,
    follow_up: TimesAtRisk,
    stratum: Integers | None,
    grid: Floats | None,
    slope_until: float | None,
    has_tails: bool,
) -> Update:
    """The slope is Cox's coefficient of the log relative risk, and the baseline is Breslow's given that."""
    times, n_strata = training.timeline.event_times, len(hazard.baselines)
    spells = Spells.of(training.intervals, times, hazard.parts)
    stratum = _strata(hazard, training) if stratum is None else stratum
    exposure, shift = training.exposure.cut(*spells[:3]), stratum[spells.row] * len(times)
    # Each stratum has its own run of the times, and so its own risk sets.
    apart = exposure._replace(first=exposure.first + shift, end=exposure.end + shift)
    log_risks = _log_risks(hazard, training, spells)
    slope = 1.0
    if slope_until is not None:
        slope = _slope(apart, _log_mean_risk(log_risks), shift + np.searchsorted(times, slope_until, "right"))
    log_risk, increments = bounded(_log_mean_risk(slope * log_risks)), np.zeros((n_strata, len(times)))
    with np.errstate(divide="ignore", invalid="ignore"):  # a stratum may have nobody at risk at some times
        found = np.nan_to_num(PartialLikelihood(apart).baseline(log_risk))
    increments.flat[: len(found)] = found
    ratio, baselines = _observed_over_expected(hazard.baselines, apart, log_risk, times), []
    for k, old in enumerate(hazard.baselines):
        own = follow_up.where(stratum == k)
        if are_enough(follow_up.subject[(stratum == k) & training.cohort.event]):
            baselines.append(
                interpolated(round_times(own) if grid is None else grid, times, increments[k], own)
            )
        else:
            baselines.append(old._replace(cumulative=float(significant(ratio, 3)) * old.cumulative))
    n_scaled = sum(new.times is old.times for new, old in zip(baselines, hazard.baselines, strict=True))
    if grid is None or not has_tails:
        return Update(slope, baselines, n_scaled, None)
    tails = [round_tail(training, increments[k], stratum == k, grid, x) for k, x in enumerate(baselines)]
    return Update(slope, baselines, n_scaled, tails)


def _strata(hazard: ExportedHazard, training: Training) -> Integers:
    """Return each row's stratum, which a stratified Cox model takes from its covariates."""
    covariates = training.schema.covariates
    for j in () if hazard.strata is None else hazard.strata.columns_used():
        if unseen_cells(covariates, training.cohort.values)[:, j].any():
            raise RocsurvError(
                f"The model has a baseline for each level of {covariates[j].name!r}, and data has a new one. "
                "Recode it as one of the model's levels, which will then get its baseline."
            )
    return hazard.stratum(training.cohort.values)


def _log_risks(hazard: ExportedHazard, training: Training, spells: Spells) -> Floats:
    """Return the spells' log risks, with a row for each way to fill in the unseen levels."""

    def read(values: Floats) -> Floats:
        subjects = Subjects(training.intervals._replace(values=values), training.cohort.n_subjects)
        by_part = spells.log_risks(lambda k, *where: hazard.parts[k].log_risk(subjects, *where))
        return weigh(by_part, hazard.slopes)

    return np.array([read(x) for x in with_each_level(training.schema.covariates, training.cohort.values)])


def _log_mean_risk(log_risks: Floats) -> Floats:
    return np.logaddexp.reduce(log_risks, axis=0) - np.log(len(log_risks))


def _slope(exposure: Exposure, log_risk: Floats, last: Integers) -> float:
    """Follow-up is cut before each spell's time number `last`."""
    end = np.minimum(exposure.end, last)
    spell = np.flatnonzero(exposure.first < end)
    likelihood = PartialLikelihood(exposure.cut(spell, exposure.first[spell], end[spell]))
    return float(likelihood.best_slopes(log_risk[spell, None], np.ones(1), np.zeros((1, 1)))[0])


def _observed_over_expected(
    baselines: Sequence[InterpolatedBaseline], exposure: Exposure, log_risk: Floats, times: Floats
) -> float:
    steps = [np.diff(np.interp(times, *baseline), prepend=0) for baseline in baselines]
    cumulative, weight = np.append(0, np.cumsum(steps)), exposure.effective_weight()
    expected = (weight * np.exp(log_risk)) @ (cumulative[exposure.end] - cumulative[exposure.first])
    return weight[exposure.is_case].sum() / expected if expected else 1.0


def _about(model: Exported, cohort: Cohort, updates: Sequence[Update], has_slopes: bool) -> About:
    causes = [f" for {cause}" for cause in model.design.schema.causes] or [""]
    slopes = ", ".join(f"{update.slope:.2f}{cause}" for update, cause in zip(updates, causes, strict=True))
    size = f"{counted(cohort.n_subjects, 'new subject')} with {counted(cohort.event.sum(), 'event')}"
    title = f"{model.about.title}, updated on {size} (new baseline{f'; slope {slopes}' * has_slopes})"
    notes = model.about.notes
    if n_scaled := max(update.n_scaled for update in updates):
        which = counted(n_scaled, "baseline")
        notes += (f"{which} with under {FEWEST} new events kept the old shape, at the new cohort's level.",)
    return model.about._replace(title=title, notes=notes, level=None)
