"""Harrell's and Uno's C: how often a case was given a higher risk than one who outlasted it."""

import numpy as np

from rocsurv.engine.timeline import Floats, Integers
from rocsurv.evaluation.dominance import running, weigh_below
from rocsurv.evaluation.influence import Statistic, sum_by
from rocsurv.evaluation.ipcw import FollowUpTimes


def harrell_and_uno(follow_up: FollowUpTimes, risk: Floats, time: float) -> tuple[Statistic, Statistic]:
    """Uno's weights a pair by its chance of being seen, which the standard error takes as known.

    One who has a competing event never becomes a case, and so stays a control (Wolbers et al. 2009, 2014).
    """
    times, member, spells = follow_up.exposure_by(time)
    assert spells.weight is not None and spells.competes is not None
    if not len(times):
        unknown = Statistic(np.float64(np.nan), np.zeros(len(follow_up.unit)), follow_up.unit)
        return unknown, unknown
    marker, subject, weight = risk[member], follow_up.subject[member], spells.weight
    cases = np.flatnonzero(spells.is_case)[np.argsort(spells.end[spells.is_case], kind="stable")]
    when, curve = spells.end[cases] - 1, follow_up.uncensored

    def over_seen(at: Floats) -> Floats:
        """The inverse of Harrell's and of Uno's chance of being uncensored just before these times."""
        steps = np.searchsorted(curve.times, at)
        return np.column_stack([np.ones(len(at)), 1 / curve.survival(0 * steps, steps)])

    def sums(controls: Integers, first: Integers, end: Integers, own: Floats, of_case: Floats) -> Floats:
        """By subject, the weight of its pairs that are in the right order, and of all its pairs."""
        lowest, highest = np.searchsorted(when, first), np.searchsorted(when, end)
        above, tied = weigh_below(-marker[cases], of_case, -marker[controls], lowest, highest)
        as_control = own * np.array([above + tied / 2, running(of_case)[highest] - running(of_case)[lowest]])
        order = np.argsort(bounds := np.append(first, end), kind="stable")
        changes, done = np.concatenate([own, -own])[order], np.searchsorted(bounds[order], when, side="right")
        below, tied = weigh_below(np.tile(marker[controls], 2)[order], changes, marker[cases], 0 * done, done)
        as_case = of_case * np.array([below + tied / 2, running(changes)[done]])
        both = np.concatenate([as_control, as_case], axis=1).transpose(1, 0, 2)
        return sum_by(subject[np.append(controls, cases)], both, len(follow_up.unit))

    at_case, gone = over_seen(times[when]), np.flatnonzero(spells.competes)
    of_case, until = weight[cases, None] * at_case, np.maximum(spells.end - spells.is_case, spells.first)
    found = sums(np.arange(len(member)), spells.first, until, np.outer(weight, [1, 1]), of_case * at_case)
    if len(gone):
        own = weight[gone, None] * over_seen(follow_up.end[member[gone]])
        found += sums(gone, spells.end[gone], np.full(len(gone), len(times)), own, of_case)
    # Each pair is in the sums of both its subjects.
    right, pairs = (Statistic(x.sum(axis=0) / 2, x, follow_up.unit) for x in (found[:, 0], found[:, 1]))
    return right[0] / pairs[0], right[1] / pairs[1]
