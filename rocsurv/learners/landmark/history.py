"""A history up to a landmark, as one row of covariates. vignettes/method.md gives the formulas."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rocsurv.curves.landmark import known_from
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.data.followup.missing import are_equal
from rocsurv.data.formula.terms import MEASURED
from rocsurv.engine.timeline import Booleans, Floats, Integers, slack
from rocsurv.errors import first_few

Summary = Literal["mean", "change", "elapsed"]
LANDMARK, _SINCE_VISIT = "(landmark)", "(time since visit)"

MOST_MARKERS = 30  # since the additive part costs the cube of its columns
_FEWEST_WHO_CHANGE = 5
_MEMORIES_IN_HORIZON = 4
_KNOT_SCORES = np.linspace(-3, 3, 40)
_DIGITS = 9  # so that rounding breaks no ties


class Marker(NamedTuple):
    """A covariate that changes. It is summarized in normal scores, which no outlier can sway."""

    column: int
    knots: Floats  # rising values
    scores: Floats  # rising, by knot


@dataclass(frozen=True)
class Summaries:
    """The columns are the last values, the means, the changes, the time since a visit, and the landmark."""

    n_covariates: int
    kinds: tuple[Summary, ...]
    markers: tuple[Marker, ...]
    dates: tuple[int, ...]  # the covariates that say when another was measured, read as the time since
    memory: float  # the time over which a weight falls by a factor of e

    @property
    def _averaged(self) -> list[Marker]:
        return [marker for marker in self.markers if len(marker.knots) > 2 and "mean" in self.kinds]

    @property
    def _changing(self) -> list[Marker]:
        return list(self.markers) if "change" in self.kinds else []

    @property
    def _of_time(self) -> list[str]:
        return [_SINCE_VISIT] * ("elapsed" in self.kinds) + [LANDMARK]

    def covariates(self, given: Sequence[Covariate]) -> tuple[Covariate, ...]:
        last = [
            Covariate(f"{x.name}: time since", "number") if j in self.dates else x
            for j, x in enumerate(given)
        ]
        names = [f"{given[marker.column].name}: mean" for marker in self._averaged]
        names += [f"{given[marker.column].name}: change" for marker in self._changing]
        return (*last, *(Covariate(name, "number") for name in names + self._of_time))

    @property
    def owner(self) -> Integers:
        """By column: the covariate that it tells of, or -1."""
        summarized = [marker.column for marker in self._averaged + self._changing]
        return np.array([*range(self.n_covariates), *summarized, *[-1] * len(self._of_time)])

    @property
    def family(self) -> Integers:
        """By column, whose penalties it shares. A mean is only another measure of a marker's level."""
        levels, changes = self.n_covariates + len(self._averaged), len(self._changing)
        family = np.repeat([0, 1, 0, 2], [levels, changes, len(self._of_time) - 1, 1])
        return np.unique(family, return_inverse=True)[1]

    def in_words(self, names: Sequence[str]) -> str:
        summarized = [names[j] for j in np.unique(self.owner[self.n_covariates :]) if j >= 0]
        kinds = " and ".join(kind for kind in self.kinds if kind != "elapsed")
        whose = f"the first {MOST_MARKERS} covariates that change"
        parts = [f"{kinds} of {whose if len(summarized) == MOST_MARKERS else first_few(summarized, 3)}"]
        parts = parts * bool(summarized) + ["time since the last visit"] * ("elapsed" in self.kinds)
        return f"History: {'; '.join(parts) or 'last values only'}"

    def read(self, history: Paths, rows: Integers, landmark: Floats) -> Floats:
        """For each landmark, from its subject's rows up to the one given."""
        times, last = known_from(history), history.values[rows]
        columns = [last]
        last[:, self.dates] = self._rounded(landmark[:, None] - last[:, self.dates])
        if self._averaged or self._changing:
            mean, change = _follow(history, times, self.markers, self.memory).at(rows, landmark)
            place = {marker.column: j for j, marker in enumerate(self.markers)}
            columns += [np.interp(mean[:, place[x.column]], x.scores, x.knots) for x in self._averaged]
            columns += [change] if self._changing else []
        if "elapsed" in self.kinds:
            visit = np.maximum.accumulate(np.arange(len(times)) * _is_new(history).any(axis=1))
            is_timed = history.is_dated or history.holds_at_start  # or else rows are of the landmark itself
            columns.append(self._rounded(landmark - times[visit[rows]]).clip(min=0) * is_timed)
        return np.column_stack([*columns, landmark])

    def _rounded(self, lengths: Floats) -> Floats:
        return np.round(lengths / self.memory, _DIGITS) * self.memory


def _is_first(history: Paths) -> Booleans:
    return np.diff(history.subject, prepend=-1) != 0


def _is_new(history: Paths) -> Booleans:
    """Rows x covariates. A value that repeats may only have been carried forward, so it is no news."""
    return _is_first(history)[:, None] | ~are_equal(history.values, np.roll(history.values, 1, axis=0))


class _States(NamedTuple):
    """Rows x markers, at each row's own time."""

    times: Floats
    memory: float
    mean: Floats  # of the measurements
    past: Floats  # the weight of all the time that the marker has been known
    rise: Floats  # the last score less each past moment's, summed with those weights

    def at(self, rows: Integers, landmark: Floats) -> tuple[Floats, Floats]:
        """The means and the changes."""
        kept = np.exp(-(landmark - self.times[rows]).clip(min=0) / self.memory)[:, None]
        weight = self.past[rows] * kept + (1 - kept)
        change = self.rise[rows] * kept / np.where(weight > 0, weight, 1.0)
        return self.mean[rows].round(_DIGITS), change.round(_DIGITS)


def _follow(history: Paths, times: Floats, markers: Sequence[Marker], memory: float) -> _States:
    """Everyone's second row, then everyone's third, and so on: the work is linear in the rows."""
    score = np.column_stack([np.interp(history.values[:, j], knots, scores) for j, knots, scores in markers])
    is_measured = _is_new(history)[:, [marker.column for marker in markers]] & ~np.isnan(score)
    mean, count, past, rise = score.copy(), 1.0 * is_measured, np.zeros(score.shape), np.zeros(score.shape)
    is_first = np.append(_is_first(history), True)
    rows = np.flatnonzero(is_first[:-1])
    while len(rows := rows[~is_first[rows + 1]] + 1):
        before, was_known = rows - 1, ~np.isnan(score[rows - 1])
        kept = np.exp((times[before] - times[rows]) / memory)[:, None]
        count[rows] = count[before] * kept + is_measured[rows]
        pull = (score[rows] - mean[before]) * is_measured[rows] / count[rows].clip(min=1)
        mean[rows] = np.where(was_known, mean[before] + pull, score[rows])
        past[rows] = (past[before] * kept + (1 - kept)) * was_known
        rise[rows] = rise[before] * kept + past[rows] * np.nan_to_num(score[rows] - score[before])
    return _States(times, memory, mean, past, rise)


def learn_summaries(
    history: Paths, covariates: Sequence[Covariate], kinds: Collection[Summary], horizon: float, until: float
) -> Summaries:
    """Only what is known by `until`, the last landmark, is ever read."""
    times, is_new = known_from(history), _is_new(history)
    is_new &= (times <= until)[:, None]
    changes = is_new & ~_is_first(history)[:, None]
    markers, dates = [], []
    for j, covariate in enumerate(covariates):
        column = history.values[:, j]
        if covariate.name.endswith(MEASURED) and not np.any(column > times + slack(times, 0.0, 1e-6)):
            dates += [j] * (covariate.kind == "number")
        elif (covariate.kind != "factor" or len(covariate.levels) == 2) and _is_common(
            history, changes[:, j]
        ):
            markers += _marker(j, column[is_new[:, j] & np.isfinite(column)])
    is_visit = is_new.any(axis=1)
    waits = np.diff(times[is_visit])[np.diff(history.subject[is_visit]) == 0]
    # A mean must span more than one visit, however short the horizon.
    memory = max(horizon / _MEMORIES_IN_HORIZON, float(np.median(waits)) if len(waits) else 0.0)
    has_visits = _is_common(history, is_visit & ~_is_first(history))
    return Summaries(
        len(covariates), tuple(kinds) * has_visits, tuple(markers[:MOST_MARKERS]), tuple(dates), memory
    )


def _is_common(history: Paths, rows: Booleans) -> bool:
    return len(np.unique(history.subject[rows])) >= _FEWEST_WHO_CHANGE


def _marker(column: int, measurements: Floats) -> list[Marker]:
    """None, if there are not two values to tell apart."""
    from scipy.special import ndtr, ndtri

    distinct, counts = np.unique(measurements, return_counts=True)
    if len(distinct) < 2:
        return []
    share = counts / counts.sum()
    at = np.unique([0, *np.searchsorted(np.cumsum(share), ndtr(_KNOT_SCORES)), len(distinct) - 1])
    return [Marker(column, distinct[at], ndtri(np.cumsum(share) - share / 2)[at])]
