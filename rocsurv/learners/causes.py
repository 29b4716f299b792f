"""Competing risks: a model of each cause's hazard, for which the other causes are censoring."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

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
        self.n_jobs, self.smoothing = parts[0].n_jobs, parts[0].smoothing

    def of_cause(self, cause: int) -> Model:
        return self.parts[cause - 1]

    def refit(self, half: Half) -> "Refit[Competing]":
        return self.refit_by(half, lambda part: part.refit(half))

    def refit_by(self, half: Half, refit: Callable[[Model], Refit[Model]]) -> "Refit[Competing]":
        design, refits = half.design(self.design), [refit(part) for part in self.parts]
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
        readers = [part.hazard_reader(times, smoothing, leave_out) for part in self.parts]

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
            return found[self.design.schema.causes[0]]._replace(sections=sections)

        return first._replace(
            title=f"{first.title}, for each cause",
            lines=shared + own,
            details=details,
            trees=(),
            tuning=None,
            shapes=None,
        )


def for_each_cause(design: Design, fit: Callable[[Design], Model]) -> Model:
    """What `fit` gives, unless there are competing risks."""
    causes = range(1, len(design.schema.causes) + 1)
    return Competing(design, [fit(design.of_cause(cause)) for cause in causes]) if causes else fit(design)
