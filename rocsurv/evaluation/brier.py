"""`brier`: the censoring-weighted squared error of predicted survival, from entry or from landmarks."""

from typing import Any

import numpy as np

from rocsurv.data.cohort import Cohort, Paths
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.brier_result import BrierScore, Forecast
from rocsurv.evaluation.followed import Followed, follow
from rocsurv.evaluation.scored import Scored, read_scored
from rocsurv.models.arguments import positive_number, time_points
from rocsurv.models.curves import Curves
from rocsurv.models.fit import Fit
from rocsurv.models.predict import check_fit

_DEFAULT_TIMES = 100
# Past this share of follow-up few subjects remain, and their weights grow large.
_DEFAULT_REACH = 0.9


def brier(
    object: Fit,
    data: Any = None,
    *,
    id: Any = None,
    times: Any = None,
    landmark: Any = None,
    horizon: float | None = None,
) -> BrierScore:
    """The Brier score: the mean squared error of predicted survival, weighted for censoring. Lower is better.

    A prediction uses only what was known when it was made: the covariates at entry, or at the landmark.

    Parameters
    ----------
    object
        A fitted tree or forest.
    data
        Subjects with outcomes. If None, the training subjects: out of bag for a forest, and for a tree
        an apparent score, which flatters it.
    id
        A column name or a vector. By default, the fit's id column.
    times
        When to compare prediction and outcome, on the data's own time axis. By default 100 even steps
        up to the 0.9 quantile of follow-up. Each of several landmarks takes the times after it.
    landmark
        A time, or several. Those under observation then are predicted from their latest covariates.
    horizon
        Instead of `times`: 100 even steps over this length of time after each landmark, or first entry.
    """
    fit = check_fit(object)
    if times is not None and horizon is not None:
        raise RocsurvError("times and horizon both say when to score. Give one of them.")
    times = None if times is None else time_points("times", times)
    horizon = None if horizon is None else positive_number("horizon", horizon)
    landmarks = None if landmark is None else time_points("landmark", landmark)
    scored = read_scored(fit, data, id, "none")
    cohort = scored.cohort
    recorded = np.union1d(cohort.start, cohort.stop)
    starts = [None] if landmarks is None else np.unique(fit._design.snap(landmarks, recorded)).tolist()
    if times is not None:
        times = np.unique(fit._design.snap(times, recorded))
        if starts[0] is not None and times[0] <= starts[0]:
            raise RocsurvError(
                f"times must come after the landmark {starts[0]:g}, but the first is {times[0]:g}. "
                "They are on the data's time axis; for a length of time after the landmark use horizon=."
            )

    plans = []
    for start in starts:
        followed = follow(cohort, start, _is_long_form(fit))
        if not len(followed.subject):
            raise RocsurvError(
                f"No subject is under observation just after the landmark {start:g}. "
                f"Follow-up runs from {cohort.start.min():g} to {cohort.stop.max():g}."
            )
        followed = _with_trees(fit, scored, followed)
        plans.append((start, followed, _times_to_score(fit, followed, start, times, horizon, recorded)))
    forecasts = [_forecast(fit, scored, *plan) for plan in plans]
    return BrierScore(forecasts, scored.name, scored.measured_on, _notes(fit, scored, forecasts))


def _is_long_form(fit: Fit) -> bool:
    return fit._design.schema.start is None and fit._design.schema.time_var is None


def _has_trees(fit: Fit, scored: Scored) -> np.ndarray:
    count = scored.cohort.n_subjects
    if not scored.is_out_of_bag:
        return np.ones(count, dtype=bool)
    return np.asarray(fit._counted(np.arange(count)).any(axis=0))


def _with_trees(fit: Fit, scored: Scored, followed: Followed) -> Followed:
    kept = _has_trees(fit, scored)[followed.subject]
    if not kept.any():
        raise RocsurvError("Every subject to score is in every tree's sample. Grow more trees, or pass data.")
    return followed.take(kept)


def _times_to_score(
    fit: Fit,
    followed: Followed,
    landmark: float | None,
    times: Floats | None,
    horizon: float | None,
    recorded: Floats,
) -> Floats:
    start = max(float(followed.entry.min()), recorded[0])
    if times is None and horizon is None:
        end = min(np.quantile(followed.end, _DEFAULT_REACH), fit._design.timeline.follow_up[-1])
        if end <= start:
            raise RocsurvError(
                f"The data and the fit share too little follow-up after {start:g} to choose times from. "
                "Give times=, or an earlier landmark."
            )
        steps = fit._design.snap(np.linspace(start, end, _DEFAULT_TIMES + 1)[1:], recorded)
        return steps[[followed.is_known_at(time) for time in steps]]
    if times is None:
        times = fit._design.snap(np.linspace(start, start + (horizon or 0), _DEFAULT_TIMES + 1)[1:], recorded)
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


def _held_from_entry(cohort: Cohort, followed: Followed) -> Paths:
    """One row for each subject, so that nothing measured later can reach its prediction."""
    count, entry = len(followed.subject), np.maximum(followed.entry, cohort.start.min())
    return Paths(
        subject=np.arange(count),
        start=entry,
        values=cohort.values[followed.row],
        ids=cohort.ids[followed.subject],
        entry=entry,
        event_time=np.full(count, np.nan),
        label="id",
    )


def _forecast(
    fit: Fit, scored: Scored, landmark: float | None, followed: Followed, times: Floats
) -> Forecast:
    in_training = followed.subject if scored.is_out_of_bag else None
    curves = Curves(fit, _held_from_entry(scored.cohort, followed), fit._smoothing, landmark, in_training)
    curves.warn_past_follow_up(times, "the predicted curves stay flat")
    return Forecast(landmark, followed, times, curves.survival(times))


def _notes(fit: Fit, scored: Scored, forecasts: list[Forecast]) -> tuple[str, ...]:
    notes, ids = list(scored.notes), scored.cohort.ids
    if (lacking := ~_has_trees(fit, scored)).any():
        notes.append(
            f"Subjects {first_few(ids[lacking])} are in every tree's sample, and so are left out. "
            "Grow more trees."
        )
    cut_short = np.unique(np.concatenate([forecast.cut_short for forecast in forecasts]))
    if len(cut_short):
        notes.append(
            f"Subjects {first_few(ids[cut_short])} count as censored where a gap in follow-up opens."
        )
    return (*notes, *_first_rows_note(fit, scored.cohort, forecasts[0].landmark or 0.0))


def _first_rows_note(fit: Fit, cohort: Cohort, start: float) -> list[str]:
    """The long form knows nothing before its first follow-up time, which matters when times are coarse."""
    first = cohort.stop[cohort.last_rows].min()
    events = np.count_nonzero(cohort.event & (cohort.stop == first))
    if not (_is_long_form(fit) and len(cohort.stop) > cohort.n_subjects and start < first and events > 1):
        return []
    return [
        f"The long form's first covariates are dated {first:g}, when {events:,} subjects have the event, "
        f"and may give it away. A landmark of {first:g} or later avoids that."
    ]
