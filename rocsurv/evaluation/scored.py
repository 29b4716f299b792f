"""What a score is measured for, and on whom: a fit or a marker, and a cohort."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rocsurv.data.cohort import Cohort, Covariate
from rocsurv.data.read import read_scoring, read_training
from rocsurv.data.syntax import deparse
from rocsurv.engine.grid import Uncensored
from rocsurv.errors import RocsurvError, first_few
from rocsurv.models.arguments import choice
from rocsurv.models.censoring import cox_censoring
from rocsurv.models.fit import Fit
from rocsurv.models.forest import RocForest
from rocsurv.models.resolve import resolve_bandwidth, resolve_tau, span_of
from rocsurv.models.tree import RocTree

OUT_OF_BAG, OPTIMISTIC = "out of bag", "out of bag, optimistic"
APPARENT, NEW_DATA, GIVEN_DATA = "apparent", "new data", "the data given"


@dataclass(frozen=True)
class Scored:
    fit: Fit | None  # None if the cohort's one covariate is the marker
    name: str
    cohort: Cohort
    measured_on: str
    notes: tuple[str, ...]
    bandwidth: float  # the default for averaging cases around a time
    uncensored: Uncensored | None

    @property
    def is_out_of_bag(self) -> bool:
        return self.measured_on in (OUT_OF_BAG, OPTIMISTIC)

    @property
    def is_training(self) -> bool:
        return self.is_out_of_bag or self.measured_on == APPARENT


def read_scored(object: Any, data: Any, id: Any, censoring: Any, time_var: str | None = None) -> Scored:
    if censoring is not None:
        censoring = choice("censoring", censoring, in_full=("cox", "none"))
    if isinstance(object, str):
        return _scored_marker(object, data, id, censoring, time_var)
    if not isinstance(object, Fit):
        raise RocsurvError(
            "Expected a fit from rocTree or rocForest, or a formula with one marker such as "
            f'"Surv(time, status) ~ score", not {type(object).__name__}.'
        )
    if time_var is not None:
        raise RocsurvError("timeVar is for a formula. A fit reads data as it was fitted: leave timeVar out.")
    return _scored_fit(object, data, id, censoring or object._design.control["censoring"])


def read_for_ranking(object: Any, data: Any, id: Any, censoring: Any, time_var: str | None = None) -> Scored:
    """As `read_scored`, for the scores that rank cases."""
    scored = read_scored(object, data, id, censoring, time_var)
    events = scored.cohort.stop[scored.cohort.event]
    if not len(events):
        raise RocsurvError("data has no events, so there is no case to rank. Check its status column.")
    if scored.fit is None or events.max() <= (last := scored.fit._design.timeline.follow_up[-1]):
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


def _scored_fit(fit: Fit, data: Any, id: Any, censoring: str | None) -> Scored:
    design = fit._design
    if data is not None:
        cohort = read_scoring(design.schema, data, id=id)
        measured_on, notes = _describe_data(fit, cohort)
    elif id is None:
        cohort = design.cohort
        measured_on, notes = _describe_training(fit)
    else:
        raise RocsurvError("id= names the subjects of data. Pass data too, or leave id= out.")
    uncensored, more = _censoring(cohort, design.schema.covariates, censoring)
    name = "the tree" if isinstance(fit, RocTree) else "the forest"
    return Scored(fit, name, cohort, measured_on, (*notes, *more), design.bandwidth, uncensored)


def _censoring(
    cohort: Cohort, covariates: tuple[Covariate, ...], censoring: str | None
) -> tuple[Uncensored | None, tuple[str, ...]]:
    if censoring != "cox":
        return None, ()
    return cox_censoring(cohort, covariates), ("Subjects are weighted by a Cox model for censoring.",)


def _describe_training(fit: Fit) -> tuple[str, list[str]]:
    if not isinstance(fit, RocForest):
        return APPARENT, [_too_good(fit)]
    if fit.tuning is None and not fit._design.control["calibrate"]:
        return OUT_OF_BAG, []
    return OPTIMISTIC, [
        "The forest was tuned or calibrated on these same out-of-bag subjects, so the score is optimistic. "
        "For an honest one, pass new data."
    ]


def _too_good(fit: Fit) -> str:
    if isinstance(fit, RocTree):
        remedy = "For a cross-validated ICON see cptable."
    else:
        remedy = "Leave out data= to score out of bag."
    return f"An apparent score is measured on the training data, and so is too good. {remedy}"


def _describe_data(fit: Fit, cohort: Cohort) -> tuple[str, list[str]]:
    n_seen = _count_seen(fit._design.cohort, cohort)
    if n_seen == cohort.n_subjects:
        return APPARENT, [_too_good(fit)]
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
