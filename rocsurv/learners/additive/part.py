"""The additive Cox model as a part of a blend."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rocsurv.core.description import OUT_OF_BAG, Description, Details, Section, Shape
from rocsurv.core.monotone import monotone_signs
from rocsurv.core.readers import Subjects
from rocsurv.core.saved import Arrays, Header
from rocsurv.core.training import Training
from rocsurv.curves.proportional import Spells
from rocsurv.curves.protocols import Part, RowsToExplain, TrainedPart
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import first_few
from rocsurv.learners.additive.fitting import fit_additive, fit_on_half
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.additive.problem import Sample
from rocsurv.learners.additive.saving import read_additive, write_additive
from rocsurv.learners.additive.shapes import coefficient_notes, coefficient_table, effect_sizes, shapes_of

_NAMES = {"smooth": "additive Cox model", "ridge": "ridge Cox model", "cox": "Cox model"}
_MOST_COEFFICIENTS_SHOWN = 40


class AdditivePart(Part):
    """Its periods are the steps in which its effects drift with time."""

    name, label = "additive", "Cox model"

    def __init__(self, training: Training, additive: Additive) -> None:
        self.additive, self.form = additive, training.control["additive"]
        self.covariates, self._training = training.schema.covariates, training
        self.phrase = f"{'an' if self.form == 'smooth' else 'a'} {_NAMES[self.form]}"
        changes = np.flatnonzero(np.diff(additive.phase))
        self.breaks, self.phases = training.timeline.event_times[changes], np.unique(additive.phase)

    @classmethod
    def fit(cls, training: Training, n_jobs: int, progress: bool | None) -> TrainedPart:
        additive = fit_additive(
            _sample(training), training.control["additive"], training.seed, training.stacking
        )
        return cls(training, additive).on_training(training, held_out=True)

    def refit(self, training: Training) -> list[TrainedPart]:
        additive = fit_on_half(_sample(training), self.form, training.stacking)
        return [AdditivePart(training, additive).on_training(training, held_out=False)]

    def on_training(self, training: Training, held_out: bool) -> TrainedPart:
        n_subjects, spells = (
            training.cohort.n_subjects,
            Spells.of(training.intervals, training.timeline.event_times, [self]),
        )
        subjects = Subjects(training.intervals, n_subjects, np.arange(n_subjects) if held_out else None)
        return TrainedPart(self, self.log_risk(subjects, spells.row, spells.periods[0][spells.first]))

    def drop_training(self) -> None:
        self._sizes, self._training = self._sizes, None  # type: ignore[assignment]
        self.additive = replace(self.additive, fold=np.arange(0), held_out=self.additive.held_out[:0])

    def write(self) -> tuple[Header, Arrays]:
        return {}, write_additive(self.additive)

    @classmethod
    def read(cls, training: Training, header: Header, arrays: Arrays, n_jobs: int) -> "AdditivePart":
        return cls(training, read_additive(training, arrays))

    def columns_used(self) -> Integers:
        return self.additive.basis.owner

    def cells_per_subject(self, n_periods: int) -> float:
        return len(self.covariates)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        steady, drift = self.additive.parts(subjects.intervals.values, subjects.training_number_by_row).T
        return steady[row] + self.phases[period] * drift[row]

    def permuted_log_risks(
        self, subjects: Subjects, row: Integers, period: Integers, groups: Booleans
    ) -> Floats:
        numbers = subjects.training_number_by_row
        own, other = (self.additive.by_column(x, numbers).T for x in np.hsplit(subjects.intervals.values, 2))
        steady, drift = (own.sum(axis=1, keepdims=True) + groups @ (other - own)).swapaxes(1, 2)
        return steady[row] + self.phases[period, None] * drift[row]

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """A covariate's Shapley value in a sum is its own shape, less the reference's mean of that shape."""
        at_time = np.array([1.0, self.phases[self.period_at(np.array([contrast.time]))[0]]])
        own, reference = (self.additive.by_column(x) @ at_time for x in (contrast.rows, contrast.reference))
        table = np.zeros((contrast.n_players, len(own)))
        np.add.at(table, contrast.player, (own - contrast.share @ reference).T)
        return table.T

    @cached_property
    def _sizes(self) -> Floats:
        return effect_sizes(self._training.cohort, self.additive)

    def shapes(self) -> list[Shape]:
        return shapes_of(self.covariates, self.additive, self._sizes)

    def describe(self) -> Description:
        kind = _NAMES[self.form]
        return Description(
            f"the {kind}",
            kind[0].upper() + kind[1:],
            lines=[] if self.form == "smooth" else coefficient_notes(self.covariates, self.additive),
            details=self._details,
            leading=self._largest_effects,
            honest_score="Leave out data= to score held-out subjects.",
            measured_on=OUT_OF_BAG,
            shapes=self.shapes,
        )

    def _largest_effects(self) -> str:
        order = np.argsort(-self._sizes, kind="stable")
        largest = first_few((f"{self.covariates[j].name} ({self._sizes[j]:.2f})" for j in order), 4)
        return f"Largest additive effects (SD of log hazard): {largest}" * bool(largest)

    def _details(self) -> Details:
        if self.form == "smooth":
            return Details(sections=[[f"{self._largest_effects()}."]] * bool(self.covariates))
        return Details(findings=[self._coefficients()])

    def _coefficients(self) -> Section:
        table = coefficient_table(self.covariates, self.additive)
        n_more = len(table) - _MOST_COEFFICIENTS_SHOWN
        more = [f"fit.coef has {n_more:,} more rows."] * (n_more > 0)
        return [table.head(_MOST_COEFFICIENTS_SHOWN).reset_index(), *more] if len(table) else []


def _sample(training: Training) -> Sample:
    cohort, covariates = training.cohort, training.schema.covariates
    return Sample(cohort.values, covariates, training.exposure, cohort.subject, monotone_signs(training))
