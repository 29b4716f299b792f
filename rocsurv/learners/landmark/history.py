"""A history up to a landmark L, as one row of covariates.

A marker is measured at a subject's row if its value there is not missing, and the row is the first, or the
value differs from the row before, or the marker `is_dated` and the history lists it as `remeasured`. Let
x[i] be its measurements, at the rows' times t[i] <= L, for i from 1 to n. The scores z[i] are x[i]
interpolated from `knots` to `scores`, level beyond the ends, and back() interpolates the other way. A summary
has a memory m, which may be infinite for "mean", "spread" and "count". With the weights w[i] = exp(a[i]),
where a[i] = (t[i] - t[n]) / m, and the weighted means zbar and abar:

| Kind       | Value                                                                  | If n is 0       |
| ---------- | ---------------------------------------------------------------------- | --------------- |
| mean       | back(zbar)                                                             | Missing         |
| average    | back(p)                                                                | Missing         |
| change     | z[n] - p                                                               | 0               |
| trend      | sum(w (a - abar) (z - zbar)) / (1 + sum(w (a - abar)^2))               | 0               |
| spread     | sqrt(sum(w (z - zbar)^2) / sum(w))                                     | 0               |
| count      | sum(exp((t[i] - L) / m))                                               | 0               |
| first      | x[1]                                                                   | Missing         |
| lowest     | min(x)                                                                 | Missing         |
| highest    | max(x)                                                                 | Missing         |
| time since | L - t[n]                                                               | L less the entry |

Here p is the mean of the score in force over the time from t[1] to L: z[i] has the weight
exp((t[i + 1] - L) / m) - exp((t[i] - L) / m), where t[n + 1] is L. If L is t[1], p is z[n].

A visit is the first row, a row in which one of `Summaries.visits` changes, or a moment when one of them that
is a marker with eight or more knots is listed as `remeasured`.

So that ties survive, zbar and p are rounded to nine decimals before back(), and so are a change, a trend, a
spread and a count. A length of time is rounded to nine decimals in units of `Summaries.memory`, and is 0 if
the data have no times.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.curves.landmark import known_from, last_rows_by
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.engine.history import KINDS, Records, SummaryPlan, summarize
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers, slack
from rocsurv.errors import first_few

Summary = Literal["mean", "change", "elapsed"]
LANDMARK, _SINCE_VISIT = "(landmark)", "(time since visit)"

MOST_MARKERS = 30  # that get the summaries which are asked for by name
RISING_KINDS = ("average", "first", "lowest", "highest")  # these never fall when one measurement is raised

# By kind, whose penalties it shares. A mean is only another measure of a marker's level.
_FAMILIES = {"change": 1, "trend": 1, "spread": 2, "count": 3, "time since": 3}
_OF_LANDMARK = 4
_DIGITS = 9
# A marker with so many values nearly always changes, so even data that hide repeats show its visits.
# For a coarser one, a model may have learnt from the time since it changed, which a repeat must not reset.
_MANY_KNOTS = 8


class Marker(NamedTuple):
    """A covariate that changes. It is summarized in normal scores, which no outlier can sway."""

    column: int
    knots: Floats  # rising values
    scores: Floats  # rising, by knot
    is_dated: bool = False  # whether a result that repeats is a measurement, where the data say so


class SummaryColumn(NamedTuple):
    """One summary of one marker."""

    kind: str  # one of KINDS
    covariate: int
    memory: float = math.inf  # the time over which a weight falls by a factor of e


@dataclass(frozen=True)
class Summaries:
    """A row has the last values, then the `columns`, then any time since a visit, and then the landmark."""

    n_covariates: int
    markers: tuple[Marker, ...]
    columns: tuple[SummaryColumn, ...]
    dates: tuple[int, ...]  # the covariates that say when another was measured, read as the time since
    visits: tuple[int, ...]  # the covariates that tell of a visit
    memory: float  # the usual one, which a column's name leaves out

    @classmethod
    def of_kinds(
        cls,
        n_covariates: int,
        kinds: Collection[Summary],
        markers: tuple[Marker, ...],
        dates: tuple[int, ...],
        memory: float,
    ) -> "Summaries":
        """Return the same summaries of every marker, at one memory."""
        columns = [
            SummaryColumn("mean", x.column, memory) for x in markers if len(x.knots) > 2 and "mean" in kinds
        ]
        columns += [SummaryColumn("change", x.column, memory) for x in markers if "change" in kinds]
        visits = tuple(range(n_covariates)) if "elapsed" in kinds else ()
        return cls(n_covariates, markers, tuple(columns), dates, visits, memory)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """The pickles of earlier releases name kinds, and not columns."""
        vars(self).update(vars(self.of_kinds(**saved)) if "kinds" in saved else saved)

    @property
    def _of_time(self) -> list[str]:
        return [_SINCE_VISIT] * bool(self.visits) + [LANDMARK]

    def covariates(self, given: Sequence[Covariate]) -> tuple[Covariate, ...]:
        last = [
            Covariate(f"{x.name}: time since", "number") if j in self.dates else x
            for j, x in enumerate(given)
        ]
        names = [
            f"{given[j].name}: {kind}" + f" over {memory:.3g}" * (memory not in (self.memory, math.inf))
            if memory < math.inf or kind not in ("mean", "spread", "count")
            else f"{given[j].name}: overall {kind}"
            for kind, j, memory in self.columns
        ]
        return (*last, *(Covariate(name, "number") for name in names + self._of_time))

    @property
    def owner(self) -> Integers:
        """For each column, the user's covariate that it summarizes, or -1 if it is of none."""
        summarized = [column.covariate for column in self.columns]
        return np.array([*range(self.n_covariates), *summarized, *[-1] * len(self._of_time)])

    @property
    def family(self) -> Integers:
        """For each column, the family of like summaries with which it shares its penalties."""
        family = [0] * self.n_covariates + [_FAMILIES.get(column.kind, 0) for column in self.columns]
        return np.unique([*family, *[0] * bool(self.visits), _OF_LANDMARK], return_inverse=True)[1]

    def in_words(self, names: Sequence[str]) -> str:
        summarized = [names[j] for j in sorted({column.covariate for column in self.columns})]
        is_cut_short = len(summarized) == MOST_MARKERS
        whose = (
            f"the first {MOST_MARKERS} covariates that change" if is_cut_short else first_few(summarized, 3)
        )
        kinds = [kind for kind in KINDS if any(column.kind == kind for column in self.columns)]
        what = " and ".join(kinds) if len(kinds) < 3 else f"{len(self.columns):,} summaries"
        parts = [f"{what} of {whose}"] * bool(kinds) + ["time since the last visit"] * bool(self.visits)
        return f"History: {'; '.join(parts) or 'last values only'}"

    def read(self, history: Paths, rows: Integers, landmark: Floats) -> Floats:
        """Return a row of summaries for each landmark, from its subject's rows up to the one given."""
        times, table = known_from(history), np.empty((len(rows), len(self.owner)))
        table[:, : self.n_covariates], table[:, -1] = history.values[rows], landmark
        table[:, self.dates] = self._rounded(landmark[:, None] - table[:, self.dates])
        if not (self.columns or self.visits):
            return table
        is_new = news(history)
        # Rows without times are of the landmark itself.
        now = landmark if history.is_dated or history.holds_at_start else times[rows]
        if self.visits:
            seen = with_repeats(
                history, is_new, [x.column for x in self.markers if len(x.knots) >= _MANY_KNOTS]
            )
            visits = np.arange(len(seen.time)) * seen.is_new[:, self.visits].any(axis=1)
            visit = np.maximum.accumulate(visits)[_last_moment(seen, rows, now, history)]
            table[:, -2] = self._rounded(now - seen.time[visit]).clip(min=0)
        if self.columns:
            records = with_repeats(history, is_new, [x.column for x in self.markers if x.is_dated])
            first, last = _first_moment(records, rows, history), _last_moment(records, rows, now, history)
            summarize(records, self._plan, first, last, np.array(now, dtype=float), table, self.n_covariates)
        return table

    def _rounded(self, lengths: Floats) -> Floats:
        return np.round(lengths / self.memory, _DIGITS) * self.memory

    @cached_property
    def _plan(self) -> SummaryPlan:
        place = {marker.column: j for j, marker in enumerate(self.markers)}
        wanted = [(place[column.covariate], column.memory) for column in self.columns]
        tracks = {track: k for k, track in enumerate(sorted(set(wanted)))}
        return SummaryPlan(
            column=np.array(list(place)),
            first_knot=np.cumsum([0, *(len(marker.knots) for marker in self.markers)]),
            knots=np.concatenate([marker.knots for marker in self.markers]),
            scores=np.concatenate([marker.scores for marker in self.markers]),
            first_track=np.searchsorted([marker for marker, _ in tracks], np.arange(len(place) + 1)),
            memory=np.array([memory for _, memory in tracks]),
            kind=np.array([KINDS.index(column.kind) for column in self.columns]),
            marker=np.array([marker for marker, _ in wanted]),
            track=np.array([tracks[track] for track in wanted]),
            unit=self.memory,
        )


def _first_moment(records: Records, rows: Integers, history: Paths) -> Integers:
    return np.searchsorted(records.row, np.searchsorted(history.subject, history.subject[rows]))


def _last_moment(records: Records, rows: Integers, now: Floats, history: Paths) -> Integers:
    latest = now + slack(now, records.time[_first_moment(records, rows, history)])
    return last_rows_by(records.row, records.time, rows, latest)


def is_first(history: Paths) -> Booleans:
    return np.diff(history.subject, prepend=-1) != 0


def news(history: Paths) -> Booleans:
    """Rows x covariates. A value that repeats may only have been carried forward, so it is no news."""
    values, is_new = history.values, np.empty(history.values.shape, dtype=bool)
    is_known = ~np.isnan(values)
    is_new[1:] = (values[1:] != values[:-1]) & (is_known[1:] | is_known[:-1])
    is_new[is_first(history)] = True
    return is_new


def with_repeats(history: Paths, is_new: Booleans, dated: Sequence[int]) -> Records:
    """Return the rows, each followed by the moments when one of these covariates was measured again."""
    times, row, again = known_from(history), np.arange(len(is_new)), history.remeasured
    if again is not None and len(dated) and len(again.time):
        subject = pd.Index(again.ids, tupleize_cols=False).get_indexer(history.ids)
        position, moment = expand_ranges(*(np.searchsorted(again.subject, subject + x) for x in (0, 1)))
        within = last_rows_by(history.subject, times, position, again.time[moment])
        is_repeat = np.zeros((len(moment), is_new.shape[1]), dtype=bool)
        is_repeat[:, again.covariates] = again.which[moment] & np.isin(again.covariates, dated)
        order = np.argsort(row := np.append(row, within), kind="stable")
        times, row = np.append(times, again.time[moment])[order], row[order]
        is_new = np.vstack([is_new, is_repeat])[order]
    return Records(np.array(times, dtype=float), row, is_new, np.ascontiguousarray(history.values))
