"""The Aalen-Johansen product: the causes' hazards become the chance of each, and of none."""

import numpy as np

from rocsurv.core.protocols import HazardModel
from rocsurv.core.readers import Reader, Subjects
from rocsurv.engine.timeline import Floats


def increments_by_cause(model: HazardModel) -> Reader:
    """Reads causes x subjects x the event times of all causes."""
    times = model.design.timeline.event_times
    parts = [model.of_cause(cause + 1) for cause in range(len(model.design.schema.causes))]
    readers = [(x.increment_reader(), np.searchsorted(times, x.design.timeline.event_times)) for x in parts]

    def read(subjects: Subjects) -> Floats:
        table = np.zeros((len(parts), subjects.n_subjects, len(times)))
        for of_cause, (reader, columns) in zip(table, readers, strict=True):
            of_cause[:, columns] = reader.read(subjects)
        return table

    return Reader(read, len(parts) * len(times) + max(reader.cells_per_subject for reader, _ in readers))


def risk_reader(model: HazardModel, cause: int | None) -> Reader:
    """Reads the steps in the incidence of a cause, or of any, at the event times."""
    by_cause, counts_events = increments_by_cause(model), model.counts_events()

    def read(subjects: Subjects) -> Floats:
        increments = by_cause.read(subjects)
        total = increments.sum(axis=0)
        # A share of a risk set is a chance already. A baseline times a relative risk may pass 1.
        leaving = np.minimum(total, 1.0) if counts_events else -np.expm1(-total)
        steps = leaving.copy()
        steps[:, 1:] *= np.cumprod(1 - leaving[:, :-1], axis=1)
        return steps if cause is None else steps * increments[cause - 1] / np.where(total > 0, total, 1.0)

    return by_cause._replace(read=read)
