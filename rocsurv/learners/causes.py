"""Competing risks: a model of each cause's hazard, for which the other causes are censoring."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import Description, Details, Section
from rocsurv.core.design import Design
from rocsurv.core.halves import Half, Refit
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.curves.incidence import increments_by_cause
from rocsurv.curves.landmark import Model
from rocsurv.engine.timeline import Booleans, Floats, Integers


class Competing(Model):
    """Its own hazard is that of any event. The parts share a seed, and so their samples."""

    def __init__(self, design: Design, parts: Sequence[Model]) -> None:
        self.design, self.parts = design, parts
        self.n_jobs, self.smoothing = parts[0].n_jobs, Smoothing.of_causes([part.smoothing for part in parts])

    def of_cause(self, cause: int) -> Model:
        return self.parts[cause - 1]

    def cause_models(self) -> Sequence[Model]:
        return self.parts

    def refit(self, half: Half) -> "Refit[Competing]":
        design, refits = half.design(self.design), [part.refit(half) for part in self.parts]
        twins = [Competing(design, parts) for parts in zip(*(each.twins for each in refits), strict=True)]
        return Refit(tuple(twins), max(each.noise_share for each in refits), refits[0].widening)

    def counts_events(self) -> bool:
        return all(part.counts_events() for part in self.parts)

    def columns_used(self) -> Integers:
        return reduce(np.union1d, [part.columns_used() for part in self.parts])

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return reduce(np.logical_and, [part.can_hold_out(subjects) for part in self.parts])

    def increment_reader(self) -> Reader:
        by_cause = increments_by_cause(self)
        return by_cause._replace(read=lambda subjects: by_cause.read(subjects).sum(axis=0))

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        readers = [
            x.hazard_reader(times, smoothing.of_cause(k), leave_out) for k, x in enumerate(self.parts, 1)
        ]

        def read(subjects: Subjects) -> Floats:
            return reduce(np.add, (reader.read(subjects) for reader in readers))

        return Reader(read, max(reader.cells_per_subject for reader in readers))

    def describe(self) -> Description:
        each = dict(zip(self.design.schema.causes, (part.describe() for part in self.parts), strict=True))
        first, *others = each.values()
        shared = [line for line in first.lines if all(line in other.lines for other in others)]
        own = [
            f"Cause {label}. {line}" for label, x in each.items() for line in x.lines if line not in shared
        ]

        def details() -> Details:
            found = {label: described.details() for label, described in each.items()}
            sections: list[Section] = []
            for label, part in found.items():
                opening, *rest = part.sections or [[]]
                sections += [[f"Cause {label}:", *opening], *rest]
            opening = next(iter(found.values()))
            settings = [x for x in opening.settings if all(x in part.settings for part in found.values())]
            settings += [
                f"Cause {k}: {x}" for k, part in found.items() for x in part.settings if x not in settings
            ]
            return opening._replace(settings=settings, sections=sections)

        return first._replace(
            title=f"{first.title}, for each cause",
            lines=shared + own + self._differences(),
            details=details,
            trees=(),
            tuning=None,
            shapes=None,
        )

    def _differences(self) -> list[str]:
        shared = shared_controls(self.parts)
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


def shared_controls(models: Sequence[Model]) -> Control:
    """Return the controls that have the same value in all the models."""
    first, *others = (model.design.control for model in models)
    return {name: x for name, x in first.items() if all(np.array_equal(x, each[name]) for each in others)}


def for_each_cause(design: Design, fit: Callable[[Design], Model]) -> Model:
    """What `fit` gives, unless there are competing risks."""
    causes = range(1, len(design.schema.causes) + 1)
    if not causes:
        return fit(design)
    parts = [fit(design.of_cause(cause)) for cause in causes]
    design.control |= shared_controls(parts)  # tuning may have chosen the same value for every cause
    return Competing(design, parts)
