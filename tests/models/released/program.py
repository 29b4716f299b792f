"""A program written against release 0.1.0, with every public name, argument, control and member in it."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import rocsurv
from rocsurv import brier, datasets, icon, importance, plot, predict, profile, rocCurve, rocForest, rocTree
from rocsurv.sklearn import RocForestEstimator
from tests.models.released import (
    FOLDER,
    FORMULA,
    QUIET,
    SMALL,
    TIMES,
    cohort,
    members,
    new_cohort,
    paths,
    rows,
)
from tests.models.released.plain import drawn, printed

MARKER = "Surv(start, stop, event) ~ marker"
VISITS = "Surv(stop, event) ~ marker"


def _visits():
    return cohort().assign(stop=cohort().groupby("id")["stop"].transform("max"))


def _unpruned(**control):
    return rocTree(FORMULA, cohort(), "id", None, False, "dCON", SMALL | {"numFold": 0} | control, **QUIET)


def _grown(**control):
    return rocForest(FORMULA, cohort(), "id", None, "dCON", SMALL | {"numTree": 16} | control, **QUIET)


_tree = cache(lambda: _unpruned().prune(size=5))
_forest = cache(_grown)


def _curves(fit):
    return [predict(fit, paths(), type, times=TIMES).to_numpy() for type in ("survival", "hazard")]


def _axes():
    return pyplot.subplots()[1]


def fits():
    return {"tree": members.tree(_tree()), "one tree": members.forest_tree(_forest().tree(number=2))}


def fitting_arguments():
    given = {"formula": VISITS, "data": _visits(), "id": "id", "subset": "age > 33", "timeVar": "start"}
    given |= QUIET | {"splitBy": "CON", "control": {"numTree": 16}}
    return {
        "rocTree": _curves(rocTree(ensemble=True, **given)),
        "rocForest": members.forest(rocForest(**given)),
        "tuneForest": members.forest(rocsurv.tuneForest(**given)),
        "vectors": _curves(
            rocForest(FORMULA, cohort(), cohort().id, cohort().age > 33, control={"B": 4}, **QUIET)
        ),
    }


def tree_controls():
    controls = {
        "sizes": {"maxNode": 9, "K": 8, "nc": 30, "sizeAt": "max", "disc": ["count", "arm", "site"]},
        "times": {"tau": 4.0, "h": 0.6, "hGrow": 0.9, "boundary": "kernel", "refresh": 5},
        "functions": {"tau": np.median, "h": lambda tau: tau / 4, "weight": lambda time: 1 + time},
        "aliases": {"M": 5, "hN": "node", "sizeAt": "first", "refresh": "exact"},
        "scores": {"normalize": True, "weight": "pairs", "censoring": "cox", "sizeAt": "baseline"},
        "weights": {"K": 3, "weight": [1, 2, 3], "na": "fail", "h": "cv"},
    }
    return {name: _curves(_unpruned(**control)) for name, control in controls.items()}


def forest_controls():
    controls = {
        "subsample": {"sampling": "subsample", "fsz": 50, "mtry": 2, "na": "drop"},
        "honest": {"sampling": "honest", "fsz": lambda n: n // 2, "mtry": lambda p: p - 1},
        "inbag": {"inbag": (np.arange(16 * 80).reshape(16, 80) % 3).tolist()},
        "calibrate": {"calibrate": True},
    }
    short = rocForest(FORMULA, cohort(), "id", control={"maxTree": 3}, **QUIET)
    return {name: _curves(_grown(**control)) for name, control in controls.items()} | {
        "maxTree": _curves(short)
    }


def pruning():
    """Only what holds whichever size cross-validation chooses."""
    found = {}
    for name, control in {"nflds": {"nflds": 3}, "folds": {"folds": np.arange(80) % 4}}.items():
        fit = rocTree(FORMULA, cohort(), "id", ensemble=False, control=SMALL | control, **QUIET)
        found[name] = {
            "cptable": fit.cptable[["size", "alpha", "ICON"]],
            "cross-validated": fit.cptable[["cvICON", "se"]].stack().between(0, 1).all(),
            "size": fit.prune(size=4).Frame,
            "se": len(fit.prune(se=1).Frame) <= len(fit.Frame),
            "plot": drawn(plot(fit, "cv")),
        }
    return found


def predictions():
    renamed, smoothing = paths().rename(columns={"id": "who"}), {"h": 1.0, "boundary": "kernel", "K": 5}
    given = {"newdata": renamed, "type": "hazard", "control": smoothing, "id": "who", "times": TIMES[1:]}
    one_path = paths().query("id == 2").drop(columns="id")
    return {
        "function": members.prediction(predict(object=_forest(), landmark=1, **given)),
        "method": _forest().predict(landmark=1, **given).pred,
        "one path": members.prediction(predict(_tree(), one_path)),
        "rows": predict(_forest(), rows(), "cumhaz").pred,
        "node": predict(_tree(), paths(), "node", times=TIMES).pred,
        "prefix": predict(_tree(), one_path, "haz", {"K": 5}).pred,
    }


def concordance():
    given = {"data": _visits(), "id": "id", "timeVar": "start", "h": 1, "censoring": "cox", "maxSubjects": 60}
    return {
        "icon": members.concordance(icon(_forest())),
        "icon of a marker": members.concordance(icon(object=VISITS, times=[1, 2], weight="pairs", **given)),
        "weighted": icon(MARKER, cohort(), id="id", weight=lambda time: 1 + time, censoring="none").value,
        "rocCurve": members.roc_curve(rocCurve(_tree(), 2, new_cohort(), h=1)),
        "rocCurve of a marker": members.roc_curve(rocCurve(object=VISITS, times=[1, 2], **given)),
    }


def explanations():
    given = {"data": new_cohort(), "id": "id", "groups": {"fixed": ["age", "arm"]}, "byTime": [2], "seed": 1}
    given |= {"repeats": 2, "censoring": "cox", "maxSubjects": None, "progress": False}
    varied = profile(fit=_forest(), vary={"marker": [-1, 1], "arm": None}, type="hazard", times=TIMES, h=1)
    return {
        "importance": members.importance(importance(fit=_forest(), **given)),
        "by quarter": importance(_tree(), byTime=True, seed=1).byTime,
        "profile": members.profile(varied),
        "survival": profile(_tree(), "marker", type="survival").table,
    }


def brier_scores():
    by_landmark = brier(object=_forest(), data=new_cohort(), id="id", landmark=[0.5, 1], horizon=2)
    return {
        "times": members.brier(brier(_tree(), times=TIMES)),
        "default": brier(_forest()).value,
        "landmarks": members.brier(by_landmark),
        "calibration": by_landmark.calibration(time=3, landmark=1, groups=2),
        "plot": drawn(by_landmark.plot(type="landmark", ax=_axes(), label="forest")),
    }


def plots():
    style = {"tree": 2, "digits": 2, "rankdir": "LR", "shape": "rect", "nodeOnly": True}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "tree.svg"
        drawn(
            plot(
                x=_forest(), type="tree", savePlot=True, file_name=file, file_type="svg", ax=_axes(), **style
            )
        )
        saved = "<svg" in file.read_text(encoding="utf-8")
    tuned = rocsurv.tuneForest(MARKER, cohort(), "id", control={"numTree": 16}, **QUIET)
    return {
        "saved": saved,
        "dot": _forest().to_dot(**style).count("->"),
        "survival": drawn(_tree().plot(type="survival")),
        "hazard": drawn(plot(_tree(), "hazard", ghN=1)),
        "plotTreeHaz": drawn(rocsurv.plotTreeHaz(x=_tree(), ghN=1, ax=_axes())),
        "tuning": drawn(tuned.plot("tuning")),
        "prediction": drawn(plot(predict(_tree(), paths()), ax=_axes())),
        "icon": drawn(icon(_tree()).plot(ax=_axes(), label="tree")),
        "rocCurve": drawn(rocCurve(_tree(), 2, h=1).plot(ax=_axes(), label="tree")),
        "importance": drawn(importance(_tree(), byTime=[2], seed=1).plot(ax=_axes(), top=2, byTime=False)),
        "profile": drawn(profile(_tree(), "arm").plot(ax=_axes())),
    }


def simulation():
    long = rocsurv.simu(40, 0.25, 1.1, False, seed=1)
    data = rocsurv.simu(n=20, cen=0.25, scenario="VI", summary=True, seed=1, form="intervals", visits=3)
    subject, times = data[data.id == 3], [0.1, 0.5]
    fit = rocTree("Surv(Time, death) ~ z1 + z2", long, "id", control={"numTree": 4} | SMALL, **QUIET)
    return {
        "long": long,
        "fit of the long form": fit.predict(long[long.id == 3]).pred,
        "intervals": data,
        "truth": [rocsurv.trueHaz(dat=subject)(times), rocsurv.trueSurv(dat=subject)(times)],
        "simDat": datasets.simDat(),
        "simu_aids": datasets.simu_aids(n=30, seed=1),
    }


def aids_trial():
    trial = datasets.load_aids()
    return {
        "rows": len(trial),
        "has": dict.fromkeys(trial, True),
        "means": dict(trial.mean(numeric_only=True)),
    }


def r_file():
    return {"read_r": rocsurv.read_r(path=FOLDER / "trial.rds")}


def responses_and_errors():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        predict(_tree(), paths(), times=[1000])
    try:
        rocTree("Surv(start, stop, event) ~ absent", cohort())
    except rocsurv.RocsurvError as error:
        refusal = {"is a ValueError": isinstance(error, ValueError), "names it": "absent" in str(error)}
    return {
        "Surv": members.surv(rocsurv.Surv(time=[0, 1], time2=[1, 2.5], event=[1, 2])),
        "times alone": members.surv(rocsurv.Surv([3, 1.5])),
        "warns": rocsurv.RocsurvWarning in [each.category for each in caught],
        "refusal": refusal,
        "has a version": rocsurv.__version__[0].isdigit(),
    }


def scikit_learn():
    data, given = cohort(), {"splitBy": "CON", "control": {"K": 10}, "n_jobs": 1, "random_state": 1}
    model = RocForestEstimator(numTree=4, mtry=2, maxNode=9, **SMALL, **given).set_params(numTree=8)
    model = model.fit(X=data[list(rows())], y=data[["event", "start", "stop", "id"]])
    return members.estimator(model) | {"repr": printed(repr(model))}


PARTS = [
    *(
        fits,
        fitting_arguments,
        tree_controls,
        forest_controls,
        pruning,
        predictions,
        concordance,
        explanations,
    ),
    *(brier_scores, plots, simulation, aids_trial, r_file, responses_and_errors, scikit_learn),
]
