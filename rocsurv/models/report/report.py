"""`report`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rocsurv.core.arguments import check_html_path, is_entry, positive_number, time_points
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import thinned
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import read_cause
from rocsurv.display.report.checklist import closing_parts
from rocsurv.display.report.data import dropped_blocks, follow_up_blocks, size_lines, training_flow
from rocsurv.display.report.method import of_a_fit, of_a_validation
from rocsurv.display.report.model import effect_parts, hazard_ratio_parts, screened_lines
from rocsurv.display.report.page import Heading, Part, page_html
from rocsurv.display.report.privacy import FEWEST, Disclosure
from rocsurv.display.report.tree import tree_parts
from rocsurv.display.report.validation import (
    TOO_FEW_TO_JUDGE,
    can_be_shown,
    cohort_parts,
    performance_parts,
    subgroup_parts,
)
from rocsurv.display.text.blocks import Paragraph
from rocsurv.display.text.caption import Caption, times_in
from rocsurv.display.text.fits import smoothing_sentences
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.case_mix import Roster
from rocsurv.evaluation.cross_validation import deal
from rocsurv.evaluation.sample import Reading, read_any
from rocsurv.evaluation.windows import plan_forecasts, steps_over
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.landmark.stack import rows_at
from rocsurv.learners.trees.cross_validated import cross_fit
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.models.cox import Coxph
from rocsurv.models.exporting import ExportedModel
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Entry, Ids, Table, Times
from rocsurv.models.report.scoring import ScoreSections
from rocsurv.models.scores.validate import (
    Validation,
    check_has_subjects,
    findings_of,
    groups_of,
    table_and_id,
    validate,
)
from rocsurv.storage.replacing import replacing

_FOLDS, _MOST_LANDMARKS = 5, 3
_FOOTER = (
    "Written by rocsurv. This page holds summaries only: no subject's id, no subject's row, and no level, "
    f"range or count that rests on fewer than {FEWEST} subjects."
)
_RARE_CAUSE = f"A cause that fewer than {FEWEST} subjects had is not named or scored."


def report(
    fit: Fit | Validation,
    path: str | os.PathLike[str],
    data: Table | None = None,
    *,
    id: Ids | None = None,
    horizon: float | None = None,
    landmark: Times | Entry | None = None,
    cause: Cause | None = None,
    by: str | ArrayLike | None = None,
) -> Path:
    """Write one self-contained HTML page about a fit or a validation, with no subject's id or row in it.

    It follows TRIPOD+AI: the method in a paragraph, the flow of subjects, their characteristics and missing
    values, performance with limits, any subgroups, versions, and a list of what only the authors can supply.
    A fit's page also has the model and the covariates' importance. A measure that does not apply is named.
    No level, range or count that rests on fewer than five subjects is shown, in text or in pictures.

    Parameters
    ----------
    fit
        Any fit, or what `validate` returns, which takes no argument but `path`. An exported or updated model
        needs `data`, and gets the page of its validation there.
    path
        The file to write, such as "fit.html". One that exists is replaced.
    data
        New subjects with outcomes, to score. If None, each training subject is scored by what never saw
        it: out of bag, or for a single tree by five-fold cross-validation.
    id
        A column name or a vector, for `data`. By default, the fit's id column.
    horizon
        How far ahead to score. By default a landmark model's own, and otherwise about as far as three
        quarters of the events.
    landmark
        When the forecasts are made: one time, several, or "entry" for each subject's own. By default at
        entry, or for a landmark model at up to three times across its landmarks.
    cause
        With competing risks, the one cause to score. By default, each in turn.
    by
        Subgroups or centres, as for `validate`.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> from rocsurv import report, rocForest, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocForest("Surv(start, stop, death) ~ z1 + z2", cohort, "id", control={"numTree": 50}, seed=1)
    >>> report(fit, "fit.html").name
    'fit.html'
    """
    check_html_path(path, "fit.html")
    options = {"data": data, "id": id, "horizon": horizon, "landmark": landmark, "cause": cause, "by": by}
    if isinstance(fit, Validation) and (given := [name for name in options if options[name] is not None]):
        raise RocsurvError(f"A validation is reported as it was made. Pass {given[0]}= to validate instead.")
    schema = findings_of(fit)[1].schema if isinstance(fit, Validation) else model_of(fit).design.schema
    with replacing(path) as file, times_in("" if schema is None else Caption.of(schema).unit):
        title, parts = _validation_page(fit) if isinstance(fit, Validation) else _fit_page(fit, **options)
        file.write(page_html(title, parts, _FOOTER).encode(errors="backslashreplace"))
    return Path(path).expanduser()


def _validation_page(validation: Validation) -> tuple[str, list[Part]]:
    label, findings = findings_of(validation)
    parts: list[Part] = [*findings.about, Heading("Method"), of_a_validation(findings, label.measured_on)]
    if can_be_shown(findings):
        title = f"Validation of {label.subject()}"
        parts += [*cohort_parts(findings), Heading("Performance"), *performance_parts(label, findings)]
        parts += map(Paragraph, findings.page_notes)
        parts += [] if findings.by is None else [Heading("Subgroups"), *subgroup_parts(label, findings)]
    else:
        title = "Validation"
        parts += [Heading("Performance"), Paragraph(f"Not available. {TOO_FEW_TO_JUDGE}")]
    return title, [*parts, *closing_parts(parts, is_validation=True)]


def _fit_page(
    fit: Fit, data: Any, id: Any, horizon: Any, landmark: Any, cause: Any, by: Any
) -> tuple[str, list[Part]]:
    model = model_of(fit)
    check_has_subjects(fit, data)
    schema, described = model.design.schema, model.describe()
    is_exported = isinstance(fit, ExportedModel) or not model.has_training
    causes = _causes(fit) if cause is None else [fit.causes[read_cause(schema, cause) - 1]]
    scored = read_any(model, data, id, Reading(cause=causes[0], keep_unseen=is_exported))
    landmarks, ahead = _window(model, scored.cohort, landmark, horizon)
    if is_exported:
        found = validate(fit, data, horizon=ahead, landmark=landmarks, cause=cause, by=by, id=id)
        return _validation_page(found)
    if horizon is not None or landmark is not None:  # a default that is no good is only noted on the page
        plan_forecasts(scored, "entry" if landmarks is None else landmarks, None, steps_over(ahead))
    if by is not None:
        groups_of(
            by, scored, None if data is None else Roster.of(*table_and_id(data, id, model), scored.cohort)
        )
    training = model.training
    disclosure, of_scored = Disclosure(training.cohort, schema), Disclosure(scored.cohort, schema)
    judged, rare = fit if data is not None else _held_out(fit), disclosure.rare_causes()
    sections = [
        ScoreSections(judged, data, id, x, landmarks, ahead, of_scored, by) for x in causes if x not in rare
    ]
    scores = [part for section in sections for part in section.parts()]
    measured_on = model_of(judged).describe().measured_on if data is None else scored.measured_on
    findings = next(filter(None, (section.findings for section in sections)), None)
    parts: list[Part] = [schema.formula, *size_lines(training, described), *_model_lines(model)]
    parts += [Heading("Method"), of_a_fit(model, described, measured_on, findings)]
    parts += [
        Heading("Flow of subjects"),
        training_flow(training),
        Heading("Data"),
        *follow_up_blocks(training),
    ]
    parts += [Heading("What was dropped or filled in", 3), *dropped_blocks(disclosure)]
    parts += [Heading("Model"), *_model_parts(fit), *[Paragraph(_RARE_CAUSE)] * bool(rare), *scores]
    return described.title, [*parts, *closing_parts(parts, is_validation=False)]


def _causes(fit: Fit) -> Sequence[str | None]:
    return [*fit.causes] or [None]


def _window(
    model: Model, cohort: Cohort, landmark: Times | Entry | None, horizon: float | None
) -> tuple[Floats | None, float]:
    """Return the landmarks, or None for entry, and the horizon. The defaults leave enough to judge by."""
    learnt, ends = model.forecast_range, cohort.stop[cohort.last_rows]
    landmarks = (
        None if landmark is None or is_entry(landmark) else np.unique(time_points("landmark", landmark))
    )
    if horizon is not None:
        horizon = positive_number("horizon", horizon)
    elif learnt is not None:
        horizon = learnt.horizon
    else:
        start = cohort.start[cohort.first_rows][cohort.subject] if landmarks is None else landmarks[-1]
        elapsed = cohort.stop - start
        later = [times[times > 0] for times in (elapsed[cohort.last_rows], elapsed[cohort.event])]
        span = min((np.quantile(times, 0.75) for times in later if len(times)), default=1.0)
        step = 10 ** (np.floor(np.log10(span)) - 1)
        horizon = float(f"{np.floor(span / step + 1e-6) * step:.2g}")
    if landmark is None and learnt is not None:
        # With delayed entry the first landmarks have hardly anyone.
        at_risk = np.bincount(rows_at(cohort, learnt.landmarks)[1], minlength=len(learnt.landmarks))
        usable = learnt.landmarks[np.argmax(2 * at_risk >= at_risk.max()) :]
        n_followed = np.count_nonzero(usable + horizon < np.quantile(ends, 0.9))
        spread = thinned(usable[: max(n_followed, 1)], _MOST_LANDMARKS)
        rounded = np.round(spread, 1 - int(np.floor(np.log10(horizon))))
        landmarks = np.unique(rounded.clip(*learnt.landmarks[[0, -1]]))
    return landmarks, horizon


def _held_out(fit: Fit) -> Fit:
    """A tree with too few events for folds stays as it is, and its scores say that they are apparent."""
    model = model_of(fit)
    cohort = model.training.cohort
    cause, unit = cohort.event if cohort.cause is None else cohort.cause, cohort.unit[cohort.subject]
    fewest = min(len(np.unique(unit[cause == each])) for each in np.unique(cause[cohort.event]))
    if not isinstance(model, PrunedTree) or fewest < _FOLDS or cohort.n_subjects < 2 * _FOLDS:
        return fit
    (fold,) = deal(cohort, _FOLDS, 1, np.random.default_rng(fit.seed))
    return Fit(cross_fit(model, fold))


def _disclosure_of_terms(model: Model) -> Disclosure:
    """A landmark model's terms are the columns of its stack."""
    training = model.blend.training if isinstance(model, LandmarkModel) else model.training
    return Disclosure(training.cohort, training.schema, is_stacked=training is not model.training)


def _model_lines(model: Model) -> list[str]:
    """The first or the last landmark may be the time at which one subject entered or left."""
    described, cohort = model.describe(), model.training.cohort
    lines = screened_lines([*described.lines, *described.machinery], _disclosure_of_terms(model))
    if (learnt := model.forecast_range) is None:
        return lines
    at_risk = np.bincount(rows_at(cohort, learnt.landmarks)[1], minlength=len(learnt.landmarks))
    return lines if at_risk[[0, -1]].min() >= FEWEST else [x.replace(f" {learnt.span}", "") for x in lines]


def _effect_parts(fit: Fit, disclosure: Disclosure) -> list[Part]:
    model = model_of(fit)
    if not (isinstance(fit, Coxph) and isinstance(model, CoxModel)):
        return effect_parts(model, disclosure)
    columns = model.matrix.columns(disclosure.cohort.values)[:, :-1]
    read = [term.covariates for term in model.matrix.terms for _ in term.labels]
    return hazard_ratio_parts(fit.coef, columns, read, disclosure)


def _model_parts(fit: Fit) -> list[Part]:
    model = model_of(fit)
    described, disclosure = model.describe(), _disclosure_of_terms(model)
    settings = screened_lines([*described.details().settings, *smoothing_sentences(model)], disclosure)
    seed = [] if isinstance(fit, Coxph) else [f"Seed: {fit.seed}."]
    parts: list[Part] = [Paragraph(" ".join([*settings, *seed]))]
    if model.single_tree:
        parts += tree_parts(model, disclosure)
    if model.single_tree or not fit.causes:
        return parts + _effect_parts(fit, disclosure)
    rare = Disclosure(model.training.cohort, model.training.schema).rare_causes()
    for cause in (cause for cause in fit.causes if cause not in rare):
        parts += [
            Heading(f"Cause {cause}", 3),
            *_effect_parts(fit.cause(cause), disclosure),
        ]
    return parts
