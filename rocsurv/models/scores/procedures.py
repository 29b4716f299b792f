"""The fitting procedures that `compare` knows by name, and the user's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from rocsurv.core.arguments import check_takes, choice, one_or_more
from rocsurv.curves.landmark import Model
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.syntax import Call, Name, names_in
from rocsurv.data.tables.frames import as_series
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError, warn
from rocsurv.evaluation.comparing.crossing import Procedure
from rocsurv.evaluation.given import RiskFunction
from rocsurv.models.blend import rocBlend
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.fitting import rocForest, rocTree, tuneForest
from rocsurv.models.landmark import RocLandmark, rocLandmark

_CALLS: dict[str, tuple[Callable[..., Fit], dict[str, Any]]] = {
    "cox": (rocBlend, {"additive": "cox"}),
    "tree": (partial(rocTree, ensemble=False), {}),
    "forest": (rocForest, {}),
    "tuned": (tuneForest, {}),
    "blend": (rocBlend, {}),
    "landmark": (rocLandmark, {}),
}
_NAMES = ("none", *_CALLS)
_AS_FACTOR = ("factor", "as.factor", "ordered", "as.ordered")


@dataclass(frozen=True)
class Study:
    """What `compare` was given, to be fitted on some of its rows."""

    frame: pd.DataFrame
    schema: Schema
    id: Any
    weights: Any
    time_var: str | None
    landmarks: Floats | None
    horizon: float

    def fit(self, name: str, rows: Booleans, seed: int) -> Model:
        """Missing values are kept, so that every model predicts every subject."""
        call, control = _CALLS[name]
        options = {
            "id": _taken(self.id, rows),
            "weights": _taken(self.weights, rows),
            "timeVar": self.time_var,
        }
        options |= {"control": control | {"na": "split"}, "seed": seed, "n_jobs": 1, "progress": False}
        fit = partial(call, self.schema.formula, self.frame[rows], **options)
        if name == "cox":
            return model_of(_cox_or_ridge(fit))
        if call is not rocLandmark:
            return model_of(fit())
        usual = cast(RocLandmark, fit(horizon=self.horizon))
        if self.landmarks is None or not len(later := self.landmarks[self.landmarks > usual.landmarks[-1]]):
            return model_of(usual)
        return model_of(fit(horizon=self.horizon, landmarks=np.append(usual.landmarks, later)))

    def fit_own(
        self, procedure: Callable[[pd.DataFrame], Any], rows: Booleans, seed: int
    ) -> Model | RiskFunction:
        fitted = procedure(self.frame[rows])
        if not isinstance(fitted, Fit) and not callable(fitted):
            raise RocsurvError(
                f"A procedure must return a rocsurv fit or a function risk(rows, times, landmark), "
                f"not {type(fitted).__name__}."
            )
        return model_of(fitted) if isinstance(fitted, Fit) else fitted


def _cox_or_ridge(fit: partial[Fit]) -> Fit:
    """Data that a plain Cox model refuses should not stop the comparison of the others."""
    try:
        return fit()
    except RocsurvError as error:
        ridge = fit(control=fit.keywords["control"] | {"additive": "ridge"})
        warn(f"'cox' is a ridge Cox model. {str(error).partition('. ')[0]}.")
        return ridge


def _taken(given: Any, rows: Booleans) -> Any:
    series = None if given is None or isinstance(given, str) else as_series(given)
    return given if series is None else series.array[rows]


def with_declared_levels(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """With factors as categoricals, so that a level which one fold alone has can still be predicted."""
    uses = [name for tree in (*schema.expressions, schema.response.status) for name in names_in(tree)]
    declared = {}
    for covariate, tree in zip(schema.covariates, schema.expressions, strict=True):
        if isinstance(tree, Call) and tree.function in _AS_FACTOR and len(tree.arguments) == 1:
            tree = tree.arguments[0]
        if covariate.kind != "number" and isinstance(tree, Name) and uses.count(tree.name) == 1:
            declared[tree.name] = "category"
    return frame.astype({name: kind for name, kind in declared.items() if name in frame})


def _changes(cohort: Cohort) -> bool:
    first = cohort.values[cohort.first_rows[cohort.subject]]
    return not np.array_equal(cohort.values, first, equal_nan=True)


def read_models(models: Any, study: Study, cohort: Cohort) -> dict[str, Procedure]:
    if models is None:
        models = [name for name in _NAMES if name != "tuned" and (name != "landmark" or _changes(cohort))]
    pairs = []
    for item in [models] if isinstance(models, Mapping) else one_or_more(models):
        pairs += list(item.items()) if isinstance(item, Mapping) else [(item, item)]
    if not pairs:
        raise RocsurvError(f"models is empty. Choose from {', '.join(_NAMES)}, or leave it out.")
    procedures: dict[str, Procedure] = {}
    for label, given in pairs:
        if not isinstance(label, str) or not (isinstance(given, str) or callable(given)):
            raise RocsurvError(
                "models takes names, and your own procedures by label, as in "
                '["cox", {"mine": lambda train: rocForest(formula, train)}]. '
                "A finished fit has seen every subject, so it cannot be cross-validated."
            )
        if label in procedures:
            raise RocsurvError(f"models has {label!r} twice. Give each a label of its own.")
        if callable(given):
            check_takes(given, f"The procedure {label!r}", "train")
            procedures[label] = partial(study.fit_own, given)
        else:
            name = choice("Each name in models", given, in_full=_NAMES)
            procedures[label] = None if name == "none" else partial(study.fit, name)
    return procedures
