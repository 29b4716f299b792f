"""The sections of a report that judge the fit: scores, calibration and importance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.display.report.page import Heading, Part, Picture
from rocsurv.display.report.privacy import FEWEST, TOO_FEW, Disclosure, is_small, without_figures
from rocsurv.display.report.validation import (
    HOW_TO_READ,
    TOO_FEW_TO_JUDGE,
    can_be_shown,
    figure,
    subgroup_parts,
)
from rocsurv.display.text.blocks import Paragraph, TableBlock
from rocsurv.display.text.caption import with_unit
from rocsurv.display.text.predictions import held_still_cautions
from rocsurv.display.text.validation import rows_of
from rocsurv.display.text.words import Label
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, counted, first_few
from rocsurv.evaluation.findings import Findings
from rocsurv.evaluation.groups import EVERYONE
from rocsurv.evaluation.influence import limits
from rocsurv.evaluation.performance import ERRORS
from rocsurv.learners.landmark.stack import rows_at
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Ids, Table
from rocsurv.models.scores.auc import auc
from rocsurv.models.scores.brier import BrierScore, brier, risks_of
from rocsurv.models.scores.concordance import icon
from rocsurv.models.scores.importance import importance
from rocsurv.models.scores.score import Score
from rocsurv.models.scores.validate import findings_of, validate

_MOST_IMPORTANT = 20
_TIMES = dict.fromkeys(["landmark", "Time"], "{:g}")
_HEADER = ["Measure", "Estimate", "95% limits", "How to read it"]


@dataclass
class ScoreSections:
    """For one cause. A measure that these data cannot give is named, with the reason."""

    fit: Fit
    data: Table | None
    id: Ids | None
    cause: str | None
    landmarks: Floats | None
    horizon: float
    disclosure: Disclosure  # of the subjects who are scored
    by: Any = None
    _noted: list[str] = field(default_factory=list)

    def parts(self) -> list[Part]:
        parts: list[Part] = []
        makers = {
            "Scores": self._score_parts,
            "Calibration": self._calibration_parts,
            "Importance": self._importance_parts,
        }
        makers |= {} if self.by is None else {"Subgroups": lambda: subgroup_parts(*self.validation)}
        for title, make in makers.items():
            parts += [
                Heading(title if self.cause is None else f"{title}: cause {self.cause}"),
                *self._or_why(make),
            ]
        return parts

    def _or_why(self, make: Callable[[], list[Part]]) -> list[Part]:
        if self.disclosure.cohort.n_subjects < FEWEST:
            return [Paragraph(f"Not available. There are {TOO_FEW} subjects to score.")]
        try:
            return make()
        except RocsurvError as error:
            return [Paragraph(f"Not available. {_reason(error)}")]

    def _notes(self, notes: Iterable[str]) -> list[Part]:
        return [Paragraph(self.disclosure.screened(note)) for note in dict.fromkeys(notes)]

    @property
    def _whom(self) -> dict[str, Any]:
        return {"data": self.data, "id": self.id, "cause": self.cause}

    @property
    def _when(self) -> dict[str, Any]:
        if self.landmarks is None:
            return {"landmark": "entry", "horizon": self.horizon}
        if any(map(is_small, np.bincount(rows_at(self.disclosure.cohort, self.landmarks)[1]))):
            raise RocsurvError("Fewer than five subjects are at risk at a landmark. Choose others.")
        return {"landmark": self.landmarks, "horizon": self.horizon}

    @cached_property
    def brier(self) -> BrierScore:
        """Its value is the mean up to the horizon."""
        return brier(self.fit, **self._when, **self._whom)

    @cached_property
    def validation(self) -> tuple[Label, Findings]:
        label, findings = findings_of(validate(self.fit, **self._when, **self._whom, by=self.by))
        if not can_be_shown(findings):
            raise RocsurvError(TOO_FEW_TO_JUDGE)
        return label, findings

    @property
    def findings(self) -> Findings | None:
        """Those of the validation, if the page has made one."""
        return self.validation[1] if "validation" in vars(self) else None

    def _measures(self, names: dict[str, str]) -> list[list[str]]:
        """Rows for some measures of the validation, under these names."""
        table = rows_of(self.validation[1].performance.table, None, EVERYONE)
        is_several = self.landmarks is not None and len(self.landmarks) > 1
        return [
            _row(
                names[x["measure"]] + (f", from {x['landmark']:g}" if is_several else ""),
                *(x["estimate"], x["lower"], x["upper"], HOW_TO_READ[x["measure"]]),
            )
            for x in table[table["measure"].isin(names)].to_dict("records")
        ]

    def _score_parts(self) -> list[Part]:
        model = model_of(self.fit)
        measures = {} if model.training.schema.repeated else {"Brier score": self._brier, "AUC": self._auc}
        measures |= {"Harrell's or Uno's C": self._at_horizon} if measures else {}
        measures |= {"ICON": self._icon} if model.forecast_range is None else {}
        rows: list[list[str]] = []
        notes, measured = self._noted, []
        for name, measure in measures.items():
            try:
                score, found = measure()
            except RocsurvError as error:
                notes.append(f"There is no {name}. {_reason(error)}")
            else:
                rows, measured = rows + found, [score.measuredOn]
                notes += score.notes
        table: list[Part] = (
            [self._terms(measured[0]), TableBlock(pd.DataFrame(rows, columns=_HEADER))] if rows else []
        )
        return [*table, *self._notes(notes)]

    def _terms(self, measured_on: str) -> Paragraph:
        words = f"Measured on {counted(self.disclosure.cohort.n_subjects, 'subject')} ({measured_on})."
        if model_of(self.fit).training.schema.repeated:
            return Paragraph(words)
        starts = [] if self.landmarks is None else [f"{time:g}" for time in self.landmarks]
        made = f"at the landmark{'s' * (len(starts) > 1)} {first_few(starts, 10)}" if starts else "at entry"
        return Paragraph(
            f"{words} The Brier score, the AUC and the calibration judge forecasts made {made}, "
            f"from what was known by then, over a horizon of {with_unit(f'{self.horizon:g}')}."
        )

    def _brier(self) -> tuple[Score, list[list[str]]]:
        score, rows = self.brier, []
        by_time, how = score.byTime, "Lower is better. Without covariates it is {:.3f}."
        ends = by_time.groupby("landmark").tail(1) if "landmark" in by_time else by_time.tail(1)
        for end in ends.to_dict("records"):
            name = "Brier score at the horizon" + (f", from {end['landmark']:g}" if len(ends) > 1 else "")
            rows.append(_row(name, end["brier"], end["lower"], end["upper"], how.format(end["null"])))
        name = "Mean Brier score up to the horizon"
        rows.append(_row(name, score.value, score.lower, score.upper, how.format(score.null)))
        _, lower, upper = limits(score.skill, score.skillSe, (-np.inf, 1)).values()
        how = "The share of that mean error which the model removes."
        return score, [*rows, _row("Skill", score.skill, lower, upper, how, ".1%")]

    def _auc(self) -> tuple[Score, list[list[str]]]:
        score = auc(self.fit, **self._when, **self._whom)
        return score, [_row("AUC", score.value, score.lower, score.upper, HOW_TO_READ["AUC"])]

    def _at_horizon(self) -> tuple[Score, list[list[str]]]:
        names = {"Harrell": "Harrell's C", "Uno": "Uno's C", "scaled Brier": "Scaled Brier score"}
        return self.brier, self._measures(names)

    def _icon(self) -> tuple[Score, list[list[str]]]:
        score = icon(self.fit, **self._whom)
        how = "How often one who has an event had a higher hazard than another at risk, over all follow-up."
        return score, [_row("ICON", score.value, score.lower, score.upper, how)]

    def _calibration_parts(self) -> list[Part]:
        from rocsurv.display.plots.brier import draw_brier

        score, model = self.brier, model_of(self.fit)
        if any(map(is_small, score.byLandmark["events"])):
            raise RocsurvError("Fewer than five subjects had the event within the horizon.")
        groups = score.calibration().query(f"subjects >= {FEWEST}")
        label = Label(
            model.describe().name + f" for cause {self.cause}" * bool(self.cause), score.measuredOn, ()
        )
        tables = {"calibration": lambda: groups}
        draw = partial(
            draw_brier, label, score.byTime, score.byLandmark, tables, partial(risks_of, score), 0.95
        )
        summary = (
            score.calibrationSummary().drop(columns="se").replace({"measure": {"slope": "logistic slope"}})
        )
        errors = self._measures({"slope": "Calibration slope", **{name: name for name in ERRORS}})
        return [
            Paragraph("The ratio of observed to expected risk should be 1, and so should either slope."),
            TableBlock(summary, formats=_TIMES, floats="{:.3f}"),
            TableBlock(pd.DataFrame(errors, columns=_HEADER)),
            figure(*self.validation),
            *map(Paragraph, held_still_cautions(model)),
            *(
                [Picture.of("Observed against predicted risk", partial(draw, "calibration", FEWEST))]
                if len(groups)
                else []
            ),
            Picture.of("The Brier score by time", partial(draw, "time")),
        ]

    def _importance_parts(self) -> list[Part]:
        found = importance(self.fit, seed=self.fit.seed, progress=False, **self._whom)
        return [
            Paragraph(
                f"How much ICON falls from {found.icon:.3f} when a covariate is permuted among those at "
                "risk. Correlated covariates share their credit."
            ),
            *self._notes(note for note in found.notes if note not in self._noted),
            TableBlock(found.table.head(_MOST_IMPORTANT).rename_axis(None), index=True),
            Picture.of("Each covariate's importance", lambda: found.plot(top=_MOST_IMPORTANT)),
        ]


def _reason(error: RocsurvError) -> str:
    return without_figures(str(error)) or "The function of that name gives the reason."


def _row(name: str, value: float, lower: float, upper: float, how: str, form: str = ".3f") -> list[str]:
    estimate = "" if np.isnan(value) else f"{value:{form}}"
    return [name, estimate, "" if np.isnan(lower) else f"{lower:{form}} to {upper:{form}}", how]
