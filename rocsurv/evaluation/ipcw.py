"""Inverse probability of censoring weights, for subjects followed from their entry or from a landmark."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rocsurv.core.cox import Exposure
from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.dominance import running
from rocsurv.evaluation.influence import Statistic, by_first_axis, case_weights, sum_by


class WeightChanges(NamedTuple):
    """From just after each time, a subject's case weight is greater by the amount, which may be negative."""

    subject: Integers = np.empty(0, dtype=np.int64)
    time: Floats = np.empty(0)
    amount: Floats = np.empty(0)


class _ProductLimit:
    """A Kaplan-Meier curve that can start at any time, even after an emptied risk set took it to 0.

    Subjects are at risk over the range [first, end) of its times, each with its weight of the moment.
    The curve of censoring follows all the weight that leaves the risk set without an event, so a change of
    weight is a step in it too. Weights that already make up for censoring are then not corrected twice.
    """

    def __init__(self, follow_up: "FollowUpTimes", of_censoring: bool) -> None:
        subject, time, amount = follow_up.changes
        kept = np.isin(subject, follow_up.subject)
        self._changed, time = np.searchsorted(follow_up.subject, subject[kept]), time[kept]
        self._weight, self._amount = follow_up.weight, amount[kept]
        self._is_lost = follow_up.event != of_censoring
        self.times = np.union1d(follow_up.end[self._is_lost], time if of_censoring else [])
        self.first, self._changed_from = self.steps_by(follow_up.entry), self.steps_by(time)
        # At a shared time events come first, so they are no longer at risk of censoring.
        leaves_first = follow_up.event & of_censoring
        self.end = np.where(
            leaves_first, np.searchsorted(self.times, follow_up.end), self.steps_by(follow_up.end)
        )
        self.lost = self._ending(self.weight_at(self.end) * self._is_lost)
        if of_censoring:
            self.lost -= sum_by(self._changed_from - 1, self._amount, len(self.times))
        self.at_risk = self._held(self._weight, self.first, self.end)
        self.at_risk += self._held(self._amount, self._changed_from, self.end[self._changed])
        ones = np.ones(len(self.end))
        self.emptied = self._ending(ones * self._is_lost) == self._held(ones, self.first, self.end)
        self._logs = running(np.log1p(-np.where(self.emptied, 0.0, self.lost / self.at_risk)))
        self._zeros = running(self.emptied)

    def weight_at(self, step: Integers) -> Floats:
        """Each subject's case weight once its own number of the curve's times have passed."""
        has_changed = self._changed_from <= step[self._changed]
        return self._weight + sum_by(self._changed, self._amount * has_changed, len(step))

    def steps_by(self, times: Any) -> Any:
        return np.searchsorted(self.times, times, side="right")

    def _ending(self, values: Floats) -> Floats:
        return sum_by(self.end, values, len(self.times) + 1)[1:]

    def _held(self, values: Floats, first: Integers, end: Integers) -> Floats:
        """Sum the values over each risk set. It runs back from the end, so small late sums stay exact."""
        size = len(self.times) + 1
        changes = sum_by(end, values, size) - sum_by(first, values, size)
        return np.cumsum(changes[::-1], axis=0)[::-1][1:]

    def survival(self, first: Integers, end: Integers) -> Floats:
        """The product-limit chance of not being lost at any of the curve's times [first, end)."""
        end = np.maximum(end, first)
        return np.exp(self._logs[end] - self._logs[first]) * (self._zeros[end] == self._zeros[first])

    def incidence(self, is_case: Booleans, first: Integers, end: int) -> Floats:
        """The Aalen-Johansen chance of being lost as a case over the times [first, end)."""
        cases = self._ending(self.weight_at(self.end) * is_case)
        gained = running(np.exp(self._logs[:-1]) * cases / self.at_risk)
        nobody_left = np.searchsorted(self._zeros, self._zeros[first], side="right")
        until = np.maximum(np.minimum(end, nobody_left), first)
        return np.clip((gained[until] - gained[first]) / np.exp(self._logs[first]), 0, 1)

    def influence(self, slope: Floats, end: Integers) -> Floats:
        """Each subject's influence, through this curve, on the sum of `slope` x -log survival to `end`."""
        staying = np.where(self.emptied, np.inf, self.at_risk - self.lost)
        per_loss = self._held(slope, self.first, end) / by_first_axis(staying, slope)
        expected = running(per_loss * by_first_axis(self.lost / self.at_risk, slope))
        on_leaving = -expected[self.end]
        on_leaving[self._is_lost] += per_loss[self.end[self._is_lost] - 1]
        influence = (expected[self.first] + on_leaving) * by_first_axis(self._weight, slope)
        # A change acts as a subject who enters then, with the amount for its weight, and is a negative loss.
        since = self._changed_from
        of_changes = expected[since] + on_leaving[self._changed] - per_loss[since - 1]
        return influence + sum_by(self._changed, of_changes * by_first_axis(self._amount, slope), len(slope))


@dataclass(frozen=True)
class FollowUpTimes:
    """One survival time for each subject, who is under unbroken observation on (entry, end]."""

    subject: Integers  # in the cohort
    entry: Floats  # just below the first entry, so that follow-up includes that time
    end: Floats
    event: Booleans  # of any cause
    meets_gap: Booleans  # whether `end` opens a gap, after which the subject was seen again
    is_case: Booleans  # has the event of the cause that is scored
    weight: Floats  # just after entry
    unit: Integers  # by subject of the whole cohort
    changes: WeightChanges  # of any subjects of the cohort, within their (entry, end)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, which: Integers | Booleans) -> "FollowUpTimes":
        by_subject = [x.name for x in fields(self) if x.name not in ("unit", "changes", "moves", "state")]
        return replace(self, **{name: getattr(self, name)[which] for name in by_subject})

    @cached_property
    def event_free(self) -> _ProductLimit:
        return _ProductLimit(self, of_censoring=False)

    @cached_property
    def uncensored(self) -> _ProductLimit:
        return _ProductLimit(self, of_censoring=True)

    def is_known_at(self, time: float) -> bool:
        """Whether anyone is under observation at the time, or else the last to leave had the event."""
        entered = self.entry < time
        if not entered.any():
            return False
        last = self.end[entered].max()
        return bool(last >= time or self.event[entered & (self.end == last)].all())

    def has_failed(self, time: float) -> Booleans:
        """Whether each subject has had an event of the cause that is scored, by the time."""
        return self.is_case & (self.end <= time)

    def exposure_by(self, time: float) -> tuple[Floats, Integers, Exposure]:
        """Cut follow-up at the time. Return the cases' times, whose each spell is, and the spells.

        A subject has a spell for each of its weights, and is given by its position here.
        """
        subject, changed, amount = (x[np.isin(self.changes.subject, self.subject)] for x in self.changes)
        member = np.append(np.arange(len(self.end)), np.searchsorted(self.subject, subject))
        order = np.lexsort((start := np.append(self.entry, changed), member))
        member, start, gained = member[order], start[order], np.cumsum(np.append(0 * self.end, amount)[order])
        weight: np.ndarray = self.weight[member] + (gained - gained[np.searchsorted(member, member)])
        is_last, is_case = np.diff(member, append=-1) != 0, self.has_failed(time)
        times = np.unique(self.end[is_case])
        first, end = times.searchsorted(
            [start, np.where(is_last, self.end[member], np.roll(start, -1))], "right"
        )
        competes = is_last & (self.event & ~self.is_case & (self.end <= time))[member]
        return times, member, Exposure(first, end, is_last & is_case[member], weight, competes)

    def null_risk(self, time: float, entry: Floats | None = None) -> Floats:
        """The Kaplan-Meier or Aalen-Johansen risk by the time, from each subject's entry or from `entry`.

        With delayed entry it differs between subjects, so even without covariates the AUC can exceed 0.5.
        """
        curve = self.event_free
        first = curve.first if entry is None else curve.steps_by(entry)
        if np.array_equal(self.is_case, self.event):
            return 1 - curve.survival(first, curve.steps_by(time))
        return curve.incidence(self.is_case, first, curve.steps_by(time))

    def mean_risk(self, time: float) -> tuple[float, float]:
        """The mean of `null_risk`, and its standard error: Greenwood's wherever that applies."""
        risk = self.null_risk(time)
        mean = float(np.average(risk, weights=self.weight))
        is_clustered = self.unit.max() + 1 < len(self.unit)
        is_weighted = np.ptp(self.weight) > 0 or len(self.changes.time) > 0
        if is_clustered or is_weighted or not np.array_equal(self.is_case, self.event):
            status = WeightedStatus(self, time)
            return mean, float(status.mean(status.outcome).se)
        curve, order = self.event_free, np.argsort(self.entry)
        counts = (curve.times <= time) & ~curve.emptied
        lost, at_risk = curve.lost[counts], curve.at_risk[counts]
        exposed = running(1 - risk[order])[np.searchsorted(self.entry[order], curve.times[counts])]
        variance = self.weight[0] * np.sum(exposed**2 * lost / at_risk / (at_risk - lost))
        return mean, float(np.sqrt(variance) / len(risk))


class Followed(FollowUpTimes):
    """What the pickles of earlier releases hold. They have fewer fields, and curves of another layout."""

    def __setstate__(self, saved: dict[str, Any]) -> None:
        subject = saved["subject"]
        usual = {"is_case": saved["event"], "weight": np.ones(len(subject)), "changes": WeightChanges()}
        saved = usual | {"unit": np.arange(subject.max() + 1)} | saved
        vars(self).update({field.name: saved[field.name] for field in fields(self)})


class WeightedStatus:
    """Who is a case by one time, among those whose status is known, weighted to stand for everyone.

    `weight` is the case weight at the time, or at an earlier event, over the chance of having been seen for
    that long. It sums to 1.
    """

    def __init__(self, follow_up: FollowUpTimes, time: float) -> None:
        known = (follow_up.entry < time) & (follow_up.end > time)
        # A weight that starts at this very time counts only if it has censoring there to make up for.
        is_past = known.any() and np.any(~follow_up.event & (follow_up.end == time))
        until = time if is_past else np.nextafter(time, -np.inf)
        if not known.any():
            # Follow-up closes now, as in a study of fixed length. Those it censors did outlive the time.
            known = follow_up.end == time
        known |= follow_up.event & (follow_up.end <= time)
        curve = follow_up.uncensored
        self._followed, self._seen = follow_up, np.minimum(curve.end, curve.steps_by(until))
        self.weight = np.zeros(len(known))
        uncensored = curve.survival(curve.first[known], self._seen[known])
        self.weight[known] = curve.weight_at(self._seen)[known] / uncensored
        self.weight /= self.weight.sum()
        self.known, self.outcome = known, follow_up.has_failed(time).astype(float)

    def estimate(self, value: Any, direct: Floats) -> Statistic:
        """Add to a statistic's `direct` influences the part due to estimating the censoring curve."""
        follow_up = self._followed
        influence = np.zeros((len(follow_up.unit), *direct.shape[1:]))
        influence[follow_up.subject] = direct + follow_up.uncensored.influence(direct, self._seen)
        return Statistic(value, influence, follow_up.unit)

    def mean(self, values: Floats) -> Statistic:
        """The weighted mean of values with a row for each subject. Those of unknown status do not count."""
        weight = by_first_axis(self.weight, values)
        weighted = np.where(weight > 0, weight * values, 0.0)
        value = weighted.sum(axis=0)
        return self.estimate(value, weighted - weight * value)


def follow_up_from(cohort: Cohort, landmark: float | None, cause: int | None = None) -> FollowUpTimes:
    """Follow everyone from entry, or those at risk just after the landmark from then, up to any gap."""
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
    is_case = (cohort if cause is None else cohort.of_cause(cause)).event[last]
    ending = cohort.stop[last], cohort.event[last], ~is_last[last], is_case
    weight, later = case_weights(cohort), expand_ranges(rows + 1, last + 1)[1]
    later = later[weight[later] != weight[later - 1]]
    changes = WeightChanges(cohort.subject[later], cohort.start[later], weight[later] - weight[later - 1])
    return FollowUpTimes(cohort.subject[rows], entry, *ending, weight[rows], cohort.unit, changes)
