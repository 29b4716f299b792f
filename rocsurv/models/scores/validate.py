"""`validate`."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import landmark_times, positive_number, score_level
from rocsurv.curves.protocols import Model
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.display.plots.files import plotter
from rocsurv.display.report.privacy import Disclosure
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.validation import validation_blocks
from rocsurv.display.text.words import Label
from rocsurv.errors import RocsurvError, counted, first_few
from rocsurv.evaluation.case_mix import CaseMix, Roster, differences
from rocsurv.evaluation.external import RiskFunction
from rocsurv.evaluation.findings import Findings, calibration_curve
from rocsurv.evaluation.groups import EVERYONE, POOLED, Subgroups, groups_at_entry, read_groups
from rocsurv.evaluation.ipcw import WeightedStatus
from rocsurv.evaluation.measures.auc import check_both_kinds
from rocsurv.evaluation.measures.benefit import read_thresholds
from rocsurv.evaluation.performance import Performance, RisksAtHorizon, performance
from rocsurv.evaluation.sample import Reading, ValidationSample
from rocsurv.evaluation.windows import forecast_notes, plan_forecasts
from rocsurv.models.exporting import ExportedModel
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Entry, Ids, Table, Times, Weights
from rocsurv.models.scores.score import Score, read_risks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH_EVENTS = 100


class Validation(Score):
    """What `validate` returns.

    Attributes
    ----------
    table
        Each `measure` with its `estimate` and the limits `lower` and `upper`. There are also the columns
        `landmark`, `group` and `threshold`, if those were asked for. The group "all" is everyone, and
        "random effects" is the mean over the groups. What a group cannot give is NaN.
    flow
        The numbers of `subjects`, and by the horizon of `events`, `competing` events and the `censored`,
        with the `observed` and the mean predicted (`expected`) risk.
    heterogeneity
        With `by`, for each measure: the `groups` pooled, the standard deviation `tau` between them, `I2`,
        and `predictionLower` and `predictionUpper` for a further group. `tau` is of the logit of Harrell,
        Uno and AUC, and of the log of O/E. None without `by`.
    cohorts
        For each `column` that the model reads, its median at entry, or the share at each `level`, in the
        `training` and the `new` cohort, with their standardized `difference`. It is unweighted, and
        None unless there are both cohorts.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    def __init__(self, label: Label, findings: Findings) -> None:
        self._name, self.measuredOn, self.notes = label
        self._findings, self._level = findings, findings.level
        if findings.schema is not None:
            self._caption = Caption.of_score(findings.schema, label.name)
        table, flow, spread = findings.performance
        self.table, self.flow = table.copy(), flow.copy()
        self.heterogeneity = None if spread is None else spread.copy()
        training, new = findings.training, findings.new
        self.cohorts = None if training is None or new is None else differences(training, new)

    def calibrationCurve(self) -> pd.DataFrame:
        """The smooth `observed` risk by `predicted` risk that ICI is taken from, with pointwise limits."""
        curves = [calibration_curve(each, self._level) for each in self._findings.forecasts]
        return pd.concat(curves, ignore_index=True)

    def plot(
        self, type: Literal["all", "calibration", "roc", "benefit", "forest"] = "all", **options: Any
    ) -> "Axes":
        """Draw calibration with the distribution of risks, the ROC curve and the decision curve.

        It returns the first Axes. Each panel can be drawn alone, and then takes `ax`, and a `label` to
        overlay several. "forest" draws the groups of `by`. It takes `measure`, which is one or several
        (by default AUC, O/E and slope), and with one measure `ax`.
        """
        from rocsurv.display.plots.validation import draw_validation

        return plotter(draw_validation, options, self._caption)(self._label, self._findings, type)

    def _blocks(self) -> list[Block]:
        return validation_blocks(self._label, self._findings)


def findings_of(validation: Validation) -> tuple[Label, Findings]:
    """For a report. A function, since a method would be public."""
    return validation._label, validation._findings  # noqa: SLF001


def validate(
    fit: Fit | str,
    data: Table | None = None,
    *,
    horizon: float | None = None,
    landmark: Times | Entry | None = None,
    cause: Cause | None = None,
    by: str | ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    id: Ids | None = None,
    risk: ArrayLike | RiskFunction | None = None,
    weights: Weights | None = None,
    timeVar: str | None = None,
    confInt: float = 0.95,
) -> Validation:
    """Judge a model's risks at one horizon by the measures of the STRATOS guidance, with limits.

    Harrell, Uno and AUC tell how well it ranks. O/E, slope, ICI, E50 and E90 tell how well it is
    calibrated, and Brier and scaled Brier tell both. Follow-up is cut at the horizon. A level that
    training never saw gets the plain mean of the risks at the training levels, with a warning.

    Parameters
    ----------
    fit
        Any fit or exported model, or with `risk` the outcome, such as "Surv(time, status)".
    data
        New subjects with outcomes. If None, the training subjects, as for `brier`.
    horizon
        The length of time that a risk is for. It may be left out for a landmark model, which has its own.
    landmark
        When the risks are predicted: a time, or several, each with its own measures. By default at each
        subject's own entry, from which the horizon then counts.
    cause
        With competing risks, the cause whose incidence is judged. By default the first.
    by
        A column, an expression such as "age >= 65", or a vector, that gives each subject's centre or
        subgroup. Without `data` it must name a covariate.
    thresholds
        Risks at which one would act, such as [0.1, 0.2]. The table gets the net benefit at each.
    id, risk, weights, timeVar, confInt
        As for `brier`. An array of risks has one for each subject.

    Returns
    -------
    Validation
        The measures, how the cohort differs from the training one, and the plots. `report` takes it.

    Examples
    --------
    >>> from rocsurv import validate
    >>> data = {"time": [1, 2, 3, 4, 5], "status": [1, 1, 1, 0, 1]}
    >>> found = validate("Surv(time, status)", data, risk=[0.9, 0.4, 0.5, 0.1, 0.1], horizon=3.5)
    >>> found.table.set_index("measure")["estimate"][["Harrell", "O/E"]].round(3).tolist()
    [0.889, 1.5]
    """
    model = model_of(fit) if isinstance(fit, Fit) else None
    check_has_subjects(fit, data)
    horizon, level = _read_horizon(horizon, model), score_level(confInt)
    acted_at = np.empty(0) if thresholds is None else np.unique(read_thresholds(thresholds))
    landmarks, horizons = landmark_times("entry" if landmark is None else landmark), np.array([horizon])
    frame, ids = (None, None) if data is None else table_and_id(data, id, model)
    reading = Reading(timeVar, weights, cause, keep_unseen=True, guarded=True)
    sample, risks = read_risks(fit, frame, id, reading, risk, horizons, landmarks, as_chances=True)
    windows = plan_forecasts(sample, landmarks, None, horizons)
    roster = None if frame is None else Roster.of(frame, ids, sample.cohort)
    groups, forecasts = None if by is None else groups_of(by, sample, roster), []
    for window in windows:
        start, follow_up, time = window.landmark, window.follow_up, float(window.times[0])
        check_both_kinds(WeightedStatus(follow_up, time), start, time)
        forecasts.append(
            RisksAtHorizon(start, follow_up, time, risks(window)[:, 0], sample.cause is not None)
        )
    found, schema = performance(forecasts, groups, acted_at, level), sample.schema
    notes = (*forecast_notes(sample, windows), *_missing_notes(sample), *_notes(found, groups))
    findings = Findings(
        forecasts,
        found,
        horizon,
        level,
        by=None if groups is None else groups.name,
        training=None if model is None else CaseMix(model.design.counts.n_subjects, schema.columns),
        new=None if roster is None else roster.case_mix(schema, has_covariates=model is not None),
        about=("Risks from another model", str(fit))
        if model is None
        else (model.describe().title, schema.formula),
        schema=schema,
        page_notes=tuple(map(Disclosure(sample.cohort, schema).screened, notes)),
    )
    return Validation(Label(sample.name, sample.measured_on, notes), findings)


def check_has_subjects(fit: Fit | str, data: Table | None) -> None:
    """An updated model keeps the cohort that updated it, which is not the one that it describes."""
    if data is None and isinstance(fit, ExportedModel):
        raise RocsurvError("An exported or updated model is judged on new subjects. Pass them as data.")


def _read_horizon(horizon: float | None, model: Model | None) -> float:
    if horizon is not None:
        return positive_number("horizon", horizon)
    if model is None or model.forecast_range is None:
        raise RocsurvError("Say how far ahead the risks are to be judged, as in horizon=5.")
    return model.forecast_range.horizon


def table_and_id(data: Table, id: Ids | None, model: Model | None) -> tuple[pd.DataFrame, Ids | None]:
    """Without an id the rows' labels name the subjects, so repeated labels give way to positions."""
    columns = ModelFrame.read(data, "data")
    if id is None and model is not None and (name := model.design.schema.id_name) and name in columns:
        id = name
    frame = columns.frame
    if id is None and not frame.index.is_unique:
        frame = frame.reset_index(drop=not set(frame.index.names) - {None, *frame.columns})
    return frame, id


def groups_of(by: Any, sample: ValidationSample, roster: Roster | None) -> Subgroups:
    groups = (
        groups_at_entry(by, sample.schema, sample.cohort)
        if roster is None
        else read_groups(by, "by", *roster)
    )
    if taken := [label for label in groups.labels if label in (EVERYONE, POOLED)]:
        raise RocsurvError(
            f"{groups.name!r} has a group {taken[0]!r}, as the table's own rows are. Rename it."
        )
    return groups


def _missing_notes(sample: ValidationSample) -> list[str]:
    """A model that keeps incomplete subjects may do worse by them, above all if training had none."""
    if not (is_missing := np.isnan(sample.cohort.values)).any():
        return []
    n_subjects = len(np.unique(sample.cohort.subject[is_missing.any(axis=1)]))
    names = first_few(np.array(sample.schema.names)[is_missing.any(axis=0)])
    return [f"The measures include {counted(n_subjects, 'subject')} with missing values of {names}."]


def _notes(found: Performance, groups: Subgroups | None) -> list[str]:
    table, flow, notes = found.table, found.flow, []
    if (flow if groups is None else flow[flow["group"] == EVERYONE])["events"].min() < _ENOUGH_EVENTS:
        notes.append(f"A validation needs about {_ENOUGH_EVENTS} events by the horizon, and this has fewer.")
    if groups is not None and (n_without := np.count_nonzero(groups.of_subject < 0)):
        notes.append(f"The groups leave out {counted(n_without, 'subject')} with no value of {groups.name}.")
    lacking = table[table["estimate"].isna()]
    if len(lacking := lacking if groups is None else lacking[lacking["group"] != POOLED]):
        notes.append(
            f"Some estimates cannot be had ({first_few(lacking['measure'].unique(), 11)}), because events or "
            "distinct risks are too few there, or follow-up ends before the horizon."
        )
    return notes
