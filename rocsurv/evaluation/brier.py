"""The forecasts to score, from entry or from landmarks: of whom, and for which times."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from rocsurv.core.arguments import AskedTimes
from rocsurv.curves.curves import Curves
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.ties import settle, snap
from rocsurv.engine.timeline import Floats, slack
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.followed import Followed, follow
from rocsurv.evaluation.scored import Scored

_DEFAULT_TIMES = 100
# Past this share of follow-up few subjects remain, and their weights grow large.
_DEFAULT_REACH = 0.9


class Plan(NamedTuple):
    """One forecast to ask of any model."""

    landmark: float | None
    followed: Followed
    times: Floats  # sorted
    since_entry: bool = False  # whether these times, and the subjects', count from each one's own entry


Risks = Callable[[Plan], Floats]  # a model's answer, as subjects x times


def steps_over(horizon: float) -> Floats:
    return np.linspace(0, horizon, _DEFAULT_TIMES + 1)[1:]


def plan_forecasts(
    scored: Scored, landmarks: Floats | Literal["entry"] | None, times: Floats | None, ahead: Floats | None
) -> list[Plan]:
    """A plan for each landmark, for `times` or else for the lengths of time `ahead` of it."""
    if scored.schema.repeated:
        raise RocsurvError(
            "The Brier score and the AUC ask who has had the event by a time, which needs first events, and "
            "these repeat. Use icon, or keep each subject's rows up to its first event."
        )
    cohort, eligible, asked = scored.cohort, scored.eligible(), AskedTimes(times, ahead)
    entries = cohort.start[cohort.first_rows]
    # Times on the data's axis are predicted from each subject's entry anyway.
    if since_entry := isinstance(landmarks, str) and times is None and bool(entries.any()):
        elapsed = settle(np.array([cohort.start, cohort.stop]) - entries[cohort.subject])
        cohort = replace(cohort, start=elapsed[0], stop=elapsed[1])
    recorded = np.union1d(cohort.start, cohort.stop)
    origin, last = recorded[0], np.inf
    if scored.model is not None:
        timeline = scored.model.design.timeline
        origin, last = np.array([timeline.origin, timeline.follow_up[-1]]) - since_entry * timeline.origin
    furthest = np.inf if scored.reach is None else scored.reach.horizon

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

    plans = []
    for landmark in starts:
        followed = follow(cohort, landmark, scored.cause)
        if not len(followed.subject):
            raise RocsurvError(
                f"No subject is under observation just after the landmark {landmark:g}. "
                f"Follow-up runs from {cohort.start.min():g} to {cohort.stop.max():g}."
            )
        followed = followed.take(eligible[followed.subject])
        if not len(followed.subject):
            raise RocsurvError(
                "Every subject to score is in every tree's sample. Grow more trees, or pass data."
            )
        start = max(float(followed.entry.min()), recorded[0])
        if (chosen := asked.counted_from(start)) is None:
            chosen = snapped(_default_times(followed, start, min(last, start + furthest)))
            chosen = chosen[[followed.is_known_at(time) for time in chosen]]
        else:
            chosen = snapped(chosen)
            chosen = chosen if times is None or landmark is None else chosen[chosen > landmark]
        if np.any(chosen - slack(chosen, origin) > start + furthest):
            raise RocsurvError(
                f"The landmark model forecasts up to {furthest:g} ahead, so from {start:g} it cannot be "
                f"scored at {chosen[-1]:g}. Shorten the horizon or the times, or refit with a longer horizon."
            )
        plans.append(Plan(landmark, followed, chosen, since_entry))
        _check_times(plans[-1], start, "choose other times" if ahead is None else "shorten the horizon")
        n_late = np.count_nonzero(followed.entry > start)
        if times is None and 2 * np.count_nonzero(followed.entry < chosen[-1]) < len(followed.entry):
            _warn_of_first_entry(start, f"most subjects enter after its end, {chosen[-1]:g}")
        elif ahead is not None and n_late:
            _warn_of_first_entry(start, f"{n_late:,} of the {len(followed.entry):,} subjects enter later")
    return plans


def _warn_of_first_entry(start: float, why: str) -> None:
    warn(
        f"The horizon counts from the first entry, at {start:g}, and {why}. To count it from each subject's "
        "own entry, as predict does, give landmark='entry'. Or give landmarks at which many are at risk."
    )


def _default_times(followed: Followed, start: float, last: float) -> Floats:
    end = min(np.quantile(followed.end, _DEFAULT_REACH), last)
    if end <= start:
        raise RocsurvError(
            f"The data and the fit share too little follow-up after {start:g} to choose times from. "
            "Give times=, or an earlier landmark."
        )
    return np.linspace(start, end, _DEFAULT_TIMES + 1)[1:]


def _check_times(plan: Plan, start: float, remedy: str) -> None:
    landmark, followed, times, _ = plan
    if not len(times):
        raise RocsurvError(f"No time comes after the landmark {start:g}. Add one, or use horizon=.")
    unknown = times[[not followed.is_known_at(time) for time in times]]
    if len(unknown):
        who = "subjects" if landmark is None else f"those at risk at the landmark {landmark:g}"
        listed = first_few(f"{time:g}" for time in unknown)
        raise RocsurvError(
            f"Nobody is under observation at times {listed}, so no score exists there. Follow-up "
            f"of {who} runs from {start:g} to {followed.end.max():g}: {remedy}."
        )


def risks_of_model(scored: Scored) -> Risks:
    model = scored.model
    assert model is not None

    def risks(plan: Plan) -> Floats:
        subjects = plan.followed.subject
        history = scored.cohort.paths(subjects, "id", scored.schema.is_long_form)
        curves = model.forecast(history, plan.landmark, subjects if scored.is_held_out else None)
        return risks_in(curves, plan, scored.cause)

    return risks


def risks_in(curves: Curves, plan: Plan, cause: int | None) -> Floats:
    times = np.add.outer(np.nan_to_num(curves.starts), plan.times) if plan.since_entry else plan.times
    curves.warn_past_follow_up(times, "the predicted curves stay flat")
    return curves.of_cause(cause).risk(times)


def forecast_notes(scored: Scored, plans: list[Plan]) -> tuple[str, ...]:
    """All that a reader of the forecasts' scores should know."""
    notes, ids = [*scored.notes, *scored.schema.risk_cautions], scored.cohort.ids
    if (lacking := ~scored.eligible()).any():
        notes.append(
            f"Subjects {first_few(ids[lacking])} are in every tree's sample, and so are left out. "
            "Grow more trees."
        )
    if plans[0].since_entry:
        notes.append("Times count from each subject's own entry.")
    if n_late := np.count_nonzero(plans[0].followed.entry >= plans[0].times[-1]):
        notes.append(
            f"Of the {len(plans[0].followed.entry):,} subjects, {n_late:,} had not entered before "
            f"{plans[0].times[-1]:g}, the last time scored, and so do not count."
        )
    cut_short = np.unique(
        np.concatenate([x.subject[x.meets_gap & (x.end < times[-1])] for _, x, times, _ in plans])
    )
    if len(cut_short):
        notes.append(
            f"Subjects {first_few(ids[cut_short])} count as censored where a gap in follow-up opens."
        )
    return (*notes, *_first_rows_note(scored.schema, scored.cohort, plans[0].landmark or 0.0))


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
