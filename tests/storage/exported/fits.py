"""Small fits of every exportable kind, on a cohort with one patient who is like nobody else."""

import json
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv import coxph, export, load, rocBlend, rocForest, rocLandmark, rocTree

TERMS = "log(marker) + age + arm + site + grade"
FORMULA, OF_CAUSES = (f"Surv(start, stop, {status}) ~ {TERMS}" for status in ("event", "cause"))
PLANTED = {
    "id": "PT-ZQ7731",
    "marker": 987.654321,
    "age": 61.137913,
    "site": "Ouagadougou",
    "stop": 2.7182818,
}


@cache
def cohort(n=300, seed=0):
    """Continuous times, a marker that changes and may be missing, some delayed entry, and two causes."""
    random, rows = np.random.default_rng(seed), []
    for number in range(n):
        age, arm, site, grade = round(random.normal(60, 9)), *random.integers([2, 4, 3])
        start, level, end = random.uniform(0, 1) * (number % 5 == 0), random.normal(), random.uniform(3, 8)
        while start < end:
            level += random.normal(0, 0.5)
            wait = random.exponential(8 * np.exp(-0.7 * level - (age - 60) / 25 - 0.6 * (site == 1)))
            stop = min(start + wait, start + random.uniform(1, 3), end)
            cause = random.choice(["relapse", "death"]) if stop == start + wait else "none"
            marker = np.nan if number % 11 == 0 else np.exp(level)
            rows.append((f"P{number}", start, stop, cause, marker, age, arm, "abcd"[site], "ABC"[grade]))
            start = stop if cause == "none" else end
    planted = PLANTED | {"start": 0, "cause": "death", "arm": 1, "grade": "Z9Q"}
    data = pd.DataFrame(
        rows, columns=["id", "start", "stop", "cause", "marker", "age", "arm", "site", "grade"]
    )
    data = pd.concat([data, pd.DataFrame([planted])], ignore_index=True)
    return data.assign(
        event=data["cause"] != "none",
        cause=pd.Categorical(data["cause"], ["none", "death", "relapse"]),
        grade=pd.Categorical(data["grade"], ["A", "Z9Q", "B", "C"], ordered=True),
    )


def usual(n=40):
    """Some new patients, of whom nothing needs a warning."""
    data = cohort(n, seed=1)
    return data[data["id"] != PLANTED["id"]]


@cache
def peaked(n=400):
    """A third of the events come just after time 40."""
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    steady, peak = random.exponential(size=(2, n)) * np.exp(-0.5 * x)
    time = np.minimum(steady / 0.01, np.where(peak < 0.4, 40 + peak / 0.4, np.inf))
    return pd.DataFrame({"x": x, "time": time.clip(max=100), "status": time < 100})


def _cox():
    with warnings.catch_warnings(action="ignore"):  # the planted patient's site has no relapse
        return coxph("Surv(start, stop, cause) ~ ns(age, 3) * arm + offset(arm / 5) + site", cohort(), "id")


_SHARED = {"id": "id", "seed": 1, "n_jobs": 1}
_FEW = {"numTree": 12, "na": "split"}
KINDS = {
    "blend": lambda: rocBlend(FORMULA, cohort(), control=_FEW, **_SHARED),
    "causes": lambda: rocBlend(OF_CAUSES, cohort(), control=_FEW, **_SHARED),
    "boosted": lambda: rocBlend(FORMULA, cohort(), control={"forestShare": 0, "boostShare": 0.5}, **_SHARED),
    "ridge": lambda: rocBlend(FORMULA, cohort(), control={"additive": "ridge"}, **_SHARED),
    "cox": _cox,
    "forest": lambda: rocForest(FORMULA, cohort(), control=_FEW | {"calibrate": True}, **_SHARED),
    "tree": lambda: rocTree(FORMULA, cohort(), ensemble=False, control={"na": "split"}, **_SHARED).prune(4),
    "tree of causes": lambda: rocTree(
        OF_CAUSES, cohort(), ensemble=False, control={"na": "split", "cuts": "fixed"}, **_SHARED
    ).prune(3),
    "landmark": lambda: rocLandmark(OF_CAUSES, cohort(), control=_FEW, horizon=2, **_SHARED),
    "peak": lambda: rocLandmark(
        "Surv(time, status) ~ x", peaked(), control=_FEW, horizon=5, landmarks=[0, 20, 38, 41, 60], seed=1
    ),
}
OF_PATHS = [kind for kind in KINDS if kind not in ("landmark", "peak")]


class Exported(NamedTuple):
    fit: Any
    result: Any
    model: Any
    text: str

    @property
    def document(self):
        return json.loads(self.text)


def round_trip(fit, **options):
    with tempfile.TemporaryDirectory() as folder:
        result = export(fit, path := Path(folder) / "model.json", **options)
        return Exported(fit, result, load(path, n_jobs=1), path.read_text())


@cache
def exported(kind):
    return round_trip(KINDS[kind]())


@cache
def with_limits():
    control = {"numTree": 8, "minSplitTerm": 40, "na": "split"}
    return round_trip(rocBlend(FORMULA, cohort(150), control=control, **_SHARED), confInt=0.9)


def terms_of(document, row):
    """A row's values, as the file's terms."""
    known = {"log(marker)": np.log(row.marker), "arm/5": row.arm / 5}
    values = [known[x["name"]] if x["name"] in known else getattr(row, x["name"]) for x in document["terms"]]
    return [
        x if not term["levels"] else term["levels"].index(x if x in term["levels"] else "(other)")
        for x, term in zip(values, document["terms"], strict=True)
    ]
