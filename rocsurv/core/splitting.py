"""How trees see a cohort: the bins of its covariates, the times at which splits are scored, and the rules."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rocsurv.core.censoring import cox_censoring
from rocsurv.core.control import MOST_BINS
from rocsurv.core.cuts import fixed_cuts
from rocsurv.core.monotone import monotone_signs
from rocsurv.core.resolve import observed_values, rows_read
from rocsurv.engine.bins import Ranking
from rocsurv.engine.grid import Grid, Slots, Terms, list_terms
from rocsurv.engine.growing.grow import Grower, Rules
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError

if TYPE_CHECKING:
    from rocsurv.core.training import Training


class Growth(NamedTuple):
    """All that a worker needs to grow trees."""

    terms: Terms
    slots: Slots
    rules: Rules
    idle: list[np.ndarray]  # the growers' largest arrays, kept between their tasks

    def grower(self, most_weight: int) -> Grower:
        return Grower(self.terms, self.slots, self.rules, most_weight, self.idle)


class Splitting:
    def __init__(self, training: "Training") -> None:
        self.cohort, self.schema, self.control = training.cohort, training.schema, training.control
        self.intervals, self.timeline, self.split_by = (
            training.intervals,
            training.timeline,
            training.split_by,
        )
        self.grown_on, bandwidth = training.grown_on, self.control["hGrow"] or training.bandwidth
        self.grid = Grid.of(
            self.timeline, self.control["K"], bandwidth, np.unique(self.cohort.stop[self.grown_on])
        )

    @cached_property
    def ranking(self) -> Ranking:
        rows, discrete_names = rows_read(self.cohort), set(self.control["disc"])
        discrete_values = {
            j: np.arange(len(covariate.levels), dtype=float)
            if covariate.levels
            else observed_values(self.cohort.values[rows, j])
            for j, covariate in enumerate(self.schema.covariates)
            if covariate.name in discrete_names
        }
        if self.control["cuts"] == "fixed":
            discrete_values |= self._fixed_cuts(rows)
        # These trees cannot keep a monotone promise, so all the values of such a covariate share one bin.
        discrete_values |= dict.fromkeys(np.flatnonzero(monotone_signs(self)).tolist(), np.array([np.inf]))
        times, takes_missing = self.timeline.reference_times, self.schema.na == "split"
        return Ranking(self.intervals, times, self.control["nc"], discrete_values, takes_missing)

    def _fixed_cuts(self, rows: Integers) -> dict[int, Floats]:
        first, end = self.intervals.positions(self.timeline.follow_up)
        return {
            j: fixed_cuts(
                self.cohort.values[rows, j],
                (end - first)[rows],
                MOST_BINS if covariate.name in self.control["disc"] else self.control["nc"],
            )
            for j, covariate in enumerate(self.schema.covariates)
            if not covariate.levels
        }

    def terms(self, weigh_censoring: bool) -> tuple[Terms, Slots]:
        uncensored = cox_censoring(self.cohort, self.schema.covariates) if weigh_censoring else None
        return list_terms(
            self.ranking,
            self.grown_on,
            self.timeline,
            self.grid,
            self.control["sizeAt"],
            uncensored,
            self.cohort.weight,
        )

    def growth(self) -> Growth:
        control = self.control
        terms, slots = self.terms(weigh_censoring=control["censoring"] == "cox")
        rules = Rules(
            n_bins=self.ranking.n_bins,
            # Two levels can only be split one way, which needs no search among subsets.
            is_unordered=np.array([c.kind == "factor" and len(c.levels) > 2 for c in self.schema.covariates]),
            time_weight=self._time_weight(terms, slots),
            whole_tree=self.split_by == "CON",
            normalize=control["normalize"],
            mtry=control["mtry"],
            min_node=control["minSplitNode"],
            min_leaf=control["minSplitTerm"],
            max_nodes=control["maxNode"],
            takes_missing=self.ranking.takes_missing,
            has_missing=self.ranking.takes_missing and not terms.bins.all(),
        )
        return Growth(terms, slots, rules, idle=[])

    def _time_weight(self, terms: Terms, slots: Slots) -> Floats:
        weight = self.control["weight"]
        if weight == "pairs":
            totals: np.ndarray = np.bincount(terms.slot, terms.amount, slots.total)
            weight = slots.density(totals) * slots.at_risk(totals) * self.grid.spacing
        if isinstance(weight, str) or not np.any(weight):
            weight = np.ones(slots.n_times)
        return np.asarray(weight) / np.sum(weight)


def weights_at(times: Floats, weight: Any, name: str) -> Floats:
    """A user's weights for the times: a function of one time, or a number for each."""
    values = [weight(time) for time in times] if callable(weight) else weight
    try:
        weights = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        weights = np.empty(0)
    with np.errstate(over="ignore", invalid="ignore"):
        total = weights.sum()
    if len(weights) != len(times) or not np.isfinite(total) or weights.min() < 0 or weights.max() == 0:
        raise RocsurvError(
            f"{name} must be 'uniform', 'pairs', or a function of time whose values at the {len(times)} "
            f"times from {times[0]:.4g} to {times[-1]:.4g} are finite, not negative and not all 0."
        )
    return weights
