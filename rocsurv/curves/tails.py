"""Curves that go on past the end of follow-up, along each cause's parametric tail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from rocsurv.core.readers import Subjects
from rocsurv.curves.continuous import ConstantHazards
from rocsurv.curves.curves import Curves
from rocsurv.curves.families import AUTO, Tail
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals

# Incidences, means and quantiles take the hazards as constant between these multiples of the time so far.
# The steps start at a fifth of a percent and lengthen, up to a multiple of 1e25.
_MULTIPLES = np.exp(np.cumsum(np.append(0, 0.002 * 1.005 ** np.arange(1_000))))
_INSTANT = 1e-7  # of the time so far: a hazard is the rise in the cumulative hazard over this
_CURVES_PER_CHUNK = 128


@dataclass(frozen=True)
class RowsInTail:
    """The parts of some curves' rows that lie past the end of follow-up. A curve of NaN has none."""

    rows: Intervals
    n_curves: int
    risks: Floats  # causes x rows
    stratum: Integers
    tails: list[list[Tail]]  # by cause and stratum
    ends: Floats  # of follow-up, by stratum
    family: str
    is_rate: bool  # of repeated events
    origin: float

    def take(self, curves: range) -> Self:
        own = slice(*np.searchsorted(self.rows.subject, [curves.start, curves.stop]))
        rows, risks = self.rows.of_subjects(curves.start, curves.stop), self.risks[:, own]
        return replace(self, rows=rows, n_curves=len(curves), risks=risks, stratum=self.stratum[own])

    @property
    def joins(self) -> Floats:
        """When each curve's tail begins."""
        joins = np.full(self.n_curves, np.nan)
        np.fmin.at(joins, self.rows.subject, self.rows.start)
        return joins

    def _each(self) -> Iterator[tuple[int, Tail, Booleans]]:
        """Yield each cause's place and each of its tails, with the rows that follow that tail."""
        for cause, tails in enumerate(self.tails):
            for stratum in np.unique(self.stratum).tolist():
                yield cause, tails[stratum], self.stratum == stratum

    def cumulative(self, times: Floats) -> Floats:
        """Return the cumulative hazards at a row of times for each curve, as causes x curves x times."""
        subject, start, stop = self.rows.subject, self.rows.start[:, None], self.rows.stop[:, None]
        at = np.hstack([start, np.clip(np.nan_to_num(times)[subject], start, stop)])
        by_row, table = np.zeros((len(self.tails), *at.shape)), np.zeros((len(self.tails), *times.shape))
        for cause, tail, rows in self._each():
            by_row[cause, rows] = self._averaged(tail, self.risks[cause, rows, None], at[rows])
        if len(firsts := np.flatnonzero(np.diff(subject, prepend=-1))):
            rises = (by_row[..., 1:] - by_row[..., :1]).clip(min=0)
            table[:, subject[firsts]] = np.add.reduceat(rises, firsts, axis=1)
        return table

    def _averaged(self, tail: Tail, risk: Floats, times: Floats) -> Floats | float:
        """It is survival that is averaged over the families, or for repeated events their expected count."""
        found = [(x, tail.beyond(name, times, risk)) for name, x in tail.weights(self.family).items()]
        if self.is_rate or len(found) < 2:
            return sum(weight * hazard for weight, hazard in found)
        return -reduce(np.logaddexp, [np.log(weight) - hazard for weight, hazard in found])

    def pieces(self, until: float) -> ConstantHazards:
        so_far = np.nan_to_num(self.joins - self.origin, nan=1.0).clip(min=1e-300)
        n_pieces = np.searchsorted(_MULTIPLES, (until - self.origin) / so_far.min()) + 2
        start = self.origin + np.outer(so_far, _MULTIPLES[:n_pieces])
        rates = np.diff(self.cumulative(start)).clip(min=0) / np.diff(start)
        return ConstantHazards(
            start, np.diff(start, append=start[:, -1:]), np.pad(rates, [(0, 0)] * 2 + [(0, 1)])
        )

    def powers(self) -> Floats:
        """Return for each curve the power of time as which its survival falls in the end."""
        by_row = np.zeros(len(self.stratum))
        for cause, tail, rows in self._each():
            each = [tail.power(name, self.risks[cause, rows]) for name in tail.weights(self.family)]
            by_row[rows] += np.min(each, axis=0) if each else 0
        powers = np.full(self.n_curves, np.nan)
        powers[self.rows.subject[np.isinf(self.rows.stop)]] = by_row[np.isinf(self.rows.stop)]
        return powers


class TailedCurves(Curves):
    """Within follow-up they are the model's own curves."""

    tail: str

    @classmethod
    def of(cls, curves: Curves, family: str) -> "TailedCurves":
        tailed = curves.as_a(cls)
        tailed.tail = family
        return tailed

    @property
    def within(self) -> Curves:
        return self.as_a(Curves)

    def rows_in_tail(self) -> RowsInTail:
        models, design = self.model.cause_models or [self.model], self.model.design
        tails = [model.tails() for model in models]
        ends = np.max([[tail.start for tail in each] for each in tails], axis=0)
        subjects = self._subjects(self._timeline.event_times, from_entry=True)
        subject, start, stop, values = subjects.intervals
        row = np.flatnonzero((stop > ends.min()) & ~np.isnan(self.entry[subject]))
        numbers = None if self._in_training is None else self._in_training[subject[row]]
        found = [x.last_risks(Subjects.held_still(values[row], numbers)) for x in models] if len(row) else []
        risks = np.reshape([risk for risk, _ in found], (len(models), len(row)))
        stratum = found[0][1] if found else row
        start = np.maximum(np.maximum(start[row], self.entry[subject[row]]), ends[stratum])
        kept = start < stop[row]
        rows = Intervals(*(x[kept] for x in (subject[row], start, stop[row], values[row])))
        return RowsInTail(
            rows,
            len(self.entry),
            risks[:, kept],
            stratum[kept],
            tails,
            ends,
            self.tail,
            design.schema.repeated,
            design.timeline.origin,
        )

    def _in_chunks(self, times: Floats, read: Callable[[RowsInTail, Floats], Floats]) -> Floats:
        """`read` gets some curves' rows with a row of times for each. Its last axes are curves x times."""
        rows, each = self.rows_in_tail(), np.broadcast_to(times, (len(self.entry), times.shape[-1]))
        chunks = batches(len(self.entry), _CURVES_PER_CHUNK)
        return np.concatenate([read(rows.take(x), each[x.start : x.stop]) for x in chunks], axis=-2)

    def _of_cause(self, by_cause: Floats) -> Floats:
        return by_cause.sum(axis=0) if self.cause is None else by_cause[self.cause - 1]

    def is_extrapolated(self, times: Floats) -> Booleans:
        rows = self.rows_in_tail()
        ends = np.full(rows.n_curves, self._timeline.follow_up[-1])
        np.minimum.at(ends, rows.rows.subject, rows.ends[rows.stratum])
        return self.model.design.snap(times) > ends[:, None]

    def warn_past_follow_up(self, times: Floats, consequence: str) -> None:
        pass

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.within.cumulative_hazard(times) + self._of_cause(
            self._in_chunks(times, RowsInTail.cumulative)
        )

    def hazard(self, times: Floats) -> Floats:
        def read(rows: RowsInTail, at: Floats) -> Floats:
            before = np.maximum(at - _INSTANT * (at - rows.origin), rows.joins[:, None])
            with np.errstate(invalid="ignore", divide="ignore"):
                return self._of_cause(rows.cumulative(at) - rows.cumulative(before)) / (at - before)

        times = self._settle(times)
        is_past = times > self.rows_in_tail().joins[:, None]
        return np.where(is_past, self._in_chunks(times, read), self.within.hazard(times))

    def risk(self, times: Floats) -> Floats:
        def read(rows: RowsInTail, at: Floats) -> Floats:
            any_event = -np.expm1(-rows.cumulative(at).sum(axis=0))
            if self.cause is None:
                return any_event
            pieces = rows.pieces(np.nanmax(at, initial=0))
            each = np.array([pieces.incidence(at, k + 1) for k in range(len(rows.tails))])
            return any_event * each[self.cause - 1] / each.sum(axis=0).clip(min=1e-300)

        within = self.within
        return np.minimum(within.risk(times) + within.survival(times) * self._in_chunks(times, read), 1)

    def under_each_family(self, time: Floats) -> dict[str, Floats]:
        """Return each curve's survival, or count, at a time, as one cause takes each family in turn.

        It is NaN where that family is not plausible for the curve's stratum.
        """
        rows, causes = self.rows_in_tail(), self.model.design.schema.causes
        within = self.within.values("cumhaz" if rows.is_rate else "survival", time)
        found, times = {}, np.broadcast_to(time, within.shape)
        for cause, tails in enumerate(rows.tails if not np.isnan(within).all() else ()):
            for name in dict.fromkeys(name for tail in tails for name in tail.weights(AUTO)):
                own = [x._replace(fits={name: x.fits[name]}) if name in x.weights(AUTO) else x for x in tails]
                varied = replace(
                    rows, tails=[*rows.tails[:cause], own, *rows.tails[cause + 1 :]], family=AUTO
                )
                has_it = np.zeros(rows.n_curves, dtype=bool)
                has_it[rows.rows.subject] = np.array([name in x.weights(AUTO) for x in tails])[rows.stratum]
                hazard = varied.cumulative(times).sum(axis=0)
                values = within + hazard if rows.is_rate else within * np.exp(-hazard)
                found[f"{name} for {causes[cause]}" if causes else name] = np.where(
                    has_it, values[:, 0], np.nan
                )
        return found

    def _at_joins(self) -> tuple[Floats, Floats]:
        """Return when each curve's tail begins, and its survival then, as columns."""
        joins = np.nan_to_num(self.rows_in_tail().joins)[:, None]
        return joins, self.within.survival(joins)

    def restricted_means(self, horizons: Floats) -> Floats:
        """A horizon may be infinite."""

        def read(rows: RowsInTail, at: Floats) -> Floats:
            pieces, power = rows.pieces(np.nanmax(at, initial=0)), rows.powers()[:, None]
            last = pieces.start[:, -1:]
            areas = pieces.restricted_means(np.minimum(at, last))
            left = np.exp(-rows.cumulative(last).sum(axis=0)) * last
            rest = np.divide(left, power - 1, out=np.full(left.shape, np.inf), where=power > 1)
            return areas + np.where(np.isinf(at), rest, 0)

        joins, survival = self._at_joins()
        beyond = np.where(survival > 0, self._in_chunks(horizons, read), 0)
        return self.within.restricted_means(np.minimum(horizons, joins)) + survival * beyond

    def quantiles(self, probabilities: Floats) -> Floats:
        found = self.within.quantiles(probabilities)
        with np.errstate(divide="ignore"):
            to_go = np.log(self._at_joins()[1]) - np.log1p(-probabilities)
        later = self._in_chunks(
            np.nan_to_num(to_go, neginf=0).clip(min=1e-300),
            lambda rows, x: rows.pieces(np.inf).time_to_reach(x),
        )
        return np.where(np.isnan(found) & ~np.isnan(to_go), later, found)

    @property
    def steps(self) -> Floats:
        origin, end = self._timeline.origin, self._timeline.follow_up[-1]
        return np.union1d(super().steps, origin + (end - origin) * _MULTIPLES[_MULTIPLES < 100])
