import copy

import numpy as np
import pytest

from rocsurv import RocsurvError, load, predict, rocLandmark
from rocsurv.storage.archive import read_archive, write_archive
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(0, n=80)
DATA = DATA.assign(cause=DATA["event"] * (1 + DATA["id"] % 2), w=1 + DATA["start"], name=DATA["id"].map(hex))
DATA["marker.measured"] = DATA["start"]


def fit_to(formula=FORMULA + " + marker.measured", **options):
    options = {"horizon": 2, "landmarks": [0, 1, 2], "control": {"numTree": 30}, "seed": 1} | options
    return rocLandmark(formula, DATA, "name", n_jobs=1, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w"},
        {"formula": "Surv(start, stop, factor(cause)) ~ marker + arm + cluster(age)"},
        {"formula": "Surv(start, stop, event) ~ age", "control": {"additive": "cox", "repeated": True}},
    ],
)
def test_a_round_trip_keeps_every_bit(options, tmp_path):
    fit = fit_to(**options)
    fit.save(tmp_path / "model")
    back = load(tmp_path / "model")
    assert back.control == fit.control and back.summary() == fit.summary()
    for newdata in (None, DATA):
        for type in ("cumhaz", "hazard"):
            np.testing.assert_array_equal(
                *(predict(x, newdata, type, landmark=1.5).to_numpy() for x in (back, fit))
            )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("landmark") / "model"
    fit_to().save(path)
    return read_archive(path)


DAMAGE = {
    "no stack": lambda header, arrays: header.pop("stack"),
    "a stack of stacks": lambda header, arrays: header["stack"].update(kind="landmark"),
    "a horizon within the stack": lambda header, arrays: header.update(horizon=1.0),
    "no memory": lambda header, arrays: header.update(memory=0.0),
    "unknown summary": lambda header, arrays: header.update(summaries=[["slope", 0, None]]),
    "fewer summaries": lambda header, arrays: header["summaries"].pop(),
    "no landmarks": lambda header, arrays: arrays.update(landmarks=np.empty(0)),
    "landmarks out of order": lambda header, arrays: arrays["landmarks"].put(0, 9),
    "no such subject": lambda header, arrays: arrays["stack.ids"].put(0, 80),
    "no such marker": lambda header, arrays: arrays["marker_columns"].put(-1, 6),
    "no such date": lambda header, arrays: arrays["dates"].put(0, -1),
    "knots out of order": lambda header, arrays: arrays["marker_knots"].put(0, 1e9),
    "a missing score": lambda header, arrays: arrays["marker_scores"].put(0, np.nan),
    "too few scores": lambda header, arrays: arrays.update(marker_scores=arrays["marker_scores"][1:]),
    "no such fold": lambda header, arrays: arrays["stack.additive_fold"].put(0, 5),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_refused(saved, damage, tmp_path):
    header, arrays = copy.deepcopy(saved)
    DAMAGE[damage](header, arrays)
    write_archive(tmp_path / "model", header, arrays)
    with pytest.raises(RocsurvError, match="damaged"):
        load(tmp_path / "model")
