"""What a saved landmark model holds beside its blend."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from rocsurv.core.saved import Arrays, Header, require, take
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.cohort import Cohort, Remeasured
from rocsurv.engine.history import KINDS
from rocsurv.learners.landmark.baselines import Baselines
from rocsurv.learners.landmark.history import Marker, Summaries, Summary, SummaryColumn
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.landmark.stack import stacking_of
from rocsurv.storage.training import read_training_data


def write_landmarks(model: LandmarkModel) -> tuple[Header, Arrays]:
    summaries = model.summaries
    header = {
        "horizon": model.forecast_range.horizon,
        "summaries": [
            [kind, j, None if memory == np.inf else memory] for kind, j, memory in summaries.columns
        ],
        "memory": summaries.memory,
    }
    baselines = {
        f"baseline{k}.{name}": array
        for k, each in enumerate(model.baselines, 1)
        for name, array in (("increments", each.increments), ("change", each.change))
    }
    return header | {"baselines": len(model.baselines)}, baselines | {
        "landmarks": model.forecast_range.landmarks,
        "dates": np.array(summaries.dates, dtype=np.int64),
        "visits": np.array(summaries.visits, dtype=np.int64),
        "dated": np.array([x.column for x in summaries.markers if x.is_dated], dtype=np.int64),
        **_write_remeasured(model),
        "marker_columns": np.array([x.column for x in summaries.markers for _ in x.knots], dtype=np.int64),
        "marker_knots": np.concatenate([[], *(marker.knots for marker in summaries.markers)]),
        "marker_scores": np.concatenate([[], *(marker.scores for marker in summaries.markers)]),
    }


def read_landmarks(header: Header, arrays: Arrays, blend: Model) -> LandmarkModel:
    training, copies = read_training_data(header, arrays, ensemble=True), blend.training.cohort
    horizon, landmarks = header.get("horizon"), take(arrays, "landmarks", np.float64, None)
    require(type(horizon) is float and 0 < horizon < np.inf and copies.stop.max() <= horizon, "horizon")
    require(len(landmarks) and _rises(landmarks) and landmarks[0] >= 0, "landmarks")
    subject = take(arrays, "stack.ids", np.int64, None)
    require(np.all((subject >= 0) & (subject < training.cohort.n_subjects)), "stack")
    own, stacked = training.schema, blend.training.schema
    summaries = _read_summaries(header, arrays, len(own.covariates))
    if "remeasured.time" in arrays or any(marker.is_dated for marker in summaries.markers):
        training.cohort = replace(training.cohort, remeasured=_read_remeasured(arrays, training.cohort))
    require(stacked.covariates == summaries.covariates(own.covariates), "summaries of history")
    require((stacked.states, stacked.repeated) == (own.states, own.repeated), "stack")
    for each in blend.cause_models or [blend]:
        each.training.stacking = stacking_of(each.training.cohort, summaries)
    model = LandmarkModel(training, header["horizon"], landmarks, summaries, blend)
    count = header.get("baselines", 0)
    require(type(count) is int and count in (0, max(len(own.causes), 1)), "baselines")
    return LandmarkModel(
        training,
        *model.forecast_range,
        summaries,
        blend,
        [_read_baselines(arrays, model, k + 1) for k in range(count)],
    )


def _read_baselines(arrays: Arrays, model: LandmarkModel, cause: int) -> Baselines:
    model = model.of_cause(cause)
    times = model.design.timeline.event_times
    first, end = model.strata.windows(times)
    increments = take(arrays, f"baseline{cause}.increments", np.float64, int(np.sum(end - first)))
    change = take(arrays, f"baseline{cause}.change", np.float64, len(first))
    require(np.all((increments >= 0) & (increments < np.inf)) and np.isfinite(change).all(), "baselines")
    return Baselines(times, increments, change)


def _rises(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and np.all(values[1:] > values[:-1]))


def _write_remeasured(model: LandmarkModel) -> Arrays:
    cohort = model.training.cohort
    is_read = model.summaries.visits or any(x.is_dated for x in model.summaries.markers)
    if (again := cohort.remeasured) is None or not is_read:
        return {}
    subject = pd.Index(cohort.ids, tupleize_cols=False).get_indexer(again.ids)[again.subject]
    order = np.argsort(subject, kind="stable")
    return {
        "remeasured.subject": subject[order].astype(np.int64),
        "remeasured.time": again.time[order],
        "remeasured.covariates": again.covariates,
        "remeasured.which": again.which[order],
    }


def _read_remeasured(arrays: Arrays, cohort: Cohort) -> Remeasured:
    subject, covariates = (take(arrays, f"remeasured.{x}", np.int64, None) for x in ("subject", "covariates"))
    time = take(arrays, "remeasured.time", np.float64, len(subject))
    which = take(arrays, "remeasured.which", np.bool_, len(subject), len(covariates))
    are_known = np.isin(covariates, np.arange(cohort.values.shape[1])).all() and np.isfinite(time).all()
    in_order = np.all(np.diff(subject, prepend=0, append=cohort.n_subjects - 1) >= 0)
    require(are_known and in_order and np.all(np.diff(time)[np.diff(subject) == 0] >= 0), "measurements")
    return Remeasured(cohort.ids, subject, time, covariates, which)


def _read_summaries(header: Header, arrays: Arrays, n_covariates: int) -> Summaries:
    memory: Any = header.get("memory")
    require(type(memory) is float and 0 < memory < np.inf, "summaries of history")
    dates, columns = (take(arrays, name, np.int64, None) for name in ("dates", "marker_columns"))
    require(np.isin(np.append(dates, columns), np.arange(n_covariates)).all(), "markers")
    knots, scores = (take(arrays, f"marker_{name}", np.float64, len(columns)) for name in ("knots", "scores"))
    markers = [Marker(j, knots[columns == j], scores[columns == j]) for j in np.unique(columns).tolist()]
    require(all(_rises(marker.knots) and _rises(marker.scores) for marker in markers), "markers")
    if "summaries" not in header:  # earlier releases made the same few of every marker
        kinds: Any = header.get("history")
        require(
            isinstance(kinds, list) and all(x in get_args(Summary) for x in kinds), "summaries of history"
        )
        return Summaries.of_kinds(n_covariates, kinds, tuple(markers), tuple(dates.tolist()), memory)
    visits, dated = (take(arrays, name, np.int64, None).tolist() for name in ("visits", "dated"))
    require(set(visits) <= set(range(n_covariates)), "markers")
    require(isinstance(header["summaries"], list), "summaries of history")
    return Summaries(
        n_covariates,
        tuple(marker._replace(is_dated=marker.column in dated) for marker in markers),
        tuple(_read_column(saved, [marker.column for marker in markers]) for saved in header["summaries"]),
        tuple(dates.tolist()),
        tuple(visits),
        memory,
    )


def _read_column(saved: Any, markers: list[int]) -> SummaryColumn:
    require(isinstance(saved, list) and len(saved) == 3, "summaries of history")
    kind, covariate, memory = saved
    require(kind in KINDS and type(covariate) is int and covariate in markers, "summaries of history")
    require(memory is None or (type(memory) is float and memory > 0), "summaries of history")
    return SummaryColumn(kind, covariate, np.inf if memory is None else memory)
