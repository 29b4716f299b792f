"""Competing risks: a model of each cause's hazard, for which the other causes are censoring."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import Description, Details, Section
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.core.training import Training
from rocsurv.curves.incidence import increments_by_cause
from rocsurv.curves.protocols import Model
from rocsurv.engine.timeline import Booleans, Floats, Integers

_MOST_IN_FULL = 2


class CompetingRisks(Model):
    """Its own hazard is that of any event. The models share a seed, and so their samples."""

    def __init__(self, design: Design, models: Sequence[Model]) -> None:
        super().__init__(design, models[0].n_jobs)
        self.cause_models, self.smoothing = models, Smoothing.of_causes([model.smoothing for model in models])
        self.holds_out = models[0].holds_out

    def drop_training(self) -> None:
        self.cause_models = [model.without_training() for model in self.cause_models]

    def of_cause(self, cause: int) -> Model:
        return self.cause_models[cause - 1]

    def refit(self, half: HalfSample) -> "Refit[CompetingRisks]":
        training, refits = half.training(self.training), [model.refit(half) for model in self.cause_models]
        twins = [
            CompetingRisks(training, models) for models in zip(*(each.twins for each in refits), strict=True)
        ]
        return Refit(tuple(twins), max(each.noise_share for each in refits), refits[0].widening)

    def counts_events(self) -> bool:
        return all(model.counts_events() for model in self.cause_models)

    def columns_used(self) -> Integers:
        return reduce(np.union1d, [model.columns_used() for model in self.cause_models])

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return reduce(np.logical_and, [model.can_hold_out(subjects) for model in self.cause_models])

    def increment_reader(self) -> Reader:
        by_cause = increments_by_cause(self)
        return by_cause._replace(read=lambda subjects: by_cause.read(subjects).sum(axis=0))

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        readers = [
            x.hazard_reader(times, smoothing.of_cause(k), leave_out)
            for k, x in enumerate(self.cause_models, 1)
        ]

        def read(subjects: Subjects) -> Floats:
            return reduce(np.add, (reader.read(subjects) for reader in readers))

        return Reader(read, max(reader.cells_per_subject for reader in readers))

    def describe(self) -> Description:
        each = dict(
            zip(self.design.schema.headings, (model.describe() for model in self.cause_models), strict=True)
        )
        first = next(iter(each.values()))

        def details() -> Details:
            found = {label: described.details() for label, described in each.items()}
            opening = next(iter(found.values()))
            settings = [x for x in opening.settings if all(x in model.settings for model in found.values())]
            settings += [
                f"{k}: {x}" for k, model in found.items() for x in model.settings if x not in settings
            ]
            return opening._replace(
                settings=settings,
                sections=_headed({label: x.sections for label, x in found.items()}),
                findings=_headed({label: x.findings for label, x in found.items()}),
                is_worth_scoring=any(x.is_worth_scoring for x in found.values()),
            )

        return first._replace(
            title=f"{first.title}, for each cause",
            lines=_merged({label: x.lines for label, x in each.items()}),
            machinery=_merged({label: x.machinery for label, x in each.items()}) + self._differences(),
            held_out=_listed({label: "".join(x.held_out) for label, x in each.items()}),
            leading=lambda: "\n".join(_listed({label: x.leading() for label, x in each.items()})),
            details=details,
            trees=(),
            tuning=None,
            shapes=None,
        )

    def _differences(self) -> list[str]:
        shared = shared_controls(self.cause_models)
        names = [
            name
            for name in self.design.control
            if name not in shared or (name == "h" and self.smoothing.by_cause)
        ]
        if not names:
            return []
        first = self.design.schema.causes[0]
        return [
            f"Controls differ by cause ({', '.join(names)}): see fit.cause({first!r}).control and .bandwidth"
        ]


def _merged(by_cause: dict[str, Sequence[str]]) -> list[str]:
    """The lines that all causes have, and then each one's own."""
    first, *others = by_cause.values()
    shared = [line for line in first if all(line in other for other in others)]
    return shared + [f"{k}. {line}" for k, lines in by_cause.items() for line in lines if line not in shared]


def _listed(by_cause: dict[str, str]) -> list[str]:
    """Give each cause's line. Many causes have the words before the colon, which they share, said once."""
    lines = {label: line for label, line in by_cause.items() if line}
    openings = {line.partition(": ")[0] for line in lines.values()}
    if len(lines) <= _MOST_IN_FULL or len(openings) > 1:
        return [f"{label}. {line}" for label, line in lines.items()]
    return [f"{min(openings)}:", *(f"  {label}: {line.partition(': ')[2]}" for label, line in lines.items())]


def _headed(by_cause: dict[str, Sequence[Section]]) -> list[Section]:
    sections: list[Section] = []
    for label, own in by_cause.items():
        sections += [[f"{label}:", *own[0]], *own[1:]] if own else []
    return sections


def shared_controls(models: Sequence[Model]) -> Control:
    """Return the controls that have the same value in all the models."""
    first, *others = (model.design.control for model in models)
    return {
        name: x
        for name, x in first.items()
        if all(np.array_equal(x, ({name: x} | each)[name]) for each in others)
    }


def for_each_cause(training: Training, fit: Callable[[Training], Model]) -> Model:
    """Fit the one hazard or, with competing risks, each cause's hazard with the others as censoring."""
    causes = range(1, len(training.schema.causes) + 1)
    if not causes:
        return fit(training)
    models = [fit(training.of_cause(cause)) for cause in causes]
    # Tuning may have chosen the same value for every cause.
    training.control |= {name: x for name, x in shared_controls(models).items() if x is not None}
    return CompetingRisks(training, models)
