"""ROC-guided survival trees and forests for covariates that change over time."""

from rocsurv import datasets
from rocsurv import legacy as _legacy
from rocsurv.data.files.read import read_data
from rocsurv.data.joining.join import join_data
from rocsurv.data.joining.sources import Events, Measurements
from rocsurv.data.tables.rfiles import read_r
from rocsurv.errors import RocsurvError, RocsurvWarning
from rocsurv.models.blend import RocBlend, rocBlend
from rocsurv.models.calculator import calculator
from rocsurv.models.cox import Coxph, coxph
from rocsurv.models.cox_tests import Anova, CoxZph, anova, cox_zph
from rocsurv.models.exporting import Export, ExportedModel, export
from rocsurv.models.fit import predict
from rocsurv.models.fitting import rocForest, rocTree, tuneForest
from rocsurv.models.forest import ForestTree, RocForest
from rocsurv.models.landmark import RocLandmark, rocLandmark
from rocsurv.models.plotting import plot, plotTreeHaz
from rocsurv.models.prediction import Prediction
from rocsurv.models.recalibration import RecalibratedModel, recalibrate
from rocsurv.models.report.report import report
from rocsurv.models.sample_size import SampleSize, sampleSize
from rocsurv.models.saving import load
from rocsurv.models.scores.auc import AucScore, auc
from rocsurv.models.scores.brier import BrierScore, brier
from rocsurv.models.scores.compare import Comparison, compare
from rocsurv.models.scores.concordance import Concordance, icon
from rocsurv.models.scores.contrast import Contrast, contrast
from rocsurv.models.scores.explanation import Explanation, explain
from rocsurv.models.scores.importance import Importance, importance
from rocsurv.models.scores.profile import Profile, profile
from rocsurv.models.scores.roc import RocCurve, rocCurve
from rocsurv.models.scores.validate import Validation, validate
from rocsurv.models.surv import Surv
from rocsurv.models.survdiff import Survdiff, survdiff
from rocsurv.models.survfit import Survfit, survfit
from rocsurv.models.tree import RocTree
from rocsurv.simulation.api import simu, trueHaz, trueSurv
from rocsurv.version import __version__ as __version__

__all__ = [
    "Anova",
    "AucScore",
    "BrierScore",
    "Comparison",
    "Concordance",
    "Contrast",
    "CoxZph",
    "Coxph",
    "Events",
    "Explanation",
    "Export",
    "ExportedModel",
    "ForestTree",
    "Importance",
    "Measurements",
    "Prediction",
    "Profile",
    "RecalibratedModel",
    "RocBlend",
    "RocCurve",
    "RocForest",
    "RocLandmark",
    "RocTree",
    "RocsurvError",
    "RocsurvWarning",
    "SampleSize",
    "Surv",
    "Survdiff",
    "Survfit",
    "Validation",
    "anova",
    "auc",
    "brier",
    "calculator",
    "compare",
    "contrast",
    "cox_zph",
    "coxph",
    "datasets",
    "explain",
    "export",
    "icon",
    "importance",
    "join_data",
    "load",
    "plot",
    "plotTreeHaz",
    "predict",
    "profile",
    "read_data",
    "read_r",
    "recalibrate",
    "report",
    "rocBlend",
    "rocCurve",
    "rocForest",
    "rocLandmark",
    "rocTree",
    "sampleSize",
    "simu",
    "survdiff",
    "survfit",
    "trueHaz",
    "trueSurv",
    "tuneForest",
    "validate",
]

_legacy.provide_old_names()
