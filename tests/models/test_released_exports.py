"""Files exported by earlier releases must open, and predict what they did then.

Never rewrite a file under `released/`. For a new version of the format, add what is missing with
`python -m tests.models.test_released_exports`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rocsurv import ExportedModel, RocsurvError, load, predict
from rocsurv.storage.exported.document import VERSION

RELEASED = Path(__file__).parent / "released"
FILES = sorted(x for x in RELEASED.glob("export*/*.json") if x.name != "predictions.json")


def predictions(path):
    model, found = load(path, n_jobs=1), {}
    new, has_limits = pd.read_csv(path.with_name("newdata.csv")), path.stem == "limits"
    options = {"landmark": 39 if path.stem == "peak" else 1, "horizon": [0.4, 1.7]}
    if path.stem == "states":
        new = new[["x"]].head(4)
        return {
            x: predict(model, new, "state", landmark=1, horizon=2, fromState=x).to_numpy().tolist()
            for x in model.states
        }
    if path.stem == "peak":
        new = new[["x"]].head(4)
    elif model.horizon is None:
        options = {"times": [1.2, 3.3]}
    for type in ("incidence", "hazard"):
        predicted = predict(model, new, type, confInt=0.9 if has_limits else None, **options)
        found[type] = predicted.to_numpy().tolist()
        found |= (
            {f"{type} limits": [predicted.lower.tolist(), predicted.upper.tolist()]} if has_limits else {}
        )
    if path.parent.name != "export1" and model.horizon is None and "tree" not in path.stem:
        found["tail"] = predict(model, new, times=15, tail="auto").to_numpy().tolist()
    return found


def test_every_version_of_the_format_has_its_files():
    assert {path.parent.name for path in FILES} == {f"export{k + 1}" for k in range(VERSION)}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_exported_file_predicts_what_it_did(path):
    expected, found = json.loads(path.with_name("predictions.json").read_text())[path.stem], predictions(path)
    assert isinstance(load(path), ExportedModel) and found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, err_msg=name)
        assert np.nanmax(values) > 0.01


def test_a_file_from_before_tails_says_so():
    with pytest.raises(RocsurvError, match="Export its fit again"):
        predict(
            load(RELEASED / "export1/ridge.json"), pd.read_csv(RELEASED / "export1/newdata.csv"), tail="auto"
        )


def record():
    from r_reference.accuracy import states
    from rocsurv import coxph
    from tests.storage.exported import fits

    (folder := RELEASED / f"export{VERSION}").mkdir()
    new = fits.usual(5).dropna().assign(x=lambda rows: np.log(rows["marker"]))
    new.drop(columns=["cause", "event"]).round(4).to_csv(folder / "newdata.csv", index=False)
    texts = {kind.replace(" ", "-"): fits.exported(kind).text for kind in fits.KINDS}
    with_strata = coxph("Surv(start, stop, event) ~ age + strata(arm)", fits.usual(60), "id")
    texts["limits"] = fits.round_trip(with_strata, confInt=0.9).text
    with_states = coxph("Surv(start, stop, state) ~ x", states.cohort(200, 0), "id", istate="now")
    texts["states"] = fits.round_trip(with_states).text
    for name, text in texts.items():
        (folder / f"{name}.json").write_text(text)
    (folder / "predictions.json").write_text(
        json.dumps({x: predictions(folder / f"{x}.json") for x in texts})
    )


if __name__ == "__main__":
    record()
