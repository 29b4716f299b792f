"""Saved blends: the slopes, the baseline, and whatever each part writes of itself."""

import numpy as np

from rocsurv.core.control import BLEND_CONTROLS, Control, given_controls
from rocsurv.core.cox import MOST_SLOPE
from rocsurv.core.saved import Arrays, Header, require, take_finite
from rocsurv.core.training import Training
from rocsurv.curves.baseline import Baseline
from rocsurv.errors import RocsurvError
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.blend.parts import PARTS
from rocsurv.storage.training import read_training_data

_PARTS_OF_FORMAT_2 = ["additive", "forest"]
_BEFORE_THEY_EXISTED: Control = {"boostShare": 0.0, "monotone": {}}


def write_blend(blend: Blend) -> tuple[Header, Arrays]:
    header: Header = {"blended": [part.name for part in blend.parts]}
    arrays = {
        "blend_slopes": blend.slopes,
        "blend_baseline": blend.baseline.increments,
        "blend_gains": blend.gains,
    }
    for own_header, own_arrays in (part.write() for part in blend.parts):
        header, arrays = header | own_header, arrays | own_arrays
    return header, arrays


def read_blend(header: Header, arrays: Arrays, n_jobs: int) -> Blend:
    training, kinds = read_blend_training_data(header, arrays), {kind.name: kind for kind in PARTS}
    names = _PARTS_OF_FORMAT_2 if header["version"] < 3 else header.get("blended")
    require(isinstance(names, list) and names and names == [x for x in kinds if x in names], "list of parts")
    assert names is not None
    slopes, gains = (
        take_finite(arrays, "blend_slopes", len(names)),
        take_finite(arrays, "blend_gains", len(names) + 1, 2),
    )
    if header["version"] < 3 and (share := training.control["forestShare"]) in (
        0,
        1,
    ):  # it listed both anyway
        names, slopes, gains = [names[int(share)]], slopes[[int(share)]], gains[[int(share), -1]]
    require(np.all((slopes >= 0) & (slopes <= MOST_SLOPE)), "blend's slopes")
    for name, slope in zip(names, slopes, strict=True):
        require(kinds[name].share(training.control) in (None, slope), "blend's slopes")
    parts = [kinds[name].read(training, header, arrays, n_jobs) for name in names]
    return Blend(training, parts, slopes, read_baseline(training, arrays, "blend_baseline"), gains, n_jobs)


def read_baseline(training: Training, arrays: Arrays, name: str) -> Baseline:
    increments = take_finite(arrays, name, len(training.timeline.event_times))
    require(np.all(increments > 0), "baseline hazard")
    return Baseline(training.timeline, increments)


def read_blend_training_data(header: Header, arrays: Arrays) -> Training:
    saved = header.get("control")
    require(isinstance(saved, dict), "control")
    own = {name: header["control"].get(name, _BEFORE_THEY_EXISTED.get(name)) for name in BLEND_CONTROLS}
    try:
        own = given_controls(own, of_blend=True)
    except RocsurvError:
        own = {}
    require(len(own) == len(BLEND_CONTROLS), "control")
    others = {name: value for name, value in header["control"].items() if name not in own}
    training = read_training_data(header | {"control": others}, arrays, ensemble=True)
    require(training.control["calibrate"], "calibration")
    require(set(own["monotone"]) <= set(training.schema.names), "control")
    training.control |= own
    return training
