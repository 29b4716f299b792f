"""ROC-guided survival trees and forests for covariates that change over time."""

from rocsurv.errors import RocsurvError, RocsurvWarning

__all__ = ["RocsurvError", "RocsurvWarning"]
