"""The objects pickled by the release that brought format 2. A name starts with its reader in `members`."""

import rocsurv
from rocsurv.sklearn import RocBlendEstimator, RocForestEstimator
from tests.models.released import QUIET, SMALL, TIMES, new_study, rows, study, study_paths

COVARIATES = "marker + age + site"
PLAIN = f"Surv(start, stop, event) ~ {COVARIATES}"
FEW_TREES = SMALL | {"numTree": 16}
MODELS = {
    "tree": (rocsurv.rocTree, {"ensemble": False, "control": SMALL | {"numFold": 0, "maxNode": 5}}),
    "forest": (rocsurv.rocForest, {"control": FEW_TREES}),
    "tuned": (rocsurv.tuneForest, {"control": {"numTree": 16}}),
    "blend": (rocsurv.rocBlend, {"control": FEW_TREES | {"forestShare": 0.5}}),
    "ridge": (rocsurv.rocBlend, {"control": {"additive": "ridge"}}),
    "cox": (rocsurv.rocBlend, {"control": {"additive": "cox"}}),
    "landmark": (
        rocsurv.rocLandmark,
        {"control": FEW_TREES | {"forestShare": 0.5}, "horizon": 2, "landmarks": [0.5, 1.5]},
    ),
}


def _fit(model, formula=PLAIN, data=None, control=None, **more):
    call, options = MODELS[model]
    options = options | {"control": options["control"] | (control or {})}
    return call(formula, study() if data is None else data, "id", **options, **more, **QUIET)


def _fits():
    causes = f"Surv(start, stop, outcome) ~ {COVARIATES} + cluster(centre)"
    repeated = study().assign(event=lambda data: data["event"] | (data["marker"] > 0.8))
    incomplete = study().assign(age=lambda data: data["age"].mask(data["id"] % 9 == 0))
    fits = {f"fit-{model}": _fit(model) for model in ("blend", "ridge", "cox", "landmark")}
    for model in MODELS:
        fits[f"fit-{model}_causes"] = _fit(model, causes, incomplete, weights="weight")
        if model != "tree":
            fits[f"fit-{model}_one_cause"] = fits[f"fit-{model}_causes"].cause("relapse")
    for model in ("forest", "blend", "ridge", "cox"):
        fits[f"fit-{model}_repeated"] = _fit(model, data=repeated, control={"repeated": True})
    return fits


def _predictions(fits):
    blend, cox, landmark = fits["fit-blend"], fits["fit-cox"], fits["fit-landmark"]
    paths, limits = study_paths(), {"confInt": 0.9}
    early = paths[paths["start"].between(0.5, 1.5)]
    predictions = {
        "blend_band": blend.predict(paths, times=TIMES, band=True, **limits),
        "blend_hazard": blend.predict(paths, "hazard", times=TIMES, **limits),
        "blend_held_out": blend.predict(times=TIMES),
        "cox_landmarks": cox.predict(paths, "risk", landmark=[1, 2], horizon=[0.5, 1], **limits),
        "cox_visits": cox.predict(paths, "risk", landmark="visits", horizon=1),
        "cox_by_id": cox.predict(paths, landmark={1: 2, 2: 0.5, 3: 1}, times=TIMES[2:]),
        "cox_repeated": fits["fit-cox_repeated"].predict(paths, "cumhaz", times=TIMES, **limits),
        "landmark_limits": landmark.predict(paths, landmark=1, horizon=[1, 2], **limits),
        "landmark_visits": landmark.predict(early, "risk", landmark="visits", horizon=1),
        "landmark_cause": fits["fit-landmark_causes"].predict(paths, "incidence", landmark=1, horizon=1),
        "ridge_cause": fits["fit-ridge_causes"].predict(
            paths, "incidence", times=TIMES, cause="relapse", **limits
        ),
        "forest_any_cause": fits["fit-forest_causes"].predict(paths, times=TIMES, **limits),
        "tree_limits": fits["fit-tree_causes"].predict(paths, "incidence", times=TIMES, **limits),
    }
    return {f"curves-{name}": each for name, each in predictions.items()}


def _scores(fits):
    blend, cox, landmark = fits["fit-blend"], fits["fit-cox"], fits["fit-landmark"]
    causes, new = fits["fit-cox_causes"], new_study()
    compared = {"horizon": 2, "models": ["none", "cox"], "folds": 3}
    return {
        "profile_limits-band": rocsurv.profile(
            blend, ["site"], type="survival", times=TIMES, confInt=0.9, band=True
        ),
        "profile_limits-averaged": rocsurv.profile(
            cox, ["age"], type="risk", times=2, confInt=0.9, average=True
        ),
        "profile_limits-landmark": rocsurv.profile(landmark, ["marker"], type="risk", times=[1, 2]),
        "profile_limits-cause": rocsurv.profile(causes, ["site"], type="incidence", times=TIMES),
        "brier_limits-held_out": rocsurv.brier(blend, times=TIMES),
        "brier_limits-landmarks": rocsurv.brier(landmark, new, landmark=[0.5, 1], times=[2, 2.5]),
        "brier_limits-cause": rocsurv.brier(causes, new, landmark=1, times=[2, 3], cause="relapse"),
        "auc-fit": rocsurv.auc(cox, new, landmark=[0.5, 1], horizon=[1, 2]),
        "auc-cause": rocsurv.auc(causes, new, landmark=1, horizon=2),
        "auc-marker": rocsurv.auc("Surv(start, stop, event) ~ marker", new, id="id", horizon=2),
        "comparison-plain": rocsurv.compare(PLAIN, study(), "id", **compared, **QUIET),
        "explanation-blend": rocsurv.explain(blend, study_paths(), time=2),
        "explanation-landmark": rocsurv.explain(landmark, study_paths(), landmark=1),
        "importance-blend": rocsurv.importance(blend, byTime=[2], seed=1),
        "importance-landmark": rocsurv.importance(landmark, new, seed=1),
        "concordance_limits-cause": rocsurv.icon(causes, new, cause="relapse"),
        "roc_curve_limits-blend": rocsurv.rocCurve(blend, [1, 2], h=1),
    }


def objects():
    data, fits = study(), _fits()
    X, y = data[list(rows())], data[["event", "start", "stop", "id"]]
    visits = data[["id", "start", "marker"]].head(12)
    return {
        **fits,
        **_predictions(fits),
        **_scores(fits),
        "estimator-forest": RocForestEstimator(16, random_state=1, **SMALL).fit(X, y, data["weight"]),
        "blend_estimator-fitted": RocBlendEstimator(16, control=SMALL, random_state=1).fit(X, y),
        "joined_table-measurements": rocsurv.Measurements(visits, "start", lag=0.1, repeats="mean"),
        "joined_table-events": rocsurv.Events(visits, "start", "visits", count=True),
    }
