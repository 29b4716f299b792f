"""The subjects who are followed from their entry or from a landmark, and their weights for censoring."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.evaluation.dominance import running
from rocsurv.evaluation.influence import Estimate, by_first_axis, case_weights, sum_by


class _ProductLimit:
    """A Kaplan-Meier curve that can start at any time, even after an emptied risk set took it to 0.

    Subjects are at risk over the range [first, end) of its times.
    """

    def __init__(self, followed: "Followed", is_lost: Booleans) -> None:
        self.times, self._is_lost, self._weight = np.unique(followed.end[is_lost]), is_lost, followed.weight
        self.first = self.steps_by(followed.entry)
        # At a shared time events come first, so they are no longer at risk of censoring.
        leaves_first = followed.event & ~is_lost
        self.end = np.where(
            leaves_first, np.searchsorted(self.times, followed.end), self.steps_by(followed.end)
        )
        ones = np.ones(len(is_lost))
        self.lost, self.at_risk = self._ending(self._weight * is_lost), self._held(self._weight, self.end)
        self.emptied = self._ending(ones * is_lost) == self._held(ones, self.end)
        self._logs = running(np.log1p(-np.where(self.emptied, 0.0, self.lost / self.at_risk)))
        self._zeros = running(self.emptied)

    def steps_by(self, times: Any) -> Any:
        return np.searchsorted(self.times, times, side="right")

    def _ending(self, values: Floats) -> Floats:
        return sum_by(self.end, values, len(self.times) + 1)[1:]

    def _held(self, values: Floats, end: Integers) -> Floats:
        """By time, the sum over the subjects whose [first, end) holds it. Late sums are small, so go back."""
        size = len(self.times) + 1
        changes = sum_by(end, values, size) - sum_by(self.first, values, size)
        return np.cumsum(changes[::-1], axis=0)[::-1][1:]

    def lasting(self, first: Integers, end: Integers) -> Floats:
        """The chance of lasting through the times [first, end)."""
        end = np.maximum(end, first)
        return np.exp(self._logs[end] - self._logs[first]) * (self._zeros[end] == self._zeros[first])

    def incidence(self, is_case: Booleans, first: Integers, end: int) -> Floats:
        """The Aalen-Johansen chance of being lost as a case over the times [first, end)."""
        gained = running(np.exp(self._logs[:-1]) * self._ending(self._weight * is_case) / self.at_risk)
        nobody_left = np.searchsorted(self._zeros, self._zeros[first], side="right")
        until = np.maximum(np.minimum(end, nobody_left), first)
        return np.clip((gained[until] - gained[first]) / np.exp(self._logs[first]), 0, 1)

    def influence(self, pull: Floats, end: Integers) -> Floats:
        """Each subject's, on the sum over all of `pull` times -log of their lasting through [first, end)."""
        staying = np.where(self.emptied, np.inf, self.at_risk - self.lost)
        per_loss = self._held(pull, end) / by_first_axis(staying, pull)
        expected = running(per_loss * by_first_axis(self.lost / self.at_risk, pull))
        influence = expected[self.first] - expected[self.end]
        influence[self._is_lost] += per_loss[self.end[self._is_lost] - 1]
        return influence * by_first_axis(self._weight, pull)


@dataclass(frozen=True)
class Followed:
    """Subjects under unbroken observation on (entry, end]."""

    subject: Integers  # in the cohort
    entry: Floats  # just below the first entry, so that follow-up includes that time
    end: Floats
    event: Booleans  # of any cause
    meets_gap: Booleans  # whether `end` opens a gap, after which the subject was seen again
    is_case: Booleans  # has the event of the cause that is scored
    weight: Floats
    unit: Integers  # by subject of the whole cohort

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """The first release's pickles have fewer fields, and curves of another layout."""
        subject = saved["subject"]
        plain = {
            "is_case": saved["event"],
            "weight": np.ones(len(subject)),
            "unit": np.arange(subject.max() + 1),
        }
        vars(self).update({field.name: (plain | saved)[field.name] for field in fields(self)})

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, which: Integers | Booleans) -> "Followed":
        return replace(
            self, **{x.name: getattr(self, x.name)[which] for x in fields(self) if x.name != "unit"}
        )

    @cached_property
    def event_free(self) -> _ProductLimit:
        return _ProductLimit(self, self.event)

    @cached_property
    def uncensored(self) -> _ProductLimit:
        return _ProductLimit(self, ~self.event)

    def is_known_at(self, time: float) -> bool:
        """Whether anyone is under observation at the time, or else the last to leave had the event."""
        entered = self.entry < time
        if not entered.any():
            return False
        last = self.end[entered].max()
        return bool(last >= time or self.event[entered & (self.end == last)].all())

    def has_failed(self, time: float) -> Booleans:
        """Of the cause that is scored."""
        return self.is_case & (self.end <= time)

    def plain_risk(self, time: float, entry: Floats | None = None) -> Floats:
        """Without covariates, from each subject's entry or from other times."""
        curve = self.event_free
        first = curve.first if entry is None else curve.steps_by(entry)
        if np.array_equal(self.is_case, self.event):
            return 1 - curve.lasting(first, curve.steps_by(time))
        return curve.incidence(self.is_case, first, curve.steps_by(time))

    def mean_risk(self, time: float) -> tuple[float, float]:
        """The mean of `plain_risk`, and its standard error: Greenwood's wherever that applies."""
        risk = self.plain_risk(time)
        mean = float(np.average(risk, weights=self.weight))
        is_clustered = self.unit.max() + 1 < len(self.unit)
        if is_clustered or np.ptp(self.weight) > 0 or not np.array_equal(self.is_case, self.event):
            status = Status(self, time)
            return mean, float(status.mean(status.outcome).se)
        curve, order = self.event_free, np.argsort(self.entry)
        counts = (curve.times <= time) & ~curve.emptied
        lost, at_risk = curve.lost[counts], curve.at_risk[counts]
        exposed = running(1 - risk[order])[np.searchsorted(self.entry[order], curve.times[counts])]
        variance = self.weight[0] * np.sum(exposed**2 * lost / at_risk / (at_risk - lost))
        return mean, float(np.sqrt(variance) / len(risk))


class Status:
    """Who is a case by one time, among those whose status is known, weighted to stand for everyone.

    `weight` is the case weight over the chance of having been seen for long enough. It sums to 1.
    """

    def __init__(self, followed: Followed, time: float) -> None:
        known, until = (followed.entry < time) & (followed.end > time), time
        if not known.any():
            # Follow-up closes now, as in a study of fixed length. Those it censors did outlive the time.
            known, until = followed.end == time, np.nextafter(time, -np.inf)
        known |= followed.event & (followed.end <= time)
        curve = followed.uncensored
        self._followed, self._seen = followed, np.minimum(curve.end, curve.steps_by(until))
        self.weight = np.zeros(len(known))
        self.weight[known] = followed.weight[known] / curve.lasting(curve.first[known], self._seen[known])
        self.weight /= self.weight.sum()
        self.known, self.outcome = known, followed.has_failed(time).astype(float)

    def estimate(self, value: Any, direct: Floats) -> Estimate:
        """From a statistic's derivative by each log `weight`. Adds the part that goes through censoring."""
        followed = self._followed
        influence = np.zeros((len(followed.unit), *direct.shape[1:]))
        influence[followed.subject] = direct + followed.uncensored.influence(direct, self._seen)
        return Estimate(value, influence, followed.unit)

    def mean(self, values: Floats) -> Estimate:
        """Of subjects x anything. The values of those whose status is unknown do not matter."""
        weight = by_first_axis(self.weight, values)
        weighted = np.where(weight > 0, weight * values, 0.0)
        value = weighted.sum(axis=0)
        return self.estimate(value, weighted - weight * value)


def follow(cohort: Cohort, landmark: float | None, cause: int | None = None) -> Followed:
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
    is_case = (cohort if cause is None else cohort.of_cause(cause)).event[last]
    ending = cohort.stop[last], cohort.event[last], ~is_last[last], is_case
    return Followed(cohort.subject[rows], entry, *ending, case_weights(cohort)[rows], cohort.unit)
