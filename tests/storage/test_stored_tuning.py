import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, load, predict, rocForest
from rocsurv.models.fitting import tuneForest
from rocsurv.storage.archive import read_archive, write_archive
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(0, n=80)


@pytest.fixture(scope="module")
def tuned():
    return tuneForest(FORMULA, DATA, "id", control={"numTree": 30}, seed=1, n_jobs=1)


def reloaded(fit, folder):
    fit.save(folder / "model")
    return load(folder / "model")


@pytest.mark.parametrize("trip", [reloaded, lambda fit, folder: pickle.loads(pickle.dumps(fit))])
def test_a_round_trip_keeps_every_bit(tuned, trip, tmp_path):
    back = trip(tuned, tmp_path)
    pd.testing.assert_frame_equal(back.tuning, tuned.tuning, check_exact=True)
    for newdata in (None, DATA):
        for type in ("survival", "hazard"):
            np.testing.assert_array_equal(*(predict(x, newdata, type).to_numpy() for x in (back, tuned)))


@pytest.mark.parametrize("calibrate", [False, True])
def test_an_untuned_forest_comes_back_untuned(calibrate, tmp_path):
    fit = rocForest(FORMULA, DATA, "id", control={"numTree": 30, "calibrate": calibrate}, seed=1, n_jobs=1)
    back = reloaded(fit, tmp_path)
    assert back.tuning is None
    np.testing.assert_array_equal(predict(back).to_numpy(), predict(fit).to_numpy())


DAMAGE = {
    "no calibration": lambda header, arrays: header.pop("calibration"),
    "not asked for": lambda header, arrays: header["control"].update(calibrate=False),
    "no periods": lambda header, arrays: header["calibration"].update(periods=0),
    "no width": lambda header, arrays: header["calibration"].update(width=0.0),
    "text for a number": lambda header, arrays: header["calibration"].update(shrinkage="30"),
    "unknown setting": lambda header, arrays: header["calibration"].update(more=1),
    "no slopes": lambda header, arrays: arrays.pop("slopes"),
    "missing slope": lambda header, arrays: arrays["slopes"].put(0, np.nan),
    "short baseline": lambda header, arrays: arrays.update(baseline=arrays["baseline"][1:]),
    "negative baseline": lambda header, arrays: arrays["baseline"].put(0, -1),
    "not a table": lambda header, arrays: header.update(tuning=[1]),
    "ragged table": lambda header, arrays: header["tuning"]["gain"].pop(),
    "no column": lambda header, arrays: header["tuning"].pop("mtry"),
    "unknown column": lambda header, arrays: header["tuning"].update(x=header["tuning"]["mtry"]),
    "all chosen": lambda header, arrays: header["tuning"].update(chosen=[True] * len(header["tuning"]["se"])),
    "negative error": lambda header, arrays: header["tuning"].update(se=[-1.0] * len(header["tuning"]["se"])),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_refused(tuned, damage, tmp_path):
    tuned.save(tmp_path / "model")
    header, arrays = copy.deepcopy(read_archive(tmp_path / "model"))
    DAMAGE[damage](header, arrays)
    write_archive(tmp_path / "model", header, arrays)
    with pytest.raises(RocsurvError, match="damaged"):
        load(tmp_path / "model")
