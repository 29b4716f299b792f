"""The validation sample: the model or marker to be scored, and the subjects that it is scored on."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rocsurv.core.arguments import choice
from rocsurv.core.censoring import cox_censoring
from rocsurv.core.description import APPARENT, GIVEN_DATA, NEW_DATA
from rocsurv.core.resolve import resolve_bandwidth, resolve_tau, span_of
from rocsurv.curves.landmark import ForecastRange
from rocsurv.curves.protocols import Model
from rocsurv.curves.unseen import unseen_cells, with_levels_dealt
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.forms import RATE_REMEDY
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.formula.syntax import deparse
from rocsurv.data.read import read_scoring, read_training
from rocsurv.engine.grid import Uncensored
from rocsurv.engine.timeline import Booleans
from rocsurv.errors import RocsurvError, counted, first_few

_FEW_CLUSTERS = 30


class Reading(NamedTuple):
    """The arguments that say how a score reads its data."""

    time_var: str | None = None
    weights: Any = None
    cause: Any = None
    repeated: bool = False
    keep_unseen: bool = False  # whether a level that training never saw is averaged over, and not refused
    state: Any = None
    guarded: bool = False  # whether values unlike training's get a warning


@dataclass(frozen=True)
class ValidationSample:
    model: Model | None  # None if the cohort's one covariate is the marker, or predictions are given
    name: str
    cohort: Cohort
    measured_on: str
    notes: tuple[str, ...]
    schema: Schema
    uncensored: Uncensored | None = None
    cause: int | None = None  # the one scored, if the cohort has several
    state: int | None = None  # the one scored, of a multi-state model

    @property
    def bandwidth(self) -> float:
        """The default bandwidth of the kernel that averages the cases around a time."""
        if self.model is not None:
            return self.model.design.bandwidth
        cohort = self.cohort
        span = span_of(resolve_tau(None, cohort.stop[cohort.last_rows]), cohort.start.min())
        return resolve_bandwidth(None, span, cohort)

    @property
    def forecast_range(self) -> ForecastRange | None:
        """A landmark model's horizon and landmarks, or None for any other model."""
        return None if self.model is None else self.model.forecast_range

    @property
    def is_held_out(self) -> bool:
        """Whether these are training subjects, each to be read without its own outcome."""
        return self.is_training and self.measured_on != APPARENT

    @property
    def is_training(self) -> bool:
        return self.measured_on not in (NEW_DATA, GIVEN_DATA)

    def noting(self, *notes: str) -> "ValidationSample":
        return replace(self, notes=(*self.notes, *notes))

    def eligible(self) -> Booleans:
        """Which subjects can be scored. One who is in every tree's sample has no out-of-bag prediction."""
        if self.model is None or not self.is_held_out:
            return np.ones(self.cohort.n_subjects, dtype=bool)
        return self.model.can_hold_out(np.arange(self.cohort.n_subjects))


@contextmanager
def on_repeated_events(
    remedy: str = "since the Brier score and the AUC are of first events",
) -> Iterator[None]:
    """Reword a refusal of repeated events, whose usual remedy is an argument that only fits take."""
    try:
        yield
    except RocsurvError as error:
        error.args = (str(error).replace(RATE_REMEDY, remedy),)
        raise


def read_scored(
    object: Model | str, data: Any, id: Any, censoring: Any, reading: Reading | None = None
) -> ValidationSample:
    """Read the sample for a score that ranks hazards, for which competing causes count as censoring."""
    if censoring is not None:
        censoring = choice("censoring", censoring, in_full=("cox", "none"))
    remedy = "or rank them all with repeated=True" if isinstance(object, str) else RATE_REMEDY
    with on_repeated_events(remedy):
        sample = read_any(object, data, id, reading or Reading())
    if censoring is None and sample.model is not None:
        censoring = sample.model.design.control["censoring"]
    if censoring == "cox":
        uncensored = cox_censoring(sample.cohort, sample.schema.covariates)
        sample = replace(
            sample.noting("Subjects are weighted by a Cox model for censoring."), uncensored=uncensored
        )
    if sample.cause is None:
        return sample
    model = None if sample.model is None else sample.model.of_cause(sample.cause)
    return replace(sample, model=model, cohort=sample.cohort.of_cause(sample.cause), cause=None)


def read_for_ranking(
    object: Model | str, data: Any, id: Any, censoring: Any, reading: Reading
) -> ValidationSample:
    """As `read_scored`, but refuse data without events, and note any after the end of training follow-up."""
    sample = read_scored(object, data, id, censoring, reading)
    events = sample.cohort.stop[sample.cohort.event]
    if not len(events):
        raise RocsurvError("data has no events, so there is no case to rank. Check its status column.")
    last = (
        np.inf
        if sample.model is None or sample.forecast_range
        else sample.model.design.timeline.follow_up[-1]
    )
    if events.max() <= last:
        return sample
    return sample.noting(
        f"Events after {last:g}, where training follow-up ends, are ranked by the hazard there."
    )


def read_any(object: Model | str, data: Any, id: Any, reading: Reading) -> ValidationSample:
    """Read the sample for a model, or for a formula's one marker. Competing causes are all kept."""
    is_multistate = not isinstance(object, str) and object.design.schema.is_multistate
    if reading.state is not None and not is_multistate:
        raise RocsurvError("state is for the fit of a multi-state model. With competing risks, give cause=.")
    if isinstance(object, str):
        return described_sample(_marker_sample(object, data, id, reading), reading.cause)
    if reading.time_var is not None or reading.repeated:
        name = "repeated" if reading.repeated else "timeVar"
        raise RocsurvError(f"{name} is for a formula. A fit reads data as it was fitted: leave {name} out.")
    sample = described_sample(_model_sample(object, data, id, reading), reading.cause)
    if not is_multistate:
        return sample
    space = sample.schema.state_space("state")
    if reading.state is None or reading.cause is not None:
        raise RocsurvError(
            f"Say which state to score, as in state={space.labels[-1]!r}, and leave cause out."
        )
    state = space.number("state", reading.state)
    return replace(sample, name=f"{sample.name} for state {space.labels[state]}", state=state)


def described_sample(sample: ValidationSample, cause: Any) -> ValidationSample:
    """Choose the cause to score, and note if it was chosen by default or if there are few clusters."""
    schema, cohort = sample.schema, sample.cohort
    if cohort.cluster is not None and cohort.n_units < _FEW_CLUSTERS:
        sample = sample.noting(f"With only {cohort.n_units} clusters, standard errors tend to be too small.")
    if (cause is None and not schema.causes) or schema.is_multistate:
        return sample
    number = read_cause(schema, cause)
    label = schema.causes[number - 1]
    if cause is None:
        sample = sample.noting(f"This scores the first cause, {label!r}. Choose another with cause=.")
    return replace(sample, name=f"{sample.name} for cause {label}", cause=number)


def _marker_sample(formula: str, data: Any, id: Any, reading: Reading) -> ValidationSample:
    if data is None:
        raise RocsurvError("A formula needs data=, the frame that holds its columns.")
    cohort, schema = read_training(
        formula, data, id=id, time_var=reading.time_var, weights=reading.weights, repeated=reading.repeated
    )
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
    return ValidationSample(None, marker.name, cohort, GIVEN_DATA, (), schema)


def _model_sample(model: Model, data: Any, id: Any, reading: Reading) -> ValidationSample:
    design, described, weights = model.design, model.describe(), reading.weights
    if data is not None:
        cohort = read_scoring(
            design.schema,
            data,
            id=id,
            weights=weights,
            keep_unseen=reading.keep_unseen,
            guarded=reading.guarded,
        )
        dealt = with_levels_dealt(design.schema.covariates, cohort)  # as a recalibrated model keeps its own
        measured_on, notes = (
            _describe_data(model.training.cohort, dealt) if model.has_training else (NEW_DATA, [])
        )
        if (is_unseen := unseen_cells(design.schema.covariates, cohort.values)).any():
            n_subjects = len(np.unique(cohort.subject[is_unseen.any(axis=1)]))
            notes.append(
                f"A level of {first_few(np.array(design.schema.names)[is_unseen.any(axis=0)])} that training "
                f"never saw gives {counted(n_subjects, 'subject')} the mean risk over the training levels."
            )
    elif id is not None:
        raise RocsurvError("id= names the subjects of data. Pass data too, or leave id= out.")
    elif weights is not None:
        raise RocsurvError(
            "weights= is for the rows of data. Pass data too, or leave it out for the fit's own."
        )
    else:
        cohort, measured_on, notes = model.training.cohort, described.measured_on, list(described.cautions)
    if measured_on == APPARENT:
        notes.append(
            "An apparent score is measured on the training data, and so is too good. "
            f"{described.honest_score}"
        )
    return ValidationSample(model, described.name, cohort, measured_on, tuple(notes), design.schema)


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
    ending_of, how_common = dict(zip(training.ids.tolist(), known, strict=True)), Counter(known)
    shared = [
        (ending_of[x], own) for x, own in zip(cohort.ids.tolist(), given, strict=True) if x in ending_of
    ]
    n_seen = sum(old == own for old, own in shared)
    # Two hospitals may number their subjects alike, and many subjects share an ending such as (5, censored).
    by_chance = sum(max(how_common[own] - 1, 0) for _, own in shared) / len(known)
    return n_seen if n_seen == len(given) or n_seen > by_chance + 4 * np.sqrt(by_chance) else 0
