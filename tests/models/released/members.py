"""Use every public member of each kind of object, and return what each gave."""

import copy
import pickle
import tempfile
from pathlib import Path

import rocsurv
from rocsurv.models.fit import model_of
from tests.models.released import TIMES, new_cohort, new_study, paths, rows, study_paths
from tests.models.released.plain import drawn, printed


def _read(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def _shown(thing):
    return {"repr": printed(repr(thing)), "plot": drawn(thing.plot())}


def _survival(fit):
    return fit.predict(paths(), times=TIMES).to_numpy()


def _reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path=Path(folder) / "fit.rocsurv")
        return rocsurv.load(path=Path(folder) / "fit.rocsurv", n_jobs=1)


def _fit(fit):
    copies = _reloaded(fit), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))
    details = fit.summary(details=True)  # it has the slopes that print once showed
    return {
        **_read(fit, "vNames formula splitBy seed control bandwidth"),
        "repr": printed(repr(fit) + details),
        "plot": drawn(fit.plot()),
        "html": printed(fit._repr_html_() + details),
        "summary": printed(details),
        "dot": printed(fit.to_dot()),
        "survival": _survival(fit),
        "hazard": fit.predict(paths(), "hazard", times=TIMES).to_numpy(),
        "training": fit.predict(times=TIMES).to_numpy(),
        "landmark": fit.predict(paths(), landmark=1, times=TIMES[1:]).to_numpy(),
        "copies": [_survival(each) for each in copies],
        "icon": rocsurv.icon(fit, new_cohort()).value,
        "brier": rocsurv.brier(fit, new_cohort(), times=TIMES).value,
    }


def tree(fit):
    assert isinstance(fit, rocsurv.RocTree)
    return _fit(fit) | _read(fit, "Frame cptable") | {"prune": fit.prune(size=3).Frame}


def forest(fit):
    assert isinstance(fit, rocsurv.RocForest)
    return _fit(fit) | _read(fit, "inbag tuning") | {"Frame": frames(fit.Frame)}


def frames(sequence):
    return {"len": len(sequence), "last": sequence[-1], "sizes": [len(each) for each in sequence[:3]]}


def forest_tree(one):
    shown = {"html": printed(one._repr_html_()), "dot": printed(one.to_dot())}
    return _shown(one) | shown | {"Frame": one.Frame, "leaves": drawn(one.plot(type="survival"))}


def prediction(result):
    assert isinstance(result, rocsurv.Prediction)
    return {
        **_read(result, "pred ids times type"),
        **_shown(result),
        "html": printed(result._repr_html_()),
        "to_numpy": result.to_numpy(),
        "survFun": [result.survFun(t=TIMES), result.survFun(2.2)],
        "hazFun": result.hazFun(t=TIMES),
        "quantile": [result.quantile(), result.quantile(p=[0.05, 0.2])],
        "rmst": result.rmst(t=3),
    }


def _score(result, names):
    return _read(result, f"{names} measuredOn") | _shown(result) | {"notes": list(map(printed, result.notes))}


def concordance(result):
    return _score(result, "value byTime") | {"float": float(result)}


def roc_curve(result):
    return _score(result, "curve auc") | {"times": result.auc.index}


def importance(result):
    return _score(result, "table byTime icon seed")


def brier(result):
    return _score(result, "value null skill byTime byLandmark") | {
        "float": float(result),
        "calibration": result.calibration(groups=2),
        "calibration plot": drawn(result.plot("calibration", groups=2)),
    }


def profile(result):
    return _read(result, "table held type times") | _shown(result) | {"to_numpy": result.to_numpy()}


def surv(response):
    assert isinstance(response, rocsurv.Surv)
    return {"to_frame": response.to_frame(), "len": len(response), "repr": repr(response)}


def text(summary):
    return {"text": printed(summary), "shows as itself": repr(summary) == str(summary)}


def table(frame):
    return {"table": frame}


def error(raised):
    assert isinstance(raised, rocsurv.RocsurvError | rocsurv.RocsurvWarning)
    return {"message": str(raised), "is a ValueError": isinstance(raised, ValueError)}


def step_functions(functions):
    return [
        _read(each, "x y a b domain") | {"at": [each(x=TIMES), each(0.01)], "repr": printed(repr(each))}
        for each in functions
    ]


def estimator(model, fitted="forest_"):
    scored = new_cohort()
    return {
        **_read(model, "unique_times_ is_event_time_ n_features_in_ feature_names_in_"),
        "parameters": model.get_params(),
        fitted: _survival(getattr(model, fitted)),
        "predict": model.predict(X=rows()),
        "score": model.score(X=scored[list(rows())], y=scored[["event", "start", "stop", "id"]]),
        "survival": step_functions(model.predict_survival_function(X=rows())[:1]),
        "cumhaz": step_functions(model.predict_cumulative_hazard_function(X=rows())[:1]),
        "survival table": model.predict_survival_function(rows(), return_array=True),
        "cumhaz table": model.predict_cumulative_hazard_function(rows(), return_array=True),
    }


def blend_estimator(model):
    return estimator(model, "blend_")


def fit(model):
    """Any fit to the study: with causes, weights, clusters or repeated events."""
    when = {"times": TIMES}
    if isinstance(model, rocsurv.RocLandmark):
        when = {"landmark": 1, "horizon": [0.5, 2]}
    kind = "incidence" if model.causes else "cumhaz"
    names = "vNames formula seed causes horizon landmarks"
    by_cause = model.causes and not isinstance(model, rocsurv.RocTree)
    of_one_cause = model.cause(model.causes[0]) if by_cause else model
    tables = [name for name in ("parts", "shapes", "coef", "leaves") if hasattr(of_one_cause, name)]
    return {
        **{name: getattr(model, name, None) for name in names.split()},
        **_read(of_one_cause, " ".join(["control", *tables])),
        "repr": printed(repr(model) + "".join(model_of(model).describe().machinery)),
        "new": [each.predict(study_paths(), kind, **when).to_numpy() for each in (model, _reloaded(model))],
        "hazard": of_one_cause.predict(study_paths(), "hazard", **when).to_numpy(),
        "training": model.predict(type=kind, **when).to_numpy(),
        "icon": _unless_refused(lambda: rocsurv.icon(model, new_study()).value),
    }


def _unless_refused(call, *arguments, **options):
    try:
        return {"gave": call(*arguments, **options)}
    except rocsurv.RocsurvError:
        return {}  # a later release may give what this one refused


def curves(result):
    limits = {"confInt": result.lower is not None}
    return {
        **_read(result, "pred ids times landmarks type lower upper"),
        **_shown(result),
        "to_numpy": result.to_numpy(),
        "survFun": _unless_refused(result.survFun, 2.4),
        "hazFun": _unless_refused(result.hazFun, 2.4),
        "quantile": _unless_refused(result.quantile, 0.1, **limits),
        "rmst": _unless_refused(result.rmst, 2.4, **limits),
    }


def profile_limits(result):
    return profile(result) | _read(result, "lower upper")


def _limits(result):
    return _read(result, "se lower upper") | {"minus": dict(result.minus(result))}


def brier_limits(result):
    return (
        _score(result, "value null skill skillSe byTime byLandmark")
        | _limits(result)
        | {
            "calibration": result.calibration(groups=2),
            "summary": result.calibrationSummary(),
            "curve": result.calibrationCurve(),
            "benefit": result.netBenefit(thresholds=[0.1, 0.3]),
        }
    )


def auc(result):
    return _score(result, "value byTime curve") | _limits(result)


def concordance_limits(result):
    return concordance(result) | _limits(result)


def roc_curve_limits(result):
    return roc_curve(result) | _read(result, "se lower upper")


def comparison(result):
    against = {"against": result.against("none").table}
    return _read(result, "table reference folds seed") | _shown(result) | against


def explanation(result):
    return _read(result, "table covariates constant time landmark") | _shown(result)


def joined_table(source):
    subjects = {"id": [1, 2, 3], "time": [5, 6, 7], "status": [1, 0, 1]}
    joined, _ = rocsurv.join_data("Surv(time, status)", subjects, source, id="id", account="return")
    return {"joined": joined, "repr": printed(repr(source))}
