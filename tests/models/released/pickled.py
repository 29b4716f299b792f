"""The objects that were pickled. Each name starts with the function in `members` that reads it."""

import rocsurv
from rocsurv.sklearn import RocForestEstimator
from tests.models.released import FORMULA, QUIET, SMALL, TIMES, cohort, new_cohort, paths, rows


def _tree(**control):
    return rocsurv.rocTree(FORMULA, cohort(), "id", ensemble=False, control=SMALL | control, **QUIET)


def _forest(**control):
    return rocsurv.rocForest(FORMULA, cohort(), "id", control=SMALL | {"numTree": 16} | control, **QUIET)


def _fits():
    visits = cohort().assign(stop=cohort().groupby("id")["stop"].transform("max"))
    formula, control = "Surv(stop, event) ~ marker + I(age / 10) + site", SMALL | {"numTree": 16}
    return {
        "tree-pruned": _tree(numFold=3),
        "tree-cut": _tree(numFold=0).prune(size=4),
        "tree-node_bandwidths": _tree(numFold=0, maxNode=7, h="node", boundary="kernel"),
        "tree-cox_censoring": _tree(numFold=0, maxNode=7, censoring="cox"),
        "forest-plain": _forest(),
        "forest-calibrated": _forest(calibrate=True),
        "forest-honest": _forest(sampling="honest", h="cv", refresh=4),
        "forest-cox_censoring": _forest(censoring="cox", sampling="subsample", weight="pairs"),
        "forest-tuned": rocsurv.tuneForest(FORMULA, cohort(), "id", control={"numTree": 16}, **QUIET),
        "forest-visits": rocsurv.rocForest(formula, visits, "id", control=control, timeVar="start", **QUIET),
    }


def _predictions(tree, forest, calibrated):
    one_path = paths().query("id == 2").drop(columns="id")
    return {
        "prediction-survival": forest.predict(paths(), times=TIMES),
        "prediction-hazard": forest.predict(paths(), "hazard", {"h": 1.0}, times=TIMES),
        "prediction-cumhaz": tree.predict(rows(), "cumhaz", times=TIMES),
        "prediction-node": tree.predict(paths(), "node", times=TIMES),
        "prediction-landmark": forest.predict(paths(), landmark=1, times=TIMES[1:]),
        "prediction-one_path": tree.predict(one_path),
        "prediction-out_of_bag": calibrated.predict(times=TIMES),
    }


def _scores(tree, forest):
    marker = "Surv(start, stop, event) ~ marker"
    by_landmark = rocsurv.brier(tree, new_cohort(), landmark=[0.5, 1], times=[2, 3])
    return {
        "concordance-fit": rocsurv.icon(forest),
        "concordance-marker": rocsurv.icon(marker, cohort(), id="id", times=[1, 2], h=1, censoring="cox"),
        "roc_curve-fit": rocsurv.rocCurve(forest, [1, 2], h=1),
        "importance-overall": rocsurv.importance(tree, new_cohort(), seed=1),
        "importance-by_time": rocsurv.importance(forest, byTime=[2], seed=1),
        "profile-hazard": rocsurv.profile(forest, {"marker": [-1, 1]}, times=TIMES),
        "profile-survival": rocsurv.profile(tree, ["site"], type="survival", times=TIMES),
        "brier-at_entry": rocsurv.brier(forest, times=TIMES),
        "brier-landmarks": by_landmark,
        "table-calibration": by_landmark.calibration(groups=2),
    }


def objects():
    data, fits = cohort(), _fits()
    tree, forest = fits["tree-cut"], fits["forest-plain"]
    model = RocForestEstimator(16, random_state=1, **SMALL)
    model.fit(data[list(rows())], data[["event", "start", "stop", "id"]])
    return {
        **fits,
        **_predictions(tree, forest, fits["forest-calibrated"]),
        **_scores(tree, forest),
        "forest_tree-second": forest.tree(2),
        "frames-forest": forest.Frame,
        "text-summary": forest.summary(),
        "table-tuning": fits["forest-tuned"].tuning,
        "surv-times": rocsurv.Surv([1, 2.5, 4], [2, 1, None]),
        "surv-intervals": rocsurv.Surv([0, 1], [1, 2.5], [False, True]),
        "error-refusal": rocsurv.RocsurvError("data has no rows."),
        "error-warning": rocsurv.RocsurvWarning("Dropped 1 empty row."),
        "estimator-fitted": model,
        "step_functions-survival": model.predict_survival_function(rows()),
        "step_functions-cumhaz": model.predict_cumulative_hazard_function(rows()),
    }
