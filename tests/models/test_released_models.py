"""Models saved by earlier releases must load whole, and predict what they did then.

Never rewrite a file under `released/`. For a new format, add a folder with
`python -m tests.models.test_released_models`.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocTree, load, predict, rocForest, rocTree, tuneForest
from rocsurv.storage.archive import FORMAT_VERSION
from tests.cohorts import messy_cohort

RELEASED = Path(__file__).parent / "released"
TIMES = [0.5, 1.3, 2.0, 3.5]


def results_of(fit, newdata):
    results = {type: predict(fit, newdata, type, times=TIMES).to_numpy() for type in ("survival", "hazard")}
    results["training"] = predict(fit, times=TIMES).to_numpy()
    frame = fit.prune(size=5).Frame if isinstance(fit, RocTree) else fit.Frame[-1]
    results["frame"] = frame[["p", "cutOrd", "cutVal", "nd"]].astype(float).to_numpy()
    if isinstance(fit, RocTree):
        results["cptable"] = fit.cptable[["size", "alpha", "ICON", "cvICON", "se"]].to_numpy()
    elif fit.tuning is not None:
        results["tuning"] = fit.tuning[["gain", "se"]].to_numpy()
    return results


def models():
    return sorted(path for suffix in ("rocsurv", "pickle") for path in RELEASED.glob(f"*/*.{suffix}"))


def test_every_format_has_its_models():
    found = {(path.parent.name, path.name) for path in models()}
    names = ("tree.rocsurv", "forest.rocsurv", "tuned.rocsurv", "tree.pickle")
    assert found >= {(f"format{version + 1}", name) for version in range(FORMAT_VERSION) for name in names}


@pytest.mark.parametrize("path", models(), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_model(path):
    fit = load(path) if path.suffix == ".rocsurv" else pickle.loads(path.read_bytes())
    recorded = json.loads(path.with_suffix(".json").read_text())
    assert fit.control.items() >= recorded.pop("control").items()
    assert fit.vNames == recorded.pop("vNames")
    results = results_of(fit, pd.read_csv(path.parent / "newdata.csv"))
    for name, values in recorded.items():
        np.testing.assert_allclose(results[name], values, rtol=0, atol=1e-12, err_msg=name)


def record(folder):
    folder.mkdir()
    formula = "Surv(start, stop, event == 1) ~ marker + I(age / 10) + count + arm + site"
    data, newdata = messy_cohort(0, n=80), messy_cohort(1, n=6)
    control = {"minSplitNode": 10, "minSplitTerm": 5}
    fits = {
        "tree": rocTree(formula, data, "id", ensemble=False, control=control, seed=1),
        "forest": rocForest(formula, data, "id", control=control | {"numTree": 30}, seed=1),
        "tuned": tuneForest(formula, data, "id", control={"numTree": 30, "sampling": "honest"}, seed=1),
    }
    newdata.to_csv(folder / "newdata.csv", index=False)
    (folder / "tree.pickle").write_bytes(pickle.dumps(fits["tree"]))
    for name, fit in fits.items():
        fit.save(folder / f"{name}.rocsurv")
        results = {key: values.tolist() for key, values in results_of(fit, newdata).items()}
        (folder / f"{name}.json").write_text(
            json.dumps(results | {"control": fit.control, "vNames": fit.vNames})
        )


if __name__ == "__main__":
    record(RELEASED / f"format{FORMAT_VERSION}")
