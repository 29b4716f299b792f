"""ROC-guided survival trees and forests for covariates that change over time."""

import importlib
from typing import Any

from rocsurv import datasets
from rocsurv.data.rfiles import read_r
from rocsurv.data.surv import Surv
from rocsurv.errors import RocsurvError, RocsurvWarning
from rocsurv.models import views as _views
from rocsurv.models.fitting import rocForest, rocTree
from rocsurv.models.forest import RocForest
from rocsurv.models.predict import predict
from rocsurv.models.prediction import Prediction
from rocsurv.models.saving import load
from rocsurv.models.tree import RocTree
from rocsurv.simulation.api import simu, trueHaz, trueSurv

__version__ = "0.1.0"

__all__ = [
    "Prediction",
    "RocForest",
    "RocTree",
    "RocsurvError",
    "RocsurvWarning",
    "Surv",
    "datasets",
    "load",
    "predict",
    "read_r",
    "rocForest",
    "rocTree",
    "simu",
    "trueHaz",
    "trueSurv",
]

_views.provide(
    predict="rocsurv.models.predict:predict",
    save="rocsurv.models.saving:save",
    pickle="rocsurv.models.saving:pickled",
    text="rocsurv.display.text:text",
    summary="rocsurv.display.summary:summary",
    plot="rocsurv.display.plot:plot",
    dot="rocsurv.display.dot:to_dot",
    html="rocsurv.display.html:html",
    score_plot="rocsurv.display.score_plots:plot",
    score_text="rocsurv.display.score_text:text",
    brier_plot="rocsurv.display.brier_plots:plot",
)

_ON_FIRST_USE = {
    "plot": "display.api",
    "plotTreeHaz": "display.api",
    "icon": "evaluation.concordance",
    "rocCurve": "evaluation.roc",
    "importance": "evaluation.importance",
    "profile": "evaluation.profile",
    "brier": "evaluation.brier",
    "tuneForest": "evaluation.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'rocsurv' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rocsurv.{_ON_FIRST_USE[name]}"), name)
