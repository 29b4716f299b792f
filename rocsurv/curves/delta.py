"""The delta method, for models that know the errors of their increments.

What is read at a time t changes with an earlier increment at the rate a - c, where `a` belongs to that
increment and c to t. Its variance is thus a quadratic in c, whose coefficients are running sums.
"""

from typing import TYPE_CHECKING

import numpy as np

from rocsurv.core.readers import Reader, Subjects
from rocsurv.curves.incidence import aalen_johansen, increments_by_cause
from rocsurv.engine.timeline import Floats, Integers

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model


def error_readers(model: "Model") -> list[tuple[Floats, Reader]]:
    """Return each cause's event times and `error_reader`, or nothing if the model has none."""
    found = [(x.design.timeline.event_times, x.error_reader()) for x in model.cause_models or [model]]
    return [(times, reader) for times, reader in found if reader is not None]


def _rates(model: "Model", type: str, cause: int | None, subjects: Subjects) -> Floats:
    """Return `a`, as causes x subjects x event times. c is 0 for "cumhaz", and otherwise the estimate."""
    timeline, n_causes = model.design.timeline, len(model.cause_models) or 1
    shape = n_causes, subjects.n_subjects, len(timeline.event_times)
    is_read = np.array([cause in (None, k + 1) for k in range(n_causes)], dtype=float)[:, None, None]
    if type == "cumhaz":
        return np.broadcast_to(is_read, shape)
    reader = increments_by_cause(model) if model.cause_models else model.increment_reader()
    increments = reader.read(subjects).reshape(shape)
    before, steps = aalen_johansen(increments, are_chances=False)
    if type == "rmst":
        areas = np.cumsum(before * np.diff(timeline.event_times, prepend=timeline.origin), axis=1)
        return np.broadcast_to(areas, shape)
    total = increments.sum(axis=0).clip(min=1e-300)
    leaving, share = -np.expm1(-total) / total, (is_read * increments).sum(axis=0) / total
    so_far = np.cumsum((is_read * steps).sum(axis=0), axis=1)
    return before * (is_read * leaving + share * (np.exp(-total) - leaving)) + so_far


def moment_reader(model: "Model", type: str, cause: int | None, power: int, ends: Integers) -> Reader:
    """Read, over the first `ends[j]` increments, the part of the variance that has `a` to this power."""
    readers = error_readers(model)

    @np.errstate(over="ignore")  # where a coefficient ran away, the variance is rightly infinite
    def read(subjects: Subjects) -> Floats:
        table = np.zeros((subjects.n_subjects, len(ends)))
        for (times, reader), rates in zip(readers, _rates(model, type, cause, subjects), strict=True):
            columns, errors = np.searchsorted(model.design.timeline.event_times, times), reader.read(subjects)
            left, right = (errors * rates[:, columns, None] if power > k else errors for k in (0, 1))
            shared = np.cumsum(left[..., 1:], axis=1) * np.cumsum(right[..., 1:], axis=1)
            sums = np.cumsum(left[..., 0] * right[..., 0], axis=1) + shared.sum(axis=2)
            table += np.pad(sums, ((0, 0), (1, 0)))[:, np.searchsorted(columns, ends)]
        return table

    return Reader(read, sum(reader.cells_per_subject for _, reader in readers))
