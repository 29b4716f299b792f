"""A saved fit keeps the refits that were made for its limits."""

import json
import zipfile

import numpy as np
import pytest

import rocsurv.curves.refits
import rocsurv.storage.refits
from rocsurv import RocsurvError, load, predict, rocBlend, rocForest, rocLandmark, rocTree
from rocsurv.core import half_samples
from tests.storage.exported.fits import FORMULA, OF_CAUSES, peaked, usual

DATA, FEW = usual(100).dropna(), {"numTree": 8}
FITS = {
    "tree": lambda: rocTree(OF_CAUSES, DATA, "id", ensemble=False, control={"numFold": 0}, seed=1).prune(3),
    "forest": lambda: rocForest(FORMULA, DATA, "id", control=FEW, seed=1),
    "calibrated": lambda: rocForest(OF_CAUSES, DATA, "id", control=FEW | {"calibrate": True}, seed=1),
    "blend": lambda: rocBlend(
        FORMULA, DATA, "id", control=FEW | {"forestShare": 0.3, "boostShare": 0.3}, seed=1
    ),
    "landmark": lambda: rocLandmark(
        "Surv(time, status) ~ x", peaked(), control=FEW, horizon=5, landmarks=[0, 38], seed=1
    ),
}


@pytest.fixture(autouse=True)
def fewer_refits(monkeypatch):
    for module in (half_samples, rocsurv.storage.refits):
        monkeypatch.setattr(module, "N_HALVES", 8)


def limits(fit, kind):
    new, landmark = (peaked().head(3)[["x"]], 38) if kind == "landmark" else (DATA.head(6), 1)
    found = predict(fit, new, "incidence", landmark=landmark, horizon=3, confInt=0.9)
    return np.array([found.lower, found.upper])


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_has_the_same_limits_without_refitting(kind, tmp_path, monkeypatch):
    fit = FITS[kind]()
    expected = limits(fit, kind)
    fit.save(tmp_path / "first")
    monkeypatch.delattr(rocsurv.curves.refits, "draw_halves")
    load(tmp_path / "first").save(tmp_path / "second")
    np.testing.assert_allclose(limits(load(tmp_path / "second"), kind), expected, rtol=1e-12)
    assert np.nanmin(expected[1] - expected[0]) > 0.01


def test_damaged_refits_are_refused(tmp_path):
    limits(fit := FITS["forest"](), "forest")
    fit.save(tmp_path / "whole")
    with zipfile.ZipFile(tmp_path / "whole") as whole, zipfile.ZipFile(tmp_path / "damaged", "w") as damaged:
        header = json.loads(whole.read("model.json"))
        header["refits"][2]["twins"][0][1]["nodes"][0] -= 2
        for name in whole.namelist():
            damaged.writestr(name, json.dumps(header) if name == "model.json" else whole.read(name))
    with pytest.raises(RocsurvError, match="damaged"):
        limits(load(tmp_path / "damaged"), "forest")
