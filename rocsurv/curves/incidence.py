"""The Aalen-Johansen product: the causes' hazards become the chance of each, and of none."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rocsurv.core.readers import Reader, Subjects
from rocsurv.engine.states import product_integral
from rocsurv.engine.timeline import Floats

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model


def aalen_johansen(increments: Floats, are_chances: bool = True) -> tuple[Floats, Floats]:
    """Return the chance of being free of any event just before each time, and each cause's step in incidence.

    It is `product_integral` for competing risks. The causes are on the first axis, and the times on the last.
    """
    n_causes, *middle, n_times = increments.shape
    ends, initial = np.outer([0, 1], np.arange(1, n_causes + 1)), np.eye(n_causes + 1, 1)
    increments = increments.reshape(n_causes, math.prod(middle), n_times)
    occupancy, flows = product_integral(increments, ends, initial.repeat(increments.shape[1], 1), are_chances)
    return occupancy[0, :, :-1].reshape(*middle, n_times), flows.reshape(n_causes, *middle, n_times)


def increments_by_cause(model: "Model") -> Reader:
    """Read each cause's hazard increments, as causes x subjects x the event times of all causes."""
    times = model.design.timeline.event_times
    parts = [model.of_cause(cause + 1) for cause in range(len(model.design.schema.causes))]
    readers = [
        (
            model.reader_of_cause(k, x.increment_reader()),
            np.searchsorted(times, x.design.timeline.event_times),
        )
        for k, x in enumerate(parts, 1)
    ]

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
