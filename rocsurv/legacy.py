"""Where the classes named in earlier releases' pickles are now."""

import sys
import warnings
from dataclasses import replace
from types import ModuleType
from typing import Any

from rocsurv.core.control import read_control
from rocsurv.core.design import Design
from rocsurv.core.readers import Smoothing
from rocsurv.core.training import Training
from rocsurv.curves.curves import Curves
from rocsurv.data.followup.cohort import Cohort, Covariate, Paths
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.syntax import Call, Constant, Name
from rocsurv.data.formula.terms import Response
from rocsurv.display.trees.frame import Frames
from rocsurv.evaluation.forecasts import Forecast
from rocsurv.evaluation.ipcw import Followed, WeightChanges, _ProductLimit
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.saving import fit_of
from rocsurv.models.scores.brier import BrierScore
from rocsurv.models.scores.concordance import Concordance
from rocsurv.models.scores.importance import Importance
from rocsurv.models.scores.profile import Profile
from rocsurv.models.scores.roc import RocCurve
from rocsurv.models.surv import Surv
from rocsurv.storage.kinds import unpickle


def _unpickle_fit(*saved: Any) -> Fit:
    return fit_of(unpickle(*saved))


def _restore_design(design: Design, state: dict[str, Any]) -> None:
    """A design used to hold its cohort, as a `Training` does now."""
    vars(design).update(state)
    if "cohort" in state:
        design.__class__ = Training
        vars(design).setdefault("grown_on", state["cohort"].event)
        design.control = read_control(None, True) | design.control  # later controls, at their defaults


class _CurvesOfAFit(Curves):
    """They held a fit, and applied the landmark themselves."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        paths = replace(
            old["paths"],
            subject=old["_subject"],
            start=old["_start"],
            values=old["_values"],
            entry=old["entry"],
        )
        with warnings.catch_warnings(action="ignore"):  # they were given when it was made
            self.__dict__ = vars(
                Curves(model_of(old["fit"]), paths, old["_smoothing"], old["landmark"], old["_in_training"])
            )
        self.__class__ = Curves  # type: ignore[assignment]


_MOVED: dict[str, list[type]] = {
    "data.cohort": [Cohort, Covariate, Paths],
    "data.formula": [Response],
    "data.schema": [Schema],
    "data.surv": [Surv],
    "data.syntax": [Call, Constant, Name],
    "evaluation.brier_result": [BrierScore, Forecast],
    "evaluation.concordance": [Concordance],
    "evaluation.followed": [Followed, WeightChanges, _ProductLimit],
    "evaluation.importance": [Importance],
    "evaluation.profile": [Profile],
    "evaluation.roc": [RocCurve],
    "models.design": [Design],
    "models.fit": [Smoothing],
    "models.frame": [Frames],
}


def _provide(module: str, name: str, value: object) -> None:
    path = f"rocsurv.{module}"
    setattr(sys.modules.setdefault(path, ModuleType(path)), name, value)


def provide_old_names() -> None:
    """Call it once the package is imported, so that a module which still exists is not stood in for."""
    for module, classes in _MOVED.items():
        for each in classes:
            _provide(module, each.__name__, each)
    Design.__setstate__ = _restore_design  # type: ignore[attr-defined]
    _provide("models.curves", "Curves", _CurvesOfAFit)
    _provide("models.saving", "unpickle", _unpickle_fit)
