"""Each covariate's share in subjects' log hazards, against the training subjects at risk."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.training import Training
from rocsurv.curves.curves import Curves
from rocsurv.curves.protocols import Model, RowsToExplain
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.errors import RocsurvError, RocsurvWarning, warn

# The mean of this many is within about 2% of a standard deviation of everyone's.
MOST_IN_REFERENCE = 2_000


class Explained(NamedTuple):
    name: str  # the model's, as in a sentence
    quantity: str  # what was explained, as in a sentence
    time: float
    landmark: float | None
    subjects: pd.Index
    covariates: tuple[Covariate, ...]
    values: Floats  # subjects x covariates; a factor's are codes
    contributions: Floats  # likewise
    constant: float
    n_reference: int
    n_at_risk: int

    @property
    def is_known(self) -> np.ndarray:
        return ~np.isnan(self.contributions[:, 0])

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.contributions, self.subjects, [x.name for x in self.covariates], copy=True)

    def decoded(self) -> pd.DataFrame:
        """The values, with factors as categories."""
        columns = {
            x.name: pd.Categorical.from_codes(
                np.nan_to_num(column, nan=-1).astype(int), list(x.levels)
            ).reorder_categories(x.declared or x.levels)
            if x.levels
            else column
            for x, column in zip(self.covariates, self.values.T, strict=True)
        }
        return pd.DataFrame(columns, self.subjects)

    def sizes(self) -> Floats:
        """Each covariate's mean absolute contribution, by which plots and printouts order them."""
        return np.abs(self.contributions[self.is_known]).mean(axis=0)


def explain_paths(
    model: Model, paths: Paths, time: float | None, landmark: float | None, cause: int | None
) -> Explained:
    """Split each subject's log hazard into Shapley values. `cause` is None unless risks compete."""
    training, schema = model.training, model.design.schema
    time, landmark = _time_and_landmark(model, time, landmark)
    at_risk, weight = _at_risk(training, time, landmark)
    reference, share = _thinned(at_risk, weight)
    of_reference = training.cohort.paths(reference, schema.label, schema.is_long_form, schema.repeated)
    own = _curves(model, paths, landmark)
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # they have just been given
        others = _curves(model, of_reference, landmark).of_cause(cause)
    usual = others.hazard(np.array([time]))[:, 0]
    if np.isnan(usual).any():
        raise RocsurvError(
            f"There is no hazard to explain at time {time:g}, which is past the follow-up or the horizon "
            "that the model learnt from. Give an earlier time=."
        )
    inputs, part = own.inputs(time), model if cause is None else model.of_cause(cause)
    covariates, player = part.players()
    contrast = RowsToExplain(
        inputs.time, inputs.rows[inputs.is_known], others.inputs(time).rows, share, player
    )
    contributions = np.full((len(paths.ids), len(covariates)), np.nan)
    contributions[inputs.is_known] = part.contributions(contrast)
    if not inputs.is_known.any():
        raise RocsurvError(
            f"None of these subjects has a hazard at time {time:g}: they have not entered by then, have no "
            "complete row, or had the event by the landmark. Give another time=."
        )
    quantity = "rate of events" if schema.repeated else "hazard"
    return Explained(
        model.describe().name,
        quantity if cause is None else f"{quantity} of cause {schema.states[cause]}",
        time,
        landmark,
        pd.Index(paths.ids, name=paths.label) if paths.label else pd.RangeIndex(1),
        covariates,
        inputs.rows[:, np.unique(player, return_index=True)[1]],
        contributions,
        _mean_log(usual, share, time),
        len(reference),
        len(at_risk),
    )


def _time_and_landmark(
    model: Model, time: float | None, landmark: float | None
) -> tuple[float, float | None]:
    """A landmark model always needs a landmark, and by default explains the hazard right after it."""
    learnt = model.forecast_range
    if time is None and landmark is not None:
        time = landmark
    elif time is None:
        events = model.design.timeline.event_times
        time = float(events[(len(events) - 1) // 2])
        time = time if learnt is None else float(np.clip(time, *learnt.landmarks[[0, -1]]))
    if landmark is None and learnt is not None:
        landmark = time
    if landmark is not None and landmark > time + slack(time, model.design.timeline.origin):
        raise RocsurvError(
            f"time ({time:g}) is before the landmark ({landmark:g}). Both are on the data's own time axis."
        )
    return time, landmark


def _curves(model: Model, paths: Paths, landmark: float | None) -> Curves:
    return Curves(model, paths, model.smoothing) if landmark is None else model.forecast(paths, landmark)


def _at_risk(training: Training, time: float, landmark: float | None) -> tuple[Integers, Floats]:
    """The training subjects at risk at the time, or else just after the landmark, and their weights."""
    cohort, when = training.cohort, training.snap([time if landmark is None else landmark])
    first, end = training.intervals.positions(when)
    rows = first < end if landmark is None else (cohort.start <= when) & (when < cohort.stop)
    if not rows.any():
        raise RocsurvError(
            f"No training subject was at risk at time {when[0]:g}, so there is nobody to compare with. "
            f"Follow-up runs from {training.timeline.first_entry:g} to {training.timeline.follow_up[-1]:g}."
        )
    return cohort.subject[rows], np.ones(rows.sum()) if cohort.weight is None else cohort.weight[rows]


def _thinned(subjects: Integers, weight: Floats) -> tuple[Integers, Floats]:
    """Sample a large reference by even steps, which stratify it since subjects are in order of exit."""
    if len(subjects) <= MOST_IN_REFERENCE:
        return subjects, weight / weight.sum()
    steps = (np.arange(MOST_IN_REFERENCE) + 0.5) / MOST_IN_REFERENCE
    chosen, count = np.unique(np.searchsorted(np.cumsum(weight) / weight.sum(), steps), return_counts=True)
    return subjects[chosen], count / MOST_IN_REFERENCE


def _mean_log(hazard: Floats, share: Floats, time: float) -> float:
    if hazard.all():
        return float(share @ np.log(hazard))
    warn(
        f"No training event is within a bandwidth of time {time:g}, so the hazard there is 0 and the "
        "constant is -inf. The contributions still hold, as log hazard ratios."
    )
    return -np.inf
