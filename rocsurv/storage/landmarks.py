"""What a saved landmark model holds beside its blend."""

import numpy as np

from rocsurv.curves.landmark import Model
from rocsurv.learners.landmark.history import Summaries
from rocsurv.learners.landmark.model import Landmarked
from rocsurv.storage.archive import Arrays, Header
from rocsurv.storage.designs import read_design
from rocsurv.storage.integrity import require, take


def write_landmarks(model: Landmarked) -> tuple[Header, Arrays]:
    return {"horizon": model.reach.horizon}, {"landmarks": model.reach.landmarks}


def read_landmarks(header: Header, arrays: Arrays, blend: Model) -> Landmarked:
    design, copies = read_design(header, arrays, ensemble=True), blend.design.cohort
    horizon, landmarks = header.get("horizon"), take(arrays, "landmarks", np.float64, None)
    require(type(horizon) is float and 0 < horizon < np.inf and copies.stop.max() <= horizon, "horizon")
    in_order = np.all(np.diff(np.concatenate([[-np.inf], landmarks, [np.inf]])) > 0)
    require(len(landmarks) and in_order and landmarks[0] >= 0, "landmarks")
    subject = take(arrays, "stack.ids", np.int64, None)
    require(np.all((subject >= 0) & (subject < design.cohort.n_subjects)), "stack")
    summaries, own, stacked = Summaries(len(design.schema.covariates)), design.schema, blend.design.schema
    require(stacked.covariates == summaries.covariates(own.covariates), "summaries of history")
    require((stacked.states, stacked.repeated) == (own.states, own.repeated), "stack")
    return Landmarked(design, header["horizon"], landmarks, summaries, blend)
