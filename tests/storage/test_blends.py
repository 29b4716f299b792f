import copy

import numpy as np
import pytest

from rocsurv import RocsurvError, load, predict, rocBlend
from rocsurv.storage.archive import read_archive, write_archive
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(0, n=80)


def blend(**control):
    return rocBlend(FORMULA, DATA, "id", control={"numTree": 30} | control, seed=1, n_jobs=1)


@pytest.mark.parametrize(
    "control", [{"forestShare": 0.3, "h": "cv"}, {"forestShare": 1}, {"additive": "ridge"}]
)
def test_a_round_trip_keeps_every_bit(control, tmp_path):
    fit = blend(**control)
    fit.save(tmp_path / "model")
    back = load(tmp_path / "model")
    assert back.control == fit.control and back.parts.equals(fit.parts)
    assert fit.shapes is None or back.shapes.equals(fit.shapes)
    for newdata in (None, DATA):
        for type in ("survival", "hazard"):
            np.testing.assert_array_equal(*(predict(x, newdata, type).to_numpy() for x in (back, fit)))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("blend") / "model"
    blend().save(path)
    return read_archive(path)


def assert_refused(saved, damage, path):
    header, arrays = copy.deepcopy(saved)
    damage(header["control"], arrays)
    write_archive(path, header, arrays)
    with pytest.raises(RocsurvError, match="damaged"):
        load(path)


DAMAGE = {
    "no share": lambda control, arrays: control.pop("forestShare"),
    "another share": lambda control, arrays: control.update(forestShare=0.5),
    "unknown form": lambda control, arrays: control.update(additive="lasso"),
    "straight terms that bend": lambda control, arrays: control.update(additive="cox"),
    "uncalibrated": lambda control, arrays: control.update(calibrate=False),
    "negative slope": lambda control, arrays: arrays["blend_slopes"].put(0, -1),
    "negative baseline": lambda control, arrays: arrays["blend_baseline"].put(0, -1),
    "no knots": lambda control, arrays: arrays["additive_sizes"].put(0, 0),
    "knots out of order": lambda control, arrays: arrays["additive_knots"].put(0, 1e9),
    "no such level": lambda control, arrays: arrays["additive_knots"].put(-1, 9),
    "no such fold": lambda control, arrays: arrays["additive_fold"].put(0, 5),
    "no such column": lambda control, arrays: arrays["additive_drifting"].put(-1, 10**6),
    "time runs back": lambda control, arrays: arrays["additive_phase"].put(0, 9),
    "missing coefficient": lambda control, arrays: arrays["additive_coefficients"].put(0, np.nan),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_refused(saved, damage, tmp_path):
    assert_refused(saved, DAMAGE[damage], tmp_path / "model")


def test_every_array_is_needed_whole(saved, tmp_path):
    names = [name for name in saved[1] if name.startswith(("blend_", "additive_"))]
    assert len(names) == 14
    for name in names:
        assert_refused(saved, lambda _, arrays, name=name: arrays.pop(name), tmp_path / "model")
        shorter = {name: saved[1][name][:-1]}
        assert_refused(saved, lambda _, arrays, shorter=shorter: arrays.update(shorter), tmp_path / "model")
