"""Models saved by earlier releases must load whole, and predict what they did then.

Never rewrite a file under `released/`. For a new format or kind of model, add what is missing with
`python -m tests.models.test_released_models`.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    Coxph,
    RocBlend,
    RocForest,
    RocLandmark,
    RocTree,
    coxph,
    load,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
    tuneForest,
)
from rocsurv.storage.archive import FORMAT_VERSION
from tests.cohorts import messy_cohort

RELEASED = Path(__file__).parent / "released"
TIMES = [0.5, 1.3, 2.0, 3.5]


FORMULA = "Surv(start, stop, event == 1) ~ marker + I(age / 10) + count + arm + site"
STUDY = "Surv(start, stop, factor(cause)) ~ marker + dose + site + cluster(id %/% 2)"
STATES = "Surv(start, stop, state) ~ marker + age + cluster(id %/% 2)"
SMALL, FEW = {"minSplitNode": 10, "minSplitTerm": 5}, {"numTree": 30}
SPLIT = SMALL | {"na": "split"}
# By name: the first format that held it, then the call, its formula, and its other arguments.
KINDS = {
    "tree": (1, rocTree, FORMULA, {"ensemble": False, "control": SMALL}),
    "forest": (1, rocForest, FORMULA, {"control": SMALL | FEW}),
    "tuned": (1, tuneForest, FORMULA, {"control": FEW | {"sampling": "honest"}}),
    "blend": (2, rocBlend, FORMULA, {"control": FEW}),
    "cox": (2, rocBlend, FORMULA, {"control": {"additive": "cox"}}),
    "landmark": (2, rocLandmark, FORMULA, {"control": FEW, "horizon": 2}),
    "repeated": (2, rocForest, "Surv(start, stop, marker > 0) ~ age", {"control": FEW | {"repeated": True}}),
    "tree-of-study": (
        2,
        rocTree,
        STUDY,
        {"ensemble": False, "control": SPLIT | {"cause": 2, "cuts": "fixed"}},
    ),
    "forest-of-study": (2, rocForest, STUDY, {"control": SPLIT | FEW, "weights": "share"}),
    "blend-of-study": (2, rocBlend, STUDY, {"control": FEW, "weights": "share"}),
    "landmark-of-study": (2, rocLandmark, STUDY, {"control": FEW, "weights": "share", "horizon": 2}),
    "coxph": (3, coxph, FORMULA + " + ns(age, 2):site + strata(id %% 2) + offset(share / 9)", {}),
    "coxph-of-study": (3, coxph, STUDY.replace("dose", "rcs(age, 3)"), {"weights": "share"}),
    "boosted": (3, rocBlend, FORMULA, {"control": FEW | {"boostShare": 0.3, "monotone": {"marker": 1}}}),
    "peak": (3, rocLandmark, FORMULA, {"control": FEW, "horizon": 2}),
    "records": (3, rocLandmark, FORMULA, {"control": {"forestShare": 0}, "horizon": 2, "landmarks": [1, 3]}),
    "states": (4, rocBlend, STATES, {"control": FEW | {"multistate": True}, "weights": "share"}),
    "coxph-of-states": (4, coxph, STATES, {"istate": "now"}),
}


def with_peak(data):
    """Half of those who are still followed at time 2 have the event then."""
    data = data[(data["start"] < 2) | (data["id"] % 2 > 0)]
    is_cut = (data["stop"] >= 2) & (data["id"] % 2 == 0)
    return data.assign(stop=data["stop"].mask(is_cut, 2.0), event=data["event"].mask(is_cut, 1))


# Cohorts that call for a baseline at each landmark, and for the richer summaries of history.
OTHER_COHORTS = {
    "peak": lambda: with_peak(messy_cohort(0, n=150)),
    "records": lambda: messy_cohort(0, n=1400),
}


def as_study(data):
    """With competing causes, a covariate that some subjects lack, and weights."""
    dose = data["age"].where(data["id"] % 4 > 0)
    return data.assign(cause=data["event"] * (1 + data["id"] % 2), dose=dose, share=1 + data["id"] % 3)


def with_states(data):
    """The ill are those whose marker was high at the end of their last row."""
    data = data.sort_values(["id", "start"])
    after = pd.Series(
        np.where(data["event"] == 1, "dead", np.where(data["marker"] > 0.3, "ill", "well")), data.index
    )
    now = after.groupby(data["id"]).shift(fill_value="well")
    return data.assign(
        now=now, state=pd.Categorical(after.where(after != now, "none"), ["none", "well", "ill", "dead"])
    )


def results_of(fit, newdata):
    if fit.control["multistate"]:
        forecast = predict(fit, with_states(newdata), "state", landmark=0.5, horizon=2)
        results = {"training": predict(fit, type="state", times=TIMES), "forecast": forecast}
        return {name: x.to_numpy() for name, x in results.items()} | {"counts": fit.transitions.to_numpy()}
    when = {"landmark": 1, "horizon": [0.5, 2]} if isinstance(fit, RocLandmark) else {"times": TIMES}
    first = "cumhaz" if fit.control["repeated"] else "survival"
    results = {type: predict(fit, newdata, type, **when).to_numpy() for type in (first, "hazard")}
    results["training"] = predict(fit, type=first, **when).to_numpy()
    if not isinstance(fit, RocLandmark | RocTree) and fit.control.get("calibrate", True):
        results["tail"] = predict(fit, newdata, times=30, tail="exponential").to_numpy()
    for cause in fit.causes:
        results[f"cause {cause}"] = predict(fit, newdata, "incidence", cause=cause, **when).to_numpy()
    part = fit.cause(fit.causes[-1]) if fit.causes and not isinstance(fit, RocTree) else fit
    if isinstance(part, Coxph):
        return results | {"coef": part.coef.to_numpy(), "residuals": part.residuals().to_numpy()}
    if isinstance(part, RocBlend | RocLandmark):
        return results | {"parts": part.parts.to_numpy()}
    frame = part.prune(size=5).Frame if isinstance(part, RocTree) else part.Frame[-1]
    results["frame"] = frame[["p", "cutOrd", "cutVal", "nd"]].astype(float).to_numpy()
    if isinstance(part, RocTree):
        results["cptable"] = part.cptable[["size", "alpha", "ICON", "cvICON", "se"]].to_numpy()
    elif isinstance(part, RocForest) and part.tuning is not None:
        results["tuning"] = part.tuning[["gain", "se"]].to_numpy()
    return results


def models():
    return sorted(path for suffix in ("rocsurv", "pickle") for path in RELEASED.glob(f"*/*.{suffix}"))


def test_every_format_has_its_models():
    found = {(path.parent.name, path.name) for path in models()}
    for version in range(1, FORMAT_VERSION + 1):
        names = [f"{name}.rocsurv" for name, (since, *_) in KINDS.items() if since <= version]
        assert found >= {(f"format{version}", name) for name in [*names, "tree.pickle"]}


@pytest.mark.parametrize("path", models(), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_model(path):
    fit = load(path) if path.suffix == ".rocsurv" else pickle.loads(path.read_bytes())
    recorded = json.loads(path.with_suffix(".json").read_text())
    assert fit.control.items() >= recorded.pop("control").items()
    assert fit.vNames == recorded.pop("vNames")
    results = results_of(fit, as_study(pd.read_csv(path.parent / "newdata.csv")))
    for name, values in recorded.items():
        np.testing.assert_allclose(results[name], values, rtol=0, atol=1e-12, err_msg=name)


def record(folder):
    folder.mkdir(exist_ok=True)
    if not (folder / "newdata.csv").exists():
        messy_cohort(1, n=6).to_csv(folder / "newdata.csv", index=False)
    data, newdata = as_study(messy_cohort(0, n=80)), as_study(pd.read_csv(folder / "newdata.csv"))
    for name, (_, call, formula, arguments) in KINDS.items():
        if (folder / f"{name}.rocsurv").exists():
            continue
        own = (
            OTHER_COHORTS[name]()
            if name in OTHER_COHORTS
            else with_states(data)
            if formula == STATES
            else data
        )
        fit = call(formula, own, "id", **arguments | ({} if call is coxph else {"seed": 1}))
        fit.save(folder / f"{name}.rocsurv")
        if name in ("tree", "blend", "landmark-of-study"):
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit))
        results = {key: values.tolist() for key, values in results_of(fit, newdata).items()}
        (folder / f"{name}.json").write_text(
            json.dumps(results | {"control": fit.control, "vNames": fit.vNames})
        )


if __name__ == "__main__":
    record(RELEASED / f"format{FORMAT_VERSION}")
