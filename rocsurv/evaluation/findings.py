"""All that a validation found, for printing, drawing and reporting."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.followup.schema import Schema
from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.case_mix import CaseMix
from rocsurv.evaluation.forecasts import with_landmark
from rocsurv.evaluation.influence import ANY
from rocsurv.evaluation.ipcw import WeightedStatus
from rocsurv.evaluation.measures.auc import roc_points, rounded
from rocsurv.evaluation.measures.benefit import benefit_among_treated, treated_at
from rocsurv.evaluation.performance import Performance, RisksAtHorizon


class Findings(NamedTuple):
    forecasts: list[RisksAtHorizon]  # one for each landmark
    performance: Performance
    horizon: float
    level: float
    by: str | None
    training: CaseMix | None  # None for another model's risks
    new: CaseMix | None  # None if the training subjects were scored
    about: tuple[str, ...]  # the model's title and formula, or the outcome
    schema: Schema | None = None
    page_notes: tuple[str, ...] = ()  # the notes as a report may show them

    @property
    def has_causes(self) -> bool:
        return self.forecasts[0].has_causes


def calibration_curve(predicted: RisksAtHorizon, level: float) -> pd.DataFrame:
    table = predicted._replace(risk=rounded(predicted.risk)).slope_and_curve()[1].table(level)
    table.insert(0, "Time", predicted.time)
    return with_landmark(table, predicted.landmark)


def roc_curve(predicted: RisksAtHorizon) -> pd.DataFrame:
    return roc_points(
        WeightedStatus(predicted.follow_up, predicted.time), rounded(predicted.risk), predicted.time
    )


def decision_curve(predicted: RisksAtHorizon, thresholds: Floats, level: float) -> pd.DataFrame:
    landmark, follow_up, time, risk, _ = predicted
    everyone, rows = benefit_among_treated(follow_up, risk, time, 0.0).value, []
    for threshold in thresholds:
        benefit = benefit_among_treated(follow_up, risk, time, threshold)
        row = {"Time": time, "threshold": threshold, "benefit": benefit.value, **benefit.limits(level, ANY)}
        treated = np.average(treated_at(risk, threshold), weights=follow_up.weight)
        rows.append(row | {"all": (everyone - threshold) / (1 - threshold), "treated": treated})
    return with_landmark(pd.DataFrame(rows), landmark)
