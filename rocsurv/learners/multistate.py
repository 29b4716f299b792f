"""A multi-state model: from each state, the transitions out of it are competing risks."""

from collections.abc import Callable, Sequence

import numpy as np

from rocsurv.core.control import BLEND_CONTROLS
from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.monotone import resolve_monotone
from rocsurv.core.readers import Reader, Subjects
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.states import owners_of_stays
from rocsurv.engine.timeline import Booleans, Integers
from rocsurv.errors import counted
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.cox.estimation import CoxProblem, Method
from rocsurv.learners.cox.matrix import ModelMatrix
from rocsurv.learners.cox.model import CoxModel, DataRows

# A blend is weighed by held-out fit, which fewer subjects with the transition cannot guide.
_FEWEST_FOR_A_BLEND = 10


class MultiState(CompetingRisks):
    """Its causes are the transitions. In each one's model, every stay in the state it leaves is a subject."""

    def __init__(self, design: Design, models: Sequence[Model]) -> None:
        super().__init__(design, models)
        self.holds_out = any(model.holds_out for model in models)
        self.n_jobs = next((model.n_jobs for model in models if model.holds_out), self.n_jobs)

    def counts_events(self) -> bool:
        """As in R, a Cox model's increments are taken for chances."""
        return "additive" not in self.design.control

    def describe(self) -> Description:
        """It is titled after the model of its commonest transition, since a rare one's may be simpler."""
        usual = self.cause_models[int(np.argmax(self.design.counts.events))].describe()
        described = super().describe()
        notes = [
            f"{heading} has {counted(n, 'event')}, too few for covariates, so everyone shares its hazard"
            for heading, n, model in zip(
                self.design.schema.headings, self.design.counts.events, self.cause_models, strict=True
            )
            if _lacks_covariates(model)
        ]
        return described._replace(
            name=usual.name,
            title=f"{usual.title}, for each transition",
            lines=[*described.lines, *notes],
            measured_on=usual.measured_on,
            cautions=usual.cautions,
        )

    def _owners(self, cause: int) -> Integers:
        """Return the subject behind each of a transition's own subjects."""
        space = self.design.schema.state_space("A transition")
        return owners_of_stays(self.training.cohort, space.transitions[cause - 1][0])

    def _stand_ins(self, cause: int) -> Integers:
        """Return for each training subject a stay that is held out with it, or -1 if the model saw none."""
        unit, owner = self.training.cohort.unit, self._owners(cause)
        stay = np.full(unit.max() + 1, -1)
        stay[unit[owner]] = np.arange(len(owner))
        return stay[unit]

    def can_hold_out(self, subjects: Integers) -> Booleans:
        found = np.ones(len(subjects), dtype=bool)
        for cause, model in enumerate(self.cause_models, 1):
            stay = self._stand_ins(cause)[subjects]
            found[stay >= 0] &= model.can_hold_out(stay[stay >= 0])
        return found

    def reader_of_cause(self, cause: int, reader: Reader) -> Reader:
        if not (self.has_training and self.holds_out):
            return reader
        stand_ins = self._stand_ins(cause)

        def read(subjects: Subjects) -> np.ndarray:
            if subjects.in_training is None:
                return reader.read(subjects)
            stay = stand_ins[subjects.in_training]
            seen, unseen = subjects._replace(in_training=stay), subjects._replace(in_training=None)
            parts = [(seen, stay >= 0), (unseen, stay < 0)]
            table = np.concatenate([reader.read(each.where(kept)) for each, kept in parts if kept.any()])
            return table[np.argsort(np.argsort(stay < 0, kind="stable"))]

        return reader._replace(read=read)

    def refit(self, half: HalfSample) -> "Refit[CompetingRisks]":
        refits = []
        for cause, model in enumerate(self.cause_models, 1):
            own, cohort = half._replace(kept=half.kept[self._owners(cause)]), model.training.cohort
            has_events = own.kept[cohort.subject[cohort.event]].any()
            refits.append(model.refit(own) if has_events else Refit((_without_events(model),)))
        twins = [
            MultiState(self.design, [each.twins[k % len(each.twins)] for each in refits])
            for k in range(max(len(each.twins) for each in refits))
        ]
        return Refit(tuple(twins), max(x.noise_share for x in refits), max(x.widening for x in refits))


def _lacks_covariates(model: Model) -> bool:
    if not isinstance(model, CoxModel) or model.matrix.terms:
        return False
    return len(model.matrix.covariates) > len(model.matrix.stratifiers) + len(model.matrix.offsets)


def _without_events(model: Model) -> Model:
    """Stand in for the refit on a half that lacks a transition. For a blend's, that is a rare accident."""
    if not isinstance(model, CoxModel):
        return model
    return CoxModel(model.training, model.part, 0 * model.increments, model.estimates, model.method)


def for_each_transition(training: Training, fit: Callable[[Training], Model]) -> MultiState:
    return MultiState(training, [fit(training.of_cause(k + 1)) for k in range(len(training.schema.causes))])


def blend_transitions(whole: Training, fit: Callable[[Training], Model]) -> MultiState:
    """A transition that few subjects make gets Nelson and Aalen's estimate, as a Cox model with no terms."""

    def fit_one(training: Training) -> Model:
        cohort, schema = training.cohort, training.schema
        if len(np.unique(cohort.unit[cohort.subject[cohort.event]])) >= _FEWEST_FOR_A_BLEND:
            return fit(training)
        training.control = {x: y for x, y in training.control.items() if x not in BLEND_CONTROLS}
        matrix = ModelMatrix(
            schema.covariates, (), (), (), np.empty((1, 0)), np.zeros(len(schema.covariates))
        )
        model = CoxModel.fit(CoxProblem(training, matrix, Method("efron", False, 1.0)), matrix)
        model.rows = DataRows(
            cohort.ids[cohort.subject], np.arange(len(cohort.stop)), cohort.start, cohort.stop
        )
        return model

    whole.control["monotone"] = resolve_monotone(whole.control["monotone"], whole.schema)
    return for_each_transition(whole, fit_one)
