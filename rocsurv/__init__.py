"""ROC-guided survival trees and forests for covariates that change over time."""

from rocsurv import datasets
from rocsurv.data.rfiles import read_r
from rocsurv.data.surv import Surv
from rocsurv.display.api import plot, plotTreeHaz
from rocsurv.errors import RocsurvError, RocsurvWarning
from rocsurv.evaluation.brier import brier
from rocsurv.evaluation.concordance import icon
from rocsurv.evaluation.importance import importance
from rocsurv.evaluation.profile import profile
from rocsurv.evaluation.roc import rocCurve
from rocsurv.evaluation.tuning import tuneForest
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
    "brier",
    "datasets",
    "icon",
    "importance",
    "load",
    "plot",
    "plotTreeHaz",
    "predict",
    "profile",
    "read_r",
    "rocCurve",
    "rocForest",
    "rocTree",
    "simu",
    "trueHaz",
    "trueSurv",
    "tuneForest",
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
