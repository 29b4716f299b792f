"""Cuts on a numeric covariate, in its own units.

A cut on ranks is a different value at each time. It is read at the grid times, since the last few
subjects at risk would stretch its range without meaning, and its typical value is the median of those.
A fixed cut is shown exactly, so that its rule can be applied by hand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rocsurv.core.resolve import observed_values, rows_read
from rocsurv.core.training import Training
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.engine.trees import COVARIATE, Tree

_MOST_STEPS = 20


class ValueRange(NamedTuple):
    """The values of a covariate that lie between two cuts, in words."""

    words: str  # to follow the covariate's name: "= 70", "below 3.2", "3.2 to under 5.1"
    when_empty: str = ""  # "empty after about time 12", if ties can make the two cuts meet
    is_typical: bool = True  # False if the typical cuts meet, so that the words are for other times


@dataclass(frozen=True)
class Thresholds:
    """The values at which one tree cuts one numeric covariate. A cut on ranks has a value at each time."""

    times: Floats
    cuts: dict[int, Floats]  # by cut: the lowest value that goes right, at each time
    steps: Floats  # every value, if it is a score or a count; otherwise none
    is_rank: bool
    digits: int

    def show(self, value: float) -> str:
        return _rounded(value, self.digits)

    def is_above(self, values: Floats, cut: int) -> Booleans:
        """Which values go right at the typical place of a cut."""
        return values >= _typical(self.cuts[cut])

    def between(self, lower: int | None, upper: int | None) -> ValueRange:
        """Describe the values that go right at the cut `lower` and left at the cut `upper`."""
        # No bound is NaN, not infinity, which a covariate may hold.
        low = np.full(len(self.times), np.nan) if lower is None else self.cuts[lower]
        high = np.full(len(self.times), np.nan) if upper is None else self.cuts[upper]
        is_open = ~(low >= high)
        if not is_open.any():
            return ValueRange(f"= {self.show(_typical(low))}", "nearly always empty", is_typical=False)
        is_typical = not _typical(low) >= _typical(high)
        read = np.ones_like(is_open) if is_typical else is_open
        words = self._words(_typical(low[read]), _typical(high[read]))
        return ValueRange(words, self._when_empty(is_open), is_typical)

    def _words(self, low: float, high: float) -> str:
        inside = self.steps[~((self.steps < low) | (self.steps >= high))]
        if len(inside) == 1:
            return f"= {self.show(inside[0])}"
        if np.isnan(high):
            return f"at least {self.show(low)}"
        if np.isnan(low):
            return f"at most {self.show(inside[-1])}" if len(inside) else f"below {self.show(high)}"
        if len(inside):
            return f"{self.show(low)} to {self.show(inside[-1])}"
        digits = _enough_digits(np.array([low, high]), self.digits)
        return f"{_rounded(low, digits)} to under {_rounded(high, digits)}"

    def _when_empty(self, is_open: np.ndarray) -> str:
        if is_open.all():
            return ""
        at = np.flatnonzero(is_open)
        if at[-1] - at[0] >= len(at):
            return "empty at times"
        first, last = show_times(self.times[at[[0, -1]]])
        if is_open[0]:
            return f"empty after about time {last}"
        if is_open[-1]:
            return f"empty before about time {first}"
        return f"empty except around time {first if first == last else f'{first} to {last}'}"


class FixedThresholds(Thresholds):
    """Cuts that do not move. Each is the highest value that goes left, and `steps` is the lowest seen."""

    def show(self, value: float) -> str:
        return repr(float(value)).removesuffix(".0")

    def is_above(self, values: Floats, cut: int) -> Booleans:
        return values > self.cuts[cut][0]

    def between(self, lower: int | None, upper: int | None) -> ValueRange:
        if lower is None and upper is not None and self.cuts[upper][0] == self.steps[0] == 0:
            return ValueRange("= 0")
        bounds = [(words, cut) for words, cut in (("above", lower), ("at most", upper)) if cut is not None]
        return ValueRange(" and ".join(f"{words} {self.show(self.cuts[cut][0])}" for words, cut in bounds))


def thresholds_by_column(training: Training, tree: Tree, digits: int) -> dict[int, Thresholds]:
    """Turn the cuts on each numeric covariate that the tree splits on into its own units."""
    timeline, ranking, times = training.timeline, training.splitting.ranking, training.splitting.grid.times
    at_grid = replace(
        ranking,
        reference_times=timeline.reference_times[
            timeline.stretch[timeline.at(training.splitting.grid.read_at)]
        ],
    )
    columns, rows = tree.nodes[tree.splits, COVARIATE], rows_read(training.cohort)
    cut_of_split = tree.cuts[tree.splits]
    on_values = cut_of_split < ranking.n_bins[columns]  # the others ask only whether a value is missing
    by_column: dict[int, Thresholds] = {}
    for column in np.unique(columns[on_values]).tolist():
        if training.schema.covariates[column].levels:
            continue
        made = cut_of_split[on_values & (columns == column)].tolist()
        values = observed_values(training.cohort.values[rows, column])
        if training.control["cuts"] == "fixed":
            fixed = {cut: ranking.discrete_values[column][cut - 1 : cut] for cut in made}
            by_column[column] = FixedThresholds(times[:1], fixed, values[:1], False, digits)
            continue
        is_rank = column not in ranking.discrete_values
        if is_rank:
            thresholds = at_grid.thresholds(np.array([column]))[:, 0]
        else:
            thresholds = np.broadcast_to(values[1:], (len(times), len(values) - 1))
        is_known = ~np.isnan(thresholds[:, 0])  # not where everyone's value is missing
        if not is_known.any():
            thresholds, is_known = np.full(thresholds.shape, values[-1]), ~is_known
        cuts = {cut: thresholds[is_known, cut - 1] for cut in made}
        steps = values if not is_rank or len(values) <= _MOST_STEPS else values[:0]
        told_apart = np.array([values[0], values[-1], *map(_typical, cuts.values())])
        if len(steps):
            told_apart = np.append(told_apart, steps[np.searchsorted(steps, told_apart) - 1])
        by_column[column] = Thresholds(
            times[is_known], cuts, steps, is_rank, _enough_digits(told_apart, digits)
        )
    return by_column


def show_times(times: Floats) -> list[str]:
    digits = _enough_digits(times, 2)
    return [_rounded(time, digits) for time in times]


def _typical(values: Floats) -> float:
    """The lower median, which is a value that someone had."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _enough_digits(values: Floats, digits: int) -> int:
    """Return how many significant digits tell the values apart, but no fewer than `digits`."""
    distinct = np.unique(values)
    while digits < 17 and len({_rounded(value, digits) for value in distinct}) < len(distinct):
        digits += 1
    return digits


def _rounded(value: float, digits: int) -> str:
    """Round to so many significant digits, but never round whole digits away: a year stays 1987."""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"
