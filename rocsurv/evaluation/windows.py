"""Prediction windows: who is predicted from each landmark or from entry, and at which times it is judged."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from rocsurv.core.arguments import AskedTimes
from rocsurv.curves.protocols import Model
from rocsurv.curves.states import EachState, StateCurves
from rocsurv.curves.unseen import mean_over_levels
from rocsurv.data.followup.cohort import Cohort, Paths
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.ties import settle, snap
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.ipcw import FollowUpTimes, follow_up_from
from rocsurv.evaluation.occupancy import StateTimes
from rocsurv.evaluation.sample import ValidationSample

_DEFAULT_TIMES = 100
# Past this share of follow-up few subjects remain, and their weights grow large.
_DEFAULT_QUANTILE = 0.9


class Window(NamedTuple):
    """The subjects at risk at a landmark or at entry, and the later times at which their risks are scored."""

    landmark: float | None
    follow_up: FollowUpTimes
    times: Floats  # sorted
    since_entry: bool = False  # whether these times, and the subjects', count from each one's own entry


Risks = Callable[[Window], Floats]  # a model's answer, as subjects x times


def steps_over(horizon: float) -> Floats:
    return np.linspace(0, horizon, _DEFAULT_TIMES + 1)[1:]


def plan_forecasts(
    sample: ValidationSample,
    landmarks: Floats | Literal["entry"] | None,
    times: Floats | None,
    horizons: Floats | None,
) -> list[Window]:
    """Lay out a window for each landmark, with `times` on the data's axis or else `horizons` after it."""
    if sample.schema.repeated:
        raise RocsurvError(
            "The Brier score and the AUC ask who has had the event by a time, which needs first events, and "
            "these repeat. Use icon, or keep each subject's rows up to its first event."
        )
    cohort, eligible, asked = sample.cohort, sample.eligible(), AskedTimes(times, horizons)
    entries = cohort.start[cohort.first_rows]
    # Times on the data's axis are predicted from each subject's entry anyway.
    if since_entry := isinstance(landmarks, str) and times is None and bool(entries.any()):
        elapsed = settle(np.array([cohort.start, cohort.stop]) - entries[cohort.subject])
        cohort = replace(cohort, start=elapsed[0], stop=elapsed[1])
    recorded = np.union1d(cohort.start, cohort.stop)
    origin, last = recorded[0], np.inf
    if sample.model is not None:
        timeline = sample.model.design.timeline
        origin, last = np.array([timeline.origin, timeline.follow_up[-1]]) - since_entry * timeline.origin
    longest = np.inf if sample.forecast_range is None else sample.forecast_range.horizon

    def snapped(given: Floats) -> Floats:
        return np.unique(snap(given, recorded, origin))

    starts = [None] if landmarks is None or isinstance(landmarks, str) else snapped(landmarks).tolist()
    if times is not None:
        times = snapped(times)
        if starts[0] is not None and times[0] <= starts[0]:
            raise RocsurvError(
                f"times must come after the landmark {starts[0]:g}, but the first is {times[0]:g}. "
                "They are on the data's time axis; for a length of time after the landmark use horizon=."
            )

    windows = []
    for landmark in starts:
        if sample.state is None:
            follow_up = follow_up_from(cohort, landmark, sample.cause)
        else:
            follow_up = StateTimes.of(cohort, sample.schema.state_space("state"), landmark, sample.state)
        if not len(follow_up.subject):
            raise RocsurvError(
                f"No subject is under observation just after the landmark {landmark:g}. "
                f"Follow-up runs from {cohort.start.min():g} to {cohort.stop.max():g}."
            )
        follow_up = follow_up.take(eligible[follow_up.subject])
        if not len(follow_up.subject):
            raise RocsurvError(
                "Every subject to score is in every tree's sample. Grow more trees, or pass data."
            )
        start = max(float(follow_up.entry.min()), recorded[0])
        if (chosen := asked.counted_from(start)) is None:
            chosen = snapped(start + steps_over(_default_horizon(follow_up, start, last, longest)))
            chosen = chosen[[follow_up.is_known_at(time) for time in chosen]]
        else:
            chosen = snapped(chosen)
            chosen = chosen if times is None or landmark is None else chosen[chosen > landmark]
        if np.any(chosen - slack(chosen, origin) > start + longest):
            raise RocsurvError(
                f"The landmark model forecasts up to {longest:g} ahead, so from {start:g} it cannot be "
                f"scored at {chosen[-1]:g}. Shorten the horizon or the times, or refit with a longer horizon."
            )
        windows.append(Window(landmark, follow_up, chosen, since_entry))
        _check_times(windows[-1], start, "choose other times" if horizons is None else "shorten the horizon")
        n_late, n_all = np.count_nonzero(follow_up.entry > start), len(follow_up.entry)
        most_miss_it = times is None and 2 * np.count_nonzero(follow_up.entry < chosen[-1]) < n_all
        if most_miss_it or (horizons is not None and n_late):
            who = f"{n_late:,} of {n_all:,} subjects enter later"
            who = f"most subjects enter after its end, {chosen[-1]:g}" if most_miss_it else who
            warn(
                f"The horizon counts from the first entry, at {start:g}, and {who}. Give landmark='entry' to "
                "count it from each subject's own, as predict does, or landmarks at which many are at risk."
            )
    return windows


def _default_horizon(follow_up: FollowUpTimes, start: float, last: float, longest: float) -> float:
    end = min(np.quantile(follow_up.end, _DEFAULT_QUANTILE), last)
    if end <= start:
        raise RocsurvError(
            f"The data and the fit share too little follow-up after {start:g} to choose times from. "
            "Give times=, or an earlier landmark."
        )
    return float(min(end - start, longest))


def _check_times(window: Window, start: float, remedy: str) -> None:
    landmark, follow_up, times, _ = window
    if not len(times):
        raise RocsurvError(f"No time comes after the landmark {start:g}. Add one, or use horizon=.")
    unknown = times[[not follow_up.is_known_at(time) for time in times]]
    if len(unknown):
        who = "subjects" if landmark is None else f"those at risk at the landmark {landmark:g}"
        listed = first_few(f"{time:g}" for time in unknown)
        raise RocsurvError(
            f"Nobody is under observation at times {listed}, so no score exists there. Follow-up "
            f"of {who} runs from {start:g} to {follow_up.end.max():g}: {remedy}."
        )


def risks_of_model(sample: ValidationSample) -> Risks:
    model = sample.model
    assert model is not None

    def risks(window: Window) -> Floats:
        subjects = window.follow_up.subject
        history = sample.cohort.paths(subjects, "id", sample.schema.is_long_form)
        in_training = subjects if sample.is_held_out else None
        return forecast_risks(model, history, window, sample.cause, in_training, sample.state)

    return risks


def forecast_risks(
    model: Model,
    history: Paths,
    window: Window,
    cause: int | None,
    in_training: Integers | None = None,
    state: int | None = None,
) -> Floats:
    """The risks of the subjects of a history at a window's times, as subjects x times."""

    def read(paths: Paths, subjects: Integers) -> Floats:
        curves = model.forecast(
            paths, window.landmark, None if in_training is None else in_training[subjects]
        )
        times = (
            np.add.outer(np.nan_to_num(curves.starts), window.times) if window.since_entry else window.times
        )
        curves.warn_past_follow_up(times, "the predicted curves stay flat")
        if state is not None:
            return EachState(StateCurves.of(curves, paths, window.landmark, None), (state,)).values(
                "state", times
            )
        return curves.of_cause(cause).risk(times)

    return mean_over_levels(model.design.schema.covariates, history, read)


def forecast_notes(sample: ValidationSample, windows: list[Window]) -> tuple[str, ...]:
    """List the cautions for a score of risks, such as who was left out or counted as censored."""
    notes, ids = [*sample.notes, *sample.schema.risk_cautions], sample.cohort.ids
    if (lacking := ~sample.eligible()).any():
        notes.append(
            f"Subjects {first_few(ids[lacking])} are in every tree's sample, and so are left out. "
            "Grow more trees."
        )
    if windows[0].since_entry:
        notes.append("Times count from each subject's own entry.")
    if n_late := np.count_nonzero(windows[0].follow_up.entry >= windows[0].times[-1]):
        notes.append(
            f"Of the {len(windows[0].follow_up.entry):,} subjects, {n_late:,} had not entered before "
            f"{windows[0].times[-1]:g}, the last time scored, and so do not count."
        )
    at_gaps = [x.subject[x.meets_gap & (x.end < times[-1])] for _, x, times, _ in windows]
    if len(cut_short := np.unique(np.concatenate(at_gaps))):
        notes.append(
            f"Subjects {first_few(ids[cut_short])} count as censored where a gap in follow-up opens."
        )
    return (*notes, *_first_rows_note(sample.schema, sample.cohort, windows[0].landmark or 0.0))


def _first_rows_note(schema: Schema, cohort: Cohort, start: float) -> list[str]:
    """The long form knows nothing before its first follow-up time, which matters when times are coarse."""
    first = cohort.stop[cohort.last_rows].min()
    events = np.count_nonzero(cohort.event & (cohort.stop == first))
    if not (schema.is_long_form and len(cohort.stop) > cohort.n_subjects and start < first and events > 1):
        return []
    return [
        f"The long form's first covariates are dated {first:g}, when {events:,} subjects have the event, "
        f"and may give it away. A landmark of {first:g} or later avoids that."
    ]
