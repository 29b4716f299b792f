"""Curves from hazards that are constant between some times, and so have no jumps to wait for."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rocsurv.core.readers import Reader, Subjects
from rocsurv.curves.landmark import last_rows_by
from rocsurv.curves.reading import read_table
from rocsurv.engine.timeline import Floats, Integers, Intervals

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model

# Events at time 0 have the piece (0, INSTANT] to themselves, so that a landmark at 0 comes after them.
INSTANT = 1e-100
_MOST_LEAVING = 1e6  # a state's cumulative hazard in a piece: any more would only lose precision


class ConstantHazards(NamedTuple):
    """Some subjects' follow-up, as subjects x pieces in which every hazard is constant.

    A subject's last piece has no end and no hazard. Any after it are padding, and start at infinity.
    """

    start: Floats
    length: Floats  # 0 for the last
    rates: Floats  # with the causes on a first axis

    def _at(self, times: Floats) -> tuple[tuple[Integers, Integers], Floats]:
        """Return the piece of each time, which has a row for each subject, and the time since its start."""
        owner, place = np.nonzero(np.isfinite(self.start))
        subject, times = np.indices(times.shape)[0], np.maximum(np.nan_to_num(times), INSTANT)
        found = last_rows_by(owner, self.start[owner, place], subject.ravel(), times.ravel())
        cells = subject, place[found].reshape(times.shape)
        return cells, (times - self.start[cells]).clip(min=0)

    def _rate(self, cause: int | None) -> Floats:
        return self.rates.sum(axis=0) if cause is None else self.rates[cause - 1]

    def cumulative_hazard(self, times: Floats, cause: int | None) -> Floats:
        rate, (cells, since) = self._rate(cause), self._at(times)
        return _before(rate * self.length)[cells] + rate[cells] * since

    def _integral(self, times: Floats, factor: Floats) -> Floats:
        """Integrate the chance of being free of any event, times a factor that is constant in each piece."""
        total, (cells, since) = self._rate(None), self._at(times)
        factor = factor * np.exp(-_before(total * self.length))
        whole = factor * _mean_stay(total, self.length)
        return _before(whole)[cells] + factor[cells] * _mean_stay(total[cells], since)

    def incidence(self, times: Floats, cause: int) -> Floats:
        return self._integral(times, self._rate(cause)).clip(max=1)

    def restricted_means(self, horizons: Floats) -> Floats:
        return self._integral(horizons, np.ones(self.start.shape))

    def time_to_reach(self, levels: Floats) -> Floats:
        """Return when the cumulative hazard of any event reaches each level, or NaN if it never does.

        The levels are the same for all subjects, or a row for each.
        """
        total, subject = self._rate(None), np.arange(len(self.start))[:, None]
        before = _before(total * self.length)
        cells = subject, np.column_stack([(before < x.reshape(-1, 1)).sum(axis=1) - 1 for x in levels.T])
        rate = np.where(total[cells] > 0, total[cells], np.nan)
        return self.start[cells] + (levels - before[cells]) / rate

    def occupancy(self, ends: Integers, initial: Floats, times: Floats, is_summed: bool) -> Floats:
        """Return the chance of each state, or the time spent in it, as states x subjects x times.

        The causes are transitions. `ends` and `initial` are as for `product_integral`.
        """
        n_states, (cells, since) = len(initial), self._at(times)
        held = np.zeros((*self.start.shape, 1, n_states * (1 + is_summed)))
        held[:, 0, 0, :n_states] = initial.T
        whole = _transition_matrices(self.rates, self.length, ends, n_states, is_summed)
        for piece in range(1, self.start.shape[1]):
            held[:, piece] = held[:, piece - 1] @ whole[:, piece - 1]
        found = held[cells] @ _transition_matrices(self.rates[:, *cells], since, ends, n_states, is_summed)
        return np.moveaxis(found[..., 0, -n_states:], -1, 0)


def _transition_matrices(
    rates: Floats, length: Floats, ends: Integers, n_states: int, is_summed: bool
) -> Floats:
    """Exponentiate each piece's generator. With `is_summed`, as many states again gather the time in each."""
    from scipy.linalg import expm

    generator = np.zeros((*length.shape, *[n_states * (1 + is_summed)] * 2))
    generator[..., *ends] = np.moveaxis(rates * length, 0, -1)
    leaving, own = generator.sum(axis=-1, keepdims=True), np.arange(n_states)
    generator *= _MOST_LEAVING / np.maximum(leaving, _MOST_LEAVING)
    generator[..., own, own] = -generator.sum(axis=-1)[..., own]
    if is_summed:
        generator[..., own, own + n_states] = length[..., None]
    return expm(generator)


def _before(steps: Floats) -> Floats:
    sums = np.zeros(steps.shape)
    np.cumsum(steps[:, :-1], axis=1, out=sums[:, 1:])
    return sums


def _mean_stay(rate: Floats, length: Floats) -> Floats:
    """The time free of an event that is expected in a piece, for one who starts it."""
    return np.where(rate > 0, -np.expm1(-rate * length) / np.where(rate > 0, rate, 1.0), length)


def read_pieces(
    model: "Model", subjects: Subjects, n_columns: int, reduce: Callable[[slice, ConstantHazards], Floats]
) -> Floats:
    """Return a row for each subject, of what `reduce` makes of each chunk. A last row must have no end."""
    hazards: Sequence[Model] = model.cause_models or [model]
    bounds = np.unique(np.concatenate([[0.0, np.inf], *(each.changes() for each in hazards)]))
    readers = [each.rate_reader(bounds[1:-1]) for each in hazards]
    rows_each = max(len(subjects.intervals.start) / max(subjects.n_subjects, 1), 1)
    cells = rows_each * len(hazards) * len(bounds) + n_columns + readers[0].cells_per_subject
    reader = Reader(partial(_pieces, bounds, readers), cells)  # type: ignore[arg-type]
    return read_table(reader, subjects, model.n_jobs, n_columns, reduce)  # type: ignore[arg-type]


def _pieces(bounds: Floats, readers: Sequence[Reader], subjects: Subjects) -> ConstantHazards:
    subject, start, stop, values = subjects.intervals
    low, high = np.maximum(bounds[:-1], start[:, None]), np.minimum(bounds[1:], stop[:, None])
    row, piece = np.nonzero(low < high)
    # Each row is read as a subject of its own, at the end of every piece that it meets.
    reach = bounds[np.searchsorted(bounds, stop).clip(max=len(bounds) - 1)]
    rows = Subjects(Intervals(np.arange(len(start)), start, reach, values), len(start))
    owner = subject[row]
    cells = owner, np.arange(len(owner)) - np.searchsorted(owner, owner)
    shape = subjects.n_subjects, cells[1].max(initial=0) + 1
    pieces = ConstantHazards(np.full(shape, np.inf), np.zeros(shape), np.zeros((len(readers), *shape)))
    pieces.start[:, 0] = 0.0
    pieces.start[cells] = low[row, piece]
    pieces.length[cells] = np.nan_to_num((high - low)[row, piece], posinf=0.0)
    for rates, reader in zip(pieces.rates, readers if len(row) else (), strict=False):
        rates[cells] = np.pad(reader.read(rows), [(0, 0), (0, 1)])[row, piece]
    return pieces
