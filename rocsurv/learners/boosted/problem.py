"""A cohort as boosting sees it: binned rows at risk, in a few periods of follow-up."""

from collections.abc import Sequence

import numpy as np

from rocsurv.core.cox import Exposure
from rocsurv.core.monotone import monotone_signs
from rocsurv.core.training import Training
from rocsurv.engine.boosting.binning import Cuts
from rocsurv.engine.boosting.growing import Grown
from rocsurv.engine.boosting.risks import Rows
from rocsurv.engine.boosting.splits import N_BINS
from rocsurv.engine.timeline import Floats, Integers, Timeline
from rocsurv.engine.trees import COVARIATE, CUT, Trees
from rocsurv.learners.boosted.model import BoostedTrees

_MOST_ROWS_FOR_CUTS = 20_000
_LARGEST = 1e300  # so that a cut next to an infinite value is finite


class BoostingProblem:
    """`n_bins`, `is_unordered` and `sign` are by column, and then for time."""

    def __init__(self, training: Training, n_periods: int) -> None:
        cohort, covariates, timeline = training.cohort, training.schema.covariates, training.timeline
        exposure = training.exposure._replace(weight=training.exposure.effective_weight())
        row = np.flatnonzero(exposure.first < exposure.end)
        row = row[np.argsort(cohort.unit[cohort.subject[row]], kind="stable")]
        exposure, subject = exposure.take(row), cohort.subject[row]
        held, is_seen = exposure.end - exposure.first, subject % -(-len(row) // _MOST_ROWS_FOR_CUTS) == 0
        is_seen |= not is_seen.any()
        seen = cohort.values[row[is_seen]].T
        is_unordered = [each.kind == "factor" and len(each.levels) > 2 for each in covariates]
        self.cuts: list[np.ndarray] = [
            np.arange(len(each.levels) - 1) + 0.5 if has_sets else _cuts(values, held[is_seen])
            for each, has_sets, values in zip(covariates, is_unordered, seen, strict=True)
        ]
        cuts = Cuts.join(np.arange(len(covariates)), self.cuts)
        bins, n_bins = cuts.bin(cohort.values, row), cuts.n_bins
        self._merged = {
            j: _commonest(bins[j], n_bins[j], held) for j in np.flatnonzero(is_unordered).tolist()
        }
        for j, merged in self._merged.items():
            bins[j] = merged[bins[j]]

        times = timeline.event_times
        period = Timeline.of(training.intervals, cohort.event, n_periods, timeline.origin).stretch
        changes = np.flatnonzero(np.diff(period[timeline.at(times)]))
        self.breaks, bounds = times[changes], np.concatenate([[0], changes + 1, [len(times)]])
        self.rows = _joined(bins.astype(np.uint8, copy=False), exposure, subject, cohort.unit, bounds)
        self.n_bins = np.append(n_bins.clip(max=N_BINS - 1), len(bounds) - 1)
        self.is_unordered, self.sign = np.append(is_unordered, False), np.append(monotone_signs(training), 0)
        self.cases_leave = not exposure.repeats

    def predictor(self, grown: Sequence[Grown], factor: float) -> BoostedTrees:
        """Return the sum of these trees, times `factor`, over only the columns that they split on."""
        nodes, right_bins, step = (np.concatenate(arrays) for arrays in zip(*grown, strict=True))
        column, by_set = nodes[:, COVARIATE].copy(), np.flatnonzero(nodes[:, CUT] < 0)
        used = np.setdiff1d(column, [-1, len(self.cuts)]).astype(np.int64)
        nodes[column >= 0, COVARIATE] = np.searchsorted(used, column[column >= 0])
        nodes[by_set, CUT] = -1 - np.arange(len(by_set))
        merged = {j: self._merged[j] for j in np.unique(column[by_set]).tolist()}
        goes_right = np.zeros((len(by_set), max(map(len, merged.values()), default=1)), dtype=bool)
        for j, bins in merged.items():
            own = column[by_set] == j
            goes_right[own, : len(bins)] = right_bins[by_set[own], None] >> bins.astype(
                np.uint64
            ) & np.uint64(1)
        trees = Trees(nodes, goes_right, np.cumsum([0, *(len(tree.nodes) for tree in grown)]))
        value = np.where(column < 0, factor * step, 0).astype(np.float32)
        return BoostedTrees(trees, value, Cuts.join(used, [self.cuts[j] for j in used]), self.breaks)


def _cuts(values: Floats, times_held: Integers) -> Floats:
    """Midway between neighbouring values, or at quantiles if those are too many.

    A value counts once for each event time that it holds, so that the layout of the rows does not matter.
    """
    is_observed = ~np.isnan(values)
    distinct, which = np.unique(values[is_observed].clip(-_LARGEST, _LARGEST), return_inverse=True)
    below = np.arange(len(distinct) - 1)
    if len(distinct) >= N_BINS:
        so_far = np.cumsum(np.bincount(which, times_held[is_observed]))
        quantiles = np.searchsorted(so_far, so_far[-1] * np.arange(1, N_BINS - 1) / (N_BINS - 1))
        below = quantiles.clip(max=len(distinct) - 2)
    return np.unique((distinct[below] + distinct[below + 1]) / 2)


def _commonest(bins: np.ndarray, n_levels: int, times_held: Integers) -> Integers:
    """By bin of a factor: the bin that it is grown in. Levels for which there is no room count as missing."""
    sizes = np.bincount(bins, times_held, n_levels + 1)[1:]
    kept, merged = 1 + np.argsort(-sizes, kind="stable")[: N_BINS - 1], np.zeros(n_levels + 1, dtype=np.int64)
    merged[kept] = 1 + np.arange(len(kept))
    return merged


def _joined(
    bins: np.ndarray, exposure: Exposure, subject: Integers, unit: Integers, bounds: Integers
) -> Rows:
    """A row that no tree can tell from the one before it is joined to that, as in another input form."""
    first, end, is_case, weight = *exposure[:3], np.asarray(exposure.weight)
    later = 1 + np.flatnonzero(
        (np.diff(subject) == 0) & (first[1:] == end[:-1]) & ~is_case[:-1] & (np.diff(weight) == 0)
    )
    for column in bins:
        later = later[column[later] == column[later - 1]]
    opens, closes = (np.delete(np.arange(len(end)), x) for x in (later, later - 1))
    last_period = np.searchsorted(bounds, end[closes]) - 1
    return Rows(
        bins.take(opens, axis=1) if len(later) else bins,
        first[opens],
        end[closes],
        is_case[closes],
        weight[opens],
        unit[subject[opens]],
        bounds,
        last_period,
    )
