"""The Aalen-Johansen product: the causes' hazards become the chance of each, and of none."""

from typing import TYPE_CHECKING

import numpy as np

from rocsurv.core.readers import Reader, Subjects
from rocsurv.engine.timeline import Floats

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model


def aalen_johansen(increments: Floats, are_chances: bool = True) -> tuple[Floats, Floats]:
    """Return the chance of being free of any event just before each time, and each cause's step in incidence.

    `increments` are those of the cumulative hazards, with the causes on the first axis and the times on the
    last. Events over a number at risk are chances already. A baseline times a relative risk may pass 1, so
    without `are_chances` the chance of some event is 1 - exp(-total), which the causes share.
    """
    total = increments.sum(axis=0)
    leaving = np.minimum(total, 1.0) if are_chances else -np.expm1(-total)
    event_free = np.ones(total.shape)
    np.cumprod(1 - leaving[..., :-1], axis=-1, out=event_free[..., 1:])
    return event_free, increments * (event_free * leaving / np.where(total > 0, total, 1.0))


def increments_by_cause(model: "Model") -> Reader:
    """Read each cause's hazard increments, as causes x subjects x the event times of all causes."""
    times = model.design.timeline.event_times
    parts = [model.of_cause(cause + 1) for cause in range(len(model.design.schema.causes))]
    readers = [(x.increment_reader(), np.searchsorted(times, x.design.timeline.event_times)) for x in parts]

    def read(subjects: Subjects) -> Floats:
        table = np.zeros((len(parts), subjects.n_subjects, len(times)))
        for of_cause, (reader, columns) in zip(table, readers, strict=True):
            of_cause[:, columns] = reader.read(subjects)
        return table

    return Reader(read, len(parts) * len(times) + max(reader.cells_per_subject for reader, _ in readers))


def risk_reader(model: "Model", cause: int | None) -> Reader:
    """Reads the steps in the incidence of a cause, or of any, at the event times."""
    by_cause, counts_events = increments_by_cause(model), model.counts_events()

    def read(subjects: Subjects) -> Floats:
        steps = aalen_johansen(by_cause.read(subjects), counts_events)[1]
        return steps.sum(axis=0) if cause is None else steps[cause - 1]

    return by_cause._replace(read=read)
