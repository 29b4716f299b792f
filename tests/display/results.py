"""One of every public result, from data with markup in its names, labels and ids."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import rocsurv as rs

# Each would leave an element with the class "injected" in a page that took it for HTML.
MARKER = '<img class="injected" src="x" onerror="document.title=1"> $a_1$'
GROUP = "</td></table><h1 class='injected'>&amp;"
LEVELS = ['<script class="injected">document.title=1</script>', "<b class=injected>\\(x\\) &lt;"]
CAUSES = ["<i class=injected>relapse", "$death$ <!--"]
FORMULA = f"Surv(time, status) ~ `{MARKER}` + `{GROUP}` + age"
SMALL = {"numTree": 30}


@cache
def data():
    random, n = np.random.default_rng(1), 160
    marker, group = random.normal(size=n), random.integers(2, size=n)
    outcome = pd.Categorical.from_codes(random.choice(3, n, p=[0.2, 0.4, 0.4]), ["none", *CAUSES])
    return pd.DataFrame(
        {
            "patient": [f"<u class=injected>P{7000 + i}" for i in range(n)],
            "time": random.exponential(np.exp(-marker - 2 * group)),
            "status": outcome,
            MARKER: marker,
            GROUP: np.array(LEVELS)[group],
            "age": random.integers(30, 80, n),
        }
    )


@cache
def tree():
    return rs.rocTree(FORMULA, data(), "patient", ensemble=False, control={"numFold": 0}, seed=1).prune(
        size=5
    )


@cache
def results():
    frame, few = data(), data().head(2)
    blend = rs.rocBlend(FORMULA, frame, "patient", control=SMALL | {"additive": "ridge"}, seed=1)
    forest = rs.rocForest(FORMULA, frame, "patient", control=SMALL, seed=1)
    landmark = rs.rocLandmark(
        FORMULA, frame, "patient", control=SMALL, horizon=0.3, landmarks=[0, 0.1], seed=1
    )
    models = {LEVELS[1]: "cox", "none": "none"}
    cox, smaller = (rs.coxph(f"Surv(time) ~ `{MARKER}` + `{GROUP}`{x}", frame) for x in (" + age", ""))
    groups = f"Surv(time, status) ~ `{GROUP}`"
    with tempfile.TemporaryDirectory() as folder:
        written = rs.export(blend, path := Path(folder) / "a &lt; b.json")
        exported = rs.load(path)
    return [
        cox,
        rs.anova(smaller, cox),
        rs.cox_zph(cox),
        rs.survfit(groups, frame),
        rs.survdiff(groups, frame, cause=CAUSES[0]),
        rs.contrast(cox, {GROUP: LEVELS}, horizon=0.3),
        rs.validate(blend, frame, horizon=0.3, by=GROUP),
        rs.sampleSize(rSquared=0.1, parameters=5, rate=0.1, horizon=2, meanFollowUp=3),
        written,
        exported,
        rs.recalibrate(exported, frame),
        tree(),
        forest,
        forest.cause(CAUSES[0]).tree(1),
        blend,
        blend.summary(),
        landmark,
        rs.predict(blend, few, "incidence", times=[0.1, 0.2], confInt=True),
        rs.predict(landmark, few, landmark=0.1, horizon=0.2),
        rs.explain(blend, few.head(1)),
        rs.explain(blend),
        rs.icon(forest),
        rs.rocCurve(forest, [0.1, 0.2]),
        rs.brier(forest, landmark=[0, 0.1], horizon=0.3),
        rs.auc(forest, horizon=0.3),
        rs.importance(forest, byTime=[0.2], seed=1),
        rs.profile(blend, GROUP, times=[0.1, 0.2]),
        rs.compare(
            FORMULA, frame, "patient", horizon=0.3, models=models, folds=2, repeats=1, seed=1, n_jobs=1
        ),
    ]
