"""The spellings of `landmark=` in `predict`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import one_or_more, shown, time_point, time_points
from rocsurv.curves.landmark import Landmarks, at_visits
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.as_of import AS_OF
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, first_few

_FORMS = "a time, a list of times for everyone, a dict or Series of times by id, 'asOf', 'entry' or 'visits'"


def entry_times(model: Model, history: Paths) -> Floats:
    """Each subject's entry. Rows without times enter where the model's forecasts begin."""
    if history.is_dated:
        return history.entry
    learnt = model.forecast_range
    return np.maximum(history.entry, model.design.timeline.origin if learnt is None else learnt.landmarks[0])


def is_as_of(landmark: object) -> bool:
    return isinstance(landmark, str) and landmark == AS_OF


def read_landmark(landmark: Any, model: Model, history: Paths) -> float | Landmarks | None:
    if landmark is None:
        return None
    if isinstance(landmark, str):
        if landmark == "entry":
            return Landmarks(np.arange(len(history.ids)), entry_times(model, history))
        if is_as_of(landmark) and history.as_of is not None:
            return Landmarks(np.arange(len(history.ids)), history.as_of)
        if landmark != "visits":
            raise RocsurvError(f"landmark must be {_FORMS}, not {shown(landmark)}.")
        return at_visits(history)
    if isinstance(landmark, Mapping | pd.Series):
        return _by_id(landmark, history)
    # R has no scalars, so a vector of one is one time.
    if not isinstance(landmark, Iterable) or (isinstance(landmark, np.ndarray) and landmark.size == 1):
        return time_point("landmark", landmark)
    times, n_subjects = time_points("landmark", landmark), len(history.ids)
    return Landmarks(np.repeat(np.arange(n_subjects), len(times)), np.tile(times, n_subjects))


def _by_id(given: Mapping[Any, Any] | pd.Series, history: Paths) -> Landmarks:
    if history.label is None:
        raise RocsurvError(
            "landmark gives times by id, but newdata is one path without an id. Give a time or a list."
        )
    ids = pd.Index(history.ids)
    if not ids.is_unique:
        raise RocsurvError(
            f"landmark gives times by row label, but the labels {first_few(ids[ids.duplicated()].unique())} "
            "repeat. Pass id=, or reset the index."
        )
    pairs = [(key, time) for key, times in given.items() for time in one_or_more(times)]
    keys = pd.Index([key for key, _ in pairs], tupleize_cols=False)
    subject = ids.get_indexer(keys)
    remedy = (
        f"A dict or a Series gives times by {history.label}, as its keys or index; "
        "for the same times for everyone, pass a list."
    )
    if len(lacking := np.setdiff1d(np.arange(len(ids)), subject)):
        raise RocsurvError(f"landmark has no time for {history.label} {first_few(ids[lacking])}. {remedy}")
    # A column of a table has row numbers for an index, and they may well include every id.
    if isinstance(given, pd.Series) and given.index.name != history.label and (subject < 0).any():
        raise RocsurvError(
            f"landmark's index has {first_few(keys[subject < 0])}, which are not among the subjects. {remedy}"
        )
    order = np.argsort(subject, kind="stable")[np.count_nonzero(subject < 0) :]
    return Landmarks(subject[order], time_points("landmark", [pairs[i][1] for i in order]))
