"""A model's forecasts for a Brier score, from entry or from landmarks: of whom, and for which times."""

import numpy as np

from rocsurv.core.design import Design
from rocsurv.curves.landmark import Forecaster
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.followed import Followed, follow
from rocsurv.evaluation.forecasts import Forecast
from rocsurv.evaluation.scored import Scored

_DEFAULT_TIMES = 100
# Past this share of follow-up few subjects remain, and their weights grow large.
_DEFAULT_REACH = 0.9


def forecasts_to_score(
    model: Forecaster, scored: Scored, landmarks: Floats | None, times: Floats | None, horizon: float | None
) -> tuple[list[Forecast], tuple[str, ...]]:
    """A forecast for each landmark, and all that a reader of their scores should know."""
    cohort, eligible = scored.cohort, scored.eligible()
    recorded = np.union1d(cohort.start, cohort.stop)
    starts = [None] if landmarks is None else np.unique(model.design.snap(landmarks, recorded)).tolist()
    if times is not None:
        times = np.unique(model.design.snap(times, recorded))
        if starts[0] is not None and times[0] <= starts[0]:
            raise RocsurvError(
                f"times must come after the landmark {starts[0]:g}, but the first is {times[0]:g}. "
                "They are on the data's time axis; for a length of time after the landmark use horizon=."
            )

    plans = []
    for start in starts:
        followed = follow(cohort, start)
        if not len(followed.subject):
            raise RocsurvError(
                f"No subject is under observation just after the landmark {start:g}. "
                f"Follow-up runs from {cohort.start.min():g} to {cohort.stop.max():g}."
            )
        followed = followed.take(eligible[followed.subject])
        if not len(followed.subject):
            raise RocsurvError(
                "Every subject to score is in every tree's sample. Grow more trees, or pass data."
            )
        plans.append(
            (start, followed, _times_to_score(model.design, followed, start, times, horizon, recorded))
        )
    forecasts = [_forecast(model, scored, *plan) for plan in plans]
    return forecasts, _notes(model.design.schema, scored, forecasts)


def _times_to_score(
    design: Design,
    followed: Followed,
    landmark: float | None,
    times: Floats | None,
    horizon: float | None,
    recorded: Floats,
) -> Floats:
    start = max(float(followed.entry.min()), recorded[0])
    if times is None and horizon is None:
        end = min(np.quantile(followed.end, _DEFAULT_REACH), design.timeline.follow_up[-1])
        if end <= start:
            raise RocsurvError(
                f"The data and the fit share too little follow-up after {start:g} to choose times from. "
                "Give times=, or an earlier landmark."
            )
        steps = design.snap(np.linspace(start, end, _DEFAULT_TIMES + 1)[1:], recorded)
        return steps[[followed.is_known_at(time) for time in steps]]
    if times is None:
        times = design.snap(np.linspace(start, start + (horizon or 0), _DEFAULT_TIMES + 1)[1:], recorded)
    elif landmark is not None:
        times = times[times > landmark]
        if not len(times):
            raise RocsurvError(f"No time comes after the landmark {landmark:g}. Add one, or use horizon=.")
    unknown = times[[not followed.is_known_at(time) for time in times]]
    if len(unknown):
        who = "subjects" if landmark is None else f"those at risk at the landmark {landmark:g}"
        listed = first_few(f"{time:g}" for time in unknown)
        raise RocsurvError(
            f"Nobody is under observation at times {listed}, so no score exists there. Follow-up "
            f"of {who} runs from {start:g} to {followed.end.max():g}: "
            f"{'choose other times' if horizon is None else 'shorten the horizon'}."
        )
    return times


def _forecast(
    model: Forecaster, scored: Scored, landmark: float | None, followed: Followed, times: Floats
) -> Forecast:
    history = scored.cohort.paths(followed.subject, "id", model.design.schema.is_long_form)
    curves = model.forecast(history, landmark, followed.subject if scored.is_held_out else None)
    curves.warn_past_follow_up(times, "the predicted curves stay flat")
    return Forecast(landmark, followed, times, curves.survival(times))


def _notes(schema: Schema, scored: Scored, forecasts: list[Forecast]) -> tuple[str, ...]:
    notes, ids = list(scored.notes), scored.cohort.ids
    if (lacking := ~scored.eligible()).any():
        notes.append(
            f"Subjects {first_few(ids[lacking])} are in every tree's sample, and so are left out. "
            "Grow more trees."
        )
    cut_short = np.unique(np.concatenate([forecast.cut_short for forecast in forecasts]))
    if len(cut_short):
        notes.append(
            f"Subjects {first_few(ids[cut_short])} count as censored where a gap in follow-up opens."
        )
    return (*notes, *_first_rows_note(schema, scored.cohort, forecasts[0].landmark or 0.0))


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
