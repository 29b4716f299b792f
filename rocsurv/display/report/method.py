"""The method in a paragraph that could go in a paper."""

from collections.abc import Sequence

from rocsurv.core.description import APPARENT, CROSS_VALIDATED, GIVEN_DATA, NEW_DATA, OPTIMISTIC, Description
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.schema import Schema
from rocsurv.display.text.blocks import Paragraph
from rocsurv.display.text.caption import with_unit
from rocsurv.errors import counted, first_few
from rocsurv.evaluation.findings import Findings
from rocsurv.version import __version__

_MISSING = {
    "carry": "A missing value was replaced by the subject's last one, and rows without any were left out.",
    "drop": "Rows with a missing value were left out.",
    "fail": "Missing values were not allowed.",
    "split": "Subjects with missing covariates were kept, and the model itself dealt with the gaps.",
}
_JUDGED = {
    NEW_DATA: "Performance was measured on a separate data set.",
    GIVEN_DATA: "",
    APPARENT: "Performance was measured on the training subjects themselves, and so is optimistic.",
    CROSS_VALIDATED: "For internal validation, each subject was predicted by a fit to the other folds.",
    OPTIMISTIC: "For internal validation, each subject was predicted by the parts of the model that were "
    "fitted without it. Some settings were chosen on all the subjects, which leaves a little optimism.",
}
_OUT_OF_BAG = "For internal validation, each subject was predicted by trees or folds fitted without it."
_SOFTWARE = f"The analysis used rocsurv {__version__}."


def of_a_fit(model: Model, described: Description, measured_on: str, findings: Findings | None) -> Paragraph:
    schema, counts, learnt = model.design.schema, model.design.counts, model.forecast_range
    target = "the rate of repeated events" if schema.repeated else "the risk of the event over time"
    target = (
        f"the cumulative incidence of each of {len(schema.causes)} competing causes"
        if schema.causes
        else target
    )
    sentences = [f"We developed a model ({described.title}) of {target}, from {_covariates(schema)}."]
    if "ROC-guided" in described.title:
        sentences.append(
            "ROC-guided trees split to raise time-dependent concordance (Sun, Chiou and Wang 2020)."
        )
    if learnt is not None:
        sentences.append(
            f"It was fitted to the subjects at risk at each of {counted(len(learnt.landmarks), 'landmark')}, "
            f"to forecast up to {with_unit(f'{learnt.horizon:g}')} ahead from what was known by then."
        )
    elif counts.covariates_change:
        sentences.append(
            "Covariates were updated during follow-up, and held at their last values to predict."
        )
    sentences += [_missing(schema, schema.columns), *["The fit used case weights."] * counts.is_weighted]
    sentences.append(_JUDGED.get(measured_on, _OUT_OF_BAG))
    return Paragraph(" ".join(filter(None, [*sentences, *_measures(findings), _SOFTWARE])))


def of_a_validation(findings: Findings, measured_on: str) -> Paragraph:
    if findings.training is None or (schema := findings.schema) is None:
        sentences = ["We evaluated risks that were computed beforehand by another model."]
    else:
        sentences = [
            f"We evaluated an existing model: {findings.about[0]}. It was developed on "
            f"{counted(findings.training.n_subjects, 'subject')}, from {_covariates(schema)}.",
            _JUDGED.get(measured_on, _OUT_OF_BAG),
            _missing(schema, findings.new.columns if findings.new else schema.columns),
        ]
    return Paragraph(" ".join([*sentences, *_measures(findings), _SOFTWARE]))


def _covariates(schema: Schema) -> str:
    return f"{counted(len(schema.names), 'covariate')} ({first_few(schema.names, 12)})"


def _missing(schema: Schema, columns: Sequence[ColumnSummary]) -> str:
    """Under the other rules, incomplete rows are gone before the columns are summarised."""
    if schema.na == "split" and columns and not any(column.ever_missing for column in columns):
        return "No covariate was missing."
    return _MISSING[schema.na]


def _measures(findings: Findings | None) -> list[str]:
    if findings is None:
        return []
    starts, follow_up = [x.landmark for x in findings.forecasts], findings.forecasts[0].follow_up
    made = "each subject's entry"
    if starts[0] is not None:
        made = f"the landmark{'s' * (len(starts) > 1)} {first_few((f'{x:g}' for x in starts), 10)}"
    curve, source = (
        "Kaplan-Meier",
        "Cox regression on the risk's complementary log-log, and on a spline of it",
    )
    guidance = "McLernon et al. 2023"
    if findings.has_causes:
        curve, source = "Aalen-Johansen", "pseudo-values, by a complementary log-log regression and by loess"
        guidance = "van Geloven et al. 2022"
    sentences = [
        f"Following the STRATOS guidance ({guidance}), we judged the predicted risk over a horizon of "
        f"{with_unit(f'{findings.horizon:g}')} from {made}, with follow-up cut there. "
        "Discrimination was measured by "
        "Harrell's and Uno's C and the time-dependent AUC, and overall error by the Brier score and its "
        "scaled form. All but Harrell's C were weighted for censoring, taken as independent of covariates. "
        f"Calibration was measured by the ratio of the observed ({curve}) to the mean predicted risk, the "
        "slope, and the mean, median and 90th percentile of the gap to a smooth calibration curve. "
        f"The slope and the curve came from {source}. Clinical usefulness was shown by a decision curve."
    ]
    if follow_up.weight.min() < follow_up.weight.max() or len(follow_up.changes.time):
        sentences.append("All measures used case weights.")
    if findings.level == findings.level:
        clusters = ", summed within clusters" * bool(follow_up.unit.max() + 1 < len(follow_up.unit))
        sentences.append(
            f"The {100 * findings.level:.10g}% limits came from each subject's influence{clusters}."
        )
    if findings.by is not None:
        sentences.append(
            f"The measures were repeated by {findings.by}, and pooled by random-effects meta-analysis "
            "(restricted maximum likelihood, with Hartung-Knapp limits)."
        )
    return sentences
