"""What a score is measured for, and on whom: a model or a marker, and a cohort."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rocsurv.core.arguments import choice
from rocsurv.core.censoring import cox_censoring
from rocsurv.core.description import APPARENT, GIVEN_DATA, NEW_DATA
from rocsurv.core.resolve import resolve_bandwidth, resolve_tau, span_of
from rocsurv.curves.landmark import Model
from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.data.formula.syntax import deparse
from rocsurv.data.read import read_scoring, read_training
from rocsurv.engine.grid import Uncensored
from rocsurv.engine.timeline import Booleans
from rocsurv.errors import RocsurvError, first_few


@dataclass(frozen=True)
class Scored:
    model: Model | None  # None if the cohort's one covariate is the marker
    name: str
    cohort: Cohort
    measured_on: str
    notes: tuple[str, ...]
    bandwidth: float  # the default for averaging cases around a time
    uncensored: Uncensored | None

    @property
    def is_held_out(self) -> bool:
        """Whether these are training subjects, each to be read without its own outcome."""
        return self.is_training and self.measured_on != APPARENT

    @property
    def is_training(self) -> bool:
        return self.measured_on not in (NEW_DATA, GIVEN_DATA)

    def eligible(self) -> Booleans:
        """By subject: all but those who should be held out and cannot be."""
        if self.model is None or not self.is_held_out:
            return np.ones(self.cohort.n_subjects, dtype=bool)
        return self.model.can_hold_out(np.arange(self.cohort.n_subjects))


def read_scored(
    object: Model | str, data: Any, id: Any, censoring: Any, time_var: str | None = None
) -> Scored:
    if censoring is not None:
        censoring = choice("censoring", censoring, in_full=("cox", "none"))
    if isinstance(object, str):
        return _scored_marker(object, data, id, censoring, time_var)
    if time_var is not None:
        raise RocsurvError("timeVar is for a formula. A fit reads data as it was fitted: leave timeVar out.")
    return _scored_model(object, data, id, censoring or object.design.control["censoring"])


def read_for_ranking(
    object: Model | str, data: Any, id: Any, censoring: Any, time_var: str | None = None
) -> Scored:
    """As `read_scored`, for the scores that rank cases."""
    scored = read_scored(object, data, id, censoring, time_var)
    events = scored.cohort.stop[scored.cohort.event]
    if not len(events):
        raise RocsurvError("data has no events, so there is no case to rank. Check its status column.")
    if scored.model is None or events.max() <= (last := scored.model.design.timeline.follow_up[-1]):
        return scored
    late = f"Events after {last:g}, where training follow-up ends, are ranked by the hazard there."
    return replace(scored, notes=(*scored.notes, late))


def _scored_marker(formula: str, data: Any, id: Any, censoring: str | None, time_var: str | None) -> Scored:
    if data is None:
        raise RocsurvError("A formula needs data=, the frame that holds its columns.")
    cohort, schema = read_training(formula, data, id=id, time_var=time_var)
    marker = schema.covariates[0]
    if len(schema.covariates) > 1:
        raise RocsurvError(
            f"The formula must have one marker, but has {first_few(x.name for x in schema.covariates)}. "
            "Score them one at a time, or combine them, as in I(a + 2 * b)."
        )
    if marker.kind == "factor":
        raise RocsurvError(
            f"The marker {marker.name!r} has unordered levels ({first_few(marker.levels)}), so none is "
            "higher. Give a number, an ordered factor, or "
            f"I({deparse(schema.expressions[0])} == {marker.levels[-1]!r})."
        )
    span = span_of(resolve_tau(None, cohort.stop[cohort.last_rows]), cohort.start.min())
    bandwidth = resolve_bandwidth(None, span, cohort)
    uncensored, notes = _censoring(cohort, schema.covariates, censoring)
    return Scored(None, marker.name, cohort, GIVEN_DATA, notes, bandwidth, uncensored)


def _scored_model(model: Model, data: Any, id: Any, censoring: str | None) -> Scored:
    design, described = model.design, model.describe()
    if data is not None:
        cohort = read_scoring(design.schema, data, id=id)
        measured_on, notes = _describe_data(design.cohort, cohort)
    elif id is None:
        cohort, measured_on, notes = design.cohort, described.measured_on, list(described.cautions)
    else:
        raise RocsurvError("id= names the subjects of data. Pass data too, or leave id= out.")
    if measured_on == APPARENT:
        notes.append(
            "An apparent score is measured on the training data, and so is too good. "
            f"{described.honest_score}"
        )
    uncensored, more = _censoring(cohort, design.schema.covariates, censoring)
    return Scored(model, described.name, cohort, measured_on, (*notes, *more), design.bandwidth, uncensored)


def _censoring(
    cohort: Cohort, covariates: tuple[Covariate, ...], censoring: str | None
) -> tuple[Uncensored | None, tuple[str, ...]]:
    if censoring != "cox":
        return None, ()
    return cox_censoring(cohort, covariates), ("Subjects are weighted by a Cox model for censoring.",)


def _describe_data(training: Cohort, cohort: Cohort) -> tuple[str, list[str]]:
    n_seen = _count_seen(training, cohort)
    if n_seen == cohort.n_subjects:
        return APPARENT, []
    overlap = (
        f"{n_seen:,} of the {cohort.n_subjects:,} subjects have the id, outcome and last covariates "
        "of a training subject. If they are the same people, the score is too good."
    )
    return NEW_DATA, [overlap] if n_seen else []


def _count_seen(training: Cohort, cohort: Cohort) -> int:
    """How many subjects were in the training data, as far as can be told."""

    def endings(of: Cohort) -> list[bytes]:
        last = of.last_rows
        return [row.tobytes() for row in np.column_stack([of.stop[last], of.event[last], of.values[last]])]

    known, given = endings(training), endings(cohort)
    if known == given:  # whatever the ids, since subjects are in an order fixed by their data
        return cohort.n_subjects
    seen = set(zip(training.ids.tolist(), known, strict=True))
    return sum(subject in seen for subject in zip(cohort.ids.tolist(), given, strict=True))
