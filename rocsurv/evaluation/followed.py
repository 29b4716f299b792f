"""The subjects whom a Brier score follows from their entry or from a landmark, and their weights."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Booleans, Floats, Integers


class _ProductLimit:
    """A Kaplan-Meier curve that can start at any time, even after an emptied risk set took it to 0."""

    def __init__(self, times: Floats, lost: Integers, at_risk: Integers) -> None:
        self.times, self.lost, self.at_risk = times, lost, at_risk
        emptied = lost == at_risk
        self._logs = np.append(0.0, np.cumsum(np.log1p(-np.where(emptied, 0.0, lost / at_risk))))
        self._zeros = np.append(0, np.cumsum(emptied))

    def between(self, after: Floats, until: Floats | float) -> Floats:
        """The chance of lasting through (after, until]."""
        first = np.searchsorted(self.times, after, side="right")
        end = np.maximum(np.searchsorted(self.times, until, side="right"), first)
        return np.exp(self._logs[end] - self._logs[first]) * (self._zeros[end] == self._zeros[first])


@dataclass(frozen=True)
class Followed:
    """Subjects under unbroken observation on (entry, end]."""

    subject: Integers  # in the cohort
    entry: Floats  # just below the first entry, so that follow-up includes that time
    end: Floats
    event: Booleans
    meets_gap: Booleans  # whether `end` opens a gap, after which the subject was seen again

    def take(self, which: Integers | Booleans) -> "Followed":
        return Followed(*(getattr(self, field.name)[which] for field in fields(self)))

    def _at_risk(self, times: Floats) -> Integers:
        return np.searchsorted(np.sort(self.entry), times) - np.searchsorted(np.sort(self.end), times)

    @cached_property
    def _event_free(self) -> _ProductLimit:
        times, events = np.unique(self.end[self.event], return_counts=True)
        return _ProductLimit(times, events, self._at_risk(times))

    @cached_property
    def _uncensored(self) -> _ProductLimit:
        """At a shared time events come first, so they are no longer at risk of censoring."""
        times, censored = np.unique(self.end[~self.event], return_counts=True)
        events = np.sort(self.end[self.event])
        tied = np.searchsorted(events, times, side="right") - np.searchsorted(events, times)
        return _ProductLimit(times, censored, self._at_risk(times) - tied)

    def _watched_past(self, time: float) -> Booleans:
        return (self.entry < time) & (self.end > time)

    def is_known_at(self, time: float) -> bool:
        """Whether anyone is under observation at the time, or else the last to leave had the event."""
        entered = self.entry < time
        if not entered.any():
            return False
        last = self.end[entered].max()
        return bool(last >= time or self.event[entered & (self.end == last)].all())

    def has_failed(self, time: float) -> Booleans:
        return self.event & (self.end <= time)

    def weights(self, time: float) -> Floats:
        """Inverse chances of having been seen long enough to know the status at `time`. They sum to 1."""
        known = self._watched_past(time)
        until = time
        if not known.any():
            # Follow-up closes now, as in a study of fixed length. Those it censors did outlive the time.
            known, until = self.end == time, np.nextafter(time, -np.inf)
        failed = self.has_failed(time)
        known |= failed
        seen_until = np.where(failed, np.nextafter(self.end, -np.inf), until)
        weights = np.zeros(len(known))
        weights[known] = 1 / self._uncensored.between(self.entry[known], seen_until[known])
        return weights / weights.sum()

    def squared_errors(self, survival: Floats, time: float) -> Floats:
        """Each subject's share of the Brier score."""
        weights = self.weights(time)
        return np.where(weights > 0, weights * (survival - ~self.has_failed(time)) ** 2, 0.0)

    def kaplan_meier(self, time: float) -> Floats:
        """Each subject's survival from its entry, without covariates."""
        return self._event_free.between(self.entry, time)

    def mean_survival(self, time: float) -> tuple[float, float]:
        """The mean of `kaplan_meier`, and Greenwood's standard error, which allows for unequal entries."""
        curve, order = self._event_free, np.argsort(self.entry)
        survival = self.kaplan_meier(time)[order]
        counts = (curve.times <= time) & (curve.lost < curve.at_risk)
        lost, at_risk = curve.lost[counts], curve.at_risk[counts]
        exposed = np.append(0.0, np.cumsum(survival))[np.searchsorted(self.entry[order], curve.times[counts])]
        variance = np.sum(exposed**2 * lost / at_risk / (at_risk - lost))
        return float(survival.mean()), float(np.sqrt(variance) / len(survival))


def follow(cohort: Cohort, landmark: float | None) -> Followed:
    """Everyone from their entry, or those under observation just after the landmark from there."""
    if landmark is None:
        rows = cohort.first_rows
        first = cohort.start.min()
        just_before = min(np.nextafter(first, -np.inf), first - np.finfo(float).tiny)
        entry = np.where(cohort.start[rows] > first, cohort.start[rows], just_before)
    else:
        rows = np.flatnonzero((cohort.start <= landmark) & (landmark < cohort.stop))
        entry = np.full(len(rows), landmark)
    is_last = np.diff(cohort.subject, append=-1) != 0
    # Those who come back from a gap are the ones who survived it, so using their later rows would be biased.
    breaks = np.flatnonzero(is_last | (cohort.stop < np.roll(cohort.start, -1)))
    last = breaks[np.searchsorted(breaks, rows)]
    return Followed(cohort.subject[rows], entry, cohort.stop[last], cohort.event[last], ~is_last[last])
